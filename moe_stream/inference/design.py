"""The sampling design: the rows' weights, their probabilities of being labeled, and their clusters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.inference.catalog import DEFAULT_METHOD
from moe_stream.inference.intervals import Level
from moe_stream.inference.numerics import at_least
from moe_stream.inference.stacking import Runs, divided, everywhere, larger, smaller, where
from moe_stream.inference.terms import ClusterIndex, ClusterTerms, cluster_sampling_share
from moe_stream.summaries.arrays import Floats

PLAUSIBLE = 3
"""Probabilities fit the number of labels if they predict the pool's size to within this many standard errors."""
THIN_VARIANCE = 3
"""A part of the pool that is labeled thinly by design may have errors of this many times the label's variance."""
BY_CHANCE = 1.1
"""The pool's inverse probabilities may exceed what the labeled rows show by this factor, with no correction."""


@dataclass(frozen=True)
class RetainedSample:
    """The rows that a state retains out of `count`: all of them, or a simple random sample.

    `weights` average 1, and are None if all are equal. `codes` identify the rows' clusters, if they have any.
    `concentration` is the sum of the squared shares of the weight over all `count` rows, the inverse of Kish's
    effective sample size.
    """

    runs: Runs
    count: Any
    concentration: Any
    weights: Floats | None = None
    codes: Floats | None = None

    @property
    def size(self) -> Any:
        return self.runs.sizes

    @property
    def share(self) -> Any:
        return self.runs.sizes / self.count

    @property
    def complete(self) -> Any:
        return self.runs.sizes == self.count

    @cached_property
    def shares(self) -> Floats:
        """Each row's share of the weight. They sum to 1."""
        if self.weights is None:
            return np.array(1 / self.size).repeat(self.size)
        return self.weights / self.runs.spread(self.size)

    def weighted(self, values: Floats) -> Floats:
        """Multiply by the weights. With no weights this returns `values` itself, not a copy."""
        return values if self.weights is None else values * self.weights

    def mean_product(self, left: Floats, right: Floats) -> Any:
        """The weighted mean of left times right."""
        return self.runs.dot(self.weighted(left), right) / self.size

    @cached_property
    def scale_up(self) -> Any:
        """The factor that turns a sum of squared terms over the retained rows into that over all rows.

        It is larger than the retained share if the sample has missed some heavy rows.
        """
        if self.weights is None or everywhere(self.complete):
            return self.share
        return larger(self.share, self.concentration / self.runs.dot(self.shares, self.shares))

    @cached_property
    def clusters(self) -> ClusterIndex:
        assert self.codes is not None
        return ClusterIndex.of(self.runs, self.runs.keys(self.codes))

    def squares(self, terms: Floats) -> Any:
        """The cluster-robust variance of a sum over all rows, from the retained rows' `terms` in its estimate.

        A row's own square is scaled by `scale_up`. Products of two rows in one cluster need no scaling, since the
        weights of the retained rows already make up for the pairs that are missing.
        """
        own = self.runs.products(terms, terms)
        if self.codes is None:
            return self.scale_up * own
        totals = self.clusters.sum(terms)
        pairs = self.clusters.runs.products(totals, totals) - own
        if not everywhere(self.complete):
            pairs = at_least(pairs, 0.0) if terms.ndim > 1 else where(self.complete, pairs, larger(pairs, 0.0))
        return self.scale_up * own + pairs


@dataclass(frozen=True)
class PoolProbabilities:
    """What the rows that were fed without a label say of their probabilities π.

    `inverse` is their Σ 1/π over the squared size of the pool. `weighted` is their Σ weight²/π over the pool's squared
    weight. A share `late` of the labels is for such rows.
    """

    inverse: Any
    weighted: Any
    late: Any


@dataclass(frozen=True)
class Design:
    """How the pool and its labeled rows were drawn.

    In a `simple` design the rows are independent and have equal weights, and the labeled ones are a simple random
    sample. `probabilities` are the declared label probabilities of the retained labeled rows. `pool` is a function
    because the pool's sample is costly to read and seldom needed. `pool_concentration` is as in `RetainedSample`. With
    clusters, `pool_rows` holds each cluster's number of rows, and `pool_shares` its share of the weight.
    """

    level: Level
    simple: bool
    labeled: RetainedSample
    probabilities: Floats | None
    pool: Callable[[], RetainedSample]
    pool_concentration: Any
    pool_rows: ClusterTerms | None = None
    pool_shares: ClusterTerms | None = None
    pool_probabilities: PoolProbabilities | None = None

    @property
    def clustered(self) -> bool:
        return self.pool_rows is not None

    @property
    def finite(self) -> bool:
        return self.level.options.finite_pool

    def as_finite(self) -> "Design":
        """The same rows, with the pool itself as the target."""
        options = replace(self.level.options, finite_pool=True, method=DEFAULT_METHOD)
        return self if self.finite else replace(self, level=replace(self.level, options=options))

    # The chance of a label

    @property
    def rate(self) -> Any:
        return self.level.labels / self.level.pool

    @cached_property
    def _probability_scale(self) -> Any:
        """The factor that makes the declared probabilities fit the number of labels, so only their proportions count.

        In a finite pool it matters which rows were certain to be labeled, so there plausible ones stand as they are.
        """
        assert self.probabilities is not None
        labeled, runs, inverse = self.labeled, self.labeled.runs, 1 / self.probabilities
        scale = self.rate * runs.sum(inverse) / labeled.size
        if not self.finite:
            return scale
        error = self.rate * runs.dot(inverse, inverse - runs.spread(labeled.share)) ** 0.5 / labeled.size
        return where(abs(scale - 1) <= PLAUSIBLE * error / larger(scale, 1.0), 1.0, scale)

    @cached_property
    def inclusion(self) -> Any:
        """Each retained labeled row's inclusion probability π."""
        if self.probabilities is None:
            return self.labeled.runs.spread(self.rate)
        return np.minimum(self.probabilities * self.labeled.runs.spread(self._probability_scale), 1.0)

    @cached_property
    def unlabeled_share(self) -> Any:
        """1 − π, averaged with the weights that the rows have in a variance."""
        if self.probabilities is None:
            return 1 - self.rate
        runs, squares = self.labeled.runs, self.labeled.shares**2
        return runs.dot(squares, 1 - self.inclusion) / runs.sum(squares)

    @property
    def fpc(self) -> Any:
        """The finite population correction. It is 1 unless the pool itself is the target."""
        return self.unlabeled_share if self.finite else 1.0

    # Effective sample sizes

    @cached_property
    def kish_size(self) -> Any:
        """Kish's effective sample size of the labeled rows."""
        return self.level.labels if self.labeled.weights is None else 1 / self.labeled.concentration

    @cached_property
    def _uncertain_shares(self) -> Floats:
        """The rows' shares of the weight, as they count in the error. In a finite pool that is by √(1 − π)."""
        labeled, runs = self.labeled, self.labeled.runs
        if self.probabilities is None or not self.finite:
            return labeled.shares
        shares = labeled.shares * np.where(runs.spread(self.unlabeled_share > 0), np.sqrt(1 - self.inclusion), 1.0)
        return shares / runs.spread(runs.sum(shares))

    @cached_property
    def effective_rows(self) -> Any:
        """Kish's size, less any rows that add no error because they were certain to be labeled."""
        runs, shares, uncertain = self.labeled.runs, self.labeled.shares, self._uncertain_shares
        if uncertain is shares:
            return self.kish_size
        return self.kish_size * runs.dot(shares, shares) / runs.dot(uncertain, uncertain)

    @cached_property
    def effective_units(self) -> Any:
        """The number of equal, independent units that would estimate a variance as precisely as the labeled ones do."""
        if self.simple:
            return self.level.labels
        runs, shares = self.labeled.runs, self._uncertain_shares
        if self.clustered:
            runs, shares = self.labeled.clusters.runs, self.labeled.clusters.sum(shares)
        squares = shares * shares
        return runs.sum(squares) ** 2 / runs.dot(squares, squares)

    # Clusters

    @cached_property
    def _expansion_weights(self) -> Floats:
        """The number of pool rows that each retained labeled row represents."""
        runs = self.labeled.runs
        inverse = np.ones(len(self.labeled.shares)) if self.probabilities is None else 1 / self.probabilities
        return inverse * runs.spread(self.level.pool / runs.sum(inverse))

    @cached_property
    def represented_rows(self) -> ClusterTerms:
        """The number of pool rows that each cluster's labels represent."""
        return self.labeled.clusters.totals(self._expansion_weights)

    @cached_property
    def cluster_sampling(self) -> Any:
        """A share from 0, if single rows were drawn for labeling, to 1, if whole clusters were."""
        if self.pool_rows is None:
            return 0.0
        counts, totals, each = self.pool_rows.values, self.represented_rows, self._expansion_weights
        labeled_pairs = totals.sum_of(totals.known, totals.known) - self.labeled.runs.dot(each, each)
        pool_pairs = self.pool_rows.sum_of(counts, counts - 1) / self.pool_rows.share
        return cluster_sampling_share(labeled_pairs, pool_pairs, self.unlabeled_share)

    @cached_property
    def _cluster_concentration(self) -> Any:
        return self.labeled.squares(self.labeled.shares)

    def effect(self, errors: Floats) -> Any:
        """The design effect of clustering on the mean of these residuals, and at least 1."""
        if not self.clustered:
            return 1.0
        terms = errors * self.labeled.shares
        apart = self.labeled.scale_up * self.labeled.runs.dot(terms, terms)
        return larger(divided(self.labeled.squares(terms), apart), 1.0)

    def error_clusters(self, errors: Floats, step: Any) -> ClusterTerms:
        """Each labeled cluster's number of residuals that are over half a `step`."""
        return self.labeled.clusters.totals((np.abs(errors) > self.labeled.runs.spread(step / 2)) * 1.0)

    # What the labels cannot show

    def unseen_share(self, errors: Floats | None, step: Any) -> Any:
        """The share of the weight that one unseen error of size `step` would have.

        Without clusters it is one row's share. With them, errors may come a whole cluster at a time, so it is nearer a
        cluster's share the fewer clusters show such `errors`.
        """
        if not self.clustered or errors is None:
            return 1 / self.kish_size
        counts = self.error_clusters(errors, step)
        seen, rows = counts.runs.count(counts.known > 0), larger(self._cluster_concentration * self.kish_size, 1.0)
        return larger(1 + (rows - 1) / (1 + seen), smaller(self.effect(errors), rows)) / self.kish_size

    @cached_property
    def heavy_unit_factor(self) -> Any:
        """The variance added by heavy rows or clusters that have no label, as a multiple of the labeled rows' variance.

        Such units have errors of their own, which move the target although no label shows them.
        """
        if self.simple:
            return 0.0
        factor = self.pool_concentration * self.kish_size - (1 - self.unlabeled_share)
        if shares := self.pool_shares:
            in_pool = shares.sum_of(shares.known, shares.known)
            if shares.sampled is not None:
                in_pool = where(shares.share == 1, in_pool, self.pool().squares(self.pool().shares))
            factor = larger(factor, in_pool / self._cluster_concentration - 1)
        return larger(factor, 0.0)

    @cached_property
    def thinness(self) -> Any:
        """A variance for each labeled row, as a multiple of the label's, for parts of the pool that few labels cover.

        The residuals of a few heavy rows say little of their part's variance, and a part with no label shows none.
        """
        if self.labeled.weights is None:
            return 0.0
        runs, squares = self.labeled.runs, self._uncertain_shares**2
        concentration = runs.sum(squares)
        # One more row, as heavy as those that carry the variance, less what an ordinary row would add.
        heavy = larger(runs.dot(squares, squares) / concentration**2 - concentration, 0.0) * self.labeled.share
        if self.probabilities is None:
            return heavy
        return THIN_VARIANCE * (heavy + self._missed_concentration() * self.kish_size)

    def _missed_concentration(self) -> Any:
        """How far the labeled rows' squared shares fall short of those that the pool's probabilities predict.

        It is reckoned with the rows' weights and without, and the smaller counts: a shortfall that only one of them
        shows comes from heavy weights, and not from a part of the pool that is seldom labeled.
        """
        if not (pool := self.pool_probabilities):
            return 0.0
        labeled, runs, scale = self.labeled, self.labeled.runs, self._probability_scale
        among_unlabeled = 1 - self.inclusion * runs.spread(1 - pool.late)
        unweighted = self._expansion_weights / runs.spread(self.level.pool)
        plain, weighted = (
            expected / scale - BY_CHANCE * labeled.share * runs.dot(shares * shares, among_unlabeled)
            for expected, shares in [(pool.inverse, unweighted), (pool.weighted, labeled.shares)]
        )
        return larger(smaller(plain, weighted), 0.0)
