"""An estimate's error as a sum of terms, one for each cluster.

Clusters are independent, so the variance is the sum of the squared terms. Groups that share clusters add their terms
cluster by cluster before they are squared.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from moe_stream.summaries.arrays import CODES, Floats, Integers


@dataclass(frozen=True)
class ClusterTerms:
    """`values` is an array of (quantities, clusters), in the order of the sorted `codes`.

    Codes are hashes. If `share` is under 1, only the clusters in that lowest share of all possible codes are present,
    which makes them a random sample of the clusters.

    >>> a = ClusterTerms(np.array([1.0, 2.0]), np.array([[1.0, 1.0]]))
    >>> b = ClusterTerms(np.array([2.0, 3.0]), np.array([[1.0, 2.0]]))
    >>> ClusterTerms.total([a, b]).values, a.products(b)
    (array([[1., 2., 2.]]), array([[1.]]))
    """

    codes: Floats
    values: Floats
    share: float = 1.0

    @classmethod
    def total(cls, parts: Sequence["ClusterTerms"]) -> "ClusterTerms":
        """Add terms cluster by cluster, keeping the clusters that lie in every part's sample."""
        first, share = parts[0], min(part.share for part in parts)
        if all(part.share == share and part.has_codes_of(first) for part in parts[1:]):
            return cls(first.codes, sum((part.values for part in parts[1:]), first.values), share)
        codes, places = np.unique(np.concatenate([part.codes for part in parts]), return_inverse=True)
        values = totals_by(places, np.concatenate([part.values for part in parts], axis=1), len(codes))
        known = int(np.searchsorted(codes, share * CODES))
        return cls(codes[:known], values[:, :known], share)

    def has_codes_of(self, other: "ClusterTerms") -> bool:
        return self.codes is other.codes or np.array_equal(self.codes, other.codes)

    def over(self, codes: Floats) -> "ClusterTerms":
        """Pad with zeros to these sorted codes, which include its own. Terms with equal codes are quick to add."""
        values = np.zeros((len(self.values), len(codes)))
        values[:, np.searchsorted(codes, self.codes)] = self.values
        return ClusterTerms(codes, values, self.share)

    def mixed(self, factors: Sequence[float]) -> "ClusterTerms":
        """The linear combination of the first quantities with these factors, as a single quantity."""
        return ClusterTerms(self.codes, (np.asarray(factors) @ self.values[: len(factors)])[None], self.share)

    def shared(self, other: "ClusterTerms") -> tuple[Floats, Floats]:
        """Both sides' values for the clusters that both have."""
        if self.has_codes_of(other):
            return self.values, other.values
        _, ours, theirs = np.intersect1d(self.codes, other.codes, assume_unique=True, return_indices=True)
        return self.values[:, ours], other.values[:, theirs]

    def products(self, other: "ClusterTerms") -> Floats:
        """An unbiased estimate of the sum, over all clusters, of our terms times theirs."""
        ours, theirs = self.shared(other)
        return ours @ theirs.T / min(self.share, other.share)

    def powers(self) -> Floats:
        """The sums of each quantity's squares, cubes and fourth powers, scaled up to all clusters."""
        squares = self.values * self.values
        sums = [squares.sum(1), np.einsum("ij,ij->i", squares, self.values), np.einsum("ij,ij->i", squares, squares)]
        return np.array(sums) / self.share


@dataclass(frozen=True)
class ErrorTerms:
    """An error that is the sum of terms `known` for every cluster and of terms known only for a `sampled` share."""

    known: ClusterTerms
    sampled: ClusterTerms | None = None

    @classmethod
    def total(cls, parts: Sequence["ErrorTerms"]) -> "ErrorTerms":
        sampled = [part.sampled for part in parts if part.sampled]
        return cls(ClusterTerms.total([part.known for part in parts]), ClusterTerms.total(sampled) if sampled else None)

    def mixed(self, factors: Sequence[float]) -> "ErrorTerms":
        return ErrorTerms(self.known.mixed(factors), self.sampled and self.sampled.mixed(factors))

    def cumulants(self) -> tuple[float, float, float]:
        """Return the first quantity's variance, its third cumulant, and the sampling variance of that variance."""
        variance, third, _ = self.known.powers()[:, 0].tolist()
        if not self.sampled:
            return variance, third, 0.0
        (more, more_third, fourth), share = self.sampled.powers()[:, 0].tolist(), self.sampled.share
        ours, theirs = self.known.shared(self.sampled)
        crossed, most = 2 * ours[0] * theirs[0] / share, 2 * np.sqrt(variance * more)
        var_of_variance = (1 - share) * (fourth / share + float(crossed @ crossed))
        return variance + more + float(np.clip(crossed.sum(), -most, most)), third + more_third, var_of_variance


def totals_by(places: Integers, values: Floats, size: int) -> Floats:
    """Sum each row of `values` into `size` bins. `places` gives each column's bin."""
    return np.array([np.bincount(places, line, size) for line in values], np.float64).reshape(len(values), size)


def cluster_sampling_share(labeled_pairs: float, pool_pairs: float, unlabeled_share: float) -> float:
    """How far whole clusters were drawn for labeling: (1 − π²/π₂) / (1 − π).

    π is a row's probability of being labeled, and π₂ that of both rows of a pair in one cluster. `labeled_pairs` counts
    each labeled pair 1/π² times, so it equals `pool_pairs` if rows were drawn one by one.
    """
    if labeled_pairs <= pool_pairs or not unlabeled_share > 0:
        return 0.0
    return min((1 - pool_pairs / labeled_pairs) / unlabeled_share, 1.0)


@dataclass(frozen=True)
class FinitePoolTerms:
    """What the variance in a finite pool needs beside the terms.

    `by_row` is the variance if single rows had been drawn. The next two fields are as in `Design`. For each cluster,
    `labeled` has the number of rows that its labels represent, and `pool` its true number of rows.
    """

    by_row: float
    cluster_sampling: float
    unlabeled_share: float
    labeled: ClusterTerms
    pool: ClusterTerms


@dataclass(frozen=True)
class MeanTerms:
    """The error of one group's mean, in a form that can be added to those of groups with the same clusters.

    `error` has two quantities: each cluster's term, and its share of the pool's weight. `unshared` is a variance that
    is independent of other groups. `labels` has the mean label of each labeled cluster, and `error_clusters` the codes
    of those with a large residual. In a finite pool, `subset` has the terms of the partial experts.
    """

    error: ErrorTerms
    unshared: float
    labels: ClusterTerms
    error_clusters: Floats
    finite_pool: FinitePoolTerms | None = None
    subset: ClusterTerms | None = None

    def cumulants(self) -> tuple[float, float, float]:
        """As `ErrorTerms.cumulants`."""
        return combined_cumulants([self], [(1.0, 0.0)])


def combined_cumulants(
    parts: Sequence[MeanTerms], factors: Sequence[tuple[float, float]]
) -> tuple[float, float, float]:
    """As `ErrorTerms.cumulants`, for a sum over groups.

    Each group has two factors: one on its error, and one on its clusters' shares of the pool's weight.
    """
    total = ErrorTerms.total([part.error.mixed(factor) for part, factor in zip(parts, factors, strict=True)])
    variance, third, var_of_variance = total.cumulants()
    squares = [factor[0] ** 2 for factor in factors]
    unshared = sum(square * part.unshared for square, part in zip(squares, parts, strict=True))
    finite = [part.finite_pool for part in parts if part.finite_pool]
    if not finite:
        return variance + unshared, third, var_of_variance
    # In a finite pool, terms of one cluster add up only as far as its rows were drawn for labeling together.
    across = _cluster_sampling_across(finite) if len(parts) > 1 else finite[0].cluster_sampling
    for square, part, pool_terms in zip(squares, parts, finite, strict=True):
        within = max(pool_terms.cluster_sampling, across)
        unshared += square * ((1 - within) * pool_terms.by_row + (within - across) * part.error.cumulants()[0])
    if subsets := [part.subset.mixed(factor[:1]) for part, factor in zip(parts, factors, strict=True) if part.subset]:
        unshared += float(ClusterTerms.total(subsets).powers()[0, 0])
    drawn = across * variance + unshared
    scale = min(drawn / variance, 1.0) if variance > 0 else 0.0
    return drawn, third * scale**1.5, var_of_variance * across**2


def _cluster_sampling_across(finite: Sequence[FinitePoolTerms]) -> float:
    """As `cluster_sampling_share`, for pairs of rows that lie in one cluster and in different groups."""

    def pairs(counts: Sequence[ClusterTerms]) -> float:
        """Count such pairs."""
        total = ClusterTerms.total(counts)
        known = (each.values[0, : np.searchsorted(each.codes, total.share * CODES)] for each in counts)
        return float(total.values[0] @ total.values[0] - sum(line @ line for line in known)) / total.share

    labeled, in_pool = pairs([each.labeled for each in finite]), pairs([each.pool for each in finite])
    return cluster_sampling_share(labeled, in_pool, max(each.unlabeled_share for each in finite))


def reduced_dof(dof: float, variance: float, var_of_variance: float) -> float:
    """Satterthwaite's degrees of freedom for a variance that is itself estimated from a sample of the clusters."""
    return (
        max(1 / (1 / dof + var_of_variance / variance / (2 * variance)), 1.0)
        if var_of_variance > 0 and variance > 0
        else dof
    )
