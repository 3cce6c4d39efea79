"""The questions about groups' means: each one's, their overall mean, and their differences.

All groups are fitted at once, with the experts and without. `ranks` and `classifier` build on the same fits.

>>> from moe_stream import Grouped
>>> groups = Grouped("g", ["f"])
>>> groups.update({"g": ["a"] * 6 + ["b"] * 2, "f": [0] * 8, "label": [1, 3, None, None, None, None, 5, 7]})
>>> groups.means()["a"].estimate, groups.overall().estimate, groups.difference("b", "a").estimate
(2.0, 3.0, 4.0)
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from moe_stream.estimators.answers import ExpertWeights
from moe_stream.estimators.columns import EstimateColumns, IntervalColumns
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.group_guards import different_items, enough_together, shared_ids
from moe_stream.estimators.group_stack import GroupStack
from moe_stream.estimators.guards import notes_by_group
from moe_stream.estimators.mean import MeanFit, mean_fit
from moe_stream.estimators.sums import Contrasts, distinct_clusters, error_of, mostly_alike, weighted_means
from moe_stream.inference.combinations import Combinations, Differences
from moe_stream.inference.intervals import IntervalFamily, Level
from moe_stream.results.estimate import Estimate
from moe_stream.results.means import Means
from moe_stream.results.notes import Note, across_groups, serious_first
from moe_stream.results.result import OnDemand

SKEWED_BY_CHANCE = 0.1
"""Up to this share of the groups may look very skewed by chance, without a warning."""
CLEARLY_WIDER = 1.05
"""A paired difference does without the experts if they widen its interval by more than this factor."""


@dataclass(frozen=True)
class NotesOfSums:
    """The notes of each sum of groups, merged from its members'.

    `mild` says, by code, in which sums a group's warning only informs. Every sum gets the `further` notes.
    """

    keys: Sequence[Hashable]
    by_group: Mapping[int, Sequence[Note]]
    sums: Combinations
    mild: Mapping[str, Any]
    further: Sequence[Note] = ()

    def __call__(self, place: int) -> list[Note]:
        members = self.sums.runs.of_group(self.sums.groups, place).tolist()
        if len(members) == 1:
            return [*self.by_group.get(members[0], ()), *self.further]
        merged = across_groups({self.keys[group]: self.by_group.get(group, ()) for group in members})
        mild = [code for code, applies in self.mild.items() if applies[place]]
        return [*(replace(note, mild=True) if note.code in mild else note for note in merged), *self.further]


class GroupFits:
    """The means of stacked groups: with the experts (`mixed`) and without (`alone`).

    `tests` groups share the guards' false-alarm rate. `with_bias` is for sums over many groups.
    """

    def __init__(self, keys: Sequence[Hashable], data: ModelData, tests: int = 1, with_bias: bool = False) -> None:
        self.keys, self.data, self.notes = keys, data, notes_by_group(data, tests)
        self.mixed = self.alone = data, mean_fit(data, with_bias)
        if data.k:
            baseline = data.labels_only()
            self.alone = baseline, mean_fit(baseline)
        self.weights = ExpertWeights.of(data, self.mixed[1].weights)

    def each(self, subject: str = "Mean of", name: str = "mean") -> EstimateColumns:
        """Each group's own mean."""
        data, caption = self.data, partial(_same, (subject, self.data.stats.label))
        mixed, alone = (
            IntervalColumns(fit.intervals(own.scale), fit.diagnostics) for own, fit in (self.mixed, self.alone)
        )
        notes = partial(_own_notes, self.notes)
        return EstimateColumns(
            name, caption, notes, data.level, mixed, alone, self.weights, data.stats.n_clusters, data.scale.binary
        )

    def overall(self, subsets: Combinations, of_pool: bool = True, notes: Sequence[Note] = ()) -> EstimateColumns:
        """The mean over each subset of the groups, by their shares of its pool, or else by the subsets' own factors."""
        sums = subsets.in_proportion_to(self.data.stats.pool.count) if of_pool else subsets
        subject = partial(_same, ("Overall mean of", self.data.stats.label))
        combine = partial(weighted_means, sums=sums, of_pool=of_pool)
        return self.combined(sums, "mean", subject, combine, notes, enough_together(self.data, sums))

    def differences(self, pairs: Differences, notes: Sequence[Note] = (), names: Any = None) -> EstimateColumns:
        """The first group's mean less the second's, for each pair. `names` spell the groups' keys."""
        clustered = self.data.design.clustered and self.data.options.traits.default
        distinct, alike = (
            (distinct_clusters(self.data, pairs), mostly_alike(self.data, pairs)) if clustered else (None, False)
        )

        def combine(data: ModelData, fit: MeanFit) -> IntervalFamily:
            return Contrasts.of(data, fit).intervals(pairs, error_of(data, fit, pairs), distinct, alike)

        subject = partial(_difference_subject, self.data.stats.label, names or self.keys, pairs)
        columns = self.combined(pairs, "difference", subject, combine, notes)
        if not clustered:
            return columns
        # Weights that suit each level can add only noise to the difference of two systems that are nearly the same.
        mixed, alone = (np.subtract(*each.intervals.bounds(2.0)[::-1]) for each in (columns.mixed, columns.alone))
        return replace(columns, prefers_alone=mixed > CLEARLY_WIDER * alone)

    def combined(
        self,
        sums: Combinations,
        name: str,
        subject: Callable[[int], tuple[str, str]],
        combine: Callable[[ModelData, MeanFit], IntervalFamily],
        notes: Sequence[Note] = (),
        mild: Mapping[str, Any] | None = None,
    ) -> EstimateColumns:
        """Apply `combine` with the experts and without. `sums` say which groups each result is about."""
        data, weights, clusters = self.data, self.weights, self.data.stats.in_labeled.clusters
        mixed, alone = (
            IntervalColumns(combine(own, fit), {code: sums.max(applies) for code, applies in fit.diagnostics.items()})
            for own, fit in (self.mixed, self.alone)
        )
        skewed = np.zeros(len(self.keys))
        skewed[[group for group, own in self.notes.items() if any(note.code == "very-skewed" for note in own)]] = 1
        mild = {**(mild or {}), "very-skewed": sums.sum(skewed) <= SKEWED_BY_CHANCE * sums.runs.sizes}
        by_pool = sums.in_proportion_to(data.stats.pool.count)
        return EstimateColumns(
            name,
            subject,
            NotesOfSums(self.keys, self.notes, sums, mild, notes),
            Level(data.options, sums.sum(data.n), sums.sum(data.pool_size)),
            mixed,
            alone,
            ExpertWeights(weights.names, by_pool.total(weights.values), by_pool.total(weights.sizes)),
            np.rint(sums.count_clusters(clusters.terms(clusters.rows))) if clusters else None,
            data.scale.binary,
        )


def _same(subject: tuple[str, str], place: int) -> tuple[str, str]:
    return subject


def _own_notes(notes: Mapping[int, Sequence[Note]], place: int) -> Sequence[Note]:
    return notes.get(place, ())


def _difference_subject(label: str, names: Any, pairs: Differences, place: int) -> tuple[str, str]:
    a, b = (names[side[place]] for side in pairs.pairs)
    return "Mean of", f"{label}, {a} less {b}"


def means(stack: GroupStack) -> Means:
    if not stack.keys:
        return Means(stack.all_keys, OnDemand(list[Estimate]().__getitem__, 0), {}, stack.lacking, stack.label, ())
    fits = GroupFits(stack.keys, stack.data())
    columns, notes = fits.each(), {place: [*own] for place, own in fits.notes.items()}
    for place, note in columns.notes_on_fits():
        notes.setdefault(place, []).append(note)
    in_doubt = np.zeros(len(columns), bool)
    in_doubt[[place for place, own in notes.items() if any(note.serious for note in own)]] = True
    merged = across_groups({stack.keys[place]: notes[place] for place in sorted(notes)}, len(stack.all_keys))
    estimates, figures = OnDemand(columns.estimate, len(columns)), columns.figures() | {"in_doubt": in_doubt}
    return Means(stack.all_keys, estimates, figures, stack.lacking, stack.label, serious_first(merged))


def overall(stack: GroupStack, shares: Mapping[Hashable, float] | None = None) -> Estimate:
    """The mean over the groups, weighted by their shares of the pool or by the given `shares`."""
    members = stack.require(shares)
    fits, sums = GroupFits(stack.keys, stack.data(), len(members), with_bias=True), Combinations.of([members])
    if len(members) == 1:
        return fits.each("Overall mean of").estimate(members[0])
    if shares is None:
        sums = sums.in_proportion_to(fits.data.stats.pool.count)
    else:
        sums = replace(sums, factors=np.array(list(shares.values())))
    return fits.overall(sums, shares is None, shared_ids(fits.data, sums)).estimate(0)


def difference(stack: GroupStack, a: Hashable, b: Hashable) -> Estimate:
    first, second = stack.require([a, b])
    fits, pair = GroupFits(stack.keys, stack.data(), 2), Differences.between(np.array([first]), np.array([second]))
    notes = [replace(note, mild=True) for note in different_items(fits.keys, *fits.mixed, pair)]
    return fits.differences(pair, [*shared_ids(fits.data, pair), *notes], {first: a, second: b}).estimate(0)
