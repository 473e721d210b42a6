"""Read GML.

networkx's reader does not fit: it refuses accents and parallel edges with no multigraph flag,
both common in real files, and does not say on which line a bad node or edge is.
"""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from solver.errors import InputError
from solver.importers.graph_builder import GraphBuilder
from solver.importers.topology import Topology
from solver.scenario.document import MAX_DEPTH
from solver.scenario.wording import quote

_TOKEN = re.compile(r'"[^"]*"?|#.*|[\[\]\n]|[^\s\[\]"]+')


@dataclass
class _Block:
    """A ``key [ ... ]``, with lower-case keys."""

    key: str
    where: str
    attributes: dict[str, str] = field(default_factory=dict)
    spellings: dict[str, str] = field(default_factory=dict)  # of the keys, as the file has them
    children: list[_Block] = field(default_factory=list)

    def named(self, key: str) -> list[_Block]:
        return [child for child in self.children if child.key == key]

    def need(self, key: str) -> str:
        if key not in self.attributes:
            raise InputError(f"{self.where}: this {self.key} has no '{key}'")
        return self.attributes[key]

    def others(self, *structure: str) -> dict[str, str]:
        """Return the attributes, and a stand-in for each inner block, but for those of the structure."""
        found = {**{child.key: "..." for child in self.children}, **self.attributes}
        return {self.spellings[key]: text for key, text in found.items() if key not in structure}


def read_gml(text: str, source: str) -> Topology:
    graphs = _parse(text, source).named("graph")
    if len(graphs) != 1:
        raise InputError(f"{source}: expected one 'graph [ ... ]', found {len(graphs)}")
    graph = graphs[0]
    builder = GraphBuilder("GML", graph.others("node", "edge", "directed", "multigraph"))
    for node in graph.named("node"):
        drawing = {key: value for block in node.named("graphics") for key, value in block.attributes.items()}
        drawn_at = drawing.get("x", ""), drawing.get("y", "")
        builder.add_node(node.need("id"), node.others("id", "graphics"), node.where, drawn_at)
    declared = graph.attributes.get("directed", "0" if graph.attributes.get("multigraph") == "1" else None)
    directed = None if declared is None else declared == "1"
    for edge in graph.named("edge"):
        attributes = edge.others("source", "target", "id", "key", "graphics")
        builder.add_edge((edge.need("source"), edge.need("target")), directed, attributes, edge.where)
    return builder.finish()


def _parse(text: str, source: str) -> _Block:
    stack = [_Block("", source)]
    tokens = _tokens(text, source)
    for key, where in tokens:
        if key == "]" and len(stack) > 1:
            stack.pop()
            continue
        if not (key[0].isalpha() or key[0] == "_"):
            raise InputError(f"{where}: not valid GML: expected a key, found {quote(key)}")
        value, _ = next(tokens, ("]", where))
        if value == "]":
            raise InputError(f"{where}: not valid GML: {quote(key)} has no value")
        block = stack[-1]
        block.spellings[key.lower()] = key
        key = key.lower()
        if value == "[":
            if len(stack) > MAX_DEPTH:
                raise InputError(f"{where}: brackets nest deeper than the limit of {MAX_DEPTH} levels")
            stack.append(_Block(key, where))
            block.children.append(stack[-1])
        elif key in ("id", "source", "target") and key in block.attributes and block.key != "graph":
            raise InputError(f"{where}: duplicate key {quote(key)}")
        elif key == "pos" and key in block.attributes:  # networkx repeats a key for each item of a list
            block.attributes[key] += f" {value}"
        else:
            block.attributes[key] = _unescape(value.strip('"')).strip()
    if len(stack) > 1:
        raise InputError(
            f"{stack[-1].where}: the file ends before the ']' that closes {quote(stack[-1].key)}"
        )
    return stack[0]


def _unescape(text: str) -> str:
    # Only whole entities: html.unescape alone would also rewrite the "&not" of "R&notes".
    return re.sub(r"&#?\w{1,10};", lambda entity: html.unescape(entity[0]), text)


def _tokens(text: str, source: str) -> Iterator[tuple[str, str]]:
    line = 1
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token[0] == '"' and token.count('"') == 1:
            raise InputError(f"{source}, line {line}: not valid GML: a quote here or earlier is never closed")
        if token[0] not in "#\n":
            yield token, f"{source}, line {line}"
        line += token.count("\n")
