"""Make one traffic matrix of demands that were measured at several times."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Optional

from solver.errors import InputError
from solver.importers.topology import RawDemand
from solver.scenario.wording import count, quote, some_names

_Key = tuple[str, str, Optional[str]]  # source, target and service


def at_time(
    demands: Sequence[RawDemand], times: Sequence[str], column: str, wanted: str | None, notes: list[str]
) -> list[RawDemand]:
    """Return the demands of the time ``wanted``, or their ``mean``, their ``peak`` or the ``busiest`` time.

    ``times`` has the time of each demand, and ``column`` names their column in messages.
    """
    series: dict[_Key, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    first: dict[_Key, RawDemand] = {}
    totals: dict[str, float] = defaultdict(float)
    for demand, time in zip(demands, times):
        key = demand.source, demand.target, demand.service
        first.setdefault(key, demand)
        series[key][time] += demand.rate
        totals[time] += demand.rate
    span = f"{count(len(totals), 'time')} in {column}"

    if wanted is None:
        if repeated := next((key for key, rates in series.items() if len(rates) > 1), None):
            raise InputError(
                f"{first[repeated].where}: the demands are a time series, with {span}, and must not be "
                f"added up; pass --time {quote(times[0])} for one time, --time mean, --time peak "
                "for each demand's highest rate, or --time busiest for the time with the most traffic"
            )
        notes.append(f"No demand has several times, so {column} is not used.")
        return list(demands)
    if wanted == "mean":
        notes.append(f"Each demand has its mean over the {span}; where it has no row, that counts as 0.")
        rates = {key: sum(by_time.values()) / len(totals) for key, by_time in series.items()}
    elif wanted == "peak":
        notes.append(f"Each demand has its peak over the {span}; the peaks need not be at one time.")
        rates = {key: max(by_time.values()) for key, by_time in series.items()}
    else:
        time = max(totals, key=totals.__getitem__) if wanted == "busiest" else wanted.strip()
        if time not in totals:
            raise InputError(
                f"--time: {quote(wanted)} is not among the {span}: {some_names(totals)}; "
                "give one of those, mean, peak or busiest"
            )
        notes.append(f"The demands are those at {quote(time)}, of the {span}.")
        rates = {key: by_time[time] for key, by_time in series.items() if time in by_time}
    return [replace(first[key], rate=rate) for key, rate in rates.items()]
