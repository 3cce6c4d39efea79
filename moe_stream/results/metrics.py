"""A classifier's metrics."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from moe_stream.results.estimate import FRAME_COLUMNS, Estimate
from moe_stream.results.formatting import html_headline, html_text
from moe_stream.results.interval_table import IntervalPlot, IntervalTable, wrapped
from moe_stream.results.notes import READING, Note, serious_first
from moe_stream.results.result import IntervalResult, data_frame, numeric_columns

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False)
class Metrics(IntervalResult, Mapping[str, Estimate]):
    """A mapping from "precision", "recall", "f1", "accuracy", "specificity" and "prevalence" to their estimates."""

    _results: Mapping[str, Estimate]

    def __getitem__(self, metric: str) -> Estimate:
        return self._results[metric]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def notes(self) -> tuple[Note, ...]:
        """One of each kind."""
        notes = (note for result in self.values() for note in result.notes if note.code != "no-gain")
        kinds = {note.message if note.code in ("undefined", READING) else note.code: note for note in notes}
        return serious_first(kinds.values())

    def to_dict(self) -> dict[str, Any]:
        """Each metric's `Estimate.to_dict()`. An estimate that is undefined is None."""
        return {metric: result.to_dict() for metric, result in self.items()}

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each metric. An estimate that is undefined is NaN."""
        results = list(self.values())
        in_doubt = [result._in_doubt for result in results]
        return data_frame({"metric": list(self), **numeric_columns(results, FRAME_COLUMNS), "in_doubt": in_doubt})

    def summary(self) -> str:
        """The printed form, less the notes."""
        return "\n".join([*wrapped(self._headline()), *self._table().lines(), *wrapped(self._sample_sizes())])

    def _html(self) -> str:
        return f"{html_headline(self._headline())}{self._table().html()}<p>{html_text(self._sample_sizes())}</p>"

    def _plot(self) -> IntervalPlot:
        accuracy = self["accuracy"]
        title = f"The classifier against {accuracy._caption.target}"
        return IntervalPlot(title, accuracy._axis_label, self._table(), self.notes)

    def _map_parts(self, change: Callable[[Any], Any]) -> Self:
        return replace(self, _results={metric: change(result) for metric, result in self.items()})

    def _headline(self) -> str:
        caption = self["accuracy"]._caption
        return f"The classifier against {caption.target}, {caption.interval} for each metric"

    def _table(self) -> IntervalTable:
        return IntervalTable([""], [result._table_row(metric) for metric, result in self.items()])

    def _flagged(self) -> str:
        whole, flagged = self["accuracy"], self["precision"]
        rows = whole.n_labeled + whole.n_unlabeled
        if math.isnan(flagged.estimate):
            return f"It flags none of the {rows:,} rows."
        flags = flagged.n_labeled + flagged.n_unlabeled
        return f"It flags {flags:,} of {rows:,} rows; {flagged.n_labeled:,} of those are labeled."

    def _sample_sizes(self) -> str:
        return f"{self._flagged()} In all there are {self['accuracy'].n_labeled:,} labels."
