"""Small-sample corrections: they widen an interval for errors that a few labels may not have shown yet.

Labels that agree, with each other or with an expert, are no proof that the other rows do.

The size of an unseen error is a step: the least distance between two labels, if they take up to 16 values. Where an
expert is exact on 90% of the labeled rows, a step is at least two standard deviations of the label. Labels that nearly
all agree show no step, and it is then the narrowest expert's range, or at least 1 for a whole number.

- The variance is at least that of three errors of one step (the rule of three). For 0/1 labels this never exceeds the
  variance of the labels alone, so it only limits what the experts can claim.
- Labels with two values get the union of Wilson's interval and of Wald's with one more error.
- With `label_range`, a mean allows for one unseen label at either end, and a regression for three errors of the whole
  range.
- While few clusters show an error, the unseen error is a whole cluster's.
- A few heavy labeled rows say little of their own variance, so one more such row is added.
- Where the unlabeled rows' Σ 1/π exceeds what the labeled rows show by over 10%, the excess is added likewise.

In a finite pool these corrections shrink by 1 − n/M. A skewed error's margin d solves d² = t²(v + d·κ₃/v), with v the
variance and κ₃ the third cumulant. Wald's and Wilson's margins solve the same equation with other terms.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from moe_stream.inference.design import Design, RetainedSample
from moe_stream.inference.intervals import Level, Proportion, ScoreIntervals, Skewed
from moe_stream.inference.stacking import divided, larger, smaller, where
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


def missing_prediction_noise(in_labeled: Floats, in_pool: Floats, n: Any) -> Floats:
    """The error variance from missing predictions, as a share of the expert's variance.

    A judge may fail more often in the pool than on the n labeled rows, and it often fails where the label is extreme.
    Each extra failure counts as an error of `MISSING_ERROR`. Failures on labeled rows show what such rows are like, so
    each of those lessens the correction.
    """
    return MISSING_ERROR**2 * np.maximum(in_pool - in_labeled, 0) / (1 + n * in_labeled)


def unseen_tail(residuals: Floats, fitted: Floats, labeled: RetainedSample, shift: Any, variance: Any) -> Any:
    """The factor, at least 1, by which the residual variance in the pool may exceed that in the labeled rows.

    The size of the residuals is regressed on the fitted values, and that line is extended to the pool. `fitted` has
    mean 0 over the labeled rows. Over the pool it has the mean `shift` and this `variance`.
    """
    own, size = labeled.mean_product(fitted, fitted), np.abs(residuals)
    base, slope = labeled.runs.dot(labeled.shares, size), divided(labeled.mean_product(size, fitted), own)
    in_pool = (base + slope * shift) ** 2 + slope**2 * smaller(variance, LONGEST_TAIL * own)
    return larger(divided(in_pool, base**2 + slope**2 * own), 1.0)


@dataclass(frozen=True)
class LabelScale:
    """What is known of the labels' values.

    `step` is the assumed size of an error that they have not shown. `two_values` are the lower and the higher value, if
    they have shown no others. `declared` is the range that the user gave, if any. An interval keeps within `limits`.
    """

    step: Any
    two_values: tuple[float, float] | None
    declared: tuple[float, float] | None = None
    limits: tuple[float, float] = (-math.inf, math.inf)

    @property
    def binary(self) -> bool:
        return self.two_values == (0, 1)

    @property
    def largest_step(self) -> Any:
        return self.declared[1] - self.declared[0] if self.declared else self.step

    def reach(self, estimate: Any) -> tuple[Any, Any]:
        """How far below and above the estimate an unseen label may lie. Both are 0 if nothing tells."""
        if self.two_values:
            return (self.two_values[1] - self.two_values[0],) * 2
        if self.declared:
            return larger(estimate - self.declared[0], 0.0), larger(self.declared[1] - estimate, 0.0)
        return 0.0, 0.0


BINARY_LABELS = LabelScale(1.0, (0.0, 1.0), limits=(0.0, 1.0))


@dataclass(frozen=True)
class SmallSampleCorrection:
    """The correction for one estimate.

    One unseen error of size d adds `unit_variance` · d² to the variance. Labels alone give a mean `precision` times
    their own variance. `continuity` is the continuity correction for a finite pool, whose mean moves in steps of one
    row.
    """

    unit_variance: Any
    precision: Any
    continuity: Any

    @classmethod
    def at(cls, level: Level, unseen_share: Any = None, fpc: Any = None) -> "SmallSampleCorrection":
        """`unseen_share` and `fpc` are as in `Design`. They default to those of a simple random sample."""
        unseen_share, fpc = (
            1 / level.labels if unseen_share is None else unseen_share,
            level.fpc if fpc is None else fpc,
        )
        continuity = where(fpc > 0, 0.5 / level.pool, 0.0) if level.options.finite_pool else 0.0
        return cls(fpc * unseen_share**2, fpc * unseen_share, continuity)

    @classmethod
    def under(cls, design: Design, errors: Floats | None, scale: LabelScale) -> "SmallSampleCorrection":
        """The correction under a sampling design. With clusters it needs the labeled rows' residuals, `errors`."""
        return cls.at(design.level, design.unseen_share(errors, scale.largest_step), design.fpc)

    def floor(self, step: Any) -> Any:
        """The least variance of a mean whose unseen errors have this size."""
        return UNSEEN_ERRORS * step**2 * self.unit_variance

    def unseen_moves(self, estimate: Any, scale: LabelScale) -> tuple[Any, Any]:
        """How far one unseen label could move the mean: down, and up."""
        (down, up), share = scale.reach(estimate), self.unit_variance**0.5
        return share * down, share * up

    def intervals(self, estimate: Any, variance: Any, dof: Any, scale: LabelScale, third: Any = None) -> ScoreIntervals:
        """The corrected intervals for a mean of labels. `third` is the third cumulant of its error, if it is known."""
        shown = (0.0, 0.0) if third is None else (variance, third)
        if not scale.two_values:
            unseen = self.unseen_moves(estimate, scale)
            return Skewed.around(
                estimate, larger(variance, self.floor(scale.step)), dof, shown[1], unseen, scale.limits
            )
        low, high = scale.two_values
        one_error, floor = self.unit_variance * (high - low) ** 2, self.floor(high - low)
        if scale.limits == scale.two_values:
            # No third value can turn up, so Wilson's interval suffices for the labels alone: the floor is for experts.
            floor = smaller(floor, larger((estimate - low) * (high - estimate), 0.0) * self.precision + one_error)
        corrected, continuity = larger(variance + one_error, floor), self.continuity * (high - low)
        return Proportion.around(
            estimate,
            corrected,
            dof,
            self.precision,
            (low, high),
            scale.limits,
            continuity,
            shown,
        )
