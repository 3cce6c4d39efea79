"""What every file format offers: column names, blocks of rows, and a parser that runs in any thread."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.arrays import Floats, Texts
from moe_stream.reading.source import Source
from moe_stream.results.notes import Note

Wanted: TypeAlias = Callable[[str], bool]
"""Whether the user asked for a column of this name. It tells a header from the title rows above it."""

NO_MATCH = "(no match) "
NOT_COMPUTED = "(not computed) "
PLACEHOLDERS = {
    NO_MATCH: "Change the pattern of --extract",
    NOT_COMPUTED: "The formula's result was never saved: open the file in a spreadsheet program, recalculate and save",
}
"""A cell whose value could not be had begins with one of these texts, and is never a number or a key. Each is given
with its way out.
"""


@dataclass(frozen=True)
class Block:
    """Whole rows, not yet parsed."""

    data: Any
    line: int
    """The number of the first line or row, from 1."""
    end: int = 0
    """In a table that can grow, the offset from which to go on."""
    unfinished: bool = False
    """Whether it is a last row with no line end, in a table that can grow."""


class Section(NamedTuple):
    """Whole rows between two offsets that `Table.blocks` takes. `line` is the number of the first row's line."""

    start: int
    stop: int
    line: int


@dataclass(frozen=True)
class Cells:
    """Some columns of a block. Each is text, or numbers where the format or a fast parser gave them."""

    rows: int
    columns: dict[str, Floats | Texts]
    line: Callable[[int], int]
    """The line of a row. It may parse the block again, so it is for messages only."""
    note_counts: Mapping[str, int] = field(default_factory=dict)
    """Notes for the user, each with a count. The counts are added up over the file, and replace `{count}` in the note.
    """

    def texts(self, column: str) -> Texts:
        """A column that was not asked for as numbers."""
        return self.columns[column]


@dataclass(frozen=True)
class LogItems:
    """For a log that can hold an item several times: the columns that identify an `item`, and the one that tells its
    runs apart.
    """

    item: tuple[str, ...]
    run: str
    noun: str
    """What the runs are, in the plural."""
    numbered_task: str = ""
    """The log's task, if that numbers its items from the start, as another task will."""
    run_id: str = ""
    """Logs that differ in this hold different rows, however alike those look."""


class NumberForm(enum.Enum):
    """What a table knows of how a column's numbers are written."""

    UNKNOWN = enum.auto()
    STORED = enum.auto()
    """The format itself holds them as numbers, so their floats say all that their text would."""
    COMMA = enum.auto()
    """As text, with a decimal comma."""
    EITHER = enum.auto()
    """With a decimal comma in some of the files that make up the table."""


NO_PATH = "-"
"""The ledger's path for every pipe and data frame."""

COLUMN_SETS = ("on_request", "selected_by", "categories")
"""The attributes of a `Table` that list some of its columns."""


class Table(ABC):
    """An opened file. Names in `columns` are trimmed and may repeat; a repeated one cannot be read."""

    columns: list[str]
    unit = "line"
    can_grow = False
    """Whether rows can be appended to the content, so that `blocks` can start and stop at offsets."""
    data_start = 0
    """The offset at which the header ends."""
    notes: Sequence[str | Note] = ()
    prefix = ""
    """What the user puts before a joined file's columns."""
    flags: tuple[str, ...] = ()
    """The flags that chose or shaped the rows, as they are typed."""
    on_request: Collection[str] = ()
    """Columns that are used only where a flag names them."""
    selected_by: Collection[str] = ()
    """Columns whose values decided which rows are left out."""
    log_items: LogItems | None = None
    categories: Collection[str] = ()
    """Columns that the file itself marks as categories."""
    old_keys = False
    """Whether it is read for a state that has `Schema.old_keys`."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.name = source.name

    @property
    def reading(self) -> str:
        """The flags as the ledger records them. The same bytes give other rows when they are read with other flags."""
        return " ".join(sorted(self.flags))

    @abstractmethod
    def blocks(self, columns: Collection[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        """Blocks that hold at least these columns."""

    def finished_blocks(self, columns: Collection[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        """The blocks, without a last row that has no line end yet."""
        return (block for block in self.blocks(columns, start, stop) if not block.unfinished)

    def blocks_to_count(self, columns: Collection[str], start: int = 0) -> Iterator[Block]:
        """All the blocks from `start` on, or the finished ones if the source asks for whole lines."""
        return self.finished_blocks(columns, start) if self.source.whole_lines else self.blocks(columns, start)

    @abstractmethod
    def parse(self, block: Block, columns: Collection[str], numbers: Collection[str] = (), decimal: str = ".") -> Cells:
        """The columns as text; those also in `numbers` come as floats where that is quicker."""

    def sections(self, size: int) -> Iterator[Section]:
        """All the rows, in sections of about `size` bytes. A format that cannot be read from an offset has none."""
        start = line = stop = 0
        for block in self.blocks(()) if self.can_grow else ():
            if not line:
                start, line = block.end - len(block.data), block.line
            if (stop := block.end) - start >= size:
                yield Section(start, stop, line)
                line = 0
        if line:
            yield Section(start, stop, line)

    def preview(self, columns: Collection[str]) -> Cells | None:
        """The first rows as text, or None if the format's numbers cannot have a decimal comma."""
        return None

    def number_form(self, column: str) -> NumberForm:
        return NumberForm.UNKNOWN

    def inherit(self, parts: Sequence["Table"], new_name: Callable[[str], str | None] = lambda name: name) -> None:
        """Keep what the tables from which this one is made know of their columns. `new_name` is None for a lost one."""
        self.old_keys = any(part.old_keys for part in parts)
        for attribute in COLUMN_SETS:
            names = (new_name(name) for part in parts for name in getattr(part, attribute))
            setattr(self, attribute, {name for name in names if name is not None})

    def nested(self, block: Block, column: str) -> Cells:
        """A column whose lists and objects come as JSON."""
        return self.parse(block, [column])

    def advice(self) -> str:
        """Sentences, with a leading space, that point to other rows of this file which the user may have meant."""
        return ""

    def follow(self, source: Source, start: int) -> bool:
        """Go on with a newer `Source` of the file, which may have grown. Returns False if the rows from `start` on add
        a column.
        """
        self.source = source
        return True

    def digests(self, sizes: Iterable[int], stop: int | None = None) -> dict[int, str]:
        """The source's digests, salted with `reading`."""
        return self.source.digests(sizes, stop, salt=self.reading.encode(errors="backslashreplace"))

    def place(self, line: int, column: str | None = None) -> str:
        return f"{self.name}, {self.unit} {line}" + ("" if column is None else f", column {column!r}")


def counted_notes(note_counts: Mapping[str, int]) -> list[str]:
    """The notes of `Cells.note_counts`, once they are added up."""
    return [note.replace("{count}", f"{count:,}") for note, count in sorted(note_counts.items()) if count]


def check_width(name: str, columns: int) -> None:
    if columns > limits.COLUMNS:
        raise InputError(
            f"{name} has {columns:,} columns, over the limit of {limits.COLUMNS:,}. Export only the ones you need."
        )


def excerpt(text: str, most: int = 60) -> str:
    """Quote the start of a cell or a line for a message."""
    return repr(text if len(text) <= most else text[:most] + "…")


class View(Table):
    """Another table, seen through some change. This base class changes nothing.

    A subclass says in `inner_columns` which columns it reads, and in `transform` what it makes of their cells.
    """

    def __init__(self, inner: Table, *flags: str) -> None:
        super().__init__(inner.source)
        self.inner, self.flags = inner, (*inner.flags, *flags)
        self.name, self.unit, self.prefix, self.notes = inner.name, inner.unit, inner.prefix, inner.notes
        self.can_grow, self.data_start = inner.can_grow, inner.data_start
        self.columns, self.log_items = inner.columns, inner.log_items
        self.inherit([inner])

    def inner_columns(self, columns: Collection[str]) -> list[str]:
        """The inner table's columns from which these are made. It may repeat one."""
        return list(columns)

    def inner_numbers(self, numbers: Collection[str]) -> Collection[str]:
        """The inner table's columns that may come as floats, given that these may."""
        return numbers

    def transform(self, cells: Cells, columns: Collection[str]) -> Cells:
        return cells

    def blocks(self, columns: Collection[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        return self.inner.blocks(self._needed(columns), start, stop)

    def parse(self, block: Block, columns: Collection[str], numbers: Collection[str] = (), decimal: str = ".") -> Cells:
        return self.transform(
            self.inner.parse(block, self._needed(columns), self.inner_numbers(numbers), decimal), columns
        )

    def sections(self, size: int) -> Iterator[Section]:
        return self.inner.sections(size)

    def preview(self, columns: Collection[str]) -> Cells | None:
        top = self.inner.preview(self._needed(columns))
        return top and self.transform(top, columns)

    def number_form(self, column: str) -> NumberForm:
        own = self.inner_numbers([column])
        return next((self.inner.number_form(name) for name in own if name in self.inner.columns), NumberForm.UNKNOWN)

    def advice(self) -> str:
        return self.inner.advice()

    def follow(self, source: Source, start: int) -> bool:
        self.source = source
        return not self.can_grow or self.inner.follow(source, start)

    def _needed(self, columns: Collection[str]) -> list[str]:
        """The inner columns to read. There is always one, by which to count the rows."""
        return list(dict.fromkeys(self.inner_columns(columns))) or self.inner.columns[:1]


def digest_of(table: Table) -> str:
    return table.digests(()).popitem()[1]


def source_name(table: Table) -> str:
    """What tells this input from every other: its path, or else its content."""
    return table.source.path if table.source.path != NO_PATH else f"{NO_PATH} {digest_of(table)}"
