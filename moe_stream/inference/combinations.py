"""Weighted sums over groups, many at once, and the terms of their errors.

Groups that share clusters add their terms cluster by cluster before those are squared. For the differences of all pairs
of groups, the sums of such squares come from matrix products.
"""

from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import scipy

from moe_stream.caching import cached_property
from moe_stream.inference.design import Design
from moe_stream.inference.stacking import Runs, larger
from moe_stream.inference.terms import (
    ClusterIndex,
    ClusterTerms,
    Cumulants,
    FinitePoolTerms,
    Terms,
    cluster_sampling_share,
)
from moe_stream.summaries.arrays import CODES, Floats, Integers

DENSE = 0.1
"""A matrix of groups by clusters is held in full if at least this share of it is filled."""


@dataclass(frozen=True)
class SharedClusters:
    """The clusters that several of some groups have, as a matrix of (groups, clusters).

    `entries` are their places among the groups' terms, and `rows` and `columns` their places in the matrix. `row_of`
    gives each group's row.
    """

    row_of: Integers
    entries: Integers
    rows: Integers
    columns: Integers

    @classmethod
    def of(cls, runs: Runs, codes: Floats, groups: Integers | None = None) -> "SharedClusters":
        """Among these `groups`, which may repeat, or among all."""
        chosen = (
            np.ones(len(runs.sizes), bool) if groups is None else np.bincount(groups, minlength=len(runs.sizes)) > 0
        )
        row_of, entries = np.cumsum(chosen, dtype=np.int64) - 1, np.flatnonzero(runs.spread(chosen))
        _, places, counts = np.unique(codes[entries], return_inverse=True, return_counts=True)
        entries, places = entries[counts[places] > 1], places[counts[places] > 1]
        return cls(row_of, entries, row_of[runs.groups[entries]], (np.cumsum(counts > 1) - 1)[places])

    def matrix(self, values: Floats) -> Any:
        shape = int(self.row_of[-1]) + 1, int(self.columns.max(initial=-1)) + 1
        if len(self.entries) < DENSE * shape[0] * shape[1]:
            return scipy.sparse.csr_array((values[self.entries], (self.rows, self.columns)), shape)
        matrix = np.zeros(shape)
        matrix[self.rows, self.columns] = values[self.entries]
        return matrix

    def products(self, left: Floats, right: Floats, first: Integers, second: Integers) -> tuple[Floats, Floats]:
        """For each pair of groups, Σ first's `left` · second's `right` over the clusters; and the other way round."""
        products = self.matrix(left) @ self.matrix(right).T
        products = products if isinstance(products, np.ndarray) else products.toarray()
        return products[self.row_of[first], self.row_of[second]], products[self.row_of[second], self.row_of[first]]


@dataclass(frozen=True)
class Combinations:
    """Sums of the form Σ factor · (a group's estimate). Each sum has one run of the `groups` and of the `factors`.

    >>> sums = Combinations.of([[0, 1], [1, 2]], factors=np.array([0.5, 0.5, 1.0, -1.0]))
    >>> sums.total(np.array([2.0, 4.0, 7.0]))
    array([ 3., -3.])
    """

    runs: Runs
    groups: Integers
    factors: Floats
    cluster_share: float = field(default=1.0, kw_only=True)
    """At most this share of the clusters is used, where only a sample of them has totals."""

    @classmethod
    def of(cls, subsets: Any, factors: Floats | None = None) -> "Combinations":
        """One sum for each subset of the groups. The factors are 1 unless they are given, end to end."""
        groups = np.concatenate(subsets).astype(np.int64)
        runs = Runs(np.array([len(subset) for subset in subsets]))
        return cls(runs, groups, np.ones(len(groups)) if factors is None else factors)

    def members(self, values: Any) -> Any:
        """Each member's value, from each group's."""
        return values[..., self.groups] if np.ndim(values) else np.full(len(self.groups), values)

    def total(self, values: Any, power: int = 1) -> Floats:
        """Σ factor ** power · value."""
        return self.runs.sum(self.factors**power * self.members(values))

    def sum(self, values: Any) -> Any:
        return self.runs.sum(self.members(values))

    def max(self, values: Any) -> Any:
        return self.runs.max(self.members(values))

    def in_proportion_to(self, sizes: Floats) -> "Combinations":
        """The means of the same subsets, with the groups weighted by these sizes."""
        return replace(self, factors=self.members(sizes) / self.runs.spread(self.sum(sizes)))

    def terms(self, terms: Terms, design: Design) -> Terms:
        """The terms of each sum's error, from those of the groups."""
        summed = Cumulants(self.total(terms.summed.variance, 2), self.total(terms.summed.third, 3))
        finite_pool = terms.finite_pool and self._in_finite_pool(terms.finite_pool, design)
        combined = Terms(summed, terms.clusters and self.added(terms.clusters), finite_pool)
        if not terms.clusters or terms.clusters.sampled is None:
            return combined
        # A group whose sample of clusters is cut down to another's keeps at least its own variance.
        cut = terms.clusters.within(self._common_share(terms.clusters))
        return combined.plus_variance(
            self.total(larger(terms.clusters.cumulants().variance - cut.cumulants().variance, 0.0), 2)
        )

    def _common_share(self, terms: ClusterTerms) -> float:
        """The share of the clusters that every group in these sums has totals for."""
        return float(min(self.members(terms.share).min(), self.cluster_share if np.any(terms.share < 1) else 1.0))

    def _in_finite_pool(self, terms: FinitePoolTerms, design: Design) -> FinitePoolTerms:
        """Groups err together only as far as their rows in one cluster were drawn for labeling together."""
        assert design.pool_rows
        labeled_pairs, pool_pairs = self.cross_products(design.represented_rows), self.cross_products(design.pool_rows)
        across = cluster_sampling_share(labeled_pairs, pool_pairs, self.max(design.unlabeled_share))
        each = self.runs.spread(across)
        within = np.maximum(self.members(terms.cluster_sampling), each)
        apart = (1 - within) * self.members(terms.by_row)
        apart += (within - each) * self.members(terms.clusters.cumulants().variance)
        return FinitePoolTerms(self.added(terms.clusters), across, self.runs.sum(self.factors**2 * apart))

    def added(self, terms: ClusterTerms) -> ClusterTerms:
        """Each sum's term for each cluster."""
        entries, copies = terms.runs.places(self.groups), Runs(self.members(terms.runs.sizes))
        runs, factors = Runs(self.runs.sum(copies.sizes)), copies.spread(self.factors)
        index = ClusterIndex.of(runs, runs.keys(terms.codes[entries]))
        added = index.totals(terms.known[entries] * factors)
        if terms.sampled is None:
            return added
        return replace(added, sampled=index.sum(terms.sampled[entries] * factors)).within(self._common_share(terms))

    def cross_products(self, terms: ClusterTerms) -> Floats:
        """The sum over the clusters of the products of two different members' values, with no factors."""
        values, share = self._in_common_sample(terms)
        together = replace(self, factors=np.ones(len(self.groups))).added(ClusterTerms(terms.runs, terms.codes, values))
        return (together.sum_of(together.known, together.known) - self.sum(terms.sum_of(values, values))) / share

    def count_clusters(self, terms: ClusterTerms) -> Floats:
        """The number of different clusters in which some member has a value other than 0."""
        values, share = self._in_common_sample(terms)
        sizes = ClusterTerms(terms.runs, terms.codes, np.abs(values))
        together = replace(self, factors=np.ones(len(self.groups))).added(sizes)
        return together.runs.count(together.known > 0) / share

    def _in_common_sample(self, terms: ClusterTerms) -> tuple[Floats, float]:
        share = self._common_share(terms)
        return terms.values * (terms.codes < share * CODES), share


@dataclass(frozen=True)
class Differences(Combinations):
    """The first group less the second, for each of many pairs."""

    @classmethod
    def between(cls, first: Integers, second: Integers) -> "Differences":
        groups = np.column_stack([first, second]).ravel()
        return cls(Runs(np.full(len(first), 2)), groups, np.tile([1.0, -1.0], len(first)))

    @property
    def pairs(self) -> tuple[Integers, Integers]:
        return self.groups[::2], self.groups[1::2]

    def added(self, terms: ClusterTerms) -> ClusterTerms:
        cut = terms.within(self._common_share(terms))
        return PairedTerms(cut.runs, cut.codes, cut.known, cut.sampled, cut.share, self.pairs)

    def cross_products(self, terms: ClusterTerms) -> Floats:
        values, share = self._in_common_sample(terms)
        return (
            2 * SharedClusters.of(terms.runs, terms.codes, self.groups).products(values, values, *self.pairs)[0] / share
        )

    def count_clusters(self, terms: ClusterTerms) -> Floats:
        values, share = self._in_common_sample(terms)
        present = ClusterTerms(terms.runs, terms.codes, (values != 0) * 1.0)
        return (self.sum(terms.runs.sum(present.known)) - self.cross_products(present) / 2) / share


@dataclass(frozen=True)
class PairedTerms(ClusterTerms):
    """The terms of the differences of `pairs`. It holds only the groups' own terms, and never subtracts them."""

    pairs: Any = None
    _products: dict[tuple[tuple[int, ...], ...], Floats] = field(default_factory=dict)

    @cached_property
    def _shared(self) -> SharedClusters:
        return SharedClusters.of(self.runs, self.codes, np.concatenate(self.pairs))

    def sum_of(self, *factors: Floats) -> Any:
        """Multiply out Π (first's value − second's value). Each mixed term is one matrix product for all the pairs."""
        own, (first, second) = super().sum_of(*factors), self.pairs
        total = own[first] + (-1) ** len(factors) * own[second]
        for of_first in product([True, False], repeat=len(factors)):
            left = [factor for factor, chosen in zip(factors, of_first, strict=True) if chosen]
            right = [factor for factor, chosen in zip(factors, of_first, strict=True) if not chosen]
            if left and right:
                total += (-1) ** len(right) * self._product(left, right)
        return total

    def _product(self, left: list[Floats], right: list[Floats]) -> Floats:
        key = tuple(tuple(sorted(map(id, side))) for side in (left, right))
        if key not in self._products:
            both_ways = self._shared.products(reduce(np.multiply, left), reduce(np.multiply, right), *self.pairs)
            self._products[key], self._products[key[::-1]] = both_ways
        return self._products[key]
