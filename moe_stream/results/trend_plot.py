"""A trend drawn with matplotlib, for `plot()` and for the report. Only they import this module."""

import datetime as dt
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import dates, pyplot
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from moe_stream.results.formatting import group_text
from moe_stream.results.interval_table import Interval, Ruler
from moe_stream.results.notes import Note
from moe_stream.results.plotting import BLUE, GREY, LITERAL, ORANGE, check_axes, fonts_for, write_heading
from moe_stream.results.trend_rows import TrendPlot, TrendRow
from moe_stream.text import printable

RED = "#b3261e"
COLORS = ("#17806d", "#8a4fbf", "#b8860b", "#d0569a", "#5b4636")
OTHERS = "#b9c0c7"
BAND, SHADE = 0.2, 0.13
"""How opaque they are."""
DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 30.4}
MOST_DOTS = 45


class LegendEntry(NamedTuple):
    """`kind` is "line", "thin", "dashed", "dotted", "shade" or "ring"."""

    name: str
    color: str
    kind: str


def draw_trend(plot: TrendPlot, title: str, notes: Sequence[Note], ax: Axes | None) -> Axes:
    check_axes(ax)
    is_new = ax is None
    ax = ax or pyplot.figure(figsize=(9, 4.8), layout="constrained").add_subplot()
    entries = draw_series(ax, plot)
    names = [printable(entry.name) for entry in entries]
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.1), "ncols": 3, "frameon": False}
    font = {"family": fonts_for("".join(names)), "size": "small"}
    legend = ax.legend(list(map(_handle, entries)), [""] * len(names), prop=font, **below if is_new else {})
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **LITERAL)
    write_heading(ax, title, notes)
    return ax


def draw_series(ax: Axes, plot: TrendPlot) -> list[LegendEntry]:
    """Draw the rows, and return the legend. It writes none of the user's text.

    A single group also gets its experts' own means, and shading where it awaits labels.
    """
    series, half, entries = plot.series, DAYS[plot.every] / 2, []
    results = [row.result for rows in series for row in rows if row.result]
    as_rates = bool(results) and all(result._caption.verdicts for result in results)
    marks = [*(result._interval() for result in results), *map(_point, plot.thresholds.values())]
    near, far = _experts_by_scale(series[0], marks, as_rates) if len(series) == 1 else ([], [])
    marks += [_point(row.expert_means[name]) for row in series[0] for name in near if name in row.expert_means]
    ruler = Ruler.for_axis(marks, with_zero=False)

    for rows, color in zip(series, itertools.cycle([BLUE, *COLORS])):
        _draw_band(ax, rows, color, half, ruler)
        name = group_text(rows[0].group) + " (in alert)" * rows[-1].alert
        entries.append(LegendEntry(name if len(series) > 1 else "estimate and range", color, "line"))
    if any(result._in_doubt for result in results):
        entries.append(LegendEntry("in doubt", ORANGE, "ring"))
    for side, threshold in plot.thresholds.items():
        ax.axhline(threshold, color=RED, linewidth=1.2, linestyle="--", zorder=2)
        shown = f"{100 * threshold:.6g}%" if as_rates else f"{threshold:g}"
        entries.append(LegendEntry(f"alert {side} {shown}", RED, "dashed"))
    entries += _shade(ax, series, half, lambda row: row.alert, LegendEntry("in alert", RED, "shade"))
    if len(series) == 1:
        entries += _shade(ax, series, half, lambda row: not row.result, LegendEntry("awaits labels", GREY, "shade"))
        entries += _draw_experts(ax, series[0], near, far)

    places = [_place(row) for rows in series for row in (rows[0], rows[-1])]
    ax.set(xlim=(min(places) - half, max(places) + half), ylim=(ruler.least, ruler.most))
    _label_axes(ax, plot.every, max(places) - min(places), as_rates)
    return entries


def _point(value: float) -> Interval:
    return Interval(value, value, value)


def _place(row: TrendRow) -> float:
    """On the local clock, in matplotlib's days."""
    start = dt.datetime.fromisoformat(row.period).replace(tzinfo=None)
    return (start - dt.datetime.fromisoformat(dates.get_epoch())) / dt.timedelta(days=1)


def _runs(rows: Sequence[TrendRow], has: Callable[[TrendRow], object]) -> Iterator[list[TrendRow]]:
    """The rows that pass the test, cut wherever a period is left out."""
    chosen = enumerate(row for row in rows if has(row))
    for _, run in itertools.groupby(chosen, lambda item: item[1]._number - item[0]):
        yield [row for _, row in run]


def _with_breaks(rows: Sequence[TrendRow], value: Callable[[TrendRow], float | None]) -> tuple[list[float], ...]:
    """The x and y of one line, with NaN where a period has no value."""
    x, y = list[float](), list[float]()
    for run in _runs(rows, lambda row: value(row) is not None):
        x += [*map(_place, run), math.nan]
        y += [*(value(row) or 0.0 for row in run), math.nan]
    return x[:-1], y[:-1]


def _draw_band(ax: Axes, rows: Sequence[TrendRow], color: str, half: float, ruler: Ruler) -> None:
    """The band reaches half a period past each end of a run, so that a period that stands alone has one too."""
    outline = []
    for run in _runs(rows, lambda row: row.result):
        points = [(_place(row), row.result.low, row.result.high) for row in run if row.result]
        ends = (points[0][0] - half, *points[0][1:]), (points[-1][0] + half, *points[-1][1:])
        outline += [ends[0], *points, ends[1], (math.nan,) * 3]
    x, low, high = np.array(outline).reshape(-1, 3).T
    low, high = np.maximum(low, ruler.least), np.minimum(high, ruler.most)
    ax.fill_between(x, low, high, color=color, alpha=BAND, linewidth=0, zorder=2)
    line = _with_breaks(rows, lambda row: row.result.estimate if row.result else None)
    few = len(rows) <= MOST_DOTS
    ax.plot(*line, "-o", color=color, linewidth=2 if len(rows) < 200 else 1.2, markersize=4 if few else 1.2, zorder=4)
    if doubts := [(_place(row), row.result.estimate) for row in rows if row.result and row.result._in_doubt]:
        ax.plot(
            *zip(*doubts, strict=True), "o", color=ORANGE, markerfacecolor="white", markersize=5 if few else 3, zorder=5
        )


def _shade(
    ax: Axes, series: Sequence[Sequence[TrendRow]], half: float, has: Callable[[TrendRow], bool], entry: LegendEntry
) -> list[LegendEntry]:
    runs = [(_place(run[0]) - half, _place(run[-1]) + half) for rows in series for run in _runs(rows, has)]
    if runs:
        spans = [(start, stop - start) for start, stop in runs]
        ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), color=entry.color, alpha=SHADE, linewidth=0)
    return [entry] * bool(runs)


def _experts_by_scale(rows: Sequence[TrendRow], marks: Sequence[Interval], as_rates: bool) -> tuple[list[str], ...]:
    """The experts whose means fit on the label's axis, and the others. Those that carry most weight come first."""
    means: dict[str, list[float]] = {}
    weights: dict[str, float] = {}
    for row in rows:
        shares: Mapping[str, float] = row.result._caption.shares if row.result else {}
        for name, mean in row.expert_means.items():
            means.setdefault(name, []).append(mean)
            weights[name] = weights.get(name, 0.0) + shares.get(name, 0.0)
    ruler = Ruler.around(marks)
    room = 2 * (ruler.most - ruler.least)
    least, most = (0.0, 1.0) if as_rates else (ruler.least - room, ruler.most + room)
    names = sorted(means, key=lambda name: -weights[name])
    near = [name for name in names if not marks or least <= min(means[name]) <= max(means[name]) <= most]
    return near, [name for name in names if name not in near]


def _draw_experts(ax: Axes, rows: Sequence[TrendRow], near: Sequence[str], far: Sequence[str]) -> list[LegendEntry]:
    """The first few have a colour and a name each. Those on another scale than the label's go by a second axis."""
    right, entries = ax.twinx() if far else ax, []
    if far:
        right.spines[["left", "top", "bottom"]].set_visible(False)
        right.grid(False)
        right.update_datalim([(0, 0)], updatex=False)  # Or the axis would magnify the noise.
    for place, name in enumerate([*near, *far]):
        color, is_far = COLORS[place] if place < len(COLORS) else OTHERS, name in far
        line = _with_breaks(rows, lambda row, name=name: row.expert_means.get(name))  # type: ignore[misc]
        style = ":" if is_far else "-"
        (right if is_far else ax).plot(*line, style, color=color, linewidth=0.9, zorder=1 if color == OTHERS else 3)
        if color != OTHERS:
            entries.append(LegendEntry(name + " (right axis)" * is_far, color, "dotted" if is_far else "thin"))
    if (others := len(near) + len(far) - len(entries)) > 0:
        entries.append(LegendEntry(f"{others:,} more", OTHERS, "thin"))
    return entries


def _label_axes(ax: Axes, every: str, days: float, as_rates: bool) -> None:
    """No tick stands between two periods."""
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    locator: dates.DateLocator = dates.AutoDateLocator(dt.UTC, *((4, 11) if inches > 6 else (2, 6)))
    if days <= 4 * DAYS[every]:
        locator = {
            "hour": dates.HourLocator(tz=dt.UTC),
            "day": dates.DayLocator(tz=dt.UTC),
            "week": dates.WeekdayLocator(dates.MO, tz=dt.UTC),
            "month": dates.MonthLocator(tz=dt.UTC),
        }[every]
    ax.xaxis.set_major_locator(locator)
    forms = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
    firsts, corner = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"], ["", "%Y", "%Y", "%Y", "%d %b %Y", "%d %b %Y"]
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, dt.UTC, forms, corner, firsts, usetex=False))
    if as_rates:
        ax.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_formatter(PercentFormatter(1, 0 if np.ptp(ax.get_ylim()) > 0.07 else None))
    ax.grid(color=GREY, alpha=0.18, linewidth=0.8)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


def _handle(entry: LegendEntry) -> Line2D | Patch:
    if entry.kind == "shade":
        return Patch(color=entry.color, alpha=2 * SHADE, linewidth=0)
    if entry.kind == "ring":
        return Line2D([], [], color=entry.color, linestyle="", marker="o", markerfacecolor="white", markersize=5)
    style: Any = {"dashed": "--", "dotted": ":"}.get(entry.kind, "-")
    return Line2D([], [], color=entry.color, linestyle=style, linewidth=2 if entry.kind == "line" else 1.1)
