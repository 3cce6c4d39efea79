"""Rows that share an id: refusing them, noting them, or making one row of them under --duplicates.

The main table is streamed, so only the hashes of its ids are kept.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from moe_stream.chunks.categories import level_places
from moe_stream.chunks.rule import REBUILD
from moe_stream.chunks.schema import Schema
from moe_stream.errors import InputError
from moe_stream.reading import arrays, keys
from moe_stream.reading.arrays import Floats, Hashes, Indices, Mask, Texts
from moe_stream.reading.cells.reader import Reader, ReadOptions, Rows
from moe_stream.reading.columns import locate
from moe_stream.reading.table import Table
from moe_stream.reading.threads import ordered_map
from moe_stream.results.notes import Note

PIVOT_HINT = "If each row is one judge's score, pass --pivot judge=score, with your columns' names."
EXTREMES: dict[str | None, np.ufunc] = {"min": np.fmin, "max": np.fmax}

PARTLY_LABELED = "partly-labeled"
"""The code of a note that is a warning only on an answer for a finite pool."""

ROWS_CHECKED_FOR_REPEATS = 1_000_000
"""Unlabeled rows are checked for repeats only this far. A repeat among them earns no more than a note, which is not
worth memory that grows with the table.
"""


class RowsById:
    """Rows grouped by id. Items are numbered in the order in which they first appear."""

    def __init__(self, ids: Texts, *, may_repeat: bool = True) -> None:
        self.ids: Texts = ids
        self.codes: Indices = np.arange(len(ids))
        if may_repeat:
            encoded = ids.dictionary_encode()
            self.ids, self.codes = encoded.dictionary, arrays.to_indices(encoded.indices)

    def last_row(self, where: Mask) -> Indices:
        """Each item's last row among those marked, or -1."""
        last = np.full(len(self.ids), -1)
        np.maximum.at(last, self.codes[where], np.flatnonzero(where))
        return last

    def texts(self, values: Texts) -> Texts:
        return arrays.take(values, self.last_row(arrays.present(values)))

    def check_levels(self, values: Texts, how: str | None, place: str) -> None:
        """Refuse an id with several levels under --duplicates mean, min or max, since levels are not numbers."""
        if how in (None, "last"):
            return
        codes = arrays.to_indices(keys.matched(values).dictionary_encode().indices)
        levels = np.where(codes < 0, np.nan, codes)
        if (varies := self.numbers(levels, "min") < self.numbers(levels, "max")).any():
            raise InputError(
                f"{place}: the rows of the id {keys.shown(self.ids[int(varies.argmax())].as_py())!r} have different "
                f"levels, of which --duplicates {how} cannot make one. Pass --duplicates last, or add the column to "
                "--id if they are different items."
            )

    def numbers(self, values: Floats, how: str | None) -> Floats:
        """One value for each item. Blanks are skipped. `how` is a value of --duplicates."""
        if len(self.ids) == len(self.codes):
            return values.copy()
        if how in EXTREMES:
            extreme = np.full(len(self.ids), np.nan)
            EXTREMES[how].at(extreme, self.codes, values)
            return extreme
        filled = ~np.isnan(values)
        last = np.append(values, np.nan)[self.last_row(filled)]
        if how != "mean":
            return last
        # Averaged as gaps from the last value, so that equal values give exactly that value.
        codes = self.codes[filled]
        gaps = np.bincount(codes, values[filled] - last[codes], len(last))
        return last + gaps / np.maximum(np.bincount(codes, minlength=len(last)), 1)


def refuse_repeats(
    table: Table, id_columns: Sequence[str], suspects: Hashes, among: str = "", groups: Sequence[str] = ()
) -> None:
    """Read the ids again to say on which lines one repeats. Nothing is raised if the `suspects`, which are sorted
    hashes, only collided.
    """
    lines: dict[str, int] = {}
    columns = [*id_columns, *groups]
    for rows in Reader(table, ReadOptions(jobs=1), ids=id_columns, groups=groups).rows():
        ids = keys.combined([rows.keys[name] for name in columns])
        for row in np.flatnonzero(keys.find(suspects[:3], keys.hashed(ids)) >= 0).tolist():
            key, line = ids[row].as_py(), rows.line(row)
            if key in lines:
                raise InputError(
                    f"{table.place(line, ','.join(columns))}: the id {keys.shown(key)!r} is also on {table.unit} "
                    f"{lines[key]}; ids repeated{among}: {len(suspects):,}. Pass --duplicates last (retries) or "
                    "--duplicates mean (several annotators). If these are different items, name every column of "
                    f"the id, as in --id question,answer. {PIVOT_HINT}"
                )
            lines[key] = line


def key_hashes(rows: Rows, names: Sequence[str]) -> Hashes:
    """A hash of these key columns for each row, or 0 where one of them is blank."""
    return keys.hashed(keys.combined([rows.keys[name] for name in names]))


class RepeatCheck:
    """The check without --duplicates: a repeated id is refused among labeled rows, and noted among the others."""

    def __init__(self, table: Table, ids: Sequence[str], groups: Sequence[str], merged_by: str) -> None:
        """`merged_by` is the --duplicates of an earlier update of this file. With one, any repeat is refused."""
        self._table, self._ids, self._groups, self._merged_by = table, ids, groups, merged_by
        self._labeled: list[Hashes] = []
        self._all: list[Hashes] = []
        self._rows = 0
        self.found = 0
        """The number of ids that repeat. `finish` sets it."""

    @property
    def wants_unlabeled(self) -> bool:
        return self._rows < ROWS_CHECKED_FOR_REPEATS

    def add(self, hashes: Hashes, labeled: Mask) -> None:
        self._labeled.append(hashes[labeled])
        if self.wants_unlabeled:
            watched = hashes[: ROWS_CHECKED_FOR_REPEATS - self._rows]
            self._all.append(watched[watched != 0])
            self._rows += len(hashes)

    def merge(self, later: "RepeatCheck") -> None:
        self._labeled += later._labeled
        for hashes in later._all:
            self.add(hashes, np.zeros(len(hashes), bool))

    def add_fed_rows(self, stop: int, options: ReadOptions) -> None:
        """Take in the ids before the offset `stop`, whose rows an earlier update took."""
        for rows in Reader(self._table, options, ids=self._ids, groups=self._groups).rows(0, stop):
            self.add(key_hashes(rows, [*self._ids, *self._groups]), np.zeros(rows.count, bool))
            if not self.wants_unlabeled:
                break

    def finish(self) -> list[str]:
        if len(suspects := _repeated(self._labeled)):
            refuse_repeats(self._table, self._ids, suspects, " among labeled rows", self._groups)
        self.found = count = len(_repeated(self._all))
        if count:
            if self._merged_by:
                raise InputError(
                    f"{self._table.name} was fed before with --duplicates {self._merged_by}, and without it "
                    f"ids that stand on several rows would count twice: {count:,}. Nothing was added. Repeat the flag."
                )
            return [repeats_note(self._table, count)]
        return []


def repeats_note(table: Table, count: int) -> str:
    return (
        f"{table.name}: ids that stand on several rows: {count:,}. Each row counts as an item of the pool. If they are "
        f"retries, pass --duplicates last. {PIVOT_HINT}"
    )


def id_hashes(table: Table, schema: Schema, options: ReadOptions, *, whole_lines: bool) -> Hashes:
    """A first pass: the hashes of the ids, with the groups that the table has itself. Blanks are left out."""
    own = locate(table, schema.item_key)
    columns = [own[name] for name in schema.item_key if name in own]
    reader = Reader(table, options, ids=columns[: len(schema.id)], groups=columns[len(schema.id) :])
    blocks = table.finished_blocks(reader.columns) if whole_lines else table.blocks(reader.columns)
    hashes = (key_hashes(rows, columns) for rows in ordered_map(reader.read, blocks, options.jobs))
    return np.concatenate([np.zeros(0, np.uint64), *(part[part != 0] for part in hashes)])


def concatenated(parts: Sequence[Rows], schema: Schema) -> Rows:
    numbers = {name: np.concatenate([part.numbers[name] for part in parts]) for name in schema.numbers}
    texts = {name: pa.concat_arrays([part.keys[name] for part in parts]) for name in schema.keys}
    return Rows(sum(part.count for part in parts), numbers, texts, int)


@dataclass(frozen=True)
class RepeatedIds:
    """The sorted hashes of a table's ids that repeat, in it or in the other tables of its command."""

    waiting: Hashes
    given_away: Hashes = field(default_factory=lambda: np.zeros(0, np.uint64))
    """Those whose rows another table takes."""
    earlier: Rows | None = None
    """The rows that it takes from the tables before it."""
    later: Rows | None = None
    digest: str = ""
    """Of what it takes and gives away. Empty if it shares no id."""


class DuplicateRows:
    """The rows whose ids repeat, under --duplicates. They wait here until the end of the table."""

    def __init__(self, table: Table, how: str | None, ids: RepeatedIds) -> None:
        self._table, self._how, self.ids = table, how, ids
        self._parts: list[tuple[Rows, Mask, Mask]] = []

    def waits(self, hashes: Hashes) -> Mask:
        return keys.find(self.ids.waiting, hashes) >= 0

    def add(self, rows: Rows, hashes: Hashes, waits: Mask, new_label: Mask, fed: Mask) -> None:
        """Keep those that `waits` has marked. `fed` rows are in the pool from an earlier update."""
        waiting = np.flatnonzero(waits)
        kept = waiting[keys.find(self.ids.given_away, hashes[waiting]) < 0]
        if len(kept):
            own = rows.select(kept)
            self._parts.append((Rows(own.count, own.numbers, own.keys, int), new_label[kept], fed[kept]))

    def collapsed(self, schema: Schema, had: Callable[[Rows], Mask]) -> tuple[Rows, Mask, list[Note]]:
        """One row for each item, a mask of the items that were fed before, and notes. An item that was fed keeps its
        label only if the label is new. `had` marks the rows that the state has just so.
        """
        if not self._parts:
            return Rows(0, {}, {}, int), np.zeros(0, bool), []
        parts, new_labels, knowns = zip(*_taken(self.ids.earlier), *self._parts, *_taken(self.ids.later), strict=True)
        known, every = np.concatenate(knowns), concatenated(parts, schema)
        new_label = np.concatenate(new_labels) & ~np.isnan(every.numbers[schema.label or ""])
        items = RowsById(keys.combined([every.keys[name] for name in schema.item_key]))
        numbers = {name: items.numbers(values, self._how) for name, values in every.numbers.items()}
        rows = Rows(len(items.ids), numbers, {name: items.texts(column) for name, column in every.keys.items()}, int)
        was_fed, texts = items.last_row(known) >= 0, every.keys
        must_stay = was_fed & ~had(rows) if was_fed.any() else was_fed
        for name in schema.fixed:
            now, before = numbers[name], items.numbers(np.where(known, every.numbers[name], np.nan), self._how)
            if (changed := must_stay & (now != before) & ~np.isnan(now)).any():
                raise self._changed(name, items, changed)
        for name in schema.categorical:
            items.check_levels(texts[name], self._how, f"{self._table.name}, column {name!r}")
            places = level_places(texts[name], schema.categories[name])
            levels = np.where(places < 0, np.nan, places)
            now, before = items.numbers(levels, "last"), items.numbers(np.where(known, levels, np.nan), "last")
            if (changed := must_stay & (now != before) & ~np.isnan(now)).any():
                raise self._changed(name, items, changed)
        numbers[schema.label or ""][was_fed & (items.last_row(new_label) < 0)] = np.nan
        return rows, was_fed, self._partly_labeled(items, every, schema)

    def _changed(self, name: str, items: RowsById, changed: Mask) -> InputError:
        return InputError(
            f"{self._table.name}, column {name!r}: a new row changes the value for the id "
            f"{keys.shown(items.ids[int(changed.argmax())].as_py())!r}, which was fed before. "
            f"A row cannot be taken back: {REBUILD}."
        )

    def _partly_labeled(self, items: RowsById, rows: Rows, schema: Schema) -> list[Note]:
        """A note on ids with labels on only some rows. Rows with other predictions are other items, and the labels of
        some do not give the mean of all.
        """
        labeled = ~np.isnan(rows.numbers[schema.label or ""])
        varied = np.full(len(items.ids), not schema.experts)
        for name in (name for name in schema.experts if name not in schema.categorical):
            values = rows.numbers[name]
            varied |= items.numbers(values, "min") < items.numbers(values, "max")
        count = np.count_nonzero(varied & (items.last_row(labeled) >= 0) & (items.last_row(~labeled) >= 0))
        if not count or self._how == "last":
            return []
        message = (
            f"{self._table.name}: ids with labels on only some of their rows: {count:,}. --duplicates {self._how} "
            "takes those for the whole id's, so the interval is too narrow for a finite pool. Give each row an id of "
            "its own, and name the shared column with --cluster."
        )
        return [Note(PARTLY_LABELED, message)]


def _taken(rows: Rows | None) -> list[tuple[Rows, Mask, Mask]]:
    """Another table's rows, as a part whose labels are new."""
    return [] if rows is None else [(rows, ~np.zeros(rows.count, bool), np.zeros(rows.count, bool))]


def _repeated(parts: list[Hashes]) -> Hashes:
    return keys.repeated(np.concatenate([np.zeros(0, np.uint64), *parts]))
