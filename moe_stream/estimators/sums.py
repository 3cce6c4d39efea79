"""Intervals for sums of groups' means, many sums at once.

With shares s of the pool, and each group's own mean m and variance v, for groups that are independent:

    overall    = Σ s m,      with variance Σ s² v + Σ s (m − overall)² / M
    difference = m_a − m_b,  with variance v_a + v_b

Where groups share clusters, their terms are added cluster by cluster before they are squared.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from moe_stream.estimators.data import ModelData
from moe_stream.estimators.mean import MeanFit
from moe_stream.inference.combinations import Combinations
from moe_stream.inference.corrections import SmallSampleCorrection
from moe_stream.inference.intervals import NORMAL, IntervalFamily, NewcombeSum, ScoreIntervals, Skewed, Wald
from moe_stream.inference.stacking import divided, larger, take
from moe_stream.inference.terms import ClusterTerms, Cumulants, Terms
from moe_stream.inference.variance import reduced_dof
from moe_stream.summaries.arrays import Floats

MOSTLY_ALIKE = 0.5
"""If two groups have equal labels on this share of their common clusters, rare differences may have gone unseen."""


def error_of(data: ModelData, fit: MeanFit, sums: Combinations, share_effects: Floats | None = None) -> Cumulants:
    """The cumulants of each sum's error.

    If the factors involve the groups' shares of the pool, those shares have sampling error too. `share_effects` then
    says how far the sum would move if each member's share were to double.
    """
    terms = sums.terms(fit.terms, data.design)
    if share_effects is not None and not data.options.finite_pool:
        shares = Terms(Cumulants(data.pool.concentration))
        if fit.terms.clusters:
            shares = Terms(clusters=data.pool.cluster_terms(None))
        terms += replace(sums, factors=share_effects).terms(shares, data.design)
    return terms.cumulants()


def distinct_clusters(data: ModelData, sums: Combinations) -> Floats:
    """For each sum, the share of its members' labeled clusters that is left if each shared one is counted once."""
    clusters = data.design.represented_rows
    return sums.count_clusters(clusters) / sums.sum(clusters.runs.sizes)


def welch_dof(sums: Combinations, variance: Any, dof: Any, distinct: Floats | None = None) -> Floats:
    """Welch and Satterthwaite's degrees of freedom. A cluster that groups share is still one cluster."""
    parts, dofs = sums.factors**2 * sums.members(variance), sums.members(dof)
    parts = divided(parts, sums.runs.spread(sums.runs.sum(parts)))
    inverse = sums.runs.sum(parts**2 / dofs)
    welch = np.where(inverse > 0, divided(1.0, inverse), sums.runs.sum(dofs))
    return welch if distinct is None else np.maximum(welch * distinct, -sums.runs.max(-dofs))


def weighted_means(data: ModelData, fit: MeanFit, sums: Combinations, of_pool: bool) -> IntervalFamily:
    """The intervals where the factors are shares, so that each sum is a mean of labels.

    `of_pool` says that they are the groups' shares of the pool, and were not given.
    """
    estimate = sums.total(fit.estimate)
    share_effects = sums.factors * (sums.members(fit.estimate) - sums.runs.spread(estimate))
    error = error_of(data, fit, sums, share_effects if of_pool else None)
    if fit.correction is None:
        return Wald(estimate, error.variance, NORMAL)
    distinct = distinct_clusters(data, sums) if fit.error_clusters else None
    dof = reduced_dof(welch_dof(sums, fit.variance, fit.dof, distinct), error)
    # Each group's bias is small beside its own error. But errors cancel over many groups, and biases do not.
    variance = error.variance + larger(sums.total(fit.bias) ** 2 - sums.total(fit.bias**2, 2), 0.0)
    scale, third = replace(data.scale, step=sums.max(data.scale.step)), None if fit.third is None else error.third
    return _correction(data, fit, sums).intervals(estimate, variance, dof, scale, third)


def _correction(data: ModelData, fit: MeanFit, sums: Combinations) -> SmallSampleCorrection:
    """Allow for one unseen error: in the group where it would count most, or in one cluster across the groups."""
    assert fit.correction
    unit = sums.runs.max(sums.factors**2 * sums.members(fit.correction.unit_variance))
    precision = sums.total(fit.correction.precision, 2)
    if errors := fit.error_clusters:
        # The share of the weight in a typical labeled cluster, lessened for each cluster that shows an error.
        labeled = data.design.labeled
        shares = sums.added(labeled.clusters.totals(labeled.shares))
        across = (
            sums.max(data.design.fpc) * shares.sum_of(shares.known, shares.known) / (1 + sums.count_clusters(errors))
        )
        unit, precision = np.maximum(unit, across**2), np.maximum(precision, across)
    return SmallSampleCorrection(unit, precision, sums.runs.max(sums.factors * sums.members(fit.correction.continuity)))


@dataclass(frozen=True)
class Contrasts:
    """What sums with factors of any sign need of each group's mean. It has a few numbers for each group, and no rows.

    `unseen` is how far one unseen error could move a mean down and up, and is None for a method with no corrections.
    `floors` are a mean's least variance: in general, and if its labels mostly equal those of the other group.
    """

    means: IntervalFamily
    variance: Floats
    unseen: tuple[Any, Any] | None = None
    floors: tuple[Any, Any] = (0.0, 0.0)

    @classmethod
    def of(cls, data: ModelData, fit: MeanFit) -> "Contrasts":
        scale, correction = data.scale, fit.correction
        if correction is None:
            return cls(fit.intervals(scale), fit.variance)
        # Such groups may still differ on a few unlabeled clusters, each by two standard deviations.
        steps = (0.0, 0.0) if scale.two_values else (scale.step, larger(scale.step, 2 * data.stats.label_variance**0.5))
        floors = correction.floor(steps[0]), correction.floor(steps[1])
        return cls(fit.intervals(scale), fit.variance, correction.unseen_moves(fit.estimate, scale), floors)

    def intervals(
        self,
        sums: Combinations,
        error: Cumulants,
        distinct: Floats | None,
        alike: Any = False,
        offset: Any = 0.0,
        limits: tuple[float, float] = (-math.inf, math.inf),
    ) -> IntervalFamily:
        """For sums that all have the same number of members, plus an `offset`. `distinct` is None without clusters."""
        means, runs = self.means, sums.runs
        estimate = offset + sums.total(means.estimate)
        if self.unseen is None:
            return Wald(estimate, error.variance, NORMAL)
        if distinct is None:
            assert isinstance(means, ScoreIntervals)
            between, width = np.maximum(error.variance - sums.total(self.variance, 2), 0.0), int(runs.sizes[0])
            parts = tuple((sums.factors[j::width], take(means, sums.groups[j::width])) for j in range(width))
            variance, dof = between + sums.total(means.variance, 2), welch_dof(sums, means.variance, means.dof)
            return NewcombeSum(estimate, variance, dof, limits, parts, between)
        down, up = (np.abs(sums.factors) * sums.members(move) for move in self.unseen)
        unseen = runs.max(np.where(sums.factors >= 0, down, up)), runs.max(np.where(sums.factors >= 0, up, down))
        floors = np.where(runs.spread(alike), sums.members(self.floors[1]), sums.members(self.floors[0]))
        variance = np.maximum(error.variance, runs.max(sums.factors**2 * floors))
        dof = reduced_dof(welch_dof(sums, self.variance, means.dof, distinct), error)
        return Skewed.around(estimate, variance, dof, error.third, unseen, limits)


def mostly_alike(data: ModelData, pairs: Combinations) -> Any:
    """Whether each pair of groups has the same mean label on most of the labeled clusters that both have."""
    clusters = data.design.labeled.clusters
    ones = np.ones(len(clusters.codes))
    labels = clusters.sum(data.labels) / clusters.sum(np.ones(len(data.labels)))
    # Number each cluster anew for each value that it has, so that only groups that agree on it share it.
    by_value = np.unique(clusters.codes + 1j * labels, return_inverse=True)[1] * 1.0
    equal, common = (
        pairs.cross_products(ClusterTerms(clusters.runs, codes, ones)) for codes in (by_value, clusters.codes)
    )
    return (common > 0) & (equal >= MOSTLY_ALIKE * common)
