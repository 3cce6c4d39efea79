"""What Parquet and Arrow files share: their blocks are Arrow's record batches. Fields of structs get dotted names."""

import contextlib
import json
import uuid
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from moe_stream.chunks.frames import unnamed_level
from moe_stream.errors import InputError
from moe_stream.ids import duration_text
from moe_stream.reading import arrays, limits
from moe_stream.reading.columns import same_name
from moe_stream.reading.encoding import decode
from moe_stream.reading.formats.options import FormatOptions
from moe_stream.reading.table import Block, Cells, NumberForm, Table, check_width

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_EXACT_BELOW = {16: 2**11, 32: 2**24, 64: 2**53}
"""For each width of float, the size from which it no longer holds every whole number."""
_ODD_METADATA = (ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError)


class ColumnarTable(Table):
    """A subclass calls `_take_schema` as it opens the file, and gives the blocks."""

    unit = "row"

    def _take_schema(self, schema: pa.Schema, options: FormatOptions, count_rows: Callable[[], int]) -> None:
        fields = list(_paths(schema))
        check_width(self.name, len(fields))
        self.columns = [".".join(path).strip() for path, _ in fields]
        self._paths = {name: path for name, (path, _) in zip(self.columns, fields, strict=True)}
        self._types = {name: kind for name, (_, kind) in zip(self.columns, fields, strict=True)}
        self.categories, features = _categories(schema), _features(schema)
        self._class_labels = {name for name, path in self._paths.items() if _is_class_label(features, path)}
        self._ranges: dict[str, range] = {}
        added = []
        for name, level, is_named in _pandas_index(schema):
            if same_name(name, self.columns) or not options.offers(name, listed=is_named):
                continue
            if isinstance(level, str) and level in self._paths:
                self._paths[name], self._types[name] = self._paths[level], self._types[level]
                added.append(name)
            # A table that was cut or filtered since pandas wrote it still has the old range.
            elif isinstance(level, range) and self._paths and len(level) == count_rows():
                self._ranges[name] = level
                added.append(name)
        self.columns, self.on_request = [*self.columns, *added], added

    def _stored_paths(self, columns: Collection[str]) -> list[tuple[str, ...]]:
        """The fields to read for these columns. A range takes the first field, by which to count the rows."""
        return list(dict.fromkeys(self._paths[self.columns[0] if name in self._ranges else name] for name in columns))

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
        kind = self._types.get(column, pa.int64())
        is_number = pa.types.is_floating(kind) or pa.types.is_integer(kind)
        return NumberForm.STORED if is_number else NumberForm.UNKNOWN

    def nested(self, block: Block, column: str) -> Cells:
        values = self._column(block, column)
        if not pa.types.is_nested(values.type):
            return super().nested(block, column)
        texts = ["" if value is None else json.dumps(value, default=_object_text) for value in values.to_pylist()]
        return Cells(len(texts), {column: arrays.from_strings(texts)}, lambda row: block.line + row)

    def _column(self, block: Block, name: str) -> pa.Array:
        """A column, decoded once its size is known to be safe."""
        if name in self._ranges:
            own = self._ranges[name][block.line - 1 :][: block.data.num_rows]
            values = own.start + own.step * np.arange(len(own), dtype=np.int64)
            return pa.Array.from_buffers(pa.int64(), len(values), [None, pa.py_buffer(values)])
        top, *below = self._paths[name]
        column = block.data.column(top)
        for key in below:
            column = pc.struct_field(column, [column.type.get_field_index(key)])
        if _decoded_bytes(column) > limits.PARQUET_BLOCK_BYTES:
            raise InputError(
                f"{self.name}, column {name!r}: {len(column):,} rows unpack to more than the limit of "
                f"{limits.PARQUET_BLOCK_BYTES // limits.MIB} MiB. Name a column of numbers or of shorter ids."
            )
        if pa.types.is_run_end_encoded(column.type):
            return pc.run_end_decode(column)
        if pa.types.is_dictionary(column.type):
            values = column.dictionary
            # Arrow cannot take from string views, which Polars writes.
            return (values.cast(pa.large_binary()) if _is_view(values) else values).take(column.indices)
        return column


def unreadable(name: str, format_name: str, error: Exception) -> InputError:
    """The error for a file that pyarrow does not read."""
    if isinstance(error, pa.ArrowNotImplementedError):
        return InputError(f"{name} {lacking_type(error)}")
    return InputError(
        f"{name}: the {format_name} file is cut short or damaged ({str(error).strip()[:200]}). Copy or export it again."
    )


def lacking_type(error: Exception) -> str:
    return (
        f"has a type or an encoding that pyarrow lacks ({str(error).strip()[:200]}). Leave that column out, or cast "
        "it: a 128-bit integer, for instance, to a 64-bit one or to text."
    )


def _is_view(column: pa.Array) -> bool:
    return column.type in (pa.string_view(), pa.binary_view())


def _lengths(column: pa.Array) -> arrays.Indices:
    """The bytes of each text. They are 0 for other values."""
    if _is_view(column) and len(column):
        # A view is four 32-bit words, of which the first is the length.
        words = np.frombuffer(column.buffers()[1], np.int32, 4 * len(column), 16 * column.offset)
        return np.where(arrays.present(column), words[::4], 0).astype(np.intp)
    if column.type in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary()):
        return np.maximum(arrays.to_indices(pc.binary_length(column)), 0)
    return np.zeros(len(column), np.intp)


def _decoded_bytes(column: pa.Array) -> int:
    """For the encodings in which one long text can stand for many rows."""
    if pa.types.is_dictionary(column.type):
        return int(np.append(_lengths(column.dictionary), 0)[arrays.to_indices(column.indices)].sum())
    if pa.types.is_run_end_encoded(column.type):
        return int(_lengths(column.values).max(initial=0)) * len(column)
    return int(_lengths(column).sum()) if _is_view(column) else 0


def _pandas_index(schema: pa.Schema) -> list[tuple[str, str | range, bool]]:
    """The levels that are no column under their own name: each one's name, its field or its range, and whether the
    name is the user's. pandas keeps evenly spaced whole numbers in its metadata alone.
    """
    found: list[tuple[str, str | range, bool]] = []
    with contextlib.suppress(*_ODD_METADATA):
        levels = json.loads(schema.metadata[b"pandas"])["index_columns"]
        for place, level in enumerate(levels):
            name = unnamed_level(place, len(levels))
            if isinstance(level, str):
                found += [(name, level, False)] * level.startswith("__index_level_")
            elif max(abs(level[key]) for key in ("start", "stop", "step")) < 2**62:
                values = range(level["start"], level["stop"], level["step"])
                is_named = level["name"] is not None
                found.append((str(level["name"]).strip() if is_named else name, values, is_named))
    return found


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
    with contextlib.suppress(*_ODD_METADATA):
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
