"""The widths and heights at which a workbook shows its text. Spreadsheet programs do not reliably work them out."""

import math
import unicodedata
from collections.abc import Sequence

NARROWEST, SQUEEZED, WIDEST, LABEL_WIDTH = 8, 20, 90, 14
SCREEN = 125
"""In characters. Within it the label's column needs no scrolling."""
LINE_POINTS, MOST_LINES = 15, 27
"""A row cannot be taller than 409 points."""
FILL = 0.85
"""The part of a line that wrapped words take up."""


def widths(lines: Sequence[Sequence[str]], choices: Sequence[str] = ()) -> list[int]:
    """Enough for the heading and nine cells in ten; but the widest columns give way, to keep the last on the screen.

    >>> widths([["item", "question", "answer", "gold"], ["7", "Why? " * 40, "Because. " * 40, ""]])
    [8, 51, 51, 14]
    """
    *shown, (label, *_) = zip(*lines, strict=True)
    wanted = []
    for heading, *cells in shown:
        lengths = sorted(max(map(_length, cell.split("\n"))) for cell in cells)
        wanted.append(max(NARROWEST, _room_for(max(_length(heading), lengths[len(lengths) * 9 // 10]))))
    last = min(max(LABEL_WIDTH, *(_room_for(_length(text)) for text in (label, *choices))), 2 * SQUEEZED)
    fitting = (cap for cap in range(WIDEST, SQUEEZED, -1) if sum(min(own, cap) for own in wanted) + last <= SCREEN)
    cap = next(fitting, SQUEEZED)
    return [*(min(own, cap) for own in wanted), last]


def line_count(cells: Sequence[str], column_widths: Sequence[int]) -> int:
    """The lines that a row's wrapped text takes."""
    return max(
        sum(max(math.ceil(_length(line) / (FILL * width)), 1) for line in cell.split("\n"))
        for cell, width in zip(cells, column_widths, strict=True)
    )


def height(cells: Sequence[str], column_widths: Sequence[int]) -> int:
    return LINE_POINTS * min(line_count(cells, column_widths), MOST_LINES) + 4


def _room_for(length: int) -> int:
    return math.ceil(length / FILL) + 2


def _length(text: str) -> int:
    return len(text) if text.isascii() else sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
