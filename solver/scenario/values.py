"""Give a type to one value of a scenario, whether it is a file's text or a Python object."""

from __future__ import annotations

import math
import re
import shlex
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from ipaddress import IPv4Network, IPv6Network, ip_address
from typing import Any, Callable, TypeVar

from solver.model import Subnet
from solver.scenario.document import Null, Place
from solver.scenario.wording import quote, suggest

MAX_NUMBER = 1e18
MAX_NAME_LENGTH = 200

T = TypeVar("T")
Default = TypeVar("Default")
Reader = Callable[[Any], T]

_TRUTHS = {"true": True, "yes": True, "on": True, "1": True}
_TRUTHS.update({"false": False, "no": False, "off": False, "0": False})
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
# What people call a key when they do not misspell it but guess it.
_SYNONYMS = {
    "source": ("from", "src"),
    "src": ("from",),
    "target": ("to", "dst"),
    "destination": ("to", "dst"),
    "dst": ("to",),
    "bandwidth": ("capacity", "rate"),
    "bw": ("capacity", "rate"),
    "weight": ("cost",),
    "price": ("cost",),
    "edges": ("links",),
    "switches": ("nodes",),
    "id": ("dpid",),
    "latency": ("delay", "max_delay"),
    "max_latency": ("max_delay",),
    "pool": ("addresses",),
    "sticky": ("affinity",),
    "port": ("dst_port",),
    "dport": ("dst_port",),
    "sport": ("src_port",),
}


class Mistake(Exception):
    """A value that cannot be used. ``place`` grows as the exception leaves each enclosing value."""

    def __init__(self, cause: str, *place: str | int) -> None:
        super().__init__(cause)
        self.cause = cause
        self.place: Place = place


@contextmanager
def inside(*steps: str | int) -> Iterator[None]:
    """Add keys or list positions to the place of any mistake in the block."""
    try:
        yield
    except Mistake as mistake:
        mistake.place = (*steps, *mistake.place)
        raise


def at(step: str | int, read: Reader[T], value: Any) -> T:
    """Read the value of one key or list position. Large files would feel the cost of ``inside`` here."""
    try:
        return read(value)
    except Mistake as mistake:
        mistake.place = (step, *mistake.place)
        raise


def is_blank(value: Any) -> bool:
    return value is None or type(value) is Null


def describe(value: Any) -> str:
    if isinstance(value, Mapping):
        return "a mapping"
    if is_list(value):
        return "a list"
    return "nothing" if value is None else quote(value)


def is_list(value: Any) -> bool:
    return isinstance(value, (list, tuple, set, frozenset, range)) or getattr(value, "ndim", 0) > 0


class Fields:
    """A mapping with a fixed set of keys. A key with no value counts as absent."""

    def __init__(self, value: Any, keys: Collection[str]) -> None:
        if is_blank(value) or (type(value) is list and not value):
            value = {}
        elif type(value) is not dict and not isinstance(value, Mapping):
            raise Mistake(f"expected keys and values ({', '.join(keys)}), found {describe(value)}")
        for key in value:
            if key not in keys:
                raise Mistake(_unknown_key(str(key), value[key], keys), str(key))
        self._values = value

    def __contains__(self, key: str) -> bool:
        return not is_blank(self._values.get(key))

    def get(self, key: str, read: Reader[T], default: Default) -> T | Default:
        value = self._values.get(key)
        return default if is_blank(value) else at(key, read, value)

    def section(self, key: str, read: Callable[..., T], *context: Any) -> T:
        """Call ``read(value, *context)``. A section that is left out is read as an empty list."""
        with inside(key):
            return read(self._values[key] if key in self else [], *context)

    def need(self, key: str, read: Reader[T]) -> T:
        value = self._values.get(key)
        if value is None:
            raise Mistake(f"'{key}' is missing")
        return at(key, read, value)


def _unknown_key(key: str, value: Any, keys: Collection[str]) -> str:
    cause = f"unknown key {quote(key)}"
    if value is None and key[:1].isdigit():
        return f"{cause}; a comma ends a value here, so write numbers like 1.5 or 1500"
    if value is None and ":" in key:
        return f"{cause}; put a space after the colon"
    meant = [other for other in _SYNONYMS.get(key.lower(), ()) if other in keys]
    return cause + suggest(meant[0] if meant else key, keys)


def items(value: Any, read: Reader[T]) -> tuple[T, ...]:
    """Read each item of a list."""
    if not is_list(value):
        raise Mistake(f"expected a list, each item on a line starting with '- ', found {describe(value)}")
    return tuple(at(index, read, item) for index, item in enumerate(value))


def one_or_more(value: Any, read: Reader[T]) -> tuple[T, ...]:
    """Read a list, or a lone value as a list of one."""
    return items(value, read) if is_list(value) or isinstance(value, Mapping) else (read(value),)


def named(value: Any, read_key: Reader[str], read: Callable[[str, Any], T]) -> dict[str, T]:
    """Read a mapping whose keys are names."""
    if isinstance(value, list) and not value:
        return {}
    if not isinstance(value, Mapping):
        raise Mistake(f"expected a mapping of the form 'name: ...', found {describe(value)}")
    result: dict[str, T] = {}
    for key, item in value.items():
        with inside(str(key)):
            known = read_key(key)
            if known in result:
                raise Mistake(f"duplicate name {quote(known)}")
            result[known] = read(known, item)
    return result


def name(value: Any) -> str:
    """Read a name. Both Unicode spellings of an accent give the same one."""
    if value is None or isinstance(value, (list, Mapping)):
        raise Mistake(f"expected a name, found {describe(value)}")
    result = unicodedata.normalize("NFC", str(value)).strip()
    if not result:
        raise Mistake("a name cannot be empty")
    if len(result) > MAX_NAME_LENGTH:
        raise Mistake(f"the name {quote(result)} is longer than the limit of {MAX_NAME_LENGTH} characters")
    if _CONTROL.search(result):
        raise Mistake(f"the name {quote(result)} holds a control character")
    return result


def name_among(names: Collection[str], noun: str) -> Reader[str]:
    """Return a reader for the name of something that the scenario defines."""
    # Thousands of demands then share a few strings, which take less memory and compare by identity.
    shared = {known: known for known in names}

    def read(value: Any) -> str:
        if type(value) is str and value in shared:
            return shared[value]
        result = name(value)
        if result not in names:
            hint = suggest(result, names) or f"; define it under '{noun}s'"
            if re.split(r"\s*(?:,|->)", result)[0] in names:
                hint = "; write several in brackets, as in [a, b]"
            raise Mistake(f"unknown {noun} {quote(result)}{hint}")
        return result

    return read


def choice(*words: str) -> Reader[str]:
    """Return a reader for one of ``words``, in any case."""

    def read(value: Any) -> str:
        word = text(value).strip().lower()
        if word not in words:
            raise Mistake(f"unknown value {quote(value)}{suggest(word, words)}")
        return word

    return read


def text(value: Any) -> str:
    if value is None or is_list(value) or isinstance(value, Mapping):
        raise Mistake(f"expected a single value, found {describe(value)}")
    result = str(value)
    if re.search("[\x00\ud800-\udfff]", result):
        raise Mistake(f"{quote(result)} holds a character that is not text")
    return result


def truth(value: Any) -> bool:
    word = text(value).strip().lower()
    if word not in _TRUTHS:
        raise Mistake(f"expected true or false, found {quote(value)}")
    return _TRUTHS[word]


def signed_number(value: Any) -> float:
    try:
        if type(value) is not str and (type(value).__name__ in ("bool", "bool_") or is_list(value)):
            raise TypeError
        result = float(value)
    except OverflowError:
        result = math.inf
    except (TypeError, ValueError):
        raise Mistake(_not_a_number(value)) from None
    if not abs(result) <= MAX_NUMBER:
        raise Mistake(f"must be a finite number of at most {MAX_NUMBER:g}, not {result:g}")
    return result + 0.0  # never -0.0


def _not_a_number(value: Any) -> str:
    cause = f"expected a number, found {describe(value)}"
    if not isinstance(value, str):
        return cause
    if value.lower().lstrip("+-") in (".inf", ".nan"):
        return f"must be a finite number, not {value}"
    if re.fullmatch(r"[-+]?[\d.]*,[\d.,]+", value.strip()):
        return f"{cause}; a comma could mark decimals or thousands, so write numbers like 1.5 or 1500"
    if re.fullmatch(r"[\d.]+ ?[A-Za-z%/]+", value.strip()):
        return f"{cause}; leave out the unit"
    return cause


def number(value: Any) -> float:
    result = signed_number(value)
    if result < 0:
        raise Mistake(f"cannot be negative, found {result:g}")
    return result


def positive(value: Any) -> float:
    result = number(value)
    if result == 0:
        raise Mistake("must be above 0")
    return result


def whole(low: int, high: int) -> Reader[int]:
    """Return a reader for a whole number from ``low`` to ``high``, in decimal or 0x hexadecimal."""

    def read(value: Any) -> int:
        word = text(value).strip().lower()
        try:
            exact = Decimal(int(word, 16) if word.startswith("0x") and len(word) < 99 else word)
            if low <= exact <= high and exact == int(exact):
                return int(exact)
        except (ArithmeticError, ValueError):
            pass
        raise Mistake(f"expected a whole number from {low} to {high}, found {quote(value)}")

    return read


def subnet(value: Any) -> Subnet:
    word = text(value).strip()
    address = word.partition("/")[0]
    if "%" in address:
        raise Mistake(f"{quote(word)} names an interface; leave out the part from '%'")
    try:
        result = (IPv6Network if ":" in word else IPv4Network)(word, strict=False)
    except ValueError:
        raise Mistake(f"expected a subnet such as 10.0.5.0/24 or fd00:5::/64, found {quote(word)}") from None
    if ip_address(address) != result.network_address:
        raise Mistake(f"{quote(word)} has host bits set; write {result} or, for the one host, {address}")
    return result


def command_line(value: Any) -> tuple[str, ...]:
    """Read a program and its arguments: a list, or a text that is split as a shell would split it."""
    try:
        words: Sequence[str] = items(value, text) if is_list(value) else shlex.split(text(value))
    except ValueError as error:
        raise Mistake(f"cannot split the command into words: {str(error).lower()}") from None
    if not words or not words[0]:
        raise Mistake("the command is empty")
    return tuple(words)
