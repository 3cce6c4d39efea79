"""Several intervals, a row each with a bar on a common scale: as text, as an HTML table, and as what a plot shows."""

import math
import shutil
import statistics
import sys
import textwrap
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

from moe_stream.results.formatting import html_text, rounded
from moe_stream.results.notes import Note
from moe_stream.text import printable

WIDEST = 100
SHORTEST_BAR, LONGEST_BAR = 12, 40
LONG_NAME = 22
DOUBT = "!"
GLYPHS = "├┤─●◂▸▁▂▃▄▅▆▇█"
IN_ASCII = str.maketrans(GLYPHS, "||-o<>__..--##")


@dataclass(frozen=True)
class Interval:
    estimate: float
    low: float
    high: float


class Bounded(Protocol):
    """An `Interval`, or a result with the same three numbers."""

    @property
    def estimate(self) -> float: ...

    @property
    def low(self) -> float: ...

    @property
    def high(self) -> float: ...


@dataclass(frozen=True)
class Ruler:
    """The range of values that bars are drawn on."""

    least: float
    most: float

    @classmethod
    def around(cls, intervals: Iterable[Bounded]) -> "Ruler":
        """All finite bounds, with room for the arrow of an open side."""
        values = [value for each in intervals for value in (each.low, each.estimate, each.high)]
        finite = [value for value in values if math.isfinite(value)] or [0.0]
        least, most = min(finite), max(finite)
        room = (most - least) / 4 or 1
        return cls(least - room * (-math.inf in values), most + room * (math.inf in values))

    @classmethod
    def for_axis(cls, intervals: Iterable[Bounded], *, with_zero: bool) -> "Ruler":
        """The scale of a plot or of the report's page: the same with margins, so that it is never empty."""
        tight = cls.around([*intervals, *[Interval(0, 0, 0)] * with_zero])
        margin = (tight.most - tight.least) / 25 or abs(tight.least) / 10 or 1
        return cls(tight.least - margin, tight.most + margin)

    def share(self, value: float) -> float:
        """How far along the scale a value lies, from 0 to 1.

        It is rounded so that the middle of a symmetric interval falls in one cell, whatever its last digits are.
        """
        return round((min(max(value, self.least), self.most) - self.least) / ((self.most - self.least) or 1), 9)

    def bar(self, interval: Bounded, size: int) -> str:
        """An arrow shows that the interval goes on.

        >>> [Ruler(0, 1).bar(Interval(estimate=0.5, low=low, high=high), 11) for low, high in [(0.2, 0.7), (-1, 2)]]
        ['  ├──●─┤   ', '◂────●────▸']
        """
        low, high = (round(self.share(value) * (size - 1)) for value in (interval.low, interval.high))
        cells = [" "] * size
        cells[low : high + 1] = "─" * (high + 1 - low)
        cells[low], cells[high] = "◂" if interval.low < self.least else "├", "▸" if interval.high > self.most else "┤"
        if self.least <= interval.estimate <= self.most:
            cells[round(self.share(interval.estimate) * (size - 1))] = "●"
        return "".join(cells)

    def html(self, interval: Bounded) -> str:
        low, high, estimate = (100 * self.share(value) for value in (interval.low, interval.high, interval.estimate))
        mark = '<i style="position:absolute;background:#3b82d6;border-radius:5px;{}"></i>'
        marks = [mark.format(f"top:4px;height:2px;left:{low:.1f}%;width:{high - low:.1f}%")]
        if not math.isnan(estimate):
            marks.append(mark.format(f"top:0;height:10px;width:10px;margin-left:-5px;left:{estimate:.1f}%"))
        return f'<div style="position:relative;width:12em;height:10px">{"".join(marks)}</div>'


def _for_output(bar: str) -> str:
    """In ASCII, if standard output cannot show the usual characters."""
    try:
        GLYPHS.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except (UnicodeError, LookupError):
        return bar.translate(IN_ASCII)
    return bar


@dataclass(frozen=True)
class TableRow:
    """`cells` go under the table's further headings. With no interval, `remark` is shown instead."""

    name: str
    interval: Interval | None
    cells: Sequence[str] = ()
    in_doubt: bool = False
    remark: str = ""


@dataclass(frozen=True)
class IntervalTable:
    """`headings` are for the names, then for the rows' cells. Without `one_scale`, each row has its own digits.

    >>> rows = [TableRow("a", Interval(0.5, 0.4, 0.6), ["40"]), TableRow("b", None, ["1"], remark="too few")]
    >>> print(*IntervalTable(["team", "labels"], rows).lines(50), sep="\\n")
    team  labels  estimate        interval
    a         40     0.500  [0.400, 0.600]
    b          1  too few
    """

    headings: Sequence[str]
    rows: Sequence[TableRow]
    bars: bool = True
    one_scale: bool = True

    def lines(self, columns: int | None = None) -> list[str]:
        """A long name that would crowd out the bar gets a line of its own. No name is cut."""
        columns = columns or line_width()
        names = [printable(name) for name in (self.headings[0], *(row.name for row in self.rows))]
        cells = _flush_right([self.headings[1:], *(row.cells for row in self.rows)])
        figures = _flush_right([["estimate", "interval"], *self.figures()])
        doubts = any(row.in_doubt for row in self.rows)
        free = columns - len(cells[0]) - len(figures[0]) - 2 * doubts
        longest = max(free - 2 - SHORTEST_BAR * self.bars, min(LONG_NAME, free))
        indent = max((size for size in map(display_width, names) if size <= longest), default=0)
        size = min(free - indent - 2, LONGEST_BAR)
        bars = self._bars(size) if self.bars and self._intervals and size >= SHORTEST_BAR else [""] * len(names)
        lines = []
        for row, name, own, numbers, bar in zip([None, *self.rows], names, cells, figures, bars, strict=True):
            if display_width(name) > indent:
                lines.append(name)
                name = ""
            mark = f" {DOUBT if row and row.in_doubt else ' '}" * doubts
            rest = f"  {row.remark}" if row and not row.interval else f"{numbers}{mark}  {bar}"
            lines.append(f"{name}{' ' * (indent - display_width(name))}{own}{rest}".rstrip())
        return lines + [f"{DOUBT} Its validity is in doubt: see the warnings."] * doubts

    def html(self) -> str:
        ruler = self._ruler()
        lines = ["".join(f"<th>{html_text(text)}</th>" for text in [*self.headings, "estimate", "interval", ""])]
        for row, figures in zip(self.rows, self.figures(), strict=True):
            cells = [row.name + " (in doubt)" * row.in_doubt, *row.cells, *(figures if row.interval else [])]
            last = f'<td colspan="3">{html_text(row.remark)}</td>'
            if row.interval:
                last = f"<td>{ruler.html(row.interval) if self.bars else ''}</td>"
            lines.append("".join(f"<td>{html_text(cell)}</td>" for cell in cells) + last)
        return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"

    @property
    def _intervals(self) -> list[Interval]:
        return [row.interval for row in self.rows if row.interval]

    def _ruler(self) -> Ruler:
        return Ruler.around(self._intervals)

    def figures(self) -> list[list[str]]:
        """Each row's estimate and interval, as text."""
        common, figures = precision_of(self._intervals), []
        for each in (row.interval for row in self.rows):
            if each is None:
                figures.append(["", ""])
                continue
            precision = common if self.one_scale else precision_of([each])
            estimate, low, high = rounded([each.estimate, each.low, each.high], precision)
            figures.append([estimate, f"[{low}, {high}]"])
        return figures

    def _bars(self, size: int) -> list[str]:
        """The scale's ends, then each row's bar."""
        ruler = self._ruler()
        least, most = rounded([ruler.least, ruler.most], precision_of(self._intervals))
        ends = least + most.rjust(size - len(least)) if len(least + most) < size else ""
        return [ends, *(_for_output(ruler.bar(row.interval, size)) if row.interval else "" for row in self.rows)]


@dataclass(frozen=True)
class IntervalPlot:
    """A table as `plot()` draws it. A row's cells go in brackets after its name.

    `notes` give the warning's codes. `with_zero` draws a line at 0. The rows at the indices in `muted` are grey.
    """

    title: str
    axis_label: str
    table: IntervalTable
    notes: Sequence[Note]
    with_zero: bool = False
    muted: Collection[int] = ()


def precision_of(intervals: Sequence[Interval]) -> float:
    """For `rounded`: two or three digits of a typical width, and at least one of the narrowest."""
    spans = ((each.high - each.low, each.estimate - each.low, each.high - each.estimate) for each in intervals)
    widths = [width for own in spans if (width := next(filter(math.isfinite, own), 0.0)) > 0]
    return min(2 * statistics.median_low(widths), 50 * min(widths)) if widths else math.inf


def line_width() -> int:
    return min(shutil.get_terminal_size().columns, WIDEST)


def wrapped(text: str) -> list[str]:
    """Sentences that go with a table, as lines that are no wider."""
    return textwrap.wrap(printable(text), max(line_width(), 40), break_long_words=False, break_on_hyphens=False)


def _flush_right(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["".join(f"  {cell.rjust(width)}" for cell, width in zip(row, widths, strict=True)) for row in rows]


def display_width(text: str) -> int:
    """The columns that text takes: East Asian characters take two, and accents none."""
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
