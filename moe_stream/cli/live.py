"""The live view of a campaign in a terminal. Users' text goes in as `Text`, so it is never markup."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from moe_stream.cli.looks import Look, Looks, Point
from moe_stream.results.formatting import rounded, whole
from moe_stream.results.interval_table import IN_ASCII, Ruler
from moe_stream.text import printable

T = TypeVar("T")

MOST_LOOKS = 10
MOST_NOTES = 3


def can_redraw() -> bool:
    """Whether standard output is a terminal that can move its cursor."""
    return sys.stdout.isatty() and Console().is_interactive


@contextlib.contextmanager
def live(looks: Looks, footer: str) -> Iterator[Callable[[], None]]:
    """Show the view on standard output, and erase it at the end. Yields the function that redraws it."""
    view = LiveView(looks, footer)
    with Live(view, transient=True, auto_refresh=False, redirect_stdout=False, redirect_stderr=False) as screen:
        screen.refresh()
        yield screen.refresh


@dataclass(frozen=True)
class LiveView:
    looks: Looks
    footer: str = ""

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        latest, below = self.looks.latest, self._notes()
        if self.footer:
            below += [Text(), _line(self.footer, "dim")]
        # Notes come before history: the table gets the lines that they leave.
        room = options.max_height - 2 - sum(len(text.wrap(console, options.max_width)) for text in below)
        glyphs = IN_ASCII if options.ascii_only else {}
        if len(latest) == 1 and list(self.looks.history) == [latest[0].title]:
            yield from self._one(latest[0], options.max_width, room, glyphs)
        elif self.looks.history:
            yield from self._many(room, glyphs)
        elif not self.looks.trouble:
            labels = max((look.labels for look in latest), default=0)
            yield _line(f"Waiting for labels: {labels:,} so far" if latest else "Reading...", "bold")
        yield from below

    def _one(self, look: Look, columns: int, room: int, glyphs: dict[int, int]) -> RenderResult:
        result, aim, points = look.result, self.looks.aim, self.looks.history[look.title]
        assert result
        yield _line(f"{look.title}: " * bool(look.title) + result._headline(), "bold")
        clusters = "" if result.n_clusters is None else f" in {result.n_clusters:,} clusters"
        worth = f", worth {whole(result.effective_labels)} with the judges" * result._uses_experts
        yield _line(f"{result.n_labeled:,} labels{clusters}{worth}; {result.n_unlabeled:,} rows unlabeled")
        if look.standing:
            yield _line(look.standing.capitalize())
        if aim is not None:
            yield _progress(look, points[-1], aim)
        yield Text()
        shown = _thinned(points, min(MOST_LOOKS, max(room - 5, 1)))
        estimates = ["estimate", *rounded([point.estimate for point in shown], shown[-1].width)]
        widths = ["width", *rounded([point.width for point in shown], shown[-1].width)]
        counts = ["labels", *(f"{point.labels:,}" for point in shown)]
        size = max(min(columns, 100) - 6 - sum(max(map(len, cells)) for cells in (counts, estimates, widths)), 12)
        ruler = _ruler(shown)
        ends = rounded([ruler.least, ruler.most], ruler.most - ruler.least)
        table = _table(counts[0], f"{ends[0]} {ends[1].rjust(size - len(ends[0]) - 1)}", estimates[0], widths[0])
        table.columns[1].justify = "left"  # Flush right, a bar would lose its place on the scale.
        for point, count, estimate, width in zip(shown, counts[1:], estimates[1:], widths[1:], strict=True):
            bar = ruler.bar(point, size).translate(glyphs)
            style = "bold cyan" if point is shown[-1] else ""
            table.add_row(count, Text(bar), estimate, width, style=style)
        yield table

    def _many(self, room: int, glyphs: dict[int, int]) -> RenderResult:
        looks, aim = self.looks, self.looks.aim
        last = next(look.result for look in reversed(looks.latest) if look.result)
        caption = last._caption
        yield _line(f"{caption.interval}s for {caption.target}" + (f", aim: width {aim:g}" if aim else ""), "bold")
        yield Text()
        rows = [(look, name, point) for look in looks.latest for name, point in look.points()]
        shown = rows if len(rows) <= room - 3 else sorted(rows, key=lambda row: -row[2].width)[: max(room - 4, 1)]
        stands = any(look.standing for look in looks.latest)
        headings = ["" if stands else "history", *["to go"] * (aim is not None)]
        table = _table("", "labels", "estimate", "interval", "width", *headings)
        table.columns[0].justify, table.columns[0].no_wrap = "left", False
        for look, name, point in shown:
            title = Text(printable(name), no_wrap=True, overflow="ellipsis")
            status = look.standing if stands else _spark(looks.history[name]).translate(glyphs)
            cells = [f"{point.labels:,}", *point.cells, status]
            table.add_row(title, *map(Text, cells), *([] if aim is None else [_to_go(look, point, aim)]))
        yield table
        if len(shown) < len(rows):
            yield _line(f"and {len(rows) - len(shown):,} narrower ones", "dim")

    def _notes(self) -> list[Text]:
        lines, notes = [], self.looks.all_notes()
        if self.looks.trouble:
            stale = " The figures above are from before." * bool(self.looks.history)
            lines.append(_line(f"Waiting: {self.looks.trouble}{stale}", "red"))
        for serious, text in notes[:MOST_NOTES]:
            lines.append(_line(f"Warning: {text}", "yellow") if serious else _line(f"Note: {text}", "dim"))
        if len(notes) > MOST_NOTES:
            lines.append(_line(f"and {len(notes) - MOST_NOTES:,} more, which are printed at the end", "dim"))
        return [Text(), *lines] if lines else []


def _line(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def _table(*headings: str) -> Table:
    table = Table(box=None, pad_edge=False, header_style="dim")
    for heading in headings:
        table.add_column(Text(heading), justify="right", no_wrap=True)
    return table


def _progress(look: Look, point: Point, aim: float) -> Table:
    """Labels so far out of those needed, where a plan says how many that is."""
    row: list[Text | ProgressBar] = [Text(f"Aim: width {aim:g}")]
    if look.plan and look.plan.labels_needed:
        needed = point.labels if point.width <= aim else max(look.plan.labels_needed, point.labels + 1)
        row.append(ProgressBar(needed, point.labels, width=30, complete_style="cyan", finished_style="green"))
    grid = Table.grid(padding=(0, 2))
    grid.add_row(*row, Text(look.outlook(aim)))
    return grid


def _to_go(look: Look, point: Point, aim: float) -> Text:
    if point.width <= aim:
        return Text("doubt", "yellow") if look.in_doubt else Text("done", "green")
    if look.plan is None:
        return Text()
    return Text("too far" if look.plan.more_labels is None else f"{max(look.plan.more_labels, 1):,}")


def _thinned(items: Sequence[T], most: int) -> list[T]:
    """At most so many, evenly spread, ending with the last."""
    count = min(len(items), most)
    return [items[round((len(items) - 1) * (1 - i / max(count - 1, 1)))] for i in reversed(range(count))]


def _ruler(points: Sequence[Point]) -> Ruler:
    """All bounds, but the first looks' wide ones may not squeeze the last to a dot."""
    whole, last = Ruler.around(points), points[-1]
    if 0 < last.width < math.inf:
        return Ruler(max(whole.least, last.low - 1.5 * last.width), min(whole.most, last.high + 1.5 * last.width))
    return whole


def _spark(points: Sequence[Point]) -> str:
    """The widths of some looks, as heights."""
    widths = [point.width for point in _thinned(points, 7)]
    widest = max((width for width in widths if math.isfinite(width)), default=0) or 1
    return "".join("▁▂▃▄▅▆▇█"[round(7 * min(width / widest, 1))] for width in widths)
