"""A log whose rows are a small part of its records. They are taken out once, into a temporary file."""

import itertools
import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.columns import fold, wanted_by
from moe_stream.reading.formats.json_objects import JsonObject, KeyPath, Span, objects, records_of
from moe_stream.reading.formats.json_outline import JsonCursor
from moe_stream.reading.formats.json_table import JsonTable, RecordLayout
from moe_stream.reading.source import Source
from moe_stream.reading.table import Block, Section, View

_FAILURES = "(failures)"
"""The key under which a line of the temporary file keeps its `Row.failures`."""


class Row(NamedTuple):
    cells: JsonObject
    failures: Mapping[str, str]
    """As `RecordLayout.failures` gives them."""


class ConvertedLog(View):
    def __init__(self, source: Source, rows: Iterable[Row], names: Sequence[str], unit: str) -> None:
        """`unit` is what the tool calls a row. `names` are the columns asked for."""
        records = (cells | {_FAILURES: failures} if failures else cells for cells, failures in rows)
        lines = (json.dumps(record).encode() + b"\n" for record in records)
        table = JsonTable(Source(source.name, lines), wanted_by(names), jobs=1, layout_of=lambda _: _ConvertedRows())
        table.unit = unit
        super().__init__(table)
        self.source, self.can_grow = source, False

    def sections(self, size: int) -> Iterator[Section]:
        return iter(())

    def advice(self) -> str:
        return ""


class _ConvertedRows(RecordLayout):
    def changes(self, data: bytes) -> bool:
        return _FAILURES.encode() in data

    def rows(self, record: JsonObject) -> Iterable[JsonObject]:
        return ({key: value for key, value in record.items() if key != _FAILURES} if _FAILURES in record else record,)

    def failures(self, record: JsonObject) -> Mapping[str, str]:
        return record.get(_FAILURES, {})


class AskedFor:
    """The parts of a record that the names lead into, so that any part of a log can be asked for."""

    def __init__(self, names: Sequence[str], *, apart_from: Collection[str]) -> None:
        """`apart_from` are the keys that the reader makes itself."""
        paths = (tuple(fold(name).split(".")) for name in names)
        self.paths = [path for path in paths if "*" not in path[0] and path[0] not in apart_from]
        self._starts = {path[0] for path in self.paths}

    def of(self, record: JsonObject) -> JsonObject:
        return {key: value for key, value in record.items() if fold(key) in self._starts} if self._starts else {}


def records_in(source: Source, span: Span, paths: Collection[KeyPath]) -> Iterator[JsonObject]:
    """The objects of a list. From the first that is too long to be read whole, they have only their `parts`."""
    done = 0
    try:
        for record in records_of(source, span):
            yield record
            done += 1
    except InputError:
        if span.stop - span.start <= limits.LINE_BYTES:
            raise
        cursor = JsonCursor(source, span)
        for _ in itertools.islice(cursor.keys(), done, None):
            yield parts(source.name, cursor, paths)


def parts(name: str, cursor: JsonCursor, paths: Collection[KeyPath], *, until: str | None = None) -> JsonObject:
    """The object at the cursor, with only what lies at these paths, or before the key `until`. The rest may be of any
    length. A path has folded keys, of which one with a * stands for any.
    """
    if cursor.peek() != b"{":
        raise InputError(f"{name}, line {cursor.line}: expected a JSON object. Export the log again.")
    found: JsonObject = {}
    for key in cursor.keys():  # noqa: SIM118
        if key == until:
            break
        below = [path[1:] for path in paths if "*" in path[0] or path[0] == fold(key).split(".")[0]]
        if below and all(below) and "." not in key and cursor.peek() == b"{":
            found[key] = parts(name, cursor, below)
        elif below:
            line = cursor.line
            ((_, holder),) = objects(name, Block(b'{"": %s}' % cursor.take(), line), commas=False)
            found[key] = holder[""]
    return found
