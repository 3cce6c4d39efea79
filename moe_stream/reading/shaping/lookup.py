"""The column of one file that a reading flag means."""

from moe_stream.reading.columns import locate
from moe_stream.reading.table import Table


def own_column(table: Table, name: str) -> str | None:
    """A joined file's column goes by its name with the prefix, or without."""
    return (locate(table, [name], table.prefix) or locate(table, [name])).get(name)
