"""Read a table's numbers, whichever way its locale writes them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from solver.errors import InputError
from solver.importers.table import Exact, Table
from solver.scenario.units import split_unit
from solver.scenario.wording import quote

_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019\u2009\u202f](?=\d{3}(?!\d))")
_OTHER_MARK = {".": ",", ",": "."}


class Figure(NamedTuple):
    """A cell that holds a number, perhaps with a unit after it."""

    text: str
    column: str
    where: str


def with_decimal_points(
    figures: Sequence[Figure], table: Table, decimal: str | None, notes: list[str]
) -> list[str]:
    """Return the cells as Python writes numbers, with their units. One decimal mark holds for the table.

    ``decimal`` is the mark, if the user has named it. A cell that is no number comes back unchanged.
    """
    typed = [figure for figure in figures if not isinstance(figure.text, Exact)]
    mark = decimal or _decimal_mark(typed, table.usual_decimal_mark, notes)
    return [figure.text if isinstance(figure.text, Exact) else _plain(figure, mark) for figure in figures]


def _split(figure: Figure) -> tuple[str, str]:
    return split_unit(_SPACED_THOUSANDS.sub("", figure.text))


def _plain(figure: Figure, mark: str) -> str:
    number, unit = _split(figure)
    if _fits(number, mark):
        return f"{number.replace(_OTHER_MARK[mark], '').replace(mark, '.')} {unit}".strip()
    if re.fullmatch(r"[\d.,]+", number):
        cause = f"{quote(figure.text)} is not a number with '{mark}' as the decimal mark, as this file has"
        raise InputError(f"{figure.where}: {figure.column}: {cause}")
    return figure.text


def _fits(number: str, mark: str) -> bool:
    point, group = re.escape(mark), re.escape(_OTHER_MARK[mark])
    whole = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d+|(?={point}\d)"
    return bool(re.fullmatch(rf"[-+]?(?:{whole})(?:{point}\d*)?(?:[eE][-+]?\d+)?", number))


def _decimal_mark(figures: Sequence[Figure], usual: str | None, notes: list[str]) -> str:
    unclear: dict[str, Figure] = {}
    for figure in figures:
        number, _ = _split(figure)
        marks = [mark for mark in ".," if _fits(number, mark)]
        if len(marks) == 1:
            return marks[0]
        if marks and (separator := re.search("[.,]", number)):
            unclear.setdefault(separator[0], figure)
    # Only numbers like 1.234 are left.
    for mark, figure in unclear.items():
        if mark != usual:
            raise InputError(
                f"{figure.where}: {figure.column}: {quote(figure.text)} is ambiguous: its '{mark}' "
                "could mark decimals or thousands; pass --decimal point or --decimal comma"
            )
    for mark, figure in unclear.items():
        notes.append(f"In the {figure.column} {quote(figure.text)}, '{mark}' is taken as the decimal mark.")
    return usual or "."
