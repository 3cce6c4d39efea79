"""The published quantile: at each labeled value t, a smoothed indicator of the mixture, with weights of its own."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from moe_stream.errors import InputError
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.published.mean import mean_weights, unlabeled_weight, uses_sample
from moe_stream.estimators.quantile import Quantile
from moe_stream.inference.intervals import NORMAL, Fit, Level, between, diagnosed, width_variance
from moe_stream.inference.numerics import ratio, sigmoid
from moe_stream.summaries.arrays import Floats

MOST_VALUES = 1000
MOST_STEPS = 100
BATCH = 32
FAR = 5
"""The search goes outward until a whole batch of values is rejected and m is this many labels-only errors from 0."""


class ScoreTest(ABC):
    level: Level

    @abstractmethod
    def _score(self, value: Floats) -> Floats: ...

    def pvalue(self, null: Floats) -> Floats:
        return self.level.pvalue(self._score(null), NORMAL)

    def contains(self, value: Floats) -> bool:
        critical = self.level.critical(NORMAL)
        return between(-self._score(value), *self.level.sided(-critical, critical))


@dataclass
class InterpolatedTest(ScoreTest):
    """A `SmoothedEquation`'s test that holds no rows."""

    values: Floats
    scores: Floats
    level: Level

    def _score(self, value: Floats) -> Floats:
        return np.interp(value, self.values, self.scores)


class SmoothedEquation(ScoreTest):
    """The estimating function m(t), which is the smoothed and rectified P(Y <= t) less q, and its tests."""

    def __init__(self, data: ModelData, q: float, bandwidth: float | None) -> None:
        self.data, self.level, self.q, self.h = data, data.level, q, bandwidth or data.n ** (-1 / 3)
        if bandwidth is None and 0 < np.ptp(data.labels) < self.h:
            raise InputError(
                f"The published bandwidth, {self.h:.3g}, is wider than the labels' whole range, so it would smooth the "
                "quantile away. Pass bandwidth= in the labels' units, or use the default method."
            )
        self.f, self.f_unlabeled = data.predictions(data.labeled), data.predictions(data.unlabeled)
        self.start, self.singular = mean_weights(data)

    def _indicator(self, t: Floats, values: Floats) -> Floats:
        return sigmoid((t[:, None] - values) / self.h)

    def _objective(self, t: Floats, beta: Floats) -> tuple[Floats, Floats, Floats]:
        """For each t: what the weights minimise, half its gradient, and half its Gauss-Newton curvature."""
        sets = [(self.f, self._indicator(t, self.data.labels), 1.0)]
        if weight := unlabeled_weight(self.data):
            sets.append((self.f_unlabeled, np.zeros((1, 1)), weight))
        loss, gradient, curvature = np.zeros(len(t)), np.zeros(beta.shape), np.zeros((*beta.shape, len(self.f)))
        for f, own, share in sets:
            mixed, size = self._indicator(t, beta @ f), f.shape[1]
            residual, slope = own - mixed, mixed * (1 - mixed) / self.h
            residual -= residual.mean(1, keepdims=True)
            mean = slope @ f.T / size
            loss += share * (residual**2).mean(1)
            gradient += share * (residual * slope) @ f.T / size
            products = np.stack([(slope**2 * line) @ f.T for line in f], 1) / size
            curvature += share * (products - mean[:, :, None] * mean[:, None])
        return loss, gradient, curvature

    def weights(self, t: Floats) -> Floats:
        """Levenberg-Marquardt descents from the mean's weights, for all the values at once."""
        beta = np.tile(self.start, (len(t), 1))
        if self.singular or self.data.options.traits.equal_weights:
            return beta
        loss, gradient, curvature = self._objective(t, beta)
        damping, live = np.full(len(t), 1e-2), np.arange(len(t))
        # Damping in the predictions' own metric, so that a step is short when it moves the mixture little.
        metric = self.f @ self.f.T / self.f.shape[1] / self.h**2
        metric += 1e-10 * np.diag(metric.diagonal() + 1e-100)
        for _ in range(MOST_STEPS):
            step = -np.linalg.solve(curvature[live] + damping[live, None, None] * metric, gradient[live, :, None])[
                ..., 0
            ]
            expected = -(step * gradient[live]).sum(1)
            trial = self._objective(t[live], beta[live] + step)
            better = trial[0] < loss[live]
            moved = live[better]
            beta[moved] += step[better]
            loss[moved], gradient[moved], curvature[moved] = (values[better] for values in trial)
            damping[live] = np.maximum(damping[live] * np.where(better, 0.2, 5.0), 1e-9)
            live = live[expected > 1e-10 * loss[live] + 1e-30]
            if not len(live):
                break
        return beta

    def test(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        """m(t), its standard error and the weights."""
        data, beta = self.data, self.weights(t)
        rectifier = self._indicator(t, data.labels) - self._indicator(t, beta @ self.f)
        imputed = self._indicator(t, beta @ self.f_unlabeled)
        known, whole = data.labeled.average(rectifier), data.unlabeled.average(imputed)
        variance = rectifier.var(1) / data.n + known.variance + whole.variance
        if data.options.traits.counts_unlabeled:
            variance += imputed.var(1) / data.unlabeled.count
        return whole.mean + known.mean - self.q, np.sqrt(variance), beta

    def search(self, values: Floats, critical: float) -> tuple[Floats, Floats, Floats]:
        """As `test`, with NaN for values so far out that they need no descent."""
        m, error, beta = np.full(len(values), np.nan), np.zeros(len(values)), np.zeros((len(values), len(self.f)))
        middle = min(int(np.searchsorted(values, np.quantile(self.data.labels, self.q))), len(values) - 1)
        far = FAR * 0.5 / math.sqrt(len(self.data.labels))
        for side, places in ((-1, np.arange(middle - 1, -1, -1)), (1, np.arange(middle, len(values)))):
            for start in range(0, len(places), BATCH):
                batch = places[start : start + BATCH]
                m[batch], error[batch], beta[batch] = self.test(values[batch])
                if (side * m[batch] > critical * error[batch]).all() and side * m[batch[-1]] > far:
                    break
        return m, error, beta

    def _score(self, value: Floats) -> Floats:
        m, error, _ = self.test(value)
        return ratio(-m, error)

    def __reduce__(self) -> tuple[Any, ...]:
        """The test reads the state's rows, so a pickle gets a table of its statistic instead, finest near the root."""
        labels, near = self.data.labels, FAR * 0.5 / math.sqrt(len(self.data.labels))
        low, high = np.quantile(labels, np.clip([self.q - near, self.q + near], 0, 1))
        everywhere = np.linspace(labels.min() - 5 * self.h, labels.max() + 5 * self.h, BATCH)
        values = np.union1d(everywhere, np.linspace(low - self.h, high + self.h, 4 * BATCH))
        scores = np.concatenate([self._score(values[start : start + BATCH]) for start in range(0, len(values), BATCH)])
        return InterpolatedTest, (values, np.nan_to_num(scores, posinf=1e9, neginf=-1e9), self.level)


def fit(quantile: Quantile, data: ModelData) -> Fit:
    equation, values = SmoothedEquation(data, quantile.q, quantile.bandwidth), np.unique(data.labels)
    if len(values) > MOST_VALUES:
        values = values[np.linspace(0, len(values) - 1, MOST_VALUES).round().astype(int)]
    critical = float(data.level.critical(NORMAL))
    m, error, beta = equation.search(values, critical)
    root, kept = int(np.nanargmin(np.abs(m))), np.flatnonzero(np.abs(m) <= critical * error)
    # With heavy ties m can step over the whole band. The set then lies between the two values beside the root.
    first, last = (kept[0], kept[-1]) if len(kept) else (root - 1, root) if m[root] > 0 else (root, root + 1)
    # Where the set reaches the least or the greatest label, the labels cannot bound it.
    low = -math.inf if first < 0 or (first == 0 and len(kept)) else float(values[min(first, root)])
    high = (
        math.inf if last == len(values) or (last == len(values) - 1 and len(kept)) else float(values[max(last, root)])
    )
    diagnostics = diagnosed(singular=equation.singular, sampled=uses_sample(data))
    variance = width_variance(low, high, critical)
    return Fit(float(values[root]), *data.level.sided(low, high), variance, equation, beta[root], diagnostics)
