"""Read the sheets of an Excel workbook as tables."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from solver.errors import InputError
from solver.importers.table import Exact, Row, Table, make_table
from solver.scenario.wording import printable, quote

MAX_UNPACKED_BYTES = 256 * 2**20
MAX_CELLS = 5_000_000


def is_workbook(data: bytes) -> bool:
    """Tell an .xlsx from other archives, by a name in its table of contents."""
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def read_sheets(data: bytes, source: str) -> dict[str, Table]:
    """Return the visible sheets by name."""
    import openpyxl  # slow to import, and few imports need it

    try:
        if (
            sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > MAX_UNPACKED_BYTES
        ):
            raise InputError(f"{source}: it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it would lose on saving
            results, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only, keep_links=False)
                for only in (True, False)
            )
            sheets = {
                sheet.title: _table(sheet, formulas[sheet.title], f"{source}, sheet {quote(sheet.title)}")
                for sheet in results.worksheets
                if sheet.sheet_state == "visible"
            }
    except InputError:
        raise
    except Exception as error:  # a damaged file raises whatever zipfile, the XML parser or openpyxl meets
        cause = printable(str(error)[:200])
        raise InputError(f"{source}: cannot read it as an Excel workbook: {cause}; save it again") from None
    if not sheets:
        raise InputError(f"{source}: the workbook has no visible sheet of cells")
    return sheets


def _table(results: Any, formulas: Any, source: str) -> Table:
    return make_table(_rows(results, formulas, source), source, None)


def _rows(results: Any, formulas: Any, source: str) -> Iterator[Row]:
    for sheet in (results, formulas):
        sheet.reset_dimensions()  # some programs store a wrong size, which would cut the table short
    cells = 0
    for number, (row, written) in enumerate(zip(results.iter_rows(), formulas.iter_rows()), 1):
        cells += len(row) + 1
        if cells > MAX_CELLS:
            raise InputError(f"{source}: it is larger than the limit of {MAX_CELLS:,} cells")
        for cell, formula in zip(row, written):
            # A result that is empty text has a type of its own.
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"{source}, cell {formula.coordinate}: the formula has no stored result; "
                    "open the workbook in a spreadsheet program and save it"
                )
        if row:
            yield Row([_text(cell) for cell in row], f"{source}, row {number}")


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, (datetime.datetime, datetime.time)):
        return re.sub(r"(\d\d:\d\d):00$", r"\1", str(value))
    if isinstance(value, bool) or not isinstance(value, (int, float)):
        return str(value).replace("\xa0", " ").replace("\u200b", "").strip()
    # What the user sees may be more than the number: the zeros of 007, or a unit as in 0.0 "Gbps".
    style = (cell.number_format or "").split(";")[0]
    number = repr(value).removesuffix(".0")
    if re.fullmatch("0+", style) and number.isdigit():
        number = number.zfill(len(style))
    literal = "".join(quoted or escaped for quoted, escaped in re.findall(r'"([^"]*)"|\\(.)', style)).strip()
    return Exact(f"{number} {literal}" if re.search("[A-Za-z]", literal) else number)
