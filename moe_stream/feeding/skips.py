"""Rows that labelers passed over. If those are the hard ones, the labels are no longer a random sample.

A blank above a label means that only in a sheet that `sample` wrote. Such a sheet is known by its order, which under
some seed is that of the draw; or, where groups or clusters decide the order, by a column that numbers its rows.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from moe_stream.chunks.schema import Schema
from moe_stream.feeding.history import NO_PATH, source_name
from moe_stream.feeding.join import Join
from moe_stream.labeling.draw import ORDER
from moe_stream.labeling.order import ranks_of
from moe_stream.reading import keys
from moe_stream.reading.arrays import Floats, Hashes
from moe_stream.reading.cells.reader import Reader, ReadOptions, Rows
from moe_stream.reading.columns import locate, same_name
from moe_stream.reading.table import Table
from moe_stream.results.notes import Note
from moe_stream.states import EitherState
from moe_stream.store import store_of

MOST_SKIPPED = 0.05
SEEDS = 1 << 20
"""Sheets of a larger seed are not known by their order."""
BY_CHANCE = 1e-5
"""How often rows in any other order may pass for a draw."""


@dataclass(frozen=True)
class LabelFile:
    """`ids` and `groups` are its own names for those of the key's columns that it has."""

    table: Table
    label: str
    ids: list[str]
    groups: list[str]
    options: ReadOptions

    def rows(self) -> Iterator[Rows]:
        numbered = [ORDER] * (ORDER in self.table.columns)
        reader = Reader(self.table, self.options, numbers=[self.label], groups=[*self.ids, *self.groups, *numbered])
        blocks = self.table.blocks_to_count(reader.columns)
        return map(reader.read, blocks)

    def hashes(self, rows: Rows, *, with_groups: bool) -> Hashes:
        """With the fields in the file's order, which in a sheet is that of the draw."""
        names = sorted([*self.ids, *self.groups * with_groups], key=self.table.columns.index)
        return keys.hashed(keys.combined([rows.keys[name] for name in names]))

    def is_sheet(self) -> bool:
        """One whose first rows have no gap is taken for none."""
        if ORDER in self.table.columns:
            return True
        top = next(self.rows(), None)
        if top is None or not np.isnan(top.numbers[self.label]).any():
            return False
        return any(is_drawn(self.hashes(top, with_groups=each)) for each in {False, bool(self.groups)})


def note_skipped_rows(state: EitherState, joins: Iterable[Join], options: ReadOptions) -> None:
    """Put what the sheets among these files show on every answer of the state."""
    store = store_of(state)
    for name, note in _skipped_rows(joins, store.schema, options):
        store.add_notes(f"the gaps in {name}", [note] if note else [], replacing=True)


def _skipped_rows(joins: Iterable[Join], schema: Schema, options: ReadOptions) -> Iterator[tuple[str, Note | None]]:
    """For each file of labels, its name and its note. A row that another file labels is not skipped."""
    files, complete = [], set()
    for join in joins:
        table, labels = join.table, join.numbers.get(schema.label or "")
        if labels is not None and not np.isnan(labels[:-1]).any():
            complete.add(table)
        label = locate(table, [schema.label or ""], table.prefix).get(schema.label or "")
        ids = [own for name in schema.id for own in same_name(name, table.columns)[:1]]
        groups = [
            own for name in schema.group_key if name not in schema.id for own in same_name(name, table.columns)[:1]
        ]
        if label and ids and not table.source.parts:
            files.append(LabelFile(table, label, ids, groups, options))
    for file in files:
        name = source_name(file.table) if file.table.source.path == NO_PATH else file.table.name
        yield name, _note(file, files) if file.table not in complete and file.is_sheet() else None


def is_drawn(hashes: Hashes) -> bool:
    """Whether some seed draws ids with these hashes in just this order."""
    count = min(SEEDS, int(BY_CHANCE * math.factorial(min(len(hashes), 20))))
    seeds = np.arange(count, dtype=np.uint64)
    for i in range(min(len(hashes), 40) - 1):
        seeds = seeds[ranks_of(hashes[i : i + 1], seeds) < ranks_of(hashes[i + 1 : i + 2], seeds)]
    return bool(len(seeds))


def _note(sheet: LabelFile, files: Sequence[LabelFile]) -> Note | None:
    blocks = list(sheet.rows())
    if not blocks:
        return None
    labeled = np.concatenate([~np.isnan(rows.numbers[sheet.label]) for rows in blocks])
    places = _places(blocks) if ORDER in sheet.table.columns else np.arange(len(labeled))
    above = places <= places[labeled & ~np.isnan(places)].max(initial=-1)
    skipped = above & ~labeled
    for other in (file for file in files if file is not sheet and skipped.any()):
        shared = other.groups == sheet.groups
        own = np.concatenate([sheet.hashes(rows, with_groups=shared) for rows in blocks])
        for rows in other.rows():
            skipped &= ~np.isin(own, other.hashes(rows, with_groups=shared)[~np.isnan(rows.numbers[other.label])])
    if skipped.sum() <= MOST_SKIPPED * above.sum():
        return None
    lines = [(rows, row) for rows in blocks for row in range(rows.count)]
    rows, row = lines[int(skipped.argmax())]
    return Note(
        "skipped-rows",
        f"{sheet.table.name}: {skipped.sum():,} of the {above.sum():,} rows drawn up to the last label have none, the "
        f"first in {sheet.table.unit} {rows.line(row)}. If those were the hard ones, the labels are no random sample. "
        "Label them too.",
    )


def _places(blocks: Sequence[Rows]) -> Floats:
    """By the rows' numbers, so that a labeler may sort the sheet. A row that has none was not drawn."""
    numbers = [text or "" for rows in blocks for text in rows.keys[ORDER].to_pylist()]
    return np.array([float(text) if text.isdecimal() else np.nan for text in numbers])
