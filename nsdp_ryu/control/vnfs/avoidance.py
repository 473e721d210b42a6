"""The sites that have failed lately. Each is avoided for a time that doubles with its failures."""

from __future__ import annotations

from nsdp_ryu.control.backoff import Backoff
from nsdp_ryu.rules.routes import Site


class Avoidance:
    def __init__(self) -> None:
        self.sites: set[Site] = set()
        self._failures: dict[Site, Backoff] = {}

    def failed(self, site: Site, now: float) -> float:
        """Count a failure, and return when the site may start again. The first restart comes at once."""
        failures = self._failures.setdefault(site, Backoff())
        failures.fail(now)
        return failures.until if failures.failures > 1 else 0.0

    def forgive(self, site: Site) -> None:
        self._failures.pop(site, None)

    def forgive_all(self, dpid: int | None = None) -> None:
        """Forget the failures at one switch, or everywhere."""
        self._failures = {s: f for s, f in self._failures.items() if dpid not in (None, s.dpid)}

    def due_back(self, now: float) -> list[Site]:
        return [site for site in self.sites if not self._failures.get(site, Backoff()).waiting(now)]
