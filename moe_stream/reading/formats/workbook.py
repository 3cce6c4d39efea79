"""Excel workbooks (.xlsx), read row by row with openpyxl."""

import contextlib
import datetime
import functools
import io
import itertools
import re
import shlex
import warnings
import zipfile
from collections.abc import Collection, Iterator
from typing import IO, Any

from openpyxl.cell.text import Text
from openpyxl.reader.excel import ExcelReader
from openpyxl.xml import constants
from openpyxl.xml.functions import iterparse

from moe_stream.errors import InputError
from moe_stream.ids import written
from moe_stream.reading import arrays, limits
from moe_stream.reading.columns import same_name
from moe_stream.reading.formats.header import (
    check_one_header,
    check_titles,
    column_names,
    find_header,
    is_blank,
    lacks_header,
    summary_cell,
    summary_refusal,
    summary_words,
    wrong_width,
)
from moe_stream.reading.formats.options import FormatOptions, columns_flag
from moe_stream.reading.source import Source
from moe_stream.reading.table import NOT_COMPUTED, Block, Cells, Table, Wanted, check_width, excerpt
from moe_stream.text import listed

LABELING_SHEETS = ("to label", "instructions")
"""The sheets of a workbook that `sample` wrote. The second holds no rows, so leaving it unread needs no note."""
_CELLS_IN_A_BLOCK = 100_000
_LAST_ROW = 1 << 20
_ROW = re.compile(rb"<(?:\w+:)?row[ />]")
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-H])([0-9]{1,7}):\1([0-9]{1,7})"')
_FORMULA_END = rb"</(?:\w+:)?f>\s*"
_WITHOUT_VALUE = re.compile(_FORMULA_END + rb"(?:<(?:\w+:)?v(?: ?/|></(?:\w+:)?v)>\s*)?</(?:\w+:)?c>")
_WITHOUT_VALUE_OR_ZERO = re.compile(_WITHOUT_VALUE.pattern + b"|" + _FORMULA_END + rb"<(?:\w+:)?v>0<")
_AWAITS_CALCULATION = re.compile(rb"fullCalcOnLoad=.(1|true)")
_STRICT = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": constants.SHEET_MAIN_NS.encode(),
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": constants.REL_NS.encode(),
}
_ROOT_TAG_BYTES = 1 << 16
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
_SURE_ESCAPE = re.compile("_x(00[01][A-F]|0009|005F)_")

Row = tuple[int, list[str]]


class Workbook(Table):
    """The sheet that is named, or else the one that has the most wanted columns."""

    unit = "row"

    def __init__(self, source: Source, wanted: Wanted, options: FormatOptions) -> None:
        super().__init__(source)
        self._merged: dict[str, dict[int, dict[int, int]]] = {}
        """For each sheet's part and each column, the last row of each run of merged cells by its first."""
        with source.seekable() as file, self._as_input_errors():
            self._awaits_calculation, self._check_formulas = self._inspect(zipfile.ZipFile(file))
        with self._opened() as book:
            tops = {s.title: list(itertools.islice(self._rows(s), limits.TITLE_ROWS + 1)) for s in book.worksheets}
        if not (tops := {title: top for title, top in tops.items() if top}):
            raise InputError(f"{self.name} is empty. It needs a header with the columns' names, then the rows.")
        self._sheet = self._named_sheet(list(tops), options) or self._fitting_sheet(tops, wanted)
        if len(tops) > 1:
            self.name = f"{self.name}, sheet {self._sheet!r}"
        self._take_header(tops[self._sheet], wanted, options)
        self.columns = [name for name in self._names if name]
        if len(tops) > 1 and not options.sheet and tuple(tops) != LABELING_SHEETS:
            self.notes = [*self.notes, f"{self.name} is the only sheet read."]

    def _named_sheet(self, titles: list[str], options: FormatOptions) -> str | None:
        """A joined workbook with one sheet is read whatever its name: --sheet is for another file."""
        if options.sheet is None:
            return None
        if found := same_name(options.sheet, titles):
            self.flags = (shlex.join(["--sheet", found[0]]),)
            return found[0]
        if options.joined and len(titles) == 1:
            return None
        raise InputError(
            f"{self.name} has no sheet {options.sheet!r} with rows. Pass one of {listed(titles)} to --sheet."
        )

    def _fitting_sheet(self, tops: dict[str, list[Row]], wanted: Wanted) -> str:
        matches = {title: find_header([cells for _, cells in top], wanted)[1] for title, top in tops.items()}
        best = [title for title, count in matches.items() if count == max(matches.values())]
        if len(best) > 1 and matches[best[0]]:
            raise InputError(
                f"{self.name}: the sheets {listed(best)} all have the columns asked for. Name one with --sheet."
            )
        return best[0]

    def _take_header(self, top: list[Row], wanted: Wanted, options: FormatOptions) -> None:
        rows, names = [cells for _, cells in top], options.columns
        if lacks_header(rows, options):
            width = max(i + 1 for row in rows for i, cell in enumerate(row) if cell.strip())
            if width > len(names):
                raise wrong_width(self.name, names, width)
            self._header_row, self._names = 0, list(names)
            self.flags = (*self.flags, columns_flag(names))
            return
        index, _ = find_header(rows, wanted)
        self._header_row, self._names = (
            top[index][0],
            column_names(rows[index], next(iter(rows[index + 1 :]), ()), options),
        )
        self.on_request = [
            name for name, cell in zip(self._names, rows[index], strict=True) if name and not cell.strip()
        ]
        check_one_header(self.place(self._header_row), rows, index)
        self.notes = check_titles(self.place(self._header_row), rows[:index], self._names)

    def blocks(self, columns: Collection[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        positions = {name: self._names.index(name) for name in columns}
        rows = (
            (number, {name: cells[i] if i < len(cells) else "" for name, i in positions.items()})
            for number, cells in self._data_rows()
        )
        while batch := list(itertools.islice(rows, 1 + _CELLS_IN_A_BLOCK // (len(columns) + 1))):
            yield Block(batch, batch[0][0])

    def parse(self, block: Block, columns: Collection[str], numbers: Collection[str] = (), decimal: str = ".") -> Cells:
        texts = {}
        for name in columns:
            column = [cells[name] for _, cells in block.data]
            texts[name] = arrays.from_strings(list(map(_unambiguous, column)) if name in numbers else column)
        return Cells(len(block.data), texts, [number for number, _ in block.data].__getitem__)

    def _data_rows(self) -> Iterator[Row]:
        earlier: set[tuple[int, str]] = set()
        last: list[str] = []
        with self._opened() as book, contextlib.ExitStack() as stack:
            sheet = book[self._sheet]
            formulas = stack.enter_context(self._opened(values=False))[self._sheet] if self._check_formulas else None
            for number, cells in _with_index_filled(
                self._rows(sheet, formulas), self._merged.get(sheet._worksheet_path, {})
            ):
                if number > self._header_row:
                    earlier |= summary_words(last)
                    last = cells
                    yield number, cells
        # A word that other rows have in that column too is a rating or a group's name.
        if (found := summary_cell(last)) and found not in earlier:
            raise summary_refusal(self.place(number), found[1])

    def _rows(self, sheet: Any, formulas: Any = None) -> Iterator[Row]:
        """The rows that are not blank. A formula whose result was never saved is given as its text."""
        for number, row, formulas_in_row in self._stored_rows(sheet, formulas):
            cells = [_text(cell.value) for cell in row]
            for i, formula in formulas_in_row.items():
                if (row[i].value is None and row[i].data_type == "n") or i in self._placeholder_columns:
                    cells[i] = NOT_COMPUTED + formula
            if not is_blank(cells):
                yield number, cells

    @functools.cached_property
    def _placeholder_columns(self) -> set[int]:
        """The columns whose formulas were never calculated. XlsxWriter and its like store 0 for each formula, and ask
        for a calculation on opening.
        """
        if not self._awaits_calculation:
            return set()
        with_formulas: set[int] = set()
        computed: set[int] = set()
        with self._opened() as book, self._opened(values=False) as as_written:
            for _, row, formulas in self._stored_rows(book[self._sheet], as_written[self._sheet]):
                with_formulas.update(formulas)
                computed.update(i for i in formulas if _text(row[i].value) not in ("", "0"))
        return with_formulas - computed

    def _stored_rows(self, sheet: Any, formulas: Any) -> Iterator[tuple[int, Any, dict[int, str]]]:
        """Each row's number, its cells, and the text of its formulas by position."""
        sheet.reset_dimensions()  # Some writers state a size that cuts rows off.
        as_written: Iterator[Any] = itertools.repeat(())
        if formulas is not None:
            formulas.reset_dimensions()
            as_written = formulas.iter_rows()
        for number, (row, row_as_written) in enumerate(zip(sheet.iter_rows(), as_written, strict=False), 1):
            if number > _LAST_ROW:
                raise self._too_many_rows()
            check_width(self.name, len(row))
            found = {i: cell.value for i, cell in enumerate(row_as_written) if cell.data_type == "f"}
            yield number, row, {i: str(getattr(formula, "text", formula)) for i, formula in found.items()}

    def _inspect(self, archive: zipfile.ZipFile) -> tuple[bool, bool]:
        """Check the sizes before anything is unpacked.

        Returns whether the writer asks for formulas to be calculated, and whether some formula may lack its result.
        """
        parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".rels"))]
        if not (books := [part for part in parts if part.filename.endswith("workbook.xml")]):
            raise InputError(f"{self.name} is a zip archive but not an .xlsx workbook. Unpack it, or save it as .xlsx.")
        sheets = [part for part in parts if re.search(r"worksheets/[^/]*$", part.filename)]
        for part in parts:
            limit = limits.SHEET_BYTES if part in sheets else limits.WORKBOOK_PART_BYTES
            if "sharedstrings" in part.filename.lower():
                limit = limits.WORKBOOK_TEXT_BYTES
            elif re.search("calcChain|pivotCache|drawings|comments", part.filename):
                continue  # These can be large in an ordinary workbook, and are not read.
            if part.file_size > limit:
                raise self._too_large(excerpt(part.filename), limit)
        awaits = bool(_AWAITS_CALCULATION.search(archive.open(books[0]).read(limits.WORKBOOK_PART_BYTES)))
        doubtful = _WITHOUT_VALUE_OR_ZERO if awaits else _WITHOUT_VALUE
        return awaits, any([self._inspect_sheet(archive.open(part), doubtful) for part in sheets])  # noqa: C419

    def _inspect_sheet(self, xml: IO[bytes], doubtful: re.Pattern[bytes]) -> bool:
        found, rows, since_row, overlap = False, 0, 0, b""
        merged = self._merged[xml.name] = {}
        while piece := xml.read(limits.MIB):
            for letter, first, last in _MERGED_DOWN.findall(overlap + piece):
                if int(first) <= _LAST_ROW:
                    merged.setdefault(ord(letter) - ord("A"), {})[int(first)] = int(last)
            found = found or bool(b"f>" in overlap + piece and doubtful.search(overlap + piece))
            since_row, overlap = 0 if b"row>" in piece else since_row + len(piece), piece[-128:]
            if since_row >= limits.LINE_BYTES:
                raise self._too_large("a row", limits.LINE_BYTES)
            if (rows := rows + len(_ROW.findall(piece))) > _LAST_ROW:
                raise self._too_many_rows()
        return found

    def _too_many_rows(self) -> InputError:
        return InputError(f"{self.name} has more rows than Excel's limit of {_LAST_ROW:,}. Export it as CSV.")

    def _too_large(self, part: str, limit: int) -> InputError:
        return InputError(
            f"{self.name}: {part} unpacks to more than the limit of {limit // limits.MIB:,} MiB. Export it as CSV."
        )

    @contextlib.contextmanager
    def _opened(self, *, values: bool = True) -> Iterator[Any]:
        with self.source.seekable() as file, self._as_input_errors(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions that it would not save.
            yield _load(file, values=values)

    @contextlib.contextmanager
    def _as_input_errors(self) -> Iterator[None]:
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # openpyxl lets errors of any type out of a damaged file.
            raise InputError(
                f"{self.name}: the workbook is cut short or damaged ({str(error)[:200]}). "
                "Save it again from the spreadsheet program."
            ) from None


def _with_index_filled(rows: Iterator[Row], merged: dict[int, dict[int, int]]) -> Iterator[Row]:
    """pandas merges the cells of an index's outer levels, and only the first of them holds the value. So in the first
    columns, a merged cell is the value of each of its rows.
    """
    runs = dict.fromkeys(itertools.takewhile(merged.__contains__, itertools.count()), (0, ""))
    for number, cells in rows:
        for column in range(min(len(runs), len(cells))):
            if number in merged[column]:
                runs[column] = merged[column][number], cells[column]
            elif number <= runs[column][0]:
                cells[column] = runs[column][1]
        yield number, cells


class _StoredNumber(str):
    """The text of a cell that is a number."""

    __slots__ = ()


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        # Excel keeps 15 digits, and the exponent form is how an id shows that it has lost the rest.
        return _StoredNumber(f"{value:.16e}" if 1e15 <= abs(value) < 1e300 else repr(value))
    if isinstance(value, datetime.timedelta):
        return written(value) or ""
    if isinstance(value, str):
        return _unescaped(value) if "_x" in value else value
    return "" if value is None else str(value)


def _unambiguous(text: str) -> str:
    """Add a fourth decimal to a stored number such as 1.234, to show that its point does not mark thousands."""
    return f"{text}0" if type(text) is _StoredNumber and text[-4:-3] == "." else text


def _load(file: IO[bytes], *, values: bool) -> Any:
    """The workbook, with the saved `values` of its formulas or else their text.

    On its own, openpyxl reads neither Strict Open XML nor escaped characters.
    """
    loader = _Loader(file, read_only=True, data_only=values, keep_links=False)
    loader.archive = _TransitionalZip(file)
    loader.read()
    return loader.wb


def _unescaped(text: str) -> str:
    r"""A cell's text. Some writers escape nothing inside a sheet, so there the id `tile_x0012_` stays as it is.

    >>> _unescaped("yes_x000D_"), _unescaped("tile_x0012_")
    ('yes\r', 'tile_x0012_')
    """
    return text if type(text) is _SharedText else _SURE_ESCAPE.sub(_character, text)


def _character(escape: re.Match[str]) -> str:
    return chr(int(escape[1], 16))


class _SharedText(str):
    """A text from the workbook's shared strings, whose escapes are decoded already."""

    __slots__ = ()


class _Loader(ExcelReader):  # type: ignore[misc]
    def read_strings(self) -> None:
        """Replaces openpyxl's method, which drops the mark that tells a literal `_x000D_` from an escape."""
        if (part := self.package.find(constants.SHARED_STRINGS)) is None:
            return
        with self.archive.open(part.PartName[1:]) as xml:
            for _, node in iterparse(xml):
                if node.tag == f"{{{constants.SHEET_MAIN_NS}}}si":
                    text = Text.from_tree(node).content
                    self.shared_strings.append(_SharedText(_ESCAPE.sub(_character, text)) if "_x" in text else text)
                    node.clear()


class _TransitionalZip(zipfile.ZipFile):
    """An archive whose parts are read with the usual namespaces. For the values of cells, Strict Open XML differs in
    nothing else.
    """

    def open(self, name: Any, *args: Any, **options: Any) -> IO[bytes]:
        part = super().open(name, *args, **options)
        top = part.read(limits.WORKBOOK_PART_BYTES if part.name.endswith(".rels") else _ROOT_TAG_BYTES)
        for strict, usual in _STRICT.items():
            top = top.replace(strict, usual)
        return io.BufferedReader(_Rejoined(top, part))


class _Rejoined(io.RawIOBase):
    """Some bytes, then the rest of a file."""

    def __init__(self, top: bytes, rest: Any) -> None:
        self._top, self._rest = io.BytesIO(top), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._top.readinto(buffer) or self._rest.readinto(buffer)
