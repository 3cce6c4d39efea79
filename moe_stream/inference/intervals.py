"""From an estimate and its variance to bounds and tests."""

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from moe_stream.inference.level import NORMAL, Level
from moe_stream.results.estimate import HypothesisTest
from moe_stream.summaries.arrays import Floats


class Spread(Protocol):
    """Nested intervals, one for each critical value. `score` is the critical value that puts `null` on a bound."""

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


def ratio(gap: Any, error: Any) -> Any:
    """gap / error, which is infinite for a sure gap and zero for no gap."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(gap == 0, 0.0, np.divide(gap, error))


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
    """The score interval for a variance that grows in step with the value tested: Wilson's idea, for any labels.

    Each pair is for the lower arm and the upper. An arm solves gap² = critical² · (variance + growth · gap).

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
        """`third` is the error's third cumulant. One error that the labels hide could move the estimate by `unseen`."""
        limits = limits or (-math.inf, math.inf)
        down, up = (variance + move**2 for move in unseen)
        growths = (
            max(unseen[0] ** 3 - third, 0.0) / down if down > 0 else 0.0,
            max(unseen[1] ** 3 + third, 0.0) / up if up > 0 else 0.0,
        )
        return cls(min(max(estimate, limits[0]), limits[1]), variance, dof, (down, up), growths, limits)

    def bounds(self, critical: Any) -> tuple[float, float]:
        def arm(side: int) -> float:
            side = side if critical >= 0 else 1 - side  # a one-sided level under a half crosses the estimate
            lean = critical * critical / 2 * self.growths[side]
            return math.copysign(lean + math.sqrt(critical * critical * self.variances[side] + lean * lean), critical)

        return max(self.estimate - arm(0), self.limits[0]), min(self.estimate + arm(1), self.limits[1])

    def score(self, null: Any) -> Any:
        value = float(np.ravel(null)[0])
        gap, side = self.estimate - value, int(value > self.estimate)
        error = math.sqrt(self.variances[side] + self.growths[side] * abs(gap)) if math.isfinite(gap) else 0.0
        possible = error > 0 and self.limits[0] <= value <= self.limits[1]
        return np.full(np.shape(null), gap / error if possible else math.copysign(math.inf, gap) if gap else 0.0)


@dataclass(frozen=True)
class Proportion:
    """The hull of Wald's and Wilson's intervals, for labels that are `base` or `base + span`.

    `size` is the number of plain labels that Wilson's interval counts. `slack` widens both bounds.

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
    slack: float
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
        slack: float = 0.0,
        limits: tuple[float, float] | None = None,
    ) -> "Proportion":
        """Labels of 0 and 1 are their own limits. Any other pair may be two points of a longer scale."""
        limits = limits or ((0.0, 1.0) if (base, span) == (0, 1) else (-math.inf, math.inf))
        estimate = min(max(estimate, base), base + span)
        spread = (estimate - base) * (base + span - estimate)
        size = max(least_size, spread / variance) if variance > 0 else least_size
        return cls(estimate, variance, dof, size, base, span, slack, limits)

    def bounds(self, critical: Any) -> tuple[float, float]:
        p, pull = min((self.estimate - self.base) / self.span, 1.0), critical * critical / self.size
        lean = self.span * pull * (0.5 - p) / (1 + pull)
        wilson = self.span * critical * math.sqrt((p * (1 - p) + pull / 4) / self.size) / (1 + pull)
        wald = critical * math.sqrt(self.variance)
        low = self.estimate - max(wald, wilson - lean) - self.slack
        high = self.estimate + max(wald, wilson + lean) + self.slack
        return max(low, self.limits[0]), min(high, self.limits[1])

    def score(self, null: Any) -> Any:
        gap = self.estimate - null
        gap = np.sign(gap) * np.maximum(np.abs(gap) - self.slack, 0)
        at_null = np.maximum((self.estimate - gap - self.base) * (self.base + self.span - self.estimate + gap), 0)
        score = ratio(gap, np.sqrt(np.maximum(self.variance, at_null / self.size)))
        return np.where(null < self.limits[0], np.inf, np.where(null > self.limits[1], -np.inf, score))


@dataclass(frozen=True)
class SpreadAtLevel:
    """A spread at one level."""

    spread: Spread
    level: Level

    def bounds(self) -> tuple[Any, Any]:
        return self.level.sided(*self.spread.bounds(self.level.critical(self.spread.dof)), *self.spread.limits)

    def pvalue(self, null: Floats) -> Floats:
        return self.level.pvalue(self.spread.score(null), self.spread.dof)

    def contains(self, value: Floats) -> bool:
        return between(value, *self.bounds())


def between(value: Floats, low: Any, high: Any) -> bool:
    return bool(np.all((low <= value) & (value <= high)))


@dataclass(frozen=True)
class Fit:
    """What an estimator found. `findings` are the codes of the notes that only it can know of."""

    estimate: Any
    low: Any
    high: Any
    covariance: Floats
    law: HypothesisTest
    weights: Floats
    findings: frozenset[str] = field(default_factory=frozenset)
    dof: Any = NORMAL

    @classmethod
    def of(
        cls, spread: Spread, level: Level, weights: Floats, covariance: Floats | None = None, **findings: bool
    ) -> "Fit":
        interval = SpreadAtLevel(spread, level)
        covariance = np.array([[spread.variance]]) if covariance is None else covariance
        return cls(spread.estimate, *interval.bounds(), covariance, interval, weights, found(**findings), spread.dof)


def found(**findings: bool) -> frozenset[str]:
    return frozenset(code for code, present in findings.items() if present)


def normal_fit(level: Level, theta: Floats, covariance: Floats, weights: Floats, **findings: bool) -> Fit:
    spread = Wald(theta, np.maximum(covariance.diagonal(), 0), NORMAL)
    return Fit.of(spread, level, weights, covariance, **findings)


def width_variance(low: float, high: float, critical: float) -> Floats:
    """A quantile's standard error is the width over twice the critical value."""
    return np.array([[((high - low) / (2 * critical)) ** 2 if critical > 0 else math.inf]])
