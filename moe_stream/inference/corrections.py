"""Small-sample corrections: they widen an interval for errors that a few labels may not have shown yet.

Labels that agree, with each other or with an expert, are no proof that the other rows do.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from moe_stream.inference.design import Design
from moe_stream.inference.intervals import IntervalFamily, Level, Proportion, Skewed
from moe_stream.summaries.arrays import Floats

UNSEEN_ERRORS = 3
"""The variance is at least that of this many errors of one step each (the rule of three)."""
LONGEST_TAIL = 16
"""If the pool's variance is more than this multiple of the labeled rows', the excess is put down to outliers."""
MISSING_ERROR = 2
"""The assumed error of a missing prediction, in the expert's standard deviations."""


def unseen_variance(known: Floats, whole: Floats) -> Floats:
    """The part of the `whole` variance that exceeds twice the `known` one, as an outlier of 999 would cause."""
    return np.maximum(whole - 2 * known, 0)


def missing_prediction_noise(in_labeled: Floats, in_pool: Floats, n: float) -> Floats:
    """The error variance from missing predictions, as a share of the expert's variance.

    A judge may fail more often in the pool than on the n labeled rows, and it often fails where the label is extreme.
    Each extra failure counts as an error of `MISSING_ERROR`. Failures on labeled rows show what such rows are like, so
    each of those lessens the correction.
    """
    return MISSING_ERROR**2 * np.maximum(in_pool - in_labeled, 0) / (1 + n * in_labeled)


def unseen_tail(residuals: Floats, fitted: Floats, shares: Floats, shift: float, variance: float) -> float:
    """The factor, at least 1, by which the residual variance in the pool may exceed that in the labeled rows.

    The size of the residuals is regressed on the fitted values, and that line is extended to the pool. `fitted` has
    mean 0 over the labeled rows, whose weights are `shares`. Over the pool it has the mean `shift` and this `variance`.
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
    """What is known of the labels' values.

    `levels` are their lowest distinct values, `step` is the assumed size of an error that they have not shown, and
    `limits` is the range that the user declared, if any.
    """

    levels: Floats
    step: float
    limits: tuple[float, float] | None = None

    @cached_property
    def two_values(self) -> tuple[float, float] | None:
        """The lower and the higher value, if the labels can be taken to have no others."""
        levels = self.levels.tolist()
        if set(levels) <= {0, 1}:
            pair = 0.0, 1.0
        elif len(levels) == 2 and self.step <= 1.01 * (levels[1] - levels[0]):
            pair = levels[0], levels[1]
        else:
            return None
        return pair if self.limits in (None, pair) else None

    @cached_property
    def binary(self) -> bool:
        return self.two_values == (0, 1)

    @property
    def largest_step(self) -> float:
        return self.limits[1] - self.limits[0] if self.limits else self.step

    def reach(self, estimate: float) -> tuple[float, float]:
        """How far below and above the estimate an unseen label may lie. Both are 0 if no range was declared."""
        if self.limits is None:
            return 0.0, 0.0
        return max(estimate - self.limits[0], 0.0), max(self.limits[1] - estimate, 0.0)


BINARY_LABELS = LabelScale(np.array([0.0, 1.0]), 1.0)


@dataclass(frozen=True)
class SmallSampleCorrection:
    """The correction for one estimate.

    One unseen error of size d adds `unit_variance` · d² to the variance. Wilson's interval counts at least
    `wilson_size` labels. `continuity` is the continuity correction for a finite pool, whose mean moves in steps of one
    row.
    """

    unit_variance: float
    wilson_size: float
    continuity: float

    @classmethod
    def at(cls, level: Level, unseen_share: float | None = None, fpc: float | None = None) -> "SmallSampleCorrection":
        """`unseen_share` and `fpc` are as in `Design`. They default to those of a simple random sample."""
        unseen_share, fpc = unseen_share or 1 / level.labels, level.fpc if fpc is None else fpc
        if not fpc:
            return cls(0.0, math.inf, 0.0)
        continuity = 0.5 / level.pool if level.options.finite_pool else 0.0
        return cls(fpc * unseen_share**2, 1 / (unseen_share * fpc), continuity)

    @classmethod
    def under(cls, design: Design, errors: Floats, scale: LabelScale) -> "SmallSampleCorrection":
        """The correction under a sampling design, given the labeled rows' residuals `errors`."""
        return cls.at(design.level, design.unseen_share(errors, scale.largest_step), design.fpc)

    def floor(self, scale: LabelScale) -> float:
        """The least variance of a mean."""
        return UNSEEN_ERRORS * scale.step**2 * self.unit_variance

    def regression_floor(self, scale: LabelScale) -> float:
        """The least variance of a fit in which any row may have a label at the far end of the declared range."""
        return UNSEEN_ERRORS * scale.largest_step**2 * self.unit_variance

    def intervals(
        self, estimate: float, variance: float, dof: float, scale: LabelScale, third: float = 0.0
    ) -> IntervalFamily:
        """The corrected intervals for a mean of labels. `third` is the third cumulant of its error."""
        if scale.two_values:
            base, span = scale.two_values[0], scale.two_values[1] - scale.two_values[0]
            variance += self.unit_variance * span**2
            return Proportion.around(
                estimate, variance, dof, self.wilson_size, base, span, self.continuity * span, scale.limits
            )
        down, up = (math.sqrt(self.unit_variance) * reach for reach in scale.reach(estimate))
        return Skewed.around(estimate, max(variance, self.floor(scale)), dof, third, (down, up), scale.limits)
