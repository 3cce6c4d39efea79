"""Arrow's own files (Feather) and streams. Hugging Face's datasets library saves the latter."""

import contextlib
from collections.abc import Collection, Iterator

import numpy as np
import pyarrow as pa

from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.formats.columnar import ColumnarTable, unreadable
from moe_stream.reading.formats.options import FormatOptions
from moe_stream.reading.source import ARROW_FILE, ARROW_STREAM, Source
from moe_stream.reading.table import Block

_MOST_ROWS = 1 << 15
_END_OF_STREAM = ARROW_STREAM + bytes(4)
_CODECS = {0x184D2204: "lz4", 0xFD2FB528: "zstd"}
"""By the number with which a compressed frame begins."""


class Arrow(ColumnarTable):
    def __init__(self, source: Source, options: FormatOptions) -> None:
        super().__init__(source)
        self._is_stream = not source.head(len(ARROW_FILE)).startswith(ARROW_FILE)
        self._check_unpacked_sizes()
        with self._opened() as (schema, _):
            self._fields = schema.names
            self._take_schema(schema, options, self._count_rows)

    def blocks(self, columns: Collection[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        tops, row = {path[0] for path in self._stored_paths(columns)}, 1
        with self._opened([i for i, name in enumerate(self._fields) if name in tops] or None) as (_, batches):
            for batch in batches:
                # A column of nulls takes no room, however long it is.
                if batch.num_rows > limits.ARROW_BUFFER_BYTES:
                    raise self._too_large()
                batch.validate(full=True)  # Arrow trusts the offsets in a file unless it is told to check them.
                step = min(_MOST_ROWS, 1 + limits.BLOCK_BYTES * batch.num_rows // (1 + batch.get_total_buffer_size()))
                for first in range(0, batch.num_rows, step):
                    yield Block(batch.slice(first, step), row + first)
                row += batch.num_rows

    def _count_rows(self) -> int:
        with self._opened([0]) as (_, batches):
            return sum(batch.num_rows for batch in batches)

    @contextlib.contextmanager
    def _opened(self, fields: list[int] | None = None) -> Iterator[tuple[pa.Schema, Iterator[pa.RecordBatch]]]:
        """The schema, and the batches with these top-level fields."""
        options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=fields)
        with self.source.seekable() as file:

            def of_stream(reader: pa.RecordBatchReader) -> Iterator[pa.RecordBatch]:
                yield from reader
                # Arrow stops without a word at a cut between two batches, and at the end of a first stream.
                file.seek(-len(_END_OF_STREAM), 1)
                if file.read(len(_END_OF_STREAM) + 1) != _END_OF_STREAM:
                    raise pa.ArrowInvalid("it does not end where its stream does")

            def of_file(reader: pa.RecordBatchFileReader) -> Iterator[pa.RecordBatch]:
                for number in range(reader.num_record_batches):
                    self.source.bytes_read = self.source.size * number // reader.num_record_batches
                    yield reader.get_batch(number)

            try:
                reader = (pa.ipc.open_stream if self._is_stream else pa.ipc.open_file)(file, options=options)
                yield reader.schema, (of_stream if self._is_stream else of_file)(reader)
            except (pa.ArrowException, OSError, UnicodeError, OverflowError, MemoryError) as error:
                raise unreadable(self.name, "Arrow", error) from None

    def _check_unpacked_sizes(self) -> None:
        """Arrow unpacks a buffer whole, and has no limit of its own. A compressed buffer starts at a multiple of 8
        bytes, with its unpacked size and then a frame.
        """
        with self.source.seekable() as file:
            for offset in range(0, self.source.size, limits.BLOCK_BYTES + -limits.BLOCK_BYTES % 8):
                file.seek(offset)
                data = file.read(2 * limits.BLOCK_BYTES + 16)
                words = np.frombuffer(data, "<i8", min(len(data) // 8, limits.BLOCK_BYTES // 8 + 2))
                starts = words[1:].astype(np.uint32)
                for place in np.flatnonzero((words[:-1] > limits.ARROW_BUFFER_BYTES) & np.isin(starts, list(_CODECS))):
                    if _is_frame(data[8 * place + 8 :], _CODECS[int(starts[place])]):
                        raise self._too_large()

    def _too_large(self) -> InputError:
        return InputError(
            f"{self.name}: a column of one batch unpacks to more than the limit of "
            f"{limits.ARROW_BUFFER_BYTES // limits.MIB} MiB. Write the file in smaller batches, or as Parquet."
        )


def _is_frame(data: bytes, codec: str) -> bool:
    """Whether these bytes unpack. In a file that is not compressed, a number may look like a frame's start."""
    try:
        return bool(pa.CompressedInputStream(pa.BufferReader(data), codec).read(1))
    except (pa.ArrowException, OSError):
        return False
