"""The words in which a dataclass field declares its key in a scenario file.

The reader, the JSON Schema and the writer in ``solver.scenario`` all follow from these declarations.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cache
from typing import Any, Union


@dataclass(frozen=True)
class Between:
    """A number from ``low`` to ``high``. A message calls it ``what``: "seconds", "a share"."""

    low: float
    high: float
    what: str


@dataclass(frozen=True)
class Whole:
    """A whole number, or one of the ``words`` that stand for one. A message calls such a word ``what``."""

    low: int
    high: int
    words: Mapping[str, int] = field(default_factory=dict)
    what: str = "value"


@dataclass(frozen=True)
class Choice:
    """One of some words. The field holds the word or, if they are a mapping, what it stands for."""

    words: Sequence[str] | Mapping[str, Any]

    @property
    def meanings(self) -> Mapping[str, Any]:
        return self.words if isinstance(self.words, Mapping) else {word: word for word in self.words}


@dataclass(frozen=True)
class NameOf:
    """The name of a "node", a "function" or whatever else an earlier section defines."""

    noun: str


@dataclass(frozen=True)
class Size:
    """How many entries a list or a mapping may have, and what to say if it has not."""

    complaint: str
    least: int = 0
    most: int | None = None


@dataclass(frozen=True)
class ListOf:
    item: ValueType
    lone: bool = False  # a lone value is a list of one
    unique: bool = False  # repeats are dropped
    size: Size | None = None


@dataclass(frozen=True)
class ByName:
    """A mapping from names. An entry that is a record gets its name in its field ``name``, if it has one."""

    entry: ValueType
    names: ValueType = "name"
    size: Size | None = None


# A text names a row of ``solver.scenario.notations``. A class is a record: a dataclass with keys of its own.
ValueType = Union[str, type, Between, Whole, Choice, NameOf, ListOf, ByName]


@dataclass(frozen=True)
class Key:
    type: ValueType
    description: str
    name: str = ""  # in the file, if it is not the field's
    after: str = ""  # the key that it follows when read and written, if not that of the field above
    implied: bool = False  # if it is left out, its value follows from the rest of the file
    bare: bool = False  # its value alone may stand for the whole record
    default: Any = field(default_factory=lambda: MISSING)
    field: str = ""  # ``keys_of`` fills in this and the default

    @property
    def required(self) -> bool:
        return self.default is MISSING and not self.implied


def key(value_type: ValueType, description: str, **options: Any) -> dict[str, Key]:
    """Return the metadata that makes a field a key. The options are those of ``Key``."""
    return {"key": Key(value_type, description, **options)}


@cache
def keys_of(record: type) -> dict[str, Key]:
    """Return a record's keys by name, in the file's order. Its ``_file_only`` lists those with no field."""
    keys = list(getattr(record, "_file_only", ()))
    for each in fields(record):
        if declared := each.metadata.get("key"):
            default = each.default if each.default_factory is MISSING else each.default_factory()
            keys.append(replace(declared, name=declared.name or each.name, field=each.name, default=default))
    for moved in [declared for declared in keys if declared.after]:
        keys.remove(moved)
        keys.insert([declared.name for declared in keys].index(moved.after) + 1, moved)
    return {declared.name: declared for declared in keys}
