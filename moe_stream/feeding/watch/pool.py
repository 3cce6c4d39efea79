"""The state of files that keep changing, without reading the pool again for each label.

Each look builds a new state from the rows in memory, in the order in which a fresh run would feed them. So its samples
are a fresh run's too, and a label that was corrected or deleted needs no undoing. The unlabeled rows are summarised
block by block, and a block is summarised again only when it gains or loses a row.
"""

import copy
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from moe_stream.base import BaseState
from moe_stream.errors import InputError
from moe_stream.feeding.assembler import Assembler
from moe_stream.feeding.feeder import Feeder
from moe_stream.feeding.join import Join
from moe_stream.feeding.repeats import WATCHED_ROWS, repeats_note
from moe_stream.feeding.watch.kept_table import Excerpt, KeptTable, check_unchanged
from moe_stream.feeding.watch.unlabeled_blocks import UnlabeledBlocks
from moe_stream.reading import keys
from moe_stream.reading.arrays import Hashes, Indices
from moe_stream.reading.cells.reader import ReadOptions
from moe_stream.reading.source import Source
from moe_stream.reading.table import Table
from moe_stream.store import store_of
from moe_stream.summaries.state import new_stream

S = TypeVar("S", bound=BaseState)


class WatchedTables(Generic[S]):
    """`template` is an empty state. Tables and joined files are known by their places in the two lists."""

    def __init__(self, template: S, tables: Sequence[Table], joins: Sequence[Join], options: ReadOptions) -> None:
        self._template, self._options, self._schema = template, options, store_of(template).schema
        self._label, self._main = template.label, tables[0]
        self._joins = [self._loaded(join) for join in joins]
        self._tables = [KeptTable(table, self._schema, options) for table in tables]
        self._blocks = [UnlabeledBlocks(kept, template, options) for kept in self._tables]

    @property
    def tables(self) -> list[Table]:
        return [kept.table for kept in self._tables]

    def extend(self, place: int, source: Source) -> bool:
        """Take a table's new rows. False if that is not all, or not sure to be right: then start anew."""
        kept = self._tables[place]
        before = kept.count
        try:
            if not kept.extend(source):
                return False
        except InputError:
            return False  # The layout was judged from fewer rows, so only a fresh reading can say what is wrong.
        new = kept.hashes[before:]
        return not any(
            not new.all() or len(_rows_among(other.hashes, new)) for other in self._tables if other is not kept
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
        ordered = (np.sort(kept.hashes) for kept in self._tables)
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
        for kept, blocks in zip(self._tables, self._blocks, strict=True):
            before, apart = store.checkpoint(), self._rows_apart(kept)
            absent = np.zeros(len(self._joins), int)
            absent[list(describing)] = blocks.commit(store, list(describing.values()), without=apart)
            feeder.count_rows(kept.count - len(apart), absent.tolist())
            notes += [note for note in kept.notes if isinstance(note, str)]
            notes += feeder.feed(Excerpt(kept, apart), remember=False).notes
            if not self._options.duplicates and (repeated := len(kept.repeated(WATCHED_ROWS))):
                notes.append(repeats_note(kept.table, repeated))
            store.add_notes(kept.table.source.path, kept.notes)
            store.count_batch(before, new_stream())
        return state, list(dict.fromkeys(notes + feeder.finish()))

    def _rows_apart(self, kept: KeptTable) -> Indices:
        """The rows that have a label, and those that --duplicates makes one."""
        found = [np.flatnonzero(~np.isnan(kept.numbers[kept.label])) if kept.label else np.zeros(0, np.intp)]
        if self._options.duplicates:
            found.append(_rows_among(kept.item_hashes, kept.repeated(kept.count)))
        if joins := [join for join in self._joins if not self._describes_rows(join) or self._label in join.numbers]:
            ids = [keys.hashed(keys.leading(join.ids, len(self._schema.id))) for join in joins]
            named = np.union1d(_rows_among(kept.hashes, np.concatenate(ids)), np.flatnonzero(kept.hashes == 0))
            found.append(self._labeled_among(kept, named))
        return np.unique(np.concatenate(found))

    def _labeled_among(self, kept: KeptTable, positions: Indices) -> Indices:
        if not len(positions):
            return positions
        excerpt = Excerpt(kept, positions)
        assembler = Assembler(excerpt, self._joins, self._schema, self._options)
        labels = [assembler.assemble(block).rows.numbers[self._label] for block in excerpt.blocks(())]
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
