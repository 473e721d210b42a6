"""Parse YAML or JSON into dicts, lists and text, and find the line of a value afterwards.

Scalars stay text until the key they belong to gives them a type. That is what keeps names such
as NO and 007 intact. Lines are looked up only for an error, so a good file pays nothing for them.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Union

import yaml

from solver.errors import InputError
from solver.scenario.text import line_at
from solver.scenario.wording import printable, quote

MAX_DEPTH = 32
MAX_ALIASED_VALUES = 1_000_000

Place = tuple[Union[str, int], ...]  # the keys and list positions that lead to a value
_Token = tuple[str, str, int]  # a bracket or "scalar", the scalar's text, the line

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = frozenset(("null", "Null", "NULL", "~"))
_PLAIN_TAGS = frozenset(
    ["!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map"))]
)
_JSON_TOKEN = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|[\[\]{}\n]|[^\s,:\[\]{}"]+')
_TOO_DEEP = f"lists and mappings nest deeper than the limit of {MAX_DEPTH} levels"


class Null(str):
    """YAML's ``null`` or ``~``: no value, except where a name is expected."""


class _SyntaxMistake(Exception):
    def __init__(self, line: int, cause: str) -> None:
        self.line, self.cause = line, cause


class _RepeatedKey(Exception):
    pass


@dataclass(frozen=True)
class Document:
    """A parsed file."""

    content: Any
    text: str
    is_json: bool

    def line_of(self, place: Place) -> int:
        """Return the line of ``place``, or of the nearest thing around it that the file spells out."""
        best_depth, best_line = 0, 1
        for found, line in _places(_json_tokens(self.text) if self.is_json else _yaml_tokens(self.text)):
            if found == place:
                return line
            if len(found) > best_depth and found == place[: len(found)]:
                best_depth, best_line = len(found), line
        return best_line


def parse_document(text: str, source: str) -> Document:
    """Parse ``text`` as JSON if it is JSON, and otherwise as YAML."""
    try:
        if text.lstrip().startswith(("{", "[", "//", "/*")):
            try:
                return Document(_parse_json(text), text, is_json=True)
            except json.JSONDecodeError as error:
                if source.lower().endswith(".json"):
                    raise _json_mistake(error) from None
        return Document(_parse_yaml(text), text, is_json=False)
    except _SyntaxMistake as mistake:
        raise InputError(f"{source}, line {mistake.line}: {mistake.cause}") from None


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_unique, parse_int=str, parse_float=str, parse_constant=str)
    except (_RepeatedKey, RecursionError):
        first_lines: dict[Place, int] = {}
        for place, line in _places(_json_tokens(text)):
            if len(place) > MAX_DEPTH:
                raise _SyntaxMistake(line, _TOO_DEEP) from None
            if place in first_lines:
                raise _SyntaxMistake(line, f"duplicate key {quote(place[-1])}") from None
            first_lines[place] = line
        raise


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise _RepeatedKey
    return mapping


def _json_mistake(error: json.JSONDecodeError) -> _SyntaxMistake:
    rest = error.doc[error.pos :]
    cause = error.msg[0].lower() + error.msg[1:]
    if not rest.strip():
        cause = "the file ends too early"
    elif rest.startswith(("//", "/*", "#")):
        cause = "JSON has no comments; YAML does"
    elif rest.startswith(("]", "}")) and error.doc[: error.pos].rstrip().endswith(","):
        cause = "remove the comma before the closing bracket"
    return _SyntaxMistake(error.lineno, f"not valid JSON at column {error.colno}: {cause}")


@dataclass
class _Collection:
    """A list or mapping whose end the parser has not reached."""

    content: Any
    anchor: str | None = None
    size_before: int = 0
    key: str | None = None
    merged: list[dict[str, Any]] = field(default_factory=list)

    def add(self, value: Any, event: Any) -> None:
        if type(self.content) is list:
            self.content.append(value)
        elif self.key is None:
            if not isinstance(value, str):
                raise _SyntaxMistake(event.start_mark.line + 1, "a key must be a word, such as 'name'")
            if value in self.content:
                raise _SyntaxMistake(event.start_mark.line + 1, f"duplicate key {quote(value)}")
            self.key = value
        else:
            if self.key == "<<":
                self.merged = value if isinstance(value, list) else [value]
                if not all(isinstance(other, dict) for other in self.merged):
                    raise _SyntaxMistake(event.start_mark.line + 1, "'<<' merges mappings only")
            self.content[self.key] = value
            self.key = None

    def close(self) -> Any:
        if self.merged:
            del self.content["<<"]
            for other in self.merged:
                for key, value in other.items():
                    self.content.setdefault(key, value)
        return self.content


def _parse_yaml(text: str) -> Any:
    try:
        return _compose(yaml.parse(text, Loader=_LOADER))
    except yaml.MarkedYAMLError as error:
        raise _yaml_mistake(error, text) from None
    except yaml.reader.ReaderError as error:
        letter = chr(error.character) if isinstance(error.character, int) else error.character
        raise _SyntaxMistake(line_at(text, text.find(letter)), f"YAML cannot hold {quote(letter)}") from None


def _compose(events: Iterator[Any]) -> Any:
    """Build the content without recursion, counting what aliases would expand to."""
    documents: list[Any] = []
    stack = [_Collection(documents)]
    anchors: dict[str, tuple[Any, int]] = {}
    size = aliased = 0
    for event in events:
        kind = type(event)
        value: Any
        if getattr(event, "tag", None) and event.tag not in _PLAIN_TAGS:
            raise _SyntaxMistake(event.start_mark.line + 1, f"the YAML tag {quote(event.tag)} is not allowed")
        if kind is yaml.ScalarEvent:
            value = event.value
            if not event.style and not event.tag:
                value = Null(value) if value in _NULLS else value or None
            # Long text counts for more, or a few aliases of it could stand for gigabytes.
            weight = 1 + len(event.value) // 64
            size += weight
            if event.anchor:
                anchors[event.anchor] = value, weight
        elif kind is yaml.MappingStartEvent or kind is yaml.SequenceStartEvent:
            if len(stack) > MAX_DEPTH:
                raise _SyntaxMistake(event.start_mark.line + 1, _TOO_DEEP)
            if len(stack) == 1 and documents:
                raise _SyntaxMistake(
                    event.start_mark.line + 1, "a second YAML document starts here; keep one"
                )
            stack.append(_Collection({} if kind is yaml.MappingStartEvent else [], event.anchor, size))
            size += 1
            continue
        elif kind is yaml.MappingEndEvent or kind is yaml.SequenceEndEvent:
            collection = stack.pop()
            value = collection.close()
            if collection.anchor:
                anchors[collection.anchor] = value, size - collection.size_before
        elif kind is yaml.AliasEvent:
            line = event.start_mark.line + 1
            if event.anchor not in anchors:
                raise _SyntaxMistake(
                    line, f"the alias {quote(event.anchor)} has no finished anchor before it"
                )
            value, weight = anchors[event.anchor]
            size, aliased = size + weight, aliased + weight
            if aliased > MAX_ALIASED_VALUES:
                raise _SyntaxMistake(line, f"aliases expand past the limit of {MAX_ALIASED_VALUES:,} values")
        else:
            continue
        if value is not None or len(stack) > 1:
            stack[-1].add(value, event)
    if len(documents) > 1:
        raise _SyntaxMistake(1, "the file holds several YAML documents; keep one")
    return documents[0] if documents else None


def _yaml_mistake(error: yaml.MarkedYAMLError, text: str) -> _SyntaxMistake:
    lines = text.rstrip("\n").split("\n")
    line = min(error.problem_mark.line + 1 if error.problem_mark else 1, len(lines))
    if re.match(r" *\t", lines[line - 1]):
        return _SyntaxMistake(line, "this line is indented with a tab; YAML needs spaces")
    if "nesting depth" in str(error.problem):  # libyaml looks ahead, and may reach its own limit first
        return _SyntaxMistake(line, _TOO_DEEP)
    if lines[line - 1].startswith("```"):
        return _SyntaxMistake(line, "this line is a Markdown fence; remove it")
    cause = f"not valid YAML: {printable(str(error.problem))}"
    if error.context_mark and error.context_mark.line + 1 != line:
        cause += f" ({error.context} that starts on line {error.context_mark.line + 1})"
    return _SyntaxMistake(line, cause)


def _yaml_tokens(text: str) -> Iterator[_Token]:
    event: Any
    for event in yaml.parse(text, Loader=_LOADER):
        line = event.start_mark.line + 1
        if isinstance(event, yaml.CollectionStartEvent):
            yield "{" if isinstance(event, yaml.MappingStartEvent) else "[", "", line
        elif isinstance(event, yaml.CollectionEndEvent):
            yield "]", "", line
        elif isinstance(event, yaml.NodeEvent):
            yield "scalar", getattr(event, "value", ""), line


def _json_tokens(text: str) -> Iterator[_Token]:
    line = 1
    for found in _JSON_TOKEN.finditer(text):
        token = found[0]
        if token == "\n":
            line += 1
        elif token in ("{", "[", "]", "}"):
            yield token, "", line
        else:
            yield "scalar", json.loads(token) if token[0] == '"' else token, line


def _places(tokens: Iterator[_Token]) -> Iterator[tuple[Place, int]]:
    """Yield the place and line of every key and list item."""
    steps: list[Any] = []  # per open collection: the list position, the key, or None before a key
    for kind, text, line in tokens:
        if kind in ("]", "}"):
            steps.pop()
        else:
            if steps and steps[-1] is None:
                steps[-1] = text
                yield tuple(steps), line
                continue
            if steps and isinstance(steps[-1], int):
                steps[-1] += 1
                yield tuple(steps), line
            if kind != "scalar":
                steps.append(None if kind == "{" else -1)
                continue
        if steps and isinstance(steps[-1], str):
            steps[-1] = None
