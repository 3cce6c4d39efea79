"""The same question answered with different experts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from moe_stream.results.estimate import Estimate
from moe_stream.results.formatting import html_block, html_table, html_text, interval_cells, rounded, whole
from moe_stream.results.notes import Note, html_notes
from moe_stream.results.result import Result
from moe_stream.text import aligned, printable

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
class Comparison(Result):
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

    def summary(self) -> str:
        """The printed form, less the notes."""
        return "\n".join([printable(self._headline()), *aligned(self._cells())])

    def _repr_html_(self) -> str:
        headline = f"<p><strong>{html_text(self._headline())}</strong></p>"
        return html_block(headline + html_table(self._cells()) + html_notes(self.notes))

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
