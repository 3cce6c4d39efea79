"""Small chunks that wait to be summarised together, since a summary has a fixed cost of many rows."""

from collections.abc import Collection, Hashable

import numpy as np

from moe_stream.chunks.chunk import SMALL_CELLS, Chunk
from moe_stream.chunks.settings import Settings
from moe_stream.chunks.staging import Staged
from moe_stream.summaries.arrays import Floats
from moe_stream.summaries.state import State

MOST_CELLS, MOST_CELLS_OF_A_GROUP = 16 * SMALL_CELLS, 6 * SMALL_CELLS
"""Labels included. There may be many groups."""

_NOTHING: Floats = np.empty(0)


class Buffer:
    """It copies what it is given. `state` is always the one that the rows will join; when they do must not matter."""

    def __init__(self, most_cells: int, room: int = 0) -> None:
        """`room` is the number of rows to expect."""
        self.size, self._most_cells, self._room = 0, most_cells, room
        self._rows = self._labels = _NOTHING
        self._tags: dict[str, Floats] = {}
        self._ids: list[str | None] = []
        self._distinct_ids: set[str] = set()
        self._runs: list[tuple[bool, int, int]] = []
        """Each `seen` in turn, and the row and the id from which it holds."""
        self.new_rows = self.new_labels = 0
        """What the pool and the labels will gain, while `is_counted`: a label for a known id adds to neither."""
        self.is_counted = True
        self.is_full, self._most_rows = False, 0.0

    def successor(self) -> "Buffer":
        return Buffer(self._most_cells, len(self._rows) if self.is_full else 0)

    def must_empty_before(self, chunk: Chunk, state: State) -> bool:
        """Once a part has outgrown its sample, an id is matched only within a chunk. So two chunks that share an id
        are joined only while neither part can be full."""
        if not _has_ids(chunk) or not self._may_fill(chunk, state):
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
        if self._tags:
            for name, values in self._tags.items():
                values[start:stop] = chunk.tags[name]
        repeats = 0
        if chunk.ids:
            repeats = self._repeats(chunk, state) if _has_ids(chunk) else 0
            self._labels[start:stop] = chunk.labels
            self._ids += chunk.ids
            self.new_labels += len(chunk.ids) - repeats
        self.new_rows += 0 if chunk.seen else stop - start - repeats

    def added_to(self, state: State, settings: Settings) -> State:
        ends = [*self._runs[1:], (False, self.size, len(self._ids))]
        for (seen, start, first_id), (_, stop, next_id) in zip(self._runs, ends, strict=True):
            tags = {name: values[start:stop] for name, values in self._tags.items()}
            chunk = Chunk(self._rows[start:stop], self._labels[start:stop], self._ids[first_id:next_id], seen, tags)
            state = Staged.of(chunk, settings, 0, checked=True).added_to(state)
        return state

    def _make_room(self, chunk: Chunk, needed: int) -> None:
        width, size = chunk.rows.shape[1], self.size
        room = max(needed, self._room, min(4 * needed, (self._most_cells + 2 * SMALL_CELLS) // (width + 1)))
        rows, labels = np.empty((room, width)), np.full(room, np.nan)
        tags = {name: np.empty(room) for name in chunk.tags}
        if size:
            rows[:size], labels[:size] = self._rows[:size], self._labels[:size]
            for name, values in tags.items():
                values[:size] = self._tags[name][:size]
        self._rows, self._labels, self._tags = rows, labels, tags
        self._most_rows = self._most_cells / (width + 1)

    def _repeats(self, chunk: Chunk, state: State) -> int:
        """Takes note of the chunk's ids, and counts those that are known."""
        self.is_counted &= not self._may_fill(chunk, state)
        (ours, labeled, late), repeats = self._known(state), 0
        for name in chunk.ids:
            if name is not None:
                repeats += name in ours or name in labeled or name in late
                self._distinct_ids.add(name)
        return repeats

    def _may_fill(self, chunk: Chunk, state: State) -> bool:
        held = max(state.labeled.count, state.late.count)
        return held + len(self._ids) + len(chunk.ids) > state.labeled.layout.capacity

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
        """A small chunk goes to the buffer. When the buffer is emptied, as by a query, must not change the result."""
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


def _has_ids(chunk: Chunk) -> bool:
    return bool(chunk.ids) and chunk.ids.count(None) < len(chunk.ids)
