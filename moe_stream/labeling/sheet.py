"""Rows for a person to fill in, as a file in which no spreadsheet finds a formula."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from moe_stream import keywords
from moe_stream.errors import InputError, MoeStreamWarning, UsageError, value_of
from moe_stream.labeling.draw import ORDER
from moe_stream.labeling.geometry import MOST_LINES, line_count, widths
from moe_stream.reading.cells.reader import Reader, ReadOptions
from moe_stream.reading.columns import fold, locate, wanted_by
from moe_stream.reading.opening import open_table
from moe_stream.reading.source import Source
from moe_stream.results.notes import Note
from moe_stream.results.result import data_frame
from moe_stream.storage.files import write_atomic
from moe_stream.text import counted, listed

if TYPE_CHECKING:
    import pandas

FORMATS = (".csv", ".tsv", ".xlsx")

_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]")
# A spreadsheet that expects another delimiter starts a new cell after these, quotes or not.
_INNER_FORMULA = re.compile(r'(?<=[;,\t\r\n])(?="*[=+\-@])')
_NOT_AS_TYPED = re.compile(
    r"[-+]?(0[0-9]+|[0-9]{12,}|[0-9]*\.[0-9]*0|[0-9.]+e[-+]?[0-9]+|[0-9.]+%)"
    r"|\+[0-9.]+|[0-9]+([-/:][0-9]+){1,2}|true|false",
    re.IGNORECASE,
)
_CONTROL = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffe\uffff]")
XLSX_ROWS, XLSX_CELL, _XLSX_LIST = (1 << 20) - 1, 32_767, 255


@dataclass(frozen=True, repr=False)
class Sheet:
    """The rows to label next, in the order in which to label them. The last column is the label's, and is blank.

    The first `ids` columns identify a row. `notes` tell what was noticed, such as the columns that were left out.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    ids: int
    choices: Sequence[str] = ()
    instructions: str = ""
    notes: tuple[Note, ...] = ()
    _account: str = ""
    _inputs: Sequence[str] = field(default=(), compare=False)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return "\n".join([keywords.in_keywords(self._account), *map(str, self.notes)])

    def to_frame(self) -> "pandas.DataFrame":
        """Cells are text, apart from ids that are all whole numbers. Fill in the last column, and `join` the frame."""
        columns: dict[str, Sequence[Any]] = dict(zip(self.header, zip(*self.rows, strict=True), strict=True))
        for name in {*self.header[: self.ids], ORDER}.intersection(columns):
            if all(map(_WHOLE_NUMBER.fullmatch, columns[name])):
                columns[name] = list(map(int, columns[name]))
        return data_frame(columns | {self.header[-1]: [None] * len(self)})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .csv, .tsv or .xlsx file. It replaces only an earlier sheet in which nothing is filled in."""
        with keywords.speaking_of_keywords():
            cautions = self._save(os.fspath(path))
        for caution in cautions:
            warnings.warn(keywords.in_keywords(caution), MoeStreamWarning, stacklevel=2)

    def _save(self, path: str) -> list[str]:
        """Returns notes on what this format does badly."""
        suffix = checked_suffix(path, for_workbook=bool(self.choices or self.instructions))
        if suffix == ".xlsx":
            data, notes = self._as_xlsx(), self._xlsx_notes()
        else:
            text, notes = self._as_csv("\t" if suffix == ".tsv" else ","), self._csv_notes()
            # Without the mark, Excel reads UTF-8 as the local code page.
            data = text.encode("ascii" if text.isascii() else "utf-8-sig")
        _check_target(path, self._inputs, self.header)
        write_atomic(path, data)
        return notes

    def _as_csv(self, delimiter: str = ",") -> str:
        r"""Text that would be a formula gets a leading apostrophe; an id or a name a space, which readers trim.

        >>> Sheet(["id", "text", "label"], [["=1", "=2+2", ""], ["-7", "a;@b", ""]], ids=1)._as_csv().splitlines()
        ['id,text,label', '" =1",\'=2+2,', '-7,"a; @b",']
        """
        header = csv_line(self.header, len(self.header), delimiter)
        return header + "".join(csv_line(row, self.ids, delimiter) for row in self.rows)

    def _as_xlsx(self) -> bytes:
        from moe_stream.labeling.workbook import workbook  # A CSV file need not wait for openpyxl.

        if len(self.instructions) > XLSX_CELL:
            raise InputError(f"The instructions have over {XLSX_CELL:,} characters. Shorten them, or give a link.")
        if len(self.rows) > XLSX_ROWS:
            raise InputError(f"A workbook holds {XLSX_ROWS:,} rows. Ask for fewer, or write a .csv file.")
        lines = [
            list(map(_plain, self.header)),
            *([*map(_plain, row[: self.ids]), *map(spelled_out, row[self.ids :])] for row in self.rows),
        ]
        if long := next((line for line in lines if max(map(len, line)) > XLSX_CELL), None):
            raise InputError(
                f"The row of the id {long[0][:60]!r} has more text than the {XLSX_CELL:,} characters that a "
                "workbook's cell holds. Write a .csv file, or leave that column out."
            )
        return workbook(lines, self.choices, spelled_out(self.instructions))

    def _xlsx_notes(self) -> list[str]:
        """On text of which a labeler would see only the start."""
        column_widths = widths([self.header, *self.rows], self.choices)
        tall = sum(line_count(row, column_widths) > MOST_LINES for row in self.rows)
        advice = "Labelers must open the cell to read it all; with fewer columns in --show, each is wider."
        return [f"Rows that may hold more text than a spreadsheet's tallest row shows: {tall:,}. {advice}"] * bool(tall)

    def _csv_notes(self) -> list[str]:
        """On ids that a spreadsheet would take for numbers or dates, and save as something else."""
        fragile = [cell for row in self.rows for cell in row[: self.ids] if _NOT_AS_TYPED.fullmatch(cell)]
        if not fragile:
            return []
        return [
            f"A spreadsheet may rewrite ids such as {listed(fragile[:3])} when it opens a CSV file, and then they no "
            "longer join. For a spreadsheet, write an .xlsx file."
        ]


def csv_line(row: Sequence[str], ids: int, delimiter: str, *, strict: bool = True) -> str:
    """The first `ids` cells read back as they are. One that cannot is refused if `strict`, and else written as text."""

    def as_id(text: str) -> str:
        return _exact(text) if strict or not (_INNER_FORMULA.search(text) or _CONTROL.search(text)) else _defused(text)

    return delimiter.join(map(_quoted, [*map(as_id, row[:ids]), *map(_defused, row[ids:])])) + "\n"


def checked_suffix(path: str, *, for_workbook: bool) -> str:
    """`for_workbook` says that there are choices or instructions."""
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in FORMATS:
        raise UsageError(f"The name must end in one of {', '.join(FORMATS)}.", "-o")
    if suffix != ".xlsx" and for_workbook:
        raise UsageError("Only a workbook holds --choices and --instructions. Give -o a name that ends in .xlsx.")
    return suffix


def choices_in(given: Any) -> list[str]:
    """The entries of a drop-down.

    >>> choices_in("-1, 0, 1"), choices_in([0, 1])
    (['-1', '0', '1'], ['0', '1'])
    """
    if given is None:
        return []
    with value_of("--choices"):
        choices = [_plain(choice.strip()) for choice in ",".join(keywords.texts("choices", given)).split(",")]
        if not all(choices) or len(set(choices)) < max(len(choices), 2):
            raise InputError(f"expected two or more different values, as in 0,1,2,3, but found {given!r}.")
        if not isinstance(given, str) and len(choices) > len(keywords.texts("choices", given)) > 1:
            raise InputError("an entry of a drop-down cannot hold a comma. Spell it another way.")
        if formulas := list(filter(_is_formula, choices)):
            raise InputError(f"a spreadsheet would take {formulas[0]!r} for a formula. Spell it another way.")
        if len(",".join(choices)) > _XLSX_LIST:
            raise InputError(
                f"a drop-down holds {_XLSX_LIST} characters. Shorten them, and explain them in --instructions."
            )
    return choices


def _check_target(output: str, paths: Sequence[str], header: Sequence[str]) -> None:
    """Only an earlier list with nothing filled in may be replaced."""
    if not os.path.isfile(output) or not os.path.getsize(output):
        return
    if any(path != "-" and os.path.exists(path) and os.path.samefile(path, output) for path in paths):
        raise InputError(f"{output} is also an input, so it will not be overwritten. Give -o a new name.")
    try:
        table = open_table(Source(output), wanted_by(header))
        label = locate(table, header[-1:]).get(header[-1])
        same_kind = set(map(fold, table.columns)) <= set(map(fold, header)) and not table.notes
        blocks = Reader(table, ReadOptions(), groups=[label]).rows() if label else ()
        filled = sum(rows.count - rows.keys[label].null_count for rows in blocks if label)
    except InputError:
        label, same_kind, filled = None, False, 0
    if filled:
        raise InputError(
            f"{output} has {counted(filled, 'label')} in it, so it will not be overwritten. Give -o a new "
            f"name, and pass --join {output} to leave those rows out."
        )
    if not (label and same_kind):
        raise InputError(f"{output} exists and holds other columns than this list. Delete it, or give -o a new name.")


def _quoted(text: str) -> str:
    """The csv module would leave a leading space bare, where a spreadsheet may trim it, or else quote every cell."""
    return '"' + text.replace('"', '""') + '"' if re.search(r'^\s|[",;|\t\r\n]', text) else text


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def _plain(text: str) -> str:
    if _CONTROL.search(text):
        raise InputError(f"The id or name {text!r} holds a control character, which a spreadsheet drops. Remove it.")
    return text


def _exact(text: str) -> str:
    if _INNER_FORMULA.search(text):
        raise InputError(f"A spreadsheet could split {text!r} into a cell and a formula. Write an .xlsx file.")
    return " " * _is_formula(text) + _plain(text)


def _defused(text: str) -> str:
    return "'" * _is_formula(text) + _INNER_FORMULA.sub(" ", spelled_out(text))


def spelled_out(text: str) -> str:
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
