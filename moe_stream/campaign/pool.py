"""The summaries of a campaign's items, kept up to date without reading them all again.

Items are fed in the order of their arrival. States are immutable, so a checkpoint is only a reference. When an item
changes, feeding goes on from the last checkpoint before it.
"""

from collections.abc import Mapping

import numpy as np

from moe_stream.campaign.database import Transaction, count_items, verdict_columns
from moe_stream.campaign.items import BLOCK_ITEMS
from moe_stream.chunks.chunk import Chunk
from moe_stream.chunks.groups import Grouping
from moe_stream.chunks.settings import Settings
from moe_stream.chunks.staging import BufferedState, stage
from moe_stream.summaries import engine
from moe_stream.summaries.arrays import Floats
from moe_stream.summaries.state import State

CELLS_AT_ONCE = 200_000
SPACING = 4
"""Checkpoints lie this many times farther apart with each step back in time."""


class Pool:
    """Each group's items as unlabeled rows. Its owner does the locking."""

    def __init__(self) -> None:
        self._source: object = None
        self._revision = 0
        self._checkpoints: dict[int, Mapping[int, State]] = {}
        """The groups' states, by the number of items that had been fed."""

    def states(self, db: Transaction) -> Mapping[int, State]:
        """By the groups' numbers."""
        self._drop_outdated(db)
        n_items = count_items(db)
        fed, settings, wanted = max(self._checkpoints), db.settings.of_state(), _checkpoints_for(n_items)
        groups = {number: BufferedState.of(number, settings, state) for number, state in self._checkpoints[fed].items()}
        for stop in sorted(stop for stop in wanted if stop > fed):
            with engine.without_numba():  # SQLite gives rows far more slowly than NumPy sums them.
                _feed(db, settings, groups, fed, stop)
                groups = {number: group.flushed() for number, group in groups.items()}
            self._checkpoints[stop], fed = {number: group.summarised for number, group in groups.items()}, stop
        self._checkpoints = {stop: states for stop, states in self._checkpoints.items() if stop in wanted}
        return self._checkpoints[n_items]

    def _drop_outdated(self, db: Transaction) -> None:
        # With another connection it may be another file, such as a backup that was put in its place.
        if self._source != (source := (db.sql, db.settings.experts)):
            self._checkpoints, self._revision, self._source = {0: {}}, 0, source
        query = "SELECT min(block), max(revision) FROM changes WHERE revision > ?"
        block, revision = db.sql.execute(query, [self._revision]).fetchone()
        if revision is not None:
            self._checkpoints = {stop: own for stop, own in self._checkpoints.items() if stop <= block * BLOCK_ITEMS}
            self._revision = revision


def _checkpoints_for(n_items: int) -> set[int]:
    """The start, the end, and the last two multiples of each of a few steps.

    >>> sorted(_checkpoints_for(100_000))
    [0, 65536, 81920, 94208, 98304, 100000]
    """
    stops, step = {0, n_items}, BLOCK_ITEMS
    while step <= n_items:
        last = n_items - n_items % step
        stops |= {last, last - step}
        step *= SPACING
    return stops


def row_columns(db: Transaction) -> list[str]:
    """The columns of `items` that make a state's row: its group, its design, then its verdicts."""
    design = ["weight"] * (db.settings.weight is not None) + ["cluster_code"] * bool(db.settings.cluster)
    return ["group_number", *design, *verdict_columns(db.settings)]


def as_chunk(db: Transaction, rows: Floats) -> Chunk:
    """Unlabeled rows, from the `row_columns`."""
    roles = ["weight"] * (db.settings.weight is not None) + ["cluster"] * bool(db.settings.cluster)
    design = {role: rows[:, 1 + place].copy() for place, role in enumerate(roles)}
    return Chunk(np.ascontiguousarray(rows[:, 1 + len(roles) :]), None, [], False, design)


def _feed(db: Transaction, settings: Settings, groups: dict[int, BufferedState], start: int, stop: int) -> None:
    columns = row_columns(db)
    found = db.sql.execute(
        f"SELECT {', '.join(columns)} FROM items WHERE number > ? AND number <= ? AND position NOT NULL "
        "ORDER BY number",
        [start, stop],
    )
    while fetched := found.fetchmany(CELLS_AT_ONCE // len(columns)):
        rows = np.array(fetched, np.float64)
        numbers, places = np.unique(rows[:, 0].astype(np.int64), return_inverse=True)
        for number, part in Grouping(numbers.tolist(), places).split(as_chunk(db, rows)):
            assert isinstance(number, int)
            group = groups.get(number) or BufferedState.of(number, settings)
            groups[number] = group.plus(stage(part, settings, group.summarised))
