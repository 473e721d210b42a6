"""Read the units of rates and delays, however people and their tools spell them."""

from __future__ import annotations

import re
from typing import Any

from solver.scenario import values
from solver.scenario.values import Mistake
from solver.scenario.wording import quote

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_PREFIXES.update({"kilo": 1e3, "mega": 1e6, "giga": 1e9, "tera": 1e12})
_PREFIXES.update({"ki": 2.0**10, "mi": 2.0**20, "gi": 2.0**30, "ti": 2.0**40})
_SECOND = "(?:seconds?|secs?|s)"
# Mbps, Mbit/s, megabits per second, MBITSPERSEC, mbit_s. With no time unit, a second is understood.
RATE_UNIT = (
    rf"(?P<prefix>{'|'.join(_PREFIXES)})(?P<amount>bits?|bytes?|octets?|b)"
    rf"(?P<time>ps|(?: ?/ ?|[ _-]?per[ _-]?|_){_SECOND})?"
)
_RATE_UNIT = re.compile(RATE_UNIT, re.IGNORECASE)
_MILLISECONDS = {"": 1e3, "m": 1.0, "milli": 1.0, "n": 1e-6, "nano": 1e-6}
_MILLISECONDS.update(dict.fromkeys(("u", "\u00b5", "\u03bc", "micro"), 1e-3))
_TIME_UNIT = re.compile(rf"({'|'.join(_MILLISECONDS)}){_SECOND}")
_QUANTITY = re.compile(r"(.*\d\.?) ?(\D*)")


def split_unit(value: Any) -> tuple[str, str]:
    """Split ``4.5 ms`` into its number and its unit, which may be empty."""
    word = values.text(value).strip()[:99]
    found = _QUANTITY.fullmatch(word)
    return (found[1], found[2]) if found else (word, "")


def bits_per_second_in(unit: str) -> float | None:
    """Return the size of a unit such as ``Mbps`` or a bare ``G``, or ``None`` if it is no unit of rate."""
    if unit.lower() in ("k", "m", "g", "t"):
        return _PREFIXES[unit.lower()]
    found = _RATE_UNIT.fullmatch(unit)
    if not found:
        return None
    size = _PREFIXES[found["prefix"].lower()]
    # People write MB/s for both. Among other capitals, as in MBPS, the B does not hint at bytes.
    if found["amount"] == "B" and (found["time"] or "s").islower():
        raise Mistake(f"{quote(unit)} could mean bytes or bits; write Mbps for bits, or Mbyte/s for bytes")
    if found["amount"].lower().startswith(("byte", "octet")):
        if not found["time"]:
            raise Mistake(f"{quote(unit)} is an amount of data and not a rate; divide it by its seconds")
        return 8 * size
    return size


def milliseconds_in(unit: str) -> float | None:
    """Return the size of a unit such as ``ms`` or ``seconds``, or ``None`` if it is no unit of time."""
    found = _TIME_UNIT.fullmatch(unit.lower())
    return _MILLISECONDS[found[1]] if found else None


def bit_rate(value: Any) -> float:
    """Read bits per second, such as ``1 Mbps``, ``100 kbit/s`` or ``1e6``."""
    number, unit = split_unit(value)
    size = bits_per_second_in(unit) if unit else 1.0
    if size is None or not re.search(r"\d", number):
        raise Mistake(f"expected a bit rate such as '1 Mbps' or '100 kbit/s', found {quote(value)}")
    return values.positive(values.positive(number) * size)


def milliseconds(value: Any) -> float:
    """Read a scenario's delay: ``4.5`` or, as Mininet writes it, ``4.5ms``."""
    if not isinstance(value, str):
        return values.number(value)
    number, unit = split_unit(value)
    if unit not in ("", "ms"):
        raise Mistake(f"expected milliseconds, such as 4.5, found {quote(value)}")
    return values.number(number)
