"""Parquet files. Fields of structs get dotted names."""

import contextlib
import json
import uuid
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from moe_stream.errors import InputError
from moe_stream.ids import duration_text
from moe_stream.reading import arrays, limits
from moe_stream.reading.encoding import decode
from moe_stream.reading.source import Source
from moe_stream.reading.table import Block, Cells, NumberForm, Section, Table, check_width

_MOST_ROWS, _MOST_ROWS_OF_NUMBERS = 1 << 15, 1 << 17
"""The most rows in a block. Text may unpack to far more than the file says."""
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_EXACT_BELOW = {16: 2**11, 32: 2**24, 64: 2**53}
"""For each width of float, the size from which it no longer holds every whole number."""


class Parquet(Table):
    unit = "row"

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        with self._opened() as file:
            types = list(_paths(file.schema_arrow))
            paths = [path for path, _ in types]
            features = _features(file.schema_arrow)
            self.categories = _categories(file.schema_arrow)
        check_width(self.name, len(paths))
        self.columns = [".".join(path).strip() for path in paths]
        self._paths = dict(zip(self.columns, paths, strict=True))
        self._types = {name: kind for name, (_, kind) in zip(self.columns, types, strict=True)}
        self._class_labels = {name for name, path in self._paths.items() if _is_class_label(features, path)}

    def blocks(self, columns: Collection[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        """The offsets count row groups."""
        fields = [".".join(self._paths[name]) for name in columns]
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

    def parse(self, block: Block, columns: Collection[str], numbers: Collection[str] = (), decimal: str = ".") -> Cells:
        cells, note_counts = {}, {}
        for name in columns:
            column = self._column(block, name)
            if name in self._class_labels and pa.types.is_integer(column.type):
                codes = arrays.to_floats(column.cast(pa.float64(), safe=False))
                note = f"{self.name}, column {name!r}: -1 is Hugging Face's mark for no label; rows with it: {{count}}."
                note_counts[note] = int(np.count_nonzero(codes == -1))
                cells[name] = pc.replace_substring_regex(column.cast(arrays.TEXT), "^-1$", "None")
            else:
                cells[name] = _converted(column, as_number=name in numbers)
        return Cells(block.data.num_rows, cells, lambda row: block.line + row, note_counts)

    def number_form(self, column: str) -> NumberForm:
        is_number = pa.types.is_floating(self._types[column]) or pa.types.is_integer(self._types[column])
        return NumberForm.STORED if is_number else NumberForm.UNKNOWN

    def nested(self, block: Block, column: str) -> Cells:
        values = self._column(block, column)
        if not pa.types.is_nested(values.type):
            return super().nested(block, column)
        texts = ["" if value is None else json.dumps(value, default=_object_text) for value in values.to_pylist()]
        return Cells(len(texts), {column: arrays.from_strings(texts)}, lambda row: block.line + row)

    def _column(self, block: Block, name: str) -> pa.Array:
        """A column, decoded once its size is known to be safe."""
        top, *below = self._paths[name]
        column = block.data.column(top)
        for key in below:
            column = pc.struct_field(column, [column.type.get_field_index(key)])
        if pa.types.is_run_end_encoded(column.type):
            column = pc.run_end_decode(column)
        if pa.types.is_dictionary(column.type):
            if column.type.value_type in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary()):
                size = pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0
                if size > limits.PARQUET_BLOCK_BYTES:
                    raise InputError(
                        f"{self.name}, column {name!r}: {len(column):,} rows unpack to more than the limit of "
                        f"{limits.PARQUET_BLOCK_BYTES // limits.MIB} MiB. Name a column of numbers or of shorter ids."
                    )
            column = column.dictionary_decode()
        return column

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
                metadata = parquet.read_metadata(file)
                texts = _compact_texts(metadata)
                yield parquet.ParquetFile(
                    file, metadata=metadata, read_dictionary=texts, pre_buffer=False, buffer_size=limits.MIB
                )
            except MemoryError:
                raise
            except (pa.ArrowException, OSError, UnicodeError) as error:
                raise InputError(
                    f"{self.name}: the Parquet file is cut short or damaged ({str(error).strip()[:200]}). "
                    "Copy or export it again."
                ) from None


def _converted(column: pa.Array, *, as_number: bool) -> arrays.Floats | arrays.Texts:
    if isinstance(column.type, pa.BaseExtensionType) and column.type.extension_name == "arrow.uuid":
        return arrays.from_strings([str(uuid.UUID(bytes=raw)) if raw else "" for raw in column.storage.to_pylist()])
    if pa.types.is_duration(column.type):
        ticks = column.view(pa.int64())
        if as_number:
            return arrays.to_floats(ticks.cast(pa.float64(), safe=False))
        tick = _NANOSECONDS[column.type.unit]
        return arrays.from_strings(
            ["" if count is None else duration_text(count * tick) for count in ticks.to_pylist()]
        )
    if as_number and (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
        return arrays.to_floats(column.cast(pa.float64(), safe=False))
    if pa.types.is_floating(column.type):
        values, exact = arrays.to_floats(column.cast(pa.float64())).tolist(), _EXACT_BELOW[column.type.bit_width]
        return arrays.from_strings(["" if np.isnan(value) else _float_text(value, exact) for value in values])
    try:
        return column.cast(arrays.TEXT)
    except pa.ArrowException:
        return arrays.from_strings([_object_text(value) for value in column.to_pylist()])


def _categories(schema: pa.Schema) -> set[str]:
    """The categorical columns. Parquet keeps Arrow's dictionaries of text, but only pandas' metadata tells of a
    dictionary of numbers.
    """
    names = {field.name.strip() for field in schema if pa.types.is_dictionary(field.type)}
    with contextlib.suppress(ValueError, TypeError, LookupError, AttributeError, RecursionError):
        columns = json.loads(schema.metadata[b"pandas"])["columns"]
        names |= {column["field_name"].strip() for column in columns if column["pandas_type"] == "categorical"}
    return names


def _features(schema: pa.Schema) -> Any:
    """What Hugging Face's datasets library says of the columns."""
    try:
        return json.loads((schema.metadata or {})[b"huggingface"])["info"]["features"]
    except (KeyError, TypeError, ValueError, RecursionError):
        return None


def _is_class_label(features: Any, path: tuple[str, ...]) -> bool:
    for key in (*path, "_type"):
        features = features.get(key) if isinstance(features, dict) else None
    return features == "ClassLabel"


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


def _paths(fields: pa.Schema | pa.StructType) -> Iterator[tuple[tuple[str, ...], pa.DataType]]:
    for field in fields:
        if pa.types.is_struct(field.type):
            yield from (((field.name, *below), kind) for below, kind in _paths(field.type))
        else:
            yield (field.name,), field.type


def _float_text(value: float, exact_below: int) -> str:
    # The exponent form is how an id shows that it has lost digits.
    return repr(value) if abs(value) < exact_below else f"{value:.16e}"


def _object_text(value: object) -> str:
    return "" if value is None else decode(value) if isinstance(value, bytes) else str(value)
