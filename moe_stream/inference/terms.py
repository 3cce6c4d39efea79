"""An error as a sum of terms, one for each cluster. Clusters are independent, so its variance is the sum of squares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from moe_stream.summaries.arrays import Floats, Integers
from moe_stream.summaries.constants import CODES


@dataclass(frozen=True)
class Terms:
    """`values` has a line for each quantity and a column for each of the sorted `codes`.

    With a `share` under 1, these are only the clusters whose codes lie in that lowest share of all codes.

    >>> a = Terms(np.array([1.0, 2.0]), np.array([[1.0, 1.0]]))
    >>> b = Terms(np.array([2.0, 3.0]), np.array([[1.0, 2.0]]))
    >>> Terms.total([a, b]).values, a.products(b)
    (array([[1., 2., 2.]]), array([[1.]]))
    """

    codes: Floats
    values: Floats
    share: float = 1.0

    @classmethod
    def total(cls, parts: Sequence["Terms"]) -> "Terms":
        """Their sum, over the clusters of which all know."""
        first, share = parts[0], min(part.share for part in parts)
        if all(part.share == share and part.has_codes_of(first) for part in parts[1:]):
            return cls(first.codes, sum((part.values for part in parts[1:]), first.values), share)
        codes, places = np.unique(np.concatenate([part.codes for part in parts]), return_inverse=True)
        values = totals_by(places, np.concatenate([part.values for part in parts], axis=1), len(codes))
        known = int(np.searchsorted(codes, share * CODES))
        return cls(codes[:known], values[:, :known], share)

    def has_codes_of(self, other: "Terms") -> bool:
        return self.codes is other.codes or np.array_equal(self.codes, other.codes)

    def over(self, codes: Floats) -> "Terms":
        """With a column for each of these sorted codes, which include its own. Sums of such terms are quick."""
        values = np.zeros((len(self.values), len(codes)))
        values[:, np.searchsorted(codes, self.codes)] = self.values
        return Terms(codes, values, self.share)

    def mixed(self, factors: Sequence[float]) -> "Terms":
        """One line: the first lines times these factors."""
        return Terms(self.codes, (np.asarray(factors) @ self.values[: len(factors)])[None], self.share)

    def shared(self, other: "Terms") -> tuple[Floats, Floats]:
        """Both sides' values for the clusters that both have."""
        if self.has_codes_of(other):
            return self.values, other.values
        _, ours, theirs = np.intersect1d(self.codes, other.codes, assume_unique=True, return_indices=True)
        return self.values[:, ours], other.values[:, theirs]

    def products(self, other: "Terms") -> Floats:
        """An unbiased estimate of the sum, over all clusters, of our terms times theirs."""
        ours, theirs = self.shared(other)
        return ours @ theirs.T / min(self.share, other.share)

    def powers(self) -> Floats:
        """The sums of each line's squares, cubes and fourth powers, over all clusters."""
        squares = self.values * self.values
        sums = [squares.sum(1), np.einsum("ij,ij->i", squares, self.values), np.einsum("ij,ij->i", squares, squares)]
        return np.array(sums) / self.share


@dataclass(frozen=True)
class ClusterError:
    """The sum of terms that are `known` for every cluster, and of any that are known for a `sampled` share."""

    known: Terms
    sampled: Terms | None = None

    @classmethod
    def total(cls, parts: Sequence["ClusterError"]) -> "ClusterError":
        sampled = [part.sampled for part in parts if part.sampled]
        return cls(Terms.total([part.known for part in parts]), Terms.total(sampled) if sampled else None)

    def mixed(self, factors: Sequence[float]) -> "ClusterError":
        return ClusterError(self.known.mixed(factors), self.sampled and self.sampled.mixed(factors))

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
