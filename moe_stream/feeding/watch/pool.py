"""The state of files that keep changing, without reading the pool again for each label.

Each look builds a new state from the rows in memory, in the order in which a fresh run would feed them. So its samples
are a fresh run's too, and a label that was corrected or deleted needs no undoing. The unlabeled rows are summarised
block by block, and a block is summarised again only when it gains or loses a row.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from moe_stream.base import BaseState
from moe_stream.errors import InputError
from moe_stream.feeding.assembler import Assembler
from moe_stream.feeding.duplicates import ROWS_CHECKED_FOR_REPEATS, repeats_note
from moe_stream.feeding.feeder import Feeder
from moe_stream.feeding.join import Join
from moe_stream.feeding.watch.cached_table import CachedTable, RowSubset, check_unchanged
from moe_stream.feeding.writer import staged
from moe_stream.reading import keys
from moe_stream.reading.arrays import Hashes, Indices
from moe_stream.reading.cells.reader import ReadOptions
from moe_stream.reading.source import Source
from moe_stream.reading.table import Block, Table
from moe_stream.reading.threads import ordered_map
from moe_stream.store import Store, store_of
from moe_stream.summaries.state import new_stream

S = TypeVar("S", bound=BaseState)

BLOCK_ROWS = 80_000
"""Enough for a block of one column to be summarised as it is staged."""


class WatchedTables(Generic[S]):
    """Some tables and joined files, held in memory. Each is known by its place in its list. `template` is an empty
    state.
    """

    def __init__(self, template: S, tables: Sequence[Table], joins: Sequence[Join], options: ReadOptions) -> None:
        self._template, self._options, self._schema = template, options, store_of(template).schema
        self._label, self._main = template.label, tables[0]
        self._joins = [self._loaded(join) for join in joins]
        self._tables = [CachedTable(table, self._schema, options) for table in tables]
        self._blocks = [UnlabeledBlocks(cached, template, options) for cached in self._tables]

    @property
    def tables(self) -> list[Table]:
        return [cached.table for cached in self._tables]

    def extend(self, place: int, source: Source) -> bool:
        """Take the rows that were appended to a table. If it has changed in any other way, or may have, return False:
        the caller must then start anew.
        """
        cached = self._tables[place]
        before = cached.count
        try:
            if not cached.extend(source):
                return False
        except InputError:
            return False  # The layout was judged from fewer rows, so only a fresh reading can say what is wrong.
        new = cached.hashes[before:]
        return not any(
            not new.all() or len(_rows_among(other.hashes, new)) for other in self._tables if other is not cached
        )

    def rejoin(self, place: int, join: Join) -> None:
        """Take a joined file as it is now. An error changes nothing."""
        old, self._joins[place] = self._joins[place], self._loaded(join)
        if self._describes_rows(old) or self._describes_rows(join):
            for blocks in self._blocks:
                blocks.clear()

    def tables_are_disjoint(self) -> bool:
        """Whether the ids show that no row is in two tables. If not, only a fresh run can tell what counts."""
        if len(self._tables) == 1:
            return True
        ordered = (np.sort(cached.hashes) for cached in self._tables)
        distinct = np.concatenate([each[np.diff(each, prepend=~each[:1]) != 0] for each in ordered])
        return bool(distinct.all()) and not len(keys.repeated(distinct))

    def look(self) -> tuple[S, list[str]]:
        """A new state of the files as last read, and notes on them."""
        state = self._template.empty_copy()
        store = store_of(state)
        feeder, notes = Feeder(state, self._options, self._joins), list[str]()
        describing = {
            place: self._without_labels(join) for place, join in enumerate(self._joins) if self._describes_rows(join)
        }
        for cached, blocks in zip(self._tables, self._blocks, strict=True):
            draft, to_feed = store.draft(), self._rows_to_feed(cached)
            absent = np.zeros(len(self._joins), int)
            absent[list(describing)] = blocks.commit(draft, list(describing.values()), without=to_feed)
            feeder.count_rows(cached.count - len(to_feed), absent.tolist())
            notes += [note for note in cached.notes if isinstance(note, str)]
            notes += feeder.feed_as_new(draft, RowSubset(cached, to_feed)).notes
            if not self._options.duplicates and (repeated := len(cached.repeated(ROWS_CHECKED_FOR_REPEATS))):
                notes.append(repeats_note(cached.table, repeated))
            draft.add_notes(cached.table.source.path, cached.notes)
            draft.count_batch(new_stream())
            store.accept(draft)
        return state, list(dict.fromkeys(notes + feeder.finish()))

    def _rows_to_feed(self, cached: CachedTable) -> Indices:
        """The rows that go through a `Feeder`: those that have a label, and those that --duplicates combines."""
        found = [np.flatnonzero(~np.isnan(cached.numbers[cached.label])) if cached.label else np.zeros(0, np.intp)]
        if self._options.duplicates:
            found.append(_rows_among(cached.item_hashes, cached.repeated(cached.count)))
        if joins := [join for join in self._joins if not self._describes_rows(join) or self._label in join.numbers]:
            ids = [keys.hashed(keys.leading(join.ids, len(self._schema.id))) for join in joins]
            named = np.union1d(_rows_among(cached.hashes, np.concatenate(ids)), np.flatnonzero(cached.hashes == 0))
            found.append(self._labeled_among(cached, named))
        return np.unique(np.concatenate(found))

    def _labeled_among(self, cached: CachedTable, positions: Indices) -> Indices:
        if not len(positions):
            return positions
        subset = RowSubset(cached, positions)
        assembler = Assembler(subset, self._joins, self._schema, self._options)
        labels = [assembler.assemble(block).rows.numbers[self._label] for block in subset.blocks(())]
        return positions[~np.isnan(np.concatenate(labels))]

    def _describes_rows(self, join: Join) -> bool:
        """Whether a joined file has more than labels."""
        return bool(join.groups or join.numbers.keys() - self._schema.labeling)

    def _without_labels(self, join: Join) -> Join:
        join = copy.copy(join)
        join.numbers = {name: values for name, values in join.numbers.items() if name not in self._schema.labeling}
        return join

    def _loaded(self, join: Join) -> Join:
        digests = join.table.source.digests(())
        join.load(self._schema, self._options, self._main)
        check_unchanged(join.table.source, digests)
        return join


def _rows_among(hashes: Hashes, wanted: Hashes) -> Indices:
    """Where an id is one of those wanted. A table of the hashes' low bits rules most rows out at one read each."""
    bits = np.uint64((1 << 20) - 1)
    possible = np.zeros(int(bits) + 1, bool)
    possible[wanted & bits] = True
    rows = np.flatnonzero(possible[(hashes & bits).view(np.int64)])
    return rows[keys.find(np.sort(wanted[wanted != 0]), hashes[rows]) >= 0]


@dataclass(frozen=True)
class _Summary:
    rows: range
    without: Indices
    staged: Any
    absent: list[int]


class UnlabeledBlocks:
    """The summaries of a cached table's unlabeled rows, block by block."""

    def __init__(self, cached: CachedTable, template: BaseState, options: ReadOptions) -> None:
        self._cached, self._template, self._options = cached, store_of(template), options
        self._summaries: dict[int, _Summary] = {}

    def clear(self) -> None:
        """Drop the summaries, since a joined file has changed what the rows hold."""
        self._summaries = {}

    def commit(self, store: Store, joins: Sequence[Join], without: Indices) -> Indices:
        """Add all rows but those at these sorted places. Returns the number that each joined file lacks."""
        count, absent = self._cached.count, np.zeros(len(joins), int)
        if not count:
            return absent
        assembler = Assembler(RowSubset(self._cached, without), joins, self._template.schema, self._options)

        def summary(start: int) -> _Summary:
            rows = range(start, min(start + BLOCK_ROWS, count))
            left_out = without[slice(*np.searchsorted(without, [rows.start, rows.stop]))]
            old = self._summaries.get(start)
            if old and old.rows == rows and np.array_equal(old.without, left_out):
                return old
            if len(left_out) == len(rows):
                return _Summary(rows, left_out, None, [0] * len(joins))
            done = assembler.assemble(Block(np.delete(np.arange(rows.start, rows.stop), left_out - start), 1))
            return _Summary(rows, left_out.copy(), staged(self._template, done.rows), done.absent)

        for block in ordered_map(summary, range(0, count, BLOCK_ROWS), self._options.jobs):
            self._summaries[block.rows.start] = block
            absent += np.array(block.absent, int)
            if block.staged is not None:
                store.commit(block.staged)
        return absent
