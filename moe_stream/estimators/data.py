"""A state, or many groups, as an estimator sees it.

`ModelData` chooses covariates and experts from the `SufficientStatistics`, and derives the control variates, the
sampling design and the scale of the labels.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.errors import InputError, NotEnoughDataError
from moe_stream.estimators.partial import PartialExperts
from moe_stream.estimators.rows import RowSet, RowSums
from moe_stream.estimators.statistics import SufficientStatistics
from moe_stream.inference.corrections import (
    UNSEEN_ERRORS,
    LabelScale,
    SmallSampleCorrection,
    missing_prediction_noise,
    unseen_variance,
)
from moe_stream.inference.design import Design, PoolProbabilities
from moe_stream.inference.donors import Donors
from moe_stream.inference.expert_weights import Ridge, expert_similarity
from moe_stream.inference.intervals import Level
from moe_stream.inference.numerics import identity
from moe_stream.inference.options import Options
from moe_stream.inference.stacking import anywhere, diagonal, divided, everywhere, larger, smaller, transformed, where
from moe_stream.predictors import StoredNames
from moe_stream.summaries.arrays import LARGEST, Floats, Integers, Mask
from moe_stream.summaries.part import MOST_LEVELS
from moe_stream.summaries.state import State
from moe_stream.text import listed, suggestion

NEARLY_ALL = 0.9
RATING_STEPS = 10
"""The length of the longest scale of ratings."""
LEAST_STEP = 1e-10
"""An assumed step is at least this share of the label, or it would be lost in rounding."""


def column_indices(kind: str, wanted: Iterable[str] | None, known: Sequence[str]) -> tuple[int, ...]:
    """The indices of the wanted names among the known ones. None means all, and a category all its columns."""
    if wanted is None:
        return tuple(range(len(known)))
    names = list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    if not names:
        return ()
    names = known.meant_by(names) if isinstance(known, StoredNames) else names
    for name in names:
        if name not in known:
            choices = f"The {kind}s are {listed(known)}." if known else f"This state was made with no {kind}s."
            raise InputError(f"There is no {kind} {name!r}. {choices}{suggestion(name, known)}")
        if names.count(name) > 1:
            raise InputError(f"The {kind} {name!r} is named twice. Name it once.")
    return tuple(known.index(name) for name in names)


@dataclass(frozen=True)
class ModelData:
    """Statistics with a choice of covariates, experts and options: all that an estimator reads.

    `covariates` and `experts` are indices among the state's. With `averaged`, the only control is the experts'
    unweighted average. With `donors`, each group's weights start from other groups'. The `RowSet`s give rows in the
    coordinates z = (1, covariates, controls, label). Only the mean takes many groups at once.
    """

    stats: SufficientStatistics
    options: Options
    covariates: tuple[int, ...]
    experts: tuple[int, ...]
    averaged: bool = False
    donors: Donors | None = None

    @classmethod
    def of(
        cls,
        stats: SufficientStatistics,
        options: Options,
        covariates: Iterable[str] | None = (),
        donors: Donors | None = None,
    ) -> "ModelData":
        experts = column_indices("expert", options.experts, stats.experts)
        if not experts and options.traits.published:
            raise InputError(f'Method "{options.method}" needs an expert. Name one, or use method "classical".')
        _check_options(stats, options)
        column_indices("expert", options.partial or (), stats.experts)
        check_unlabeled(stats.states[0], options)
        return cls(stats, options, column_indices("covariate", covariates, stats.covariates), experts, donors=donors)

    def labels_only(self) -> "ModelData":
        """The same data without the experts, and with the method that gives the labels-only result."""
        options, baseline = self.options, self.options.traits.baseline
        options = options if options.method == baseline else replace(options, method=baseline)
        alone = ModelData(self.stats, options, self.covariates, ())
        if options is self.options:  # share the cached values that do not depend on the experts
            alone.__dict__.update(level=self.level, design=self.design, _labels_step=self._labels_step)
            alone.__dict__.update(labels=self.labels, _binary_limits=self._binary_limits, used=[], k=0)
        return alone

    def of_group(self, group: int) -> "ModelData":
        return replace(self, stats=self.stats.of_group(group), donors=None)

    # The design

    @property
    def n(self) -> Any:
        return self.stats.n

    @property
    def pool_size(self) -> Any:
        return self.stats.pool_size

    @cached_property
    def level(self) -> Level:
        return Level(self.options, self.stats.n, self.stats.pool_size)

    @cached_property
    def design(self) -> Design:
        labeled, pool, clusters = self.labeled, self.pool, self.stats.in_pool.clusters
        return Design(
            self.level,
            not self.stats.design_columns,
            labeled.retained,
            labeled.design_columns.get("label_probability"),
            partial(getattr, pool, "retained"),
            pool.concentration,
            clusters.terms(clusters.rows) if clusters else None,
            clusters.terms(clusters.weights / clusters.runs.spread(pool.moments.count)) if clusters else None,
            self._pool_probabilities(),
        )

    def _pool_probabilities(self) -> PoolProbabilities | None:
        stats = self.stats
        if "label_probability" not in stats.design_columns:
            return None
        plain, weighted = stats.for_each([state.unlabeled.inverse_probabilities for state in stats.states])
        late = stats.counts[2] / stats.n
        return PoolProbabilities(plain / stats.pool_size / stats.pool_size, weighted / stats.pool.count**2, late)

    @cached_property
    def effective_n(self) -> Any:
        """The effective sample size for fitting the experts' weights: Kish's size over the clusters' design effect."""
        if not self.stats.design_columns:
            return self.n
        design, f, labeled, size = self.design, self.f, self.labeled, self.design.kish_size
        if not design.clustered:
            return larger(size, 2.0)
        # The design effect depends on the residuals, so a first fit takes the rows as independent.
        sums = size * labeled.covariance[f.start :, f.start :]
        first = Ridge.of(sums, larger(size - 1, 1), self.control_sd, self.similarity, 0.0, usable=self.usable_controls)
        residuals = labeled.z[-1] - design.labeled.runs.mix(first.weights, labeled.z[f])
        return larger(size / design.effect(residuals), 2.0)

    @property
    def retained_effective_n(self) -> float:
        """The effective sample size of one state's labeled rows that are retained."""
        retained = self.design.labeled
        return (
            retained.size if self.design.simple else min(self.effective_n, 1 / float(retained.shares @ retained.shares))
        )

    # The experts and their controls

    @cached_property
    def varying(self) -> Mask:
        """For each of the state's experts, whether it varies in the pool, and in labeled rows that can weigh it."""
        in_labeled, in_pool = self.stats.varying
        return in_pool & (in_labeled | (self.donors.given(in_labeled * 1.0) > 0) if self.donors else in_labeled)

    @cached_property
    def set_aside(self) -> Mask:
        """For each of the state's experts, whether it is left out for the predictions that it lacks."""
        uneven = self.stats.unevenly_missing.copy()
        uneven[self.partial] = False
        return uneven

    @cached_property
    def usable(self) -> Mask:
        """For each of the state's experts, whether the default method can use it."""
        has_unlabeled = self.n < self.pool_size
        usable = self.varying if everywhere(has_unlabeled) else self.varying & has_unlabeled
        return usable & ~self.set_aside if self.stats.has_missing else usable

    @cached_property
    def used(self) -> list[int]:
        """The chosen experts that are usable, in some group. A published method takes them all, as its formulas do."""
        if self.options.traits.published:
            return list(self.experts)
        if not self.options.traits.uses_experts or not self.experts:
            return []
        usable = (self.usable.sum(1) if self.stats.stacked else self.usable).tolist()
        return [j for j in self.experts if usable[j]]

    @cached_property
    def usable_controls(self) -> Mask | None:
        """Which controls each group can use. It is None if all can use all."""
        if not self.stats.stacked or self.options.traits.published or self.usable[self.used].all():
            return None
        return self.usable[self.used]

    @cached_property
    def partial(self) -> list[int]:
        """The experts that are treated as run on a random subset of the pool.

        All of them count as measured on the smallest subset. So if some clearly were run on a subset, any other that
        was named partial but lacks only a few predictions is treated as an ordinary expert.
        """
        if not self.options.partial:
            return []
        named = self.stats.experts.meant_by(list(self.options.partial))
        partial = [j for j in self.experts if self.stats.experts[j] in named]
        return [j for j in partial if anywhere(self.stats.unevenly_missing[j])] or partial

    @cached_property
    def subset(self) -> PartialExperts | None:
        if not self.partial:
            return None
        d, cheap = len(self.stats.covariates), [j for j in self.used if j not in self.partial]
        columns = [d + j for j in self.used if j in self.partial]
        return PartialExperts(self.stats, columns, [d + j for j in cheap]) if columns else None

    @cached_property
    def k(self) -> int:
        """The number of controls."""
        return min(len(self.used), 1) if self.averaged else len(self.used)

    @cached_property
    def f(self) -> slice:
        """Where the controls lie in z."""
        return slice(1 + len(self.covariates), 1 + len(self.covariates) + self.k)

    @cached_property
    def controls(self) -> Floats:
        """The matrix that takes the pool's stored columns to the controls."""
        width = len(self.stats.pool.mean)
        return (
            identity(width)
            if self.k == width and self._change is identity(width + 1)
            else self._change[self.f.start - 1 : -1, :-1]
        )

    @cached_property
    def shift(self) -> Floats:
        """The controls' mean in the pool, less that in the labeled rows."""
        shift = self.pool.filled[0] - self.stats.labeled_filled[0][:-1]
        return self.controls @ (shift + self.subset.shift if self.subset else shift)

    @cached_property
    def pool_covariance(self) -> Floats:
        """The controls' covariance in the pool."""
        stored = self.subset.covariance if self.subset else self.pool.filled[1] / self.stats.pool.count
        return transformed(self.controls, stored)

    @cached_property
    def control_sd(self) -> Floats:
        """The controls' standard deviations in the pool."""
        return np.sqrt(np.maximum(diagonal(self.pool_covariance), 0))

    @cached_property
    def similarity(self) -> Floats:
        if self.k < 2:
            return np.ones(self.control_sd.shape)
        usable = self.usable_controls
        return expert_similarity(self.pool_covariance * (1 if usable is None else usable[:, None] & usable))

    # The rows

    @cached_property
    def _change(self) -> Floats:
        """The matrix that takes the stored columns to z without its leading 1."""
        width, experts = len(self.stats.fill), self._columns.tolist()
        if not (self.averaged and experts):
            chosen = [*self.covariates, *experts, width - 1]
            return identity(width) if chosen == list(range(width)) else identity(width).take(chosen, 0)
        average = identity(width)[experts].mean(0, keepdims=True)
        return np.concatenate([identity(width)[list(self.covariates)], average, identity(width)[-1:]])

    @cached_property
    def _columns(self) -> Integers:
        """Where the experts in use are stored."""
        return np.array([len(self.stats.covariates) + j for j in self.used], np.int64)

    @cached_property
    def origin(self) -> Floats:
        """What to add to one state's z to get the values as fed."""
        return np.concatenate([[0.0], self._change @ self.stats.labeled_filled[0]])

    def _rows(self, kinds: slice, role: str, sums: RowSums) -> RowSet:
        width, stats = len(sums.moments.mean), self.stats
        change = self._change if role == "labels" else self._change[:-1, :-1]
        fill, centre = stats.fill[:width], stats.labeled_filled[0][:width]
        filled = stats.labeled_filled if role == "labels" else sums.moments.filled(fill)
        counts = stats.counts[kinds]
        return RowSet(stats.states, kinds, counts, role, sums, fill, filled, centre, change, len(self.covariates))

    @cached_property
    def labeled(self) -> RowSet:
        return self._rows(slice(1, 3), "labels", self.stats.in_labeled)

    @cached_property
    def pool(self) -> RowSet:
        return self._rows(slice(0, 2), "pool", self.stats.in_pool)

    @cached_property
    def unlabeled(self) -> RowSet:
        """One state's rows that were fed without a label, whether or not one came later. Their weights are left out."""
        moments = self.stats.states[0].unlabeled.moments
        return self._rows(slice(0, 1), "pool", RowSums(moments, moments, None))

    @cached_property
    def labels(self) -> Floats:
        """The labels of the retained labeled rows, exactly as fed."""
        return self.labeled.stored(len(self.stats.fill))[:, -1].copy()

    @cached_property
    def centred_labels(self) -> Floats:
        return self.labels - self.design.labeled.runs.spread(self.stats.labeled_filled[0][-1])

    def predictions(self, rows: RowSet) -> Floats:
        """The controls of these retained rows as (controls, rows), without centring."""
        return rows.z[self.f] + self.origin[self.f, None]

    # Errors in the experts that the labeled rows do not show

    @cached_property
    def labeled_variance(self) -> Floats:
        """Each control's variance, beyond what the covariates explain, in the labeled rows that weigh it."""
        own = self.labeled.variance_given_x(self.f)
        if self.covariates:
            return own * self.n / max(self.n - len(self.covariates), 1)
        if self.donors:
            return np.maximum(own, divided(self.donors.given(own * self.n), self.donors.given(self.n)))
        return own

    @cached_property
    def outlier_noise(self) -> Floats:
        """For each control, the error variance that is assumed because of outlying predictions in the pool.

        It is the part of the pool's variance that lies far beyond the labeled rows'. A milder outlier does not show in
        that, and yet can move the pool's mean by more than a good expert's error. So the noise is at least enough to
        cover the farthest prediction being simply wrong.
        """
        if not self.k:
            return np.empty(0)
        pool, labeled, n, size, columns = self.stats.pool, self.stats.labeled, self.n, self.pool_size, self._columns
        low, high = labeled.low[:-1], labeled.high[:-1]
        if len(labeled.cross) > len(labeled.mean):  # an expert that no labeled row has is beyond nothing
            low, high = np.where(low <= high, low, -LARGEST), np.where(low <= high, high, LARGEST)
        beyond = np.maximum(np.maximum(pool.high - high, low - pool.low), 0)[columns]
        measured: Any = self.subset.shares[columns] if self.subset else 1.0
        if self.averaged:
            beyond, measured = beyond.max(keepdims=True) / len(columns), np.min(measured)
        whole = self.pool.variance_given_x(self.f) if self.covariates else self.control_sd**2
        farthest = beyond**2 * (n / size / larger(size - n, 1) / measured**2)
        return np.maximum(unseen_variance(self.labeled_variance, whole), farthest)

    @cached_property
    def missing_noise(self) -> Any:
        """The error variance that is assumed because of missing predictions, as a share of each control's variance."""
        if not self.stats.has_missing:
            return 0.0
        noise = missing_prediction_noise(*self.stats.missing_shares, self.effective_n)
        noise[self.partial] = 0
        return noise[self.used].mean(keepdims=True) if self.averaged and self.used else noise[self.used]

    @cached_property
    def noise(self) -> Floats:
        """The variance of an error in each control that the labeled rows do not show."""
        if not (self.k and self.stats.has_missing):
            return self.outlier_noise
        return np.maximum(self.outlier_noise, self.missing_noise * self.control_sd**2)

    # The scale of the labels

    @cached_property
    def _labels_step(self) -> tuple[Any, Any]:
        """The step between labels, and whether it is final or a nearly exact expert may raise it.

        It is 1 for labels of 0 and 1, and the least gap between ratings. Labels that nearly all agree show no scale of
        their own. The step is then the narrowest expert's range, and at least 1 if the label is a whole number.
        """
        stats, levels = self.stats, self.stats.levels
        if len(levels) <= 2 and set(levels.tolist()) <= {0, 1}:
            return 1.0, True
        step = float((levels[1:] - levels[:-1]).min()) if 1 < len(levels) <= MOST_LEVELS else 0.0
        labels, runs = self.labels, self.design.labeled.runs
        # If only so few labels differ from the rest, the rest are the majority of the first few.
        first = np.minimum(np.add.outer(np.arange(2 * UNSEEN_ERRORS + 1), runs.starts), runs.starts + runs.sizes - 1)
        usual = np.sort(labels[first], axis=0)[UNSEEN_ERRORS]
        differing = runs.count(np.abs(labels - runs.spread(usual)) > runs.spread(8 * np.spacing(abs(usual))))
        few = differing <= smaller(UNSEEN_ERRORS, runs.sizes - NEARLY_ALL * runs.sizes)
        agree = (few & self.labeled.complete) | (stats.labeled.low[-1] == stats.labeled.high[-1])
        if not anywhere(agree):
            return step, False
        # A category's columns of 0 and 1 say nothing of the label's scale.
        ranges = (stats.pool.high - stats.pool.low)[len(stats.covariates) :][stats.experts.amounts]
        narrowest = np.where(ranges > 0, ranges, np.inf).min(0, initial=np.inf)
        assumed = larger(where(narrowest < np.inf, narrowest, 1.0), (usual % 1 == 0) * 1.0)
        assumed = larger(assumed, LEAST_STEP * abs(usual))
        return where(agree, larger(step, assumed), step), agree

    def _has_exact_expert(self) -> Any:
        """Whether some expert in use equals the label on nearly all the retained labeled rows."""
        exact, runs = (
            self.labeled.stored(len(self.stats.fill)).T[self._columns] == self.labels,
            self.design.labeled.runs,
        )
        if not np.count_nonzero(exact):
            return False
        usable = 1 if self.usable_controls is None else self.usable_controls
        return (runs.count(exact) * usable).max(0) >= NEARLY_ALL * runs.sizes

    @cached_property
    def _binary_limits(self) -> tuple[float, float]:
        """The range of labels that have all been 0 or 1. It is wider if an expert shows their scale to be longer.

        Such an expert gives whole numbers, and either mostly equals the label or gives wins, ties and losses.
        """
        stats, least, most = self.stats, 0.0, 1.0
        if len(stats.levels) > 2:
            return least, most
        lows, highs = (
            (stats.pool.low.min(1), stats.pool.high.max(1)) if stats.stacked else (stats.pool.low, stats.pool.high)
        )
        for j in stats.experts.amounts:
            column = len(stats.covariates) + j
            low, high = float(lows[column]), float(highs[column])
            if (low < 0 or high > 1) and low.is_integer() and high.is_integer() and high - low <= RATING_STEPS:
                predictions = self.labeled.stored(column + 1)[:, column]
                on_scale = np.mean(predictions == self.labels) > 0.5 or (low, high) == (-1, 1)
                if on_scale and not (predictions % 1 > 0).any() and (low >= 0 or (predictions == 0).any()):
                    least, most = min(least, low), max(most, high)
        return least, most

    @cached_property
    def scale(self) -> LabelScale:
        (step, final), declared, levels = self._labels_step, self.options.label_range, self.stats.levels.tolist()
        if self.used and not everywhere(final):
            # The rare errors of such an expert are taken to be two standard deviations or more, as a 0/1 judge's are.
            raised = larger(step, 2 * self.stats.label_variance**0.5 * self._has_exact_expert())
            step = where(final, step, raised)
        if declared:
            step = smaller(step, declared[1] - declared[0])
        two_values, limits = None, (-math.inf, math.inf)
        if set(levels) <= {0, 1}:
            two_values, limits = (0.0, 1.0), self._binary_limits
        elif len(levels) == 2 and everywhere(step <= 1.01 * (levels[1] - levels[0])):
            two_values = levels[0], levels[1]
        return LabelScale(step, two_values if declared in (None, two_values) else None, declared, declared or limits)

    def floor(self, errors: Floats) -> Any:
        """The least variance of the labels' mean about a regression, where any label may lie at an end of the range."""
        return SmallSampleCorrection.under(self.design, errors, self.scale).floor(self.scale.largest_step)


def check_unlabeled(state: State, options: Options) -> None:
    if not state.unlabeled.count and options.traits.published:
        raise NotEnoughDataError(
            f'Method "{options.method}" needs rows that were fed without a label, and there are none. '
            "Feed some, or use the default method."
        )


def _check_options(stats: SufficientStatistics, options: Options) -> None:
    """Refuse options that the state's design or labels rule out."""
    if options.traits.published and stats.design_columns:
        raise InputError(
            f'Method "{options.method}" is published for independent, equal rows that are labeled uniformly, but this '
            f'state has {" and ".join(stats.design_columns)}. Use the default method, or "classical".'
        )
    if limits := options.label_range:
        low, high = np.min(stats.labeled.low[-1]), np.max(stats.labeled.high[-1])
        if low < limits[0] or high > limits[1]:
            raise InputError(
                f"{stats.label!r} holds the label {low if low < limits[0] else high:.15g}, outside its range of "
                f"{limits[0]:g} to {limits[1]:g}. Correct the label, or the range."
            )
