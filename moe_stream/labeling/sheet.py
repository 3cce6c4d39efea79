"""Rows for a person to fill in, as a file in which no spreadsheet finds a formula."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from moe_stream.errors import InputError
from moe_stream.labeling.geometry import MOST_LINES, line_count, widths
from moe_stream.text import listed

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
_XLSX_ROWS, _XLSX_CELL, _XLSX_LIST = (1 << 20) - 1, 32_767, 255


@dataclass(frozen=True)
class Sheet:
    """The first `ids` columns identify a row, and they and the header must read back as they are."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    ids: int

    def as_csv(self, delimiter: str = ",") -> str:
        r"""Text that would be a formula gets a leading apostrophe; an id or a name a space, which readers trim.

        >>> Sheet(["id", "text", "label"], [["=1", "=2+2", ""], ["-7", "a;@b", ""]], ids=1).as_csv().splitlines()
        ['id,text,label', '" =1",\'=2+2,', '-7,"a; @b",']
        """
        rows = ([*map(_exact, row[: self.ids]), *map(_defused, row[self.ids :])] for row in self.rows)
        return "".join(delimiter.join(map(_quoted, row)) + "\n" for row in [list(map(_exact, self.header)), *rows])

    def as_xlsx(self, choices: Sequence[str] = (), instructions: str = "") -> bytes:
        from moe_stream.labeling.workbook import workbook  # A CSV file need not wait for openpyxl.

        if len(instructions) > _XLSX_CELL:
            raise InputError(f"The instructions have over {_XLSX_CELL:,} characters. Shorten them, or give a link.")
        if len(self.rows) > _XLSX_ROWS:
            raise InputError(f"A workbook holds {_XLSX_ROWS:,} rows. Ask for fewer, or write a .csv file.")
        lines = [
            list(map(_plain, self.header)),
            *([*map(_plain, row[: self.ids]), *map(_spelled_out, row[self.ids :])] for row in self.rows),
        ]
        if long := next((line for line in lines if max(map(len, line)) > _XLSX_CELL), None):
            raise InputError(
                f"The row of the id {long[0][:60]!r} has more text than the {_XLSX_CELL:,} characters that a "
                "workbook's cell holds. Write a .csv file, or leave that column out."
            )
        return workbook(lines, choices, _spelled_out(instructions))

    def xlsx_notes(self, choices: Sequence[str] = ()) -> list[str]:
        """On text of which a labeler would see only the start."""
        column_widths = widths([self.header, *self.rows], choices)
        tall = sum(line_count(row, column_widths) > MOST_LINES for row in self.rows)
        advice = "Labelers must open the cell to read it all; with fewer columns in --show, each is wider."
        return [f"Rows that may hold more text than a spreadsheet's tallest row shows: {tall:,}. {advice}"] * bool(tall)

    def csv_notes(self) -> list[str]:
        """On ids that a spreadsheet would take for numbers or dates, and save as something else."""
        fragile = [field for row in self.rows for field in row[: self.ids] if _NOT_AS_TYPED.fullmatch(field)]
        if not fragile:
            return []
        return [
            f"A spreadsheet may rewrite ids such as {listed(fragile[:3])} when it opens a CSV file, and then they no "
            "longer join. For a spreadsheet, write an .xlsx file."
        ]


def choices_in(typed: str) -> list[str]:
    """The entries of a drop-down.

    >>> choices_in("-1, 0, 1")
    ['-1', '0', '1']
    """
    choices = [_plain(choice.strip()) for choice in typed.split(",")]
    if not all(choices) or len(set(choices)) < max(len(choices), 2):
        raise InputError(f"expected two or more different values, as in 0,1,2,3, but found {typed!r}.")
    if formulas := list(filter(_is_formula, choices)):
        raise InputError(f"a spreadsheet would take {formulas[0]!r} for a formula. Spell it another way.")
    if len(",".join(choices)) > _XLSX_LIST:
        raise InputError(
            f"a drop-down holds {_XLSX_LIST} characters. Shorten them, and explain them in --instructions."
        )
    return choices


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
    return "'" * _is_formula(text) + _INNER_FORMULA.sub(" ", _spelled_out(text))


def _spelled_out(text: str) -> str:
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
