"""CSV, TSV and their kin.

A block is parsed the quickest way that is sure to be right: by Arrow straight to floats, by Arrow to text, or, when
it has rows that are blank, ragged or oddly quoted, by Python row by row.
"""

import dataclasses
import itertools
from collections.abc import Collection, Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from moe_stream.errors import InputError
from moe_stream.reading import arrays, limits
from moe_stream.reading.arrays import Floats, Texts
from moe_stream.reading.cells.words import NO_VALUE
from moe_stream.reading.formats.blocks import after_last_line, count_lines, no_last_line_end, split
from moe_stream.reading.formats.header import check_titles, is_blank, summary_refusal, summary_word
from moe_stream.reading.formats.quotes import Quotes
from moe_stream.reading.formats.text_head import Record, TextHead, records, text_of
from moe_stream.reading.source import Source, decode
from moe_stream.reading.table import Block, Cells, Table, excerpt


class Delimited(Table):
    can_grow = True

    def __init__(self, source: Source, layout: TextHead) -> None:
        super().__init__(source)
        header = layout.header
        self._names = [name.strip() for name in header.texts]
        self._delimiter = layout.delimiter
        self._first_rows = layout.first_rows
        self._width = _row_width(self._names, layout.first_rows)
        self.columns = [name for name in self._names if name]
        self.data_start = header.end
        self.notes = check_titles(self.place(header.line), [row.texts for row in layout.titles], self._names)
        top = source.head(header.end).removeprefix(b"\xef\xbb\xbf")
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
        if self._names[-1] in columns and block.data[-1:] not in b'\r\n"':
            return dataclasses.replace(cells, tallies={no_last_line_end(self.name): 1})
        return cells

    def _parse_quickest(
        self, block: Block, columns: Collection[str], numbers: Collection[str], decimal: str, *, spaced: bool
    ) -> Cells:
        # Arrow would drop a byte-order mark, which here is the start of a second file.
        if not spaced and self._width == len(self._names) and block.data[:1] != b"\xef":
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
                column.append(text_of(row.cells[position]))
        texts = {self._names[position]: arrays.from_strings(column) for position, column in cells.items()}
        return Cells(len(lines), texts, lines.__getitem__)

    def _records(self, block: Block) -> Iterator[Record]:
        return records(block.data, self._delimiter, block.line)

    def _checked(self, row: Record) -> Record:
        count, named = len(row.cells), len(self._names)
        if count in (self._width, named) and (count <= named or is_blank(row.cells[named:])):
            return row
        way_out = (
            f"Put quotes around text that holds {self._delimiter!r}, or correct the header."
            if count > named
            else "If the line was cut short, complete or delete it; otherwise correct the header or the row."
        )
        found = excerpt(text_of(self._delimiter.join(row.cells[:100])), 100)
        raise InputError(
            f"{self.place(row.line)}: the row has too {'many' if count > named else 'few'} fields, "
            f"{count} where the header has {named}: {found}. {way_out}"
        )

    def _after_last_row(self, data: bytes) -> int:
        if not (cut := after_last_line(data)) or b'"' not in data:
            return cut
        return Quotes.of(data, self._delimiter.encode()).after_last_row()

    def _check_quotes(self, block: Block, quotes: Quotes) -> None:
        if (offset := quotes.first_unclosed(self._width)) is not None:
            found = excerpt(decode(block.data[offset : offset + 200].splitlines()[0]))
            raise InputError(
                f"{self.place(block.line + count_lines(block.data[:offset]))}: an unclosed quote, at {found}, would "
                'swallow the rows after it. Close it, and double each quote inside quoted text: "say ""hi""".'
            )

    def _check_last_row(self, block: Block) -> None:
        tail = block.data[-limits.MIB // 16 :].rstrip(b"\r\n \t" + self._delimiter.encode())
        last = tail[after_last_line(tail) :]
        word = summary_word([decode(cell).strip('" ') for cell in last.split(self._delimiter.encode(), 100)])
        # A word that other rows have too is a rating or a group's name.
        if word and block.data.count(word.encode()) == 1 and self._is_blank_from(block.end):
            *_, row = self._records(block)
            counts = (other.data.count(word.encode()) for other in self.blocks((), stop=block.end))
            if summary_word(row.texts) and all(total <= 1 for total in itertools.accumulate(counts)):
                raise summary_refusal(self.place(row.line), word)

    def _is_blank_from(self, offset: int) -> bool:
        return not any(piece.strip(b"\r\n \t" + self._delimiter.encode()) for piece in self.source.pieces(offset))


def _row_width(names: list[str], rows: list[Record]) -> int:
    """The header's width, unless the header or else all rows end in a spare delimiter."""
    widths = {len(row.cells) for row in rows[:-1] or rows}
    if len(widths) == 1:
        (width,) = widths
        if is_blank(names[width:]) and all(is_blank(row.cells[len(names) :]) for row in rows):
            return width
    return len(names)


def _converted(column: pa.Array) -> Floats | Texts:
    if column.type == pa.float64():
        return arrays.to_floats(column)
    try:
        return column.cast(arrays.TEXT)
    except pa.ArrowInvalid:
        return arrays.from_strings([decode(cell) for cell in column.to_pylist()])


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
