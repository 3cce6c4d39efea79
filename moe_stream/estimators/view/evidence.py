"""What a state says about one question."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.errors import InputError, NotEnoughDataError
from moe_stream.estimators.view.census import Census, places
from moe_stream.estimators.view.error_step import own_step, step_beside
from moe_stream.estimators.view.rows import RowSet
from moe_stream.estimators.view.subset import Subset
from moe_stream.inference.allowances import Allowance, LabelScale, unseen_gaps, unseen_variance
from moe_stream.inference.design import Design
from moe_stream.inference.expert_weights import Ridge, kinship
from moe_stream.inference.level import Level
from moe_stream.inference.matrices import identity
from moe_stream.inference.options import Options
from moe_stream.inference.terms import Terms
from moe_stream.summaries.arrays import Floats, Integers
from moe_stream.summaries.part import Part
from moe_stream.summaries.sample import common_rows
from moe_stream.summaries.weighed import Weighed


@dataclass(frozen=True)
class Evidence:
    """A census, seen through chosen covariates and experts, which are given by their places in it.

    With `averaged`, the experts' plain average is the one control.
    """

    census: Census
    options: Options
    covariates: tuple[int, ...]
    experts: tuple[int, ...]
    levels: Floats
    averaged: bool = False

    @classmethod
    def of(cls, census: Census, options: Options, covariates: Iterable[str] | None = ()) -> "Evidence":
        experts = places("expert", options.experts, census.experts)
        if not experts and options.traits.published:
            raise InputError(f'Method "{options.method}" needs an expert. Name one, or use method "classical".')
        _check_design(census, options)
        places("expert", options.partial or (), census.experts)
        if options.traits.published and not census.state.unlabeled.count:
            raise NotEnoughDataError(
                f'Method "{options.method}" needs rows that were fed without a label, and there are none. '
                "Feed some, or use the default method."
            )
        return cls(census, options, places("covariate", covariates, census.covariates), experts, census.levels)

    def alone(self) -> "Evidence":
        """The same question without the experts."""
        options, baseline = self.options, self.options.traits.baseline
        options = options if options.method == baseline else replace(options, method=baseline)
        alone = Evidence(self.census, options, self.covariates, (), self.levels)
        if options is self.options:  # what does not depend on the experts is worked out once
            alone.__dict__.update(level=self.level, design=self.design, labels=self.labels, _own_step=self._own_step)
        return alone

    @cached_property
    def n(self) -> int:
        return self.census.state.label_count

    @property
    def pool_size(self) -> int:
        return self.census.state.pool_size

    @cached_property
    def level(self) -> Level:
        return Level(self.options, self.n, self.pool_size)

    @cached_property
    def design(self) -> Design:
        labeled, pool, totals = self.labeled, self.pool, self.census.in_pool.totals
        sizes = Terms(totals.codes, totals.sizes.T / [[1.0], [pool.moments.count]], totals.share) if totals else None
        probabilities, plain = labeled.tags.get("label_probability"), not self.census.tags
        return Design(
            self.level, plain, labeled.held, probabilities, partial(getattr, pool, "held"), pool.concentration, sizes
        )

    @cached_property
    def worth(self) -> float:
        """The number of independent, equal labels that these count as when the experts are weighed."""
        if not self.census.tags:
            return self.n
        design, f, labeled = self.design, self.f, self.labeled
        if not design.clustered:
            return max(design.size, 2.0)
        # What clusters cost depends on the errors, so a first fit takes the rows as independent.
        sums = design.size * labeled.covariance[f.start :, f.start :]
        first = Ridge.of(sums, max(design.size - 1, 1), self.spreads, self.kin, np.zeros(1))
        return max(design.size / design.effect(labeled.z[-1] - first.weights @ labeled.z[f]), 2.0)

    @property
    def held_worth(self) -> float:
        """The same, for the labeled rows that are held."""
        held = self.design.labeled
        return held.size if self.design.plain else min(self.worth, 1 / float(held.shares @ held.shares))

    @cached_property
    def used(self) -> list[int]:
        """The experts that can serve. A published method takes them all, as its formulas do."""
        if self.options.traits.published:
            return list(self.experts)
        if not self.options.traits.uses_experts or self.n == self.pool_size:
            return []
        aside = set(self.census.unevenly_missing) - set(self.partial)
        return [j for j in self.experts if self.census.varied[j] and j not in aside]

    @cached_property
    def partial(self) -> list[int]:
        """The experts that were run on a random part of the pool.

        They all count as measured on the smallest part. So beside one that clearly was, one that lacks no more than
        failed calls is an ordinary expert, whatever it was named.
        """
        named = self.census.experts.meant_by(list(self.options.partial or ()))
        partial = [j for j in self.experts if self.census.experts[j] in named]
        return [j for j in partial if j in self.census.unevenly_missing] or partial

    @cached_property
    def subset(self) -> Subset | None:
        d, cheap = len(self.census.covariates), [j for j in self.used if j not in self.partial]
        columns = [d + j for j in self.used if j in self.partial]
        return Subset(self.census, columns, [d + j for j in cheap]) if columns else None

    @property
    def measured(self) -> Any:
        """For each stored column, the share of the pool on which it counts as measured."""
        return self.subset.shares if self.subset else np.ones(len(self.census.pool.mean))

    @cached_property
    def controls(self) -> Floats:
        """Takes the pool's stored columns to the controls."""
        return self._change[self.f.start - 1 : -1, :-1]

    @cached_property
    def shift(self) -> Floats:
        """The controls' mean in the pool, less that in the labeled rows."""
        return self.pool.mean[self.f] + self.controls @ self.subset.shift if self.subset else self.pool.mean[self.f]

    @cached_property
    def pool_covariance(self) -> Floats:
        """Of the controls."""
        if self.subset:
            return self.controls @ self.subset.covariance @ self.controls.T
        return self.pool.covariance[self.f, self.f]

    @cached_property
    def spreads(self) -> Floats:
        """The controls' standard deviations in the pool."""
        return np.sqrt(np.maximum(self.pool_covariance.diagonal(), 0))

    @cached_property
    def k(self) -> int:
        """The number of controls."""
        return min(len(self.used), 1) if self.averaged else len(self.used)

    @cached_property
    def f(self) -> slice:
        """Where the controls lie in z."""
        return slice(1 + len(self.covariates), 1 + len(self.covariates) + self.k)

    @cached_property
    def _change(self) -> Floats:
        width, experts = len(self.census.fill), self._columns.tolist()
        if not (self.averaged and experts):
            return identity(width).take([*self.covariates, *experts, -1], 0)
        average = identity(width)[experts].mean(0, keepdims=True)
        return np.concatenate([identity(width)[list(self.covariates)], average, identity(width)[-1:]])

    @cached_property
    def _columns(self) -> Integers:
        """Where the experts in use are stored."""
        return np.array([len(self.census.covariates) + j for j in self.used], np.int64)

    @cached_property
    def origin(self) -> Floats:
        """What to add to z to get the values as fed."""
        return np.concatenate([[0.0], self._change @ self.census.labeled_filled[0]])

    def _rows(self, parts: tuple[Part, ...], role: str, sums: Weighed) -> RowSet:
        width, census = len(sums.moments.mean), self.census
        change = self._change if width == len(census.fill) else self._change[:-1, :-1]
        fill, centre = census.fill[:width], census.labeled_filled[0][:width]
        filled = census.labeled_filled if sums is census.in_labeled else sums.moments.filled(fill)
        return RowSet(parts, role, sums, fill, filled, centre, change, len(self.covariates))

    @cached_property
    def labeled(self) -> RowSet:
        return self._rows(self.census.state.parts[1:], "labels", self.census.in_labeled)

    @cached_property
    def pool(self) -> RowSet:
        return self._rows(self.census.state.parts[:2], "pool", self.census.in_pool)

    @cached_property
    def unlabeled(self) -> RowSet:
        """The rows fed without a label, whether or not one came later."""
        return self._rows(self.census.state.parts[:1], "pool", self.census.state.unlabeled.weighed("pool"))

    @cached_property
    def labels(self) -> Floats:
        """Those of the labeled sample, exactly as fed."""
        return self.labeled.stored(len(self.census.fill))[:, -1].copy()

    @cached_property
    def kin(self) -> Floats:
        return kinship(self.pool_covariance) if self.k > 1 else np.ones(self.k)

    @cached_property
    def known_variance(self) -> Floats:
        """Each control's variance in the labeled rows, beyond what the covariates explain."""
        return self.labeled.variance_given_x(self.f) * self.n / max(self.n - len(self.covariates), 1)

    @cached_property
    def stray_noise(self) -> Floats:
        """The variance by which stray predictions in the pool may mislead, for each control.

        It is the pool's variance far beyond the labeled rows'. A milder stray hides in that, yet moves the pool's mean
        by more than a good expert's error. So it is at least what covers the farthest prediction being plain wrong.
        """
        if not self.k:
            return np.empty(0)
        pool, labeled, n, size = self.census.pool, self.census.labeled, self.n, self.pool_size
        columns = self._columns
        beyond = np.maximum(pool.high[columns] - labeled.high[columns], labeled.low[columns] - pool.low[columns])
        beyond = np.where(np.isfinite(beyond), np.maximum(beyond, 0), 0.0)
        beyond = beyond.max(keepdims=True) / len(columns) if self.averaged else beyond
        whole = self.spreads**2 if self.subset else self.pool.variance_given_x(self.f)
        rows = size * (self.measured[columns].min(keepdims=True) if self.averaged else self.measured[columns])
        farthest = beyond**2 * n * size / (rows**2 * max(size - n, 1))
        return np.maximum(unseen_variance(self.known_variance, whole), farthest)

    @cached_property
    def gap_noise(self) -> Floats:
        """The share of each control's variance by which failed calls in the pool may mislead."""
        if not np.count_nonzero(self.census.pool.missing):
            return np.zeros(self.k)
        in_labeled, in_pool = (shares[self.used] for shares in self.census.gap_shares)
        noise = unseen_gaps(in_labeled, in_pool, self.worth) * [j not in self.partial for j in self.used]
        return noise.mean(keepdims=True) if self.averaged and self.used else noise

    @cached_property
    def noise(self) -> Floats:
        """The variance of an error in each control that the labeled rows do not show."""
        if not self.k:
            return np.empty(0)
        return np.maximum(self.stray_noise, self.gap_noise * self.spreads**2)

    @cached_property
    def _own_step(self) -> tuple[float, bool]:
        return own_step(self.levels, self.labels, self.labeled.complete, self.census)

    @cached_property
    def scale(self) -> LabelScale:
        step, final = self._own_step
        step = step if final or not self.used else step_beside(step, self.labeled, self._columns)
        limits = self.options.label_range
        return LabelScale(self.levels, min(step, limits[1] - limits[0]) if limits else step, limits)

    def floor(self, errors: Floats) -> float:
        """The least variance of the labels' mean about any fit, whose residuals are `errors`."""
        return Allowance.under(self.design, errors, self.scale).regression_floor(self.scale)


def _check_design(census: Census, options: Options) -> None:
    if options.traits.published and census.tags:
        raise InputError(
            f'Method "{options.method}" is published for independent, equal rows that are labeled uniformly, but this '
            f'state has {" and ".join(census.tags)}. Use the default method, or "classical".'
        )
    labeled = census.state.parts[1:]
    if "cluster" in census.tags and not all(part.sample.complete for part in labeled):
        last = [slice(-1, None)] * len(labeled)
        if not np.ptp(common_rows([part.sample for part in labeled], last)):
            raise NotEnoughDataError(
                "The labeled rows that this state retains all lie in one cluster. "
                "Label rows of more clusters, or feed the rows to a state with a larger retained_rows."
            )
    low, high = census.labeled.low[-1], census.labeled.high[-1]
    if (limits := options.label_range) and (low < limits[0] or high > limits[1]):
        raise InputError(
            f"{census.label!r} holds the label {low if low < limits[0] else high:.15g}, outside its range of "
            f"{limits[0]:g} to {limits[1]:g}. Correct the label, or the range."
        )
