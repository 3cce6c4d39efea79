"""The ids that a state with `unique_ids` has had, and what follows from them for each further row."""

from dataclasses import dataclass, field, fields, replace
from math import log

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.summaries.arrays import Checks, Hashes, Integers, Mask, Record, saved_count
from moe_stream.summaries.id_table import IdTable

RARE = 1e-3
"""Predictions that agree by chance less often than this are scores, so any clear excess of matches counts."""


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
    unknown: int = 0
    """Rows whose id is known to be new."""
    unknown_unlabeled: int = 0
    blank: int = 0
    """Rows with no id."""
    labeled_twice: int = 0
    """Shared rows that bring a label for an id that has one."""
    relabeled: int = 0
    """Those of them whose label is another."""
    labeled_anew: int = 0
    """Shared rows with other predictions that bring their id's first label."""

    @classmethod
    def of(cls, counts: Integers, agrees: Mask, chance: float, **more: int) -> "Overlap":
        """From what `IdTable.match` found."""
        counts = counts[counts > 0]
        expected = float((1 - (1 - chance) ** counts).sum())
        return cls(len(counts), int(np.count_nonzero(agrees)), int(counts.sum()), expected, **more)

    def __add__(self, other: "Overlap") -> "Overlap":
        return Overlap(*(getattr(self, spec.name) + getattr(other, spec.name) for spec in fields(self)))

    @property
    def same_rows(self) -> bool:
        """Also if there are none."""
        if self.agreed == self.shared == self.entries:
            return True
        share, chance = self.agreed / self.shared, max(self.expected / self.shared, 1e-300)
        if share <= chance:
            return False
        # Chernoff's bound on the logarithm of the chance that so many agree.
        surprise = self.agreed * log(share / chance)
        surprise += (self.shared - self.agreed) * log((1 - share) / (1 - chance)) if share < 1 else 0
        if share >= (1 + chance) / 2:
            return surprise > log(1e3)
        return chance < RARE and surprise > log(1e9)


@dataclass(frozen=True, slots=True)
class Identities:
    """For each row: the hash of its id, 0 for a blank; a check of its predictions; and one of its label, if any."""

    hashes: Hashes
    checks: Checks
    labeled: Mask
    label_checks: Checks

    def take(self, rows: Mask | Integers) -> "Identities":
        return Identities(self.hashes[rows], self.checks[rows], self.labeled[rows], self.label_checks[rows])

    def last_of_each(self, rows: Mask) -> Integers:
        """The last of these rows for each id, in their order."""
        places = np.flatnonzero(rows)[::-1]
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
        overlap = Overlap.of(
            counts * asked,
            agrees & asked,
            self.rows.chance,
            unknown=_count(asked & covered & ~known),
            unknown_unlabeled=_count(asked & covered & ~known & ~given.labeled),
            blank=_count(asked & (given.hashes == 0)),
            labeled_twice=_count(asked & known & has_label),
            relabeled=_count(asked & known & has_label & ~same_label),
            labeled_anew=_count(asked & known & ~agrees & given.labeled & ~has_label),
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
    def waiting(self) -> int:
        """Labels for rows that the pool certainly lacks."""
        if self.unnamed:
            return 0
        return sum(_count(self.rows.covers(hashes) & ~self.rows.holds(hashes)) for hashes, _ in self.labels.runs)

    def merge(self, other: "KnownRows") -> tuple["KnownRows", Overlap]:
        """The sum, and what the two have in common."""
        hashes = other.labels.entries[0]
        twice = self.labels.holds(hashes)
        overlap = Overlap.of(*self.rows.match(*other.rows.entries), self.rows.chance, labeled_twice=_count(twice))
        labels = self.labels.merge(other.labels.without(hashes[twice]))
        return KnownRows(self.rows.merge(other.rows), labels, self.unnamed + other.unnamed), overlap

    def to_record(self) -> Record:
        return {"rows": self.rows.to_record(), "labels": self.labels.to_record(), "unnamed": self.unnamed}

    @classmethod
    def from_record(cls, record: Record) -> "KnownRows":
        rows, labels = (IdTable.from_record(record[name]) for name in ("rows", "labels"))
        return cls(rows, labels, saved_count(record["unnamed"]))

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
    first = np.zeros(len(hashes), bool)
    first[np.unique(hashes, return_index=True)[1]] = True
    return first


def _labeled_above(given: Identities) -> Mask:
    """Where a labeled row's id is that of an earlier labeled row."""
    found = given.labeled.copy()
    found[given.labeled] = ~is_first(given.hashes[given.labeled])
    return found


def _count(rows: Mask) -> int:
    return int(np.count_nonzero(rows))
