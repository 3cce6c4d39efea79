"""From an estimate and its variance to confidence bounds and p-values.

A `Level` gives the critical value, for one look or for all looks at once. An `IntervalFamily` gives the bounds for any
critical value, and a `Fit` holds the result. The anytime boundary is the normal mixture of Waudby-Smith et al., arXiv
2103.06476.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
import scipy

from moe_stream.caching import cached_property
from moe_stream.inference.catalog import PLANNED_LABELS
from moe_stream.inference.numerics import ratio
from moe_stream.inference.options import Options
from moe_stream.inference.stacking import anywhere, divided, larger, plain, smaller, where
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
    labels: Any
    pool: Any

    @property
    def two_sided(self) -> bool:
        return self.options.alternative == "two-sided"

    @property
    def tail(self) -> float:
        return (1 - self.options.confidence_level) / (2 if self.two_sided else 1)

    @property
    def fpc(self) -> Any:
        """The finite population correction. It is 1 unless the pool itself is the target."""
        return 1 - self.labels / self.pool if self.options.finite_pool else 1.0

    def critical(self, dof: Any) -> Any:
        if not self.options.anytime:
            return upper_point(self.tail, dof)
        odds = np.sqrt(self._time + 1) / (2 * self.tail) + (0 if self.two_sided else 1)
        return np.sqrt(2 * (self._time + 1) / self._time * np.log(odds)) * self._inflation(dof)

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
            return np.minimum(np.sqrt(self._time + 1) / (excess + 1 if self.two_sided else 2 * excess), 1.0)

    def sided(self, low: Any, high: Any, least: float = -math.inf, most: float = math.inf) -> tuple[Any, Any]:
        """Return the bounds, with the open side of a one-sided interval moved to `least` or `most`."""
        alternative = self.options.alternative
        return (
            np.full_like(low, least) if alternative == "less" else low,
            np.full_like(high, most) if alternative == "greater" else high,
        )

    @cached_property
    def _time(self) -> Any:
        """The nρ of the anytime boundary. In a finite pool, n labels tell as much as n / (1 − n/M) independent ones."""
        alpha = min(2 * self.tail, 0.5)
        tuning = -scipy.special.lambertw(-(alpha**2) / math.e, -1).real - 1
        return (
            tuning * self.labels / where(self.fpc > 0, self.fpc, 1.0) / (self.options.planned_labels or PLANNED_LABELS)
        )

    def _inflation(self, dof: Any) -> Any:
        """The ratio of Student's critical value to the normal one, which an anytime interval keeps."""
        tail = min(self.tail, 0.25)
        return upper_point(tail, dof) / -scipy.special.ndtri(tail)


def upper_point(tail: Any, dof: Any) -> Any:
    """The value of Student's t that is exceeded with probability `tail`."""
    if isinstance(dof, np.ndarray):
        return -np.where(dof >= NORMAL, scipy.special.ndtri(tail), scipy.special.stdtrit(dof, tail))
    return -plain(scipy.special.ndtri(tail) if dof >= NORMAL else scipy.special.stdtrit(dof, tail))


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


Curve: TypeAlias = tuple[Any, Any, Any]
"""(v, g, c): if the truth lies a distance `gap` from the estimate, the variance there is v + g·gap − c·gap²."""


@dataclass(frozen=True)
class ScoreIntervals(ABC):
    """Intervals whose margins solve gap² = critical² · (v + g·gap − c·gap²).

    Wald's interval has g = c = 0, a skewed one has c = 0, and Wilson's has both. Where a side has several `curves`, the
    widest margin counts. `continuity` widens both bounds.
    """

    estimate: Any
    variance: Any
    dof: Any
    limits: tuple[float, float]
    continuity: Any

    @abstractmethod
    def curves(self, side: Any) -> Sequence[Curve]:
        """Those below the estimate (side -1) or above it (side 1)."""

    def margin(self, side: Any, critical: Any) -> Any:
        """The distance to the bound on one side, for a critical value that is not negative."""
        widest, square = 0.0, critical * critical
        for variance, growth, curvature in self.curves(side):
            lean, shrink = square * growth / 2, 1 + square * curvature
            widest = larger(widest, (lean + (lean * lean + square * variance * shrink) ** 0.5) / shrink)
        room = where(side > 0, self.limits[1] - self.estimate, self.estimate - self.limits[0])
        return smaller(widest + self.continuity, room)

    def bounds(self, critical: Any) -> tuple[Any, Any]:
        return _bounds(self.estimate, self.margin, self.limits, critical)

    def score(self, null: Any) -> Any:
        side, gap = where(null > self.estimate, 1, -1), larger(abs(self.estimate - null) - self.continuity, 0.0)
        possible = (self.limits[0] <= null) & (null <= self.limits[1]) & (gap < math.inf)
        finite, variance = where(possible, gap, 0.0), 0.0
        for at_estimate, growth, curvature in self.curves(side):
            variance = larger(variance, at_estimate + (growth - curvature * finite) * finite)
        is_certain = (variance == 0) & (gap > 0)
        return -side * where(possible, where(is_certain, math.inf, divided(finite, variance**0.5)), math.inf)


@dataclass(frozen=True)
class Skewed(ScoreIntervals):
    """The variance grows with the distance from the estimate, on the side toward which the error is skewed.

    `third` is the error's third cumulant. One unseen error could move the estimate down or up by `unseen`.

    >>> low, high = Skewed.around(0.0, 1.0, 30, third=0.5).bounds(2.0)
    >>> print(f"{low:.2f} {high:.2f}")
    -2.00 3.24
    """

    third: Any
    unseen: tuple[Any, Any]

    @classmethod
    def around(
        cls,
        estimate: Any,
        variance: Any,
        dof: Any,
        third: Any,
        unseen: tuple[Any, Any] = (0.0, 0.0),
        limits: tuple[float, float] | None = None,
    ) -> "Skewed":
        limits = limits or (-math.inf, math.inf)
        return cls(smaller(larger(estimate, limits[0]), limits[1]), variance, dof, limits, 0.0, third, unseen)

    def curves(self, side: Any) -> Sequence[Curve]:
        move = where(side > 0, self.unseen[1], self.unseen[0])
        variance = self.variance + move * move
        return [(variance, divided(larger(move**3 + side * self.third, 0.0), variance), 0.0)]


@dataclass(frozen=True)
class Proportion(ScoreIntervals):
    """The union of Wald's, Wilson's and the skewed interval, for labels that are either `base` or `base + span`.

    Wilson's interval is that of 1 / `precision` labels. The skewed one has the variance and the third cumulant that the
    residuals have `shown`.

    >>> low, high = Proportion.around(1.0, 0.0, dof=29, precision=1 / 30).bounds(2.045)
    >>> print(f"{low:.2f} {high:.2f}")
    0.88 1.00
    """

    precision: Any
    base: float
    span: float
    shown: tuple[Any, Any]

    @classmethod
    def around(
        cls,
        estimate: Any,
        variance: Any,
        dof: Any,
        precision: Any,
        values: tuple[float, float] = (0.0, 1.0),
        limits: tuple[float, float] = (0.0, 1.0),
        continuity: Any = 0.0,
        shown: tuple[Any, Any] = (0.0, 0.0),
    ) -> "Proportion":
        """Wilson's interval counts more than 1 / `precision` labels if the variance is that of more."""
        estimate = smaller(larger(estimate, values[0]), values[1])
        label_variance = (estimate - values[0]) * (values[1] - estimate)
        precision = where(label_variance * precision > variance, divided(variance, label_variance), precision)
        return cls(estimate, variance, dof, limits, continuity, precision, values[0], values[1] - values[0], shown)

    def curves(self, side: Any) -> Sequence[Curve]:
        below = self.estimate - self.base
        above, (variance, third) = larger(self.span - below, 0.0), self.shown
        wilson = below * above * self.precision, side * (above - below) * self.precision, self.precision
        return [(self.variance, 0.0, 0.0), wilson, (variance, divided(side * third, variance), self.precision)]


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


@dataclass(frozen=True)
class NewcombeSum:
    """Intervals for a sum Σ factor · estimate of independent estimates. `between` is a further variance.

    Each bound adds up the squares of the margins that point its way (Newcombe's method), so that each estimate keeps
    its skew.
    """

    estimate: Any
    variance: Any
    dof: Any
    limits: tuple[float, float]
    parts: tuple[tuple[Any, ScoreIntervals], ...]
    between: Any

    def _margin(self, side: Any, critical: Any) -> Any:
        squares = critical * critical * self.between
        for factor, part in self.parts:
            squares = squares + (factor * part.margin(where(factor >= 0, side, -side), critical)) ** 2
        return squares**0.5

    def bounds(self, critical: Any) -> tuple[Any, Any]:
        return _bounds(self.estimate, self._margin, self.limits, critical)

    def score(self, null: Any) -> Any:
        """Find by bisection the critical value at which the margin reaches the null."""
        gap = self.estimate - null
        side, least, most = where(gap < 0, 1, -1), 1e-9, 1e9
        for _ in range(40):
            middle = (least * most) ** 0.5
            reached = self._margin(side, middle) >= abs(gap)
            least, most = where(reached, least, middle), where(reached, middle, most)
        return np.sign(gap) * least


@dataclass(frozen=True)
class FiellerRatio:
    """Fieller's intervals for the ratio part / (part + rest).

    `balance(r)` gives the intervals for (1 − r)·part − r·rest, for each of an array of r. The ratio's interval holds
    each r for which that one holds 0.
    """

    balance: Callable[[Floats], IntervalFamily]
    estimate: float
    variance: float
    dof: float
    limits: tuple[float, float] = (0.0, 1.0)

    @classmethod
    def of(cls, balance: Callable[[Floats], IntervalFamily]) -> "FiellerRatio":
        """The estimate is NaN where part and rest are both zero."""
        part, less_rest = balance(np.array([0.0, 1.0])).estimate.tolist()
        total = part - less_rest
        if not total > 1e-15:
            return cls(balance, math.nan, math.inf, float(np.min(balance(np.array([0.5])).dof)))
        estimate = min(max(part / total, 0.0), 1.0)
        there = balance(np.array([estimate]))
        return cls(balance, estimate, float(there.variance[0]) / total**2, float(np.min(there.dof)))

    def bounds(self, critical: Any) -> tuple[float, float]:
        low, high = self.limits if math.isnan(self.estimate) else self._edges(abs(critical))
        return (low, high) if critical >= 0 else (high, low)

    def _edges(self, critical: float) -> list[float]:
        """On ever finer grids from the estimate to each limit, find the last ratio that is kept."""
        inner, outer, sides, size = np.full(2, self.estimate), np.array(self.limits), np.arange(2), 300
        while np.abs(outer - inner).max() > 2e-10:
            grid = np.linspace(inner, outer, size)
            low, high = self.balance(grid.ravel()).bounds(critical)
            last = (((low <= 0) & (high >= 0)).reshape(grid.shape) * np.arange(size)[:, None]).max(0)
            inner, outer = grid[last, sides], grid[np.minimum(last + 1, size - 1), sides]
        return outer.tolist()

    def score(self, null: Floats) -> Floats:
        if not 0 <= null[0] <= 1:
            return np.array([math.copysign(math.inf, 0.5 - null[0])])
        return np.zeros(1) if math.isnan(self.estimate) else self.balance(null).score(np.zeros(1))


def _bounds(estimate: Any, margin: Callable[[Any, Any], Any], limits: Any, critical: Any) -> tuple[Any, Any]:
    """`margin` takes the side, -1 or 1, and the critical value."""
    low = larger(estimate - margin(-1, abs(critical)), limits[0])
    high = smaller(estimate + margin(1, abs(critical)), limits[1])
    return (high, low) if anywhere(critical < 0) else (low, high)  # a one-sided level under a half crosses over
