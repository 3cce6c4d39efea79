"""Rows that labelers passed over. If those are the hard ones, the labels are no longer a random sample.

A blank above a label means that only in a sheet that `sample` wrote. Such a sheet is known by its order, which under
some seed is that of the draw; or, where groups or clusters decide the order, by a column that numbers its rows.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from moe_stream.chunks.schema import Schema
from moe_stream.feeding.join import Join
from moe_stream.labeling.draw import ORDER
from moe_stream.labeling.order import ranks_of
from moe_stream.reading import keys
from moe_stream.reading.arrays import Hashes, Indices, Mask
from moe_stream.reading.cells.reader import Reader, ReadOptions, Rows
from moe_stream.reading.columns import locate, same_name
from moe_stream.reading.shaping.folder import Stacked
from moe_stream.reading.table import NO_PATH, Table, source_name
from moe_stream.results.notes import Note
from moe_stream.states import EitherState
from moe_stream.store import store_of

MOST_SKIPPED = 0.05
LONG_RUN = 6
"""So many blanks, or labels, one after another are seldom chance."""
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
    """Put what the sheets among these files show on every answer. A row that another file labels is not skipped."""
    store = store_of(state)
    schema = store.schema
    joined = [(join, _label_files(join.table, schema, options)) for join in joins]
    files = [file for _, own in joined for file in own]
    for join, own in joined:
        if not own:
            continue
        labels = join.numbers.get(schema.label or "")
        is_complete = labels is not None and not np.isnan(labels[:-1]).any()
        notes = (_note(file, files, schema) for file in own if not is_complete and file.is_sheet())
        first = next(filter(None, notes), None)
        name = source_name(join.table) if join.table.source.path == NO_PATH else join.table.name
        store.add_notes(f"the gaps in {name}", [first] if first else [], replacing=True)


def _label_files(table: Table, schema: Schema, options: ReadOptions) -> list[LabelFile]:
    """The table if it has labels and ids, or those of a folder's files that do."""
    if table.source.parts:
        parts = table.parts if isinstance(table, Stacked) else ()
        return [file for part in parts for file in _label_files(part, schema, options)]
    label = locate(table, [schema.label or ""], table.prefix).get(schema.label or "")
    ids = [own for name in schema.id for own in same_name(name, table.columns)[:1]]
    groups = [own for name in schema.group_key if name not in schema.id for own in same_name(name, table.columns)[:1]]
    return [LabelFile(table, label, ids, groups, options)] if label and ids else []


def is_drawn(hashes: Hashes) -> bool:
    """Whether some seed draws ids with these hashes in just this order."""
    count = min(SEEDS, int(BY_CHANCE * math.factorial(min(len(hashes), 20))))
    seeds = np.arange(count, dtype=np.uint64)
    for i in range(min(len(hashes), 40) - 1):
        seeds = seeds[ranks_of(hashes[i : i + 1], seeds) < ranks_of(hashes[i + 1 : i + 2], seeds)]
    return bool(len(seeds))


def _note(sheet: LabelFile, files: Sequence[LabelFile], schema: Schema) -> Note | None:
    blocks = list(sheet.rows())
    if not blocks:
        return None
    labeled = np.concatenate([~np.isnan(rows.numbers[sheet.label]) for rows in blocks])
    order = _draw_order(blocks) if ORDER in sheet.table.columns else np.arange(len(labeled))
    order = order[: np.flatnonzero(labeled[order]).max(initial=-1) + 1]  # Nobody has come below the last label.
    for other in (file for file in files if file is not sheet and not labeled[order].all()):
        shared = other.groups == sheet.groups
        own = np.concatenate([sheet.hashes(rows, with_groups=shared) for rows in blocks])
        for rows in other.rows():
            labeled |= np.isin(own, other.hashes(rows, with_groups=shared)[~np.isnan(rows.numbers[other.label])])
    if labeled[order].all():
        return None
    reached = order[~not_reached(labeled[order], _clusters(sheet, blocks, order, schema))]
    skipped = reached[~labeled[reached]]
    if len(skipped) <= MOST_SKIPPED * len(reached):
        return None
    rows, row = [(rows, row) for rows in blocks for row in range(rows.count)][skipped.min()]
    which = "drawn up to the last label" if len(reached) == len(order) else "up to each block's last label"
    return Note(
        "skipped-rows",
        f"{sheet.table.name}: {len(skipped):,} of the {len(reached):,} rows {which} have none, the first in "
        f"{sheet.table.unit} {rows.line(row)}. If those were the hard ones, the labels are no random sample. "
        "Label them too.",
    )


def not_reached(labeled: Mask, clusters: Indices) -> Mask:
    """The rows at the end of someone's block, where several people each work down a block of the sheet.

    The order is random, so hard rows are scattered, and skipping them leaves short gaps. Where most rows are skipped
    the gaps are long, but then the labels are scattered. So only a long gap beside a long run of labels is a block's
    end. Lengths are counted in `clusters`, which number the rows from the top, since a hard cluster is skipped whole.

    >>> labeled = np.array([mark == "x" for mark in "xx.xxxxxx......xxx"])
    >>> np.flatnonzero(not_reached(labeled, np.arange(18))).tolist()
    [9, 10, 11, 12, 13, 14]
    """
    starts = np.flatnonzero(np.r_[True, labeled[1:] != labeled[:-1]])
    stops = np.r_[starts[1:], len(labeled)]
    is_long = clusters[stops - 1] - clusters[starts] + 1 >= LONG_RUN
    beside_long = np.r_[False, is_long[:-1]] | np.r_[is_long[1:], False]
    return np.repeat(~labeled[starts] & is_long & beside_long, stops - starts)


def _clusters(sheet: LabelFile, blocks: Sequence[Rows], order: Indices, schema: Schema) -> Indices:
    """A number for each row in this order, which rises wherever a new cluster may begin.

    Only a sheet with numbered rows can have been drawn by clusters. Its neighbours are taken for one cluster if they
    share a field of the id, such as the prompt. If there are clusters that the id does not show, all rows count as one.
    """
    if ORDER not in sheet.table.columns:
        return np.arange(len(order))
    if schema.cluster and not set(schema.cluster) <= set(schema.id):
        return np.zeros(len(order), np.intp)
    fields = np.array([np.concatenate([keys.hashed(rows.keys[name]) for rows in blocks])[order] for name in sheet.ids])
    return np.cumsum(np.r_[False, (fields[:, 1:] != fields[:, :-1]).all(axis=0)])


def _draw_order(blocks: Sequence[Rows]) -> Indices:
    """By the rows' numbers, so that a labeler may sort the sheet. A row that has none was not drawn."""
    texts = [text or "" for rows in blocks for text in rows.keys[ORDER].to_pylist()]
    drawn = [row for row, text in enumerate(texts) if text.isdecimal()]
    return np.array(sorted(drawn, key=lambda row: float(texts[row])), np.intp)
