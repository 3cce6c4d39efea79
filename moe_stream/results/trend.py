"""A mean over time, and the alert on it."""

import itertools
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

from moe_stream.caching import cached_property
from moe_stream.results.estimate import FRAME_COLUMNS, Estimate
from moe_stream.results.formatting import group_text, html_headline, html_text
from moe_stream.results.interval_table import IntervalTable, TableRow, wrapped
from moe_stream.results.notes import Note
from moe_stream.results.result import Result, check_matplotlib, data_frame, numeric_columns
from moe_stream.results.trend_rows import TrendPlot, TrendRow, is_stalled, latest_with_result
from moe_stream.text import counted

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Trend(Result):
    """`rows` has one for each period that has rows, oldest first, and with `by` one for each group in it.

    `notes` has one note of each kind. A warning about earlier rows alone stays on their results, and here only informs.
    """

    rows: tuple[TrendRow, ...]
    window: int
    alert_under: float | None
    alert_over: float | None
    notes: tuple[Note, ...] = field()
    _every: str
    _label: str

    @cached_property
    def _series(self) -> dict[Hashable, list[TrendRow]]:
        series: dict[Hashable, list[TrendRow]] = {}
        for row in self.rows:
            series.setdefault(row.group, []).append(row)
        return series

    @cached_property
    def alerts(self) -> tuple[str, ...]:
        """A sentence for each group that is in alert now, and for each whose labeling has stopped.

        It is empty without a threshold. A scheduled job should fail unless it is empty.
        """
        return self._alerts(f"The mean of {self._label}", "{:g}".format)

    def _alerts(self, subject: str, shown: Callable[[float], str]) -> tuple[str, ...]:
        """`shown` writes a threshold."""
        sentences = []
        for group, rows in self._series.items() if self._thresholds else ():
            where, last = "" if group is None else f" in {group_text(group)}", rows[-1]
            if last._side:
                past = f"{last._side} {shown(self._thresholds[last._side])}"
                sentences.append(f"{subject}{where} has been in alert since {last.alert_since}, for being {past}.")
            if is_stalled(rows):
                sentences.append(self._stalled(rows))
        return tuple(sentences)

    def _stalled(self, rows: Sequence[TrendRow]) -> str:
        where = "" if rows[0].group is None else f" in {group_text(rows[0].group)}"
        since = f"since {labeled.period}" if (labeled := latest_with_result(rows)) else "yet"
        return f"Labeling has stopped{where}: no {self._every} has had enough labels {since}."

    @property
    def _thresholds(self) -> dict[str, float]:
        sides = {"under": self.alert_under, "over": self.alert_over}
        return {side: value for side, value in sides.items() if value is not None}

    def __repr__(self) -> str:
        return f"<Trend of {self._label!r}: {counted(len(self.rows), 'row')}, {counted(len(self.alerts), 'alert')}>"

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON values under the attributes' names."""
        return {
            "rows": [row.to_dict() for row in self.rows],
            **{name: getattr(self, name) for name in ("window", "alert_under", "alert_over")},
            "alerts": list(self.alerts),
            "notes": [note.to_dict() for note in self.notes],
        }

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each of `rows`. One that awaits labels has NaN."""
        own = ("period", "group", "n_labeled", "n_unlabeled", "alert", "alert_since")
        values = numeric_columns([row.result for row in self.rows], FRAME_COLUMNS)
        values |= {name: [getattr(row, name) for row in self.rows] for name in own}
        columns = {name: values[name] for name in (*own[:2], *FRAME_COLUMNS, *own[4:])}
        return data_frame(columns | {"in_doubt": [bool(row.result and row.result._in_doubt) for row in self.rows]})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the mean over time with its band, and return the axes. Without `by`, each expert is a thin line."""
        check_matplotlib()
        from moe_stream.results.trend_plot import draw_trend

        return draw_trend(self._plot(list(self._series.values())), self._headline(), self.notes, ax)

    def _plot(self, series: Sequence[Sequence[TrendRow]]) -> TrendPlot:
        return TrendPlot(series, self._every, self._thresholds)

    def summary(self) -> str:
        """The printed form, less the notes."""
        below = (line for text in (self._guarantee(), *self._verdicts()) for line in wrapped(text))
        return "\n".join([*wrapped(self._headline()), *self._table().lines(), *below])

    def _html(self) -> str:
        below = "".join(f"<p>{html_text(text)}</p>" for text in (self._guarantee(), *self._verdicts()))
        return f"{html_headline(self._headline())}{self._table().html()}{below}"

    def _map_parts(self, change: Callable[[Any], Any]) -> Self:
        rows = tuple(replace(row, result=row.result and change(row.result)) for row in self.rows)
        return replace(super()._map_parts(change), rows=rows)

    def _with_notes(self, notes: Iterable[Note]) -> Self:
        """The rows do not get them, since they may be about a later period."""
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, *notes))))

    @property
    def _first(self) -> Estimate | None:
        return next((row.result for row in self.rows if row.result), None)

    def _title(self) -> str:
        span = f"in each {self._every}" if self.window == 1 else f"over windows of {self.window:,} {self._every}s"
        return f"Mean of {self._label} {span}"

    def _headline(self) -> str:
        return f"{self._title()}, with {self._first._caption.interval}s" if self._first else self._title()

    def _guarantee(self) -> str:
        if not self._first:
            return f"No {self._every} has an estimate yet."
        ends = f" A window ends with its row's {self._every}." * (self.window > 1)
        return f'Each interval holds for its own row, by method "{self._first.method}".{ends}'

    def _verdicts(self) -> Sequence[str]:
        if self.alerts or not (self._thresholds and self._first):
            return self.alerts
        past = " or ".join(f"{side} {value:g}" for side, value in self._thresholds.items())
        return [f"No alert: the labels do not show that the mean is {past}."]

    def _table(self) -> IntervalTable:
        """Each group's periods stand together."""
        headings, lines = ["", "rows", "labels", *["alert"] * bool(self._thresholds)], []
        for rows in self._series.values():
            for before, row in itertools.pairwise([rows[0], *rows]):
                if (gap := row._number - before._number - 1) > 0:
                    lines.append(TableRow("...", None, [""] * len(headings[1:]), remark=self._gap(gap)))
                cells = [f"{row.n_labeled + row.n_unlabeled:,}", f"{row.n_labeled:,}", row._side or ""]
                cells = cells[: len(headings[1:])]
                awaiting = TableRow(row._name, None, cells, remark="awaits labels")
                lines.append(row.result._table_row(row._name, cells) if row.result else awaiting)
        return IntervalTable(headings, lines)

    def _gap(self, periods: int) -> str:
        return f"no rows for {counted(periods, self._every)}"
