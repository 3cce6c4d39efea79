"""From a chunk to a `State`, in two steps.

Staging checks and summarises the rows. It changes nothing, so any thread can do it. Adding the result to a state
is quick, and is done under the store's lock. Small chunks wait in a buffer and are staged together.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from types import MappingProxyType
from typing import TypeAlias

import numpy as np

from moe_stream.chunks.chunk import SMALL_CELLS, Chunk
from moe_stream.chunks.settings import Settings
from moe_stream.summaries.arrays import LARGEST, Floats
from moe_stream.summaries.batches import MOST_BATCHES, UNNAMED
from moe_stream.summaries.moments import Moments
from moe_stream.summaries.part import BlockSummary
from moe_stream.summaries.state import State

BLOCK_ROWS = 2**20
"""Rows summed about one shift. More would cost precision when the first rows are unlike the rest."""

MOST_CELLS, MOST_CELLS_OF_A_GROUP = 16 * SMALL_CELLS, 6 * SMALL_CELLS
"""The size of a buffer, labels included. That of a group is smaller, since there may be many groups."""

CELLS_AT_ONCE = 2 * SMALL_CELLS
"""Those of the buffers that are summarised together. So many stay in the processor's cache."""

MOST_WAITING_FIELDS = 4 * MOST_BATCHES
"""So many fields of batches may wait to join a group's summaries."""

_NOTHING: Floats = np.empty(0)


@dataclass(slots=True)
class Staged:
    """A chunk's unlabeled rows, summarised block by block, and its labeled rows as they are stored."""

    blocks: list[BlockSummary]
    labeled: Floats
    ids: list[str | None]
    seen: bool
    labeled_block: BlockSummary | None = None
    """The summary of the labeled rows, where it came cheaply with those of other chunks."""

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

    @classmethod
    def of_each(cls, chunks: list[Chunk], settings: Settings) -> Iterator["Staged"]:
        """Summarise chunks that are checked. The small ones are scanned together, as segments of one chunk."""
        small = [chunk for chunk in chunks if chunk.is_small] if len(chunks) > 1 else []
        by_seen = [cls._of_segments([c for c in small if c.seen == seen], settings) for seen in (False, True)]
        for chunk in chunks:
            yield next(by_seen[chunk.seen]) if small and chunk.is_small else cls.of(chunk, settings, checked=True)

    @classmethod
    def _of_segments(cls, chunks: list[Chunk], settings: Settings) -> Iterator["Staged"]:
        """The chunks have one value of `seen`."""
        seen, empty = chunks[0].seen, settings.empty_state
        unlabeled, design, labeled = concatenated(chunks).split()
        n_labeled = np.array([len(chunk.ids) for chunk in chunks])
        n_unlabeled = np.array([0 if seen else len(chunk.rows) - len(chunk.ids) for chunk in chunks])
        blocks = BlockSummary.of_segments(unlabeled, design, n_unlabeled[n_unlabeled > 0], empty.unlabeled.layout)
        layout = empty.labeled.layout
        labeled_blocks = BlockSummary.of_segments(*layout.split(labeled), n_labeled[n_labeled > 0], layout)
        start = 0
        for chunk, has_unlabeled in zip(chunks, n_unlabeled.tolist(), strict=True):
            own_blocks, labeled_block = (
                [next(blocks)] if has_unlabeled else [],
                next(labeled_blocks) if chunk.ids else None,
            )
            yield cls(own_blocks, labeled[start : (start := start + len(chunk.ids))], chunk.ids, seen, labeled_block)

    def added_to(self, state: State) -> State:
        for block in self.blocks:
            state = state.with_unlabeled(block)
        return state.with_labels(self.labeled, self.ids, self.seen, self.labeled_block) if self.ids else state


def concatenated(chunks: list[Chunk]) -> Chunk:
    """A copy of these chunks as one. They have one value of `seen`."""
    rows = np.concatenate([chunk.rows for chunk in chunks])
    labels = np.concatenate([np.full(len(c.rows), np.nan) if c.labels is None else c.labels for c in chunks])
    design = {name: np.concatenate([chunk.design[name] for chunk in chunks]) for name in chunks[0].design}
    return Chunk(rows, labels, [name for chunk in chunks for name in chunk.ids], chunks[0].seen, design)


def _may_be_bad(moments: Moments, covariates: int) -> bool:
    largest = max(moments.high.max(initial=0), -moments.low.min(initial=0))
    return bool(largest > LARGEST or moments.missing[:covariates].any())


def stage(chunk: Chunk, settings: Settings, state: State, *, checked: bool = False) -> Staged | Chunk:
    """A large chunk summarised, or a small one checked. `state` is the one that it will join."""
    if not chunk.is_small:
        return Staged.of(chunk, settings, state.unlabeled.count, checked=checked)
    if not checked:
        chunk.check(settings)
    return chunk


class Buffer:
    """Copies of small chunks, which are summarised together, since a summary has a fixed cost of many rows.

    Rows are only ever appended, so a `BufferedState` that holds its first so many is not changed by later ones.
    `state` is always the one that the rows will join. The result must not depend on when they join it.
    """

    _rows = _labels = _NOTHING
    _design: Mapping[str, Floats] = MappingProxyType({})
    _ids: list[str | None]
    _runs: list[tuple[bool, int, int]]
    """Each run of chunks with one value of `seen`: that value, its first row and its first id."""
    _distinct_ids: set[str | None] | None = None
    most_rows = MOST_CELLS

    def __init__(self, settings: Settings, room: int = 0) -> None:
        """`room` is the number of rows to expect. Every group has a buffer, so an empty one allocates nothing."""
        self.settings, self.size, self._room = settings, 0, room

    def first(self, size: int) -> "Buffer":
        """A buffer with so many of these rows. It is a new one if an update that was not completed has added more."""
        if size == self.size:
            return self
        shorter = Buffer(self.settings)
        for chunk in self.chunks(size):
            shorter.add(chunk)
        return shorter

    def successor(self) -> "Buffer":
        return Buffer(self.settings, len(self._rows) if self.size >= self.most_rows else 0)

    def add(self, chunk: Chunk) -> None:
        start = self.size
        self.size = stop = start + len(chunk.rows)  # First, so that an interrupt cannot leave rows unaccounted for.
        if stop > len(self._rows):
            self._make_room(chunk, start, stop)
        if not start or self._runs[-1][0] != chunk.seen:
            self._runs.append((chunk.seen, start, len(self._ids)))
        self._rows[start:stop] = chunk.rows
        if self._design:
            for name, values in self._design.items():
                values[start:stop] = chunk.design[name]
        if chunk.ids:
            if not len(self._labels):
                self._labels = _blanks(len(self._rows))
            self._labels[start:stop] = chunk.labels
            self._ids += chunk.ids
            if chunk.has_ids:
                self._distinct_ids = self._distinct_ids or set()
                self._distinct_ids.update(chunk.ids)

    def repeats(self, chunk: Chunk, state: State) -> int:
        """How many of the chunk's labels are for ids that have one."""
        labeled, late, repeats, new = state.labeled.ids or (), state.late.ids or (), 0, set()
        ours = self._distinct_ids or ()
        for name in chunk.ids:
            if name is not None:
                repeats += name in ours or name in labeled or name in late or name in new
                new.add(name)
        return repeats

    def may_fill(self, chunk: Chunk, state: State) -> bool:
        """Whether a labeled part may outgrow its sample."""
        retained = max(state.labeled.count, state.late.count)
        return retained + (len(self._ids) if self.size else 0) + len(chunk.ids) > state.labeled.layout.capacity

    def chunks(self, size: int) -> list[Chunk]:
        """The first so many rows, run by run."""
        if not size:
            return []
        is_all = size == self.size
        stop, last_id, chunks = size, len(self._ids) if is_all else int(np.isfinite(self._labels[:size]).sum()), []
        for seen, start, first_id in reversed(self._runs):
            if start < size:
                design = {name: values[start:stop] for name, values in self._design.items()}
                labels = self._labels[start:stop] if len(self._labels) else None
                chunks.append(Chunk(self._rows[start:stop], labels, self._ids[first_id:last_id], seen, design))
                stop, last_id = start, first_id
        return chunks[::-1]

    def _make_room(self, chunk: Chunk, size: int, needed: int) -> None:
        width, most_cells = chunk.rows.shape[1], MOST_CELLS_OF_A_GROUP if self.settings.schema.group_key else MOST_CELLS
        # Many groups get one chunk alone, so the first is given no room to spare.
        room = max(needed, self._room, min(4 * needed if size else 0, (most_cells + 2 * SMALL_CELLS) // (width + 1)))
        rows, labels = np.empty((room, width)), _blanks(room) if len(self._labels) else _NOTHING
        design = {name: np.empty(room) for name in chunk.design} or self._design
        if not size:
            self._ids, self._runs = [], []
        else:
            rows[:size] = self._rows[:size]
            if len(labels):
                labels[:size] = self._labels[:size]
            for name, values in design.items():
                values[:size] = self._design[name][:size]
        self._rows, self._labels, self._design = rows, labels, design
        self.most_rows = -(-most_cells // (width + 1))


def _blanks(size: int) -> Floats:
    labels = np.empty(size)
    labels.fill(np.nan)  # `np.full` has several times the fixed cost.
    return labels


@dataclass(slots=True)
class BufferedState:
    """One group's summaries, and the small chunks that are yet to join them. Every change gives a new value.

    It is not frozen only because that would slow a one-row update. Its owner does the locking, since earlier values
    share its buffer.
    """

    key: Hashable
    summarised: State
    buffer: Buffer
    size: int
    """How many of the buffer's rows are this value's."""
    pool: int
    labels: int
    late_labels: int
    is_counted: bool
    """Whether those three counts are exact. Past the sample, only summarising shows if a label's id was matched."""
    batches: tuple[int, ...]
    """The fields of each `BatchCount` that is yet to join the summaries, one after another."""

    @classmethod
    def of(cls, key: Hashable, settings: Settings, state: State | None = None) -> "BufferedState":
        return cls._holding(key, state or settings.empty_state, Buffer(settings))

    @classmethod
    def _holding(cls, key: Hashable, state: State, buffer: Buffer) -> "BufferedState":
        unlabeled, labeled, late = state.unlabeled.count, state.labeled.count, state.late.count
        return cls(key, state, buffer, 0, unlabeled + labeled, labeled + late, late, True, ())

    def flushed(self) -> "BufferedState":
        """With every chunk so far in `summarised`."""
        return next(flushed_together([(self, [])])) if self.size or self.batches else self

    def _with(self, staged: Iterable[Staged]) -> "BufferedState":
        """With these chunks, which include its buffer's, and its batches in `summarised`."""
        state = self.summarised
        for own in staged:
            state = own.added_to(state)
        state = state.with_batches(self.batches) if self.batches else state
        return self._holding(self.key, state, self.buffer.successor())

    def plus(self, staged: Staged | Chunk, is_batch: bool = False) -> "BufferedState":
        """With what `stage` gave. A small chunk goes to the buffer."""
        if isinstance(staged, Staged):
            own = self.flushed()
            grown = self._holding(own.key, staged.added_to(own.summarised), own.buffer)
            return grown.as_batch(self, UNNAMED) if is_batch else grown
        state, buffer, size, is_counted = self.summarised, self.buffer, self.size, self.is_counted
        rows, labels, repeats = len(staged.rows), len(staged.ids), 0
        if not labels and (staged.seen or not rows):
            return self
        if buffer.size != size:
            buffer = buffer.first(size)
        if labels and staged.has_ids:
            if buffer.may_fill(staged, state):
                # Once a part has outgrown its sample, an id is matched only within a chunk.
                if size and buffer.repeats(staged, state):
                    return self.flushed().plus(staged, is_batch)
                is_counted = False
            repeats = buffer.repeats(staged, state)
        if state.stream is None:
            state = state.started()
        buffer.add(staged)
        new_rows, new_labels, batches = 0 if staged.seen else rows - repeats, labels - repeats, self.batches
        if is_batch and new_rows:
            batches += (UNNAMED, new_rows, new_labels, 0)
            if len(batches) > MOST_WAITING_FIELDS:
                state, batches = state.with_batches(batches), ()
        grown = BufferedState(
            self.key,
            state,
            buffer,
            size + rows,
            self.pool + new_rows,
            self.labels + new_labels,
            self.late_labels + new_labels if staged.seen else self.late_labels,
            is_counted,
            batches,
        )
        return grown.flushed() if size + rows >= buffer.most_rows else grown

    def as_batch(self, before: "BufferedState | None", name: int) -> "BufferedState":
        """With all that it has gained since it was `before` counted as one batch."""
        pool, labels, late = (before.pool, before.labels, before.late_labels) if before else (0, 0, 0)
        rows, late = self.pool - pool, self.late_labels - late
        if rows <= 0 and not (name and late > 0):
            return self
        return self.with_batches((name, max(rows, 0), max(self.labels - labels - late, 0), max(late, 0)))

    def with_batches(self, fields: Sequence[int]) -> "BufferedState":
        batches = (*self.batches, *fields)
        if len(batches) > MOST_WAITING_FIELDS:
            return replace(self, summarised=self.summarised.with_batches(batches), batches=())
        counts = self.size, self.pool, self.labels, self.late_labels, self.is_counted
        return BufferedState(self.key, self.summarised, self.buffer, *counts, batches)


Arrival: TypeAlias = tuple[BufferedState, list[Chunk]]
"""A group, and any checked chunks that come after its buffer's."""


def flushed_together(arrivals: Iterable[Arrival]) -> Iterator[BufferedState]:
    """Each of these groups of one store, with all its rows summarised. They share the fixed cost of a summary."""
    for portion in _in_portions(arrivals):
        staged = Staged.of_each([chunk for _, chunks in portion for chunk in chunks], portion[0][0].buffer.settings)
        for group, chunks in portion:
            yield group._with(islice(staged, len(chunks)))


def _in_portions(arrivals: Iterable[Arrival]) -> Iterator[list[Arrival]]:
    """The groups with all their chunks, so many at a time that rows and cross-products come to `CELLS_AT_ONCE`."""
    portion, cells = [], 0
    for group, later in arrivals:
        chunks, width = group.buffer.chunks(group.size) + later, group.summarised.labeled.moments.mean.size
        portion.append((group, chunks))
        for chunk in chunks:
            cells += width * (len(chunk.rows) + 4 * width)
        if cells >= CELLS_AT_ONCE:
            yield portion
            portion, cells = [], 0
    if portion:
        yield portion
