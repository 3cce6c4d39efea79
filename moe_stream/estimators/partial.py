"""Experts that were run only on a random subset of the pool, which includes the labeled rows.

Their missing predictions are imputed by regression on the other experts, the cheap ones. So all experts correct from
the labeled rows to the subset, and the cheap ones from there to the pool. With S rows in the subset, the variance of a
mean is

    V(y)/M + (1/S − 1/M)·V(y | cheap) + (1/n − 1/S)·V(y | all)
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.estimators.rows import RowSet
from moe_stream.estimators.statistics import SufficientStatistics
from moe_stream.inference.numerics import scaled_inverse
from moe_stream.inference.stacking import divided, dot, larger
from moe_stream.summaries.arrays import Floats
from moe_stream.summaries.moments import Moments


@dataclass(frozen=True)
class PartialExperts:
    """`partial` and `cheap` are indices of stored columns."""

    stats: SufficientStatistics
    partial: list[int]
    cheap: list[int]

    @cached_property
    def shares(self) -> Floats:
        """For each stored column, the share of the pool on which it is measured, or 1 if it has no value at all."""
        pool, shares = self.stats.pool, np.ones(self.stats.pool.mean.shape)
        present = pool.present[self.partial]
        shares[self.partial] = np.where(present > 0, present / pool.count, 1.0)
        return shares

    @cached_property
    def concentration(self) -> Any:
        """1/S, for the partial expert with the fewest rows; with weights, the sum of their squared shares."""
        sums = self.stats.in_pool
        return divided(sums.squared.present[self.partial], sums.moments.present[self.partial] ** 2).max(0)

    @cached_property
    def covariance(self) -> Floats:
        """The covariance that the pool's columns would have if every expert had been run on every row."""
        pool, width = self.stats.pool, len(self.shares)
        return pool.cross[:width, :width] / pool.count / np.minimum(self.shares[:, None], self.shares)

    @cached_property
    def slopes(self) -> Floats:
        """The regression coefficients of the partial experts on the cheap ones, as (partial, cheap)."""
        cross = self.covariance[np.ix_(self.partial, self.cheap)]
        if not self.cheap:
            return cross
        return np.einsum("pc...,cd...->pd...", cross, scaled_inverse(self.covariance[np.ix_(self.cheap, self.cheap)]))

    @cached_property
    def shift(self) -> Floats:
        """What the imputation adds to each column's mean in the pool, less what it adds in the labeled rows."""
        stats, shift = self.stats, np.zeros(self.shares.shape)
        for column, slopes in zip(self.partial, self.slopes, strict=True):
            in_subset = means_where_present(stats.pool, column, stats.pool.mean)
            for moments, sign in (stats.pool, 1), (stats.labeled, -1):
                fill = stats.fill[: len(moments.mean)]
                whole, present = moments.filled(fill)[0], means_where_present(moments, column, fill)
                share = moments.present[column] / moments.count
                in_gaps = whole[self.cheap] - share * present[self.cheap] - (1 - share) * in_subset[self.cheap]
                shift[column] += sign * dot(slopes, in_gaps)
        return shift

    def split(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Split a linear combination of stored columns into what the cheap experts predict of it, and the rest."""
        known = coefficients.copy()
        known[self.cheap] += dot(coefficients[self.partial], self.slopes)
        known[self.partial] = 0
        return known, coefficients - known

    def explained(self, coefficients: Floats) -> Any:
        """V(y | cheap) − V(y | all), where the experts have these coefficients."""
        covariance, label = self.stats.labeled_filled[1] / self.stats.labeled.count, len(coefficients)
        rest = self.split(coefficients)[1]
        with_rest = dot(rest, covariance[:label])
        return dot(rest, with_rest[:label]) + 2 * larger(with_rest[label] - dot(coefficients, with_rest[:label]), 0.0)

    def terms(self, coefficients: Floats, rows: RowSet) -> Floats:
        """Each retained row's term in the error of the partial experts' means, combined with these coefficients."""
        values, runs = rows.imputed().T, rows.retained.runs
        terms = np.zeros(values.shape[1])
        for column, slopes in zip(self.partial, self.slopes, strict=True):
            shares = rows.retained.shares * ~np.isnan(rows.stored(column + 1)[:, column])
            shares = divided(shares, runs.spread(runs.sum(shares)))
            left = values[column] - runs.mix(slopes, values[self.cheap])
            terms += runs.spread(coefficients[column]) * shares * (left - runs.spread(runs.dot(shares, left)))
        return terms


def means_where_present(moments: Moments, column: int, fill: Floats) -> Floats:
    """Every column's mean over the rows in which `column` is present. Their own missing values count as `fill`."""
    means, width, incomplete = moments.filled(fill)[0], len(moments.mean), moments.gaps
    if column not in incomplete:
        return means
    with_flag = moments.cross[width + int(np.searchsorted(incomplete, column))]
    products = with_flag[:width].copy()
    products[incomplete] += (fill - moments.mean)[incomplete] * with_flag[width:]
    return means - divided(products, moments.present[column])
