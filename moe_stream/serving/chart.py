"""The interval against the number of labels, placed in percent of a plot so that a template can draw it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from moe_stream.campaign.history import PastLook
from moe_stream.reporting.sections import PLAIN, Axis, Unit
from moe_stream.results.interval_table import Interval

EARLY_SHARE = 0.1
"""Looks with less than this share of the labels are so wide that they do not set the scale."""
ROWS_IN_TABLE = 10


@dataclass(frozen=True)
class HistoryChart:
    """`band` and `line` are SVG points, and the marks are places with their texts. `rows` say the same as a table."""

    band: str
    line: str
    x_marks: list[tuple[float, str]]
    y_marks: list[tuple[float, str]]
    rows: list[list[str]]

    @classmethod
    def of(cls, looks: Sequence[PastLook], unit: Unit) -> "HistoryChart | None":
        """None until there are two looks."""
        if len(looks) < 2:
            return None
        first, last = looks[0].n_labeled, looks[-1].n_labeled
        x = Axis.around([Interval(first, first, last)], PLAIN, with_zero=False)
        y = Axis.around(
            [look.interval for look in looks if look.n_labeled >= EARLY_SHARE * last], unit, with_zero=False
        )

        def points(part: str) -> list[str]:
            heights = ((look.n_labeled, 1 - y.ruler.share(getattr(look.interval, part))) for look in looks)
            return [f"{x.place(n_labeled)},{100 * height:.2f}" for n_labeled, height in heights]

        listed = looks[:: -math.ceil(len(looks) / ROWS_IN_TABLE)]
        return cls(
            " ".join([*points("high"), *reversed(points("low"))]),
            " ".join(points("estimate")),
            [(place, text) for place, text in x.marks if float(text.replace(",", "")).is_integer()],
            [(round(100 - place, 2), text) for place, text in y.marks],
            [[f"{look.n_labeled:,}", *unit.figures(look.interval)] for look in listed],
        )
