"""A quantile, by inverting the interval for P(Y <= t) over the labeled values t.

P(Y <= t) is the mean of the indicator of y <= t, with each expert's smoothed indicator as a control. Then

    estimate = the least t at which that mean reaches q
    bounds   = the outermost t whose interval holds q

>>> from moe_stream import Accumulator
>>> y = np.arange(1.0, 102)
>>> acc = Accumulator(1)
>>> acc.update(y, y=y)
>>> result = acc.quantile(0.5)
>>> result.estimate, result.low, result.high
(51.0, 41.0, 61.0)
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import partial

import numpy as np

from moe_stream.errors import InputError
from moe_stream.estimators.published import quantile as published
from moe_stream.estimators.question import Algorithms, Question
from moe_stream.estimators.solvers.event_shares import EventShares
from moe_stream.estimators.view.census import Census
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.inference.intervals import Fit, Spread, between, found, width_variance
from moe_stream.inference.level import NORMAL
from moe_stream.inference.options import Options, check_positive, check_share
from moe_stream.summaries.arrays import Floats

ROUNDING = 1e-12
WOBBLE_PLACES = 12
WOBBLE_SCORE = 0.5
"""The curve need not be monotone. A bound is final once this many values beyond it fail, or one fails by this much."""


class Distribution:
    """The intervals for the share of labels at or under each of `values`, worked out when asked for."""

    def __init__(self, evidence: Evidence, q: float, bandwidth: float | None) -> None:
        self.q, self.level, self.labels, self.centre = q, evidence.level, evidence.labels, evidence.origin[-1]
        self.values = np.append(-np.inf, np.unique(self.labels))
        self.events = EventShares(evidence, bandwidth)
        self.indicators, self.thinned = self.events.indicators, not evidence.labeled.complete
        self._known: dict[float, tuple[Spread, Floats]] = {}

    def at(self, t: float) -> tuple[Spread, Floats]:
        """The intervals for P(Y <= t), and the experts' weights."""
        if t not in self._known:
            nodes = self.indicators.at(max(t, self.values[1]) - self.centre)
            share = self.events.share(lambda labels: labels <= t, nodes, self.q)
            self._known[t] = share.spread, share.weights
        return self._known[t]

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
        least, most = curve.level.options.label_range or (-math.inf, math.inf)
        self.arms = max(self.arms[0], least), min(self.arms[1], most)
        self.low, self.high = curve.level.sided(*self.arms, least, most)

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
        if limits := level.options.label_range:
            above, below = (
                (-math.inf, NORMAL) if null[0] < limits[0] else above,
                (math.inf, NORMAL) if null[0] > limits[1] else below,
            )
        if level.two_sided:
            score, dof = above if above[0] < 0 else below if below[0] > 0 else (0.0, NORMAL)
        else:
            score, dof = above if level.options.alternative == "greater" else below
        return np.atleast_1d(level.pvalue(-score, dof))


def inverted(evidence: Evidence, q: float, bandwidth: float | None) -> Fit:
    curve = Distribution(evidence, q, bandwidth)
    law = Inverted(curve)
    # At the highest label the indicator is constant and weighs no expert; the value before it does.
    spread, weights = curve.at(min(law.estimate, float(curve.values[-2])))
    variance = width_variance(*law.arms, float(evidence.level.critical(spread.dof)))
    return Fit(law.estimate, law.low, law.high, variance, law, weights, found(sampled=curve.events.sampled), spread.dof)


def ask(census: Census, options: Options, q: float, bandwidth: float | None = None) -> Question:
    check_share("q", q)
    if bandwidth is not None:
        check_positive("bandwidth", bandwidth)
        if not options.traits.uses_experts:
            raise InputError('bandwidth does not apply to method "classical", which smooths nothing. Drop it.')
    own, theirs = (partial(fit, q=float(q), bandwidth=bandwidth) for fit in (inverted, published.quantile))
    subject, algorithms = (f"{q:g} quantile of", census.label), Algorithms(own, own, theirs)
    return Question(Evidence.of(census, options), subject, ("quantile",), algorithms, weighs_predictions=False)
