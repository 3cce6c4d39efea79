"""`--pivot NAME=VALUE`: a long table, with a row for each item and judge, as one with a row for each item."""

import shlex
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from moe_stream.errors import InputError
from moe_stream.ids import NO_VALUE
from moe_stream.reading import arrays, keys
from moe_stream.reading.arrays import Hashes, Indices, Mask, Texts
from moe_stream.reading.cells.reader import ReadOptions, refuse_placeholders
from moe_stream.reading.columns import fold
from moe_stream.reading.shaping.folder import MID_LINE, Stacked
from moe_stream.reading.table import Block, Cells, NumberForm, Section, Table, View, check_width, counted_notes, excerpt
from moe_stream.reading.threads import ordered_map
from moe_stream.summaries.known_rows import Identities, is_first
from moe_stream.summaries.numpy_kernels import mixed
from moe_stream.text import counted

_CELLS_IN_A_BLOCK = 1 << 19
_NAMES_SHOWN = 8


class Pivot(NamedTuple):
    name: str
    value: str

    @property
    def flag(self) -> str:
        return shlex.join(["--pivot", f"{self.name}={self.value}"])


class Pivoted(View):
    """The wide table. An item's rows may lie anywhere in the file, so the values are held in memory.

    Any other column must have one value for each item. An item that has one name twice gets a second row, which
    --duplicates combines with the first.
    """

    def __init__(self, inner: Table, own: Pivot, flag: str, key: Sequence[str], options: ReadOptions) -> None:
        """`own` and `key` have the inner table's names; `key` is what makes two rows the same item."""
        super().__init__(inner, flag)
        self._own, self._key, self._options = own, key, options
        self._is_mid_line = inner.can_grow and inner.source.is_mid_line()
        self.can_grow, self.data_start = False, 0
        self._codes: dict[str, int] = {}
        self._other_columns: dict[str, Texts] = {}
        self._load()
        self._place_values()
        self.columns = [name for name in inner.columns if name not in own] + list(self._codes)
        self.on_request = set(self.columns)
        if own.value in inner.selected_by:
            self.selected_by = [*inner.selected_by, *self._codes]
        if own.value in inner.categories:
            self.categories = [*inner.categories, *self._codes]
        if self.log_items and not set(self.log_items.item) <= set(key):
            self.log_items = None

    def sections(self, size: int) -> Iterator[Section]:
        return iter(())

    def blocks(self, columns: Collection[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        self._load_other_columns(
            [name for name in columns if name not in self._codes and name not in self._other_columns]
        )
        if not self._options.duplicates:
            self._refuse_repeats([name for name in columns if name in self._codes])
        step = 1 + _CELLS_IN_A_BLOCK // (len(columns) + 8)
        for first in range(0, len(self._item_of_row), step):
            yield Block(slice(first, min(first + step, len(self._item_of_row))), first + 1)

    def parse(self, block: Block, columns: Collection[str], numbers: Collection[str] = (), decimal: str = ".") -> Cells:
        items = self._item_of_row[block.data]
        first, stop = np.searchsorted(self._rows, [block.data.start, block.data.stop])
        rows, sources = self._rows[first:stop] - block.data.start, self._sources[first:stop]
        codes = self._names[sources]

        def column(name: str) -> Texts:
            if name not in self._codes:
                return arrays.take(self._other_columns[name], items)
            places, chosen = np.full(len(items), -1), codes == self._codes[name]
            places[rows[chosen]] = sources[chosen]
            return arrays.take(self._values, places)

        return Cells(len(items), {name: column(name) for name in columns}, lambda row: self._first_line(items[row]))

    def preview(self, columns: Collection[str]) -> None:
        return None

    def number_form(self, column: str) -> NumberForm:
        return self.inner.number_form(self._own.value if column in self._codes else column)

    @cached_property
    def item_hashes(self) -> Hashes:
        return keys.hashed(self._item_names)

    def cells(self) -> tuple[Hashes, Identities]:
        """The cells that have a value, to compare with another table's: each one's item, and its name and value."""
        values = keys.combined([keys.canonical(self._values)])
        filled = arrays.present(values) & ~arrays.to_mask(pc.is_in(values, arrays.from_strings(NO_VALUE)))
        rows = np.flatnonzero(filled & (self._names >= 0))[::-1]
        items = self.item_hashes[self._items[rows]]
        names = keys.hashed(arrays.from_strings(list(map(fold, self._codes))))
        hashes = mixed(mixed(items) + names[self._names[rows]])
        last = is_first(hashes)
        checks = (keys.hashed(values)[rows[last]] >> 32).astype(np.uint32)
        return items[last], Identities(hashes[last], checks, np.zeros(len(checks), bool), checks)

    def _long_cells(self, columns: Sequence[str]) -> Iterator[Cells]:
        names = list(dict.fromkeys(columns))
        blocks = self.inner.finished_blocks(names) if self._is_mid_line else self.inner.blocks(names)
        return ordered_map(lambda block: self.inner.parse(block, names), blocks, self._options.jobs)

    def _load(self) -> None:
        """Keep each long row's item, name and value."""
        ids, starts = [arrays.from_strings([])], [np.zeros(0, bool)]
        names, values = [np.zeros(0, np.int32)], [arrays.from_strings([])]
        spellings: dict[str, str] = {}
        note_counts: Counter[str] = Counter()
        for cells in self._long_cells([*self._key, *self._own]):
            # An item's rows often stand together, and its id is then kept once.
            starts.append(_starts_of_runs(own := self._ids(cells)))
            ids.append(arrays.filtered(own, starts[-1]))
            names.append(self._name_codes(cells, spellings))
            values.append(cells.columns[self._own.value])
            note_counts.update(cells.note_counts)
        self._values, self._names = pa.concat_arrays(values), np.concatenate(names)
        del values, names
        distinct = arrays.whole(pa.chunked_array(ids).dictionary_encode())
        del ids
        run_of_row = np.cumsum(np.concatenate(starts), dtype=np.int32) - 1
        self._items: np.ndarray = arrays.to_indices(distinct.indices).astype(np.int32)[run_of_row]
        self._count, self._item_names = len(distinct.dictionary), distinct.dictionary
        self.notes = [*self.notes, *counted_notes(note_counts), self._columns_made()]
        if self._is_mid_line:
            self.notes = [*self.notes, f"{self.name}: {MID_LINE}"]

    def _columns_made(self) -> str:
        """A note on the new columns. The rarest come first, since a misspelt name makes a small column of its own."""
        counts = np.bincount(self._names + 1, minlength=len(self._codes) + 1)[1:]
        rarest = sorted(self._codes, key=lambda name: counts[self._codes[name]])[:_NAMES_SHOWN]
        shown = ", ".join(f"{excerpt(name)} ({counts[self._codes[name]]:,})" for name in rarest)
        more = f" and {len(counts) - len(rarest):,} more" if len(counts) > len(rarest) else ""
        rows = counted(self._count, "row")
        return f"{self.name}: --pivot made {rows}, and columns from so many rows each: {shown}{more}."

    def _ids(self, cells: Cells) -> Texts:
        fields = []
        for name in self._key:
            refuse_placeholders(self, cells, name)
            fields.append(keys.read(self.inner, name, cells.columns[name]))
            if fields[-1].null_count:
                place = self.place(cells.line(int(arrays.present(fields[-1]).argmin())), name)
                raise InputError(f"{place}: it is blank, so --pivot cannot tell the row's item. Fill it in.")
        return keys.combined(fields)

    def _name_codes(self, cells: Cells, spellings: dict[str, str]) -> np.ndarray:
        """The number of each row's new column. It is -1 for a row with neither a name nor a value, which only shows
        that its item exists.
        """
        refuse_placeholders(self, cells, self._own.name)
        encoded = cells.texts(self._own.name).dictionary_encode()
        written = keys.canonical(encoded.dictionary).to_pylist()
        names = [name and spellings.setdefault(fold(name), name) for name in written]
        codes = np.array([self._codes.setdefault(n, len(self._codes)) if n else -1 for n in (*names, None)], np.int32)
        check_width(f"{self.name}, under --pivot,", len(self._codes))
        codes = codes[arrays.to_indices(encoded.indices)]
        nameless = np.flatnonzero(codes < 0)
        if (filled := arrays.present(keys.canonical(arrays.take(cells.columns[self._own.value], nameless)))).any():
            place = self.place(cells.line(int(nameless[filled.argmax()])), self._own.name)
            raise InputError(f"{place}: it is blank, so the row's value belongs to no column. Fill it in.")
        return codes

    def _place_values(self) -> None:
        """Find the wide row of each long one: its item's first, or a further one if its name was there before."""
        sources = np.lexsort((self._names, self._items)).astype(np.int32)
        sources = sources[self._names[sources] >= 0]
        items, names = self._items[sources], self._names[sources]
        again = np.flatnonzero((items[1:] == items[:-1]) & (names[1:] == names[:-1])) + 1
        self.has_repeats = len(again) > 0
        if len(again) and isinstance(self.inner, Stacked) and not self._options.duplicates:
            # Files may overlap, so a cell that only repeats its value counts once.
            places = (sources[rows].astype(np.intp) for rows in (again, again - 1))
            later, earlier = (keys.canonical(arrays.take(self._values, own)) for own in places)
            copies = again[keys.hashed(later) == keys.hashed(earlier)]
            sources, items, names = (np.delete(column, copies) for column in (sources, items, names))
            again = np.flatnonzero((items[1:] == items[:-1]) & (names[1:] == names[:-1])) + 1
        self._repeats = sources[again], sources[again - 1]
        self._rows, self._sources, self._item_of_row = items, sources, np.arange(self._count)
        if len(again):
            firsts = np.arange(len(sources))
            firsts[again] = 0
            turns = np.arange(len(sources)) - np.maximum.accumulate(firsts)
            heights = np.ones(self._count, np.intp)
            np.maximum.at(heights, items[again], turns[again] + 1)
            rows = (np.cumsum(heights) - heights)[items] + turns
            order = np.argsort(rows, kind="stable")
            self._rows, self._sources = rows[order], sources[order]
            self._item_of_row = np.repeat(self._item_of_row, heights)

    def _refuse_repeats(self, columns: list[str]) -> None:
        for name in columns:
            later, earlier = (rows[self._names[self._repeats[0]] == self._codes[name]] for rows in self._repeats)
            if len(later):
                raise InputError(
                    f"{self.place(self._line(later[0]), self._own.name)}: this item has {name!r} on {self.unit} "
                    f"{self._line(earlier[0])} too; repeats: {len(later):,}. Pass --duplicates last (retries) or "
                    "--duplicates mean. If these are different items, name every column of the id."
                )

    def _load_other_columns(self, columns: list[str]) -> None:
        """Read other columns again, and keep each item's one value."""
        if not columns:
            return
        kept = {name: _ItemValues(self._count) for name in columns}
        position = 0
        for cells in self._long_cells(columns):
            items = self._items[position : position + cells.rows]
            if len(items) < cells.rows:
                raise self.source.changed()
            for name, values in kept.items():
                filled = arrays.to_indices(pc.binary_length(cells.columns[name])) > 0
                texts = arrays.filtered(cells.columns[name], filled)
                if (found := values.add(items[filled], texts, keys.read(self.inner, name, texts))) is not None:
                    row = int(np.flatnonzero(filled)[found])
                    raise InputError(
                        f"{self.place(cells.line(row), name)}: {excerpt(cells.texts(name)[row].as_py())} differs "
                        "from another row of this item, and --pivot makes one row of them. Give the column one value "
                        "for each item, or name it in --id."
                    )
            position += cells.rows
        self._other_columns |= {name: values.texts() for name, values in kept.items()}

    def _first_line(self, item: int) -> int:
        return self._line(int((self._items == item).argmax()))

    def _line(self, position: int) -> int:
        """The line of a long row. It reads the file again, so it is for messages only."""
        for cells in self._long_cells(self._key):
            if position < cells.rows:
                return cells.line(int(position))
            position -= cells.rows
        raise self.source.changed()


def pivoted_in(table: Table) -> Pivoted | None:
    """The pivot that this table is a view of, if any."""
    while isinstance(table, View) and not isinstance(table, Pivoted):
        table = table.inner
    return table if isinstance(table, Pivoted) else None


def _starts_of_runs(texts: Texts) -> Mask:
    """Where a text differs from the one above it."""
    starts = np.ones(len(texts), bool)
    starts[1:] = arrays.to_mask(pc.not_equal(texts[1:], texts[:-1]))
    return starts


class _ItemValues:
    """Each item's first cell that has a value."""

    def __init__(self, count: int) -> None:
        self._hashes = np.zeros(count, np.uint64)
        self._places: Indices = np.full(count, -1)
        self._parts, self._size = [arrays.from_strings([])], 0

    def add(self, items: Indices, texts: Texts, as_keys: Texts) -> int | None:
        """Take these cells. Returns a row whose value differs from its item's, if there is one."""
        spelled = keys.matched(as_keys)
        no_value = arrays.to_mask(pc.is_in(texts, arrays.from_strings(NO_VALUE)))
        hashes = np.where(no_value, np.uint64(0), keys.hashed(spelled))
        # "NA" may be a country's code, so it is kept until the item shows a value.
        for offered in hashes != 0, no_value & arrays.present(spelled):
            rows = np.flatnonzero(offered & (self._hashes[items] == 0) & ((hashes != 0) | (self._places[items] < 0)))
            new, firsts = np.unique(items[rows], return_index=True)
            self._hashes[new], self._places[new] = hashes[rows[firsts]], self._size + np.arange(len(new))
            self._parts.append(arrays.take(texts, rows[firsts]))
            self._size += len(new)
        differs = (hashes != 0) & (hashes != self._hashes[items])
        return int(differs.argmax()) if differs.any() else None

    def texts(self) -> Texts:
        return arrays.take(pa.concat_arrays(self._parts), self._places)
