"""The sums of rows that have weights or clusters: weighted moments, and totals for the clusters of lowest code.

Squared totals do not merge across shards that split a cluster, but totals do. A code is a hash of the cluster's name,
so every shard and group keeps the same clusters: all of them while they fit, and a simple random sample beyond.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from moe_stream.summaries import engine
from moe_stream.summaries.arrays import CODES, Floats, Record, saved_count, saved_sums
from moe_stream.summaries.moments import Moments, weighted_scan


@dataclass(frozen=True, slots=True)
class ClusterTotals:
    """Every cluster with a code under `bound`, in the order of `codes`.

    `sizes` has each cluster's count of rows and its weight. `sums` has its weighted sum of each column, and `gaps`
    the weight of the rows that lack the column; it has no columns while no value is missing.

    >>> totals = ClusterTotals.of(np.array([[1.0], [2.0], [4.0]]), np.array([7.0, 3.0, 7.0]), None, False, 10)
    >>> totals.codes, totals.sums.ravel()
    (array([3., 7.]), array([2., 5.]))
    """

    capacity: int
    bound: int
    codes: Floats
    sizes: Floats
    sums: Floats
    gaps: Floats

    @classmethod
    def of(cls, rows: Floats, codes: Floats, weights: Floats | None, has_gaps: bool, capacity: int) -> "ClusterTotals":
        kernels = engine.for_sums(rows.size or len(rows))
        found, places = kernels.lowest_codes(codes, capacity + 1)
        order = np.argsort(found)
        kept = order[:capacity]
        # One more place, for the rows that were not numbered.
        renumbered = np.full(len(found) + 1, -1)
        renumbered[kept] = np.arange(len(kept))
        sizes, sums = np.zeros((len(kept), 2)), np.zeros((len(kept), rows.shape[1]))
        gaps = np.zeros((len(kept), rows.shape[1] * has_gaps))
        kernels.add_by_cluster(rows, places, renumbered, np.empty(0) if weights is None else weights, sizes, sums, gaps)
        bound = int(found[order[capacity]]) if len(found) > capacity else CODES
        return cls(capacity, bound, found[kept], sizes, sums, gaps)

    @property
    def share(self) -> float:
        """The chance that a cluster is retained."""
        return self.bound / CODES

    def filled(self, fill: Floats) -> Floats:
        """The sums with `fill` for the missing values."""
        return self.sums + self.gaps * fill if self.gaps.shape[1] else self.sums

    def merge(self, other: "ClusterTotals") -> "ClusterTotals":
        same = np.array_equal(self.codes, other.codes)
        codes = self.codes if same else np.union1d(self.codes, other.codes)
        bound = min(self.bound, other.bound, int(codes[self.capacity]) if len(codes) > self.capacity else CODES)
        codes = codes[: np.searchsorted(codes, bound)]
        counts = [int(np.searchsorted(part.codes, bound)) for part in (self, other)]
        places = [
            slice(None) if count == len(codes) else np.searchsorted(codes, part.codes[:count])
            for part, count in zip((self, other), counts, strict=True)
        ]

        def added(*arrays: Floats) -> Floats:
            total = np.zeros((len(codes), max(array.shape[1] for array in arrays)))
            for array, place, count in zip(arrays, places, counts, strict=True):
                if array.shape[1]:
                    total[place] += array[:count]
            return total

        sizes, sums = added(self.sizes, other.sizes), added(self.sums, other.sums)
        return ClusterTotals(self.capacity, bound, codes, sizes, sums, added(self.gaps, other.gaps))

    def select(self, columns: Sequence[int]) -> "ClusterTotals":
        gaps = self.gaps.take(columns, axis=1) if self.gaps.shape[1] else self.gaps
        return ClusterTotals(self.capacity, self.bound, self.codes, self.sizes, self.sums.take(columns, axis=1), gaps)

    def to_record(self) -> Record:
        return {"bound": self.bound, "codes": self.codes, "sizes": self.sizes, "sums": self.sums, "gaps": self.gaps}

    @classmethod
    def from_record(cls, record: Record, capacity: int, width: int) -> "ClusterTotals":
        bound, codes = saved_count(record["bound"], CODES + 1), saved_sums(record, "codes", (None,))
        sizes, sums = saved_sums(record, "sizes", (len(codes), 2)), saved_sums(record, "sums", (len(codes), width))
        gaps = saved_sums(record, "gaps", (len(codes), None))
        ordered = 0 < len(codes) <= capacity and (np.diff(codes, prepend=-1, append=bound) > 0).all()
        if not ordered or (sizes <= 0).any() or gaps.shape[1] not in (0, width):
            raise ValueError("the clusters' totals are impossible")
        return cls(capacity, bound, codes, sizes, sums, gaps)


@dataclass(frozen=True, slots=True)
class WeightedSums:
    """`moments` are weighted by the rows' weights, and give estimates. `squared` are weighted by the squared weights,
    and give the variances of independent rows. `totals` give the variances of clusters."""

    moments: Moments
    squared: Moments
    totals: ClusterTotals | None

    @classmethod
    def of(
        cls, rows: Floats, plain: Moments, weights: Floats | None, codes: Floats | None, capacity: int
    ) -> "WeightedSums":
        """`plain` are the rows' unweighted moments."""
        moments, squared = (plain, plain) if weights is None else weighted_scan(rows, weights, plain)
        totals = None if codes is None else ClusterTotals.of(rows, codes, weights, bool(plain.missing.any()), capacity)
        return cls(moments, squared, totals)

    @property
    def _is_unweighted(self) -> bool:
        return self.squared is self.moments

    def merge(self, other: "WeightedSums") -> "WeightedSums":
        totals = self.totals.merge(other.totals) if self.totals and other.totals else None
        moments, unweighted = self.moments.merge(other.moments), self._is_unweighted and other._is_unweighted
        return WeightedSums(moments, moments if unweighted else self.squared.merge(other.squared), totals)

    def select(self, columns: Sequence[int]) -> "WeightedSums":
        moments, totals = self.moments.select(columns), self.totals and self.totals.select(columns)
        return WeightedSums(moments, moments if self._is_unweighted else self.squared.select(columns), totals)

    def to_record(self) -> Record:
        return {
            "moments": self.moments.to_weighted_record(),
            "squared": self.squared.to_weighted_record(),
            "totals": self.totals and self.totals.to_record(),
        }

    @classmethod
    def from_record(cls, record: Record, plain: Moments, clustered: bool, capacity: int) -> "WeightedSums":
        totals = ClusterTotals.from_record(record["totals"], capacity, len(plain.mean)) if clustered else None
        return cls(plain.reweighted(record["moments"]), plain.reweighted(record["squared"]), totals)
