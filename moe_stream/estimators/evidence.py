"""What a state says about one question."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from moe_stream.errors import InputError, NotEnoughDataError
from moe_stream.estimators.level import Level
from moe_stream.estimators.options import Options
from moe_stream.estimators.rows import Rows
from moe_stream.estimators.unseen import UNSEEN_ERRORS, error_step
from moe_stream.estimators.weights import kinship, unseen_variance
from moe_stream.summaries.arrays import Floats
from moe_stream.summaries.moments import Moments
from moe_stream.summaries.part import Part
from moe_stream.summaries.state import State
from moe_stream.text import listed, suggestion

SMALLEST_RANGE = 1e-100
"""Squares of smaller differences, and their inverses, would leave the range of a float."""


@dataclass(frozen=True)
class Census:
    """The moments of a state's pool and labeled rows, over all its columns."""

    state: State
    covariates: tuple[str, ...]
    experts: tuple[str, ...]
    label: str
    pool: Moments
    labeled: Moments

    @classmethod
    def of(cls, state: State, covariates: tuple[str, ...], experts: tuple[str, ...], label: str) -> "Census":
        n, size = state.label_count, state.pool_size
        if n < 2:
            raise NotEnoughDataError(
                f"An interval takes at least 2 labels in {label!r}, and there {'is 1' if n else 'are none'}. "
                "Label a random sample of the rows, 30 or more if you can."
                + ("" if n else " If there are labels, check the name of their column.")
            )
        if n > size:
            raise NotEnoughDataError(
                f"There are {n:,} labels but only {size:,} rows in the pool: labels fed with seen=True are for rows "
                "that were fed before. Feed or merge in those rows, or feed the labeled rows without seen=True."
            )
        inputs = range(len(covariates) + len(experts))
        pool = state.unlabeled.moments.merge(state.labeled.moments.select(inputs))
        labeled = state.labeled.moments.merge(state.late.moments)
        if 0 < labeled.high[-1] - labeled.low[-1] < SMALLEST_RANGE:
            raise InputError(f"The labels in {label!r} differ by under {SMALLEST_RANGE:g}. Rescale them, or take logs.")
        return cls(state, covariates, experts, label, pool, labeled)

    @cached_property
    def fill(self) -> Floats:
        """A missing prediction counts as that expert's mean over the pool."""
        return np.append(self.pool.mean, 0.0)

    @cached_property
    def labeled_filled(self) -> tuple[Floats, Floats]:
        return self.labeled.filled(self.fill)

    @cached_property
    def variances(self) -> tuple[Floats, Floats]:
        """Of each covariate and expert: in the labeled rows, and in the pool."""
        width = len(self.pool.mean)
        labeled, pool = self.labeled_filled[1].diagonal()[:width], self.pool.cross.diagonal()[:width]
        return np.maximum(labeled, 0) / self.labeled.count, np.maximum(pool, 0) / self.pool.count

    @cached_property
    def varied(self) -> list[bool]:
        """For each expert, whether it takes more than one value both in the pool and in the labeled rows."""
        labeled, pool = self.labeled, self.pool
        in_labeled = (labeled.low < labeled.high) | ((labeled.missing > 0) & (labeled.missing < labeled.count))
        return (in_labeled[:-1] & (pool.high - pool.low > SMALLEST_RANGE))[len(self.covariates) :].tolist()

    @cached_property
    def levels(self) -> Floats:
        return np.union1d(self.state.labeled.levels, self.state.late.levels)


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
        if not experts:
            raise InputError('experts is empty. Name at least one, or read the result\'s "labels_only".')
        if options.published and not census.state.unlabeled.count:
            raise NotEnoughDataError(
                f'Method "{options.method}" needs rows that were fed without a label, and there are none. '
                "Feed some, or use the default method."
            )
        return cls(census, options, places("covariate", covariates, census.covariates), experts, census.levels)

    def alone(self) -> "Evidence":
        """The same question without the experts."""
        options = replace(self.options, method="classical") if self.options.published else self.options
        return replace(self, options=options, experts=(), averaged=False)

    @property
    def n(self) -> int:
        return self.census.labeled.count

    @property
    def pool_size(self) -> int:
        return self.census.pool.count

    @cached_property
    def level(self) -> Level:
        return Level(self.options, self.n, self.pool_size)

    @cached_property
    def used(self) -> list[int]:
        """The experts that can serve. A published method takes them all, as its formulas do."""
        if self.options.published:
            return list(self.experts)
        if self.options.method == "classical" or self.n == self.pool_size:
            return []
        return [j for j in self.experts if self.census.varied[j]]

    @property
    def k(self) -> int:
        """The number of controls."""
        return min(len(self.used), 1) if self.averaged else len(self.used)

    @property
    def f(self) -> slice:
        """Where the controls lie in z."""
        return slice(1 + len(self.covariates), 1 + len(self.covariates) + self.k)

    @cached_property
    def _change(self) -> Floats:
        identity = np.eye(len(self.census.fill))
        experts = identity[[len(self.census.covariates) + j for j in self.used]]
        if self.averaged and self.used:
            experts = experts.mean(0, keepdims=True)
        return np.concatenate([identity[list(self.covariates)], experts, identity[-1:]])

    @cached_property
    def origin(self) -> Floats:
        """What to add to z to get the values as fed."""
        return np.append(0.0, self._change @ self.census.labeled_filled[0])

    def _rows(self, parts: tuple[Part, ...], moments: Moments) -> Rows:
        width, census = len(moments.mean), self.census
        change = self._change if width == len(census.fill) else self._change[:-1, :-1]
        fill, centre = census.fill[:width], census.labeled_filled[0][:width]
        filled = census.labeled_filled if moments is census.labeled else moments.filled(fill)
        return Rows(parts, moments, fill, filled, centre, change, len(self.covariates))

    @cached_property
    def labeled(self) -> Rows:
        return self._rows(self.census.state.parts[1:], self.census.labeled)

    @cached_property
    def pool(self) -> Rows:
        return self._rows(self.census.state.parts[:2], self.census.pool)

    @cached_property
    def unlabeled(self) -> Rows:
        """The rows fed without a label, whether or not one came later."""
        return self._rows(self.census.state.parts[:1], self.census.state.unlabeled.moments)

    @cached_property
    def labels(self) -> Floats:
        """Those of the labeled sample, exactly as fed."""
        return self.labeled.stored(len(self.census.fill))[:, -1].copy()

    @cached_property
    def kin(self) -> Floats:
        return kinship(self.pool.covariance[self.f, self.f]) if self.k > 1 else np.ones(self.k)

    @cached_property
    def known_variance(self) -> Floats:
        """Each control's variance in the labeled rows, beyond what the covariates explain."""
        return self.labeled.variance_given_x(self.f) * self.n / max(self.n - len(self.covariates), 1)

    @cached_property
    def noise(self) -> Floats:
        """The variance by which stray predictions in the pool may mislead, for each control.

        It is the pool's variance far beyond the labeled rows'. A milder stray hides in that, yet moves the pool's mean
        by more than a good expert's error. So it is at least what covers the farthest prediction being plain wrong.
        """
        if not self.k:
            return np.empty(0)
        pool, labeled, n, size = self.census.pool, self.census.labeled, self.n, self.pool_size
        columns = [len(self.census.covariates) + j for j in self.used]
        beyond = np.maximum(pool.high[columns] - labeled.high[columns], labeled.low[columns] - pool.low[columns])
        beyond = np.where(np.isfinite(beyond), np.maximum(beyond, 0), 0.0)
        beyond = beyond.max(keepdims=True) / len(columns) if self.averaged else beyond
        excess = unseen_variance(self.known_variance, self.pool.variance_given_x(self.f))
        return np.maximum(excess, beyond**2 * n / (size * max(size - n, 1)))

    @cached_property
    def step(self) -> float:
        """The size of an error that the labeled rows may not have shown yet; zero if there is no sign of such."""
        d = len(self.census.covariates)
        return error_step(self.levels, self.labeled, self.census.pool, [d + j for j in self.used])

    @property
    def least_noise(self) -> float:
        """The least variance of a label about any fit. Agreement on the labeled rows is no proof of none."""
        return UNSEEN_ERRORS * self.step**2 / self.n * self.level.unknown

    @property
    def labeled_share(self) -> float:
        return self.n / self.pool_size

    @property
    def pool_share(self) -> float:
        """The weight of the labels' own variance, V(y)/n, in the variance of an estimate."""
        return 0.0 if self.options.finite_pool else self.labeled_share


def places(kind: str, wanted: Iterable[str] | None, known: Sequence[str]) -> tuple[int, ...]:
    """Where the wanted names lie among the known ones; None wants them all."""
    if wanted is None:
        return tuple(range(len(known)))
    names = list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    for name in names:
        if name not in known:
            choices = f"The {kind}s are {listed(known)}." if known else f"This state was made with no {kind}s."
            raise InputError(f"There is no {kind} {name!r}. {choices}{suggestion(name, known)}")
        if names.count(name) > 1:
            raise InputError(f"The {kind} {name!r} is named twice. Name it once.")
    return tuple(known.index(name) for name in names)
