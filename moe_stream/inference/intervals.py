"""From an estimate and its variance to confidence bounds and p-values.

A `Level` gives the critical value, for one look or for all looks at once. An `IntervalFamily` gives the bounds for any
critical value, and a `Fit` holds the result. The anytime boundary is the normal mixture of Waudby-Smith et al., arXiv
2103.06476.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy

from moe_stream.inference.catalog import PLANNED_LABELS
from moe_stream.inference.numerics import ratio
from moe_stream.inference.options import Options
from moe_stream.results.estimate import HypothesisTest
from moe_stream.summaries.arrays import Floats

NORMAL = 1e12
"""Degrees of freedom from which the normal distribution replaces Student's t."""


@dataclass(frozen=True)
class Level:
    """Critical values and p-values under these options, when `labels` of the `pool` rows are labeled.

    >>> fixed, anytime = Level(Options(), 500, 10_000), Level(Options(anytime=True), 500, 10_000)
    >>> print(f"{fixed.critical(NORMAL):.2f} {anytime.critical(NORMAL):.2f}")
    1.96 3.04
    """

    options: Options
    labels: int
    pool: int

    @property
    def two_sided(self) -> bool:
        return self.options.alternative == "two-sided"

    @property
    def tail(self) -> float:
        return (1 - self.options.confidence_level) / (2 if self.two_sided else 1)

    @property
    def fpc(self) -> float:
        """The finite population correction. It is 1 unless the pool itself is the target."""
        return 1 - self.labels / self.pool if self.options.finite_pool else 1.0

    def critical(self, dof: Any) -> Any:
        if not self.options.anytime:
            return upper_point(self.tail, dof)
        odds = math.sqrt(self._time + 1) / (2 * self.tail) + (0 if self.two_sided else 1)
        return math.sqrt(2 * (self._time + 1) / self._time * math.log(odds)) * self._inflation(dof)

    def toward_alternative(self, score: Any) -> Any:
        """Sign a score so that large values favour the alternative."""
        return np.abs(score) if self.two_sided else score if self.options.alternative == "greater" else -score

    def pvalue(self, score: Any, dof: Any) -> Any:
        toward = self.toward_alternative(score)
        if not self.options.anytime:
            tail = np.where(dof >= NORMAL, scipy.special.ndtr(-toward), scipy.special.stdtr(dof, -toward))
            return tail * (2 if self.two_sided else 1)
        with np.errstate(over="ignore", divide="ignore"):
            excess = np.expm1(np.maximum(toward / self._inflation(dof), 0) ** 2 * self._time / (2 * self._time + 2))
            return np.minimum(math.sqrt(self._time + 1) / (excess + 1 if self.two_sided else 2 * excess), 1.0)

    def sided(self, low: Any, high: Any, least: float = -math.inf, most: float = math.inf) -> tuple[Any, Any]:
        """Return the bounds, with the open side of a one-sided interval moved to `least` or `most`."""
        alternative = self.options.alternative
        return (
            np.full_like(low, least) if alternative == "less" else low,
            np.full_like(high, most) if alternative == "greater" else high,
        )

    @cached_property
    def _time(self) -> float:
        """The nρ of the anytime boundary. In a finite pool, n labels tell as much as n / (1 − n/M) independent ones."""
        alpha = min(2 * self.tail, 0.5)
        tuning = -scipy.special.lambertw(-(alpha**2) / math.e, -1).real - 1
        return float(tuning * self.labels / (self.fpc or 1.0) / (self.options.planned_labels or PLANNED_LABELS))

    def _inflation(self, dof: Any) -> Any:
        """The ratio of Student's critical value to the normal one, which an anytime interval keeps."""
        tail = min(self.tail, 0.25)
        return upper_point(tail, dof) / -scipy.special.ndtri(tail)


def upper_point(tail: float, dof: Any) -> Any:
    """The value of Student's t that is exceeded with probability `tail`."""
    if isinstance(dof, np.ndarray):
        return -np.where(dof >= NORMAL, scipy.special.ndtri(tail), scipy.special.stdtrit(dof, tail))
    return -(scipy.special.ndtri(tail) if dof >= NORMAL else scipy.special.stdtrit(dof, tail))


class IntervalFamily(Protocol):
    """Nested intervals around one estimate, one for each critical value.

    `score(null)` is the test statistic: the critical value that puts `null` on a bound. It is positive if the estimate
    lies above `null`. `limits` are the least and the greatest possible value.
    """

    @property
    def estimate(self) -> Any: ...
    @property
    def variance(self) -> Any: ...
    @property
    def dof(self) -> Any: ...
    @property
    def limits(self) -> tuple[float, float]: ...
    def bounds(self, critical: Any) -> tuple[Any, Any]: ...
    def score(self, null: Any) -> Any: ...


@dataclass(frozen=True)
class Wald:
    """The estimate, plus and minus a multiple of its standard error."""

    estimate: Any
    variance: Any
    dof: Any
    limits: tuple[float, float] = (-math.inf, math.inf)

    def bounds(self, critical: Any) -> tuple[Any, Any]:
        half = critical * np.sqrt(self.variance)
        return self.estimate - half, self.estimate + half

    def score(self, null: Any) -> Any:
        return ratio(self.estimate - null, np.sqrt(self.variance))


@dataclass(frozen=True)
class Skewed:
    """A score interval whose variance grows in proportion to the distance from the estimate, as Wilson's does.

    Each margin solves margin² = critical² · (variance + growth · margin). `variances` and `growths` hold the values for
    the lower margin and for the upper.

    >>> low, high = Skewed.around(0.0, 1.0, 30, third=0.5).bounds(2.0)
    >>> print(f"{low:.2f} {high:.2f}")
    -2.00 3.24
    """

    estimate: float
    variance: float
    dof: float
    variances: tuple[float, float]
    growths: tuple[float, float]
    limits: tuple[float, float]

    @classmethod
    def around(
        cls,
        estimate: float,
        variance: float,
        dof: float,
        third: float,
        unseen: tuple[float, float] = (0.0, 0.0),
        limits: tuple[float, float] | None = None,
    ) -> "Skewed":
        """`third` is the error's third cumulant. One unseen error could move the estimate down or up by `unseen`."""
        limits = limits or (-math.inf, math.inf)
        down, up = (variance + move**2 for move in unseen)
        growths = (
            max(unseen[0] ** 3 - third, 0.0) / down if down > 0 else 0.0,
            max(unseen[1] ** 3 + third, 0.0) / up if up > 0 else 0.0,
        )
        return cls(min(max(estimate, limits[0]), limits[1]), variance, dof, (down, up), growths, limits)

    def bounds(self, critical: Any) -> tuple[float, float]:
        def margin(side: int) -> float:
            side = side if critical >= 0 else 1 - side  # a one-sided level under a half crosses the estimate
            lean = critical * critical / 2 * self.growths[side]
            return math.copysign(lean + math.sqrt(critical * critical * self.variances[side] + lean * lean), critical)

        return max(self.estimate - margin(0), self.limits[0]), min(self.estimate + margin(1), self.limits[1])

    def score(self, null: Any) -> Any:
        value = float(np.ravel(null)[0])
        gap, side = self.estimate - value, int(value > self.estimate)
        error = math.sqrt(self.variances[side] + self.growths[side] * abs(gap)) if math.isfinite(gap) else 0.0
        possible = error > 0 and self.limits[0] <= value <= self.limits[1]
        return np.full(np.shape(null), gap / error if possible else math.copysign(math.inf, gap) if gap else 0.0)


@dataclass(frozen=True)
class Proportion:
    """The union of Wald's and Wilson's intervals, for labels that are either `base` or `base + span`.

    `size` is the sample size in Wilson's interval. `continuity` widens both bounds.

    >>> low, high = Proportion.around(1.0, 0.0, dof=29, least_size=30).bounds(2.045)
    >>> print(f"{low:.2f} {high:.2f}")
    0.88 1.00
    """

    estimate: float
    variance: float
    dof: float
    size: float
    base: float
    span: float
    continuity: float
    limits: tuple[float, float]

    @classmethod
    def around(
        cls,
        estimate: float,
        variance: float,
        dof: float,
        least_size: float,
        base: float = 0.0,
        span: float = 1.0,
        continuity: float = 0.0,
        limits: tuple[float, float] | None = None,
    ) -> "Proportion":
        """Labels of 0 and 1 limit the interval to that range. Any other two values may be part of a longer scale."""
        limits = limits or ((0.0, 1.0) if (base, span) == (0, 1) else (-math.inf, math.inf))
        estimate = min(max(estimate, base), base + span)
        label_variance = (estimate - base) * (base + span - estimate)
        size = max(least_size, label_variance / variance) if variance > 0 else least_size
        return cls(estimate, variance, dof, size, base, span, continuity, limits)

    def bounds(self, critical: Any) -> tuple[float, float]:
        p, pull = min((self.estimate - self.base) / self.span, 1.0), critical * critical / self.size
        lean = self.span * pull * (0.5 - p) / (1 + pull)
        wilson = self.span * critical * math.sqrt((p * (1 - p) + pull / 4) / self.size) / (1 + pull)
        wald = critical * math.sqrt(self.variance)
        low = self.estimate - max(wald, wilson - lean) - self.continuity
        high = self.estimate + max(wald, wilson + lean) + self.continuity
        return max(low, self.limits[0]), min(high, self.limits[1])

    def score(self, null: Any) -> Any:
        gap = self.estimate - null
        gap = np.sign(gap) * np.maximum(np.abs(gap) - self.continuity, 0)
        at_null = np.maximum((self.estimate - gap - self.base) * (self.base + self.span - self.estimate + gap), 0)
        score = ratio(gap, np.sqrt(np.maximum(self.variance, at_null / self.size)))
        return np.where(null < self.limits[0], np.inf, np.where(null > self.limits[1], -np.inf, score))


@dataclass(frozen=True)
class IntervalAtLevel:
    """One member of a family of intervals. It is the test that a result keeps for its p-values."""

    intervals: IntervalFamily
    level: Level

    def bounds(self) -> tuple[Any, Any]:
        return self.level.sided(*self.intervals.bounds(self.level.critical(self.intervals.dof)), *self.intervals.limits)

    def pvalue(self, null: Floats) -> Floats:
        return self.level.pvalue(self.intervals.score(null), self.intervals.dof)

    def contains(self, value: Floats) -> bool:
        return between(value, *self.bounds())


def between(value: Floats, low: Any, high: Any) -> bool:
    return bool(np.all((low <= value) & (value <= high)))


@dataclass(frozen=True)
class Fit:
    """An estimate with its interval and the experts' weights. `diagnostics` are codes of notes that the fit raised."""

    estimate: Any
    low: Any
    high: Any
    covariance: Floats
    test: HypothesisTest
    weights: Floats
    diagnostics: frozenset[str] = frozenset()
    dof: Any = NORMAL

    @classmethod
    def of(
        cls,
        intervals: IntervalFamily,
        level: Level,
        weights: Floats,
        covariance: Floats | None = None,
        diagnostics: frozenset[str] = frozenset(),
    ) -> "Fit":
        interval = IntervalAtLevel(intervals, level)
        covariance = np.array([[intervals.variance]]) if covariance is None else covariance
        return cls(intervals.estimate, *interval.bounds(), covariance, interval, weights, diagnostics, intervals.dof)


def diagnosed(**diagnostics: bool) -> frozenset[str]:
    """The note codes whose keyword is true."""
    return frozenset(code for code, present in diagnostics.items() if present)


def normal_fit(level: Level, theta: Floats, covariance: Floats, weights: Floats, **diagnostics: bool) -> Fit:
    """Wald intervals with normal critical values."""
    intervals = Wald(theta, np.maximum(covariance.diagonal(), 0), NORMAL)
    return Fit.of(intervals, level, weights, covariance, diagnosed(**diagnostics))


def width_variance(low: float, high: float, critical: float) -> Floats:
    """The variance of a quantile, whose standard error is taken as the width over twice the critical value."""
    return np.array([[((high - low) / (2 * critical)) ** 2 if critical > 0 else math.inf]])


def welch_dof(variances: Sequence[float], dofs: Sequence[float]) -> float:
    """Welch and Satterthwaite's degrees of freedom for a sum."""
    total = sum(variances)
    if min(dofs) >= NORMAL or not total > 0:
        return sum(dofs)
    return float(1 / sum((variance / total) ** 2 / dof for variance, dof in zip(variances, dofs, strict=True)))


@dataclass(frozen=True)
class NewcombeSum:
    """Intervals for Σ factor · estimate + offset, where the estimates are independent. `between` is a further variance.

    Each bound adds up the squares of the margins that point its way (Newcombe's method), so that each estimate keeps
    its skew.
    """

    parts: Sequence[tuple[float, IntervalFamily]]
    offset: float
    between: float
    limits: tuple[float, float]

    @cached_property
    def estimate(self) -> float:
        return self.offset + sum(factor * part.estimate for factor, part in self.parts)

    @cached_property
    def variance(self) -> float:
        return self.between + sum(factor**2 * part.variance for factor, part in self.parts)

    @cached_property
    def dof(self) -> float:
        return welch_dof(
            [factor**2 * part.variance for factor, part in self.parts], [part.dof for _, part in self.parts]
        )

    def _margins(self, critical: float) -> tuple[float, float]:
        down = up = critical * critical * self.between
        for factor, part in self.parts:
            low, high = part.bounds(critical)
            below, above = (factor * (part.estimate - low)) ** 2, (factor * (high - part.estimate)) ** 2
            down, up = (down + below, up + above) if factor >= 0 else (down + above, up + below)
        return math.sqrt(down), math.sqrt(up)

    def bounds(self, critical: Any) -> tuple[float, float]:
        down, up = (math.copysign(margin, critical) for margin in self._margins(float(critical)))
        return max(self.estimate - down, self.limits[0]), min(self.estimate + up, self.limits[1])

    def score(self, null: Floats) -> Floats:
        """Find by bisection the critical value at which the margin reaches the null."""
        gap = self.estimate - float(null[0])
        least, most = 1e-9, 1e9
        for _ in range(45):
            middle = math.sqrt(least * most)
            least, most = (least, middle) if self._margins(middle)[gap < 0] >= abs(gap) else (middle, most)
        return np.array([np.sign(gap) * least])


@dataclass(frozen=True)
class FiellerRatio:
    """Fieller's intervals for the ratio part / (part + rest).

    `balance(r)` gives the intervals for (1 − r)·part − r·rest. The ratio's interval holds each r for which that one
    holds 0.
    """

    balance: Callable[[float], IntervalFamily]
    limits: tuple[float, float] = (0.0, 1.0)

    @cached_property
    def _total(self) -> float:
        return self.balance(0.0).estimate - self.balance(1.0).estimate

    @cached_property
    def estimate(self) -> float:
        """NaN where part and rest are both zero."""
        return min(max(self.balance(0.0).estimate / self._total, 0.0), 1.0) if self._total > 1e-15 else math.nan

    @cached_property
    def _centre(self) -> float:
        return 0.5 if math.isnan(self.estimate) else self.estimate

    @property
    def variance(self) -> float:
        return math.inf if math.isnan(self.estimate) else self.balance(self._centre).variance / self._total**2

    @property
    def dof(self) -> float:
        return self.balance(self._centre).dof

    def bounds(self, critical: Any) -> tuple[float, float]:
        def kept(r: float) -> bool:
            low, high = self.balance(r).bounds(abs(critical))
            return bool(low <= 0 <= high)

        def edge(outer: float) -> float:
            inner = outer if math.isnan(self.estimate) or kept(outer) else self._centre
            while abs(outer - inner) > 1e-10:
                middle = (inner + outer) / 2
                inner, outer = (middle, outer) if kept(middle) else (inner, middle)
            return outer

        return (edge(0.0), edge(1.0)) if critical >= 0 else (edge(1.0), edge(0.0))

    def score(self, null: Floats) -> Floats:
        if not 0 <= null[0] <= 1:
            return np.array([math.copysign(math.inf, 0.5 - null[0])])
        return np.zeros(1) if math.isnan(self.estimate) else self.balance(float(null[0])).score(np.zeros(1))
