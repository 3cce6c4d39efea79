"""The same question answered with different experts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from moe_stream.results.estimate import Estimate
from moe_stream.results.formatting import html_headline, html_table, interval_cells, rounded, whole
from moe_stream.results.interval_table import IntervalPlot, IntervalTable, TableRow
from moe_stream.results.notes import Note
from moe_stream.results.result import IntervalResult, data_frame
from moe_stream.text import aligned, printable

if TYPE_CHECKING:
    import pandas

TITLES = {
    "labels": "labels alone",
    "expert": "{} alone",
    "average": "plain average",
    "mixture": "mixture",
    "without": "mixture without {}",
}


@dataclass(frozen=True)
class ComparisonRow:
    """`kind` is "labels", "expert", "average", "mixture" or "without"; `expert` is the one used alone or left out."""

    kind: str
    expert: str | None
    result: Estimate

    @property
    def name(self) -> str:
        return TITLES[self.kind].format(self.expert)

    @property
    def width(self) -> Any:
        return self.result.high - self.result.low

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "kind": self.kind, "expert": self.expert, **self.result.to_dict()}


@dataclass(frozen=True)
class Comparison(IntervalResult):
    """Labels alone, each expert alone, their plain average, the mixture, and the mixture without each expert."""

    rows: tuple[ComparisonRow, ...]

    @property
    def _mixture(self) -> Estimate:
        return next(row.result for row in self.rows if row.kind == "mixture")

    @property
    def notes(self) -> tuple[Note, ...]:
        return self._mixture.notes

    def to_dict(self) -> dict[str, Any]:
        return {"rows": [row.to_dict() for row in self.rows]}

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each of `rows`; for a regression, one for each of its coefficients, which `term` names."""
        terms = self._mixture.names
        rows = [row for row in self.rows for _ in terms]
        columns: dict[str, Any] = {name: [getattr(row, name) for row in rows] for name in ("name", "kind", "expert")}
        if np.ndim(self._mixture.estimate):
            columns["term"] = list(terms) * len(self.rows)
        for name in ("estimate", "low", "high", "standard_error"):
            columns[name] = np.hstack([getattr(row.result, name) for row in self.rows])
        columns["width"] = np.hstack([row.width for row in self.rows])
        columns["effective_labels"] = [row.result.effective_labels for row in rows]
        columns["in_doubt"] = [row.result._in_doubt for row in rows]
        return data_frame(columns)

    def summary(self) -> str:
        """The printed form, less the notes."""
        return "\n".join([printable(self._headline()), *aligned(self._cells())])

    def _html(self) -> str:
        return html_headline(self._headline()) + html_table(self._cells())

    def _plot(self) -> IntervalPlot:
        """With several coefficients or shares, the rows of each are kept together."""
        mixture = self._mixture
        rows: list[TableRow] = []
        muted = []
        for j, term in enumerate(mixture.names):
            for row in self.rows:
                if row.kind != "mixture":
                    muted.append(len(rows))
                name = f"{term}: {row.name}" if np.ndim(mixture.estimate) else row.name
                rows.append(row.result._table_row(name, entry=j))
        table = IntervalTable([""], rows, one_scale=not mixture._has_coefficients)
        notes = [note for row in self.rows for note in row.result.notes]
        title = f"{mixture._caption.subject}, by the judges used"
        return IntervalPlot(title, mixture._axis_label, table, notes, mixture._is_tested_against_zero, muted)

    def _map_parts(self, change: Callable[[Any], Any]) -> Self:
        return replace(self, rows=tuple(replace(row, result=change(row.result)) for row in self.rows))

    def _headline(self) -> str:
        mixture = self._mixture
        return f"{mixture._caption.subject}, {mixture._caption.interval}, {mixture.n_labeled:,} labels"

    def _cells(self) -> list[list[str]]:
        scalar = not np.ndim(self._mixture.estimate)
        heading = ["estimate", "low", "high", "width"] if scalar else [f"{name} width" for name in self._mixture.names]
        cells = [["", *heading, "worth in labels"]]
        for row in self.rows:
            result = row.result
            interval = interval_cells(result.estimate, result.low, result.high) if scalar else []
            widths = [rounded([width], width)[0] for width in np.atleast_1d(row.width)]
            cells.append([row.name, *interval, *widths, whole(result.effective_labels)])
        return cells
