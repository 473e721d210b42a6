"""Read a scenario's ``controller`` section."""

from __future__ import annotations

from typing import Any
from urllib.parse import urlsplit

from solver.plan import METHODS
from solver.scenario import values
from solver.scenario.values import Fields, Mistake, Reader
from solver.settings import ControllerSettings

_DAY = 86400.0


def read_controller(value: Any) -> ControllerSettings:
    fields = Fields(value, _READERS)
    given = {key: fields.need(key, read) for key, read in _READERS.items() if key in fields}
    settings = ControllerSettings(**given)
    for driver, key in (("command", "command"), ("webhook", "url")):
        if settings.driver == driver and key not in given:
            raise Mistake(f"driver {driver} needs a '{key}'", "driver")
    return settings


def _between(low: float, high: float, unit: str) -> Reader[float]:
    def read(value: Any) -> float:
        result = values.number(value)
        if not low <= result <= high:
            raise Mistake(f"expected {unit} from {low:g} to {high:g}, found {result:g}")
        return result

    return read


def _read_headroom(value: Any) -> float:
    result = values.number(value)
    if result >= 1:
        raise Mistake(f"expected a share from 0 to below 1, found {result:g}")
    return result


def _read_buckets(value: Any) -> int:
    count = values.whole(1, 256)(value)
    if count & (count - 1):
        raise Mistake(f"expected a power of two, such as 64, found {count}")
    return count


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


_READERS: dict[str, Reader[Any]] = {
    "driver": values.choice("static", "netns", "command", "webhook"),
    "command": values.command_line,
    "url": _read_url,
    "driver_timeout": _between(0.01, _DAY, "seconds"),
    "driver_retries": values.whole(0, 100),
    "unmatched": values.choice("forward", "drop"),
    "poll_interval": _between(0.01, _DAY, "seconds"),
    "probe_interval": _between(0.01, _DAY, "seconds"),
    "idle_timeout": _between(0.01, _DAY, "seconds"),
    "drain": _between(0, _DAY, "seconds"),
    "headroom": _read_headroom,
    "min_saving": _between(0, 1, "a share"),
    "gap": _between(0, 1, "a share"),
    "time_limit": _between(0.01, _DAY, "seconds"),
    "buckets": _read_buckets,
    "weights": values.choice("buckets", "native"),
    "packet_in_rate": values.whole(1, 1_000_000),
    "method": values.choice(*METHODS),
    "ipv6": values.truth,
    "connection_drain": _between(0, 365 * _DAY, "seconds"),
}
