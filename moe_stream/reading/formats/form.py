"""What the flags say about where a file's rows and their names are."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from moe_stream.reading.formats.guesses import Guesses


@dataclass(frozen=True)
class Form:
    """Each setting is for the files that it fits. A table lists those that it took in `flags`."""

    rows: str | None = None
    """The dotted path of a JSON file's list of records."""
    columns: tuple[str, ...] = ()
    """Names for a file that has no header."""
    sheet: str | None = None
    names: tuple[str, ...] = ()
    """The columns asked of this file, or patterns for them."""
    signs: tuple[str, ...] = ()
    """Names that show a row to be a header, and that no cell of data would hold: the ids, and what is renamed."""
    joined: bool = False
    guesses: Guesses | None = None
    """Where given, a table may list its columns from its start alone."""


AS_IT_COMES = Form()


def columns_flag(names: Sequence[str]) -> str:
    return shlex.join(["--columns", ",".join(names)])
