"""An experiment's outcome in a few words."""

from __future__ import annotations

from statistics import fmean

from mininet_scenarios.experiment.results import Results


def summarise(results: Results) -> str:
    demands = results.rows("demands")
    times = sorted({row["time"] for row in demands})
    # Rows are a second apart, but for the last, and where the machine was too busy.
    lengths = {time: time - earlier for earlier, time in zip([0.0, *times], times)}
    offered, delivered = (
        sum(row[column] * lengths[row["time"]] for row in demands) for column in ("offered", "delivered")
    )
    sentences = [] if results.complete else ["The experiment was cut short."]
    if offered:
        sentences.append(f"{delivered / offered:.1%} of the offered traffic was delivered.")
    if plans := [row for row in results.rows("plan") if row["method"] not in (None, "none")]:
        cost, bound = (fmean(row[column] for row in plans) for column in ("cost", "lower_bound"))
        sentences.append(f"The plans cost {cost:.2f} on average, and their lower bound was {bound:.2f}.")
    return " ".join(sentences)
