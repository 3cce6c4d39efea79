"""Columns of pandas, Polars and Arrow tables, dicts and arrays. Only a stream, or Polars' text, imports Arrow."""

import contextlib
import decimal
import numbers
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from moe_stream.errors import InputError
from moe_stream.ids import plain
from moe_stream.summaries.arrays import Floats, Integers
from moe_stream.text import listed, suggestion

_TOP_ROWS = 2048
IF_CATEGORY = ' If it is a category, give its levels to a new state, as in categories={"system": ["a", "b"]}.'


@dataclass(frozen=True, slots=True)
class Frame:
    data: Any
    names: Collection[Any]

    def has(self, name: str) -> bool:
        """Whether `column` finds it. Unlike `names`, this counts a pandas index."""
        return name in self.names or name in index_levels(self.data)

    def column(self, name: str, role: str) -> Any:
        if name not in self.names:
            if (level := index_levels(self.data).get(name)) is not None:
                return self.data.index.get_level_values(level).to_series()
            raise InputError(
                f"The table has no column {name!r}, which this state takes as {role}. "
                f"Its columns are {listed(self.names)}.{suggestion(name, self.names)}"
            )
        if isinstance(self.names, list) and self.names.count(name) > 1:
            raise InputError(f"The table has two columns named {name!r}. Rename or drop one.")
        return self.data[name]


def index_levels(data: Any) -> dict[Any, int]:
    """The levels of a pandas table's index that no column hides, by the names that `reset_index` gives them."""
    if not (hasattr(type(data), "iloc") and hasattr(type(data), "columns")):
        return {}
    given = data.index.names
    names = [unnamed_level(i, len(given)) if name is None else name for i, name in enumerate(given)]
    return {name: i for i, name in enumerate(names) if name not in data.columns}


def unnamed_level(place: int, levels: int) -> str:
    return "index" if levels == 1 else f"level_{place}"


def frame_of(data: Any, experts: Sequence[str]) -> Frame | None:
    """None for an array-like, whose columns go by position."""
    if isinstance(data, np.ndarray):
        return Frame(data, data.dtype.names) if data.dtype.names else None
    if type(data) is dict or isinstance(data, Mapping):
        return Frame(data, data.keys())
    if isinstance(data, list | tuple):
        if not data or not isinstance(data[0], Mapping) or not all(isinstance(row, Mapping) for row in data):
            return None
        columns = {name: [row.get(name) for row in data] for name in {name: None for row in data for name in row}}
        return Frame(columns, columns.keys())
    kind = type(data)
    if (hasattr(kind, "collect_schema") and not hasattr(kind, "to_numpy")) or hasattr(kind, "npartitions"):
        raise InputError("This table is lazy. Feed its chunks one by one, or use moe_stream.dask.accumulate for Dask.")
    for attribute in ("column_names", "columns"):
        if hasattr(kind, attribute):
            return Frame(data, list(getattr(data, attribute)))
    if hasattr(kind, "iloc") and data.index.dtype.kind in "OUT" and any(name in data.index for name in experts):
        return Frame(data, list(data.index))  # one row of a pandas table
    return None


def batches_of(data: Any) -> Iterator[Any] | None:
    """The chunks of an Arrow stream, such as a DuckDB relation. None for anything whose columns can be taken."""
    kind = type(data)
    if (
        kind is np.ndarray
        or kind is dict
        or not hasattr(kind, "__arrow_c_stream__")
        or hasattr(kind, "to_numpy")
        or hasattr(kind, "num_rows")
    ):
        return None
    import pyarrow

    return iter(pyarrow.RecordBatchReader.from_stream(data))


def is_category(column: Any) -> bool:
    """Whether pandas or Arrow holds it as one. Those of Polars are always text."""
    kind = getattr(column, "dtype", None)
    if isinstance(kind, np.dtype):
        return False
    kind = getattr(column, "type", None) if kind is None else getattr(kind, "pyarrow_dtype", kind)
    return hasattr(kind, "ordered")


def floats(values: Any, place: str, if_text: str = "") -> Floats:
    """Numbers and booleans as floats, with NaN for each kind of null. Text and dates are refused."""
    if type(values) is np.ndarray and values.dtype.kind in "fiub":
        return values.astype(np.float64, copy=False)
    if type(values) is float:
        return np.array(values)
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, floats(values.data, place, if_text))
    if hasattr(getattr(values, "type", None), "index_type"):
        values = values.cast(values.type.value_type)  # NumPy would get an Arrow dictionary without its nulls
    if _is_polars_column(values) and values.null_count() and values.dtype.is_float():
        values = values.fill_null(np.nan)  # Polars does this far faster than as part of a conversion.
    try:
        array = np.asarray(values)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{place} is not a rectangular array of numbers: {error}") from None
    if array.dtype.kind in "fiub":
        return array.astype(np.float64, copy=False)
    if array.dtype.kind in "Mm":
        raise InputError(f"{place} holds dates or durations. Convert them to numbers, such as seconds.")
    cells = np.asarray(values, object) if isinstance(values, list | tuple) else array.astype(object)
    result = np.empty(cells.shape)
    for index, cell in np.ndenumerate(cells):
        if cell is None or type(cell).__name__ == "NAType":
            result[index] = np.nan
        elif isinstance(cell, numbers.Real | decimal.Decimal | np.bool_):
            result[index] = float(decimal.Decimal(cell) if isinstance(cell, int) else cell)  # a huge int overflows
        else:
            where = "".join(f", {axis} {i}" for axis, i in zip(("row", "column"), index, strict=False))
            raise InputError(
                f"{place}{where}: expected a number, found {repr(cell)[:80]}. "
                f"Convert it to a number, or to NaN or None if it is missing.{if_text if isinstance(cell, str) else ''}"
            )
    return result


def _is_polars_column(column: Any) -> bool:
    return hasattr(type(column), "gather") and hasattr(type(column), "to_list")


def _is_single(column: Any) -> bool:
    return isinstance(column, str | bytes) or not hasattr(column, "__len__") or getattr(column, "ndim", 1) == 0


def length(column: Any) -> int:
    return 1 if _is_single(column) else len(column)


def cells(column: Any, places: Integers | Sequence[int]) -> list[Any]:
    """The values at these places as Python objects, never by way of floats, so that long ids keep their digits."""
    if _is_single(column):
        return [column] * len(places)
    if hasattr(column, "to_pylist"):
        if 3 * len(places) > len(column):
            values = column.to_pylist()
            return [values[i] for i in places]
        return [column[int(i)].as_py() for i in places]
    if hasattr(column, "iloc"):
        return column.iloc[places].to_numpy(dtype=object).tolist()
    if _is_polars_column(column):
        return column.gather(places).to_list()
    if isinstance(column, list | tuple | range):
        return [column[i] for i in places]
    array = np.asanyarray(column)
    if not array.ndim:
        raise InputError(f"Expected a value for each row, in order, but found a {type(column).__name__}.")
    return list(array[places]) if array.dtype.kind in "Mm" else array[places].tolist()


def is_numeric(column: Any) -> bool:
    """Whether its type shows that it holds no text."""
    kind = str(getattr(column, "dtype", getattr(column, "type", type(column).__name__))).lower()
    return kind.removeprefix("torch.").startswith(("int", "uint", "float", "double", "range"))


def whole_numbers(column: Any) -> NDArray[np.integer[Any]] | None:
    """A column of integers that has no nulls, without a look at each value; else None."""
    kind = str(getattr(column, "dtype", getattr(column, "type", ""))).lower()
    if not kind.startswith(("int", "uint")) or kind.endswith("128") or isinstance(column, np.ma.MaskedArray):
        return None
    array = np.asarray(column)
    return array if array.ndim == 1 and array.dtype.kind in "iu" else None  # nulls make it floats or objects


def codes(column: Any) -> Integers:
    """A small number for each row, the same for equal values."""
    if _is_polars_column(column):
        import pyarrow

        with contextlib.suppress(Exception):  # Polars has types that Arrow lacks.
            column = pyarrow.chunked_array(column)
    if hasattr(column, "dictionary_encode"):
        with contextlib.suppress(NotImplementedError):  # Arrow does not encode every type.
            array = column
            if hasattr(column, "combine_chunks"):
                array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
            if array.null_count and hasattr(array, "dictionary"):
                array = array.dictionary_decode()
            encoded = array if hasattr(array, "dictionary") else array.dictionary_encode(null_encoding="encode")
            return np.from_dlpack(encoded.indices).astype(np.int64)
    elif hasattr(column, "factorize"):
        return column.factorize(use_na_sentinel=False)[0]
    elif type(column) is np.ndarray and column.ndim == 1 and column.dtype.kind != "O":
        return np.unique(column, return_inverse=True)[1]
    seen: dict[str, int] = {}
    return np.array(
        [seen.setdefault(repr(plain(v)), len(seen)) for v in cells(column, np.arange(length(column)))], np.int64
    )


def first_rows(codes: Integers) -> Integers:
    """Where each of these small numbers first occurs, in order.

    >>> first_rows(np.array([4, 4, 0, 4, 1]))
    array([0, 2, 4])
    """
    firsts = np.full(codes.max(initial=0) + 1, len(codes))
    # As a rule they all occur near the top.
    for stop in _TOP_ROWS, len(codes):
        np.minimum.at(firsts, codes[:stop], np.arange(min(stop, len(codes))))
        if firsts.max() < len(codes):
            break
    return np.sort(firsts[firsts < len(codes)])


def vector(values: Any, place: str, size: int | None, if_text: str = "") -> Floats:
    array = floats(values, place, if_text)
    if array.ndim != 1:
        if array.ndim and array.shape[1:] != (1,):
            raise InputError(f"{place} has shape {array.shape}. Pass one number for each row.")
        array = array.reshape(-1)
    if size is not None and size != len(array):
        raise InputError(f"{place} has {len(array):,} values, but the chunk has {size:,} rows. They must match.")
    return array


def bad_cell(row: int, column: str, problem: str) -> InputError:
    return InputError(f"In this chunk's row {row} (counting from 0), column {column!r}: {problem}")
