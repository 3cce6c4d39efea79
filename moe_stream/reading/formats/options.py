"""What a format's reader is told about a file: where its rows and their names are, and whether it may guess."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from moe_stream.reading.columns import same_name


class WrongGuessError(Exception):
    """A later part of a file has other keys or types than its start. The work must be done again, with no guesses."""


class Guesses:
    """Lets a table list its columns from the start of its file, so that the file is read once and not twice.

    Nothing that was read from such a table may be used until `confirm` has passed.
    """

    def __init__(self) -> None:
        self._checks: dict[str, list[Callable[[], None]]] = {}

    def add(self, path: str, check: Callable[[], None]) -> None:
        """Register a guess. `check` reads whatever has not been parsed by the time of `confirm`."""
        self._checks.setdefault(path, []).append(check)

    def mark_confirmed(self, path: str) -> None:
        """Drop the checks of a file that other processes have parsed whole."""
        self._checks.pop(path, None)

    def confirm(self) -> None:
        for checks in self._checks.values():
            for check in checks:
                check()


@dataclass(frozen=True)
class FormatOptions:
    """Each setting applies to the files that it fits. A table lists the settings that it used in its `flags`."""

    rows: str | None = None
    """The dotted path of a JSON file's list of records."""
    columns: tuple[str, ...] = ()
    """Names for a file that has no header."""
    sheet: str | None = None
    names: tuple[str, ...] = ()
    """The columns asked of this file, or patterns for them."""
    header_names: tuple[str, ...] = ()
    """Names that only a header would hold, and no cell of data: those of the ids, and of the columns that are renamed.
    """
    joined: bool = False
    guesses: Guesses | None = None
    """Where given, a table may list its columns from its start alone."""

    def offers(self, index: str, *, listed: bool = True) -> bool:
        """Whether a data frame's index that is no column of the file becomes one. A flag must give its very name, so
        that no pattern takes it. One that is `listed` is also there when nothing is asked for.
        """
        asked = self.header_names if self.joined else self.names
        return bool(same_name(index, asked)) or (listed and not self.names)


def columns_flag(names: Sequence[str]) -> str:
    return shlex.join(["--columns", ",".join(names)])
