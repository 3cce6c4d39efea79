"""Parquet files."""

import contextlib
from collections.abc import Collection, Iterator
from functools import partial

import pyarrow as pa
from pyarrow import parquet

from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.formats.columnar import ColumnarTable, unreadable
from moe_stream.reading.formats.options import FormatOptions
from moe_stream.reading.source import Source
from moe_stream.reading.table import Block, Section

_MOST_ROWS, _MOST_ROWS_OF_NUMBERS = 1 << 15, 1 << 17
"""The most rows in a block. Text may unpack to far more than the file says."""


class Parquet(ColumnarTable):
    def __init__(self, source: Source, options: FormatOptions) -> None:
        super().__init__(source)
        with self._opened() as file:
            self._take_schema(file.schema_arrow, options, lambda: file.metadata.num_rows)

    def blocks(self, columns: Collection[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        """The offsets count row groups."""
        fields = [".".join(path) for path in self._stored_paths(columns)]
        with self._opened() as file:
            groups, size = range(file.num_row_groups)[start:stop], self._batch_rows(file.metadata, fields)
            row = 1 + sum(file.metadata.row_group(number).num_rows for number in range(groups.start))
            for batch in file.iter_batches(size, list(groups), fields, use_threads=False):
                yield Block(batch, row)
                row += batch.num_rows
                self.source.bytes_read = self.source.size * row // (file.metadata.num_rows + 1)

    def sections(self, size: int) -> Iterator[Section]:
        with self._opened() as file:
            counts = [file.metadata.row_group(number).num_rows for number in range(file.num_row_groups)]
        start, row, rows, wanted = 0, 1, 0, sum(counts) * size / self.source.size
        for stop, count in enumerate(counts, 1):
            if (rows := rows + count) >= wanted or stop == len(counts):
                yield Section(start, stop, row)
                start, row, rows = stop, row + rows, 0

    def _batch_rows(self, metadata: parquet.FileMetaData, fields: list[str]) -> int:
        """How many rows make a block of the usual size."""
        widest = 8.0 * len(fields)
        schema = metadata.schema
        read = [i for i in range(len(schema)) if f"{schema.column(i).path}.".startswith(tuple(f"{f}." for f in fields))]
        for group in map(metadata.row_group, range(metadata.num_row_groups)):
            widest = max(widest, sum(group.column(i).total_uncompressed_size for i in read) / max(group.num_rows, 1))
        if widest > limits.LINE_BYTES:
            raise InputError(
                f"{self.name}: its rows unpack to more than the limit of {limits.LINE_BYTES // limits.MIB} MiB each. "
                "Check that the flags name columns of numbers and ids."
            )
        has_text = any(
            "BYTE" in column.physical_type or column.max_repetition_level for column in map(schema.column, read)
        )
        return int(min(_MOST_ROWS if has_text else _MOST_ROWS_OF_NUMBERS, 1 + limits.BLOCK_BYTES // max(widest, 1)))

    @contextlib.contextmanager
    def _opened(self) -> Iterator[parquet.ParquetFile]:
        with self.source.seekable() as file:
            file.seek(-8, 2)
            tail = file.read()
            if tail.endswith(b"PAR1") and int.from_bytes(tail[:4], "little") > limits.PARQUET_FOOTER_BYTES:
                raise InputError(
                    f"{self.name}: the Parquet footer is over the limit of "
                    f"{limits.PARQUET_FOOTER_BYTES // limits.MIB} MiB. Write the file again with larger row groups."
                )
            try:
                opened = partial(parquet.ParquetFile, file, pre_buffer=False, buffer_size=limits.MIB)
                plain = opened()
                texts = _compact_texts(plain.metadata)
                yield opened(metadata=plain.metadata, read_dictionary=texts) if texts else plain
            except MemoryError:
                raise
            except (pa.ArrowException, OSError, UnicodeError) as error:
                raise unreadable(self.name, "Parquet", error) from None


def _compact_texts(metadata: parquet.FileMetaData) -> list[int]:
    """Text columns to keep encoded until their size is known: one long value may stand for a million rows.

    Large ones are left out, since Arrow would gather all their values in one growing dictionary. So are those
    with a delta encoding, which it cannot read in this way.
    """
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    return [
        i
        for i, column in enumerate(metadata.schema)
        if column.physical_type == "BYTE_ARRAY"
        and all(group.column(i).total_uncompressed_size <= limits.LINE_BYTES for group in groups)
        and not any("DELTA" in encoding for group in groups for encoding in group.column(i).encodings)
    ]
