"""Thousands of tuples and frozen records at a time, made through CPython's C API.

In Python, making a plan's objects and then scanning them for cycles would take a quarter of a solve. They
are immutable and hold no cycle, so they are taken off the collector's lists, as CPython does with tuples.
The kernels take objects by their addresses, which ``id`` gives, and call only functions of the stable ABI.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
from numba.core import types

from solver.core.jit import inner, kernel_with_gil
from solver.core.problem import Ints, ints

Record = TypeVar("Record")

_REMEMBERED = 1024  # tuples that a later, equal one may be shared with


def _c_function(name: str, result: types.Type, *arguments: types.Type) -> Any:
    return types.ExternalFunction(name, result(*arguments))


_OBJECT, _SIZE, _STATUS = types.intp, types.intp, types.intc  # a failure gives object 0, or a status of -1
_list_item = _c_function("PyList_GetItem", _OBJECT, _OBJECT, _SIZE)  # borrows a reference
_put_in_list = _c_function("PyList_SetItem", _STATUS, _OBJECT, _SIZE, _OBJECT)  # takes over a reference
_new_tuple = _c_function("PyTuple_New", _OBJECT, _SIZE)
_put_in_tuple = _c_function("PyTuple_SetItem", _STATUS, _OBJECT, _SIZE, _OBJECT)  # takes over a reference
_add_reference = _c_function("Py_IncRef", types.void, _OBJECT)
_call = _c_function("PyObject_CallObject", _OBJECT, _OBJECT, _OBJECT)
_set_field = _c_function("PyObject_GenericSetAttr", _STATUS, _OBJECT, _OBJECT, _OBJECT)  # adds a reference
_untrack = _c_function("PyObject_GC_UnTrack", types.void, _OBJECT)


def tuples(items: Sequence[Any], picks: Ints, begins: Ints, ends: Ints) -> list[tuple]:
    """Return ``tuple(items[pick] for pick in picks[begin:end])`` for each begin and end.

    Most equal tuples are one object.
    """
    if len(begins) != len(ends):
        raise ValueError("each tuple needs a begin and an end")
    items, made = _as_list(items), [()] * len(begins)
    _make_tuples(id(items), len(items), picks, begins, ends, np.full(_REMEMBERED, -1), id(made))
    return made


def records(kind: type[Record], *columns: Sequence[Any]) -> list[Record]:
    """Return ``kind(*row)`` for each row, for a dataclass whose constructor only stores its fields."""
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    lists = [_as_list(column) for column in columns]  # kept here, as the kernel has only their addresses
    if len(lists) != len(names) or len(set(map(len, lists))) != 1:
        raise ValueError(f"{kind.__name__} needs {len(names)} columns of one length")
    made: list[Any] = [None] * len(lists[0])
    blank = object.__new__, (kind,)
    _make_records(
        *map(id, blank), ints(list(map(id, names))), ints(list(map(id, lists))), id(made), len(made)
    )
    return made


def _as_list(items: Sequence[Any]) -> list[Any]:
    return items if type(items) is list else list(items)


@kernel_with_gil
def _make_tuples(
    items: int, count: int, picks: Ints, begins: Ints, ends: Ints, latest: Ints, made: int
) -> None:
    """Fill the list ``made``. ``latest`` is, for each hash of picks, the last tuple made with it, or -1."""
    for index in range(len(begins)):
        own, code = picks[begins[index] : ends[index]], 0
        for pick in own:
            if not 0 <= pick < count:
                raise IndexError("a pick is out of range")
            code = (code * 37 + pick + 1) % _REMEMBERED
        twin = latest[code]
        if twin >= 0 and _are_equal(own, picks[begins[twin] : ends[twin]]):
            result = _list_item(made, twin)
            _add_reference(result)
        else:
            result, latest[code] = _new_tuple(len(own)), index
            if not result:
                raise MemoryError
            for at in range(len(own)):
                item = _list_item(items, own[at])
                _add_reference(item)
                _put_in_tuple(result, at, item)
            _untrack(result)
        _put_in_list(made, index, result)


@inner
def _are_equal(one: Ints, other: Ints) -> bool:
    same = 0
    while len(one) == len(other) > same and one[same] == other[same]:
        same += 1
    return len(one) == len(other) == same


@kernel_with_gil
def _make_records(new: int, arguments: int, names: Ints, columns: Ints, made: int, count: int) -> None:
    for index in range(count):
        record = _call(new, arguments)
        if not record:
            raise MemoryError
        _put_in_list(made, index, record)
        for field in range(len(names)):
            if _set_field(record, names[field], _list_item(columns[field], index)):
                raise MemoryError
        _untrack(record)
