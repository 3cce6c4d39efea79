"""Each expert's agreement with the labels, in the order in which the experts are worth adding."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from moe_stream.results.estimate import Estimate
from moe_stream.results.formatting import html_headline, html_table, html_text, strict, whole
from moe_stream.results.interval_table import IntervalPlot, IntervalTable, wrapped
from moe_stream.results.notes import Note
from moe_stream.results.result import IntervalResult, data_frame, numeric_columns
from moe_stream.text import aligned, listed

if TYPE_CHECKING:
    import pandas

NEARLY_ALL = 0.95
LITTLE_GAIN = 1.05
COLUMNS = {
    "missing": ("missing", ".1%"),
    "correlation": ("corr.", "z.2f"),
    "bias": ("bias", "+z.3g"),
    "accuracy": ("acc.", ".2f"),
    "sensitivity": ("sens.", ".2f"),
    "specificity": ("spec.", ".2f"),
    "kappa": ("kappa", "z.2f"),
}
"""Each measure's short heading, and its format."""


@dataclass(frozen=True)
class AuditRow:
    """`effective_labels` are those of this expert and the ones above it. `missing` is a share of the pool.

    The other measures are over the labeled rows that it scored, and the last four need labels that are 0 or 1.
    A measure that does not apply is None.
    """

    expert: str
    effective_labels: float
    missing: float
    correlation: float | None = None
    bias: float | None = None
    accuracy: float | None = None
    sensitivity: float | None = None
    specificity: float | None = None
    kappa: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return {name: strict(value) if isinstance(value, float) else value for name, value in vars(self).items()}


@dataclass(frozen=True)
class Audit(IntervalResult):
    """`mixture` is the mean with every expert: the interval to report, since the order was chosen on these labels."""

    rows: tuple[AuditRow, ...]
    mixture: Estimate

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.mixture.notes

    def to_dict(self) -> dict[str, Any]:
        return {"rows": [row.to_dict() for row in self.rows], "mixture": self.mixture.to_dict()}

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each expert, in the order of `rows`. A measure that does not apply is NaN."""
        experts = [row.expert for row in self.rows]
        return data_frame({"expert": experts, **numeric_columns(self.rows, ["effective_labels", *COLUMNS])})

    def summary(self) -> str:
        """The printed form, less the notes."""
        below = [*wrapped(self._legend()), "", *wrapped(self._advice()), self.mixture._headline()]
        return "\n".join([*wrapped(self._headline()), *aligned(self._cells()), *below])

    def _html(self) -> str:
        below = (
            f"<p>{html_text(self._legend())} {html_text(self._advice())}<br>{html_text(self.mixture._headline())}</p>"
        )
        return html_headline(self._headline()) + html_table(self._cells(short=False)) + below

    def _plot(self) -> IntervalPlot:
        """The interval with every expert, under that of the labels alone."""
        mixture, alone = self.mixture, self.mixture.labels_only
        rows = [alone._table_row("labels alone")] if alone else []
        muted = range(len(rows))
        table = IntervalTable([""], [*rows, mixture._table_row("with the judges")])
        notes = [*self.notes, *(alone.notes if alone else ())]
        return IntervalPlot(mixture._caption.subject, mixture._axis_label, table, notes, muted=muted)

    def _map_parts(self, change: Callable[[Any], Any]) -> Self:
        return replace(self, mixture=change(self.mixture))

    def _headline(self) -> str:
        labels = f"{self.mixture.n_labeled:,} labels of {self.mixture._caption.target}"
        return f"The judges against {labels}, in the order worth adding"

    def _cells(self, *, short: bool = True) -> list[list[str]]:
        """A measure that applies to no expert has no column."""
        names = [name for name in COLUMNS if any(getattr(row, name) is not None for row in self.rows)]
        cells = [["", "worth", *(COLUMNS[name][0] if short else name for name in names)]]
        for row in self.rows:
            values = ((getattr(row, name), COLUMNS[name][1]) for name in names)
            texts = ("" if value is None else format(value, form) for value, form in values)
            cells.append([row.expert, whole(row.effective_labels), *texts])
        return cells

    def _legend(self) -> str:
        return '"Worth" is in labels, with this judge and those above it. "Bias" is its mean minus the label\'s.'

    @property
    def _experts_needed(self) -> int:
        """How many experts give nearly all of the gain; none where there is little."""
        labels, effective = self.mixture.n_labeled, self.mixture.effective_labels
        if not effective >= LITTLE_GAIN * labels:
            return 0
        enough = labels + NEARLY_ALL * (effective - labels)
        return next((i for i, row in enumerate(self.rows, 1) if row.effective_labels >= enough), len(self.rows))

    def _advice(self) -> str:
        count, labels, effective = self._experts_needed, self.mixture.n_labeled, whole(self.mixture.effective_labels)
        gain = f"the {labels:,} labels are worth"
        if not count:
            found = f"The judges add little: with them {gain} {effective}."
        elif count == len(self.rows):
            return f"With {'the judge' if count == 1 else f'all {count:,} judges'}, {gain} {effective}."
        else:
            names = listed((row.expert for row in self.rows[:count]), 5)
            few = f"{names} alone gives" if count == 1 else f"Together {names} give"
            so_far = whole(self.rows[count - 1].effective_labels)
            found = (
                f"{few} all or nearly all of the gain: {gain} {so_far}, against {effective} with all "
                f"{len(self.rows):,}."
            )
        return f"{found} That is advice for the next run. From this one, report the interval with every judge."
