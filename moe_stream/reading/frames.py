"""A data frame as an input. It is written as Parquet, so that it is read, joined and known again just as a file is."""

import contextlib
import json
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np
import pyarrow as pa

from moe_stream.chunks.frames import index_levels
from moe_stream.errors import InputError
from moe_stream.ids import plain
from moe_stream.reading.columns import same_name
from moe_stream.reading.formats.columnar import lacking_type
from moe_stream.reading.source import Source


def is_frame(value: Any) -> bool:
    """A table of pandas, Polars, Arrow, DuckDB or the like; a dict of columns; or a list of dicts, each a row."""
    if isinstance(value, list | tuple):
        return bool(value) and all(isinstance(row, Mapping) and not _holds_only_tables(row) for row in value)
    is_table = any(hasattr(type(value), name) for name in ("columns", "column_names", "read_next_batch"))
    return is_table or isinstance(value, Mapping)


def source_of(frame: Any, name: str, asked: Sequence[str] = ()) -> Source:
    """`name` is what messages call it. An unnamed index is a column if it is among those `asked` for."""
    from pyarrow import parquet  # It loads Arrow's file systems and ssl, which a command on a CSV file is spared.

    file = pa.BufferOutputStream()
    try:
        parquet.write_table(_arrow_table(frame, name, asked), file, compression="none", write_statistics=False)
    except pa.ArrowException as error:
        if isinstance(error, pa.ArrowNotImplementedError) or "unsupported format string" in str(error):
            raise InputError(f"{name} {lacking_type(error)}") from None
        raise InputError(f"{name} cannot be read: {error}. Pass only the columns that are needed.") from None
    return Source(name, [file.getvalue().to_pybytes()])


def _holds_only_tables(row: Mapping[Any, Any]) -> bool:
    """Whether a dict is a whole table, or names some, and so is no row."""
    return all(isinstance(cell, list | tuple | range) or getattr(cell, "shape", ()) for cell in row.values())


def _arrow_table(frame: Any, name: str, asked: Sequence[str]) -> pa.Table:
    kind = type(frame)
    if hasattr(kind, "npartitions") or (hasattr(kind, "collect_schema") and not hasattr(kind, "to_numpy")):
        raise InputError(f"{name} is lazy. Collect it first, or write it to Parquet files and name their folder.")
    if isinstance(frame, list | tuple):
        names = dict.fromkeys(key for row in frame for key in row)
        columns = [(key, [row.get(key) for row in frame]) for key in names]
    elif isinstance(frame, Mapping):
        _check_same_order(frame, name)
        columns = list(frame.items())
    elif hasattr(kind, "iloc"):
        levels = index_levels(frame).items()
        index = [(key, i) for key, i in levels if frame.index.names[i] is not None or same_name(key, asked)]
        columns = [*((key, frame.index.get_level_values(i)) for key, i in index), *frame.items()]
    elif hasattr(kind, "to_arrow") and hasattr(kind, "to_numpy"):
        return frame.to_arrow()  # Polars, whose own stream has string views.
    elif hasattr(kind, "__arrow_c_stream__"):
        return pa.table(frame)
    elif hasattr(kind, "to_pandas"):
        return _arrow_table(frame.to_pandas(), name, asked)
    else:
        raise InputError(f"{name} is a {kind.__name__}, which cannot be read. Convert it to a pandas data frame.")
    return pa.table([_column(values, name, key) for key, values in columns], [_column_name(key) for key, _ in columns])


def _check_same_order(columns: Mapping[Any, Any], name: str) -> None:
    """Columns are paired by position, where pandas would pair Series by their indexes."""
    indexes = [(key, values.index) for key, values in columns.items() if hasattr(values, "iloc")]
    for key, index in indexes[1:]:
        if not index.equals(indexes[0][1]):
            raise InputError(
                f"{name}: the columns {indexes[0][0]!r} and {key!r} have different indexes. To pair their rows by "
                "index, pass a pandas data frame of them; by position, pass arrays."
            )


def _column_name(key: Any) -> str:
    """The levels of a column's name are joined as those of a nested field are."""
    return ".".join(str(level) for level in key if level != "") if isinstance(key, tuple) else str(key)


def _column(values: Any, name: str, key: Any) -> pa.Array | pa.ChunkedArray:
    """A column of several types, such as numbers among words, becomes text, as it would in a CSV file."""
    from pyarrow import parquet

    if (
        isinstance(values, str | bytes | Mapping | Set)
        or not hasattr(values, "__len__")
        or not getattr(values, "ndim", 1)
    ):
        raise InputError(
            f"{name}, column {key!r}: expected a value for each row, but found one {type(values).__name__}. Give each "
            "column as a list, or make a pandas data frame first."
        )
    with contextlib.suppress(pa.ArrowException, OverflowError, TypeError, UnicodeError):
        column = pa.array(values, from_pandas=True)
        if not _is_of_pandas(column.type):
            parquet.write_table(pa.table([column[:0]], ["column"]), pa.MockOutputStream())  # Parquet lacks some types.
            return column
    return pa.array([_text(plain(cell)) for cell in values])


def _is_of_pandas(kind: pa.DataType) -> bool:
    """Periods and intervals, as from `pandas.cut`, would be stored as numbers that do not say what they stand for."""
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return getattr(kind, "extension_name", "").startswith("pandas.")


def _text(cell: Any) -> str | None:
    """Dicts and lists become JSON, so that a name can step into them."""
    if isinstance(cell, dict | list):
        with contextlib.suppress(TypeError, ValueError, RecursionError):
            return json.dumps(cell, default=lambda part: _text(part) if plain(part) is part else plain(part))
    if cell is None or (isinstance(cell, float | np.floating) and cell != cell):
        return None
    return str(cell).encode(errors="backslashreplace").decode()
