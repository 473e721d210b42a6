"""Line and bar charts, and the self-contained page that holds them."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from html import escape

import matplotlib
from matplotlib.figure import Figure

_LONGEST_LABEL = 48
_PANELS_ACROSS = 3
_SETTINGS = {
    "svg.fonttype": "none",  # the browser draws the text, in whichever script
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_STYLE = """
body { max-width: 1000px; margin: 0 auto; padding: 16px; background: #fff; color: #1b2430;
  font: 14px/1.5 system-ui, sans-serif; overflow-wrap: break-word; }
h1 { font-size: 22px; }
h2, caption { margin: 24px 0 4px; font-size: 16px; font-weight: bold; text-align: left; }
p { margin: 4px 0; }
svg { width: 100%; height: auto; overflow: visible; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 3px 12px 3px 0; border-bottom: 1px solid #e1e5eb; text-align: left; vertical-align: top; }
"""


@dataclass(frozen=True)
class Line:
    """``points`` are (x, y), where a y of ``None`` leaves a gap. Lines of one ``colour`` number match.

    A line with no label is left out of the legend.
    """

    label: str
    points: Sequence[tuple[float, float | None]]
    dashed: bool = False
    colour: int | None = None


@dataclass(frozen=True)
class Bar:
    value: float | None
    text: str


def bar_chart(names: Sequence[str], panels: Mapping[str, Sequence[Bar]]) -> str:
    """Return an SVG element with a small chart for each panel. Each has a bar for each name, from 0."""
    rows = -(-len(panels) // _PANELS_ACROSS)
    with _drawing():
        figure = Figure(figsize=(10, rows * (0.6 + 0.25 * len(names))), layout="constrained")
        for index, (title, bars) in enumerate(panels.items()):
            axes = figure.add_subplot(rows, _PANELS_ACROSS, index + 1, title=title, xticks=[])
            values, places = [bar.value or 0.0 for bar in bars], range(len(names))
            drawn = axes.barh(places, values, color=[f"C{place}" for place in places])
            axes.bar_label(drawn, [bar.text for bar in bars], padding=3)
            axes.set_yticks(places, ["" if index % _PANELS_ACROSS else _shortened(name) for name in names])
            axes.set_xlim(0, 1.45 * max(values) or 1.0)
            axes.invert_yaxis()
            axes.spines["bottom"].set_visible(False)
        return _svg(figure)


def line_chart(
    lines: Sequence[Line],
    x_label: str,
    y_label: str,
    marks: Mapping[float, str] | None = None,
    x_range: tuple[float, float] | None = None,
) -> str:
    """Return an SVG element. ``marks`` are upright lines with short labels; the y axis starts at 0."""
    with _drawing():
        figure = Figure(figsize=(10, 2.6))
        axes = figure.add_axes((0.07, 0.17, 0.66, 0.74), xlabel=x_label, ylabel=y_label)
        drawn = []
        for number, line in enumerate(lines):
            drawn += axes.plot(
                [x for x, _ in line.points],
                [float("nan") if y is None else y for _, y in line.points],
                color=f"C{number if line.colour is None else line.colour}",
                linestyle="--" if line.dashed else "-",
                marker="" if line.dashed or len(line.points) > 200 else ".",
                markersize=4,
            )
        for x, label in (marks or {}).items():
            axes.axvline(x, color="0.6", linewidth=0.8, linestyle=":")
            axes.text(x, 1.02, label, transform=axes.get_xaxis_transform(), ha="center", color="0.3")
        highest = max((y for line in lines for _, y in line.points if y is not None), default=0.0)
        axes.set_xlim(x_range or axes.get_xlim())
        axes.set_ylim(0, 1.08 * highest or 1.0)
        axes.grid(axis="y", color="0.92")
        handles = [handle for handle, line in zip(drawn, lines) if line.label]
        labels = [_shortened(line.label) for line in lines if line.label]
        axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1.05), frameon=False)
        return _svg(figure)


@contextmanager
def _drawing() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type, unused-ignore]
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def _svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "<svg" + text.getvalue().partition("<svg")[2]


def page(title: str, parts: Iterable[str]) -> str:
    """Return a document that runs and loads nothing. The ``parts`` are HTML, and ``title`` is text."""
    policy = "default-src 'none'; style-src 'unsafe-inline'"
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n" + "\n".join(parts) + "\n</body></html>\n"
    )


def _shortened(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…"
