"""Read a spreadsheet's rates, whichever way its locale writes numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from solver.errors import InputError
from solver.importers.topology import MEGABIT, reading
from solver.scenario import values
from solver.scenario.wording import quote

_UNIT = re.compile(r"(?<![a-z])[kmgt]?(?:bps|b/s|bits?(?:/s)?)(?![a-z])", re.IGNORECASE)
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019\u2009\u202f](?=\d{3}(?!\d))")
_OTHER_MARK = {".": ",", ",": "."}


@dataclass(frozen=True)
class RateCell:
    """A rate as written, with the Mb/s that its heading says 1 stands for."""

    text: str
    unit: float | None
    where: str


def unit_in(text: str, where: str) -> float | None:
    """Return the Mb/s in the unit that a heading or a cell names, if it names one."""
    found = _UNIT.search(text)
    with reading(where, "the unit"):
        return values.bit_rate(f"1 {found[0]}") / MEGABIT if found else None


def read_rates(
    cells: Sequence[RateCell], delimiter: str, decimal: str | None, notes: list[str]
) -> list[float]:
    """Return the rates in Mb/s. One decimal mark holds for the whole file."""
    numbers = [_SPACED_THOUSANDS.sub("", _UNIT.sub("", cell.text)).strip() for cell in cells]
    mark = decimal or _decimal_mark(cells, numbers, delimiter, notes)
    rates: list[float] = []
    for cell, number in zip(cells, numbers):
        unit = unit_in(cell.text, cell.where) or cell.unit
        if unit is None and not rates:
            notes.append("The demands name no unit, so their rates are taken as Mb/s.")
        if not _fits(number, mark) and re.fullmatch(r"[\d.,]+", number):
            cause = f"{quote(cell.text)} is not a number with '{mark}' as the decimal mark, as this file has"
            raise InputError(f"{cell.where}: rate: {cause}")
        plain = number.replace(_OTHER_MARK[mark], "").replace(mark, ".") if _fits(number, mark) else cell.text
        with reading(cell.where, "rate"):
            rates.append(values.number(plain) * (unit or 1.0))
    return rates


def _fits(number: str, mark: str) -> bool:
    point, group = re.escape(mark), re.escape(_OTHER_MARK[mark])
    whole = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d+|(?={point}\d)"
    return bool(re.fullmatch(rf"[-+]?(?:{whole})(?:{point}\d*)?(?:[eE][-+]?\d+)?", number))


def _decimal_mark(cells: Sequence[RateCell], numbers: Sequence[str], delimiter: str, notes: list[str]) -> str:
    unclear: dict[str, RateCell] = {}
    for cell, number in zip(cells, numbers):
        marks = [mark for mark in ".," if _fits(number, mark)]
        if len(marks) == 1:
            return marks[0]
        if marks and (separator := re.search("[.,]", number)):
            unclear.setdefault(separator[0], cell)
    # Only numbers like 1.234 are left. The separator of the columns tells which mark is usual.
    usual = "," if delimiter == ";" else "."
    if doubtful := unclear.get(_OTHER_MARK[usual]):
        raise InputError(
            f"{doubtful.where}: rate: {quote(doubtful.text)} is ambiguous: its '{_OTHER_MARK[usual]}' "
            "could mark decimals or thousands; pass --decimal point or --decimal comma"
        )
    if unclear:
        notes.append(f"In the rate {quote(unclear[usual].text)}, '{usual}' is taken as the decimal mark.")
    return usual
