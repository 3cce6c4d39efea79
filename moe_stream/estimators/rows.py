"""A set of rows as an estimator reads it: exact moments where the state has them, and else its retained sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.errors import NotEnoughDataError
from moe_stream.inference.corrections import unseen_variance
from moe_stream.inference.design import RetainedSample
from moe_stream.inference.numerics import identity, scaled_inverse
from moe_stream.inference.stacking import Runs, diagonal, dot, everywhere, larger, transformed
from moe_stream.inference.terms import ClusterTerms
from moe_stream.inference.variance import DAMPING
from moe_stream.summaries.arrays import Floats, symmetric_product
from moe_stream.summaries.fourth_moments import FourthMoments, packed_form, unpacked
from moe_stream.summaries.moments import Moments
from moe_stream.summaries.part import DesignColumns, Part, weights_of
from moe_stream.summaries.sample import common_rows
from moe_stream.summaries.state import State
from moe_stream.summaries.weighted import ClusterTotals

FEWEST_CLUMPS = 100
"""A sample whose rows were retained in clumps must have this many independent ones."""
HEAVY_ROWS = 10
"""A cluster with this many retained rows weighs so much that it is always counted, not sampled with the others."""


def clumping_of(parts: Sequence[Part]) -> float:
    """The design effect of the retained sample. Shards that begin with equal rows retain or drop them together."""
    return max((part.sample.clumping for part in parts if not part.sample.complete), default=1.0)


def check_clumping(parts: Sequence[Part]) -> None:
    """Refuse a sample of these parts' rows that cannot stand for them."""
    if (clumping := clumping_of(parts)) <= 2:
        return
    if len(common_rows([part.sample for part in parts], [slice(0)] * len(parts))) < FEWEST_CLUMPS * clumping:
        raise NotEnoughDataError(
            "This answer needs the row sample, but the state was merged from shards that begin with the same rows, "
            "as tiny shards of verdicts do, so its sample is too clumped to stand for them. "
            "Use fewer and larger shards, or a larger retained_rows."
        )


@dataclass(frozen=True)
class ClusterSums:
    """One state's `ClusterTotals`, or many groups' end to end, with the clusters on the last axis."""

    runs: Runs
    share: Any
    codes: Floats
    rows: Floats
    weights: Floats
    sums: Floats
    gaps: Floats | None

    @classmethod
    def of(cls, totals: ClusterTotals) -> "ClusterSums":
        (rows, weights), gaps = totals.sizes.T, totals.gaps.T if totals.gaps.size else None
        return cls(Runs.of(len(totals.codes)), totals.share, totals.codes, rows, weights, totals.sums.T, gaps)

    @classmethod
    def stack(cls, each: Sequence[ClusterTotals]) -> "ClusterSums":
        runs, share = Runs(np.array([len(own.codes) for own in each])), np.array([own.share for own in each])
        codes, (rows, weights) = np.concatenate([own.codes for own in each]), np.vstack([own.sizes for own in each]).T
        gaps = None
        if any(own.gaps.size for own in each):
            gaps = np.vstack([own.gaps if own.gaps.size else np.zeros_like(own.sums) for own in each]).T
        return cls(runs, share, codes, rows, weights, np.vstack([own.sums for own in each]).T, gaps)

    def filled(self, fill: Floats) -> Floats:
        """The sums with `fill` for the missing values."""
        return self.sums if self.gaps is None else self.sums + self.gaps * self.runs.spread(fill)

    def terms(self, values: Floats) -> ClusterTerms:
        return ClusterTerms.of_sample(self.runs, self.codes, values, self.share)


@dataclass(frozen=True)
class RowSums:
    """One state's `WeightedSums`, or many groups' stacked."""

    moments: Moments
    squared: Moments
    clusters: ClusterSums | None


@dataclass(frozen=True)
class SampledMean:
    """A mean over all the rows, estimated from the sample. Its sampling error has the covariance `error @ error.T`."""

    mean: Floats
    error: Floats

    @property
    def variance(self) -> Floats:
        return np.vecdot(self.error, self.error)

    @property
    def covariance(self) -> Floats:
        return symmetric_product(self.error, self.error)


@dataclass(frozen=True)
class RowSet:
    """The rows of some `kinds` of part, in the coordinates z = (1, x, f) or, with labels, (1, x, f, y).

    `counts` are the rows of each kind. z is centred on the labeled rows' means, which are `centre` in the stored
    columns. `change` takes the centred stored columns to z without its leading 1, and the first `covariates` of those
    are x. `filled` are the stored columns' means and cross-products, with `fill` in place of missing predictions. The
    `role`, "pool" or "labels", says which weights apply.

    Arrays are (variables, rows), which keeps products over many rows fast. The methods from `second` on, which only the
    regressions need, take one state.
    """

    states: Sequence[State]
    kinds: slice
    counts: tuple[Any, ...]
    role: str
    sums: RowSums
    fill: Floats
    filled: tuple[Floats, Floats]
    centre: Floats
    change: Floats
    covariates: int

    def _parts_of(self, state: State) -> tuple[Part, ...]:
        return state.parts[self.kinds.start : self.kinds.stop]

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """Those of the first state."""
        return self._parts_of(self.states[0])

    @cached_property
    def count(self) -> Any:
        return sum(self.counts)

    @cached_property
    def complete(self) -> Any:
        """Whether every row is retained."""
        return reduce(larger, self.counts) <= self.parts[0].layout.capacity

    @property
    def moments(self) -> Moments:
        return self.sums.moments

    @property
    def concentration(self) -> Any:
        """The sum of the squares of the rows' shares of the weight."""
        return self.sums.squared.count / self.sums.moments.count / self.sums.moments.count

    def _gathered(self, columns: Sequence[slice], about: int | None = None) -> list[Floats]:
        """Each state's retained rows. `columns` says which to take from each kind of part."""
        return [common_rows([part.sample for part in self._parts_of(own)], columns, about) for own in self.states]

    def stored(self, width: int, about: int | None = None) -> Floats:
        """The retained rows as fed, as (rows, first `width` stored columns). `about` asks for a smaller sample."""
        if len(self.states) > 1 or self.complete:
            return self._all_stored[:, :width]
        return self._gathered([slice(width)] * len(self.parts), about)[0]

    @cached_property
    def _all_stored(self) -> Floats:
        if self.role == "labels" and everywhere(self.complete):
            pieces = [part.sample.rows for own in self.states for part in (own.labeled, own.late) if part.sample.count]
        else:
            pieces = self._gathered([slice(len(self.fill))] * len(self.parts))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    @cached_property
    def design_columns(self) -> DesignColumns:
        """The retained rows' weights, label probabilities and cluster codes, as far as the state has them."""
        columns = {}
        for name in self.parts[0].layout.design:
            places = [part.layout.width + part.layout.design.index(name) for part in self.parts]
            columns[name] = np.concatenate(self._gathered([slice(j, j + 1) for j in places]))[:, 0]
        return columns

    @cached_property
    def runs(self) -> Runs:
        """Those of the retained rows."""
        if everywhere(self.complete):
            return Runs.of(self.count)
        sizes = [len(rows) for rows in self._gathered([slice(0)] * len(self.parts))]
        return Runs.of(np.array(sizes) if np.ndim(self.count) else sizes[0])

    @cached_property
    def retained(self) -> RetainedSample:
        weights, runs = weights_of(self.design_columns, self.role), self.runs
        weights = None if weights is None else weights / runs.spread(runs.sum(weights) / runs.sizes)
        return RetainedSample(runs, self.count, self.concentration, weights, self.design_columns.get("cluster"))

    def imputed(self) -> Floats:
        """The retained rows as (rows, stored columns), with `fill` in place of missing predictions."""
        rows = self.stored(len(self.fill))
        return np.where(np.isnan(rows), self.runs.spread(self.fill).T, rows)

    def centred(self, coefficients: Floats) -> Floats:
        """A linear combination of stored columns for each retained row, less its mean over all rows."""
        return self.runs.mix(coefficients, self.imputed().T - self.runs.spread(self.filled[0]))

    def cluster_terms(self, coefficients: Floats | None, about_others: bool = False) -> ClusterTerms:
        """Each cluster's term in the weighted mean of a combination of stored columns, from the clusters' totals.

        With no coefficients, it is the cluster's share of the weight. With `about_others`, a cluster's term is centred
        on the mean of the other clusters.
        """
        clusters = self.sums.clusters
        assert clusters
        runs, weight = clusters.runs, clusters.runs.spread(self.moments.count)
        sums = shares = clusters.weights / weight
        if coefficients is not None:
            mean = runs.spread(dot(coefficients, self.filled[0]))
            sums = runs.mix(coefficients, clusters.filled(self.fill)) / weight - shares * mean
        terms = clusters.terms(sums / np.maximum(1 - shares * about_others, DAMPING))
        if terms.sampled is None:
            return terms
        # Where the totals are a sample, the heavy clusters' terms come from the retained rows instead.
        retained, index = self.retained, self.retained.clusters
        shares = index.sum(retained.shares)
        heavy = (shares * index.runs.spread(retained.size) >= HEAVY_ROWS) & index.runs.spread(clusters.share < 1)
        if not heavy.any():
            return terms
        sums = shares if coefficients is None else index.sum(self.centred(coefficients) * retained.shares)
        keys, values = index.runs.keys(index.codes)[heavy], sums / np.maximum(1 - shares * about_others, DAMPING)
        light = replace(terms, sampled=terms.sampled * ~np.isin(runs.keys(clusters.codes), keys))
        return light + ClusterTerms(runs.having(keys.real), index.codes[heavy], values[heavy])

    def _transformed(self, change: Floats, about: int | None = None) -> Floats:
        width = change.shape[1]
        rows = self.stored(width, about)
        as_stored = change is identity(width) or np.array_equal(change, identity(width))
        variables, centre = np.empty((1 + len(change), len(rows))), self.runs.spread(self.centre[:width])
        variables[0] = 1.0
        centred = np.subtract(rows.T, centre, out=variables[1:] if as_stored else None, order="C")
        for j in self.moments.gaps:
            if j < width:
                np.copyto(centred[j], self.runs.spread(self.fill[j] - self.centre[j]), where=np.isnan(centred[j]))
        if not as_stored:
            np.matmul(change, centred, out=variables[1:])
        return variables

    @cached_property
    def z(self) -> Floats:
        """The z of each retained row."""
        if self.complete is False:
            check_clumping(self.parts)
        return self._transformed(self.change)

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of z, with no correction for degrees of freedom."""
        covariance = np.zeros((len(self.change) + 1,) * 2 + self.fill.shape[1:])
        covariance[1:, 1:] = transformed(self.change, self.filled[1]) / self.moments.count
        return covariance

    @cached_property
    def variance(self) -> Floats:
        return np.maximum(diagonal(self.covariance), 0)

    def variance_given_x(self, variables: slice) -> Floats:
        """The variance of these entries of z about their regression on the covariates."""
        if not self.covariates:
            return self.variance[variables]
        x = slice(1, 1 + self.covariates)
        cross = self.covariance[x, variables]
        explained = np.einsum("ij,ij->j", scaled_inverse(self.covariance[x, x]) @ cross, cross)
        return np.maximum(self.variance[variables] - explained, 0)

    @cached_property
    def second(self) -> Floats:
        """The mean of z zᵀ."""
        return self.covariance + self.mean[:, None] * self.mean

    @cached_property
    def mean(self) -> Floats:
        """The mean of z."""
        return np.concatenate([[1.0], self.change @ (self.filled[0] - self.centre)])

    @cached_property
    def clumping(self) -> float:
        return clumping_of(self.parts)

    @cached_property
    def a(self) -> Floats:
        """The leading (1, x) of z, for each retained row."""
        if "z" in self.__dict__:
            return self.z[: 1 + self.covariates]
        return self.some_a(None)

    def some_a(self, about: int | None) -> Floats:
        """Return (1, x) for all the rows if all are retained, and else for a sample of `about` so many."""
        return self._transformed(self.change[: self.covariates, : self.parts[0].layout.covariates], about)

    @cached_property
    def _fourth_moments(self) -> Floats:
        fourth = reduce(FourthMoments.merge, (part.full_fourth_moments() for part in self.parts if part.count))
        return fourth.transformed(self.centre, self.fill, self.change, self.covariates) / self.count

    def weighted_second(self, form: Floats) -> Floats:
        """The mean of (aᵀ form a) z zᵀ. It is exact, except for unlabeled rows that outnumber the retained sample."""
        if self.complete or not self.parts[0].layout.labeled:
            return (self.z * np.einsum("ij,ij->j", form @ self.a, self.a)) @ self.z.T / self.z.shape[1]
        return unpacked(packed_form(form) @ self._fourth_moments, len(self.mean))

    def squared_second(self, residual: Floats) -> Floats:
        """The mean of (residual @ z)² a aᵀ, as exact as `weighted_second`."""
        if self.complete or not self.parts[0].layout.labeled:
            scaled = (residual @ self.z) * self.a
            return scaled @ scaled.T / self.z.shape[1]
        return unpacked(self._fourth_moments @ packed_form(residual[:, None] * residual), 1 + self.covariates)

    def average(self, values: Floats) -> SampledMean:
        """Estimate the means over all rows of `values`, given as (quantities, retained rows), with z as controls."""
        if self.complete:
            return SampledMean(self.retained.weighted(values).mean(1), np.empty((len(values), 0)))
        slopes = self._slopes(values)
        return self._average(values - slopes @ self.z, slopes @ self.mean)

    def average_product(self, left: Floats, values: Floats) -> SampledMean:
        """Estimate the mean of (left @ a) · values, for one value a row, with the products of z as control variates."""
        variables = left @ self.a
        if self.complete:
            return SampledMean(variables @ self.retained.weighted(values) / self.count, np.empty((len(left), 0)))
        slopes = self._slopes(values[None])[0]
        known, control = left @ self.second[: left.shape[1]] @ slopes, variables * (slopes @ self.z)
        shown = self.retained.weighted(control).mean(1)
        control -= shown[:, None]
        variables *= values
        # With a heavy-tailed covariate the linear control overshoots, so each quantity takes only the share that helps.
        weighted = self.retained.weighted(control)
        size = np.maximum(np.vecdot(weighted, control), np.finfo(float).tiny)
        share = np.clip(np.vecdot(weighted, variables), 0, size) / size
        control *= share[:, None]
        variables -= control
        return self._average(variables, share * (known - shown))

    @cached_property
    def _control_solver(self) -> tuple[Floats, float]:
        """The inverse cross-products of z in the sample, and the factor by which fitting them inflates the error."""
        size = self.z.shape[1]
        second = symmetric_product(self.retained.weighted(self.z), self.z) / size
        second += np.diag(unseen_variance(second.diagonal() - second[0] ** 2, self.variance))
        # The controls are dropped if the sample is too small both to fit them and to estimate the residual variance.
        used = len(second) if size >= 4 * len(second) else 1
        solver = np.zeros_like(second)
        solver[:used, :used] = scaled_inverse(second[:used, :used]) / size
        return solver, size / max(size - used, 1)

    def _slopes(self, values: Floats) -> Floats:
        return (self.retained.weighted(values) @ self.z.T) @ self._control_solver[0]

    def _average(self, rest: Floats, known: Floats) -> SampledMean:
        """Add the sample mean of `rest`, which is overwritten, to a mean that is `known` exactly."""
        retained = self.retained
        size, mean = retained.size, retained.weighted(rest).mean(1)
        rest -= mean[:, None]
        rest = retained.weighted(rest)
        rest *= (
            np.sqrt(self.clumping * retained.scale_up / retained.share * (1 / size - 1 / self.count) / size)
            * self._control_solver[1]
        )
        return SampledMean(known + mean, rest)
