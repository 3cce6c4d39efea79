"""Room for what few labels have not shown yet.

Labels that agree, with each other or with an expert, are no proof that the other rows do.
"""

import math
from dataclasses import dataclass

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.inference.design import Design
from moe_stream.inference.intervals import IntervalFamily, Level, Proportion, Skewed
from moe_stream.summaries.arrays import Floats

UNSEEN_ERRORS = 3
"""Errors of one step that such labels are always assumed to hide: the rule of three."""
LONGEST_TAIL = 16
"""The pool's variance, over the labeled rows', beyond which the excess is taken for strays and not for a tail."""
GAP_ERROR = 2
"""The error of a missing prediction, in the expert's standard deviations."""


def unseen_variance(known: Floats, whole: Floats) -> Floats:
    """Variance of the whole far beyond what the known rows show, such as a stray 999. It counts as noise."""
    return np.maximum(whole - 2 * known, 0)


def unseen_gaps(in_labeled: Floats, in_pool: Floats, n: float) -> Floats:
    """The noise, as a share of an expert's variance, from failed calls that the n labeled rows do not share.

    Calls often fail where the label is extreme. Each labeled gap shows what they are like, and lessens the allowance.
    """
    return GAP_ERROR**2 * np.maximum(in_pool - in_labeled, 0) / (1 + n * in_labeled)


def unseen_tail(residuals: Floats, fitted: Floats, shares: Floats, shift: float, variance: float) -> float:
    """The factor, from 1 up, by which the pool's errors may vary more than the labeled rows'.

    Where errors grow with the prediction, the pool shows how much of the tail the labels have missed. `fitted` has
    mean 0 over the labeled rows; over the pool it has the mean `shift` and this `variance`.
    """
    own, size = float(shares @ fitted**2), np.abs(residuals)
    base = float(shares @ size)
    if not (own > 0 and base > 0):
        return 1.0
    variance = min(variance, LONGEST_TAIL * own)
    slope = float(shares @ (size * fitted)) / own
    return max(((base + slope * shift) ** 2 + slope**2 * variance) / (base**2 + slope**2 * own), 1.0)


@dataclass(frozen=True)
class LabelScale:
    """The labels' lowest distinct `levels`, the size of an error that they may hide, and any declared range."""

    levels: Floats
    step: float
    limits: tuple[float, float] | None = None

    @cached_property
    def pair(self) -> tuple[float, float] | None:
        """The two values, where labels have no others."""
        levels = self.levels.tolist()
        if set(levels) <= {0, 1}:
            pair = 0.0, 1.0
        elif len(levels) == 2 and self.step <= 1.01 * (levels[1] - levels[0]):
            pair = levels[0], levels[1]
        else:
            return None
        return pair if self.limits in (None, pair) else None

    @cached_property
    def are_verdicts(self) -> bool:
        return self.pair == (0, 1)

    @property
    def largest_step(self) -> float:
        return self.limits[1] - self.limits[0] if self.limits else self.step

    def reach(self, estimate: float) -> tuple[float, float]:
        """How far below and above the estimate an unseen label may lie; zeros with no range."""
        if self.limits is None:
            return 0.0, 0.0
        return max(estimate - self.limits[0], 0.0), max(self.limits[1] - estimate, 0.0)


VERDICTS = LabelScale(np.array([0.0, 1.0]), 1.0)


@dataclass(frozen=True)
class SmallSampleCorrection:
    """One unseen error moves the estimate by the root of `unit` times its size. Wilson's interval counts at least
    `size` labels. `slack` is half a row of a finite pool, whose mean moves in whole rows."""

    unit: float
    size: float
    slack: float

    @classmethod
    def at(cls, level: Level, hidden: float | None = None, unknown: float | None = None) -> "SmallSampleCorrection":
        """`hidden` and `unknown` are as a `Design` gives them; by default, those of plain rows."""
        hidden, unknown = hidden or 1 / level.labels, level.unknown if unknown is None else unknown
        if not unknown:
            return cls(0.0, math.inf, 0.0)
        slack = 0.5 / level.pool if level.options.finite_pool else 0.0
        return cls(unknown * hidden**2, 1 / (hidden * unknown), slack)

    @classmethod
    def under(cls, design: Design, errors: Floats, scale: LabelScale) -> "SmallSampleCorrection":
        """`errors` are the labels less their fit."""
        return cls.at(design.level, design.hidden(errors, scale.largest_step), design.unknown)

    def floor(self, scale: LabelScale) -> float:
        """The least variance of a mean."""
        return UNSEEN_ERRORS * scale.step**2 * self.unit

    def regression_floor(self, scale: LabelScale) -> float:
        """The same, for a fit that may meet a label at the far end of the range on any row."""
        return UNSEEN_ERRORS * scale.largest_step**2 * self.unit

    def spread(
        self, estimate: float, variance: float, dof: float, scale: LabelScale, third: float = 0.0
    ) -> IntervalFamily:
        """The intervals for a mean of labels like these. `third` is its third cumulant."""
        if scale.pair:
            base, span = scale.pair[0], scale.pair[1] - scale.pair[0]
            variance += self.unit * span**2
            return Proportion.around(estimate, variance, dof, self.size, base, span, self.slack * span, scale.limits)
        down, up = (math.sqrt(self.unit) * reach for reach in scale.reach(estimate))
        return Skewed.around(estimate, max(variance, self.floor(scale)), dof, third, (down, up), scale.limits)
