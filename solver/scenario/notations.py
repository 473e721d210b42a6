"""The ways in which a single value is written. Each has its reader, its JSON Schema and its writer."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from ipaddress import IPv4Network
from typing import Any
from urllib.parse import urlsplit

from solver.keys import Between, Choice, NameOf, Whole
from solver.model import VERSION, Cost, PortRange
from solver.registry import METHODS, file_of, named_plugins
from solver.scenario import units, values
from solver.scenario.redaction import redact_command, redact_urls
from solver.scenario.values import MAX_NAME_LENGTH, MAX_NUMBER, Mistake, Reader
from solver.scenario.wording import quote, suggest

Schema = dict[str, Any]

_LARGEST_EXACT = 2**53  # JavaScript rounds the whole numbers above this
_UNITS = {"Gbps": 1e9, "Mbps": 1e6, "kbps": 1e3}
# YAML 1.1 parsers take 1e3 for text, and YAML 1.2 parsers 1_000.
_NUMBER_AS_TEXT = r"^\+?[0-9_]*\.?[0-9_]+([eE][-+]?[0-9]+)?$"
_WHOLE_AS_TEXT = r"^([0-9_]+|0[xX][0-9a-fA-F]+)$"
_SUBNET = r"^([0-9]{1,3}(\.[0-9]{1,3}){3}(/[0-9.]+)?|[0-9a-fA-F.]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$"
_DPID = r"^((0[xX])?[0-9a-fA-F_]+|[0-9a-fA-F]{1,2}(:[0-9a-fA-F]{1,2}){1,7})$"
_PORTS = r"^([0-9]+( *[-\u2013] *[0-9]+)?|0[xX][0-9a-fA-F]+)$"
_BIT_RATE = r"^[0-9_.]+([eE][-+]?[0-9]+)? ?[A-Za-z/ _-]*$"
# This network, loopback, and multicast with all above it: no host sends replies to these.
_UNUSABLE = tuple(map(IPv4Network, ("0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3")))


def _plain(value: Any) -> Any:
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    if hasattr(value, "item"):  # one of numpy's numbers
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) <= _LARGEST_EXACT:
        return int(value)
    return value


@dataclass(frozen=True)
class Notation:
    read: Reader[Any]
    schema: Schema
    write: Callable[[Any], Any] = _plain


def notation(declared: str | Between | Whole | Choice | NameOf) -> Notation:
    """Return the notation of a key's type. Whether a ``NameOf`` is defined is left to the caller."""
    if isinstance(declared, Between):
        return _between(declared)
    if isinstance(declared, Whole):
        return _whole_or_word(declared)
    if isinstance(declared, Choice):
        return _choice(declared)
    return _NOTATIONS["name" if isinstance(declared, NameOf) else declared]


def _between(limits: Between) -> Notation:
    def read(value: Any) -> float:
        result = values.number(value)
        if not limits.low <= result <= limits.high:
            raise Mistake(f"expected {limits.what} from {limits.low:g} to {limits.high:g}, found {result:g}")
        return result

    return Notation(read, _number(limits.low, limits.high))


def _whole_or_word(whole: Whole) -> Notation:
    digits = Notation(values.whole(whole.low, whole.high), _whole(whole.low, whole.high))
    if not whole.words:
        return digits

    def read(value: Any) -> int:
        word = values.text(value).strip().lower()
        if word in whole.words:
            return whole.words[word]
        if word[:1].isalpha():
            raise Mistake(f"unknown {whole.what} {quote(value)}{suggest(word, [*whole.words, 'a number'])}")
        return digits.read(word)

    words = {number: word for word, number in whole.words.items()}
    schema = {"anyOf": [*_word(whole.words)["anyOf"], digits.schema]}
    if "true" in whole.words:  # which an editor sees as a boolean
        schema["anyOf"].append({"type": "boolean"})
    return Notation(read, schema, lambda number: words.get(number, int(number)))


def _choice(choice: Choice) -> Notation:
    meanings, read_word = choice.meanings, values.choice(*choice.words)
    words = {meaning: word for word, meaning in meanings.items()}
    return Notation(
        lambda value: meanings[read_word(value)], _word(meanings), lambda held: words.get(held, held)
    )


def _read_version(value: Any) -> int:
    version = values.number(value)
    if version > VERSION:
        raise Mistake(f"the file is version {version:g} and this nsdp-ryu reads {VERSION}; upgrade nsdp-ryu")
    if version != VERSION:
        raise Mistake(f"there is no version {version:g}; write {VERSION}")
    return VERSION


def _read_cost(value: Any) -> Cost:
    if not values.is_list(value):
        return values.number(value)
    totals = values.items(value, values.number)
    if not totals:
        raise Mistake("a list of costs needs at least the price of one unit")
    for index in range(1, len(totals)):
        if totals[index] < totals[index - 1]:
            raise Mistake("the list gives the total price of 1, 2, 3... units, so it cannot fall", index)
    return totals


def _read_dpid(value: Any) -> int:
    word = values.text(value).strip().lower()
    if re.fullmatch(r"[0-9a-f]{1,2}(:[0-9a-f]{1,2}){1,7}", word):
        word = "0x" + "".join(part.zfill(2) for part in word.split(":"))
    elif re.fullmatch(r"[0-9a-f]{16}", word) and (word[0] == "0" or not word.isdigit()):
        word = "0x" + word  # as Ryu and Open vSwitch print a dpid
    return values.whole(1, 2**64 - 1)(word)


def _read_position(value: Any) -> tuple[float, float]:
    numbers = values.one_or_more(value, values.signed_number)
    if len(numbers) != 2:
        raise Mistake("expected two numbers, [longitude, latitude], with points for decimals")
    return numbers[0], numbers[1]


def _read_ports(value: Any) -> PortRange:
    if values.is_list(value):
        raise Mistake("expected one port or a range such as 8000-8100; other ports need their own service")
    word = values.text(value).strip()
    ends = re.fullmatch(r"(\d+) *[-\u2013] *(\d+)", word)
    low, high = map(values.whole(0, 65535), ends.groups() if ends else (word, word))
    if low > high:
        raise Mistake(f"the range {quote(word)} runs backwards")
    if high == 0:
        raise Mistake("port 0 cannot be matched: switches report it for IP fragments")
    return max(low, 1), high


def _read_pool(value: Any) -> IPv4Network:
    pool = values.subnet(value)
    if not isinstance(pool, IPv4Network):
        raise Mistake(f"a NAT translates IPv4 only; give a subnet such as 10.0.9.0/28, not {pool}")
    if any(pool.overlaps(unusable) for unusable in _UNUSABLE):
        raise Mistake(f"{pool} holds addresses that no host can have; give a subnet such as 10.0.9.0/28")
    return pool


def _read_rules(value: Any) -> tuple[str, ...]:
    lines = (line.strip() for text in values.one_or_more(value, values.text) for line in text.split("\n"))
    return tuple(line for line in lines if line and not line.startswith("#"))


def _read_share_below_1(value: Any) -> float:
    result = values.number(value)
    if result >= 1:
        raise Mistake(f"expected a share from 0 to below 1, found {result:g}")
    return result


def _read_buckets(value: Any) -> int:
    count = values.whole(1, 256)(value)
    if count & (count - 1):
        raise Mistake(f"expected a power of two, such as 64, found {count}")
    return count


def _read_file_name(value: Any) -> str:
    if not (name := values.text(value).strip()):
        raise Mistake("the file's name is empty")
    return name


def _read_method(value: Any) -> str:
    """Someone's own method is only named here. Its code is not imported."""
    word = values.text(value).strip()
    if word.lower() in METHODS:
        return word.lower()
    place, colon, name = word.rpartition(":")
    if colon or word.endswith(".py"):
        if not name.isidentifier() or not (file_of(word) or all(map(str.isidentifier, place.split(".")))):
            raise Mistake(f"expected FILE.py:NAME or MODULE:NAME, found {quote(word)}")
    elif word not in (plugins := named_plugins()):
        raise Mistake(f"unknown value {quote(value)}{suggest(word, [*METHODS, *plugins])}")
    return word


def _read_url(value: Any) -> str:
    url = values.text(value).strip()
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or " " in url or not url.isprintable():
        # The value is not repeated: it may hold a password.
        raise Mistake("expected an http or https address, such as http://127.0.0.1:9000/vnfs")
    return url


def _write_bit_rate(bits: float) -> str | float:
    return next(
        (f"{bits / size:.0f} {unit}" for unit, size in _UNITS.items() if bits % size == 0), _plain(bits)
    )


def _write_ports(ports: PortRange) -> int | str:
    low, high = ports
    return int(low) if low == high else f"{low}-{high}"


def _number(low: float = 0, high: float = MAX_NUMBER, **limits: float) -> Schema:
    return {
        "type": ["number", "string"],
        "minimum": low,
        "maximum": high,
        "pattern": _NUMBER_AS_TEXT,
        **limits,
    }


def _whole(low: int, high: int, pattern: str = _WHOLE_AS_TEXT) -> Schema:
    return {"type": ["integer", "string"], "minimum": low, "maximum": high, "pattern": pattern}


def _any_case(words: Iterable[str]) -> Schema:
    spellings = (
        "".join(f"[{letter}{letter.upper()}]" if letter.isalpha() else letter for letter in word)
        for word in words
    )
    return {"type": "string", "pattern": f"^({'|'.join(spellings)})$"}


def _word(words: Iterable[str]) -> Schema:
    """Editors offer the ``enum``; the pattern lets any case pass, as the reader does."""
    return {"anyOf": [{"enum": list(words)}, _any_case(words)]}


# A name is always text to the reader, but an editor sees 7 as a number and NO as a boolean.
_TEXT: Schema = {"type": ["string", "number", "boolean"]}
_TEXTS: Schema = {"type": "array", "items": _TEXT}
_TRUTHS = [{"type": "boolean"}, _any_case(("true", "false", "yes", "no", "on", "off")), _whole(0, 1)]
_COORDINATE = {**_number(-MAX_NUMBER), "pattern": _NUMBER_AS_TEXT.replace(r"\+?", "[-+]?")}

_NOTATIONS = {
    "name": Notation(values.name, {**_TEXT, "minLength": 1, "maxLength": MAX_NAME_LENGTH}),
    "truth": Notation(values.truth, {"anyOf": _TRUTHS}),
    "number": Notation(values.number, _number()),
    "positive": Notation(values.positive, _number(exclusiveMinimum=0)),
    "share below 1": Notation(_read_share_below_1, _number(exclusiveMaximum=1)),
    "cost": Notation(
        _read_cost, {"anyOf": [_number(), {"type": "array", "items": _number(), "minItems": 1}]}
    ),
    "delay": Notation(units.milliseconds, {**_number(), "pattern": _NUMBER_AS_TEXT.replace("$", " ?(ms)?$")}),
    "bit rate": Notation(
        units.bit_rate, {**_number(exclusiveMinimum=0), "pattern": _BIT_RATE}, _write_bit_rate
    ),
    "position": Notation(
        _read_position, {"type": "array", "items": _COORDINATE, "minItems": 2, "maxItems": 2}
    ),
    "dpid": Notation(
        _read_dpid,
        _whole(1, 2**64 - 1, _DPID),
        lambda dpid: int(dpid) if dpid <= _LARGEST_EXACT else hex(dpid),
    ),
    "subnet": Notation(values.subnet, {"type": "string", "pattern": _SUBNET}, str),
    "pool": Notation(_read_pool, {"type": "string", "pattern": _SUBNET}, str),
    "ports": Notation(_read_ports, _whole(1, 65535, _PORTS), _write_ports),
    "rules": Notation(_read_rules, {"anyOf": [_TEXTS, _TEXT]}),
    "command": Notation(
        values.command_line,
        {"anyOf": [{**_TEXTS, "minItems": 1}, {"type": "string", "minLength": 1}]},
        redact_command,
    ),
    "file": Notation(_read_file_name, {"type": "string", "minLength": 1}),
    "url": Notation(_read_url, {"type": "string", "pattern": "^[hH][tT]{2}[pP][sS]?://"}, redact_urls),
    "buckets": Notation(
        _read_buckets, {"enum": [form(2**power) for form in (int, str) for power in range(9)]}
    ),
    "method": Notation(_read_method, {"anyOf": [{"enum": [*METHODS, "baseline"]}, {"type": "string"}]}),
    "version": Notation(_read_version, {"enum": [VERSION, str(VERSION)]}),
}
