"""A log whose rows are a small part of its records. They are taken out once, into a temporary file."""

import json
from collections.abc import Iterable, Iterator, Sequence

from moe_stream.reading.columns import fold, wanted_by
from moe_stream.reading.formats.json_objects import JsonObject
from moe_stream.reading.formats.json_table import JsonTable
from moe_stream.reading.source import Source
from moe_stream.reading.table import Section, View


class ConvertedLog(View):
    def __init__(self, source: Source, rows: Iterable[JsonObject], names: Sequence[str], unit: str) -> None:
        """`unit` is what the tool calls a row. `names` are the columns asked for."""
        lines = (json.dumps(row).encode() + b"\n" for row in rows)
        table = JsonTable(Source(source.name, lines), wanted_by(names), jobs=1)
        table.unit = unit
        super().__init__(table)
        self.source, self.can_grow = source, False

    def sections(self, size: int) -> Iterator[Section]:
        return iter(())

    def advice(self) -> str:
        return ""


def asked_for(record: JsonObject, names: Sequence[str]) -> JsonObject:
    """The parts of a record that the names lead into, so that any part of a log can be asked for."""
    starts = {fold(name).split(".")[0] for name in names if "*" not in name.split(".")[0]}
    return {key: value for key, value in record.items() if fold(key) in starts}
