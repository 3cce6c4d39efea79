"""What a known tool's JSON records mean beyond their keys."""

from collections.abc import Iterable

from moe_stream.reading.formats.json_records import JsonObject
from moe_stream.reading.table import LogItems


class RecordLayout:
    """As it stands, a record is a row. A subclass in `tables.harnesses` adds columns or blanks failed calls."""

    added: tuple[str, ...] = ()
    """The top keys of the columns that it adds."""
    remarks: tuple[str, ...] = ()
    """Notes that `counts` gives numbers for."""

    def changes(self, data: bytes) -> bool:
        """Whether a block may need `rows` or `counts`. If not, the fast parser can take it."""
        return False

    def rows(self, record: JsonObject) -> Iterable[JsonObject]:
        return (record,)

    def counts(self, record: JsonObject) -> tuple[int, ...]:
        return ()

    def implies(self, name: str) -> bool:
        """Whether this is a column although no record has shown it."""
        return False

    def settle(self, columns: list[str], *, uses_added: bool) -> LogItems | None:
        """Called once the columns are known. Returns what tells the items apart, if a log may repeat them."""
        return None
