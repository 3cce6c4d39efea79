"""An estimate's error as a sum of independent terms, one for each unit: a cluster, or else a row.

The variance is the sum of the squared terms, and the third cumulant the sum of their cubes. Only clusters can belong to
several groups, so only their terms are kept; those of rows are summed at once. `Terms.cumulants` gives the variance of
every default interval: a mean's, a regression's, and that of a sum over groups.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.inference.stacking import Runs, anywhere, divided, everywhere, larger, smaller, where
from moe_stream.summaries.arrays import CODES, Floats, Integers


@dataclass(frozen=True)
class Cumulants:
    """The `variance` of a sum of independent terms, which for coefficients is a matrix, and its `third` cumulant.

    The other two tell how well the variance is known. `fourth` is the sum of the terms' fourth powers, and is kept only
    for coefficients. `uncertainty` is the variance's own variance, where it comes from a sample of the clusters.
    """

    variance: Any = 0.0
    third: Any = 0.0
    fourth: Any = 0.0
    uncertainty: Any = 0.0

    def __add__(self, other: "Cumulants") -> "Cumulants":
        return Cumulants(
            self.variance + other.variance,
            self.third + other.third,
            self.fourth + other.fourth,
            self.uncertainty + other.uncertainty,
        )


@dataclass(frozen=True)
class ClusterIndex:
    """Which cluster each entry belongs to. The clusters are in the order of their groups, and then of their `codes`."""

    runs: Runs
    codes: Floats
    places: Integers

    @classmethod
    def of(cls, runs: Runs, keys: Any) -> "ClusterIndex":
        """`keys` are the entries' codes, as `Runs.keys` gives them. A stable sort is quick on sorted stretches."""
        order = np.argsort(keys, kind="stable")
        ordered, is_new, places = keys[order], np.ones(len(keys), bool), np.empty(len(keys), np.int64)
        is_new[1:] = ordered[1:] != ordered[:-1]
        places[order] = np.cumsum(is_new) - 1
        distinct = ordered[is_new]
        return cls(runs.having(distinct.real), distinct.imag if np.iscomplexobj(keys) else distinct, places)

    def sum(self, values: Floats) -> Floats:
        if values.ndim == 1:
            return np.bincount(self.places, values, len(self.codes)).astype(np.float64, copy=False)
        return np.array([self.sum(line) for line in values])

    def totals(self, values: Floats) -> "ClusterTerms":
        return ClusterTerms(self.runs, self.codes, self.sum(values))


@dataclass(frozen=True)
class ClusterTerms:
    """A term for each cluster of each group: `known` plus `sampled`. Coefficients have a leading axis.

    A state with very many clusters keeps totals only for those whose hashed code lies in the lowest `share` of all
    codes, which are a random sample. `sampled` is the part of the terms that comes from such totals, and is 0 for the
    other clusters. It is None if every group has all its clusters.

    >>> a = ClusterTerms(Runs.of(2), np.array([1.0, 2.0]), np.array([1.0, 1.0]))
    >>> b = ClusterTerms(Runs.of(2), np.array([2.0, 3.0]), np.array([1.0, 2.0]))
    >>> (a + b).known, float((a + b).cumulants().variance)
    (array([1., 2., 2.]), 9.0)
    """

    runs: Runs
    codes: Floats
    known: Floats
    sampled: Floats | None = None
    share: Any = 1.0

    @classmethod
    def of_sample(cls, runs: Runs, codes: Floats, values: Floats, share: Any) -> "ClusterTerms":
        if everywhere(share == 1):
            return cls(runs, codes, values)
        in_full = runs.spread(share == 1)
        return cls(runs, codes, values * in_full, values * np.logical_not(in_full), share)

    @cached_property
    def values(self) -> Floats:
        return self.known if self.sampled is None else self.known + self.sampled

    def within(self, share: Any) -> "ClusterTerms":
        """The same with a smaller sample of the clusters."""
        if self.sampled is None:
            return self
        return replace(self, sampled=self.sampled * (self.codes < self.runs.spread(share * CODES)), share=share)

    def scaled(self, factors: Any) -> "ClusterTerms":
        """Multiply each group's terms by its factor."""
        each = self.runs.spread(factors)
        return replace(self, known=self.known * each, sampled=None if self.sampled is None else self.sampled * each)

    def __add__(self, other: "ClusterTerms") -> "ClusterTerms":
        index = ClusterIndex.of(self.runs, np.concatenate([each.runs.keys(each.codes) for each in (self, other)]))
        total = index.totals(np.concatenate([self.known, other.known], axis=-1))
        if self.sampled is None and other.sampled is None:
            return total
        sampled = [np.zeros_like(each.known) if each.sampled is None else each.sampled for each in (self, other)]
        return replace(total, sampled=index.sum(np.concatenate(sampled))).within(smaller(self.share, other.share))

    def sum_of(self, *factors: Floats) -> Any:
        """The sum over the clusters of a product, whose factors are each `known` or `sampled`."""
        if len(factors) == 2:
            return self.runs.products(*factors)
        return self.runs.dot(reduce(np.multiply, factors[1:]), factors[0])

    def cumulants(self) -> Cumulants:
        known, sampled, share, sum_of = self.known, self.sampled, self.share, self.sum_of
        if known.ndim > 1:
            return Cumulants(sum_of(known, known), sum_of(known, known, known), sum_of(known, known, known, known))
        variance, third = larger(sum_of(known, known), 0.0), sum_of(known, known, known)
        if sampled is None:
            return Cumulants(variance, third)
        # Σ (known + sampled)², with the sums that involve the sample scaled up to all the clusters.
        more = larger(sum_of(sampled, sampled), 0.0) / share
        most = 2 * (variance * more) ** 0.5
        cross = larger(smaller(2 * sum_of(known, sampled) / share, most), -most)
        squares = sum_of(sampled, sampled, sampled, sampled) + 4 * sum_of(known, known, sampled, sampled)
        third = third + sum_of(sampled, sampled, sampled) / share
        return Cumulants(variance + more + cross, third, 0.0, (1 - share) * larger(squares, 0.0) / share**2)


def cluster_sampling_share(labeled_pairs: Any, pool_pairs: Any, unlabeled_share: Any) -> Any:
    """How far whole clusters were drawn for labeling: (1 − π²/π₂) / (1 − π).

    π is a row's probability of being labeled, and π₂ that of both rows of a pair in one cluster. `labeled_pairs` counts
    each labeled pair 1/π² times, so it equals `pool_pairs` if rows were drawn one by one.
    """
    return smaller(divided(larger(labeled_pairs - pool_pairs, 0.0), labeled_pairs * unlabeled_share), 1.0)


@dataclass(frozen=True)
class FinitePoolTerms:
    """The labeled clusters' terms, where the pool itself is the target.

    A cluster's rows then err together only as far as they were drawn for labeling together. That share is
    `cluster_sampling`, and `apart` is the variance of the rest. `by_row` is the variance if single rows had been drawn.
    """

    clusters: ClusterTerms
    cluster_sampling: Any
    apart: Any
    by_row: Any = None

    def cumulants(self) -> Cumulants:
        whole = self.clusters.cumulants()
        variance = self.cluster_sampling * whole.variance + self.apart
        # The higher powers are those of the clusters' terms, rescaled to this variance.
        is_matrix = self.clusters.known.ndim > 1
        scale = divided(*(each.diagonal() if is_matrix else each for each in (variance, whole.variance)))
        third = whole.third * where(scale < 1, scale, 1.0) ** 1.5
        return Cumulants(variance, third, whole.fourth * scale**2, whole.uncertainty * self.cluster_sampling**2)


@dataclass(frozen=True)
class Terms:
    """The error of each group's estimate, or of each coefficient, in three independent parts.

    `summed` has the sums over all the units whose terms are not kept. No two groups share those.
    """

    summed: Cumulants = Cumulants()
    clusters: ClusterTerms | None = None
    finite_pool: FinitePoolTerms | None = None

    def __add__(self, other: "Terms") -> "Terms":
        """The terms of the sum of two errors, which are added cluster by cluster."""
        clusters = self.clusters + other.clusters if self.clusters and other.clusters else None
        return Terms(
            self.summed + other.summed,
            clusters or self.clusters or other.clusters,
            self.finite_pool or other.finite_pool,
        )

    def plus_variance(self, variance: Any) -> "Terms":
        """With a further error that is independent of all the others."""
        return replace(self, summed=self.summed + Cumulants(variance)) if anywhere(variance) else self

    def cumulants(self) -> Cumulants:
        total = self.summed
        for kept in self.clusters, self.finite_pool:
            if kept:
                total += kept.cumulants()
        return total
