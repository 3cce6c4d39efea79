"""How many rows and labels each file or `update` call brought, in a list of bounded length."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from moe_stream.summaries.arrays import Record, saved_array, saved_count

MOST_BATCHES = 64
UNNAMED = 0

FEWEST_IN_A_LABELED_SET = 10
"""A batch with this many rows, all labeled, is a labeled set of its own. A smaller one may be all labeled by chance."""


class Batch(NamedTuple):
    """A file's batch has a random `name`, by which later rows and labels of that file count toward it."""

    name: int
    rows: int
    labels: int
    late_labels: int = 0
    """Labels for rows that came before. They count only where an earlier batch has this name."""

    @property
    def is_partly_labeled(self) -> bool:
        return 0 < self.labels < self.rows

    @property
    def is_labeled_set(self) -> bool:
        return self.labels >= self.rows >= FEWEST_IN_A_LABELED_SET


@dataclass(frozen=True, slots=True)
class Batches:
    """The batches in the order of their arrival. Beyond `MOST_BATCHES`, neighbours are added together.

    >>> batches = Batches().adding([Batch(UNNAMED, 100, 5)] * 65)
    >>> len(batches.counts), sum(batch.rows for batch in batches.counts), batches.partly_labeled
    (17, 6500, 65)
    """

    counts: tuple[Batch, ...] = ()
    partly_labeled: int = 0
    """How many had some labels and some unlabeled rows, before any were added together."""

    def adding(self, batches: Iterable[Batch]) -> "Batches":
        counts, partly_labeled = list(self.counts), self.partly_labeled
        for batch in batches:
            if batch.name and batch.name in (names := [old.name for old in counts]):
                old = counts[place := names.index(batch.name)]
                counts[place] = Batch(old.name, old.rows + batch.rows, old.labels + batch.labels + batch.late_labels)
                partly_labeled += counts[place].is_partly_labeled - old.is_partly_labeled
            elif batch.rows:
                counts.append(Batch(batch.name, batch.rows, batch.labels) if batch.late_labels else batch)
                partly_labeled += 0 < batch.labels < batch.rows
        return Batches(tuple(_shortened(counts)), partly_labeled)

    def merge(self, other: "Batches") -> "Batches":
        return Batches(tuple(_shortened([*self.counts, *other.counts])), self.partly_labeled + other.partly_labeled)

    def to_record(self) -> Record:
        """Earlier releases use the table only if the named batches, whose sum is `counted`, hold all the rows."""
        table = np.array([batch[:3] for batch in self.counts], np.int64).reshape(-1, 3)
        counted = table[table[:, 0] != UNNAMED, 1:].sum(0).tolist()
        return {"batches": table, "counted": counted, "partly": self.partly_labeled}

    @classmethod
    def from_record(cls, record: Record) -> "Batches":
        table = saved_array(record, "batches", np.int64, (None, 3))
        if (table < 0).any():
            raise ValueError("the list of batches is impossible")
        counts = tuple(Batch(*row) for row in table.tolist())
        return cls(counts, saved_count(record.get("partly", sum(batch.is_partly_labeled for batch in counts))))


def _shortened(counts: list[Batch]) -> list[Batch]:
    """At most `MOST_BATCHES`. Which are added together depends on their sizes alone, so even rates stay even."""
    if len(counts) <= MOST_BATCHES:
        return counts
    others = [batch for batch in counts if not batch.is_labeled_set]
    other_rows = sum(batch.rows for batch in others)
    labeled_sets = sum(batch.rows for batch in counts) - other_rows
    # Any two neighbours that stay apart have more rows than this, so about half the places come free.
    most_rows = 4 * other_rows / MOST_BATCHES
    joined: list[tuple[int, int, int]] = [(UNNAMED, labeled_sets, labeled_sets)] if labeled_sets else []
    rows_before = labels_before = 0
    for name, rows, labels, _ in others:
        if rows_before and rows_before + rows <= most_rows:
            rows_before, labels_before = rows_before + rows, labels_before + labels
            joined[-1] = UNNAMED, rows_before, labels_before
        else:
            rows_before, labels_before = rows, labels
            joined.append((name, rows, labels))
    return [Batch(*fields) for fields in joined]
