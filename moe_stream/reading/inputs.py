"""The one way in which inputs are opened: for an answer, an update, a watch, a sample, `info` and a Dask worker."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from moe_stream.reading.opening import Inputs
from moe_stream.reading.source import Source
from moe_stream.reading.table import Table
from moe_stream.storage.campaign_file import SQLITE
from moe_stream.storage.format import MAGIC

OnSource: TypeAlias = Callable[[Source], None]
"""Is told of each input as work on it starts, so that it can show the progress."""


def unwatched(source: Source) -> None:
    """The `OnSource` that shows nothing."""


def is_state(source: Source) -> bool:
    """Whether it is a saved state or a campaign. By its name too, so that a damaged state is reported as one."""
    return source.name.lower().endswith(".moe") or source.head(len(MAGIC)) == MAGIC or is_campaign(source)


def is_campaign(source: Source) -> bool:
    """Any SQLite file counts, and opening it tells the others apart."""
    return source.head(len(SQLITE)) == SQLITE


@dataclass(frozen=True)
class OpenTables:
    files: Inputs
    """It opens any of them again in the same way."""
    tables: list[Table]
    joined: list[Table]

    def check(self) -> list[str]:
        """Refuse a flag that fits none of them. Returns notes."""
        return self.files.check(self.tables, self.joined)


def open_tables(
    files: Inputs, sources: Mapping[str, Source], on_source: OnSource = unwatched, *, labels_only: bool = False
) -> OpenTables:
    """The joined files, and every input that is not a saved state.

    A joined file's column takes the place of one that a table's path would give, unless it is joined for `labels_only`.
    """

    def opened(path: str, prefix: str = "") -> Table:
        on_source(sources[path])
        return files.open(sources[path], prefix)

    joined = [opened(path, prefix) for prefix, path in files.joined]
    if not labels_only:
        files = files.with_joined_columns(joined)
    return OpenTables(files, [opened(path) for path in files.paths if not is_state(sources[path])], joined)
