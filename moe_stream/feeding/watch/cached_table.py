"""The columns in use of a table, kept in memory as the file grows, so that a row can be found again by its id."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pyarrow as pa

from moe_stream.chunks.schema import Schema
from moe_stream.feeding.duplicates import key_hashes
from moe_stream.reading import arrays, keys
from moe_stream.reading.arrays import Floats, Hashes, Indices, Texts
from moe_stream.reading.cells.reader import Reader, ReadOptions, Rows
from moe_stream.reading.columns import locate
from moe_stream.reading.source import Source
from moe_stream.reading.table import Block, Cells, Table
from moe_stream.reading.threads import ordered_map
from moe_stream.results.notes import Note

_ROWS_IN_A_BLOCK = 1 << 16


class CachedTable:
    """Its columns go by the file's own names. After an error some rows may be absent, so discard it."""

    def __init__(self, table: Table, schema: Schema, options: ReadOptions) -> None:
        own = locate(table, schema.names)
        self.table, self.count, self._jobs = table, 0, options.jobs
        self.label = own.get(schema.label or "")
        self.numbers: dict[str, Floats] = {own[name]: np.zeros(0) for name in schema.numbers if name in own}
        self.keys: dict[str, Texts] = {own[name]: arrays.from_strings([]) for name in schema.keys if name in own}
        self.hashes: Hashes = np.zeros(0, np.uint64)
        """A hash of each row's id, or 0 where it has none."""
        self.item_hashes = self.hashes
        """A hash of each row's id and group."""
        self._repeated: tuple[int, Hashes] = 0, self.hashes
        self.notes: Sequence[str | Note] = []
        self._ids = [own[name] for name in schema.id if name in own]
        self._item_key = [own[name] for name in schema.item_key if name in own] if self._ids else []
        self._reader = Reader.by_role(table, options, schema, own, self._ids)
        self._end = 0
        self._read(table.source.digests(()))

    def extend(self, source: Source) -> bool:
        """Take the rows that were appended. False if the file has changed in any other way."""
        digests = source.digests([self._size])
        if digests.get(self._size) != self._digest:
            return False
        if not self.table.follow(source, self._end):
            return False
        if max(digests) > self._size:
            if not self.table.can_grow:
                return False
            self._read(digests)
        return True

    def repeated(self, rows: int) -> Hashes:
        """The `item_hashes` that occur twice among the first so many rows."""
        if self._repeated[0] != (rows := min(rows, self.count)):
            hashes = self.item_hashes[:rows]
            self._repeated = rows, keys.repeated(hashes[hashes != 0])
        return self._repeated[1]

    def line(self, position: int) -> int:
        """The line of a row. It reads the file again, so it is for messages only."""
        for rows in self._reader.rows():
            if position < rows.count:
                return rows.line(position)
            position -= rows.count
        raise self.table.source.changed()

    def _read(self, digests: dict[int, str]) -> None:
        self._size, self._digest = max(digests.items())
        numbers = {name: [values] for name, values in self.numbers.items()}
        texts = {name: [values] for name, values in self.keys.items()}
        hashes, items = [self.hashes], [self.item_hashes]
        blocks = self.table.finished_blocks(self._reader.columns, self._end)
        for end, rows, hashed in ordered_map(self._parsed, blocks, self._jobs):
            for name in numbers:
                numbers[name].append(rows.numbers[name])
            for name in texts:
                texts[name].append(rows.keys[name])
            hashes.append(hashed)
            if self._item_key != self._ids:
                items.append(key_hashes(rows, self._item_key))
            self._end = end
        self.notes = self._reader.finish()
        check_unchanged(self.table.source, digests)
        self.hashes = np.concatenate(hashes)
        self.item_hashes = self.hashes if self._item_key == self._ids else np.concatenate(items)
        self.count = len(self.hashes)
        for name in self.numbers:
            self.numbers[name] = np.concatenate(numbers.pop(name))
        for name in self.keys:
            self.keys[name] = pa.concat_arrays(texts.pop(name))

    def _parsed(self, block: Block) -> tuple[int, Rows, Hashes]:
        rows = self._reader.read(block)
        if not self._ids:
            return block.end, rows, np.zeros(rows.count, np.uint64)
        return block.end, rows, key_hashes(rows, self._ids)


class RowSubset(Table):
    """Some cached rows, as a table that a `Feeder` takes."""

    def __init__(self, cached: CachedTable, positions: Indices) -> None:
        super().__init__(cached.table.source)
        self.name, self.unit, self.columns = cached.table.name, cached.table.unit, cached.table.columns
        self._cached, self._positions = cached, positions
        self.inherit([cached.table])

    def blocks(self, columns: Collection[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        for first in range(0, len(self._positions), _ROWS_IN_A_BLOCK):
            yield Block(self._positions[first : first + _ROWS_IN_A_BLOCK], first + 1)

    def parse(self, block: Block, columns: Collection[str], numbers: Collection[str] = (), decimal: str = ".") -> Cells:
        cached, positions = self._cached, block.data

        def column(name: str) -> Floats | Texts:
            return arrays.take(cached.keys[name], positions) if name in cached.keys else cached.numbers[name][positions]

        return Cells(len(positions), {name: column(name) for name in columns}, lambda i: cached.line(int(positions[i])))


def check_unchanged(source: Source, digests: dict[int, str]) -> None:
    """Refuse what was read while a writer changed the file in place, since it may mix two versions."""
    size, digest = max(digests.items())
    if source.is_modified() and source.digests([size], stop=size).get(size) != digest:
        raise source.changed()
