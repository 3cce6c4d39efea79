"""From a chunk to a `State`, in two steps.

Staging checks and summarises the rows. It changes nothing, so any thread can do it. Adding the result to a state
is quick, and is done under the store's lock. Small chunks wait in a buffer and are staged together.
"""

from collections.abc import Collection, Hashable
from dataclasses import dataclass

import numpy as np

from moe_stream.chunks.chunk import SMALL_CELLS, Chunk
from moe_stream.chunks.settings import Settings
from moe_stream.summaries.arrays import LARGEST, Floats
from moe_stream.summaries.moments import Moments
from moe_stream.summaries.part import BlockSummary
from moe_stream.summaries.state import State

BLOCK_ROWS = 2**20
"""Rows summed about one shift. More would cost precision when the first rows are unlike the rest."""

MOST_CELLS, MOST_CELLS_OF_A_GROUP = 16 * SMALL_CELLS, 6 * SMALL_CELLS
"""The size of a buffer, labels included. That of a group is smaller, since there may be many groups."""

_NOTHING: Floats = np.empty(0)


@dataclass(frozen=True, slots=True)
class Staged:
    """A chunk's unlabeled rows, summarised block by block, and its labeled rows as they are stored."""

    blocks: list[BlockSummary]
    labeled: Floats
    ids: list[str | None]
    seen: bool

    @classmethod
    def of(cls, chunk: Chunk, settings: Settings, earlier: int = 0, *, checked: bool = False) -> "Staged":
        """Check the chunk unless it is `checked`, and summarise it. The state has about `earlier` unlabeled rows."""
        unlabeled, design, labeled = chunk.split()
        layout, blocks = settings.empty_state.unlabeled.layout, []
        if not checked and not (np.abs(labeled) <= LARGEST).all():
            chunk.check(settings)
        for start in range(0, len(unlabeled), BLOCK_ROWS):
            rows = slice(start, start + BLOCK_ROWS)
            leading = None if chunk.leading is None else chunk.leading[rows]
            own_design = {name: values[rows] for name, values in design.items()}
            block = BlockSummary.of(unlabeled[rows], layout, leading, own_design)
            if not checked and _may_be_bad(block.moments, layout.covariates):
                chunk.check(settings)
            blocks.append(block.with_overflow(layout) if earlier + len(unlabeled) > layout.capacity else block)
        return cls(blocks, labeled, chunk.ids, chunk.seen)

    def added_to(self, state: State) -> State:
        for block in self.blocks:
            state = state.with_unlabeled(block)
        return state.with_labels(self.labeled, self.ids, self.seen) if self.ids else state


def _may_be_bad(moments: Moments, covariates: int) -> bool:
    largest = max(moments.high.max(initial=0), -moments.low.min(initial=0))
    return bool(largest > LARGEST or moments.missing[:covariates].any())


def stage(chunk: Chunk, settings: Settings, state: State) -> Staged | Chunk:
    """A large chunk summarised, or a small one checked. `state` is the one that it will join."""
    if not chunk.is_small:
        return Staged.of(chunk, settings, state.unlabeled.count)
    chunk.check(settings)
    return chunk


class Buffer:
    """Copies of small chunks, which are summarised together, since a summary has a fixed cost of many rows.

    `state` is always the one that the rows will join. The result must not depend on when they join it.
    """

    def __init__(self, most_cells: int, room: int = 0) -> None:
        """`room` is the number of rows to expect."""
        self.size, self._most_cells, self._room = 0, most_cells, room
        self._rows = self._labels = _NOTHING
        self._design: dict[str, Floats] = {}
        self._ids: list[str | None] = []
        self._distinct_ids: set[str] = set()
        self._runs: list[tuple[bool, int, int]] = []
        """Each run of chunks with one value of `seen`: that value, its first row and its first id."""
        self.new_rows = self.new_labels = 0
        """What the pool and the labels will gain, while `is_counted`: a label for a known id adds to neither."""
        self.is_counted = True
        self.is_full, self._most_rows = False, 0.0

    def successor(self) -> "Buffer":
        return Buffer(self._most_cells, len(self._rows) if self.is_full else 0)

    def must_empty_before(self, chunk: Chunk, state: State) -> bool:
        """Once a part has outgrown its sample, an id is matched only within a chunk. So two chunks that share an id
        are joined only while neither part can be full."""
        if not chunk.has_ids or not self._may_fill(chunk, state):
            return False
        return any(name in names for names in self._known(state) for name in chunk.ids if name is not None)

    def add(self, chunk: Chunk, state: State) -> None:
        start, stop = self.size, self.size + len(chunk.rows)
        if stop > len(self._rows):
            self._make_room(chunk, stop)
        if not self._runs or self._runs[-1][0] != chunk.seen:
            self._runs.append((chunk.seen, start, len(self._ids)))
        self._rows[start:stop], self.size = chunk.rows, stop
        self.is_full = stop >= self._most_rows
        if self._design:
            for name, values in self._design.items():
                values[start:stop] = chunk.design[name]
        repeats = 0
        if chunk.ids:
            repeats = self._repeats(chunk, state) if chunk.has_ids else 0
            self._labels[start:stop] = chunk.labels
            self._ids += chunk.ids
            self.new_labels += len(chunk.ids) - repeats
        self.new_rows += 0 if chunk.seen else stop - start - repeats

    def added_to(self, state: State, settings: Settings) -> State:
        ends = [*self._runs[1:], (False, self.size, len(self._ids))]
        for (seen, start, first_id), (_, stop, next_id) in zip(self._runs, ends, strict=True):
            design = {name: values[start:stop] for name, values in self._design.items()}
            chunk = Chunk(self._rows[start:stop], self._labels[start:stop], self._ids[first_id:next_id], seen, design)
            state = Staged.of(chunk, settings, checked=True).added_to(state)
        return state

    def _make_room(self, chunk: Chunk, needed: int) -> None:
        width, size = chunk.rows.shape[1], self.size
        room = max(needed, self._room, min(4 * needed, (self._most_cells + 2 * SMALL_CELLS) // (width + 1)))
        rows, labels = np.empty((room, width)), np.full(room, np.nan)
        design = {name: np.empty(room) for name in chunk.design}
        if size:
            rows[:size], labels[:size] = self._rows[:size], self._labels[:size]
            for name, values in design.items():
                values[:size] = self._design[name][:size]
        self._rows, self._labels, self._design = rows, labels, design
        self._most_rows = self._most_cells / (width + 1)

    def _repeats(self, chunk: Chunk, state: State) -> int:
        """Record the chunk's ids, and count those that are known."""
        self.is_counted &= not self._may_fill(chunk, state)
        (ours, labeled, late), repeats = self._known(state), 0
        for name in chunk.ids:
            if name is not None:
                repeats += name in ours or name in labeled or name in late
                self._distinct_ids.add(name)
        return repeats

    def _may_fill(self, chunk: Chunk, state: State) -> bool:
        retained = max(state.labeled.count, state.late.count)
        return retained + len(self._ids) + len(chunk.ids) > state.labeled.layout.capacity

    def _known(self, state: State) -> tuple[Collection[str], ...]:
        return self._distinct_ids, state.labeled.ids or (), state.late.ids or ()


class BufferedState:
    """One group's summaries, and the small chunks that are yet to join them. Its owner does the locking."""

    def __init__(self, key: Hashable, settings: Settings, state: State | None = None) -> None:
        self.key, self._settings = key, settings
        self.summarised = state or settings.empty_state
        """Without the rows in the buffer."""
        self._buffer = Buffer(MOST_CELLS_OF_A_GROUP if settings.schema.by else MOST_CELLS)

    def current(self) -> State:
        """The state with every chunk so far. It is immutable, so a query needs the lock no longer than this."""
        if self._buffer.size:
            self.summarised = self._buffer.added_to(self.summarised, self._settings)
            self._buffer = self._buffer.successor()
        return self.summarised

    def counts(self) -> tuple[int, int]:
        """The labeled rows and the unlabeled. Where the buffer knows what it adds, it need not be emptied."""
        state = self.summarised if self._buffer.is_counted else self.current()
        pool, labels = state.pool_size + self._buffer.new_rows, state.label_count + self._buffer.new_labels
        return labels, max(pool - labels, 0)

    def add(self, staged: Staged | Chunk) -> None:
        """Add what `stage` gave. A small chunk goes to the buffer."""
        if isinstance(staged, Staged):
            self.summarised = staged.added_to(self.current())
        elif staged.ids or (len(staged.rows) and not staged.seen):
            if staged.ids and self._buffer.must_empty_before(staged, self.summarised):
                self.current()
            if self.summarised.stream is None:
                self.summarised = self.summarised.started()
            self._buffer.add(staged, self.summarised)
            if self._buffer.is_full:
                self.current()
