"""A quantile, by inverting the interval for P(Y <= t) over the labeled values t."""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from moe_stream.estimators.evidence import Evidence
from moe_stream.estimators.intervals import Fit, Spread, Wald, between, found
from moe_stream.estimators.level import NORMAL, Level
from moe_stream.estimators.mean import Allowance, Controlled
from moe_stream.estimators.smoothing import Binned, Indicators, shares
from moe_stream.summaries.arrays import Floats
from moe_stream.summaries.grid import Lattice

ROUNDING = 1e-12
WOBBLE_PLACES = 12
WOBBLE_SCORE = 0.5
"""The curve need not be monotone. A bound is final once this many values beyond it fail, or one fails by this much."""


class Distribution:
    """The intervals for the share of labels at or under each of `values`, worked out when asked for."""

    def __init__(self, evidence: Evidence, q: float, bandwidth: float | None) -> None:
        self.q, self.level, self.labels, self.centre = q, evidence.level, evidence.labels, evidence.origin[-1]
        self.values = np.append(-np.inf, np.unique(self.labels))
        self.indicators, self.kin = Indicators.of(evidence, bandwidth), evidence.kin
        self.clumping = evidence.pool.clumping if self.indicators.sampled.any() else 1.0
        self.held = Level(evidence.options, len(self.labels), evidence.pool_size)
        self.label_grid: tuple[Floats, Binned, Floats] | None = None
        if self.indicators.labeled is not None:
            moments = evidence.labeled.moments
            lattice = Lattice.over(moments.low[-1:], moments.high[-1:])
            mass = shares(evidence.labeled, np.array([len(moments.mean) - 1]), lattice)
            self.label_grid = lattice.nodes(), Binned(*lattice.locate(self.labels[None])), mass
        self._known: dict[float, tuple[Spread, Floats]] = {}

    @property
    def thinned(self) -> bool:
        """Whether some labels are not among the values."""
        return self.held.labels < self.level.labels

    def at(self, t: float) -> tuple[Spread, Floats]:
        """The intervals for P(Y <= t), and the experts' weights."""
        if t not in self._known:
            self._known[t] = self._fit(t)
        return self._known[t]

    def _fit(self, t: float) -> tuple[Spread, Floats]:
        indicators, size, pool = self.indicators, len(self.labels), self.level.pool
        nodes = indicators.at(max(t, self.values[1]) - self.centre)
        lines = np.vstack([indicators.sample.read(nodes), self.labels <= t])
        means = lines.mean(1)
        lines -= means[:, None]
        covariance, level, unheld = lines @ lines.T / size, self.held, 0.0
        if self.label_grid and indicators.labeled is not None:
            # All the labels count: their binned indicator is a control for the hard one, which only the sample has.
            places, binned, mass = self.label_grid
            soft = binned.read((places <= t) * 1.0)[0]
            slope = soft @ lines[-1] / size / soft.var() if soft.var() > 0 else 0.0
            means = np.append((nodes * indicators.labeled).sum(1), means[-1])
            means[-1] += slope * (mass[places <= t].sum() - soft.mean())
            level, left = self.level, (lines[-1] - slope * soft).var() + 1 / size
            unheld = (1 / size - 1 / level.labels) * left
        in_pool = (nodes * indicators.pool).sum(1)
        scale = np.sqrt(((nodes - in_pool[:, None]) ** 2 * indicators.pool).sum(1))
        noise = covariance[:-1, :-1] * indicators.sampled[:, None] * indicators.sampled
        noise *= self.clumping * (1 / indicators.sample_size - 1 / pool) / max(1 / level.labels - 1 / pool, 1 / pool**2)
        fit = Controlled.of(means[-1], covariance, size, in_pool - means[:-1], scale * (scale > 1e-7), self.kin, noise)
        if level.options.method == "classical":
            return Wald(fit.estimate, self.q * (1 - self.q) / level.labels + unheld, NORMAL), fit.weights
        variance = fit.variance(level) + unheld
        return Allowance.at(level).proportion(fit.estimate, variance, fit.dof(self.held)), fit.weights

    def score(self, t: float) -> tuple[float, float]:
        """How far the share at t lies above q, and the degrees of freedom."""
        spread = self.at(t)[0]
        return (0.0 if abs(spread.estimate - self.q) < ROUNDING else float(spread.score(self.q))), spread.dof

    def first(self, reached: Callable[[Spread], bool]) -> int:
        return bisect_left(range(len(self.values)), True, key=lambda i: reached(self.at(self.values[i])[0]))

    def edge(self, side: int) -> int:
        """The place of the lower bound (side -1) or the upper bound (side 1), which may lie past the last value."""

        def reached(spread: Spread) -> bool:
            return bool(spread.bounds(self.level.critical(spread.dof))[side < 0] >= self.q - ROUNDING)

        edge = self.first(reached)
        place = edge - (side < 0)
        while 0 <= place < len(self.values) and abs(place - edge) <= WOBBLE_PLACES:
            score, dof = self.score(self.values[place])
            if reached(self.at(self.values[place])[0]) == (side < 0):
                edge = place + (side > 0)
            elif side * score > self.level.critical(dof) + WOBBLE_SCORE or not len(self.indicators.fitted):
                break
            place += side
        return edge

    def value(self, place: int) -> float:
        return float(self.values[place]) if place < len(self.values) else math.inf


class Inverted:
    """The interval for the quantile and its tests."""

    def __init__(self, curve: Distribution) -> None:
        self.curve = curve
        self.estimate = curve.value(max(curve.first(lambda spread: spread.estimate >= curve.q - ROUNDING), 1))
        self.estimate = min(self.estimate, float(curve.values[-1]))
        place = curve.edge(-1)
        if curve.thinned and 0 < place < len(curve.values):
            # The bound may be a label that the sample lacks, unless the share jumps at this very value.
            score, dof = curve.score(float(np.nextafter(curve.values[place], -np.inf)))
            place -= bool(-score <= curve.level.critical(dof))
        self.arms = min(curve.value(place), self.estimate), max(curve.value(curve.edge(1)), self.estimate)
        self.low, self.high = curve.level.sided(*self.arms)

    def contains(self, value: Floats) -> bool:
        return between(value, self.low, self.high)

    def pvalue(self, null: Floats) -> Floats:
        curve, level = self.curve, self.curve.level
        # The quantile lies above the null if the share at it is under q, and below if the share just short of it is
        # over q. The least telling of the nearby values decides, as it does for the bounds.
        at, short = (int(np.searchsorted(curve.values, null[0], side)) - 1 for side in ("right", "left"))
        above = max(map(curve.score, curve.values[max(at - WOBBLE_PLACES, 0) : at + 1]))
        below = min(map(curve.score, curve.values[max(short, 0) : short + 1 + WOBBLE_PLACES]))
        if curve.thinned:
            above = max(above, curve.score(float(null[0])))
        if level.two_sided:
            score, dof = above if above[0] < 0 else below if below[0] > 0 else (0.0, NORMAL)
        else:
            score, dof = above if level.options.alternative == "greater" else below
        return np.atleast_1d(level.pvalue(-score, dof))


def width_variance(low: float, high: float, critical: float) -> Floats:
    """A quantile's standard error is the width over twice the critical value."""
    return np.array([[((high - low) / (2 * critical)) ** 2 if critical > 0 else math.inf]])


def inverted(evidence: Evidence, q: float, bandwidth: float | None) -> Fit:
    curve = Distribution(evidence, q, bandwidth)
    law = Inverted(curve)
    # At the highest label the indicator is constant and weighs no expert; the value before it does.
    spread, weights = curve.at(min(law.estimate, float(curve.values[-2])))
    variance = width_variance(*law.arms, float(evidence.level.critical(spread.dof)))
    sampled = curve.thinned or curve.indicators.sample_size < evidence.pool_size
    return Fit(law.estimate, law.low, law.high, variance, law, weights, found(sampled=sampled))
