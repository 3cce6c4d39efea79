"""CSV, TSV and other delimited text.

The delimiter and the header are found from the first lines. Each block is then parsed in the quickest way that is
sure to be right: by Arrow straight to floats, by Arrow to text, or by Python row by row if it has rows that are blank,
ragged or oddly quoted.
"""

import csv
import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from moe_stream.caching import cached_property
from moe_stream.errors import InputError
from moe_stream.ids import NO_VALUE
from moe_stream.reading import arrays, limits
from moe_stream.reading.arrays import Floats, Indices, Texts
from moe_stream.reading.encoding import decode
from moe_stream.reading.formats.decimal_marks import with_decimal_commas
from moe_stream.reading.formats.header import (
    check_one_header,
    check_titles,
    column_names,
    find_header,
    is_blank,
    lacks_header,
    summary_cell,
    summary_refusal,
    wrong_width,
)
from moe_stream.reading.formats.lines import after_last_line, count_lines, no_last_line_end, split, too_long
from moe_stream.reading.formats.options import FormatOptions, columns_flag
from moe_stream.reading.source import Source
from moe_stream.reading.table import Block, Cells, NumberForm, Table, Wanted, check_width, excerpt
from moe_stream.text import listed

# On a tie the comma loses: it also stands in prose and in numbers.
_DELIMITERS = "\t;|,"
_ROWS = limits.TITLE_ROWS + 100
_NUMBER = re.compile(rb"\s*[-+]?[0-9]+([.,][0-9]+)?\s*")
_LINE_END = re.compile(rb"\r\n?|\n")

_QRELS_COLUMNS = ("query", "iteration", "document", "grade")

_QRELS_LINE = re.compile(rb"\s*[^\s,;|]+[ \t]+Q?[0-9]+(\.[0-9]+)?[ \t]+\S+[ \t]+-?[0-9]+(\.[0-9]+)?\s*")
_QRELS_HEAD_BYTES = 1 << 13


def open_text(source: Source, wanted: Wanted, options: FormatOptions) -> Table:
    if len(options.columns) != len(_QRELS_COLUMNS) and _is_qrels(source):
        return SpaceSeparated(source, _QRELS_COLUMNS)
    if not options.columns or not (layout := _headless_layout(source, options)):
        return Delimited(source, _sniff_layout(source, wanted), wanted, options)
    table = (
        SpaceSeparated(source, options.columns)
        if layout.delimiter == " "
        else Delimited(source, layout, wanted, options)
    )
    table.flags = (columns_flag(options.columns),)
    return table


@dataclass(frozen=True)
class Record:
    """A row that is not blank, with the numbers of its first and last lines."""

    cells: list[str]
    line: int
    last_line: int


@dataclass(frozen=True)
class TextLayout:
    """How the first lines of a file, its `head`, are laid out."""

    head: bytes
    delimiter: str
    titles: list[Record]
    header: Record
    first_rows: list[Record]


def records(data: bytes, delimiter: str, line: int = 1) -> Iterator[Record]:
    """Parse with Python's csv module: slow, but it knows each row's line and takes rows of any width."""
    lines = (delimiter.join(map(decode, text.split(delimiter.encode()))) for text in data.splitlines(keepends=True))
    csv.field_size_limit(max(csv.field_size_limit(), 4 * len(data)))  # A byte that is no character is spelled out.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    before = 0
    for cells in reader:
        if "".join(cells).strip(" \t\r\n"):
            yield Record(cells, line + before, line + reader.line_num - 1)
        before = reader.line_num


def _sniff_layout(source: Source, wanted: Wanted) -> TextLayout:
    """Choose the delimiter under which the header has the most wanted names and the rows are most alike."""
    head = _head(source)
    candidates = []
    absent = [mark for mark in _DELIMITERS if mark.encode() not in head]  # these would all give the same rows
    for delimiter in (mark for mark in _DELIMITERS if mark not in absent[1:]):
        rows = list(itertools.islice(records(head, delimiter), _ROWS))
        if rows := [row for row in rows if len(row.cells) > limits.COLUMNS or not is_blank(row.cells)]:
            index, matches = find_header([row.cells[: limits.COLUMNS] for row in rows], wanted)
            layout = TextLayout(head, delimiter, rows[:index], rows[index], rows[index + 1 :])
            widths = Counter(len(row.cells) for row in rows)
            width = len(layout.header.cells)
            no_tabs = not any("\t" in cell.strip() for cell in layout.header.cells)
            candidates.append(((matches, width > 1, no_tabs, widths[width], width), layout))
    if not candidates:
        raise InputError(f"{source.name} is empty. It needs a header with the columns' names, then the rows.")
    layout = max(candidates, key=lambda candidate: candidate[0])[1]
    check_width(source.name, len(layout.header.cells))
    return layout


def _headless_layout(source: Source, options: FormatOptions) -> TextLayout | None:
    """The layout of a file that has no header, under the names of --columns. None if it has a header.

    The delimiter is a space if nothing but runs of white space gives as many fields as there are names.
    """
    head, names = _head(source), options.columns
    split = {mark: list(itertools.islice(records(head, mark), _ROWS)) for mark in _DELIMITERS}
    if not all(rows and lacks_header([row.cells for row in rows], options) for rows in split.values()):
        return None
    header = Record(list(names), 0, 0)
    for delimiter, rows in split.items():
        if len(rows[0].cells) == len(names):
            return TextLayout(head, delimiter, [], header, rows)
    if len(head.strip().splitlines()[0].split()) == len(names):
        return TextLayout(head, " ", [], header, [])
    raise wrong_width(source.name, names, max(len(rows[0].cells) for rows in split.values()))


def _is_qrels(source: Source) -> bool:
    """Whether each line is a relevance judgment of TREC: a query, an iteration, a document and a grade."""
    top = source.head(_QRELS_HEAD_BYTES)
    lines = [line for line in top.splitlines()[: -1 if len(top) == _QRELS_HEAD_BYTES else None] if line.strip()]
    return bool(lines) and all(map(_QRELS_LINE.fullmatch, lines))


def _head(source: Source) -> bytes:
    """Whole lines from the top: enough to hold the header and some rows."""
    for size in (1 << 16, limits.MIB, limits.LINE_BYTES + 1):
        head = source.head(size)
        if len(head) < size:
            return head
        head = head[: after_last_line(head)]
        if sum(1 for line in head.splitlines() if line.strip()) >= (_ROWS if size < limits.MIB else 2):
            break
    if not head:
        raise too_long(source, 1)
    if not head.strip():
        raise InputError(f"{source.name} starts with megabytes of blank lines. Delete them.")
    return head


class Delimited(Table):
    can_grow = True

    def __init__(self, source: Source, layout: TextLayout, wanted: Wanted, options: FormatOptions) -> None:
        super().__init__(source)
        header = layout.header
        self._names = column_names(header.cells, layout.first_rows[0].cells if layout.first_rows else (), options)
        self._delimiter = layout.delimiter
        self._first_rows = layout.first_rows
        self._width = _row_width(self._names, layout.first_rows)
        self.columns = [name for name in self._names if name]
        self._lacking = [name for name in self._names[self._width :] if name]
        """The header's last columns, where no row has a field for them. If one is in use, the rows are refused."""
        if any(map(wanted, self._lacking)):
            self._width, self._lacking = len(self._names), []
        unnamed = [name for name, cell in zip(self._names, header.cells, strict=True) if name and not cell.strip()]
        self.on_request = [*unnamed, *self._lacking]
        top = b"".join(layout.head.splitlines(keepends=True)[: header.last_line])
        self.data_start = source.text_start + len(top)
        self.notes = check_titles(self.place(header.line), [row.cells for row in layout.titles], self._names)
        if self._lacking:
            note = f"the rows are short, and are taken to lack the header's last columns, {listed(self._lacking)}"
            self.notes = [*self.notes, f"{self.name}: {note}."]
        rows = [row.cells for row in (*layout.titles, header, *layout.first_rows[:5])]
        check_one_header(self.place(header.line), rows, len(layout.titles))
        self._check_quotes(Block(top, 1), Quotes.of(top, self._delimiter.encode()))

    def blocks(self, columns: Collection[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        return split(self.source, max(start, self.data_start), stop, self._after_last_row)

    def preview(self, columns: Collection[str]) -> Cells:
        return self._collect((row for row in self._first_rows[:-1] if len(row.cells) == self._width), columns)

    def parse(self, block: Block, columns: Collection[str], numbers: Collection[str] = (), decimal: str = ".") -> Cells:
        quotes = Quotes.of(block.data, self._delimiter.encode()) if b'"' in block.data else None
        if quotes:
            self._check_quotes(block, quotes)
        self._check_last_row(block)
        cells = self._parse_quickest(block, columns, numbers, decimal, spaced=bool(quotes and quotes.spaced))
        # Cut anywhere else, the row would have too few fields.
        if self._names[: self._width][-1] in columns and block.data[-1:] not in b'\r\n"':
            return dataclasses.replace(cells, note_counts={no_last_line_end(self.name): 1})
        return cells

    def number_form(self, column: str) -> NumberForm:
        return NumberForm.COMMA if self._names.index(column) in self._comma_columns else NumberForm.UNKNOWN

    @cached_property
    def _comma_columns(self) -> set[int]:
        rows = [row.cells for row in self._first_rows if len(row.cells) == self._width]
        return with_decimal_commas(rows, self._delimiter)

    def _parse_quickest(
        self, block: Block, columns: Collection[str], numbers: Collection[str], decimal: str, *, spaced: bool
    ) -> Cells:
        # Arrow would drop a byte-order mark, which here is the start of a second file.
        if not spaced and self._width <= len(self._names) and block.data[:1] != b"\xef":
            for floats in [numbers, ()] if numbers else [()]:
                try:
                    cells = self._parse_with_arrow(block, columns, floats, decimal)
                except pa.ArrowInvalid:
                    continue
                if not (_has_blank_row(cells) and self._has_blank_line(block.data)):
                    return cells
                break
        return self._collect(map(self._checked, self._records(block)), columns)

    def _parse_with_arrow(
        self, block: Block, columns: Collection[str], numbers: Collection[str], decimal: str
    ) -> Cells:
        fields = {name: str(self._names.index(name)) for name in columns}
        parsed = arrow_csv.read_csv(
            pa.py_buffer(block.data),
            arrow_csv.ReadOptions(
                column_names=list(map(str, range(self._width))), use_threads=False, block_size=len(block.data) + 1
            ),
            arrow_csv.ParseOptions(delimiter=self._delimiter, newlines_in_values=b'"' in block.data),
            arrow_csv.ConvertOptions(
                include_columns=list(fields.values()),
                include_missing_columns=True,
                column_types={f: pa.float64() if name in numbers else pa.large_binary() for name, f in fields.items()},
                null_values=NO_VALUE,
                decimal_point=decimal,
            ),
        )
        cells = {name: _converted(arrays.whole(parsed[field])) for name, field in fields.items()}
        return Cells(parsed.num_rows, cells, lambda row: next(itertools.islice(self._records(block), row, None)).line)

    def _has_blank_line(self, data: bytes) -> bool:
        """Whether a line has only delimiters, quotes and spaces."""
        pattern = f'(^|[\r\n])[ \t"{self._delimiter}]+([\r\n]|$)'
        return pc.match_substring_regex(arrays.from_bytes(data), pattern)[0].as_py()

    def _collect(self, rows: Iterable[Record], columns: Collection[str]) -> Cells:
        cells: dict[int, list[str]] = {self._names.index(name): [] for name in columns}
        lines = []
        for row in rows:
            lines.append(row.line)
            for position, column in cells.items():
                column.append(row.cells[position] if position < self._width else "")
        texts = {self._names[position]: arrays.from_strings(column) for position, column in cells.items()}
        return Cells(len(lines), texts, lines.__getitem__)

    def _records(self, block: Block) -> Iterator[Record]:
        return records(block.data, self._delimiter, block.line)

    def _checked(self, row: Record) -> Record:
        count, named = len(row.cells), self._width if self._lacking else len(self._names)
        if count in (self._width, named) and (count <= named or is_blank(row.cells[named:])):
            return row
        way_out = (
            f"Put quotes around text that holds {self._delimiter!r}, or correct the header."
            if count > named
            else "If the line was cut short, complete or delete it; otherwise correct the header or the row."
        )
        if len(self._first_rows) > 1 and all(len(other.cells) > named for other in self._first_rows):
            way_out += " If the rows start with an index, the header lacks its name."
        found = excerpt(self._delimiter.join(row.cells[:100]), 100)
        raise InputError(
            f"{self.place(row.line)}: the row has too {'many' if count > named else 'few'} fields, "
            f"{count} where the {'first rows have' if self._lacking else 'header has'} {named}: {found}. {way_out}"
        )

    def _after_last_row(self, data: bytes) -> int:
        if not (cut := after_last_line(data)) or b'"' not in data:
            return cut
        return Quotes.of(data, self._delimiter.encode()).after_last_row()

    def _check_quotes(self, block: Block, quotes: "Quotes") -> None:
        if (offset := quotes.first_unclosed(self._width)) is not None:
            found = excerpt(decode(block.data[offset : offset + 200].splitlines()[0]))
            raise InputError(
                f"{self.place(block.line + count_lines(block.data[:offset]))}: an unclosed quote, at {found}, would "
                'swallow the rows after it. Close it, and double each quote inside quoted text: "say ""hi""".'
            )

    def _check_last_row(self, block: Block) -> None:
        tail = block.data[-limits.MIB // 16 :].rstrip(b"\r\n \t" + self._delimiter.encode())
        last = tail[after_last_line(tail) :]
        cells = [decode(cell).strip('" ') for cell in last.split(self._delimiter.encode(), 100)]
        if summary_cell(cells) and self._is_blank_from(block.end):
            *_, row = self._records(block)
            # A word that other rows have in that column too is a rating or a group's name.
            if (found := summary_cell(row.cells)) and not any(itertools.islice(self._rows_with(*found, block), 1, 2)):
                raise summary_refusal(self.place(row.line), found[1])

    def _rows_with(self, position: int, word: str, last: Block) -> Iterator[Record]:
        whole_cell = re.compile(rb"%b(?!\w)" % re.escape(word.encode()))
        for block in self.blocks((), stop=last.end):
            for row in self._records(block) if whole_cell.search(block.data) else ():
                if position < len(row.cells) and row.cells[position].strip() == word:
                    yield row

    def _is_blank_from(self, offset: int) -> bool:
        return not any(piece.strip(b"\r\n \t" + self._delimiter.encode()) for piece in self.source.pieces(offset))


def _row_width(names: list[str], rows: list[Record]) -> int:
    """The number of fields in a row. It is the header's, unless the header or all the rows end in a spare delimiter,
    or all the rows lack its last columns, as those of Mechanical Turk do.
    """
    widths = {len(row.cells) for row in rows[:-1] or rows}
    if len(widths) == 1:
        (width,) = widths
        if is_blank(names[width:]) and all(is_blank(row.cells[len(names) :]) for row in rows):
            return width
        if 1 < width < len(names) and sum(len(row.cells) == width for row in rows) > 1:
            return width
    return len(names)


def _converted(column: pa.Array) -> Floats | Texts:
    if column.type == pa.float64():
        return arrays.to_floats(column)
    try:
        return column.cast(arrays.TEXT)
    except pa.ArrowInvalid:
        distinct = column.dictionary_encode()
        return arrays.from_strings(list(map(decode, distinct.dictionary.to_pylist()))).take(distinct.indices)


def _has_blank_row(cells: Cells) -> bool:
    """Whether some row may be blank in all the columns that were read."""
    blank = np.ones(cells.rows, bool)
    for column in cells.columns.values():
        if isinstance(column, np.ndarray):
            blank &= np.isnan(column)
        elif cells.rows:
            data, bounds = arrays.to_bytes(column)
            blank &= (bounds[:-1] == bounds[1:]) | (np.append(data, np.uint8(0))[bounds[:-1]] <= ord(" "))
        if not blank.any():
            return False
    return True


@dataclass(frozen=True)
class Quotes:
    """The offsets of the quotes that open and close each quoted field. A field that is not closed ends at `len(data)`.

    Parsers accept an unclosed quote silently and run on to the next quote, swallowing the rows between. So the quotes
    of each block are checked first.
    """

    data: bytes
    delimiter: bytes
    opens: Indices
    closes: Indices
    spaced: bool = False
    """Whether spaces stand before an opening quote, which only Python's parser allows."""

    @classmethod
    def of(cls, data: bytes, delimiter: bytes) -> "Quotes":
        codes = np.frombuffer(data, np.uint8)
        quotes = np.flatnonzero(codes == ord('"'))
        opens, closes = quotes[::2], np.append(quotes[1::2], len(data))[: (len(quotes) + 1) // 2]
        # As a rule quotes alternate: every other one starts a field or is the second of a doubled pair.
        doubled = opens[1:] == closes[:-1] + 1
        if len(opens):
            opens, closes = opens[np.append(True, ~doubled)], closes[np.append(~doubled, True)]
        if (_is_edge(codes[opens - 1], delimiter) | (opens == 0)).all():
            return cls(data, delimiter, opens, closes)
        field = re.compile(rb'(?<![^\r\n%b])( *+)"[^"]*+(?:""[^"]*+)*+' % re.escape(delimiter) + rb'("?)')
        spans = np.fromiter(((m.start(), m.end(1), m.start(2)) for m in field.finditer(data)), (np.intp, 3))
        return cls(data, delimiter, spans[:, 1], spans[:, 2], bool((spans[:, 0] != spans[:, 1]).any()))

    def after_last_row(self) -> int:
        """The offset just past the last line end that is outside quotes, or 0."""
        cut = after_last_line(self.data)
        while cut and (field := int(np.searchsorted(self.opens, cut)) - 1) >= 0 and self.closes[field] >= cut:
            cut = after_last_line(self.data, self.opens[field])
        return cut

    def first_unclosed(self, width: int) -> int | None:
        """The offset of the first opening quote that swallows text which is not part of its field."""
        if not len(self.opens):
            return None
        codes = np.frombuffer(self.data + b"\n\n", np.uint8)
        feeds, returns = codes == ord("\n"), codes == ord("\r")
        returns[:-1] &= ~feeds[1:]
        lines = self._count_inside(np.flatnonzero(feeds | returns))
        broken = self.closes == len(self.data)
        for field in np.flatnonzero((lines > 0) & ~_is_edge(codes[self.closes + 1], self.delimiter)):
            broken[field] |= not re.compile(rb" *(?:[\r\n%b]|\Z)" % re.escape(self.delimiter)).match(
                self.data, self.closes[field] + 1
            )
        if lines.any():
            # Two stray quotes in one column pair up without a fault: between them lie a whole number of rows.
            delimiters = self._count_inside(np.flatnonzero(codes == ord(self.delimiter)))
            for field in np.flatnonzero((lines > 0) & (delimiters >= width - 1) & ~broken):
                broken[field] = self._holds_rows(int(self.opens[field]), int(self.closes[field]), width)
        return int(self.opens[broken.argmax()]) if broken.any() else None

    def _count_inside(self, offsets: Indices) -> Indices:
        return np.searchsorted(offsets, self.closes) - np.searchsorted(offsets, self.opens)

    def _holds_rows(self, opening: int, closing: int, width: int) -> bool:
        """Whether each line of a quoted field is a full row, with a number where the first has one."""
        start = after_last_line(self.data, opening)
        end = _LINE_END.search(self.data, closing)
        rows = self._split(self.data[start : end.start() if end else None])
        first = next(rows)
        numbers = [i for i, cell in enumerate(first) if _NUMBER.fullmatch(cell)]
        return len(first) == width and all(
            len(row) == width and any(_NUMBER.fullmatch(row[i]) for i in numbers) for row in rows
        )

    def _split(self, text: bytes) -> Iterator[list[bytes]]:
        return (line.split(self.delimiter) for line in text.splitlines() if line)


def _is_edge(codes: np.typing.NDArray[np.uint8], delimiter: bytes) -> np.typing.NDArray[np.bool_]:
    return (codes == ord(delimiter)) | (codes == ord("\n")) | (codes == ord("\r"))


class SpaceSeparated(Table):
    """Lines whose fields are separated by runs of spaces or tabs, with no header and no quotes."""

    can_grow = True

    def __init__(self, source: Source, names: Sequence[str]) -> None:
        super().__init__(source)
        self.columns = list(names)
        self.data_start = source.text_start

    def blocks(self, columns: Collection[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        return split(self.source, max(start, self.data_start), stop)

    def parse(self, block: Block, columns: Collection[str], numbers: Collection[str] = (), decimal: str = ".") -> Cells:
        cells: dict[int, list[str]] = {self.columns.index(name): [] for name in columns}
        lines = []
        for line, text in enumerate(block.data.splitlines(), block.line):
            if not (fields := text.split()):
                continue
            if len(fields) != len(self.columns):
                raise InputError(
                    f"{self.place(line)}: the row has {len(fields)} fields, and not {len(self.columns)}: "
                    f"{excerpt(decode(text[:200]))}. Complete or delete it."
                )
            lines.append(line)
            for position, column in cells.items():
                column.append(decode(fields[position]))
        texts = {self.columns[position]: arrays.from_strings(column) for position, column in cells.items()}
        may_be_cut = self.columns[-1] in columns and not block.data[-1:].isspace()
        return Cells(len(lines), texts, lines.__getitem__, {no_last_line_end(self.name): may_be_cut})
