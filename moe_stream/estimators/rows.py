"""A set of rows as an estimator reads it: exact moments where the state has them, and else its retained sample."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from moe_stream.errors import NotEnoughDataError
from moe_stream.inference.corrections import unseen_variance
from moe_stream.inference.design import RetainedSample
from moe_stream.inference.numerics import identity, scaled_inverse
from moe_stream.summaries.arrays import Floats, symmetric_product
from moe_stream.summaries.fourth_moments import FourthMoments, packed_form, unpacked
from moe_stream.summaries.moments import Moments
from moe_stream.summaries.part import DesignColumns, Part, weights_of
from moe_stream.summaries.sample import common_rows
from moe_stream.summaries.weighted import WeightedSums

FEWEST_CLUMPS = 100
"""A sample whose rows were retained in clumps must have this many independent ones."""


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
    """The rows of some parts of a state, in the coordinates z = (1, x, f) or, with labels, (1, x, f, y).

    z is centred on the labeled rows' means, which are `centre` in the stored columns. `change` takes the centred stored
    columns to z without its leading 1, and the first `covariates` of those are x. `filled` are the stored columns'
    means and cross-products, with `fill` in place of missing predictions. The `role`, "pool" or "labels", says which
    weights apply.

    Arrays are (variables, rows), which keeps products over many rows fast.
    """

    parts: tuple[Part, ...]
    role: str
    sums: WeightedSums
    fill: Floats
    filled: tuple[Floats, Floats]
    centre: Floats
    change: Floats
    covariates: int

    @cached_property
    def count(self) -> int:
        return sum(part.count for part in self.parts)

    @property
    def moments(self) -> Moments:
        return self.sums.moments

    @cached_property
    def design_columns(self) -> DesignColumns:
        """The retained rows' weights, label probabilities and cluster codes, as far as the state has them."""
        samples, columns = [part.sample for part in self.parts], {}
        for name in self.parts[0].layout.design:
            places = [part.layout.width + part.layout.design.index(name) for part in self.parts]
            columns[name] = common_rows(samples, [slice(j, j + 1) for j in places])[:, 0].copy()
        return columns

    @property
    def concentration(self) -> float:
        """The sum of the squares of the rows' shares of the weight."""
        return self.sums.squared.count / self.moments.count**2

    @cached_property
    def retained(self) -> RetainedSample:
        weights = weights_of(self.design_columns, self.role)
        size = self.count if self.complete else self.z.shape[1] if "z" in self.__dict__ else len(self.stored(0))
        weights = None if weights is None else weights / weights.mean()
        return RetainedSample(size, self.count, self.concentration, weights, self.design_columns.get("cluster"))

    def squared_terms(self, coefficients: Floats) -> float:
        """The exact sum of the rows' squared terms in the weighted mean of a linear combination of stored columns."""
        mean, cross = self.sums.squared.filled(self.fill)
        apart = (mean - self.filled[0]) @ coefficients
        return (
            max(float(coefficients @ cross @ coefficients), 0.0) / self.moments.count**2 + apart**2 * self.concentration
        )

    @cached_property
    def complete(self) -> bool:
        """Whether every row is retained."""
        return all(part.sample.complete for part in self.parts)

    @cached_property
    def mean(self) -> Floats:
        """The mean of z."""
        return np.concatenate([[1.0], self.change @ (self.filled[0] - self.centre)])

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of z, with no correction for degrees of freedom."""
        covariance = np.zeros((len(self.change) + 1,) * 2)
        covariance[1:, 1:] = self.change @ self.filled[1] @ self.change.T / self.moments.count
        return covariance

    @cached_property
    def variance(self) -> Floats:
        return np.maximum(self.covariance.diagonal(), 0)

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

    def stored(self, width: int, about: int | None = None) -> Floats:
        """The retained rows as fed, as (rows, first `width` stored columns). `about` asks for a smaller sample."""
        if self.complete:
            return self._all_stored[:, :width]
        return common_rows([part.sample for part in self.parts], [slice(width)] * len(self.parts), about)

    @cached_property
    def _all_stored(self) -> Floats:
        retained = [part.sample.rows[:, : len(self.fill)] for part in self.parts if part.count]
        return retained[0] if len(retained) == 1 else np.concatenate(retained)

    def imputed(self) -> Floats:
        """The retained rows as (rows, stored columns), with `fill` in place of missing predictions."""
        rows = self.stored(len(self.fill))
        return np.where(np.isnan(rows), self.fill, rows)

    def centred(self, coefficients: Floats) -> Floats:
        """A linear combination of stored columns for each retained row, less its mean over all rows."""
        return (self.imputed() - self.filled[0]) @ coefficients

    @cached_property
    def clumping(self) -> float:
        """The design effect of the retained sample. Shards that begin with equal rows retain or drop them together."""
        return max((part.sample.clumping for part in self.parts if not part.sample.complete), default=1.0)

    def _transformed(self, change: Floats, about: int | None = None) -> Floats:
        width = change.shape[1]
        rows = self.stored(width, about)
        variables, as_stored = np.empty((1 + len(change), len(rows))), np.array_equal(change, identity(width))
        variables[0] = 1.0
        centred = np.subtract(rows.T, self.centre[:width, None], out=variables[1:] if as_stored else None, order="C")
        for j in self.moments.missing[:width].nonzero()[0]:
            centred[j, np.isnan(centred[j])] = self.fill[j] - self.centre[j]
        if not as_stored:
            np.matmul(change, centred, out=variables[1:])
        return variables

    @cached_property
    def z(self) -> Floats:
        """The z of each retained row."""
        if not self.complete and self.clumping > 2 and len(self.stored(0)) < FEWEST_CLUMPS * self.clumping:
            raise NotEnoughDataError(
                "This answer needs the row sample, but the state was merged from shards that begin with the same rows, "
                "as tiny shards of verdicts do, so its sample is too clumped to stand for them. "
                "Use fewer and larger shards, or a larger retained_rows."
            )
        return self._transformed(self.change)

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
