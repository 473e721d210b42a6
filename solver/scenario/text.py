"""Turn a file into text, however an editor saved it, and put its words safely into messages."""

from __future__ import annotations

import codecs
import difflib
import os
import re
from collections.abc import Iterable

from solver.errors import InputError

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
_NOT_WESTERN = re.compile(f"[À-ÿ]{{4}}|{_SYMBOL}[A-Za-zÀ-ÿ]|[A-Za-zÀ-ÿ][£¥³¹¿¼¾]|\ufffd")
_BINARY = re.compile("[\x00-\x08\x0e-\x1f]")
_FIX = "save the file as UTF-8, or name its encoding on a first line such as '# coding: cp1250'"


def read_text(path: str | os.PathLike[str], notes: list[str]) -> str:
    """Return a file's text with Unix line ends. A guess at its encoding is added to ``notes``."""
    source = printable(os.fspath(path))
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{source}: cannot read it: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{source}: the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{source}: this is an archive or an office document; unpack it or save it as text")
    text = _decode(data, source, notes).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Pasted text brings no-break spaces and stray marks; old tools end a file with Ctrl-Z or padding.
    text = text.replace("\xa0", " ").replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\x00")
    if found := _BINARY.search(text):
        where = f"{source}, line {line_at(text, found.start())}"
        raise InputError(f"{where}: found the control character {found[0]!r}; is this a text file?")
    if not text.strip():
        raise InputError(f"{source}: the file is empty")
    return text


def _decode(data: bytes, source: str, notes: list[str]) -> str:
    encoding = _evident_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if encoding:
        raise InputError(f"{source}, line {line}: the file starts as {encoding.upper()} but is damaged here")
    declared = _DECLARATION.match(data)
    if declared and declared[1].lower() not in (b"utf-8", b"utf8"):
        try:
            return data.decode(declared[1].decode())
        except (LookupError, UnicodeError):
            raise InputError(
                f"{source}: it is not in the encoding it names, {declared[1].decode()}"
            ) from None
    if re.search(rb"[\xc3-\xc5][\x80-\xbf]", data):
        raise InputError(f"{source}, line {line}: this line is not UTF-8, though others are; {_FIX}")
    text = data.decode("cp1252", errors="replace")
    for number, content in enumerate(text.split("\n"), 1):
        if _NOT_WESTERN.search(content.partition("#")[0]) and not _BINARY.search(text):
            raise InputError(f"{source}, line {number}: cannot tell which code page this text is in; {_FIX}")
    notes.append(
        f"line {line} is not UTF-8, so the file was read as Windows-1252; if names look wrong, {_FIX}"
    )
    return text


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


def printable(text: str) -> str:
    """Escape whatever a terminal would act on and not show."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def quote(value: object) -> str:
    """Show a user's value in a message, cut short if it is long."""
    text = str(value)
    return f"'{printable(text[:60])}{'...' if len(text) > 60 else ''}'"


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the likeliest choice, or a short list of all."""
    by_spelling = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word[:200].casefold(), by_spelling, n=1)
    if close:
        return f"; did you mean {quote(by_spelling[close[0]])}?"
    if 0 < len(by_spelling) <= 20:
        return "; choose from " + ", ".join(map(printable, by_spelling.values()))
    return ""
