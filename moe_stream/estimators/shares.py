"""The share of each value that the label takes.

Each share is the mean of that value's indicator. Its controls are the experts' smoothed indicators of the span around
the value. The experts' weights differ from value to value, so the means need not sum to 1. The excess is taken from
each in proportion to its variance.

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
from moe_stream.estimators.answers import Estimand
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.quantile import EventShares
from moe_stream.estimators.statistics import SufficientStatistics
from moe_stream.inference.intervals import Fit, IntervalFamily, diagnosed
from moe_stream.inference.numerics import at_least
from moe_stream.inference.options import Options
from moe_stream.inference.variance import sandwich
from moe_stream.summaries.arrays import Floats
from moe_stream.summaries.part import MOST_LEVELS


@dataclass(frozen=True)
class SideBySide:
    """Several estimates' intervals as one, with an entry for each."""

    parts: Sequence[IntervalFamily]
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


class Shares(Estimand):
    weighs_predictions = False
    coefficients = False

    def __init__(self, stats: SufficientStatistics, options: Options) -> None:
        if options.traits.published:
            raise InputError(f'Method "{options.method}" has no shares. Use the default method, or "classical".')
        if len(stats.levels) > MOST_LEVELS:
            raise InputError(
                f"Shares are for labels with up to {MOST_LEVELS} values, such as ratings, and {stats.label!r} has "
                "more. Round or bin the labels, or ask for quantiles."
            )
        self.data = ModelData.of(stats, options)
        self.values = _values(self.data)
        self.subject, self.names = ("Shares of", stats.label), tuple(f"{value:.15g}" for value in self.values)

    def fit(self, data: ModelData) -> Fit:
        events, levels = EventShares(data), self.values
        edges = np.concatenate([[-math.inf], (levels[1:] + levels[:-1]) / 2, [math.inf]])
        below = [events.indicators.at(edge - data.origin[-1]) for edge in edges]
        each = [
            events.share(partial(_between, edges[j], edges[j + 1]), below[j + 1] - below[j]) for j in range(len(levels))
        ]
        variances = np.array([share.intervals.variance for share in each])
        estimates = np.array([share.intervals.estimate for share in each])
        if (uncertainty := variances * (estimates > 0)).any():
            estimates = np.maximum(estimates - (estimates.sum() - 1) * uncertainty / uncertainty.sum(), 0)
        estimates /= estimates.sum()
        adjusted = [replace(share.intervals, estimate=own) for share, own in zip(each, estimates.tolist(), strict=True)]  # type: ignore[type-var]

        # The shares' errors are correlated as their residuals are.
        products = sandwich(np.array([share.residuals for share in each]), data.design)
        scale = np.sqrt(variances / np.where(products.diagonal() > 0, products.diagonal(), np.inf))
        covariance = at_least(products * scale[:, None] * scale, variances)
        weights = estimates @ np.array([share.weights for share in each])
        return Fit.of(SideBySide(adjusted), data.level, weights, covariance, diagnosed(sampled=events.sampled))


def _values(data: ModelData) -> Floats:
    """The values that the labels take. If a range of a few whole numbers was declared, all of those."""
    levels, (low, high) = data.stats.levels, data.options.label_range or (0.5, 0.5)
    if high - low < MOST_LEVELS and not (np.append(levels, [low, high]) % 1).any():
        return np.arange(low, high + 1)
    return levels


def _between(low: float, high: float, labels: Floats) -> NDArray[np.bool_]:
    return (low < labels) & (labels <= high)
