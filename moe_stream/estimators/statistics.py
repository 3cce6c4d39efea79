"""A state's summaries, merged into those of its pool and of its labeled rows; or those of many groups, stacked."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from operator import attrgetter
from typing import Any

import numpy as np
import scipy

from moe_stream.caching import cached_property
from moe_stream.errors import InputError, NotEnoughDataError
from moe_stream.estimators.rows import ClusterSums, RowSums
from moe_stream.inference.stacking import anywhere, diagonal, larger, plain, smaller
from moe_stream.predictors import StoredNames
from moe_stream.results.notes import LEAST_LABELS, Note
from moe_stream.summaries.arrays import Floats, Mask
from moe_stream.summaries.moments import Moments
from moe_stream.summaries.part import MOST_LEVELS, Part
from moe_stream.summaries.sample import common_rows
from moe_stream.summaries.state import PARTS, State
from moe_stream.summaries.weighted import WeightedSums

FALSE_ALARM = 0.005
"""The probability that a guard warns of a truly random sample, over all the columns or shards that it tests."""
SMALLEST_RANGE = 1e-100
"""Squares of smaller differences, and their inverses, would leave the range of a float."""


def check_enough(state: State, label: str) -> None:
    """Refuse a state whose labels can give no interval."""
    n, size = state.label_count, state.pool_size
    if n < LEAST_LABELS:
        raise NotEnoughDataError(
            f"An interval takes at least {LEAST_LABELS} labels in {label!r}, "
            f"and there {'is 1' if n else 'are none'}. "
            "Label a random sample of the rows, 30 or more if you can."
            + ("" if n else " If there are labels, check the name of their column.")
        )
    if n > size:
        raise NotEnoughDataError(
            f"There are {n:,} labels but only {size:,} rows in the pool: labels fed with seen=True are for rows "
            "that were fed before. Feed or merge in those rows, or feed the labeled rows without seen=True."
        )
    if "cluster" not in state.labeled.layout.design:
        return
    if np.ptp(common_rows([state.labeled.sample, state.late.sample], [slice(-1, None)] * 2)):
        return
    totals = _merged((state.labeled, state.late), "labels").totals
    if totals and len(totals.codes) < 2:
        raise NotEnoughDataError(
            f"All {n:,} labels lie in one cluster, which says nothing of how clusters differ. "
            "Label rows of 20 clusters or more."
        )
    raise NotEnoughDataError(
        "The labeled rows that this state retains all lie in one cluster. "
        "Label rows of more clusters, or feed the rows to a state with a larger retained_rows."
    )


def _merged(parts: Sequence[Part], role: str) -> WeightedSums:
    """The sums of two parts' rows. The pool's leave out the label."""
    columns = range(parts[0].layout.width)
    return reduce(WeightedSums.merge, [part.weighted_sums(role).select(columns) for part in parts if part.count])


def _row_sums(parts: Sequence[Part], role: str) -> RowSums:
    if not parts[1].layout.design:
        moments = parts[0].moments.merge(parts[1].moments.select(range(parts[0].layout.width)))
        return RowSums(moments, moments, None)
    sums = _merged(parts, role)
    return RowSums(sums.moments, sums.squared, ClusterSums.of(sums.totals) if sums.totals else None)


def pool_moments(state: State) -> Moments:
    """Those of all of a state's rows, by their weights. It needs no labels."""
    return _row_sums(state.parts[:2], "pool").moments


def _stacked_row_sums(kinds: Sequence[Sequence[Part]]) -> list[RowSums]:
    """As `_row_sums`, for each group's pool and labeled rows. `kinds` has the groups' parts, kind by kind."""
    sums, layout = [], kinds[1][0].layout

    @cache
    def stacked(kind: int) -> Moments | None:
        each = [part.moments for part in kinds[kind]]
        return Moments.stack(each) if any(moments.count for moments in each) else None

    for role, first, width in ("pool", 0, layout.inputs), ("labels", 1, layout.width):
        if role in layout.roles:
            each = [_merged(parts, role) for parts in zip(kinds[first], kinds[first + 1], strict=True)]
            moments, squared = (
                Moments.stack([own.moments for own in each]),
                Moments.stack([own.squared for own in each]),
            )
            totals = [own.totals for own in each if own.totals]
            sums.append(RowSums(moments, squared, ClusterSums.stack(totals) if totals else None))
        else:  # independent, equal rows are merged for all the groups at once
            stacks = filter(None, [stacked(first), stacked(first + 1)])
            moments = reduce(Moments.merge, [stack.select(range(width)) for stack in stacks])
            sums.append(RowSums(moments, moments, None))
    return sums


@dataclass(frozen=True)
class SufficientStatistics:
    """The moments of the pool and of the labeled rows, over all the columns: for one state, or for each of `states`.

    The stored columns are the covariates, then the experts, then the label. `counts` are the numbers of rows in the
    three parts of a state. `notes` arose while each state was fed, and apply to its every result.
    """

    states: Sequence[State]
    covariates: StoredNames
    experts: StoredNames
    label: str
    counts: tuple[Any, ...]
    in_pool: RowSums
    in_labeled: RowSums
    notes: Sequence[Sequence[Note]]

    def __post_init__(self) -> None:
        span = plain(self.labeled.high[-1] - self.labeled.low[-1])
        if anywhere((span > 0) & (span < SMALLEST_RANGE)):
            raise InputError(
                f"The labels in {self.label!r} differ by under {SMALLEST_RANGE:g}. Rescale them, or take logs."
            )

    @classmethod
    def of(
        cls, state: State, covariates: StoredNames, experts: StoredNames, label: str, notes: Iterable[Note] = ()
    ) -> "SufficientStatistics":
        check_enough(state, label)
        parts, counts = state.parts, (state.unlabeled.count, state.labeled.count, state.late.count)
        pool, labeled = _row_sums(parts[:2], "pool"), _row_sums(parts[1:], "labels")
        return cls([state], covariates, experts, label, counts, pool, labeled, [tuple(notes)])

    @classmethod
    def of_groups(
        cls,
        states: Sequence[State],
        covariates: StoredNames,
        experts: StoredNames,
        label: str,
        notes: Sequence[Sequence[Note]],
    ) -> "SufficientStatistics":
        """Each state must have passed `check_enough`."""
        kinds = [list(map(attrgetter(name), states)) for name in PARTS]
        counts = tuple(np.array([part.moments.count for part in parts]) for parts in kinds)
        pool, labels = _stacked_row_sums(kinds)
        return cls(states, covariates, experts, label, counts, pool, labels, notes)

    def as_group(self) -> "SufficientStatistics":
        """One state's statistics, as a stack of one group."""
        return self.of_groups(self.states, self.covariates, self.experts, self.label, self.notes)

    def of_group(self, group: int) -> "SufficientStatistics":
        return self.of(self.states[group], self.covariates, self.experts, self.label, self.notes[group])

    @property
    def stacked(self) -> bool:
        return isinstance(self.counts[0], np.ndarray)

    def for_each(self, values: Sequence[Any]) -> Any:
        """A statistic, from its value in each of the `states`."""
        return np.array(values).T if self.stacked else values[0]

    @cached_property
    def n(self) -> Any:
        return self.counts[1] + self.counts[2]

    @cached_property
    def pool_size(self) -> Any:
        return self.counts[0] + self.counts[1]

    @cached_property
    def pool(self) -> Moments:
        """Weighted by the rows' weights, if they have any."""
        return self.in_pool.moments

    @cached_property
    def labeled(self) -> Moments:
        """Weighted by the rows' weights over their label probabilities, if they have any."""
        return self.in_labeled.moments

    @cached_property
    def design_columns(self) -> tuple[str, ...]:
        """Which of "weight", "label_probability" and "cluster" the rows have."""
        return self.states[0].labeled.layout.design

    @cached_property
    def n_clusters(self) -> Any:
        """The number of clusters with a label, or None. It is an estimate once they outnumber `retained_rows`."""
        clusters = self.in_labeled.clusters
        return clusters and smaller(np.rint(clusters.runs.sizes / clusters.share).astype(np.int64), self.n)

    @cached_property
    def has_missing(self) -> bool:
        """Whether the pool lacks any prediction."""
        return len(self.pool.cross) > len(self.pool.mean)

    @cached_property
    def missing_shares(self) -> tuple[Floats, Floats]:
        """Each expert's share of missing predictions: in the labeled rows, and in the pool."""
        experts = slice(len(self.covariates), len(self.pool.mean))
        return self.labeled.missing[experts] / self.labeled.count, self.pool.missing[experts] / self.pool.count

    @cached_property
    def unevenly_missing(self) -> Mask:
        """For each expert, whether its predictions are missing significantly less often in the labeled rows.

        Such an expert's mean over the pool comes from few rows, or from different rows, so it cannot replace the
        missing predictions.
        """
        if not self.has_missing:
            return np.zeros(self.pool.mean[len(self.covariates) :].shape, bool)
        in_labeled, in_pool = self.missing_shares
        weight, clusters = self.labeled.count, self.in_labeled.clusters
        n = weight**2 / self.in_labeled.squared.count
        if clusters:  # calls may fail for whole clusters
            n = smaller(n, weight**2 * clusters.share / clusters.runs.dot(clusters.weights, clusters.weights))
        # The binomial probability of so few missing predictions, for counts that need not be whole.
        chance = scipy.special.betainc(n * (1 - in_labeled), n * in_labeled + 1, np.maximum(1 - in_pool, 0))
        return (in_labeled < in_pool) & (chance < FALSE_ALARM / len(self.experts))

    @cached_property
    def fill(self) -> Floats:
        """The value that replaces a missing one in each stored column: the column's mean over the pool."""
        fill = np.zeros(self.labeled.mean.shape)
        fill[:-1] = self.pool.mean
        return fill

    @cached_property
    def labeled_filled(self) -> tuple[Floats, Floats]:
        """The labeled rows' means and centred cross-products, with `fill` in place of missing predictions."""
        return self.labeled.filled(self.fill)

    @cached_property
    def label_variance(self) -> Any:
        """With no correction for degrees of freedom."""
        return larger(plain(self.labeled_filled[1][-1, -1]), 0.0) / self.labeled.count

    @cached_property
    def variances(self) -> tuple[Floats, Floats]:
        """The variance of each covariate and expert: in the labeled rows, and in the pool."""
        width = len(self.pool.mean)
        labeled, pool = diagonal(self.labeled_filled[1])[:width], diagonal(self.pool.cross)[:width]
        return np.maximum(labeled, 0) / self.labeled.count, np.maximum(pool, 0) / self.pool.count

    @cached_property
    def cluster_effects(self) -> Any:
        """The design effect of clustering on each column's mean over the pool, and at least 1."""
        clusters, pool = self.in_pool.clusters, self.pool
        if not clusters:
            return 1.0
        runs = clusters.runs
        terms = (clusters.filled(pool.mean) - clusters.weights * runs.spread(pool.mean)) / runs.spread(pool.count)
        alone = np.maximum(self.variances[1] * self.in_pool.squared.count / pool.count**2, np.finfo(float).tiny)
        return np.maximum(np.where(pool.low < pool.high, runs.sum(terms**2), 0) / clusters.share / alone, 1)

    @cached_property
    def varying(self) -> tuple[Mask, Mask]:
        """For each expert, whether it takes more than one value: in the labeled rows, and in the pool."""
        labeled, pool, first = self.labeled, self.pool, len(self.covariates)
        in_labeled = labeled.low < labeled.high
        if len(labeled.cross) > len(labeled.mean):
            in_labeled |= (labeled.missing > 0) & (labeled.low <= labeled.high)
        return in_labeled[first:-1], (pool.high - pool.low > SMALLEST_RANGE)[first:]

    @cached_property
    def levels(self) -> Floats:
        """The distinct labels of all the states, or the lowest of them if there are more than `MOST_LEVELS`.

        They are pooled because a group whose labels happen to be 0 and 1 is not thereby a proportion.
        """
        each = [levels for state in self.states for levels in (state.labeled.levels, state.late.levels) if len(levels)]
        return each[0] if len(each) == 1 else np.unique(np.concatenate(each))[: MOST_LEVELS + 1]

    def labels_by_level(self, columns: Collection[str]) -> dict[str, int]:
        """Count one state's labeled rows at each level of the categories among these covariates, the reference too."""
        found: dict[str, int] = {}
        for predictor in self.covariates.predictors.values():
            if all(predictor.levels) and (chosen := [name for name in predictor.columns if name in columns]):
                sums = sum(part.count * part.moments.mean for part in self.states[0].parts[1:] if part.count)
                counts = {name: round(np.take(sums, self.covariates.index(name)).item()) for name in chosen}
                if predictor.margins == ("",) and len(chosen) == len(predictor.columns):
                    found[predictor.name_of([0] * len(predictor.factors))] = self.n - sum(counts.values())
                found |= counts
        return found
