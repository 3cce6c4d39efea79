"""The ids that a state with `unique_ids` has had, and what follows from them for each further row."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from math import copysign, log
from typing import Any

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.summaries.arrays import Checks, Hashes, Integers, Mask, Record, saved_count
from moe_stream.summaries.id_table import IdTable

RARE = 1e-3
"""Predictions that agree by chance less often than this are scores, so any clear excess of matches counts."""

SURPRISING = log(1e3)
MOST_ROWS_TRIED = 256
"""Of the rows of a block that have other predictions, so many are tried as retries."""


@dataclass(frozen=True, slots=True)
class Overlap:
    """Whether rows with known ids are the rows that had them before, or other rows whose ids start again.

    The counts are over a whole input, since a single verdict often agrees by chance.

    >>> verdicts = dict(shared=200, entries=200, expected=100)
    >>> Overlap(agreed=190, **verdicts).same_rows, Overlap(agreed=110, **verdicts).same_rows
    (True, False)
    """

    shared: int = 0
    """Rows whose id is known."""
    agreed: int = 0
    """Those of them whose predictions are known too."""
    entries: int = 0
    """The earlier rows with those ids. It is more than `shared` where an id has stood for several rows."""
    expected: float = 0.0
    """How many would agree by chance."""
    retried: int = 0
    """Shared rows that now have predictions which they lacked, and no other change. With many, it is an estimate."""
    incomplete: int = 0
    """Other shared rows that do not agree, and lack a prediction."""
    lacking: Any = 0
    """For each expert, how many of those lack its prediction."""
    unknown: int = 0
    """Rows whose id is known to be new."""
    unknown_unlabeled: int = 0
    blank: int = 0
    """Rows with no id."""
    labeled_twice: int = 0
    """Shared rows that bring a label for an id that has one."""
    relabeled: int = 0
    """Those of them whose label is another."""
    expected_labels: float = 0.0
    """How many of them would have the same label by chance."""
    labeled_anew: int = 0
    """Shared rows with other predictions that bring their id's first label."""

    @classmethod
    def of(cls, counts: Integers, agrees: Mask, chance: float, **more: Any) -> "Overlap":
        """From what `IdTable.match` found."""
        counts = counts[counts > 0]
        expected = float((1 - (1 - chance) ** counts).sum())
        return cls(len(counts), int(np.count_nonzero(agrees)), int(counts.sum()), expected, **more)

    def __add__(self, other: "Overlap") -> "Overlap":
        return Overlap(*(getattr(self, spec.name) + getattr(other, spec.name) for spec in fields(self)))

    @property
    def changed(self) -> int:
        return self.shared - self.agreed

    @property
    def conflicting(self) -> int:
        """Changed rows that a failed call cannot explain. If most are retries, the rest are taken to be so too."""
        return 0 if 2 * self.retried >= self.changed else max(self.changed - self.retried - self.incomplete, 0)

    @property
    def same_rows(self) -> bool:
        """Whether the predictions show it. Also if there are none."""
        return self.agreed == self.shared == self.entries or _mostly_agree(self.agreed, self.shared, self.expected)

    @property
    def same_labels(self) -> bool:
        """Whether the labels show the same rows: far more of them agree than chance explains, or far fewer, as in a
        list of corrections.
        """
        counts = self.labeled_twice - self.relabeled, self.labeled_twice, self.expected_labels
        return not self.relabeled or _mostly_agree(*counts) or (not counts[0] and _surprise(*counts) < -SURPRISING)

    @property
    def related_labels(self) -> bool:
        """Whether clearly more labels agree than by chance, as those of two raters do."""
        counts = self.labeled_twice - self.relabeled, self.labeled_twice, self.expected_labels
        return self.labeled_twice > 0 and _surprise(*counts) > SURPRISING


def _surprise(agreed: int, count: int, expected: float) -> float:
    """Chernoff's bound on minus the logarithm of the chance that so many agree. It is negative for so few."""
    share, chance = agreed / count, min(max(expected / count, 1e-12), 1 - 1e-12)
    surprise = agreed * log(share / chance) if agreed else 0.0
    surprise += (count - agreed) * log((1 - share) / (1 - chance)) if share < 1 else 0.0
    return copysign(surprise, share - chance)


def _mostly_agree(agreed: int, count: int, expected: float) -> bool:
    """Two judges of the same items agree beyond chance too, so verdicts must be nearer to full agreement than that."""
    if 2 * agreed >= count + expected:
        return _surprise(agreed, count, expected) > SURPRISING
    return expected < RARE * count and _surprise(agreed, count, expected) > 3 * SURPRISING


@dataclass(frozen=True, slots=True)
class Identities:
    """For each row: the hash of its id, 0 for a blank; a check of its predictions; and one of its label, if any."""

    hashes: Hashes
    checks: Checks
    labeled: Mask
    label_checks: Checks
    gaps: Callable[[Integers], tuple[Mask, Checks]] | None = None
    """For some rows: where they lack each expert's prediction, and the checks that they would have if they lacked
    others. Those have a line for each set of experts whose calls may have failed."""

    def take(self, rows: Mask | Integers) -> "Identities":
        return Identities(self.hashes[rows], self.checks[rows], self.labeled[rows], self.label_checks[rows])

    def last_of_each(self, rows: Mask) -> Integers:
        """The last of these rows for each id, in their order."""
        if len(places := np.flatnonzero(rows)[::-1]) < 2:
            return places
        return np.sort(places[np.unique(self.hashes[places], return_index=True)[1]])


@dataclass(frozen=True, slots=True)
class Route:
    """What each row gives to the state. A row that is in none of these gives nothing."""

    whole: Mask
    """It enters the pool, with any label."""
    bare: Mask
    """It enters the pool without its label, since the state had one before it had the row."""
    late: Mask
    """It gives the first label for a row of the pool."""
    repeat: Mask
    """It gives a label for an id that has one."""
    overlap: Overlap = field(default_factory=Overlap)

    @classmethod
    def plain(cls, labeled: Mask, fed: Mask) -> "Route":
        """Where only the caller knows which rows are in the pool."""
        none = np.zeros(len(fed), bool)
        return cls(~fed, none, fed & labeled, none)


@dataclass(frozen=True)
class KnownRows:
    """`rows` has an entry for each row of the pool, but for the `unnamed` ones. `labels` has one for each label."""

    rows: IdTable = field(default_factory=IdTable)
    labels: IdTable = field(default_factory=IdTable)
    unnamed: int = 0

    def route(self, given: Identities, fed: Mask, *, by_id: bool, seen: bool = False) -> Route:
        """`fed` rows are known to be in the pool, and `seen` says that all are. With `by_id`, so are those whose id
        is known; the route's overlap tells whether that was right."""
        counts, agrees = self.rows.match(given.hashes, given.checks)
        has_label, same_label = self._labels_of(given)
        known, covered, asked = counts > 0, self.rows.covers(given.hashes), ~fed
        changed, twice = asked & known & ~agrees, asked & known & has_label
        overlap = Overlap.of(
            counts * asked,
            agrees & asked,
            self.rows.chance,
            **self._failed_calls(given, np.flatnonzero(changed)),
            unknown=_count(asked & covered & ~known),
            unknown_unlabeled=_count(asked & covered & ~known & ~given.labeled),
            blank=_count(asked & (given.hashes == 0)),
            labeled_twice=_count(twice),
            relabeled=_count(twice & ~same_label),
            expected_labels=self.labels.expected_matches(given.label_checks[twice]),
            labeled_anew=_count(changed & given.labeled & ~has_label),
        )
        pooled = fed | seen | (known & by_id)
        bare = ~pooled & has_label & covered & ~known & (not self.unnamed)
        repeat = (pooled & (has_label | _labeled_above(given))) | bare
        return Route(~pooled & ~bare, bare, pooled & given.labeled & ~repeat, repeat, overlap)

    def after(self, given: Identities, route: Route) -> "KnownRows":
        """With the route's rows and first labels."""
        entered = given.take(route.whole | route.bare)
        rows, unnamed = self.rows.adding(entered.hashes, entered.checks), _count(entered.hashes == 0)
        firsts = given.take(given.last_of_each((route.whole | route.late) & given.labeled))
        return replace(self, rows=rows, unnamed=self.unnamed + unnamed)._labeled(firsts)

    def with_unnamed(self, rows: int, labeled: Identities) -> "KnownRows":
        """With rows that are only counted, and their labels."""
        return replace(self, unnamed=self.unnamed + rows)._labeled(labeled)

    def corrected(self, given: Identities, repeat: Mask) -> tuple["KnownRows", Integers]:
        """With the repeated labels, and the places of those that are corrections."""
        places = given.last_of_each(repeat)
        places = places[~self._labels_of(given.take(places))[1]]
        return self._labeled(given.take(places)), places

    @cached_property
    def waiting(self) -> Hashes:
        """The ids of the labels for rows that the pool certainly lacks."""
        hashes = np.concatenate([np.zeros(0, np.uint64), *(run for run, _ in self.labels.runs if not self.unnamed)])
        return hashes[self.rows.covers(hashes) & ~self.rows.holds(hashes)]

    def merge(self, other: "KnownRows", no_predictions: Checks) -> tuple["KnownRows", Overlap]:
        """The sum, and what the two have in common. `no_predictions` has the check of a row whose calls all failed."""
        hashes, (rows, checks) = other.labels.entries[0], other.rows.entries
        twice, (counts, agrees) = self.labels.holds(hashes), self.rows.match(rows, checks)
        changed = np.flatnonzero((counts > 0) & ~agrees)
        failed = self.rows.match(rows[changed], no_predictions.repeat(len(changed)))[1]
        retried = _count(failed | (checks[changed] == no_predictions))
        overlap = Overlap.of(counts, agrees, self.rows.chance, retried=retried, labeled_twice=_count(twice))
        labels = self.labels.merge(other.labels.without(hashes[twice]))
        return KnownRows(self.rows.merge(other.rows), labels, self.unnamed + other.unnamed), overlap

    def to_record(self) -> Record:
        return {"rows": self.rows.to_record(), "labels": self.labels.to_record(), "unnamed": self.unnamed}

    @classmethod
    def from_record(cls, record: Record) -> "KnownRows":
        rows, labels = (IdTable.from_record(record[name]) for name in ("rows", "labels"))
        return cls(rows, labels, saved_count(record["unnamed"]))

    def _failed_calls(self, given: Identities, changed: Integers) -> dict[str, Any]:
        """`retried`, `incomplete` and `lacking`, of these rows."""
        if not len(changed) or not given.gaps:
            return {}
        tried = changed[:: 1 + len(changed) // MOST_ROWS_TRIED]
        gaps, checks = given.gaps(tried)
        found = self.rows.match(np.tile(given.hashes[tried], len(checks)), checks.ravel())[1]
        retried, scale = found.reshape(checks.shape).any(0), len(changed) / len(tried)
        gaps = gaps[:, ~retried]
        incomplete = round(scale * gaps.any(0).sum())
        return {"retried": round(scale * retried.sum()), "incomplete": incomplete, "lacking": scale * gaps.sum(1)}

    def _labels_of(self, given: Identities) -> tuple[Mask, Mask]:
        """Where a labeled row's id has a label, and where that is the row's own."""
        has, same = np.zeros((2, len(given.hashes)), bool)
        counts, agrees = self.labels.match(given.hashes[given.labeled], given.label_checks[given.labeled])
        has[given.labeled], same[given.labeled] = counts > 0, agrees
        return has, same

    def _labeled(self, given: Identities) -> "KnownRows":
        if not len(given.hashes):
            return self
        return replace(self, labels=self.labels.without(given.hashes).adding(given.hashes, given.label_checks))


def is_first(hashes: Hashes) -> Mask:
    """Where each hash first occurs."""
    if len(hashes) < 2:
        return np.ones(len(hashes), bool)
    first = np.zeros(len(hashes), bool)
    first[np.unique(hashes, return_index=True)[1]] = True
    return first


def _labeled_above(given: Identities) -> Mask:
    """Where a labeled row's id is that of an earlier labeled row."""
    found = given.labeled.copy()
    found[given.labeled] = ~is_first(given.hashes[given.labeled])
    return found & (given.hashes != 0)


def _count(rows: Mask) -> int:
    return int(np.count_nonzero(rows))
