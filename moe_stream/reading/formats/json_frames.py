"""A data frame as one JSON object: each form that pandas' `to_json` writes with an index, and a dict of lists."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, TypeAlias

from moe_stream.chunks.frames import unnamed_level
from moe_stream.errors import InputError
from moe_stream.reading import arrays, limits
from moe_stream.reading.columns import same_name
from moe_stream.reading.encoding import decode
from moe_stream.reading.formats.json_objects import JsonObject, cell_text, dig, embedded
from moe_stream.reading.formats.json_outline import JsonCursor
from moe_stream.reading.formats.options import FormatOptions
from moe_stream.reading.source import Source
from moe_stream.reading.table import Block, Cells, Table, Wanted, check_width

Columns: TypeAlias = list[tuple[str, Sequence[Any]]]
"""Each one's name and values. A name may repeat."""

Parts: TypeAlias = tuple[Columns, Sequence[Any] | None]
"""The columns, and the index if it stands apart from them."""

_CELLS_IN_A_BLOCK = 1 << 17


def open_frame(source: Source, wanted: Wanted, options: FormatOptions) -> Table | None:
    """None for any other JSON, such as a single record."""
    if not _is_one_object(source):
        return None
    data = source.head(limits.JSON_FRAME_BYTES + 1)
    if len(data) > limits.JSON_FRAME_BYTES or data.count(b",") > limits.JSON_FRAME_COMMAS:
        return None
    if not (document := embedded(decode(data))):
        return None
    frame = _split(document, source.name) or _with_schema(document)
    frame = frame or _of_lists(document, wanted, options) or _of_objects(document, wanted, options)
    return JsonFrame(source, frame, options) if frame else None


def size_advice(source: Source) -> str:
    """A sentence, with a leading space, for a document that was refused and may be too long a data frame."""
    if source.size <= limits.LINE_BYTES or not _is_one_object(source):
        return ""
    return (
        f" A data frame in one JSON object may have {limits.JSON_FRAME_BYTES // limits.MIB} MiB and "
        f"{limits.JSON_FRAME_COMMAS:,} commas. Write a longer one as Parquet or JSON Lines."
    )


class JsonFrame(Table):
    """It is held in memory, since a row's values may lie all over the file."""

    unit = "row"

    def __init__(self, source: Source, frame: Parts, options: FormatOptions) -> None:
        super().__init__(source)
        columns, index = frame
        check_width(self.name, len(columns))
        own = [name.strip() for name, _ in columns]
        levels = [
            (name, values) for name, values in _levels(index) if options.offers(name) and not same_name(name, own)
        ]
        self.on_request = [name for name, _ in levels]
        self.columns = [*self.on_request, *own]
        self._values = dict(zip(self.columns, (values for _, values in (*levels, *columns)), strict=True))
        self._rows = len(columns[0][1])

    def blocks(self, columns: Collection[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        step = 1 + _CELLS_IN_A_BLOCK // (len(columns) + 1)
        for first in range(0, self._rows, step):
            yield Block(slice(first, min(first + step, self._rows)), first + 1)

    def parse(self, block: Block, columns: Collection[str], numbers: Collection[str] = (), decimal: str = ".") -> Cells:
        texts = {name: arrays.from_strings(list(map(cell_text, self._values[name][block.data]))) for name in columns}
        return Cells(block.data.stop - block.data.start, texts, lambda row: block.line + row)


def _is_one_object(source: Source) -> bool:
    cursor = JsonCursor(source)
    try:
        if cursor.peek() != b"{":
            return False
        cursor.skip()
        return not cursor.peek()
    except InputError:
        return False


def _split(document: JsonObject, file: str) -> Parts | None:
    """`columns` and `data`, which MLflow and Weights & Biases write too."""
    names, rows, index = (document.get(key) for key in ("columns", "data", "index"))
    if not (names and type(names) is list and type(rows) is list and all(type(row) is list for row in rows)):
        return None
    for number, row in enumerate(rows, 1):
        if len(row) != len(names):
            raise InputError(
                f"{file}, row {number}: the row has {len(row)} values, and 'columns' has {len(names)} names. "
                "Export the table again."
            )
    values = zip(*rows, strict=True) if rows else [()] * len(names)
    has_index = type(index) is list and len(index) == len(rows)
    return list(zip(map(_name, names), values, strict=True)), index if has_index else None


def _with_schema(document: JsonObject) -> Parts | None:
    """pandas' orient="table", whose records hold the index."""
    rows = document.get("data")
    if type(dig(document, "schema", "fields")) is not list or type(rows) is not list or not _are_alike(rows):
        return None
    return _transposed(rows), None


def _of_lists(document: JsonObject, wanted: Wanted, options: FormatOptions) -> Parts | None:
    """A list for each column. Lists of objects are for --rows."""
    lists = list(document.values())
    if not all(type(values) is list and len(values) == len(lists[0]) for values in lists):
        return None
    is_asked_for = any(map(wanted, document)) or not options.names
    has_plain_values = any(values and type(values[0]) not in (dict, list) for values in lists)
    return (list(document.items()), None) if is_asked_for and has_plain_values else None


def _of_objects(document: JsonObject, wanted: Wanted, options: FormatOptions) -> Parts | None:
    """An object for each column, which is pandas' default, or one for each row. The names asked for tell which.

    Without any, the rows are the side that is numbered, or else the longer one.
    """
    objects = list(document.values())
    if not _are_alike(objects):
        return None
    outer, inner = list(document), list(objects[0])
    if any(map(wanted, outer[: limits.COLUMNS])):
        are_columns = True
    elif any(map(wanted, inner[: limits.COLUMNS])):
        are_columns = False
    elif any("." in name for name in options.names) or any(type(cell) in (dict, list) for cell in objects[0].values()):
        return None
    else:
        are_columns = max((all(map(str.isdecimal, keys)), len(keys), keys is inner) for keys in (outer, inner))[2]
        if len(inner if are_columns else outer) < 2:
            return None
    if are_columns:
        return [(name, [column[key] for key in inner]) for name, column in document.items()], inner
    return _transposed(objects), outer


def _are_alike(values: list[Any]) -> bool:
    """Whether these are objects that all have the same keys."""
    return bool(values) and all(type(value) is dict and value and value.keys() == values[0].keys() for value in values)


def _transposed(rows: list[JsonObject]) -> Columns:
    return [(name, [row[name] for row in rows]) for name in rows[0]]


def _name(column: Any) -> str:
    """The levels of a column's name are joined as those of a nested field are."""
    return ".".join(filter(None, map(cell_text, column))) if type(column) is list else cell_text(column)


def _levels(index: Sequence[Any] | None) -> Columns:
    if not index:
        return []
    has_levels = all(type(key) is list and len(key) == len(index[0]) for key in index)
    levels: list[Sequence[Any]] = list(zip(*index, strict=True)) if has_levels else [index]
    return [(unnamed_level(place, len(levels)), values) for place, values in enumerate(levels[: limits.COLUMNS])]
