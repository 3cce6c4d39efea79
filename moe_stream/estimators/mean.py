"""The mean label.

With n labels among M rows, predictions f and weights β from the ridge solver:

    estimate = mean(y) + βᵀ(mean of f over the pool − mean of f over the labeled rows)
    variance = V(y)/M + (1/n − 1/M)·V(y − βᵀf)

`ControlVariateMean` is that formula. `DefaultMean` adds the small-sample corrections. With weights or clusters the
means are weighted, and the variance is that of `inference.variance`.

A judge that is always 10 too high gives its own mean over the pool, less 10:

>>> from moe_stream import Accumulator
>>> y = np.arange(40.0)
>>> acc = Accumulator(1)
>>> acc.update(y + 10, y=y)
>>> acc.update(np.tile(y + 12, 9))
>>> print(f"{acc.mean().estimate:.1f}")
21.3
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from moe_stream.estimators.answers import Estimand
from moe_stream.estimators.data import ModelData, PartialExperts, SufficientStatistics
from moe_stream.estimators.published.mean import RectifiedMean
from moe_stream.estimators.rows import RowSet
from moe_stream.inference.corrections import LabelScale, SmallSampleCorrection, unseen_tail
from moe_stream.inference.design import RetainedSample
from moe_stream.inference.expert_weights import Ridge
from moe_stream.inference.intervals import NORMAL, Fit, IntervalFamily, Level, Wald, diagnosed
from moe_stream.inference.numerics import ratio
from moe_stream.inference.options import Options
from moe_stream.inference.terms import ClusterTerms, ErrorTerms, FinitePoolTerms, MeanTerms, reduced_dof
from moe_stream.inference.variance import (
    DAMPING,
    Cumulants,
    Linearization,
    degrees_of_freedom,
    leave_one_out,
    sandwich,
    simple_variance,
)
from moe_stream.summaries.arrays import Floats


class Mean(Estimand):
    def __init__(self, stats: SufficientStatistics, options: Options) -> None:
        self.data = ModelData.of(stats, options)
        self.subject, self.names = ("Mean of", stats.label), ("mean",)

    def fit(self, data: ModelData) -> Fit:
        fit = mean_fit(data)
        return Fit.of(fit.intervals(data.scale), data.level, fit.weights, diagnostics=fit.diagnostics)


@dataclass(frozen=True)
class ControlVariateMean:
    """A mean with control variates, from second moments alone.

    With n independent labels its variance is label_variance/M + (1/n − 1/M)·residual_variance, where the second is
    inflated once more for the degrees of freedom that the weights use.
    """

    estimate: float
    label_variance: float
    residual_variance: float
    ridge: Ridge

    @classmethod
    def of(
        cls, mean: float, covariance: Floats, n: float, shift: Floats, scale: Floats, similarity: Floats, noise: Floats
    ) -> "ControlVariateMean":
        """Fit from the `mean` label and the `covariance` of (controls, label) over n rows.

        `shift` is the controls' mean in the pool less their mean in those rows, and `scale` is their standard deviation
        in the pool. `noise` is the covariance of any error in the controls that those rows do not show.
        """
        dof = max(n - 1, 1)
        ridge = Ridge.of(n * covariance, dof, scale, similarity, n * noise)
        label_variance = n * max(covariance[-1, -1], 0) / dof
        return cls(float(mean + ridge.weights @ shift), float(label_variance), ridge.rss / (dof - ridge.df), ridge)

    @classmethod
    def without_controls(cls, mean: float, variance: float, n: float) -> "ControlVariateMean":
        squares = max(float(n * variance), 0.0)
        return cls(float(mean), squares / max(n - 1, 1), squares / max(n - 1, 1), Ridge.without_controls(squares))

    def inflated(self, factor: float) -> "ControlVariateMean":
        return ControlVariateMean(self.estimate, self.label_variance, self.residual_variance * factor, self.ridge)

    def dof(self, level: Level) -> float:
        return max(level.labels - 1 - self.ridge.df, (level.labels - 1) / 2)

    def variance(self, level: Level) -> float:
        residual = self.residual_variance * (level.labels - 1) / self.dof(level)
        return simple_variance(self.label_variance / level.labels, residual / level.labels, level)

    def leverage(self, residuals: Floats, unseen: float, level: Level) -> float:
        """The factor, at least 1, by which the leave-one-out `residuals` vary more than `residual_variance` says.

        The fit absorbs large errors at extreme predictions, so the moments miss them. `unseen` is the part of the
        residual variance that no row shows.
        """
        if not self.residual_variance:
            return 1.0
        cross_validated = float(residuals @ residuals) / len(residuals) + unseen
        return max(cross_validated * self.dof(level) / (level.labels - 1) / self.residual_variance, 1.0)

    def residuals(self, variables: Floats, n: float, retained: RetainedSample) -> Floats:
        """The leave-one-out residuals of the retained rows. `variables` are their centred controls and label."""
        controls, ridge = variables[:-1], self.ridge
        ones = np.ones((1, retained.size))
        fitted_by = np.concatenate([ones, controls])
        solver = np.concatenate([ones, n * ridge.solver @ controls]) * (retained.shares * retained.share)
        return leave_one_out(variables[-1] - ridge.weights @ controls, fitted_by, solver, retained)


@dataclass(frozen=True)
class MeanFit:
    """A mean and its error, before the `correction` for unseen errors is applied.

    `third` is the error's third cumulant. `labeling_variance` is the part of the variance that more labels would
    lessen. `clusters` has the error's terms, by which groups that share clusters are combined. `bias` comes from
    fitting the weights.
    """

    estimate: float
    variance: float
    dof: float
    weights: Floats
    third: float = 0.0
    labeling_variance: float = 0.0
    correction: SmallSampleCorrection | None = None
    clusters: MeanTerms | None = None
    bias: float = 0.0
    diagnostics: frozenset[str] = frozenset()

    def intervals(self, scale: LabelScale) -> IntervalFamily:
        if self.correction is None:
            return Wald(self.estimate, self.variance, self.dof)
        return self.correction.intervals(self.estimate, self.variance, self.dof, scale, self.third)


def controlled_mean(data: ModelData) -> ControlVariateMean:
    if not data.k:
        (means, cross), weight = data.stats.labeled_filled, data.stats.labeled.count
        return ControlVariateMean.without_controls(means[-1], cross[-1, -1] / weight, data.effective_n)
    covariance, noise = data.labeled.covariance[data.f.start :, data.f.start :], np.diag(data.noise)
    mean, n = data.origin[-1], data.effective_n
    return ControlVariateMean.of(mean, covariance, n, data.shift, data.control_sd, data.similarity, noise)


class DefaultMean:
    """The default method's mean. `fit` gives its error with these labels, and `forecast` with any other number."""

    def __init__(self, data: ModelData) -> None:
        self.data, self.sums = data, controlled_mean(data)
        self.weights = self.sums.ridge.weights
        # No correction for skew applies to labels with two values, which get Wilson's interval, nor to a simple design
        # with more labels than are retained, which is answered from its moments alone.
        self.skewed = not data.scale.two_values and (data.design.labeled.complete or not data.design.simple)

    @cached_property
    def residuals(self) -> Floats:
        """The leave-one-out residuals of the retained labeled rows."""
        data = self.data
        if not data.k and data.design.simple and data.design.labeled.complete:
            return self._centred / (1 - 1 / data.n)
        return self.sums.residuals(data.labeled.z[data.f.start :], data.effective_n, data.design.labeled)

    @cached_property
    def _centred(self) -> Floats:
        return self.data.labels - self.data.stats.labeled_filled[0][-1]

    @cached_property
    def _unseen(self) -> float:
        """The variance that the controls' assumed noise adds to the residuals."""
        return float(self.weights**2 @ self.data.noise) if self.data.k else 0.0

    @cached_property
    def fitted(self) -> Floats:
        return self.weights @ self.data.labeled.z[self.data.f]

    @cached_property
    def tail(self) -> float:
        """The factor on the residuals' variance for a tail that the labels have missed."""
        data = self.data
        if not (self.skewed and data.k):
            return 1.0
        variance = self.weights @ data.pool_covariance @ self.weights
        shift, shares = float(self.weights @ data.shift), data.design.labeled.shares
        return unseen_tail(self.residuals, self.fitted, shares, shift, max(float(variance), 0.0))

    @cached_property
    def _coefficients(self) -> tuple[Floats, Floats]:
        """The weights on the stored columns, split into the part known over the pool and the part only in a subset."""
        whole, subset = self.weights @ self.data.controls, self.data.subset
        return subset.split(whole) if subset else (whole, np.zeros_like(whole))

    @cached_property
    def _only_in_subset(self) -> float:
        """V(y | cheap) − V(y | all)."""
        if not self.data.subset:
            return 0.0
        stats, (known, rest) = self.data.stats, self._coefficients
        covariance = stats.labeled_filled[1] / stats.labeled.count
        added, residual = np.append(rest, 0.0), np.append(-known - rest, 1.0)
        return float(added @ covariance @ added + 2 * max(added @ covariance @ residual, 0.0))

    def _subset_variance(self, labels: int) -> float:
        """What partial experts add to the variance of independent rows. The subset grows if the labels outnumber it."""
        subset, design = self.data.subset, self.data.design
        if not subset:
            return 0.0
        concentration = min(subset.concentration, design.level.labels / labels / design.kish_size)
        return max(concentration - design.pool_concentration, 0.0) * self._only_in_subset

    def fit(self) -> MeanFit:
        fit = self._from_sums(self.data.level) if self.data.design.simple else self._from_terms(True)
        if self.data.subset and not fit.clusters:
            return replace(fit, variance=fit.variance + self._subset_variance(self.data.n))
        return fit

    def forecast(self, whole_pool: bool = False) -> Callable[[Level], MeanFit]:
        """The fit with another number of labels, drawn as these were. With `whole_pool`, no expert is partial."""
        at = self._from_sums if self.data.design.simple else self._scaled(not whole_pool)
        if whole_pool or not self.data.subset or self.data.design.clustered:
            return at
        return lambda level: replace(fit := at(level), variance=fit.variance + self._subset_variance(level.labels))

    def _scaled(self, with_subset: bool) -> Callable[[Level], MeanFit]:
        """Forecast under any design, by scaling the part of the variance that comes from labeling."""
        now, design = self._from_terms(with_subset), self.data.design
        n, size = design.level.labels, design.level.pool
        unseen_share = design.unseen_share(self.residuals, self.data.scale.largest_step)
        if n < size:
            per_label = now.labeling_variance / (1 / n - 1 / size)
        else:
            per_label = size * float(sandwich(self.residuals[None], design)[0, 0])
        most_dof = design.pool_sizes.values.shape[1] / design.pool_sizes.share - 1 if design.pool_sizes else math.inf

        def at(level: Level) -> MeanFit:
            growth = level.labels / n
            labeling = per_label * (1 / level.labels - 1 / size)
            variance = max(now.variance - now.labeling_variance, 0.0) + labeling
            dof = max(min((now.dof + 1) * growth - 1, most_dof), 1.0)
            third = now.third * ratio(variance, now.variance) ** 2 if now.variance else 0.0
            correction = SmallSampleCorrection.at(level, unseen_share / growth)
            return replace(
                now, variance=variance, dof=dof, third=float(third), labeling_variance=labeling, correction=correction
            )

        return at

    def _from_sums(self, level: Level) -> MeanFit:
        """The error under a simple design. It needs single rows only for the skew and the tail."""
        sums, n, size = self.sums.inflated(self.tail * self._leverage), level.labels, level.pool
        third = 0.0
        if self.skewed:
            of_residuals, of_labels = self._skews
            third = of_residuals * (1 / n - 1 / size) ** 2
            if not level.options.finite_pool:
                third = of_residuals * (1 / n**2 - 1 / size**2) + of_labels / size**2
        variance = sums.variance(level)
        labeling = variance - (0.0 if level.options.finite_pool else sums.label_variance / size)
        correction = SmallSampleCorrection.at(level)
        return MeanFit(sums.estimate, variance, sums.dof(level), self.weights, third, labeling, correction)

    @cached_property
    def _leverage(self) -> float:
        if not (self.skewed and self.data.k):
            return 1.0
        return self.sums.leverage(self.residuals, self._unseen, self.data.level)

    @cached_property
    def _skews(self) -> tuple[float, float]:
        """The third moments of the residuals and of the labels."""
        residuals, labels = self.residuals, self._centred
        squares = residuals * residuals
        shown = float(residuals @ residuals) / len(labels)
        # Errors that the rows do not show are taken to be as skewed as those that they do.
        growth = self.tail * (1 + self._unseen / shown) if shown > 0 else 0.0
        return float(squares @ residuals) / len(labels) * growth**1.5, float(labels**2 @ labels) / len(labels)

    def _from_terms(self, with_subset: bool) -> MeanFit:
        """The error with weights, label probabilities or clusters."""
        data, design = self.data, self.data.design
        residuals, noise = self.residuals * math.sqrt(self.tail), self._unseen
        model_df = 1 + self.sums.ridge.df
        fit = Linearization(np.array([self.sums.estimate]), np.ones((1, 1)), residuals, model_df, noise=noise)
        in_labels = Cumulants.of(fit, design.as_finite())
        labeling, dof, clusters = float(in_labels.covariance[0, 0]), degrees_of_freedom(design, model_df), None
        if design.clustered:
            clusters = _default_terms(data, self.weights, fit, with_subset)
            variance, third, var_of_variance = clusters.cumulants()
            dof = reduced_dof(dof, variance, var_of_variance)
        else:
            error = in_labels if design.finite else Cumulants.of(fit, design)
            variance, third = float(error.covariance[0, 0]), float(error.third[0])
            variance += 0.0 if design.finite else self._pool_variance(residuals)
        correction = SmallSampleCorrection.under(design, self.residuals, data.scale)
        diagnostics = diagnosed(sampled=not data.labeled.complete or bool(clusters and clusters.error.sampled))
        estimate, labeling = self.sums.estimate, min(labeling, variance)
        return MeanFit(estimate, variance, dof, self.weights, third, labeling, correction, clusters, 0.0, diagnostics)

    def _pool_variance(self, residuals: Floats) -> float:
        """Σ a² + 2 Σ a b for independent rows, as in `inference.variance`. The first sum is exact."""
        data, design = self.data, self.data.design
        own = data.pool.squared_terms(self._coefficients[0]) + self._only_in_subset * design.pool_concentration
        explained = self.fitted - self.weights @ data.shift
        retained = design.labeled
        cross = retained.share * float((design.inclusion * retained.shares**2) @ (explained * residuals))
        return max(own + 2 * cross, 0.0)

    def bias(self) -> float:
        """The bias, of order 1/n, from fitting the weights on the rows that they correct.

        It is the estimate less the one in which each row is corrected by weights fitted without it.
        """
        data, labeled = self.data, self.data.labeled
        if not data.k or not labeled.complete:
            return 0.0
        controls, shares = labeled.z[data.f], data.design.labeled.shares
        pulled = data.effective_n * self.sums.ridge.solver @ controls * shares
        leverage = np.einsum("ij,ij->j", pulled, controls)
        residuals = (labeled.z[-1] - self.fitted) / np.maximum(1 - shares - leverage, shares)
        return -float(shares @ (residuals * (leverage - data.shift @ pulled)))


def classical_mean(data: ModelData) -> MeanFit:
    design, labeled, estimate = data.design, data.labeled, float(data.origin[-1])
    if design.clustered:
        clusters = _classical_terms(data)
        return MeanFit(estimate, clusters.cumulants()[0], NORMAL, np.empty(0), clusters=clusters)
    variance = labeled.variance[-1] / data.n if design.simple else labeled.squared_terms(np.eye(len(labeled.fill))[-1])
    return MeanFit(estimate, variance, NORMAL, np.empty(0))


def published_mean(data: ModelData) -> MeanFit:
    fit = RectifiedMean.of(data)
    variance, diagnostics = fit.intervals(data.n).variance, diagnosed(singular=fit.singular)
    return MeanFit(fit.estimate, variance, NORMAL, fit.weights, diagnostics=diagnostics)


def mean_fit(data: ModelData, with_bias: bool = False) -> MeanFit:
    """Fit the mean by the method that the options name."""
    if not data.options.traits.default:
        return published_mean(data) if data.options.traits.published else classical_mean(data)
    mean = DefaultMean(data)
    return replace(mean.fit(), bias=mean.bias()) if with_bias else mean.fit()


HEAVY_ROWS = 10
"""A cluster with this many retained rows weighs so much that it is always counted, not sampled with the others."""


def _default_terms(data: ModelData, weights: Floats, fit: Linearization, with_subset: bool) -> MeanTerms:
    """Each cluster's term in the error of the default mean. `fit` has the leave-one-out residuals for these weights.

    Without `with_subset`, partial experts count as run on every row.
    """
    design, retained = data.design, data.design.labeled
    explained: Floats = weights @ data.controls
    terms = (fit.residuals * retained.shares)[None]
    error = _labeled_terms(data, np.append(-explained, 1.0), terms)
    unseen = fit.noise * design.fpc * design.effect(fit.residuals) / design.kish_size
    unshared = unseen + design.heavy_unit_factor * error.cumulants()[0]
    error_clusters = design.error_clusters(fit.residuals, data.scale.largest_step)
    in_subset = None
    if subset := data.subset:
        in_subset, explained = _subset_terms(data, subset, explained, with_subset), subset.split(explained)[0]
    if not design.finite:
        parts = [_with_zero_shares(error), _from_totals(data.pool, explained, about_others=True)]
        parts += [_with_zero_shares(ErrorTerms(in_subset))] if in_subset else []
        return MeanTerms(ErrorTerms.total(parts), unshared, _labels(data), error_clusters)
    assert design.pool_sizes is not None
    terms = terms * np.sqrt(1 - design.inclusion)
    error = ErrorTerms(retained.totals(terms)) if retained.complete else error.mixed([np.sqrt(design.unlabeled_share)])
    by_row, expanded = retained.scale_up * float(terms[0] @ terms[0]), retained.totals(design.expansion_weights[None])
    finite_pool = FinitePoolTerms(
        by_row, design.cluster_sampling, design.unlabeled_share, expanded, design.pool_sizes.mixed([1.0])
    )
    return MeanTerms(_with_zero_shares(error), unshared, _labels(data), error_clusters, finite_pool, in_subset)


def _subset_terms(data: ModelData, subset: PartialExperts, coefficients: Floats, as_run: bool) -> ClusterTerms:
    """The terms of what only the partial experts show. No cluster total holds it, so it comes from the sample."""
    pool, share = data.pool, float(subset.shares.min())
    factor = (1.0 if as_run else share) - share * data.design.finite
    return pool.retained.totals(subset.terms(coefficients, pool)[None] * np.sqrt(factor))


def _classical_terms(data: ModelData) -> MeanTerms:
    """Each cluster's term in the error of the labels' own mean, with no leave-one-out correction."""
    error = _from_totals(data.labeled, np.eye(len(data.labeled.fill))[-1]).mixed([1.0])
    shares = _from_totals(data.pool, np.zeros(len(data.pool.fill)))
    return MeanTerms(ErrorTerms.total([_with_zero_shares(error), shares]), 0.0, _labels(data), np.empty(0))


def _labeled_terms(data: ModelData, residual: Floats, row_terms: Floats) -> ErrorTerms:
    """The labeled clusters' terms, from the retained rows' leave-one-out terms.

    If not all rows are retained, the cluster totals give the ordinary residuals, and the retained rows give the factor
    by which leaving out enlarges them.
    """
    labeled, retained = data.labeled, data.design.labeled
    totals = retained.totals(row_terms)
    if labeled.complete:
        return ErrorTerms(totals)
    uncorrected = retained.totals((labeled.centred(residual) * retained.shares)[None]).powers()[0, 0]
    growth = np.sqrt(max(totals.powers()[0, 0] / uncorrected, 1.0)) if uncorrected > 0 else 1.0
    return _from_totals(labeled, residual, about_others=True).mixed([growth])


def _from_totals(rows: RowSet, coefficients: Floats, about_others: bool = False) -> ErrorTerms:
    """Each cluster's term in the weighted mean of a combination of stored columns, and its share of the weight.

    With `about_others`, a cluster's term is centred on the mean of the other clusters.
    """
    totals = rows.sums.totals
    assert totals is not None

    def terms_of(codes: Floats, sums: Floats, shares: Floats, share: float = 1.0) -> ClusterTerms:
        return ClusterTerms(codes, np.array([sums / np.maximum(1 - shares * about_others, DAMPING), shares]), share)

    shares = totals.sizes[:, 1] / rows.moments.count
    sums = totals.filled(rows.fill) @ coefficients / rows.moments.count - shares * (rows.filled[0] @ coefficients)
    if totals.share == 1:
        return ErrorTerms(terms_of(totals.codes, sums, shares))
    retained = rows.retained
    codes, places = retained.clusters
    heavy = np.bincount(places, retained.shares) * retained.size >= HEAVY_ROWS
    light = ~np.isin(totals.codes, codes[heavy])
    values = (
        np.array([rows.centred(coefficients), np.ones(retained.size)]) if heavy.any() else np.zeros((2, retained.size))
    )
    known = terms_of(codes[heavy], *retained.totals(values * retained.shares).values[:, heavy])
    return ErrorTerms(known, terms_of(totals.codes[light], sums[light], shares[light], totals.share))


def _with_zero_shares(error: ErrorTerms) -> ErrorTerms:
    """Add zeros as the second quantity, for terms that carry no share of the pool."""

    def padded(terms: ClusterTerms) -> ClusterTerms:
        return ClusterTerms(terms.codes, np.vstack([terms.values, np.zeros_like(terms.values)]), terms.share)

    return ErrorTerms(padded(error.known), error.sampled and padded(error.sampled))


def _labels(data: ModelData) -> ClusterTerms:
    """The mean label of each labeled cluster."""
    retained = data.design.labeled
    totals = retained.totals(np.array([data.labels, np.ones(retained.size)]))
    return ClusterTerms(totals.codes, totals.values[:1] / totals.values[1])
