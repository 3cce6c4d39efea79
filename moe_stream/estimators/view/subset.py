"""Experts that were run on a random part of the pool, which includes the labeled rows.

Each one's gaps count as its regression on the other experts, the cheap ones. So all experts correct from the labeled
rows to the subset, and the cheap ones from there to the pool. With S rows in the subset, the variance is

    V(y)/M + (1/S − 1/M)·V(y | cheap) + (1/n − 1/S)·V(y | all)
"""

from dataclasses import dataclass

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.estimators.view.census import Census
from moe_stream.estimators.view.rows import RowSet
from moe_stream.inference.matrices import scaled_inverse
from moe_stream.summaries.arrays import Floats
from moe_stream.summaries.moments import Moments


@dataclass(frozen=True)
class Subset:
    """`partial` and `cheap` are stored columns."""

    census: Census
    partial: list[int]
    cheap: list[int]

    @cached_property
    def shares(self) -> Floats:
        """For each stored column, the share of the pool on which it is measured."""
        pool, shares = self.census.pool, np.ones(len(self.census.pool.mean))
        shares[self.partial] = pool.present[self.partial] / pool.count
        return shares

    @cached_property
    def concentration(self) -> float:
        """1/S, for the partial expert with the fewest rows; with weights, the sum of their squared shares."""
        sums = self.census.in_pool
        return float((sums.squared.present[self.partial] / sums.moments.present[self.partial] ** 2).max())

    @cached_property
    def covariance(self) -> Floats:
        """Of the pool's columns, had every expert been run on every row."""
        pool, width = self.census.pool, len(self.shares)
        return pool.cross[:width, :width] / pool.count / np.minimum.outer(self.shares, self.shares)

    @cached_property
    def slopes(self) -> Floats:
        """Of the partial experts, a line each, on the cheap ones."""
        if not self.cheap:
            return np.empty((len(self.partial), 0))
        inverse = scaled_inverse(self.covariance[np.ix_(self.cheap, self.cheap)])
        return self.covariance[np.ix_(self.partial, self.cheap)] @ inverse

    @cached_property
    def shift(self) -> Floats:
        """What the regressions add to each column's mean in the pool, less what they add in the labeled rows."""
        census, shift = self.census, np.zeros(len(self.shares))
        for column, slopes in zip(self.partial, self.slopes, strict=True):
            in_subset = means_where_present(census.pool, column, census.pool.mean)
            for moments, sign in (census.pool, 1), (census.labeled, -1):
                fill = census.fill[: len(moments.mean)]
                whole, present = moments.filled(fill)[0], means_where_present(moments, column, fill)
                share = moments.present[column] / moments.count
                in_gaps = whole[self.cheap] - share * present[self.cheap] - (1 - share) * in_subset[self.cheap]
                shift[column] += sign * slopes @ in_gaps
        return shift

    def split(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """A sum of stored columns as two: what the cheap experts tell of it, and what only the subset shows."""
        known = coefficients.copy()
        known[self.cheap] += coefficients[self.partial] @ self.slopes
        known[self.partial] = 0
        return known, coefficients - known

    def terms(self, coefficients: Floats, rows: RowSet) -> Floats:
        """Each held row's term in the error of the partial experts' means, for a sum of stored columns."""
        values, shares = rows.stored(len(self.shares)), rows.held.shares
        cheap = np.where(np.isnan(values[:, self.cheap]), rows.fill[self.cheap], values[:, self.cheap])
        terms = np.zeros(len(values))
        for column, slopes in zip(self.partial, self.slopes, strict=True):
            present = ~np.isnan(values[:, column])
            if present.any():
                left, own = values[present, column] - cheap[present] @ slopes, shares[present] / shares[present].sum()
                terms[present] += coefficients[column] * own * (left - own @ left)
        return terms


def means_where_present(moments: Moments, column: int, fill: Floats) -> Floats:
    """Every column's mean, with `fill` in its own gaps, over the rows that have this one."""
    means, width = moments.filled(fill)[0], len(moments.mean)
    if not moments.missing[column] or not moments.present[column]:
        return means
    gaps = moments.missing.nonzero()[0]
    with_flag = moments.cross[width + int(np.searchsorted(gaps, column))]
    products = with_flag[:width].copy()
    products[gaps] += (fill - moments.mean)[gaps] * with_flag[width:]
    return means - products / moments.present[column]
