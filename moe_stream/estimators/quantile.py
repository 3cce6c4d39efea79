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
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from moe_stream.errors import InputError
from moe_stream.estimators.answers import Estimand
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.mean import left_out_residuals, residual_variances
from moe_stream.estimators.rows import RowSet
from moe_stream.estimators.statistics import SufficientStatistics
from moe_stream.inference.corrections import BINARY_LABELS, SmallSampleCorrection, unseen_variance
from moe_stream.inference.expert_weights import Ridge
from moe_stream.inference.intervals import NORMAL, Fit, IntervalFamily, Level, Wald, between, diagnosed, width_variance
from moe_stream.inference.numerics import sigmoid
from moe_stream.inference.options import Options, check_positive, check_share
from moe_stream.inference.variance import Linearization, degrees_of_freedom, error_terms, sandwich
from moe_stream.summaries.arrays import Floats, Integers
from moe_stream.summaries.grid import NODES, Lattice

BANDWIDTH = 0.55
"""In residual standard deviations. A logistic distribution of this scale has about the residuals' own variance."""
FEWEST_BINS = 64
"""The grid needs this many bins across the labeled rows. If an outlier leaves fewer, the sample is used."""
REACH = 20
"""The number of bandwidths beyond which the sigmoid is flat."""


@dataclass(frozen=True)
class Binned:
    """Rows linearly binned on a lattice: the flat index of the node below each value, and its share of the next."""

    below: Integers
    upper: Floats

    def read(self, nodes: Floats) -> Floats:
        """Interpolate a function given at the nodes."""
        flat = nodes.ravel()
        return flat.take(self.below) * (1 - self.upper) + flat.take(self.below + 1) * self.upper


@dataclass(frozen=True)
class Indicators:
    """The controls of a quantile: each expert's smoothed indicator that the label is at most t.

        indicator(f) = sigmoid((t − line(f)) / h)

    `line` is the expert's least-squares line for the label, and h is in proportion to that line's residual standard
    deviation. The indicator is evaluated at the nodes of a lattice, so its mean over any rows is a sum over their
    shares of the nodes. The labeled rows and the pool go through the same bins, so binning adds no bias.

    `fitted` is each line's centred value at each node. `sample` holds the retained labeled rows. `pool` and `labeled`
    are the shares of all rows at each node. The second is there only if some labels were not retained and all experts
    are on the grid. `sampled` is 1 for each expert whose shares of the pool come from a sample of `sample_size` rows.
    """

    fitted: Floats
    bandwidth: Floats
    sample: Binned
    pool: Floats
    labeled: Floats | None
    sampled: Floats
    sample_size: int
    lattice: Lattice

    @classmethod
    def of(cls, data: ModelData, bandwidth: float | None) -> "Indicators":
        f, labeled, pool = data.f, data.labeled, data.pool
        slope, widths = _calibration(data, bandwidth)
        origin = data.origin[f]
        values = data.predictions(labeled)
        span = values.max(1, initial=-np.inf) - values.min(1, initial=np.inf)

        # An expert is read from the grid if the grid's bins are fine enough across the labeled rows.
        columns = len(data.stats.covariates) + np.array(data.used[: data.k], np.int64)
        low = np.minimum(pool.moments.low[columns], labeled.moments.low[columns])
        high = np.maximum(pool.moments.high[columns], labeled.moments.high[columns])
        grid, binned = Lattice.over(low, high), labeled.parts[0].layout.binned
        on_grid = grid.step * FEWEST_BINS <= span
        on_grid &= not data.averaged and (binned or (pool.complete and labeled.complete))

        # Off the grid, the bins span only where the indicator can vary, and values beyond count as the edge.
        reach = np.abs(labeled.z[-1]).max() + REACH * widths
        reach = np.minimum(reach / np.maximum(np.abs(slope), 1e-100), 2 * span)
        lattice = Lattice.over(np.where(on_grid, low, origin - reach), np.where(on_grid, high, origin + reach))

        # The share of the rows at each node: from the grid, or else from the row sample.
        in_pool = node_shares(pool, columns, grid) if on_grid.any() else np.zeros((data.k, NODES))
        size = pool.count
        if not on_grid.all():
            in_pool[~on_grid] = lattice.bin(data.predictions(pool), pool.retained.shares)[~on_grid]
            size = pool.retained.size
        in_labeled = None
        if not labeled.complete and on_grid.all() and binned and data.design.simple:
            in_labeled = node_shares(labeled, columns, grid)

        fitted = (lattice.nodes() - origin[:, None]) * slope[:, None]
        return cls(
            fitted, widths[:, None], Binned(*lattice.locate(values)), in_pool, in_labeled, ~on_grid * 1.0, size, lattice
        )

    def at(self, centred: float) -> Floats:
        """Each expert's indicator at its nodes, where `centred` is t less the labels' mean."""
        return sigmoid((centred - self.fitted) / self.bandwidth)


def _calibration(data: ModelData, bandwidth: float | None) -> tuple[Floats, Floats]:
    """The slope of each expert's line for the label, and its bandwidth h."""
    f, labeled = data.f, data.labeled
    variance, cross, total = labeled.variance[f], labeled.covariance[-1, f], labeled.variance[-1]
    slope = np.divide(cross, variance, out=np.zeros(data.k), where=variance > 0)
    if bandwidth is not None:
        return slope, np.full(data.k, bandwidth)
    residual = np.sqrt(np.maximum(total - slope * cross, 0))
    return slope, np.maximum(BANDWIDTH * residual, 1e-6 * np.sqrt(total) + 1e-100)


def node_shares(rows: RowSet, columns: Integers, lattice: Lattice) -> Floats:
    """The share of the rows at each node, for these stored columns. Missing predictions count as the expert's mean."""
    mass = lattice.bin(rows.fill[columns, None], rows.moments.missing[columns, None] * 1.0)
    for part in rows.parts:
        if part.overflow and part.overflow.grid:
            mass += part.overflow.grid.select((columns - part.layout.covariates).tolist()).on(lattice)
        else:
            values, weights = part.sample.rows.T[columns], part.layout.split(part.sample.rows)[1].get("weight", 1.0)
            mass += lattice.bin(np.nan_to_num(values), ~np.isnan(values) * weights)
    return mass / rows.moments.count


RARE = 20
"""An event on fewer labeled rows than this may be fitted by chance, through those rows' own predictions."""

Event: TypeAlias = Callable[[Floats], NDArray[np.bool_]]


@dataclass(frozen=True)
class EventShare:
    """The intervals for one share, the experts' weights, and the residuals of the retained labeled rows."""

    intervals: IntervalFamily
    weights: Floats
    residuals: Floats


class EventShares:
    """The share of labels for which an event holds: the mean of its indicator, with smoothed ones as controls."""

    def __init__(self, data: ModelData, bandwidth: float | None = None) -> None:
        self.data, self.design, self.indicators = data, data.design, Indicators.of(data, bandwidth)
        self.retained_level = Level(data.options, len(data.labels), data.pool_size)
        self.retained_design = replace(self.design, level=self.retained_level)
        self.label_grid: tuple[Floats, Binned, Floats] | None = None
        if self.indicators.labeled is not None:
            moments = data.labeled.moments
            lattice = Lattice.over(moments.low[-1:], moments.high[-1:])
            mass = node_shares(data.labeled, np.array([len(moments.mean) - 1]), lattice)
            self.label_grid = lattice.nodes(), Binned(*lattice.locate(data.labels[None])), mass

    @property
    def sampled(self) -> bool:
        """Whether some of the rows are read from a sample."""
        data = self.data
        for_clusters = self.design.clustered and data.k > 0 and not data.pool.complete
        return not data.labeled.complete or self.indicators.sample_size < data.pool_size or for_clusters

    def share(self, event: Event, nodes: Floats, tested: float | None = None) -> EventShare:
        """Estimate one share. `nodes` are the controls' values on the lattice.

        A quantile asks only whether the share equals the value `tested`. Method "classical" then takes the variance at
        that value, and a rare event needs no small-sample correction.
        """
        data, indicators, retained = self.data, self.indicators, self.design.labeled
        variables = np.vstack([indicators.sample.read(nodes), event(data.labels)])
        means = retained.weighted(variables).mean(1)
        variables -= means[:, None]
        covariance, level, unretained = (
            retained.weighted(variables) @ variables.T / retained.size,
            self.retained_level,
            0.0,
        )
        if self.label_grid and indicators.labeled is not None:
            means[:-1], level = (nodes * indicators.labeled).sum(1), data.level
            move, unretained = self._unretained_labels(event, variables[-1])
            means[-1] += move

        in_pool = (nodes * indicators.pool).sum(1)
        scale = np.sqrt(((nodes - in_pool[:, None]) ** 2 * indicators.pool).sum(1))
        scale *= scale > 1e-7
        noise = self._sampling_noise(covariance[:-1, :-1], level)
        noise += np.diag(data.missing_noise * scale**2)
        rare = tested is None and min(means[-1], 1 - means[-1]) * retained.size < RARE
        if rare:
            noise += np.diag(unseen_variance(covariance.diagonal()[:-1], scale**2))
        n = data.retained_effective_n
        ridge = Ridge.of(n * covariance, max(n - 1, 1), scale, data.similarity, n * noise)
        estimate, weights = float(means[-1] + ridge.weights @ (in_pool - means[:-1])), ridge.weights
        residuals, unseen = variables[-1] - weights @ variables[:-1], float(weights @ noise @ weights)
        if not level.options.traits.default:
            return EventShare(self._classical(estimate, residuals, tested, level, unretained), weights, residuals)
        if not self.design.simple:
            intervals = self._under_design(estimate, ridge, variables, unseen, nodes - in_pool[:, None])
            return EventShare(intervals, weights, residuals)
        mixed, alone = residual_variances(ridge, max(covariance[-1, -1], 0.0), n)
        mixed *= (1 - ridge.df / (n - 1)) / (1 - ridge.df / (level.labels - 1))  # all the labels correct the estimate
        if rare and data.k and data.labeled.complete:  # the fit absorbs errors at extreme predictions
            left = left_out_residuals(ridge, variables, n, retained)
            mixed = max(mixed, float(left @ left) / n + unseen)
        exact, design = (mixed / level.labels, alone / level.labels), self.design
        linearized = Linearization(estimate, 1.0, None, 1 + ridge.df, sampling=unretained, exact=exact)
        variance = error_terms(linearized, design if level is data.level else self.retained_design).cumulants().variance
        dof = degrees_of_freedom(design, linearized.model_df)
        return EventShare(
            SmallSampleCorrection.at(level).intervals(estimate, variance, dof, BINARY_LABELS), weights, residuals
        )

    def _unretained_labels(self, event: Event, hard: Floats) -> tuple[float, float]:
        """What the labels that were not retained add to the share, and the variance of that.

        The binned indicator, which is known for all labels, is a control variate for the exact one, `hard`.
        """
        assert self.label_grid
        (places, binned, mass), size = self.label_grid, len(hard)
        soft = binned.read(event(places) * 1.0)[0]
        slope = soft @ hard / size / soft.var() if soft.var() > 0 else 0.0
        left = (hard - slope * soft).var() + 1 / size
        return slope * (mass[event(places)].sum() - soft.mean()), (1 / size - 1 / self.data.n) * left

    def _sampling_noise(self, covariance: Floats, level: Level) -> Floats:
        """The sampling error of controls whose pool mean comes from a sample, as a noise in each labeled row."""
        sampled, pool = self.indicators.sampled, self.data.pool
        if not sampled.any() or pool.complete:
            return np.zeros_like(covariance)
        retained = pool.retained
        error = (
            pool.clumping
            * (1 - retained.share)
            * retained.scale_up
            / retained.share
            * float(retained.shares @ retained.shares)
        )
        per_label = 1 / level.labels - 1 / level.pool if self.design.simple else self.design.fpc / self.design.kish_size
        return covariance * sampled[:, None] * sampled * (error / max(per_label, 1 / level.pool**2))

    def _classical(
        self, estimate: float, residuals: Floats, tested: float | None, level: Level, unretained: float
    ) -> Wald:
        design, retained, at = self.design, self.design.labeled, estimate if tested is None else tested
        if design.simple:
            return Wald(estimate, at * (1 - at) / level.labels + unretained, NORMAL)
        # Where no label differs from the others, they say nothing of the design effect.
        variables = residuals / np.sqrt(estimate * (1 - estimate)) if np.ptp(residuals) else np.ones(retained.size)
        cost = sandwich(variables, design) + self._subsampling_variance(variables)
        return Wald(estimate, at * (1 - at) * cost, NORMAL)

    def _under_design(
        self, estimate: float, ridge: Ridge, variables: Floats, noise: float, centred_nodes: Floats
    ) -> IntervalFamily:
        """The default method's intervals with weights, label probabilities or clusters."""
        data, design, model_df = self.data, self.design, 1 + ridge.df
        as_all_rows = replace(design.labeled, count=design.labeled.size)
        residuals = left_out_residuals(ridge, variables, data.retained_effective_n, as_all_rows)
        linearized = Linearization(
            estimate,
            1.0,
            residuals,
            model_df,
            alone=variables[-1],
            explained=(lambda: ridge.weights @ self._pool.read(centred_nodes)) if data.k else None,
            noise=noise,
            sampling=self._subsampling_variance(residuals),
        )
        variance = float(error_terms(linearized, design).cumulants().variance)
        correction = SmallSampleCorrection.under(design, residuals, BINARY_LABELS)
        if not data.labeled.complete:  # only the retained labels can show an error here
            correction = SmallSampleCorrection.at(
                self.retained_level, max(design.unseen_share(residuals, 1.0), 1 / data.retained_effective_n)
            )
        return correction.intervals(estimate, variance, degrees_of_freedom(design, model_df), BINARY_LABELS)

    def _subsampling_variance(self, residuals: Floats) -> float:
        """The variance that comes from reading only the retained labeled rows."""
        retained = self.design.labeled
        return (1 - retained.share) * float(np.sum((residuals * retained.shares) ** 2))

    @cached_property
    def _pool(self) -> Binned:
        return Binned(*self.indicators.lattice.locate(self.data.predictions(self.data.pool)))


ROUNDING = 1e-12
LOOKAHEAD_VALUES = 12
LOOKAHEAD_SCORE = 0.5
"""The curve need not be monotone. A bound is final once so many values beyond it are rejected, or one by this much."""


class DistributionFunction:
    """The intervals for P(Y <= t) at each of the labels' `values`, computed on demand."""

    def __init__(self, data: ModelData, q: float, bandwidth: float | None) -> None:
        self.q, self.level, self.labels, self.centre = q, data.level, data.labels, data.origin[-1]
        self.values = np.append(-np.inf, np.unique(self.labels))
        self.events = EventShares(data, bandwidth)
        self.indicators, self.subsampled = self.events.indicators, not data.labeled.complete
        self._known: dict[float, tuple[IntervalFamily, Floats]] = {}

    def at(self, t: float) -> tuple[IntervalFamily, Floats]:
        """The intervals for P(Y <= t), and the experts' weights."""
        if t not in self._known:
            nodes = self.indicators.at(max(t, self.values[1]) - self.centre)
            share = self.events.share(lambda labels: labels <= t, nodes, self.q)
            self._known[t] = share.intervals, share.weights
        return self._known[t]

    @property
    def tested(self) -> list[float]:
        return list(self._known)

    def score(self, t: float) -> tuple[float, float]:
        """The test statistic for P(Y <= t) = q, and its degrees of freedom."""
        intervals = self.at(t)[0]
        return (0.0 if abs(intervals.estimate - self.q) < ROUNDING else float(intervals.score(self.q))), intervals.dof

    def first(self, reached: Callable[[IntervalFamily], bool]) -> int:
        return bisect_left(range(len(self.values)), True, key=lambda i: reached(self.at(self.values[i])[0]))

    def edge(self, side: int) -> int:
        """The index of the lower bound (side -1) or the upper bound (side 1), which may lie past the last value."""

        def reached(intervals: IntervalFamily) -> bool:
            return bool(intervals.bounds(self.level.critical(intervals.dof))[side < 0] >= self.q - ROUNDING)

        edge = self.first(reached)
        place = edge - (side < 0)
        while 0 <= place < len(self.values) and abs(place - edge) <= LOOKAHEAD_VALUES:
            score, dof = self.score(self.values[place])
            if reached(self.at(self.values[place])[0]) == (side < 0):
                edge = place + (side > 0)
            elif side * score > self.level.critical(dof) + LOOKAHEAD_SCORE or not len(self.indicators.fitted):
                break
            place += side
        return edge

    def value(self, place: int) -> float:
        return float(self.values[place]) if place < len(self.values) else math.inf


class QuantileInterval:
    """The interval for the quantile and its tests."""

    def __init__(self, curve: DistributionFunction) -> None:
        self.curve = curve
        self.estimate = curve.value(max(curve.first(lambda intervals: intervals.estimate >= curve.q - ROUNDING), 1))
        self.estimate = min(self.estimate, float(curve.values[-1]))
        place = curve.edge(-1)
        if curve.subsampled and 0 < place < len(curve.values):
            # The bound may be a label that the sample lacks, unless the share jumps at this very value.
            score, dof = curve.score(float(np.nextafter(curve.values[place], -np.inf)))
            place -= bool(-score <= curve.level.critical(dof))
        self.ends = min(curve.value(place), self.estimate), max(curve.value(curve.edge(1)), self.estimate)
        least, most = curve.level.options.label_range or (-math.inf, math.inf)
        self.ends = max(self.ends[0], least), min(self.ends[1], most)
        self.low, self.high = curve.level.sided(*self.ends, least, most)

    def contains(self, value: Floats) -> bool:
        return between(value, self.low, self.high)

    def pvalue(self, null: Floats) -> Floats:
        return _pvalue(self.curve, float(null[0]))

    def __reduce__(self) -> tuple[Any, ...]:
        """The curve reads the state's rows, so a pickle gets a table of its test statistics instead."""
        return TabulatedInterval, (ScoreTable.of(self.curve, self.estimate), self.low, self.high)


def _pvalue(curve: "DistributionFunction | ScoreTable", null: float) -> Floats:
    # The quantile lies above the null if the share at it is under q, and below if the share just short of it is over q.
    # The least significant of the nearby values decides, as it does for the bounds.
    level = curve.level
    at, short = (int(np.searchsorted(curve.values, null, side)) - 1 for side in ("right", "left"))
    above = max(map(curve.score, curve.values[max(at - LOOKAHEAD_VALUES, 0) : at + 1]))
    below = min(map(curve.score, curve.values[max(short, 0) : short + 1 + LOOKAHEAD_VALUES]))
    if curve.subsampled:
        above = max(above, curve.score(null))
    if limits := level.options.label_range:
        above, below = (
            (-math.inf, NORMAL) if null < limits[0] else above,
            (math.inf, NORMAL) if null > limits[1] else below,
        )
    if level.two_sided:
        score, dof = above if above[0] < 0 else below if below[0] > 0 else (0.0, NORMAL)
    else:
        score, dof = above if level.options.alternative == "greater" else below
    return np.atleast_1d(level.pvalue(-score, dof))


TABULATED_VALUES = 150
"""A table has up to about this many values on each side of the estimate."""
DECISIVE = 7
"""It ends where the test statistic reaches this size."""


@dataclass(frozen=True)
class ScoreTable:
    """A `DistributionFunction`'s test statistics and their degrees of freedom, at the `values` near the estimate.

    It has every value while there are up to about 1,800 labels. With more it is `subsampled`, and interpolates.
    """

    values: Floats
    scores: Floats
    dofs: Floats
    level: Level
    subsampled: bool

    @classmethod
    def of(cls, curve: DistributionFunction, estimate: float) -> "ScoreTable":
        # The statistic changes by 1 over at most √n / 2 labels.
        count, reach = len(curve.values), DECISIVE * math.sqrt(len(curve.labels)) / 2
        step = math.ceil(reach * count / (len(curve.labels) + 1) / TABULATED_VALUES)
        middle, values = (
            int(np.searchsorted(curve.values, estimate)),
            {-math.inf, float(curve.values[-1]), *curve.tested},
        )
        for side in -1, 1:
            for place in range(middle, count if side > 0 else 0, side * step)[: 4 * TABULATED_VALUES]:
                values.add(value := float(curve.values[place]))
                if side * curve.score(value)[0] > DECISIVE and abs(place - middle) > LOOKAHEAD_VALUES:
                    break
        scores, dofs = np.transpose([curve.score(value) for value in sorted(values)])
        return cls(np.array(sorted(values)), scores, dofs, curve.level, curve.subsampled or step > 1)

    def score(self, t: float) -> tuple[float, float]:
        place = int(np.searchsorted(self.values, t, "right")) - 1
        score = np.interp(t, self.values[1:], self.scores[1:]) if place else self.scores[0]
        return float(score), float(self.dofs[place])


@dataclass(frozen=True)
class TabulatedInterval:
    """A `QuantileInterval` that holds no rows."""

    table: ScoreTable
    low: float
    high: float

    def contains(self, value: Floats) -> bool:
        return between(value, self.low, self.high)

    def pvalue(self, null: Floats) -> Floats:
        return _pvalue(self.table, float(null[0]))


class Quantile(Estimand):
    weighs_predictions = False
    published_module = "quantile"

    def __init__(self, stats: SufficientStatistics, options: Options, q: float, bandwidth: float | None = None) -> None:
        check_share("q", q)
        if bandwidth is not None:
            check_positive("bandwidth", bandwidth)
            if not options.traits.uses_experts:
                raise InputError('bandwidth does not apply to method "classical", which smooths nothing. Drop it.')
        self.data, self.q, self.bandwidth = ModelData.of(stats, options), float(q), bandwidth
        self.subject, self.names = (f"{q:g} quantile of", stats.label), ("quantile",)

    def fit(self, data: ModelData) -> Fit:
        curve = DistributionFunction(data, self.q, self.bandwidth)
        found = QuantileInterval(curve)
        # At the highest label the indicator is constant and gives no weights, so the value before it is used.
        intervals, weights = curve.at(min(found.estimate, float(curve.values[-2])))
        variance = width_variance(*found.ends, float(data.level.critical(intervals.dof)))
        diagnostics = diagnosed(sampled=curve.events.sampled)
        return Fit(found.estimate, found.low, found.high, variance, found, weights, diagnostics, intervals.dof)
