"""The mean label.

With n labels among M rows, predictions f and weights β from the ridge solver:

    estimate = mean(y) + βᵀ(mean of f over the pool − mean of f over the labeled rows)
    variance = V(y)/M + (1/n − 1/M)·V(y − βᵀf)

`DefaultMean` reads from top to bottom: the weights, the residuals, and what they say of the error. `inference.variance`
turns that into a variance under any design, and `inference.corrections` into an interval. The same code answers one
state or many groups at once.

A judge that is always 10 too high gives its own mean over the pool, less 10:

>>> from moe_stream import Accumulator
>>> y = np.arange(40.0)
>>> acc = Accumulator(1)
>>> acc.update(y + 10, y=y)
>>> acc.update(np.tile(y + 12, 9))
>>> print(f"{acc.mean().estimate:.1f}")
21.3
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.estimators.answers import Estimand
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.published.mean import RectifiedMean
from moe_stream.estimators.starting_weights import DonorFit
from moe_stream.estimators.statistics import SufficientStatistics
from moe_stream.inference.corrections import LabelScale, SmallSampleCorrection, unseen_tail
from moe_stream.inference.design import RetainedSample
from moe_stream.inference.expert_weights import Ridge
from moe_stream.inference.intervals import NORMAL, Fit, IntervalFamily, Level, Wald, diagnosed
from moe_stream.inference.options import Options
from moe_stream.inference.stacking import (
    anywhere,
    diagonal_matrix,
    divided,
    dot,
    everywhere,
    larger,
    plain,
    smaller,
    where,
)
from moe_stream.inference.terms import ClusterTerms, Cumulants, Terms
from moe_stream.inference.variance import (
    DAMPING,
    Linearization,
    degrees_of_freedom,
    error_terms,
    leave_one_out,
    reduced_dof,
    sandwich,
)
from moe_stream.summaries.arrays import Floats


class Mean(Estimand):
    def __init__(self, stats: SufficientStatistics, options: Options) -> None:
        self.data = ModelData.of(stats, options)
        self.subject, self.names = ("Mean of", stats.label), ("mean",)

    def fit(self, data: ModelData) -> Fit:
        fit = mean_fit(data)
        return Fit.of(fit.intervals(data.scale), data.level, fit.weights, diagnostics=diagnosed(**fit.diagnostics))


@dataclass(frozen=True)
class MeanFit:
    """A mean and its error, before the `correction` for unseen errors is applied.

    `terms` are what the variance and the `third` cumulant come from, and what groups are combined by. `error_clusters`
    counts the large residuals in each cluster. `bias` comes from fitting the weights. `diagnostics` say, by a note's
    code, whether it applies.
    """

    estimate: Any
    variance: Any
    dof: Any
    weights: Floats
    terms: Terms
    third: Any = None
    correction: SmallSampleCorrection | None = None
    error_clusters: ClusterTerms | None = None
    bias: Any = 0.0
    diagnostics: Mapping[str, Any] = field(default_factory=dict)

    def intervals(self, scale: LabelScale) -> IntervalFamily:
        if self.correction is None:
            return Wald(self.estimate, self.variance, self.dof)
        return self.correction.intervals(self.estimate, self.variance, self.dof, scale, self.third)

    def with_variance(self, variance: Any) -> "MeanFit":
        """With an error of this variance, which is independent of other groups'."""
        terms = Terms(Cumulants(variance, 0.0 if self.third is None else self.third))
        return replace(self, variance=variance, terms=terms, error_clusters=None)


def mean_fit(data: ModelData, with_bias: bool = False) -> MeanFit:
    """Fit the mean by the method that the options name."""
    if not data.options.traits.default:
        return published_mean(data) if data.options.traits.published else classical_mean(data)
    mean = DefaultMean(data)
    return replace(mean.fit(), bias=mean.bias()) if with_bias else mean.fit()


class DefaultMean:
    """The default method's mean. `fit` gives its error with these labels, and `forecast` with any other number."""

    def __init__(self, data: ModelData) -> None:
        self.data, self.design, self.rows = data, data.design, data.design.labeled
        self.donors = DonorFit.of(data) if data.donors and data.k else None
        self.ridge = self._ridge()
        self.weights = self.ridge.weights
        self.shift = dot(self.weights, data.shift) if data.k else 0.0
        self.estimate = plain(data.stats.labeled_filled[0][-1]) + self.shift
        self.noise = dot(self.weights**2, data.noise) if data.k else 0.0
        """The variance that the controls' assumed noise adds to a residual."""

    # The weights

    def _ridge(self) -> Ridge:
        data, n = self.data, self.data.effective_n
        if not data.k:
            return Ridge.without_controls(n * data.stats.label_variance)
        sums, noise = n * data.labeled.covariance[data.f.start :, data.f.start :], diagonal_matrix(n * data.noise)
        start = self.donors.start if self.donors else None
        return Ridge.of(sums, larger(n - 1, 1), data.control_sd, data.similarity, noise, start, data.usable_controls)

    @cached_property
    def _coefficients(self) -> Floats:
        """The weights on the pool's stored columns."""
        return self.data.controls.T @ self.weights

    # The residuals

    @cached_property
    def _fitted(self) -> Floats:
        """The experts' prediction of each retained labeled row, about its mean."""
        return self.rows.runs.mix(self.weights, self.data.labeled.z[self.data.f])

    @property
    def _ordinary_residuals(self) -> Floats:
        return self.data.centred_labels - self._fitted

    @cached_property
    def residuals(self) -> Floats:
        """The residuals of the retained labeled rows, each from a fit that leaves out its row or its cluster."""
        data = self.data
        if not data.k and not self.design.clustered:
            return self._residuals_alone
        variables = data.labeled.z[data.f.start :]
        moved = self.donors.without_own_cluster() if self.donors and self.design.clustered else 0.0
        return left_out_residuals(self.ridge, variables, data.effective_n, self.rows, moved)

    @cached_property
    def _residuals_alone(self) -> Floats:
        """The same with no experts, for independent rows."""
        own_share = self.rows.shares * self.rows.runs.spread(self.rows.share)
        return self.data.centred_labels / np.maximum(1 - own_share, DAMPING)

    @cached_property
    def _tail(self) -> Any:
        """The factor on the residuals' variance for a tail that the labels have missed. Two values have no tail."""
        data = self.data
        if data.scale.two_values or not data.k:
            return 1.0
        variance = larger(dot(self.weights, dot(self.weights, data.pool_covariance)), 0.0)
        return unseen_tail(self.residuals, self._fitted, self.rows, self.shift, variance)

    # The error

    @cached_property
    def _linearization(self) -> Linearization:
        """What the labeled rows say of the error."""
        if self.design.simple:
            return self._with_exact_sums()
        residuals = self.residuals * self.rows.runs.spread(self._tail**0.5)
        alone, totals = self._residuals_alone, self._labeled_totals(residuals)
        return Linearization(
            self.estimate, 1.0, residuals, 1 + self.ridge.df, alone, None, self.noise, 0.0, None, totals
        )

    def _with_exact_sums(self) -> Linearization:
        """In a simple design the variances come from the moments. The rows, if all are retained, add skew and tail."""
        data, n, complete = self.data, self.data.n, self.rows.complete
        mixed, alone = residual_variances(self.ridge, data.stats.label_variance, n)
        residuals = labels = None
        if anywhere(complete) and (data.k or not data.scale.two_values):
            residuals, labels = (
                self._ordinary_residuals if data.scale.two_values else self.residuals,
                data.centred_labels,
            )
            if data.k and not data.scale.two_values:
                # The fit absorbs large errors at extreme predictions, so the moments alone would miss those.
                shown = self.rows.mean_product(residuals, residuals)
                mixed = where(complete & self._has_experts, self._tail * larger(mixed, shown + self.noise), mixed)
                # Errors that the rows do not show are taken to be as skewed as those that they do.
                residuals = residuals * self.rows.runs.spread((self._tail * (1 + divided(self.noise, shown))) ** 0.5)
            if not everywhere(complete):
                residuals, labels = (values * self.rows.runs.spread(complete) for values in (residuals, labels))
        return Linearization(self.estimate, 1.0, residuals, 1 + self.ridge.df, labels, exact=(mixed / n, alone / n))

    @property
    def _has_experts(self) -> Any:
        return self.data.k > 0 if self.data.usable_controls is None else self.data.usable_controls.any(0)

    def _labeled_totals(self, residuals: Floats) -> ClusterTerms | None:
        """The labeled clusters' terms, where not all their rows are retained.

        The clusters' totals give the ordinary residuals, and the retained rows give the factor by which leaving out
        enlarges them.
        """
        labeled, rows = self.data.labeled, self.rows
        if not self.design.clustered or everywhere(rows.complete):
            return None
        residual = np.concatenate([-self._coefficients, np.ones((1, *self.weights.shape[1:]))])
        left_out, ordinary = (
            rows.clusters.totals(each * rows.shares) for each in (residuals, labeled.centred(residual))
        )
        growth = larger(divided(left_out.cumulants().variance, ordinary.cumulants().variance), 1.0) ** 0.5
        from_totals = labeled.cluster_terms(residual, about_others=True).scaled(where(rows.complete, 0.0, growth))
        return from_totals + left_out.scaled(rows.complete * 1.0)

    def _pool_totals(self, whole_pool: bool) -> ClusterTerms | None:
        """Each cluster's term in the experts' mean over the pool.

        What only the partial experts show is in no cluster's total, so it comes from the retained rows.
        """
        data, subset, finite = self.data, self.data.subset, self.design.finite
        if not (self.design.clustered and data.k):
            return None
        known = subset.split(self._coefficients)[0] if subset else self._coefficients
        totals = None if finite else data.pool.cluster_terms(known, about_others=True)
        if not subset:
            return totals
        share = subset.shares.min(0)
        in_subset = data.pool.retained.clusters.totals(subset.terms(self._coefficients, data.pool))
        in_subset = in_subset.scaled(((share if whole_pool else 1.0) - share * finite) ** 0.5)
        return totals + in_subset if totals else in_subset

    def _subset_variance(self, labels: Any) -> Any:
        """What partial experts add to the variance of independent rows. The subset grows if the labels outnumber it."""
        subset, design = self.data.subset, self.design
        if not subset or design.clustered:
            return 0.0
        concentration = smaller(subset.concentration, design.level.labels / labels / design.kish_size)
        return larger(concentration - design.pool_concentration, 0.0) * subset.explained(self._coefficients)

    def fit(self, whole_pool: bool = False) -> MeanFit:
        """With `whole_pool`, partial experts count as run on every row."""
        data, design, linearized = self.data, self.design, self._linearization
        if pool_totals := self._pool_totals(whole_pool):
            linearized = replace(linearized, pool_totals=pool_totals)
        terms = error_terms(linearized, design).plus_variance(0.0 if whole_pool else self._subset_variance(data.n))
        error = terms.cumulants()
        dof = reduced_dof(degrees_of_freedom(design, linearized.model_df, exact=design.simple), error)
        # The skew of two values alone is that of Wilson's interval.
        third = None if data.scale.two_values and not data.k else error.third
        residuals = self.residuals if design.clustered else None
        correction = SmallSampleCorrection.under(design, residuals, data.scale)
        if design.simple:
            return MeanFit(self.estimate, error.variance, dof, self.weights, terms, third, correction)
        sampled = self.rows.share < 1
        if design.pool_rows and not design.finite:
            sampled = sampled | (design.pool_rows.share < 1)
        errors = None if residuals is None else design.error_clusters(residuals, data.scale.largest_step)
        return MeanFit(
            self.estimate,
            error.variance,
            dof,
            self.weights,
            terms,
            third,
            correction,
            errors,
            0.0,
            {"sampled": sampled},
        )

    def bias(self) -> Any:
        """The bias, of order 1/n, from fitting the weights on the rows that they correct.

        It is the estimate less the one in which each row is corrected by weights fitted without it.
        """
        data, runs, shares = self.data, self.rows.runs, self.rows.shares
        if not (data.k and anywhere(self.rows.complete)):
            return 0.0
        controls = data.labeled.z[data.f]
        pulled = runs.mix(data.effective_n * self.ridge.solver, controls) * shares
        leverage = np.einsum("ij,ij->j", pulled, controls)
        residuals = self._ordinary_residuals / np.maximum(1 - shares - leverage, shares)
        return -runs.dot(shares * residuals, leverage - runs.mix(data.shift, pulled)) * self.rows.complete

    # Other numbers of labels

    def forecast(self, whole_pool: bool = False) -> "Forecast":
        """With `whole_pool`, partial experts count as run on every row."""
        data, design = self.data, self.design
        now = self.fit(whole_pool or not design.clustered)
        labeling = smaller(error_terms(self._linearization, design.as_finite()).cumulants().variance, now.variance)
        per_label = divided(labeling, 1 / data.n - 1 / data.pool_size)
        if anywhere(data.n == data.pool_size):
            alone = data.stats.label_variance / (data.n - 1) if design.simple else sandwich(self.residuals, design)
            per_label = where(data.n < data.pool_size, per_label, data.pool_size * alone)
        clusters = data.stats.in_pool.clusters
        return Forecast(
            now.with_variance(larger(now.variance - labeling, 0.0)),
            now.variance,
            per_label,
            data.n,
            data.effective_n,
            self.ridge.df,
            clusters.runs.sizes / clusters.share - 1 if clusters else np.inf,
            design.unseen_share(self.residuals if clusters else None, data.scale.largest_step),
            (lambda labels: 0.0) if whole_pool else self._subset_variance,
        )


@dataclass(frozen=True)
class Forecast:
    """A mean's error with another number of labels, drawn as these `labels` were.

    `lasting` is the fit with only the part of the `variance` that no labels lessen. With n labels among M rows, the
    rest is `per_label` · (1/n − 1/M), and somewhat more while the weights' `df` use up much of the `effective_n`.
    """

    lasting: MeanFit
    variance: Any
    per_label: Any
    labels: Any
    effective_n: Any
    df: Any
    most_dof: Any
    unseen_share: Any
    subset_variance: Callable[[Any], Any]

    def _dof(self, labels: Any) -> tuple[Any, Any]:
        """The degrees of freedom of the weights' fit with so many labels: before it, and after."""
        before = larger(self.effective_n * labels / self.labels - 1, 1.0)
        return before, larger(before - self.df, before / 2)

    def labeling_variance(self, level: Level) -> Any:
        (before, after), (before_now, after_now) = self._dof(level.labels), self._dof(self.labels)
        return self.per_label * (1 / level.labels - 1 / level.pool) * (before / after) / (before_now / after_now)

    def at(self, level: Level) -> MeanFit:
        now, variance = self.lasting, self.lasting.variance + self.labeling_variance(level)
        dof = larger(smaller(now.dof * self._dof(level.labels)[1] / self._dof(self.labels)[1], self.most_dof), 1.0)
        third = None if now.third is None else now.third * divided(variance, self.variance) ** 2
        correction = SmallSampleCorrection.at(level, self.unseen_share * self.labels / level.labels)
        fit = replace(now, dof=dof, third=third, correction=correction)
        return fit.with_variance(variance + self.subset_variance(level.labels))


def residual_variances(ridge: Ridge, label_variance: Any, n: Any) -> tuple[Any, Any]:
    """The variance of a residual with the experts and without, from the moments of n independent rows.

    The first pays twice for the weights' degrees of freedom: once because the fit has seen these rows, and once because
    the weights' own error moves the estimate.
    """
    before = larger(n - 1, 1)
    after = before - ridge.df
    return ridge.rss / after * before / after, label_variance * n / before


def left_out_residuals(ridge: Ridge, variables: Floats, n: Any, rows: RetainedSample, moved: Any = 0.0) -> Floats:
    """The leave-one-out residuals of the retained rows. `variables` are their centred controls and label.

    `moved` is what leaving out does to each residual in other ways than through this fit.
    """
    controls, runs = variables[:-1], rows.runs
    regressors, solver = np.ones((2, *variables.shape))
    regressors[1:], solver[1:] = controls, runs.mix(n * ridge.solver, controls)
    solver *= rows.shares * runs.spread(rows.share)
    return leave_one_out(variables[-1] - runs.mix(ridge.weights, controls) + moved, regressors, solver, rows)


def classical_mean(data: ModelData) -> MeanFit:
    """The labels' own mean, with the plain sandwich variance. It is exact, however many labels there are."""
    stats, labeled = data.stats, data.labeled
    estimate, groups = stats.labeled_filled[0][-1], stats.fill.shape[1:]
    if data.design.clustered:
        label = np.zeros(stats.fill.shape)
        label[-1] = 1.0
        terms = Terms(clusters=labeled.cluster_terms(label))
    else:
        squared = stats.in_labeled.squared
        squares = larger(squared.cross[len(stats.fill) - 1, len(stats.fill) - 1], 0.0) / stats.labeled.count**2
        terms = Terms(Cumulants(squares + (squared.mean[-1] - estimate) ** 2 * labeled.concentration))
    return MeanFit(estimate, terms.cumulants().variance, NORMAL, np.empty((0, *groups)), terms)


def published_mean(data: ModelData) -> MeanFit:
    """The published formulas take one group at a time."""
    stats = data.stats
    fits = [RectifiedMean.of(data.of_group(group) if stats.stacked else data) for group in range(len(stats.states))]
    variance = stats.for_each([fit.intervals(n).variance for fit, n in zip(fits, np.ravel(data.n), strict=True)])
    estimate, weights = stats.for_each([fit.estimate for fit in fits]), stats.for_each([fit.weights for fit in fits])
    diagnostics = {"singular": stats.for_each([fit.singular for fit in fits])}
    return MeanFit(estimate, variance, NORMAL, weights, Terms(Cumulants(variance)), diagnostics=diagnostics)
