"""Intervals drawn with matplotlib, a row each. Only `plot()` imports this module."""

import math
import os
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib import font_manager, pyplot
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ft2font import FT2Font
from matplotlib.ticker import FixedFormatter, Formatter, MaxNLocator, ScalarFormatter

from moe_stream.errors import InputError
from moe_stream.results.interval_table import Interval, IntervalPlot, Ruler, TableRow, display_width
from moe_stream.results.notes import Note
from moe_stream.text import printable

BLUE, ORANGE, GREY = "#2a73cc", "#c2570c", "#78828d"
LITERAL: dict[str, Any] = {"usetex": False, "parse_math": False}
"""Text properties under which neither TeX nor mathtext reads a user's text."""
NAME_COLUMNS, TITLE_COLUMNS = 40, 56
"""Longer text is wrapped. None is cut."""
EXTRA_LINE = 0.6
"""What each further line of a name adds to the height of its row, which is otherwise 1."""


class _LiteralTicks(Formatter):
    """Marks tick labels as literal at every draw, since matplotlib makes new ones without these properties."""

    def format_ticks(self, values: list[float]) -> list[str]:
        assert isinstance(self.axis, Axis)
        for tick in self.axis.get_major_ticks(len(values)):
            tick.label1.set(**LITERAL)
            tick.label2.set(**LITERAL)
        return super().format_ticks(values)


class _NameTicks(_LiteralTicks, FixedFormatter):
    pass


class _NumberTicks(_LiteralTicks, ScalarFormatter):
    pass


def draw(plot: IntervalPlot, ax: Axes | None) -> Axes:
    """Draw the rows from the top down, on `ax` or on a new figure."""
    check_axes(ax)
    rows = plot.table.rows
    names = [_name(row) for row in rows]
    positions, bottom = _positions(names)
    title, warning = _wrap(plot.title, TITLE_COLUMNS), _warning(plot.notes)
    if ax is None:
        numbers = ["  ".join(texts).strip() for texts in plot.table.figures()]
        ax = _new_axes(names, numbers, bottom, heading_lines=len(f"{title}\n{warning}".splitlines()))
        for text, y in zip(numbers, positions, strict=True):
            _write_in_row(ax, text, 1, y)

    ruler = Ruler.for_axis([row.interval for row in rows if row.interval], with_zero=plot.with_zero)
    for index, (row, y) in enumerate(zip(rows, positions, strict=True)):
        if row.interval:
            color = ORANGE if row.in_doubt else GREY if index in plot.muted else BLUE
            _draw_interval(ax, row.interval, y, ruler, color, hollow=row.in_doubt)
        else:
            remark = f"no estimate ({row.remark})"
            backing = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "pad": 1.5}
            _write_in_row(ax, remark, 0, y, color=GREY, style="italic", bbox=backing, in_layout=False)
    if plot.with_zero:
        ax.axvline(0, color=GREY, linewidth=1, linestyle="--", zorder=1)

    ax.set(xlim=(ruler.least, ruler.most), ylim=(bottom + 0.1, -0.6))
    _label_axes(ax, names, positions, plot.axis_label)
    write_heading(ax, plot.title, plot.notes)
    return ax


def check_axes(ax: object) -> None:
    if not (ax is None or isinstance(ax, Axes)):
        raise InputError(f"ax must be one matplotlib Axes, or None for a new figure, but is a {type(ax).__name__}.")


def fonts_for(text: str) -> list[str]:
    """The user's font families, then installed ones that have the characters which those lack.

    The font that comes with matplotlib has no Chinese, Japanese, Korean or Indic script, and it tries no other unasked.
    """
    families = list(pyplot.rcParams["font.family"])
    missing = _missing_from(font_manager.findfont(font_manager.FontProperties()), set(text) - {"\n"})
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        if not missing:
            break
        is_placeholder = font.name.replace(" ", "").lstrip(".").startswith("LastResort")  # a box for every character
        if is_placeholder or font.style != "normal" or font.weight != 400 or not os.path.exists(font.fname):
            continue
        still_missing = _missing_from(font.fname, missing)
        if still_missing != missing:
            families.append(font.name)
            missing = still_missing
    return families


def _missing_from(font_file: str, characters: set[str]) -> set[str]:
    font = FT2Font(font_file)
    return {character for character in characters if not font.get_char_index(ord(character))}


def _wrap(text: str, columns: int) -> str:
    text = printable(text)
    columns_per_character = max(display_width(text) / max(len(text), 1), 1)
    return textwrap.fill(text, round(columns / columns_per_character))


def _name(row: TableRow) -> str:
    return _wrap(row.name, NAME_COLUMNS) + "".join(f"  ({cell})" for cell in row.cells)


def _positions(names: Sequence[str]) -> tuple[list[float], float]:
    """The middle of each row, and the lower edge of the last. Rows of one line are at 0, 1, 2 and so on."""
    positions, edge = [], -0.5
    for name in names:
        height = 1 + EXTRA_LINE * name.count("\n")
        positions.append(edge + height / 2)
        edge += height
    return positions, edge


def _warning(notes: Sequence[Note]) -> str:
    codes = dict.fromkeys(note.code for note in notes if note.serious)
    return _wrap(f"Warning ({', '.join(codes)}): validity is in doubt. See the notes.", 80) if codes else ""


def _new_axes(names: Sequence[str], numbers: Sequence[str], bottom: float, heading_lines: int) -> Axes:
    """A figure that leaves about 4.5 inches for the intervals, whatever the text around them."""
    em = pyplot.rcParams["font.size"] / 72  # in inches
    name_columns = max((display_width(line) for name in names for line in name.split("\n")), default=0)
    width = 4.5 + 0.62 * em * (name_columns + max(map(len, numbers), default=0))
    height = em * (2.1 * (bottom + 1) + 1.6 * heading_lines + 5.5)
    return pyplot.figure(figsize=(width, height), layout="constrained").add_subplot()


def _draw_interval(ax: Axes, interval: Interval, y: float, ruler: Ruler, color: str, *, hollow: bool) -> None:
    """An infinite bound is an arrow at the edge of the axes. An estimate that is undefined has no dot."""
    low, high = max(interval.low, ruler.least), min(interval.high, ruler.most)
    ax.plot([low, high], [y, y], "-", marker="", color=color, linewidth=2, solid_capstyle="butt")
    for bound, end, arrow in (interval.low, low, "<"), (interval.high, high, ">"):
        if math.isinf(bound):
            ax.plot(end, y, arrow, color=color, markersize=8, clip_on=False, zorder=3)
    if math.isfinite(interval.estimate):
        fill = ax.get_facecolor() if hollow else color
        ax.plot(interval.estimate, y, "o", markersize=7, color=color, markerfacecolor=fill, markeredgewidth=1.5)


def _write_in_row(ax: Axes, text: str, x: float, y: float, **style: Any) -> None:
    """Write just right of `x`, which is 0 at the left edge of the axes and 1 at the right."""
    ax.annotate(
        text,
        (x, y),
        xytext=(10, 0),
        xycoords=ax.get_yaxis_transform(),
        textcoords="offset points",
        annotation_clip=True,
        verticalalignment="center",
        fontsize="small",
        **LITERAL,
        **style,
    )


def _label_axes(ax: Axes, names: Sequence[str], positions: Sequence[float], axis_label: str) -> None:
    ax.set_yticks(positions)
    ax.yaxis.set_major_formatter(_NameTicks(names))
    ax.tick_params(axis="y", which="both", length=0, pad=8, labelfontfamily=fonts_for("".join(names)))
    numbers = _NumberTicks(useMathText=False)
    numbers.set_usetex(False)
    ax.xaxis.set_major_formatter(numbers)
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    ax.xaxis.get_offset_text().set(**LITERAL)
    ax.set_xlabel(printable(axis_label), **LITERAL)
    ax.grid(color=GREY, alpha=0.18, linewidth=0.8)
    ax.set_axisbelow(True)
    ax.spines[["left", "top", "right"]].set_visible(False)


def write_heading(ax: Axes, title: str, notes: Sequence[Note]) -> None:
    """The title, with any warning between it and the axes."""
    title, warning = _wrap(title, TITLE_COLUMNS), _warning(notes)
    warning_height = 1.1 * pyplot.rcParams["font.size"] * len(warning.splitlines())  # in points
    ax.set_title(title, pad=8 + warning_height, fontfamily=fonts_for(title), **LITERAL)
    if warning:
        ax.annotate(
            warning,
            (0.5, 1),
            xytext=(0, 3),
            xycoords="axes fraction",
            textcoords="offset points",
            horizontalalignment="center",
            verticalalignment="bottom",
            fontsize="small",
            color=ORANGE,
            **LITERAL,
        )
