"""Thousands of tuples and frozen records at a time, made through CPython's C API.

In Python, making a plan's objects and then scanning them for cycles would take a quarter of a solve. They
are immutable and hold no cycle, so they are taken off the collector's lists, as CPython does with tuples.
The kernels take objects by their addresses, which ``id`` gives, and call only functions of the stable ABI.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from itertools import repeat
from typing import Any, TypeVar

from numba.types import ExternalFunction, intc, intp, void

from solver.core.jit import kernel_with_gil
from solver.core.problem import Ints, ints

Record = TypeVar("Record")

_list_item = ExternalFunction("PyList_GetItem", intp(intp, intp))  # borrows a reference; 0 if out of range
_put_in_list = ExternalFunction("PyList_SetItem", intc(intp, intp, intp))  # takes over a reference
_new_tuple = ExternalFunction("PyTuple_New", intp(intp))  # 0 if memory has run out
_put_in_tuple = ExternalFunction("PyTuple_SetItem", intc(intp, intp, intp))  # takes over a reference
_add_reference = ExternalFunction("Py_IncRef", void(intp))
_set_field = ExternalFunction("PyObject_GenericSetAttr", intc(intp, intp, intp))  # adds its own reference
_untrack = ExternalFunction("PyObject_GC_UnTrack", void(intp))


def tuples(items: Sequence[Any], picks: Ints, begins: Ints, ends: Ints) -> list[tuple]:
    """Return ``tuple(items[pick] for pick in picks[begin:end])`` for each begin and end."""
    if len(begins) != len(ends):
        raise ValueError("each tuple needs a begin and an end")
    items, made = list(items), [()] * len(begins)
    _make_tuples(id(items), len(items), picks, begins, ends, id(made))
    return made


def records(kind: type[Record], *columns: Sequence[Any]) -> list[Record]:
    """Return ``kind(*row)`` for each row, for a dataclass whose constructor only stores its fields."""
    names, lists = [field.name for field in fields(kind)], list(map(list, columns))  # type: ignore[arg-type]
    if len(lists) != len(names) or len(set(map(len, lists))) != 1:
        raise ValueError(f"{kind.__name__} needs {len(names)} columns of one length")
    made: list[Record] = list(map(object.__new__, repeat(kind, len(lists[0]))))
    _fill_records(id(made), len(made), ints(list(map(id, names))), ints(list(map(id, lists))))
    return made


@kernel_with_gil
def _make_tuples(items: int, item_count: int, picks: Ints, begins: Ints, ends: Ints, made: int) -> None:
    for index in range(len(begins)):
        own = picks[begins[index] : ends[index]]
        new = _new_tuple(len(own))
        if not new:
            raise MemoryError
        _put_in_list(made, index, new)
        for at in range(len(own)):
            if not 0 <= own[at] < item_count:
                raise IndexError("a pick is out of range")
            item = _list_item(items, own[at])
            _add_reference(item)
            _put_in_tuple(new, at, item)
        _untrack(new)


@kernel_with_gil
def _fill_records(made: int, count: int, names: Ints, columns: Ints) -> None:
    for index in range(count):
        record = _list_item(made, index)
        for field in range(len(names)):
            if _set_field(record, names[field], _list_item(columns[field], index)):
                raise MemoryError
        _untrack(record)
