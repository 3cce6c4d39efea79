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


class BatchCount(NamedTuple):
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

    `fields` has the name, the rows and the labels of each in turn. With thousands of groups, an object for each batch
    would keep the garbage collector busy.

    >>> batches = Batches().adding([BatchCount(UNNAMED, 100, 5)] * 65)
    >>> len(batches.counts), sum(batch.rows for batch in batches.counts), batches.partly_labeled
    (17, 6500, 65)
    """

    fields: tuple[int, ...] = ()
    partly_labeled: int = 0
    """How many had some labels and some unlabeled rows, before any were added together."""

    @property
    def counts(self) -> tuple[BatchCount, ...]:
        return tuple(map(BatchCount, self.fields[::3], self.fields[1::3], self.fields[2::3]))

    def adding(self, batches: Iterable[tuple[int, int, int, int]]) -> "Batches":
        """Each is a `BatchCount`, or a tuple of its fields."""
        fields, partly_labeled = list(self.fields), self.partly_labeled
        for name, rows, labels, late_labels in batches:
            if name and name in fields[::3]:
                place = 3 * fields[::3].index(name)
                old = BatchCount(*fields[place : place + 3])
                new = BatchCount(name, old.rows + rows, old.labels + labels + late_labels)
                fields[place : place + 3] = new[:3]
                partly_labeled += new.is_partly_labeled - old.is_partly_labeled
            elif rows:
                fields += name, rows, labels
                fields = fields if len(fields) <= 3 * MOST_BATCHES else _shortened(fields)
                partly_labeled += 0 < labels < rows
        return Batches(tuple(fields), partly_labeled)

    def merge(self, other: "Batches") -> "Batches":
        fields = [*self.fields, *other.fields]
        fields = fields if len(fields) <= 3 * MOST_BATCHES else _shortened(fields)
        return Batches(tuple(fields), self.partly_labeled + other.partly_labeled)

    def to_record(self) -> Record:
        """Earlier releases use the table only if the named batches, whose sum is `counted`, hold all the rows."""
        table = np.array(self.fields, np.int64).reshape(-1, 3)
        counted = table[table[:, 0] != UNNAMED, 1:].sum(0).tolist()
        return {"batches": table, "counted": counted, "partly": self.partly_labeled}

    @classmethod
    def from_record(cls, record: Record) -> "Batches":
        table = saved_array(record, "batches", np.int64, (None, 3))
        if (table < 0).any():
            raise ValueError("the list of batches is impossible")
        partly_labeled = int(np.count_nonzero((table[:, 2] > 0) & (table[:, 2] < table[:, 1])))
        return cls(tuple(table.ravel().tolist()), saved_count(record.get("partly", partly_labeled)))


def _shortened(fields: list[int]) -> list[int]:
    """At most `MOST_BATCHES`. Which are added together depends on their sizes alone, so even rates stay even."""
    others = [
        (name, rows, labels)
        for name, rows, labels in zip(fields[::3], fields[1::3], fields[2::3], strict=True)
        if labels < rows or not BatchCount(name, rows, labels).is_labeled_set
    ]
    other_rows = sum([rows for _, rows, _ in others])
    labeled_sets = sum(fields[1::3]) - other_rows
    # Any two neighbours that stay apart have more rows than this, so about half the places come free.
    most_rows = 4 * other_rows / MOST_BATCHES
    joined: list[int] = []
    for name, rows, labels in others:
        if joined and joined[-2] + rows <= most_rows:
            joined[-3:] = UNNAMED, joined[-2] + rows, joined[-1] + labels
        else:
            joined += name, rows, labels
    return [UNNAMED, labeled_sets, labeled_sets, *joined] if labeled_sets else joined
