"""The mean over time. A period is a group, and a window is the overall mean of those of its periods that have labels.

No row depends on a later period. A period's weights start from those of earlier ones only, and what a fit takes from
all its groups together, such as the labels' scale, is taken from the periods so far.

>>> from moe_stream import Grouped
>>> groups = Grouped([], ["f"], time="day")
>>> groups.update({"day": ["2026-02-01"] * 2 + ["2026-02-02"] * 6, "f": [0] * 8, "label": [1, 3, 5, 7] + [None] * 4})
>>> [row.result.estimate for row in groups.trend(window=2).rows]
[2.0, 5.0]
"""

import bisect
import itertools
import numbers
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from moe_stream.errors import InputError, NotEnoughDataError, UsageError
from moe_stream.estimators.data import RATING_STEPS, ModelData, column_indices
from moe_stream.estimators.group_guards import shared_ids
from moe_stream.estimators.group_stack import GroupStack
from moe_stream.estimators.groups import GroupFits
from moe_stream.estimators.statistics import SufficientStatistics, pool_moments
from moe_stream.ids import period_of
from moe_stream.inference import cusum
from moe_stream.inference.combinations import Combinations
from moe_stream.inference.donors import Donors
from moe_stream.inference.intervals import IntervalAtLevel, IntervalFamily, Level
from moe_stream.inference.options import Options, is_finite_number
from moe_stream.predictors import StoredNames
from moe_stream.results.estimate import Estimate
from moe_stream.results.notes import Note
from moe_stream.results.trend import Trend
from moe_stream.results.trend_rows import AWAITING_LABELS, TrendRow, notes_of_rows
from moe_stream.summaries.arrays import Floats
from moe_stream.summaries.part import MOST_LEVELS
from moe_stream.summaries.state import State
from moe_stream.text import counted

DONOR_PERIODS = 28
"""A period's weights start from those of so many earlier ones, so a judge's old habits are forgotten."""


@dataclass(frozen=True)
class TrendSettings:
    """`every` is what a period is called, and `number_of` counts periods by their names."""

    window: int
    alert_under: float | None
    alert_over: float | None
    every: str
    number_of: Callable[[str], int]

    def __post_init__(self) -> None:
        window, under, over = self.window, self.alert_under, self.alert_over
        if not isinstance(window, numbers.Integral) or isinstance(window, bool) or window < 1:
            raise InputError(f"window must be a whole number of periods, from 1 up, not {window!r:.80}.")
        for name, value in ("alert_under", under), ("alert_over", over):
            if value is not None and not is_finite_number(value):
                raise InputError(f"{name} must be a finite number, not {value!r:.80}.")
        if under is not None and over is not None and under > over:
            raise UsageError(f"Every mean is under {under:g} or over {over:g}. Exchange the two thresholds.")

    @property
    def thresholds(self) -> dict[str, float]:
        """By the side on which a mean raises the alert."""
        sides = {"under": self.alert_under, "over": self.alert_over}
        return {side: float(value) for side, value in sides.items() if value is not None}


@dataclass(frozen=True)
class _Period:
    """One group's period. `window` has the keys of the periods in its window that have rows, and ends with its own."""

    key: Hashable
    number: int
    window: list[Hashable]


def trend(
    states: Mapping[Hashable, State],
    notes_on: Callable[[Hashable], Sequence[Note]],
    covariates: StoredNames,
    experts: StoredNames,
    label: str,
    options: Options,
    settings: TrendSettings,
    common_notes: Sequence[Note],
) -> Trend:
    """The first arguments are those of `GroupStack.of`. `common_notes` are those from feeding that every period has."""
    if not states:
        raise NotEnoughDataError("No rows have been fed, so there is no trend. Feed a table first.")
    numbers = {name: settings.number_of(name) for name in set(map(period_of, states))}
    states = {key: states[key] for key in sorted(states, key=lambda key: numbers[period_of(key)])}
    notes_on(next(reversed(states)))  # If it refuses the whole state, that is an error and no period's lack of labels.

    def doubts_on(key: Hashable) -> list[Note]:
        """A note that only informs stays off the rows, since it may be about a later period."""
        return [note for note in notes_on(key) if note.serious or note.code == "partly-labeled"]

    stack = GroupStack.of(states, doubts_on, covariates, experts, label, options)
    series = _by_group(states, numbers, settings.window)
    fits = _Fits(stack, series, settings)
    judged = _ExpertMeans(states, covariates, experts, options)
    rows = {}
    for group, periods in series.items():
        for period, alert in zip(periods, fits.alerts(periods), strict=True):
            lacking = stack.lacking.get(period.key)
            result = None if lacking else _noting_left_out(fits.results[period.key], period, stack, settings.every)
            counts = lacking or fits.results[period.key]
            rows[period.key] = TrendRow(
                period_of(period.key),
                group,
                result,
                alert is not None,
                alert and alert[1],
                counts.n_labeled,
                counts.n_unlabeled,
                judged.over(period.window),
                period.number,
                alert and alert[0],
                lacking.problem if lacking else None,
            )
    ordered = tuple(rows[key] for key in states)
    given = [*(note for note in common_notes if note.code != "partly-labeled"), *fits.notes]
    notes = notes_of_rows(ordered, settings.every, given)
    under, over = map(settings.thresholds.get, ("under", "over"))
    return Trend(ordered, int(settings.window), under, over, notes, settings.every, label)


def _by_group(states: Mapping[Hashable, State], numbers: Mapping[str, int], window: int) -> dict[Any, list[_Period]]:
    """Each group's periods, oldest first. The group is None if a key is a period alone."""
    keys = defaultdict[Any, list[Hashable]](list)
    for key in states:
        fields = key[:-1] if isinstance(key, tuple) else (None,)
        keys[fields[0] if len(fields) == 1 else fields].append(key)
    series = {}
    for group, own in keys.items():
        counts = [numbers[period_of(key)] for key in own]
        firsts = (bisect.bisect_right(counts, count - window) for count in counts)
        series[group] = [_Period(own[i], counts[i], own[first : i + 1]) for i, first in enumerate(firsts)]
    return series


def _noting_left_out(result: Estimate, period: _Period, stack: GroupStack, every: str) -> Estimate:
    if not (count := sum(key in stack.lacking for key in period.window)):
        return result
    message = f"This window leaves out {counted(count, every)} with too few labels, and speaks of its other {every}s."
    return replace(result, notes=(*result.notes, Note(AWAITING_LABELS, message)))


class _Fits:
    """For each period that has labels: its window's `results`, and its own evidence on each side of a threshold.

    `notes` are about each group's latest window.
    """

    def __init__(self, stack: GroupStack, series: Mapping[Any, list[_Period]], settings: TrendSettings) -> None:
        self._stack, self._settings = stack, settings
        self.results: dict[Hashable, Estimate] = {}
        self.notes: list[Note] = []
        self._evidence = {side: dict[Hashable, float]() for side in settings.thresholds}
        if not stack.stats:
            return
        places = {key: place for place, key in enumerate(stack.keys)}
        self._windows, self._donors, latest = [list[int]()] * len(places), [list[int]()] * len(places), []
        for periods in series.values():
            earlier: list[int] = []
            for period in (period for period in periods if period.key in places):
                place = places[period.key]
                self._windows[place] = [places[key] for key in period.window if key in places]
                self._donors[place] = earlier[-DONOR_PERIODS:]
                earlier.append(place)
            latest += earlier[-1:]
        whole = self._data(stack.stats)
        for start, stop in itertools.pairwise([0, *_changes(whole, stack.keys), len(places)]):
            self._fit(whole if stop == len(places) else self._data(_first(stack.stats, stop)), start)
        for place in latest:
            window = Combinations.of([self._windows[place]]).in_proportion_to(stack.stats.pool.count)
            self.notes += [note for note in shared_ids(whole, window) if note.serious]

    def _data(self, stats: SufficientStatistics) -> ModelData:
        options = self._stack.options
        donors = Donors.named(self._donors[: len(stats.states)]) if options.traits.default else None
        return ModelData.of(stats, options, donors=donors)

    def _fit(self, data: ModelData, start: int) -> None:
        """Fit these periods together, and keep the answers from the place `start` on."""
        keys, window = self._stack.keys[: len(data.stats.states)], self._settings.window
        fits = GroupFits(keys, data, min(window, DONOR_PERIODS), with_bias=window > 1)
        shown = each = fits.each()
        if window > 1:
            windows = replace(Combinations.of(self._windows[: len(keys)]), cluster_share=_cluster_shares(data).min())
            shown = replace(fits.overall(windows), subject=each.subject)
        self.results |= {keys[place]: shown.estimate(place) for place in range(start, len(keys))}
        for side, threshold in self._settings.thresholds.items():
            evidence = _evidence(each.mixed.intervals, data.level, side, threshold)
            self._evidence[side].update(zip(keys[start:], evidence[start:], strict=True))

    def alerts(self, periods: Sequence[_Period]) -> Iterator[tuple[str, str] | None]:
        """For each of one group's periods, the side of the alert that stands and the period in which it began.

        A period that awaits labels leaves the alert as it was.
        """
        keys = [period.key for period in periods if period.key in self.results]
        standing: dict[Hashable, tuple[str, str] | None] = dict.fromkeys(keys)
        for side, evidence in self._evidence.items():
            for key, start in zip(keys, cusum.alert_starts(evidence[key] for key in keys), strict=True):
                if start is not None:
                    standing[key] = side, period_of(keys[start])
        alert = None
        for period in periods:
            yield (alert := standing.get(period.key, alert))


def _evidence(intervals: IntervalFamily, level: Level, side: str, threshold: float) -> list[float]:
    """From the p-value of one look, whatever the intervals are. An anytime p-value is nearly always 1."""
    one_look = replace(level, options=Options(alternative="less" if side == "under" else "greater"))
    return cusum.evidence_of(IntervalAtLevel(intervals, one_look).pvalue(np.full(len(level.labels), threshold)))


def _first(stats: SufficientStatistics, count: int) -> SufficientStatistics:
    return stats.of_groups(stats.states[:count], stats.covariates, stats.experts, stats.label, stats.notes[:count])


def _changes(data: ModelData, keys: Sequence[Hashable]) -> list[int]:
    """The places at which a period changes something that a fit takes from all its groups together.

    Those things are the labels' values, the experts in use, whether any prediction is missing, the scale of an expert
    that gives ratings, and the share of the clusters that have totals. The earlier periods are fitted without it.
    """
    stats, values, n_values = data.stats, set[float](), []
    for state in stats.states:
        if len(values) <= MOST_LEVELS:
            values.update(state.labeled.levels.tolist(), state.late.levels.tolist())
        n_values.append(min(len(values), MOST_LEVELS + 1))
    low, high = np.minimum.accumulate(stats.pool.low, -1), np.maximum.accumulate(stats.pool.high, -1)
    with np.errstate(invalid="ignore"):  # An expert with no predictions so far has no range.
        rates = ((low < 0) | (high > 1)) & (low % 1 == 0) & (high % 1 == 0) & (high - low <= RATING_STEPS)
    shown = np.vstack(
        [data.usable, stats.unevenly_missing, (stats.pool.missing > 0).any(0) if stats.has_missing else low[:0]]
    )
    so_far: list[Any] = [
        n_values,
        np.logical_or.accumulate(shown, -1),
        np.where(rates, low, 0),
        np.where(rates, high, 0),
    ]
    facts = np.vstack([*so_far, np.minimum.accumulate(_cluster_shares(data))])
    starts = [place for place in range(1, len(keys)) if period_of(keys[place]) != period_of(keys[place - 1])]
    by_period = facts[:, [*(start - 1 for start in starts), -1]]
    changed = np.count_nonzero(np.diff(by_period), axis=0)
    changed[:1] = 1  # A single group's sums are rounded otherwise than those of several.
    return list(itertools.compress(starts, changed))


def _cluster_shares(data: ModelData) -> Floats:
    """The share of each period's clusters that have totals, rounded down to a power of 2 so that it seldom changes."""
    shares = np.ones(len(data.stats.states))
    for clusters in filter(None, (data.stats.in_pool.clusters, data.stats.in_labeled.clusters)):
        shares = np.minimum(shares, clusters.share)
    return 2.0 ** np.floor(np.log2(shares))


class _ExpertMeans:
    """The experts' own means over all the rows, labeled or not. They are shown, and never stand in for a result."""

    def __init__(
        self, states: Mapping[Hashable, State], covariates: StoredNames, experts: StoredNames, options: Options
    ) -> None:
        chosen = [j for j in column_indices("expert", options.experts, experts) if j in experts.amounts]
        columns, self._names = [len(covariates) + j for j in chosen], [experts[j] for j in chosen]
        self._places = {key: place for place, key in enumerate(states)}
        self._sums = np.zeros((len(states), 2, len(chosen)))
        """Each period's total and weight of the predictions that are there."""
        for sums, state in zip(self._sums, states.values(), strict=True):
            if state.pool_size and chosen:
                pool = pool_moments(state)
                present = (pool.count - pool.missing) * (pool.low <= pool.high)
                sums[:] = (present * pool.mean)[columns], present[columns]

    def over(self, keys: Sequence[Hashable]) -> dict[str, float]:
        totals, weights = self._sums[[self._places[key] for key in keys]].sum(0).tolist()
        return {
            name: total / weight for name, total, weight in zip(self._names, totals, weights, strict=True) if weight
        }
