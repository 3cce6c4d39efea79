"""A log that holds an item several times, once for each epoch or filter, while its rows count as independent."""

import shlex
from collections.abc import Sequence

import numpy as np

from moe_stream.reading import keys
from moe_stream.reading.arrays import Hashes
from moe_stream.reading.table import Cells, LogItems, Table
from moe_stream.reading.threads import Lock
from moe_stream.results.notes import Note
from moe_stream.summaries.numpy_kernels import mixed

_ROWS_KEPT = 1 << 16


class RunCheck:
    """Keeps the items of lowest hash, so it finds repeats however far apart they are. Any thread may add to it."""

    def __init__(self, table: Table, items: LogItems, groups: Sequence[str], merged_by: Sequence[str]) -> None:
        """Rows count as one if they are alike in the columns `merged_by`, and apart if they differ in `groups`."""
        self._table, self._items, self._groups, self._merged_by = table, items, groups, merged_by
        self.columns = [*items.item, *groups, *merged_by]
        self._pairs = np.zeros((0, 2), np.uint64)
        self._rows = 0
        self._with_blanks: set[str] = set()
        self._lock = Lock()

    def add(self, cells: Cells) -> None:
        item = _hashed(cells, self._items.item)
        pairs = np.column_stack([mixed(item) + _hashed(cells, self._groups), _hashed(cells, self._merged_by)])
        if not self._merged_by:
            pairs[:, 1] = np.arange(cells.rows)
        blanks = {name for name in self._items.item if keys.canonical(cells.texts(name)).null_count}
        self._keep(pairs[item != 0], cells.rows, blanks)

    def absorb(self, other: "RunCheck") -> None:
        self._keep(other._pairs.copy(), other._rows, other._with_blanks)

    def _keep(self, pairs: Hashes, rows: int, with_blanks: set[str]) -> None:
        """Where rows are told apart by their numbers, those count from 0 among these `rows`."""
        with self._lock:
            pairs[:, 1] += np.uint64(0 if self._merged_by else self._rows)
            self._rows, self._with_blanks = self._rows + rows, self._with_blanks | with_blanks
            pairs = np.concatenate([self._pairs, pairs])
            self._pairs = pairs[np.argsort(pairs[:, 0], kind="stable")[:_ROWS_KEPT]]

    def notes(self) -> list[Note]:
        same_item, same_row = (self._pairs[1:] == self._pairs[:-1]).T
        if not (same_item & ~same_row).any():
            return []
        columns = [name for name in self._items.item if name not in self._with_blanks] or self._items.item
        item = shlex.quote(",".join(self._table.prefix + column for column in columns))
        run = shlex.quote(self._table.prefix + self._items.run)
        message = (
            f"{self._table.name} holds an item once for each of its {self._items.noun}, and those rows count as "
            f"independent, so the interval is too narrow. Pass --cluster {item}; or --id {item} --duplicates mean, to "
            f"make one row of each item; or --by {run}, to keep them apart."
        )
        return [Note("repeated-ids", message)]


def _hashed(cells: Cells, columns: Sequence[str]) -> Hashes:
    """0 where all are blank."""
    hashes = np.zeros(cells.rows, np.uint64)
    for column in columns:
        hashes = mixed(hashes) + keys.hashed(keys.combined([keys.canonical(cells.texts(column))]))
    return hashes
