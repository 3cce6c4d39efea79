"""Confidence sets of the form: keep theta where |m[s](theta)| <= z * error[s](theta) for every s.

The set is the image of a box. So each coefficient's bound is a maximum over the box, with a root solved at each point.
"""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from moe_stream.estimators.m_estimate import NotFiniteError
from moe_stream.inference.intervals import Fit, Level, between
from moe_stream.inference.numerics import ratio
from moe_stream.summaries.arrays import Floats

MOST_STEPS = 100
CORNERS_TRIED = 3


@dataclass(frozen=True)
class EquationValue:
    """The estimating function at one theta, the covariance of its error, and the weights used."""

    m: Floats
    covariance: Floats
    weights: Floats

    @property
    def error(self) -> Floats:
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0))

    def beyond(self, shift: Floats) -> Floats:
        return self.m - shift * self.error


class Statistic(Protocol):
    def test(self, theta: Floats) -> EquationValue: ...

    def slope(self, theta: Floats, shift: Floats) -> Floats:
        """The derivative of m - shift * error."""
        ...


class UnboundedError(Exception):
    """No finite theta lies at this point of the box."""


def solve(statistic: Statistic, shift: Floats, theta: Floats, scale: Floats, slope: Floats | None = None) -> Floats:
    """Find the theta at which m = shift * error, to within a small part of `scale`.

    This is Broyden's method. It starts from the derivative `slope`, which is computed afresh only when a step fails.
    """
    try:
        with np.errstate(all="ignore"):
            gap, fresh = statistic.test(theta).beyond(shift), slope is None
            inverse = np.linalg.inv(statistic.slope(theta, shift) if slope is None else slope)
            for _ in range(MOST_STEPS):
                step = -inverse @ gap
                length = np.abs(step / scale).max()
                if length < 1e-6:
                    return theta + step
                for share in 0.5 ** np.arange(12 if fresh else 1):
                    following = statistic.test(theta + share * step).beyond(shift)
                    if np.abs(inverse @ following / scale).max() < (1 - share / 4) * length:
                        move, turned = share * step, inverse @ (following - gap)
                        inverse += np.outer(move - turned, move / scale**2 @ inverse) / (move / scale**2 @ turned)
                        theta, gap, fresh = theta + move, following, False
                        break
                else:
                    if fresh and length < 0.1:  # m jumps across the root, where the best weights do
                        return theta
                    if fresh:
                        break
                    inverse, fresh = np.linalg.inv(statistic.slope(theta, shift)), True
    except (np.linalg.LinAlgError, NotFiniteError):
        pass
    raise UnboundedError


class ConfidenceSet:
    """`back` takes theta to the user's coefficients, and `forth` the other way."""

    def __init__(self, statistic: Statistic, level: Level, root: Floats, back: Floats, forth: Floats) -> None:
        self.statistic, self.level, self.root, self.back, self.forth = statistic, level, root, back, forth
        self.critical = float(-ndtri(level.tail / len(root)))
        self.centre = statistic.test(root)
        self.slope = statistic.slope(root, np.zeros(len(root)))
        self.inverse = np.linalg.inv(self.slope)
        self.covariance = self.inverse @ self.centre.covariance @ self.inverse.T
        self.scale = np.sqrt(np.abs(self.covariance.diagonal())) + 1e-9 * np.abs(root) + 1e-100

    def bound(self, j: int, side: int) -> float:
        """The least (side -1) or the greatest (side 1) value of coefficient j in the set."""
        from scipy.optimize import minimize

        aim, theta, slope = side * self.back[j], self.root, self.slope
        pull = aim @ self.inverse * self.centre.error
        size = self.critical * np.abs(pull).sum()
        if not size > 0:
            return float(self.back[j] @ self.root)

        def loss(point: Floats) -> tuple[float, Floats]:
            nonlocal theta, slope
            shift = self.critical * point
            theta = solve(self.statistic, shift, theta, self.scale, slope)
            slope = self.statistic.slope(theta, shift)
            gain = np.linalg.solve(slope.T, aim) * self.statistic.test(theta).error
            return -aim @ (theta - self.root) / size, -self.critical * gain / size

        def climb(point: Floats) -> Any:
            options = {"ftol": 1e-7, "gtol": 1e-5, "maxfun": 40, "maxls": 5}
            return minimize(loss, point, jac=True, bounds=[(-1, 1)] * len(pull), method="L-BFGS-B", options=options)

        try:
            best = climb(np.sign(pull))
            # Along an edge that barely moves this coefficient, the far corner may be the higher one.
            for s in np.argsort(np.abs(pull))[: min(len(pull) - 1, CORNERS_TRIED)]:
                corner = np.where(np.arange(len(pull)) == s, -np.sign(best.x), best.x)
                reached = solve(self.statistic, self.critical * corner, theta, self.scale, slope)
                if -aim @ (reached - self.root) / size < best.fun - 1e-7:
                    best = climb(corner)
        except (UnboundedError, np.linalg.LinAlgError):
            return side * math.inf
        return float(self.back[j] @ self.root - side * size * best.fun)

    def fit(self, diagnostics: frozenset[str]) -> Fit:
        low, high = (np.array([self.bound(j, side) for j in range(len(self.root))]) for side in (-1, 1))
        projected = ProjectedSet(self, self.level, self.critical, self.back @ self.root, low, high)
        covariance = self.back @ self.covariance @ self.back.T
        return Fit(
            projected.estimate, *self.level.sided(low, high), covariance, projected, self.centre.weights, diagnostics
        )


@dataclass(frozen=True)
class ProjectedSet:
    """A set's tests. A p-value is exact at the set's own level, and scales the set linearly to reach other levels."""

    set: ConfidenceSet | None
    level: Level
    critical: float
    estimate: Floats
    low: Floats
    high: Floats

    def __reduce__(self) -> tuple[Any, ...]:
        """The set reads the state's rows, so a pickle leaves it out, and `contains` then goes by the bounds alone."""
        return ProjectedSet, (None, self.level, self.critical, self.estimate, self.low, self.high)

    def contains(self, value: Floats) -> bool:
        # The bounds come first: far from the root, a variance that grows with theta can let the test pass again.
        bounded = between(value, *self.level.sided(self.low, self.high))
        if not (bounded and self.set and self.level.two_sided and np.isfinite(value).all()):
            return bounded
        test = self.set.statistic.test(self.set.root + self.set.forth @ (value - self.estimate))
        return bool((np.abs(test.m) <= self.set.critical * test.error).all() or (value == self.estimate).all())

    def pvalue(self, null: Floats) -> Floats:
        level, gap = self.level, self.estimate - null
        score = self.critical * ratio(gap, np.where(gap > 0, self.estimate - self.low, self.high - self.estimate))
        return np.minimum(ndtr(-level.toward_alternative(score)) * len(gap) * (2 if level.two_sided else 1), 1.0)
