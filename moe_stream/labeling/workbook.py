"""A sheet as an .xlsx file that is pleasant to fill in. Every cell is text, so nothing is computed or rounded."""

import contextlib
import io
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation

from moe_stream.errors import InputError
from moe_stream.labeling.geometry import WIDEST, height, widths
from moe_stream.reading.formats.workbook import LABELING_SHEETS

ROWS_SHEET, INSTRUCTIONS_SHEET = LABELING_SHEETS
LONGEST_PROMPT = 255

_WRAPPED = Alignment(wrap_text=True, vertical="top")
_BOLD = Font(name="Calibri", size=11, bold=True)
_RULED = Border(bottom=Side(style="thin", color="D0D5DB"))
_HEADER, _TO_FILL = PatternFill("solid", start_color="DDE6F2"), PatternFill("solid", start_color="FFF9DB")


def workbook(lines: Sequence[Sequence[str]], choices: Sequence[str], instructions: str) -> bytes:
    """`lines` are the header and the rows. The last column is the one to fill in."""
    file = io.BytesIO()
    with _saved_to(file) as book:
        _fill(book.create_sheet(ROWS_SHEET), lines, choices, instructions)
        if instructions:
            _instruct(book.create_sheet(INSTRUCTIONS_SHEET), instructions)
            book.active = 1
    return file.getvalue()


def write_plain_workbook(rows: Iterable[Sequence[str | float]], file: IO[bytes]) -> None:
    """Text stays text, and floats are numbers."""
    with _saved_to(file) as book:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append([_cell(sheet, value) if isinstance(value, str) else value for value in row])


@contextlib.contextmanager
def _saved_to(file: IO[bytes]) -> Iterator[Any]:
    book = openpyxl.Workbook(write_only=True)
    try:
        yield book
        book.save(file)
    except (OSError, InputError) as error:
        for sheet in book.worksheets:
            _abandon(sheet)
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"Cannot build the workbook in {tempfile.gettempdir()}: {error.strerror or error}. Free some space, lift "
            "the limit on a file's size, or set TMPDIR to another folder."
        ) from None


def _fill(sheet: Any, lines: Sequence[Sequence[str]], choices: Sequence[str], instructions: str) -> None:
    last = get_column_letter(len(lines[0]))
    _size(sheet, lines, widths(lines, choices))
    sheet.freeze_panes, sheet.print_title_rows = "A2", "1:1"
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    if choices or instructions:
        sheet.data_validations.append(_validation(f"{last}2:{last}{len(lines)}", choices, instructions))
    sheet.append([_cell(sheet, name, font=_BOLD, fill=_HEADER) for name in lines[0]])
    for line in lines[1:]:
        sheet.append(
            [*(_cell(sheet, text, border=_RULED) for text in line[:-1]), _cell(sheet, "", border=_RULED, fill=_TO_FILL)]
        )


def _instruct(sheet: Any, instructions: str) -> None:
    closing = f'The rows are in the sheet "{ROWS_SHEET}". Fill in its last column from the top, and skip no row.'
    lines = [[paragraph] for paragraph in ["Instructions", *instructions.splitlines(), "", closing]]
    _size(sheet, lines, [WIDEST])
    sheet.append([_cell(sheet, lines[0][0], font=_BOLD, fill=_HEADER)])
    for (paragraph,) in lines[1:]:
        sheet.append([_cell(sheet, paragraph)])


def _size(sheet: Any, lines: Sequence[Sequence[str]], column_widths: Sequence[int]) -> None:
    for place, width in enumerate(column_widths, 1):
        sheet.column_dimensions[get_column_letter(place)].width = width
    for number, line in enumerate(lines, 1):
        sheet.row_dimensions[number].height = height(line, column_widths)


def _validation(cells: str, choices: Sequence[str], instructions: str) -> DataValidation:
    """A drop-down, and the start of the instructions beside the cell that is selected."""
    validation = DataValidation(sqref=cells, allow_blank=True, showInputMessage=bool(instructions))
    if instructions:
        fits = len(instructions.encode("utf-16-le")) <= 2 * LONGEST_PROMPT
        validation.prompt = instructions if fits else f'{instructions[:100]}... See the sheet "{INSTRUCTIONS_SHEET}".'
    if choices:
        validation.type, validation.formula1 = "list", '"{}"'.format(",".join(choices).replace('"', '""'))
        validation.showErrorMessage, validation.error = True, "Choose a value from the list."
    return validation


def _cell(sheet: Any, text: str, **styles: Any) -> Any:
    cell = WriteOnlyCell(sheet, text or None)
    if text:
        cell.data_type, cell.number_format = "s", "@"
    for name, style in {"alignment": _WRAPPED, **styles}.items():
        setattr(cell, name, style)
    return cell


def _abandon(sheet: Any) -> None:
    """Left open, openpyxl's writers would fail again, with a traceback, when they are collected."""
    for writer in sheet._rows, sheet._writer:
        with contextlib.suppress(Exception):
            writer.close()
