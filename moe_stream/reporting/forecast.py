"""What more labels would buy: a mean's interval width against its labels, forecast and plotted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from moe_stream.accumulator import Accumulator
from moe_stream.reporting.charts import svg_of
from moe_stream.reporting.sections import PERCENT, Unit
from moe_stream.results.estimate import Estimate
from moe_stream.results.result import answer_of

MOST_CURVES = 6


@dataclass(frozen=True)
class Curve:
    """Forecast widths, as (labels, width), and the present point."""

    name: str
    points: list[tuple[int, float]]
    now: tuple[int, float]


def curves_of(state: Accumulator, result: Estimate, options: Mapping[str, Any]) -> list[Curve]:
    """With the experts and without, by asking `plan` about a range of widths. Empty if nothing is left to label."""
    alone, n = result.labels_only, result.n_labeled
    assert alone
    width, width_alone = result.high - result.low, alone.high - alone.low
    if not (width > 0 and result.n_unlabeled):
        return []
    # Keyed by labels, so that of the widths that one count reaches the last, and narrowest, stays.
    mixed, plain = {n: width}, {n: width_alone}
    for target in np.geomspace(1.6 * max(width, width_alone), width / 4, 48).tolist():
        plan = answer_of(state.plan, width=target, **options)
        for points, needed in (mixed, plan.labels_needed), (plain, plan.labels_needed_alone):
            if needed and needed != n and n / 2 <= needed <= 8 * n:
                points[needed] = target
    helped = Curve("with the experts", sorted(mixed.items()), (n, width))
    return [helped] * result._uses_experts + [Curve("labels alone", sorted(plain.items()), (n, width_alone))]


def group_curves(groups: Mapping[str, tuple[Accumulator, Estimate]], options: Mapping[str, Any]) -> list[Curve]:
    """One for each of the largest groups that have unlabeled rows."""
    sizes = {name: state.n_labeled + state.n_unlabeled for name, (state, _) in groups.items() if state.n_unlabeled}
    largest = sorted(sizes, key=lambda name: -sizes[name])[:MOST_CURVES]
    return [Curve(name, own.points, own.now) for name in largest for own in curves_of(*groups[name], options)[:1]]


def width_plot(curves: Sequence[Curve], colors: Sequence[str], inches: tuple[float, float], unit: Unit) -> str:
    """The curves as inline SVG."""
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

    def draw(axes: Axes) -> None:
        axes.set(xlabel="Labels", ylabel="Width of the range")
        for curve, color in zip(curves, colors, strict=False):
            axes.plot(*zip(*curve.points, strict=True), color=color, linewidth=2)
            axes.plot(*curve.now, "o", color=color, markersize=8, markeredgecolor="white")
        axes.set_xlim(left=0)
        axes.set_ylim(bottom=0)
        axes.xaxis.set_major_locator(MaxNLocator(int(inches[0]) + 1, integer=True, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        if unit == PERCENT:
            axes.yaxis.set_major_formatter(PercentFormatter(1))

    return svg_of(draw, inches)[0]
