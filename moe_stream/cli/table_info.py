"""What `moe-stream info` says of a table."""

from typing import Any

from moe_stream.cli.terminal import counted
from moe_stream.reading.survey import survey
from moe_stream.reading.table import Table
from moe_stream.text import printable

_EXAMPLE_WIDTH = 60


def record(table: Table) -> dict[str, Any]:
    profiles = survey(table, table.columns, to_the_end=True)
    columns = [
        {"name": name, "kind": profiles[name].kind, "example": _shortened(profiles[name].example)}
        for name in table.columns
    ]
    return {"path": table.source.name, "columns": columns}


def lines(name: str, record: dict[str, Any]) -> list[str]:
    rows = [(printable(column["name"]), column["kind"], column["example"] or "") for column in record["columns"]]
    width = max(len(row[0]) for row in [("column",), *rows])
    listing = [
        f"{column:<{width}}  {kind:<10}  {example}".rstrip()
        for column, kind, example in [("column", "kind", "example"), *rows]
    ]
    return [f"{name}: {counted(len(rows), 'column')}", *listing]


def notes(table: Table) -> list[str]:
    advice = table.advice()
    return [*map(str, table.notes), *([f"{table.name} has one row.{advice}"] if advice else [])]


def _shortened(text: str | None) -> str | None:
    return text[:_EXAMPLE_WIDTH] + "…" if text and len(text) > _EXAMPLE_WIDTH else text
