"""Many estimates held as columns of numbers, from which each `Estimate` is made when it is asked for."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.estimators.answers import (
    DIAGNOSTICS,
    NO_WEIGHTS,
    ExpertWeights,
    ResultBuilder,
    disagree,
    effective_labels,
    notes_on_experts,
    variance_share,
)
from moe_stream.inference.intervals import Fit, IntervalAtLevel, IntervalFamily, Level
from moe_stream.inference.stacking import groups_where, take
from moe_stream.results.estimate import Estimate
from moe_stream.results.notes import Note
from moe_stream.summaries.arrays import Floats


@dataclass(frozen=True)
class IntervalColumns:
    """Intervals by one method. `diagnostics` say, by a note's code, to which of them it applies."""

    intervals: IntervalFamily
    diagnostics: Mapping[str, Any]

    def fit(self, place: int | None, level: Level) -> Fit:
        codes = frozenset(code for code, applies in self.diagnostics.items() if np.any(take(applies, place)))
        return Fit.of(take(self.intervals, place), level, NO_WEIGHTS.values, diagnostics=codes)


@dataclass(frozen=True)
class EstimateColumns:
    """Estimates with the experts (`mixed`) and without (`alone`). `subject` and `notes` take an estimate's place.

    Where `prefers_alone`, the labels' own interval is the answer.
    """

    name: str
    subject: Callable[[int], tuple[str, str]]
    notes: Callable[[int], Iterable[Note]]
    level: Level
    mixed: IntervalColumns
    alone: IntervalColumns
    weights: ExpertWeights
    n_clusters: Any
    verdicts: bool
    prefers_alone: Any = False

    def __len__(self) -> int:
        return len(self.level.labels)

    def estimate(self, place: int) -> Estimate:
        level = Level(self.level.options, int(self.level.labels[place]), int(self.level.pool[place]))
        notes, n_clusters = tuple(self.notes(place)), take(self.n_clusters, place)
        builder = ResultBuilder(self.subject(place), (self.name,), level, notes, n_clusters, self.verdicts)
        alone, weights = self.alone.fit(place, level), self.weights
        values, sizes = weights.values[:, place], weights.sizes[:, place]
        if take(self.prefers_alone, place):
            fit, values, sizes = alone, np.zeros_like(values), np.zeros_like(sizes)
        else:
            fit = self.mixed.fit(place, level)
        return builder.estimate(fit, ExpertWeights(weights.names, values, sizes), builder.labels_only(alone))

    def pvalues(self) -> Floats:
        """Those of the value 0."""
        null = np.zeros(len(self))
        pvalues = IntervalAtLevel(self.mixed.intervals, self.level).pvalue(null)
        if np.any(self.prefers_alone):
            return np.where(self.prefers_alone, IntervalAtLevel(self.alone.intervals, self.level).pvalue(null), pvalues)
        return pvalues

    def estimates(self) -> Floats:
        return np.where(self.prefers_alone, self.alone.intervals.estimate, self.mixed.intervals.estimate)

    @cached_property
    def _worth(self) -> Floats:
        return effective_labels(
            self.level, variance_share(self.mixed.intervals.variance, self.alone.intervals.variance)
        )

    def figures(self) -> dict[str, Any]:
        """Each `Estimate`'s numbers by their names, for columns in which none `prefers_alone`."""
        intervals, level = self.mixed.intervals, self.level
        low, high = IntervalAtLevel(intervals, level).bounds()
        bounds = {"estimate": intervals.estimate, "low": low, "high": high, "standard_error": intervals.variance**0.5}
        return bounds | {
            "n_labeled": level.labels,
            "n_unlabeled": level.pool - level.labels,
            "effective_labels": self._worth,
        }

    def notes_on_fits(self) -> Iterable[tuple[int, Note]]:
        """The notes that `estimate` adds to `notes`, each with its place."""
        mixed, alone = self.mixed.intervals, self.alone.intervals
        far = disagree(mixed.estimate, alone.estimate, alone.variance, alone.dof)
        notes = notes_on_experts(self.level, far, self._worth, bool(self.weights.names))
        notes += [(applies, Note(code, DIAGNOSTICS[code])) for code, applies in self.mixed.diagnostics.items()]
        return ((place, note) for applies, note in notes for place in groups_where(applies))
