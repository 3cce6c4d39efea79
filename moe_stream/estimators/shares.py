"""The share of each value that the label takes.

Each is the mean of that value's indicator, whose controls are the experts' smoothed indicators of the span around it.
The values' weights differ, so the means need not sum to 1. The excess is taken from each in proportion to its variance.

>>> from moe_stream import Accumulator
>>> acc = Accumulator([])
>>> acc.update({"label": [1, 2, 2, 5] * 10})
>>> result = acc.shares()
>>> result.names, result.estimate
(('1', '2', '5'), array([0.25, 0.5 , 0.25]))
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from moe_stream.errors import InputError
from moe_stream.estimators.question import Algorithms, Question
from moe_stream.estimators.solvers.event_shares import EventShares
from moe_stream.estimators.view.census import Census
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.inference.intervals import Fit, Spread
from moe_stream.inference.matrices import at_least
from moe_stream.inference.options import Options
from moe_stream.inference.variance import sandwich
from moe_stream.summaries.arrays import Floats
from moe_stream.summaries.part import MOST_LEVELS


@dataclass(frozen=True)
class SideBySide:
    """Several estimates' intervals as one, with an entry for each."""

    parts: Sequence[Spread]
    limits: tuple[float, float] = (0.0, 1.0)

    @property
    def estimate(self) -> Floats:
        return np.array([part.estimate for part in self.parts])

    @property
    def variance(self) -> Floats:
        return np.array([part.variance for part in self.parts])

    @property
    def dof(self) -> Floats:
        return np.array([part.dof for part in self.parts])

    def bounds(self, critical: Any) -> tuple[Floats, Floats]:
        low, high = np.array([part.bounds(own) for part, own in zip(self.parts, critical, strict=True)]).T
        return low, high

    def score(self, null: Floats) -> Floats:
        return np.array([part.score(own) for part, own in zip(self.parts, null, strict=True)])


def _shares(evidence: Evidence) -> Fit:
    events, levels = EventShares(evidence), _values(evidence)
    edges = np.concatenate([[-math.inf], (levels[1:] + levels[:-1]) / 2, [math.inf]])
    below = [events.indicators.at(edge - evidence.origin[-1]) for edge in edges]
    each = [
        events.share(partial(_between, edges[j], edges[j + 1]), below[j + 1] - below[j]) for j in range(len(levels))
    ]
    variances = np.array([share.spread.variance for share in each])
    estimates = np.array([share.spread.estimate for share in each])
    if (doubts := variances * (estimates > 0)).any():
        estimates = np.maximum(estimates - (estimates.sum() - 1) * doubts / doubts.sum(), 0)
    estimates /= estimates.sum()
    spreads = [replace(share.spread, estimate=own) for share, own in zip(each, estimates.tolist(), strict=True)]  # type: ignore[type-var]

    # The shares' errors are correlated as their residuals are.
    products = sandwich(np.array([share.residuals for share in each]), evidence.design)
    scale = np.sqrt(variances / np.where(products.diagonal() > 0, products.diagonal(), np.inf))
    covariance = at_least(products * scale[:, None] * scale, variances)
    weights = estimates @ np.array([share.weights for share in each])
    return Fit.of(SideBySide(spreads), evidence.level, weights, covariance, sampled=events.sampled)


def _values(evidence: Evidence) -> Floats:
    """Those that the labels take. With a declared range of a few whole numbers, all of those."""
    levels, (low, high) = evidence.levels, evidence.options.label_range or (0.5, 0.5)
    if high - low < MOST_LEVELS and not (np.append(levels, [low, high]) % 1).any():
        return np.arange(low, high + 1)
    return levels


def _between(low: float, high: float, labels: Floats) -> NDArray[np.bool_]:
    return (low < labels) & (labels <= high)


def ask(census: Census, options: Options) -> Question:
    if options.traits.published:
        raise InputError(f'Method "{options.method}" has no shares. Use the default method, or "classical".')
    if len(census.levels) > MOST_LEVELS:
        raise InputError(
            f"Shares are for labels with up to {MOST_LEVELS} values, such as ratings, and {census.label!r} has more. "
            "Round or bin the labels, or ask for quantiles."
        )
    evidence = Evidence.of(census, options)
    names, algorithms = tuple(f"{value:.15g}" for value in _values(evidence)), Algorithms(_shares, _shares, _shares)
    return Question(
        evidence, ("Shares of", census.label), names, algorithms, weighs_predictions=False, coefficients=False
    )
