"""What more labels would buy: a mean's interval width against its labels, forecast and plotted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from moe_stream.accumulator import Accumulator
from moe_stream.reporting.charts import Chart
from moe_stream.reporting.sections import PERCENT, Unit
from moe_stream.results.estimate import Estimate
from moe_stream.results.result import answer_of

BLUE, GREY = "#1660b8", "#78828d"


@dataclass(frozen=True)
class Curve:
    """Forecast widths, as (labels, width), and the present point."""

    name: str
    points: list[tuple[int, float]]
    now: tuple[int, float]


def curves_of(state: Accumulator, result: Estimate, options: Mapping[str, Any]) -> list[Curve]:
    """With the judges and without, by asking `plan` about a range of widths. Empty if nothing is left to label."""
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
    helped = Curve("with the judges", sorted(mixed.items()), (n, width))
    return [helped] * result._uses_experts + [Curve("labels alone", sorted(plain.items()), (n, width_alone))]


def forecast_of(curves: Sequence[Curve], unit: Unit) -> Chart | None:
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

    def draw(axes: Axes) -> list[tuple[str, str, str]]:
        colors = [BLUE, GREY][: len(curves)]
        axes.set(xlabel="Labels", ylabel="Width of the range")
        for curve, color in zip(curves, colors, strict=True):
            axes.plot(*zip(*curve.points, strict=True), color=color, linewidth=2)
            axes.plot(*curve.now, "o", color=color, markersize=8, markeredgecolor="white")
        axes.set_xlim(left=0)
        axes.set_ylim(bottom=0)
        inches = axes.figure.bbox.width / axes.figure.dpi
        axes.xaxis.set_major_locator(MaxNLocator(int(inches) + 1, integer=True, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        if unit == PERCENT:
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        return [(curve.name, color, "line") for curve, color in zip(curves, colors, strict=True)]

    about = "A forecast, if further labels are like those so far. Dots mark the present."
    return Chart.of("What more labels would buy", about, draw, height=3.0) if curves else None
