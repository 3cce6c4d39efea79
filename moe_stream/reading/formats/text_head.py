"""The delimiter and the header of delimited text, from its first lines."""

import codecs
import csv
import io
import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.formats.blocks import after_last_line, too_long
from moe_stream.reading.formats.form import Form
from moe_stream.reading.formats.header import find_header, is_blank, lacks_header, wrong_width
from moe_stream.reading.source import Source, decode
from moe_stream.reading.table import Wanted, check_width

# On a tie the comma loses: it also stands in prose and in numbers.
_DELIMITERS = "\t;|,"
_ROWS = limits.TITLE_ROWS + 100


@dataclass(frozen=True)
class Record:
    """A non-blank row. Its cells hold the file's bytes as Latin-1, since each cell is decoded on its own."""

    cells: list[str]
    line: int
    end: int

    @property
    def texts(self) -> list[str]:
        return [text_of(cell) for cell in self.cells]


@dataclass(frozen=True)
class TextHead:
    delimiter: str
    titles: list[Record]
    header: Record
    first_rows: list[Record]


def text_of(cell: str) -> str:
    return cell if cell.isascii() else decode(cell.encode("latin-1"))


def records(data: bytes, delimiter: str, line: int = 1) -> Iterator[Record]:
    """Parse with Python's csv module: slow, but it knows each row's line and takes rows of any width."""
    csv.field_size_limit(max(csv.field_size_limit(), len(data)))
    text = io.StringIO(data.decode("latin-1"), newline="")
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    before = 0
    for cells in reader:
        if "".join(cells).strip(" \t\r\n"):
            yield Record(cells, line + before, text.tell())
        before = reader.line_num


def sniff(source: Source, wanted: Wanted) -> TextHead:
    """Choose the delimiter under which the header has the most wanted names and the rows are most alike."""
    head = _head(source)
    # Spaces are skipped before a field, so in place of the byte-order mark they keep every offset true.
    if head.startswith(codecs.BOM_UTF8):
        head = b"   " + head[3:]
    options = []
    absent = [mark for mark in _DELIMITERS if mark.encode() not in head]  # these would all give the same rows
    for delimiter in (mark for mark in _DELIMITERS if mark not in absent[1:]):
        rows = list(itertools.islice(records(head, delimiter), _ROWS))
        if rows := [row for row in rows if len(row.cells) > limits.COLUMNS or not is_blank(row.texts)]:
            index, matches = find_header([[text_of(c) for c in row.cells[: limits.COLUMNS]] for row in rows], wanted)
            layout = TextHead(delimiter, rows[:index], rows[index], rows[index + 1 :])
            widths = Counter(len(row.cells) for row in rows)
            width = len(layout.header.cells)
            no_tabs = not any("\t" in cell.strip() for cell in layout.header.cells)
            options.append(((matches, width > 1, no_tabs, widths[width], width), layout))
    if not options:
        raise InputError(f"{source.name} is empty. It needs a header with the columns' names, then the rows.")
    layout = max(options, key=lambda option: option[0])[1]
    check_width(source.name, len(layout.header.cells))
    return layout


def headless(source: Source, form: Form) -> TextHead | None:
    """The layout of a file that has no header, under the names of --columns. None if it has one.

    The delimiter is a space if only runs of white space give as many fields as names.
    """
    head, names = _head(source), form.columns
    start = len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8)
    split = {mark: list(itertools.islice(records(head[start:], mark), _ROWS)) for mark in _DELIMITERS}
    if not all(rows and lacks_header([row.texts for row in rows], form) for rows in split.values()):
        return None
    header = Record([name.encode().decode("latin-1") for name in names], 0, start)
    for delimiter, rows in split.items():
        if len(rows[0].cells) == len(names):
            return TextHead(delimiter, [], header, rows)
    if len(head[start:].strip().splitlines()[0].split()) == len(names):
        return TextHead(" ", [], header, [])
    raise wrong_width(source.name, names, max(len(rows[0].cells) for rows in split.values()))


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
