"""An error as a sum of terms, one for each cluster. Clusters are independent, so its variance is the sum of squares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from moe_stream.summaries.arrays import CODES, Floats, Integers


@dataclass(frozen=True)
class ClusterTerms:
    """`values` has a line for each quantity and a column for each of the sorted `codes`.

    With a `share` under 1, these are only the clusters whose codes lie in that lowest share of all codes.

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
        """Their sum, over the clusters of which all know."""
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
        """With a column for each of these sorted codes, which include its own. Sums of such terms are quick."""
        values = np.zeros((len(self.values), len(codes)))
        values[:, np.searchsorted(codes, self.codes)] = self.values
        return ClusterTerms(codes, values, self.share)

    def mixed(self, factors: Sequence[float]) -> "ClusterTerms":
        """One line: the first lines times these factors."""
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
        """The sums of each line's squares, cubes and fourth powers, over all clusters."""
        squares = self.values * self.values
        sums = [squares.sum(1), np.einsum("ij,ij->i", squares, self.values), np.einsum("ij,ij->i", squares, squares)]
        return np.array(sums) / self.share


@dataclass(frozen=True)
class ErrorTerms:
    """The sum of terms that are `known` for every cluster, and of any that are known for a `sampled` share."""

    known: ClusterTerms
    sampled: ClusterTerms | None = None

    @classmethod
    def total(cls, parts: Sequence["ErrorTerms"]) -> "ErrorTerms":
        sampled = [part.sampled for part in parts if part.sampled]
        return cls(ClusterTerms.total([part.known for part in parts]), ClusterTerms.total(sampled) if sampled else None)

    def mixed(self, factors: Sequence[float]) -> "ErrorTerms":
        return ErrorTerms(self.known.mixed(factors), self.sampled and self.sampled.mixed(factors))

    def cumulants(self) -> tuple[float, float, float]:
        """Of the first line: its variance, its third cumulant, and the variance of the first from sampling clusters."""
        variance, third, _ = self.known.powers()[:, 0].tolist()
        if not self.sampled:
            return variance, third, 0.0
        (more, more_third, fourth), share = self.sampled.powers()[:, 0].tolist(), self.sampled.share
        ours, theirs = self.known.shared(self.sampled)
        crossed, most = 2 * ours[0] * theirs[0] / share, 2 * np.sqrt(variance * more)
        doubt = (1 - share) * (fourth / share + float(crossed @ crossed))
        return variance + more + float(np.clip(crossed.sum(), -most, most)), third + more_third, doubt


def totals_by(places: Integers, values: Floats, size: int) -> Floats:
    """Each line's sums over the columns that have one place."""
    return np.array([np.bincount(places, line, size) for line in values], np.float64).reshape(len(values), size)


def cluster_sampling_share(labeled_pairs: float, pool_pairs: float, unlabeled: float) -> float:
    """(1 − π²/π₂) / (1 − π), where π₂ is the chance that both rows of a pair in one cluster are labeled.

    `labeled_pairs` counts each labeled pair 1/π² times, so it equals `pool_pairs` if rows were drawn one by one.
    """
    if labeled_pairs <= pool_pairs or not unlabeled > 0:
        return 0.0
    return min((1 - pool_pairs / labeled_pairs) / unlabeled, 1.0)


@dataclass(frozen=True)
class FinitePoolTerms:
    """What a finite pool needs beside the terms. `by_row` is the variance had single rows been drawn.

    `labeled` has the rows that each cluster's labels stand for, and `pool` each cluster's count of rows.
    """

    by_row: float
    wholeness: float
    unlabeled: float
    labeled: ClusterTerms
    pool: ClusterTerms


@dataclass(frozen=True)
class MeanTerms:
    """The first line of `error` is each cluster's term, and the second its share of the pool's weight.

    `own` is a variance that no other group shares. `labels` has the mean label of each labeled cluster, and
    `showing` the codes of those that show an error. In a finite pool, `subset` has the terms of partial experts.
    """

    error: ErrorTerms
    own: float
    labels: ClusterTerms
    showing: Floats
    labeling: FinitePoolTerms | None = None
    subset: ClusterTerms | None = None

    def cumulants(self) -> tuple[float, float, float]:
        """As `ErrorTerms.cumulants`."""
        return combined([self], [(1.0, 0.0)])


def combined(parts: Sequence[MeanTerms], factors: Sequence[tuple[float, float]]) -> tuple[float, float, float]:
    """The cumulants of a sum. Each part has a factor on its error, and one on its share of the pool's weight."""
    total = ErrorTerms.total([part.error.mixed(factor) for part, factor in zip(parts, factors, strict=True)])
    variance, third, doubt = total.cumulants()
    squares = [factor[0] ** 2 for factor in factors]
    own = sum(square * part.own for square, part in zip(squares, parts, strict=True))
    labelings = [part.labeling for part in parts if part.labeling]
    if not labelings:
        return variance + own, third, doubt
    # In a finite pool, terms of one cluster add up only as far as its rows were drawn for labeling together.
    across = _wholeness_across(labelings) if len(parts) > 1 else labelings[0].wholeness
    for square, part, labeling in zip(squares, parts, labelings, strict=True):
        within = max(labeling.wholeness, across)
        own += square * ((1 - within) * labeling.by_row + (within - across) * part.error.cumulants()[0])
    if subsets := [part.subset.mixed(factor[:1]) for part, factor in zip(parts, factors, strict=True) if part.subset]:
        own += float(ClusterTerms.total(subsets).powers()[0, 0])
    drawn = across * variance + own
    scale = min(drawn / variance, 1.0) if variance > 0 else 0.0
    return drawn, third * scale**1.5, doubt * across**2


def _wholeness_across(labelings: Sequence[FinitePoolTerms]) -> float:
    def pairs(counts: Sequence[ClusterTerms]) -> float:
        """Of rows in one cluster and in different groups."""
        total = ClusterTerms.total(counts)
        known = (each.values[0, : np.searchsorted(each.codes, total.share * CODES)] for each in counts)
        return float(total.values[0] @ total.values[0] - sum(line @ line for line in known)) / total.share

    labeled, in_pool = pairs([each.labeled for each in labelings]), pairs([each.pool for each in labelings])
    return cluster_sampling_share(labeled, in_pool, max(each.unlabeled for each in labelings))


def with_doubt(dof: float, variance: float, doubt: float) -> float:
    """Fewer degrees of freedom, for a variance that has the variance `doubt` from a sample of clusters."""
    return max(1 / (1 / dof + doubt / variance / (2 * variance)), 1.0) if doubt > 0 and variance > 0 else dof
