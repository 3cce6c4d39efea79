"""Which columns of a text file have a decimal comma, so that 0,7 is the key 0.7 there and a name anywhere else."""

import re
from collections.abc import Sequence

from moe_stream.ids import DECIMAL_OR_THOUSANDS, NO_VALUE_FOLDED

_NUMBER = re.compile(r"[-+]?[0-9]+(?:\.[0-9]{3})*(?:([.,])[0-9]+)?(?:[eE][-+]?[0-9]+)? ?%?")
_WORD, _UNSURE = "word", "unsure"


def with_decimal_commas(rows: Sequence[Sequence[str]], delimiter: str) -> set[int]:
    """The positions of those columns, judged from the file's first rows.

    Such a column holds only numbers, none with a decimal point, and more of the other columns show commas than points.
    Where the others do not tell, a semicolon between the fields does.

    >>> with_decimal_commas([["1,2", "0,5", "3", "a"]], ";"), with_decimal_commas([["1,2", "0.5"], ["3", "1"]], ";")
    ({0, 1, 2}, set())
    """
    columns = [set(map(_mark, set(column))) for column in zip(*rows, strict=True)]
    commas, points = (sum(mark in marks and other not in marks for marks in columns) for mark, other in (",.", ".,"))
    found = set()
    for position, marks in enumerate(columns):
        if marks.isdisjoint((".", _WORD)):
            lead = commas - ("," in marks) - points
            if lead > 0 or (lead == 0 and delimiter == ";" and ("," in marks or _UNSURE not in marks)):
                found.add(position)
    return found


def _mark(cell: str) -> str | None:
    """The decimal mark that a cell shows. It is unsure of 1,234 and 1.234."""
    if (cell := cell.strip()).casefold() in NO_VALUE_FOLDED:
        return None
    if DECIMAL_OR_THOUSANDS.fullmatch(cell):
        return _UNSURE
    if not (number := _NUMBER.fullmatch(cell)):
        return _WORD
    return number[1] or ("." if cell.count(".") == 1 else None)
