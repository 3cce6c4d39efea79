"""Fourth moments of labeled rows: all that a least-squares sandwich needs, for any weights chosen later."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb

import numpy as np

from moe_stream.summaries import engine
from moe_stream.summaries.arrays import Floats, Integers, Record, saved_sums
from moe_stream.summaries.moments import Moments, lines_of

BLOCK_CELLS = 2**21
"""The size of the scratch arrays, in numbers."""


def shape_for(covariates: int, columns: int) -> tuple[int, int]:
    """The shape of the sums for this many covariates, and columns and missing-flags in all."""
    return comb(covariates + 2, 2), comb(columns + 2, 2)


@dataclass(frozen=True, slots=True)
class FourthMoments:
    """The sums of a[i] a[j] z[k] z[l] for i <= j and k <= l.

    z is 1, the columns less their means (0 in a gap), and the missing-flags, as in `moments`.
    a is the start of z: 1 and the covariates.
    """

    moments: Moments
    covariates: int
    sums: Floats

    @classmethod
    def of(cls, rows: Floats, moments: Moments, covariates: int) -> "FourthMoments":
        kernels, gaps = engine.for_exact(rows.size), moments.missing.nonzero()[0]
        sums = np.zeros(shape_for(covariates, rows.shape[1] + len(gaps)))
        size = max(BLOCK_CELLS // sums.shape[1], 1)
        for start in range(0, len(rows), size):
            block = rows[start : start + size]
            z = np.column_stack([np.ones(len(block)), np.nan_to_num(block - moments.mean), np.isnan(block[:, gaps])])
            left, right = (np.empty((len(block), pairs)) for pairs in sums.shape)
            kernels.pair_products(z[:, : covariates + 1], left)
            kernels.pair_products(z, right)
            sums += left.T @ right
        return cls(moments, covariates, sums)

    def transformed(self, centre: Floats, fill: Floats, change: Floats, covariates: int) -> Floats:
        """The sums for z = (1, change @ (columns - centre)) with `fill` in the gaps; `covariates` of those lead."""
        recentre = self._recentring(centre, fill, np.empty(0, np.int64))
        return self._changed(np.concatenate([recentre[:1], change @ recentre[1:]]), covariates)

    def _recentring(self, centre: Floats, fill: Floats, gaps: Integers) -> Floats:
        """The map to the columns about `centre`, with `fill` in their gaps, and flags for the columns `gaps`."""
        moments = self.moments
        width, own = len(moments.mean), moments.missing.nonzero()[0]
        # A column with nothing but gaps has no mean; any other choice would cancel badly far from zero.
        mean = np.where(moments.missing < moments.count, moments.mean, fill)
        own_flags = 1 + width + np.arange(len(own))
        change = np.zeros((1 + width + len(gaps), 1 + width + len(own)))
        change[: 1 + width, : 1 + width] = np.eye(1 + width)
        change[1 : 1 + width, 0] = mean - centre
        change[1 + own, own_flags] = (fill - mean)[own]
        change[1 + width :, 1 + width :] = gaps[:, None] == own
        return change

    def _changed(self, change: Floats, covariates: int) -> Floats:
        left = change[: 1 + covariates, : 1 + self.covariates]
        return np.ascontiguousarray(_congruent(_congruent(self.sums, change).T, left).T)

    def merge(self, other: "FourthMoments") -> "FourthMoments":
        moments = self.moments.merge(other.moments)
        target = moments.mean, moments.mean, moments.missing.nonzero()[0]
        one, two = (part._changed(part._recentring(*target), self.covariates) for part in (self, other))
        return FourthMoments(moments, self.covariates, one + two)

    def select(self, columns: Sequence[int]) -> "FourthMoments":
        """The summary of these columns alone; covariates stay in front."""
        if list(columns) == list(range(len(self.moments.mean))):
            return self
        lines = np.append(0, 1 + lines_of(np.array(columns), self.moments.missing))
        covariates = sum(column < self.covariates for column in columns)
        change = np.eye(1 + len(self.moments.cross))[lines]
        return FourthMoments(self.moments.select(columns), covariates, self._changed(change, covariates))

    def to_record(self) -> Record:
        return {"sums": self.sums}

    @classmethod
    def from_record(cls, record: Record, moments: Moments, covariates: int) -> "FourthMoments":
        most = moments.count * float(moments.sizes.max(initial=1)) ** 4
        return cls(moments, covariates, saved_sums(record, "sums", shape_for(covariates, len(moments.cross)), most))


def unpacked(pairs: Floats, size: int) -> Floats:
    """The symmetric matrices whose upper triangles lie along the last axis."""
    upper, lower = np.triu_indices(size)
    matrices = np.empty((*pairs.shape[:-1], size, size))
    matrices[..., upper, lower] = matrices[..., lower, upper] = pairs
    return matrices


def packed_form(matrix: Floats) -> Floats:
    """The vector whose product with the pair products of z is the quadratic form of `matrix` in z."""
    return (matrix + matrix.T - np.diag(np.diag(matrix)))[np.triu_indices(len(matrix))]


def _congruent(pairs: Floats, change: Floats) -> Floats:
    """Take each row, a packed symmetric matrix S, to change S changeᵀ."""
    upper, lower = np.triu_indices(len(change))
    result = np.empty((len(pairs), len(upper)))
    size = max(BLOCK_CELLS // max(change.shape) ** 2, 1)
    for start in range(0, len(pairs), size):
        matrices = unpacked(pairs[start : start + size], change.shape[1])
        result[start : start + size] = (change @ matrices @ change.T)[:, upper, lower]
    return result
