"""The mean label.

With n labels among M rows, predictions f and weights β from the ridge solver:

    estimate = mean(y) + βᵀ(mean of f over the pool − mean of f over the labeled rows)
    variance = V(y)/M + (1/n − 1/M)·V(y − βᵀf)

With weights or clusters the means are weighted, and the variance is that of `inference.variance`.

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

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.estimators.published import mean as published
from moe_stream.estimators.question import Algorithms, Question
from moe_stream.estimators.view.census import Census
from moe_stream.estimators.view.cluster_terms import plain_shared_error, shared_error
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.inference.allowances import Allowance, LabelScale, unseen_tail
from moe_stream.inference.controlled import Controlled
from moe_stream.inference.intervals import Fit, Spread, Wald, found, ratio
from moe_stream.inference.level import NORMAL, Level
from moe_stream.inference.options import Options
from moe_stream.inference.shared import SharedError, with_doubt
from moe_stream.inference.variance import Cumulants, Linearization, degrees_of_freedom, sandwich
from moe_stream.summaries.arrays import Floats


@dataclass(frozen=True)
class MeanFit:
    """A mean and its error, before the allowance for what the labels hide.

    `labeling` is the part of the variance that more labels would lessen. `clusters` has the error's terms, by which
    groups that share clusters are combined. `bias` is that from fitting the weights.
    """

    estimate: float
    variance: float
    dof: float
    weights: Floats
    third: float = 0.0
    labeling: float = 0.0
    allowance: Allowance | None = None
    clusters: SharedError | None = None
    bias: float = 0.0
    findings: frozenset[str] = frozenset()

    def spread(self, scale: LabelScale) -> Spread:
        if self.allowance is None:
            return Wald(self.estimate, self.variance, self.dof)
        return self.allowance.spread(self.estimate, self.variance, self.dof, scale, self.third)


def controlled_mean(evidence: Evidence) -> Controlled:
    if not evidence.k:
        (means, cross), weight = evidence.census.labeled_filled, evidence.census.labeled.count
        return Controlled.without_controls(means[-1], cross[-1, -1] / weight, evidence.worth)
    covariance, noise = evidence.labeled.covariance[evidence.f.start :, evidence.f.start :], np.diag(evidence.noise)
    mean, n = evidence.origin[-1], evidence.worth
    return Controlled.of(mean, covariance, n, evidence.shift, evidence.spreads, evidence.kin, noise)


class DefaultMean:
    """The default method's fit, from which the error follows with these labels or with more."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.sums = evidence, controlled_mean(evidence)
        self.weights = self.sums.ridge.weights
        # Verdicts have Wilson's interval. Plain rows beyond the sample are answered from their sums alone.
        self.skewed = not evidence.scale.pair and (evidence.labeled.complete or not evidence.design.plain)

    @cached_property
    def residuals(self) -> Floats:
        evidence = self.evidence
        if not evidence.k and evidence.design.plain and evidence.design.labeled.share == 1:
            return self._centred / (1 - 1 / evidence.n)
        return self.sums.residuals(evidence.labeled.z[evidence.f.start :], evidence.worth, evidence.design.labeled)

    @cached_property
    def _centred(self) -> Floats:
        return self.evidence.labels - self.evidence.census.labeled_filled[0][-1]

    @cached_property
    def _unseen(self) -> float:
        """The variance of the errors that the rows do not show."""
        return float(self.weights**2 @ self.evidence.noise) if self.evidence.k else 0.0

    @cached_property
    def fitted(self) -> Floats:
        return self.weights @ self.evidence.labeled.z[self.evidence.f]

    @cached_property
    def tail(self) -> float:
        """The factor on the residuals' variance for a tail that the labels have missed."""
        evidence = self.evidence
        if not (self.skewed and evidence.k):
            return 1.0
        variance = self.weights @ evidence.pool_covariance @ self.weights
        shift, shares = float(self.weights @ evidence.shift), evidence.design.labeled.shares
        return unseen_tail(self.residuals, self.fitted, shares, shift, max(float(variance), 0.0))

    @cached_property
    def _coefficients(self) -> tuple[Floats, Floats]:
        """The weights on the stored columns: what the whole pool shows, and what only a subset does."""
        whole, subset = self.weights @ self.evidence.controls, self.evidence.subset
        return subset.split(whole) if subset else (whole, np.zeros_like(whole))

    @cached_property
    def _only_in_subset(self) -> float:
        """V(y | cheap) − V(y | all)."""
        if not self.evidence.subset:
            return 0.0
        census, (known, rest) = self.evidence.census, self._coefficients
        covariance = census.labeled_filled[1] / census.labeled.count
        added, residual = np.append(rest, 0.0), np.append(-known - rest, 1.0)
        return float(added @ covariance @ added + 2 * max(added @ covariance @ residual, 0.0))

    def _subset_variance(self, labels: int) -> float:
        """For independent rows. The subset grows to hold the labels."""
        subset, design = self.evidence.subset, self.evidence.design
        if not subset:
            return 0.0
        concentration = min(subset.concentration, design.level.labels / labels / design.size)
        return max(concentration - design.pool_concentration, 0.0) * self._only_in_subset

    def fit(self) -> MeanFit:
        fit = self._from_sums(self.evidence.level) if self.evidence.design.plain else self._from_terms(True)
        if self.evidence.subset and not fit.clusters:
            return replace(fit, variance=fit.variance + self._subset_variance(self.evidence.n))
        return fit

    def forecast(self, whole_pool: bool = False) -> Callable[[Level], MeanFit]:
        """The fit with another number of labels, drawn as these were. With `whole_pool`, no expert is partial."""
        at = self._from_sums if self.evidence.design.plain else self._scaled(not whole_pool)
        if whole_pool or not self.evidence.subset or self.evidence.design.clustered:
            return at
        return lambda level: replace(fit := at(level), variance=fit.variance + self._subset_variance(level.labels))

    def _scaled(self, with_subset: bool) -> Callable[[Level], MeanFit]:
        now, design = self._from_terms(with_subset), self.evidence.design
        n, size = design.level.labels, design.level.pool
        hidden = design.hidden(self.residuals, self.evidence.scale.largest_step)
        per_label = now.labeling / (1 / n - 1 / size) if n < size else size * self._sandwich()
        most_dof = design.pool_sizes.values.shape[1] / design.pool_sizes.share - 1 if design.pool_sizes else math.inf

        def at(level: Level) -> MeanFit:
            growth = level.labels / n
            labeling = per_label * (1 / level.labels - 1 / size)
            variance = max(now.variance - now.labeling, 0.0) + labeling
            dof = max(min((now.dof + 1) * growth - 1, most_dof), 1.0)
            third = now.third * ratio(variance, now.variance) ** 2 if now.variance else 0.0
            allowance = Allowance.at(level, hidden / growth)
            return replace(now, variance=variance, dof=dof, third=float(third), labeling=labeling, allowance=allowance)

        return at

    def _sandwich(self) -> float:
        return float(sandwich(self.residuals[None], self.evidence.design)[0, 0])

    def _from_sums(self, level: Level) -> MeanFit:
        """Plain rows need the sample only for the skew and the tail."""
        sums, n, size, growth = self.sums, level.labels, level.pool, self.tail * self._leverage
        sums = sums if growth == 1 else Controlled(sums.estimate, sums.total, sums.noise * growth, sums.ridge)
        third = 0.0
        if self.skewed:
            of_residuals, of_labels = self._skews
            third = of_residuals * (1 / n - 1 / size) ** 2
            if not level.options.finite_pool:
                third = of_residuals * (1 / n**2 - 1 / size**2) + of_labels / size**2
        variance = sums.variance(level)
        labeling = variance - (0.0 if level.options.finite_pool else sums.total / size)
        return MeanFit(sums.estimate, variance, sums.dof(level), self.weights, third, labeling, Allowance.at(level))

    @cached_property
    def _leverage(self) -> float:
        sums, level = self.sums, self.evidence.level
        if not (self.skewed and self.evidence.k):
            return 1.0
        return sums.leverage(self.residuals, self._unseen, level)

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
        evidence, design = self.evidence, self.evidence.design
        residuals, noise = self.residuals * math.sqrt(self.tail), self._unseen
        spent = 1 + self.sums.ridge.df
        fit = Linearization(np.array([self.sums.estimate]), np.ones((1, 1)), residuals, spent, noise=noise)
        in_labels = Cumulants.of(fit, design.as_finite())
        labeling, dof, clusters = float(in_labels.covariance[0, 0]), degrees_of_freedom(design, spent), None
        if design.clustered:
            clusters = shared_error(evidence, self.weights, fit, with_subset)
            variance, third, doubt = clusters.cumulants()
            dof = with_doubt(dof, variance, doubt)
        else:
            error = in_labels if design.finite else Cumulants.of(fit, design)
            variance, third = float(error.covariance[0, 0]), float(error.third[0])
            variance += 0.0 if design.finite else self._pool_variance(residuals)
        allowance = Allowance.under(design, self.residuals, evidence.scale)
        findings = found(sampled=not evidence.labeled.complete or bool(clusters and clusters.error.sampled))
        estimate, labeling = self.sums.estimate, min(labeling, variance)
        return MeanFit(estimate, variance, dof, self.weights, third, labeling, allowance, clusters, 0.0, findings)

    def _pool_variance(self, residuals: Floats) -> float:
        """Σ a² + 2 Σ a b for independent rows. The first is exact, from the moments by squared weights."""
        evidence, design = self.evidence, self.evidence.design
        own = evidence.pool.squared_terms(self._coefficients[0]) + self._only_in_subset * design.pool_concentration
        explained = self.fitted - self.weights @ evidence.shift
        held = design.labeled
        cross = held.share * float((design.chances * held.shares**2) @ (explained * residuals))
        return max(own + 2 * cross, 0.0)

    def bias(self) -> float:
        """The bias, of order 1/n, from fitting the weights on the rows that they correct.

        It is the estimate less the one in which each row is corrected by weights fitted without it.
        """
        evidence, labeled = self.evidence, self.evidence.labeled
        if not evidence.k or not labeled.complete:
            return 0.0
        controls, shares = labeled.z[evidence.f], evidence.design.labeled.shares
        pulled = evidence.worth * self.sums.ridge.solver @ controls * shares
        leverage = np.einsum("ij,ij->j", pulled, controls)
        residuals = (labeled.z[-1] - self.fitted) / np.maximum(1 - shares - leverage, shares)
        return -float(shares @ (residuals * (leverage - evidence.shift @ pulled)))


def classical_mean(evidence: Evidence) -> MeanFit:
    design, labeled, estimate = evidence.design, evidence.labeled, float(evidence.origin[-1])
    if design.clustered:
        clusters = plain_shared_error(evidence)
        return MeanFit(estimate, clusters.cumulants()[0], NORMAL, np.empty(0), clusters=clusters)
    variance = (
        labeled.variance[-1] / evidence.n if design.plain else labeled.squared_terms(np.eye(len(labeled.fill))[-1])
    )
    return MeanFit(estimate, variance, NORMAL, np.empty(0))


def published_mean(evidence: Evidence) -> MeanFit:
    fit = published.RectifiedMean.of(evidence)
    spread = fit.spread(evidence.n)
    return MeanFit(spread.estimate, spread.variance, NORMAL, fit.weights, findings=found(singular=fit.singular))


def mean_fit(evidence: Evidence, with_bias: bool = False) -> MeanFit:
    """By the evidence's method."""
    if not evidence.options.traits.default:
        return published_mean(evidence) if evidence.options.traits.published else classical_mean(evidence)
    mean = DefaultMean(evidence)
    return replace(mean.fit(), bias=mean.bias()) if with_bias else mean.fit()


def _interval(evidence: Evidence) -> Fit:
    fit = mean_fit(evidence)
    return Fit.of(fit.spread(evidence.scale), evidence.level, fit.weights, None, **dict.fromkeys(fit.findings, True))


def ask(census: Census, options: Options) -> Question:
    algorithms = Algorithms(_interval, _interval, _interval)
    return Question(Evidence.of(census, options), ("Mean of", census.label), ("mean",), algorithms)
