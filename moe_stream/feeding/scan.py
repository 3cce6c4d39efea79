"""One pass over a table: threads parse and summarise its blocks, and the results enter the state in file order.

Other processes can scan the sections of a large table side by side. Only their summaries come back.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import chain, repeat
from typing import Any

import numpy as np

from moe_stream.base import BaseState
from moe_stream.chunks.schema import Schema
from moe_stream.errors import MergeError
from moe_stream.feeding.assembler import Assembled, Assembler
from moe_stream.feeding.checksums import Checksums, Fingerprints
from moe_stream.feeding.duplicates import DuplicateRows, RepeatCheck, RepeatedIds, id_hashes, key_hashes
from moe_stream.feeding.join import Join
from moe_stream.feeding.writer import RowCounts, RowWriter, StagedRows, identity_hashes
from moe_stream.reading import keys, limits
from moe_stream.reading.arrays import Hashes, Mask
from moe_stream.reading.cells.reader import Reader, ReadOptions, Rows
from moe_stream.reading.table import Block, Section, Table
from moe_stream.reading.threads import ordered_map
from moe_stream.results.notes import Note
from moe_stream.store import store_of
from moe_stream.summaries.id_table import IdTable

SMALLEST_SECTION, LARGEST_SECTION = 16 * limits.MIB, 512 * limits.MIB
SECTIONS = 64
"""The number of sections of a table whose size allows it. It does not depend on the number of workers, so neither does
the state.
"""


class Relabel(Enum):
    """Which labels are taken from rows that the ledger knows."""

    NONE = auto()
    JOINED = auto()
    ALL = auto()


@dataclass(frozen=True)
class _Prepared:
    end: int
    assembled: Assembled
    fed: Mask
    taken: Mask
    """Where a label is to be taken."""
    fingerprints: Fingerprints | None
    key_hashes: Hashes | None
    waits: Mask
    """Where an id repeats, under --duplicates."""
    staged_rows: StagedRows


@dataclass(frozen=True)
class SectionScan:
    """The result of scanning one section, before the checks that need the whole file."""

    state: BaseState
    counts: RowCounts
    reader: Reader
    repeats: RepeatCheck
    fingerprints: list[Fingerprints]
    matched: list[Mask]
    block_rows: list[int]
    labels_read: int
    overruled: int
    absent: Any


class Scan:
    """Reads one table into a state. A row is called *fed* if the ledger shows that an earlier update took it. Such a
    row can give only its label.
    """

    def __init__(
        self,
        schema: Schema,
        assembler: Assembler,
        writer: RowWriter,
        options: ReadOptions,
        *,
        half_line: bool = False,
        relabel: Relabel = Relabel.NONE,
        merged_by: str = "",
        labeled_before: IdTable | None = None,
        sections: Iterable[SectionScan] | None = None,
        repeated: RepeatedIds | None = None,
    ) -> None:
        """An id in `labeled_before` that has no label here is counted as `deleted`.

        `sections` are what other processes found in the whole table, for an empty state. `half_line` says that another
        program is still writing the last line. Under --duplicates, a first pass finds the `repeated` ids unless they
        are given.
        """
        self.whole_lines = assembler.table.can_grow and (half_line or assembler.table.source.whole_lines)
        self._sections = None if self.whole_lines else sections
        self.assembler, self.writer, self._schema, self._options = assembler, writer, schema, options
        self._relabel, self._labeled_before = relabel, labeled_before
        self._key = [name for name in schema.item_key if name in assembler.own] if schema.id else []
        table, columns = assembler.table, [assembler.own[name] for name in self._key]
        ids, groups = columns[: len(schema.id)], columns[len(schema.id) :]
        if options.duplicates and not repeated:
            repeated = RepeatedIds(keys.repeated(id_hashes(table, schema, options, whole_lines=self.whole_lines)))
        self._duplicates = DuplicateRows(table, options.duplicates, repeated) if repeated else None
        self.has_combined = False
        """Whether --duplicates made one row of several."""
        self._check = RepeatCheck(table, ids, groups, merged_by)
        self._lost, self._kept = [np.zeros(0, np.uint64)], [np.zeros(0, np.uint64)]
        self.labels_read = self.overruled = 0
        self.block_rows: list[int] = []
        self.absent: Any = 0
        self.notes: list[str | Note] = []

    @property
    def rows_read(self) -> int:
        return sum(self.block_rows)

    @property
    def deleted(self) -> int:
        lost = np.concatenate(self._lost)
        return len(np.setdiff1d(lost, np.concatenate(self._kept))) if len(lost) else 0

    @property
    def has_repeats(self) -> bool:
        return self._check.found > 0

    def read(self, start: int, stop: int | None, sums: Checksums | None, *, fed: bool | Sequence[int] = False) -> int:
        """Read the rows between two offsets, and return the offset reached. `fed` holds for all the rows, or gives the
        number of fed rows at the start of each block.
        """
        if self._sections is None or start or stop or fed:
            return self.read_blocks(start, stop, sums.add if sums else None, fed=fed)
        for section_scan in self._sections:
            self._merge(section_scan, sums)
        return self.assembler.table.source.size

    def read_blocks(
        self,
        start: int,
        stop: int | None,
        add: Callable[[Fingerprints], None] | None,
        *,
        fed: bool | Sequence[int] = False,
    ) -> int:
        """Do as `read`, always in this process. `add` is given what the checksums need of each block."""
        table, columns = self.assembler.table, self.assembler.reader.columns
        waits = self.whole_lines and fed is not True
        blocks = table.finished_blocks(columns, start, stop) if waits else table.blocks(columns, start, stop)
        counts: Iterable[int] = repeat(2**62 * fed) if isinstance(fed, bool) else chain(fed, repeat(0))
        work = zip(blocks, counts, strict=False)
        for done in ordered_map(lambda item: self._prepare(*item, summed=bool(add)), work, self._options.jobs):
            rows, start = done.assembled.rows, done.end
            self.writer.commit(done.staged_rows)
            self._count(done.assembled)
            if add and done.fingerprints:
                add(done.fingerprints)
            if self._duplicates and done.key_hashes is not None:
                self._duplicates.add(rows, done.key_hashes, done.waits, done.taken, done.fed)
            elif done.key_hashes is not None:
                self._check.add(done.key_hashes, done.taken & (~done.fed | done.assembled.joined_label))
        return start

    def skip(self, stop: int) -> None:
        """Pass over the fed rows. Only their ids are read, since a new row may repeat one."""
        if self._key:
            self._check.add_fed_rows(stop, self._options)

    def finish(self) -> None:
        """Add the rows that waited, and make the checks that need the whole file."""
        self.notes = [*self.assembler.reader.finish(), *self._check.finish()]
        if self._duplicates:
            rows, fed, notes = self._duplicates.collapsed(self._schema, self.writer.had)
            self.has_combined = rows.count > 0
            self.notes += notes
            if rows.count:
                self.writer.commit(self.writer.prepare(rows, fed))

    def result(self, state: BaseState, fingerprints: list[Fingerprints]) -> SectionScan:
        checks = self.assembler.reader, self._check, fingerprints, self.assembler.matched
        counts = self.block_rows, self.labels_read, self.overruled, self.absent
        return SectionScan(state, self.writer.counts, *checks, *counts)

    def _merge(self, later: SectionScan, sums: Checksums | None) -> None:
        self.assembler.reader.merge(later.reader)
        self._check.merge(later.repeats)
        try:
            self.writer.append(later.state, later.counts)
        except MergeError:
            self._check.finish()  # It says on which lines an id has two labels.
            raise
        if sums:
            for block in later.fingerprints:
                sums.add(block)
        for ours, theirs in zip(self.assembler.matched, later.matched, strict=True):
            ours |= theirs
        self.block_rows += later.block_rows
        self.labels_read += later.labels_read
        self.overruled += later.overruled
        self.absent = self.absent + later.absent

    def _prepare(self, block: Block, fed_rows: int, *, summed: bool) -> _Prepared:
        assembled = self.assembler.assemble(block)
        rows, label = assembled.rows, self._schema.label or ""
        fed, taken = np.arange(rows.count) < fed_rows, self._labeled(rows)
        offered = rows
        if fed_rows and self._relabel is not Relabel.ALL:
            taken &= ~fed | (assembled.joined_label & (self._relabel is Relabel.JOINED))
            offered = replace(rows, numbers=rows.numbers | {label: np.where(taken, rows.numbers[label], np.nan)})
        hashes, waits = None, np.zeros(rows.count, bool)
        if self._key and (summed or self._duplicates or self._check.wants_unlabeled):
            hashes = key_hashes(rows, self._key)
            waits = self._duplicates.waits(hashes) if self._duplicates else waits
        elif self._key:
            hashes = np.zeros(rows.count, np.uint64)
            hashes[taken] = key_hashes(rows.select(np.flatnonzero(taken)), self._key)
        staged_rows = self.writer.prepare(
            offered.select(np.flatnonzero(~waits)) if waits.any() else offered, fed[~waits]
        )
        prints = Fingerprints.of(rows, self._schema, hashes) if summed else None
        return _Prepared(block.end, assembled, fed, taken, prints, hashes, waits, staged_rows)

    def _count(self, assembled: Assembled) -> None:
        rows, labeled = assembled.rows, self._labeled(assembled.rows)
        self.block_rows.append(rows.count)
        self.labels_read += int(labeled.sum())
        self.absent = self.absent + np.array(assembled.absent, int)
        self.overruled += assembled.corrected
        if self._labeled_before:
            hashes = identity_hashes(rows, self._schema)
            if self._duplicates and self._duplicates.ids.digest:  # Another table may have the label.
                labeled |= self._duplicates.waits(key_hashes(rows, self._key))
            self._lost.append(hashes[~labeled & self._labeled_before.holds(hashes)])
            self._kept.append(hashes[labeled])

    def _labeled(self, rows: Rows) -> Mask:
        return ~np.isnan(rows.numbers[self._schema.label or ""])


def sections_of(table: Table, joins: Sequence[Join], options: ReadOptions) -> list[Section]:
    """The sections that workers read. There are none if the table must be read whole, or is too small to gain from
    them.
    """
    # Each section's reader loads the joined files, which must stay a small part of its work.
    least = max(SMALLEST_SECTION, 4 * sum(join.table.source.size for join in joins))
    size = max(least, min(table.source.size // SECTIONS, LARGEST_SECTION))
    if options.duplicates or table.source.size < 2 * size or not table.source.is_random_access:
        return []
    sections = list(table.sections(size))
    return sections if len(sections) > 1 else []


def read_section(
    table: Table,
    section: Section,
    joins: Sequence[Join],
    state: BaseState,
    options: ReadOptions,
    *,
    seen: bool,
    remember: bool,
) -> SectionScan:
    """Read a section into an empty state. `table` was opened by another process. The other arguments are those of
    `Feeder.feed`.
    """
    table.source.reattach(section.start, section.line)
    store, prints = store_of(state), list[Fingerprints]()
    for join in joins:
        join.load(store.schema, options, table)
    assembler = Assembler(table, joins, store.schema, options, seen=seen)
    writer = RowWriter(store, seen=seen, by_id=False, remember=remember)
    scan = Scan(store.schema, assembler, writer, options)
    scan.read_blocks(section.start, section.stop, prints.append if remember else None)
    return scan.result(state, prints)
