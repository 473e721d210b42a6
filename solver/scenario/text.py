"""Turn a file into text, however an editor saved it."""

from __future__ import annotations

import codecs
import os
import re

from solver.errors import InputError
from solver.scenario.wording import printable, quote

MAX_FILE_BYTES = 32 * 2**20

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DECLARATION = re.compile(rb"""\s*(?:#[^\r\n]*?coding[:=]\s*|<\?xml[^>]*?encoding\s*=\s*["'])([-\w]+)""")
# Other code pages, read as Windows-1252, give long runs of accents or symbols inside words.
_SYMBOL = "[¡-¬®-³µ¶¸¹¼-¿×÷ƒ†‡ˆ‰˜]"  # noqa: RUF001
_NOT_WESTERN = re.compile(f"[^\x00-\x7f]{{4}}|{_SYMBOL}[A-Za-zÀ-ÿ]|[A-Za-zÀ-ÿ][£¥³¹¿¼¾]|\ufffd")
_BINARY = re.compile("[\x00-\x08\x0e-\x1f]")
_PADDING = "\x1a\x00"
_NAME_IT = "name its encoding on a first line such as '# coding: cp1250'"


def read_text(
    path: str | os.PathLike[str], notes: list[str], code_page: str | None = None, remedy: str = _NAME_IT
) -> str:
    """Return a file's text with Unix line ends.

    A file that is not Unicode is read in ``code_page``, or else the one it declares, or else
    Windows-1252. That last guess is added to ``notes``; ``remedy`` tells the user how to overrule it.
    """
    return decode_text(read_bytes(path), printable(os.fspath(path)), notes, code_page, remedy)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    source = printable(os.fspath(path))
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{source}: cannot read it: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{source}: the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    return data


def decode_text(data: bytes, source: str, notes: list[str], code_page: str | None, remedy: str) -> str:
    """Do as ``read_text`` does, for a file that has been read."""
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{source}: this is an archive or an office document; unpack it or save it as text")
    text = _decode(data, source, notes, code_page, f"save the file as UTF-8, or {remedy}")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Pasted text brings no-break spaces and stray marks; old tools end a file with Ctrl-Z or padding.
    text = text.replace("\xa0", " ").replace("\ufeff", "").replace("\u200b", "").rstrip(_PADDING)
    if found := _BINARY.search(text):
        where = f"{source}, line {line_at(text, found.start())}"
        raise InputError(f"{where}: found the control character {found[0]!r}; is this a text file?")
    if not text.strip():
        raise InputError(f"{source}: the file is empty")
    return text


def _decode(data: bytes, source: str, notes: list[str], code_page: str | None, fix: str) -> str:
    encoding = _evident_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if encoding:
        raise InputError(f"{source}, line {line}: the file starts as {encoding.upper()} but is damaged here")
    if code_page := code_page or _declared_code_page(data):
        try:
            return data.decode(code_page)
        except (LookupError, ValueError):
            raise InputError(f"{source}: cannot read it in the encoding {quote(code_page)}; {fix}") from None
    if re.search(rb"[\xc3-\xc5][\x80-\xbf]", data):
        raise InputError(
            f"{source}, line {line}: this line is not UTF-8, though parts of the file are; {fix}"
        )
    text = data.decode("cp1252", errors="replace")
    if _BINARY.search(text.rstrip(_PADDING)):
        return text  # not text at all, as the caller will say
    for number, content in enumerate(text.splitlines(), 1):
        if _NOT_WESTERN.search(re.split(r"(?:^|\s)#", content)[0]):
            raise InputError(f"{source}, line {number}: cannot tell which code page this text is in; {fix}")
    notes.append(
        f"{os.path.basename(source)} is not UTF-8 and was read as Windows-1252; if names look wrong, {fix}"
    )
    return text


def _declared_code_page(data: bytes) -> str | None:
    found = _DECLARATION.match(data[:400])
    name = found[1].decode().lower() if found else "utf"
    # An editor that saves in a code page leaves a declaration of UTF-8 as it was.
    if name.startswith("utf"):
        return None
    return "cp1252" if name in ("iso-8859-1", "latin-1", "latin1") else name


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Every format read here is mostly ASCII, so UTF-16 with no mark has a zero in every other byte.
    head = data[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and head.count(0) <= len(zeros):
            return encoding
    return None


def line_at(text: str, offset: int) -> int:
    """Return the number, from 1, of the line that holds ``text[offset]``."""
    return text.count("\n", 0, offset) + 1
