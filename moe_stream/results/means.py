"""Every group's mean."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from moe_stream.caching import cached_property
from moe_stream.ids import group_name
from moe_stream.results.estimate import FRAME_COLUMNS, Estimate
from moe_stream.results.formatting import group_json, group_text, html_headline, html_text
from moe_stream.results.interval_table import IntervalPlot, IntervalTable, TableRow, wrapped
from moe_stream.results.notes import Note, labels_lacking
from moe_stream.results.result import IntervalResult, OnDemand, data_frame

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class NoEstimate:
    """What is known of a group that has too few labels. `problem` says what it lacks."""

    n_labeled: int
    n_unlabeled: int
    problem: str

    def to_dict(self) -> dict[str, Any]:
        return {
            **dict.fromkeys(("estimate", "low", "high", "standard_error")),
            "n_labeled": self.n_labeled,
            "n_unlabeled": self.n_unlabeled,
            "notes": [Note("few-labels", self.problem).to_dict()],
        }


@dataclass(frozen=True, eq=False, repr=False)
class Means(IntervalResult, Mapping[Hashable, Estimate | None]):
    """A read-only mapping from each group's key to its `Estimate`, or to None if it has too few labels.

    Keys match as a `Grouped`'s do. An `Estimate` is made when it is first read, so for very many groups `to_frame` is
    the quicker way. `notes` has one note of each kind.
    """

    _keys: Sequence[Hashable]
    _estimates: OnDemand[Estimate]
    """Those of the groups that have one, in their order. `_columns` has the same groups' figures."""
    _columns: Mapping[str, NDArray[Any]]
    _lacking: Mapping[Hashable, NoEstimate]
    _label: str
    notes: tuple[Note, ...] = field()

    @cached_property
    def _places(self) -> dict[str | None, int | NoEstimate]:
        answered = (key for key in self._keys if key not in self._lacking)
        places: dict[str | None, int | NoEstimate] = {group_name(key): place for place, key in enumerate(answered)}
        return places | {group_name(key): lacking for key, lacking in self._lacking.items()}

    def _entry(self, key: Hashable) -> Estimate | NoEstimate:
        if (place := self._places.get(group_name(key))) is None:
            raise KeyError(key)
        return place if isinstance(place, NoEstimate) else self._estimates[place]

    def __getitem__(self, key: Hashable) -> Estimate | None:
        entry = self._entry(key)
        return entry if isinstance(entry, Estimate) else None

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __repr__(self) -> str:
        return f"<Means of {self._label!r} in {len(self):,} groups, {len(self._estimates):,} with an estimate>"

    def to_dict(self) -> dict[str, Any]:
        """Under "rows", each `Estimate.to_dict()` with its "group". With no estimate, the numbers are None."""
        rows = [{"group": group_json(key)} | self._entry(key).to_dict() for key in self]
        return {"rows": rows, "notes": [note.to_dict() for note in self.notes]}

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each group. One with no estimate has NaN.

        `in_doubt` says that the group has a warning of its own, or no estimate.
        """
        answered = np.array([key not in self._lacking for key in self], bool)
        columns: dict[str, Any] = {"group": list(self)}
        for name in (*FRAME_COLUMNS, "in_doubt"):
            values = np.full(len(self), True if name == "in_doubt" else 0 if name.startswith("n_") else np.nan)
            values[answered] = self._columns.get(name, [])
            if name.startswith("n_"):
                values[~answered] = [getattr(lacking, name) for lacking in self._lacking.values()]
            columns[name] = values
        return data_frame(columns)

    def summary(self) -> str:
        """The printed form, less the notes."""
        return "\n".join([*wrapped(self._headline()), *self._table().lines(), *wrapped(self._guarantee())])

    def _html(self) -> str:
        return f"{html_headline(self._headline())}{self._table().html()}<p>{html_text(self._guarantee())}</p>"

    def _plot(self) -> IntervalPlot:
        table = IntervalTable([""], [replace(row, cells=()) for row in self._table().rows])
        axis_label = self._estimates[0]._axis_label if self._estimates else "Estimate"
        return IntervalPlot(self._title(), axis_label, table, self.notes)

    def _map_parts(self, change: Callable[[Any], Any]) -> Self:
        return replace(super()._map_parts(change), _estimates=self._estimates.map(change))

    def _with_notes(self, notes: Iterable[Note]) -> Self:
        added = list(notes)
        result = super()._with_notes(added)
        if not any(note.serious for note in added):
            return result
        return replace(result, _columns={**self._columns, "in_doubt": np.ones(len(self._estimates), bool)})

    def _title(self) -> str:
        return f"Mean of {self._label} in each group"

    def _headline(self) -> str:
        return f"{self._title()}, with {self._estimates[0]._caption.interval}s" if self._estimates else self._title()

    def _guarantee(self) -> str:
        if not self._estimates:
            return "No group has an estimate."
        return f'Each interval holds for its own row, by method "{self._estimates[0].method}".'

    def _table(self) -> IntervalTable:
        rows = []
        for key in self:
            entry, name = self._entry(key), group_text(key)
            cells = [f"{entry.n_labeled + entry.n_unlabeled:,}", f"{entry.n_labeled:,}"]
            if isinstance(entry, Estimate):
                rows.append(entry._table_row(name, cells))
            else:
                rows.append(TableRow(name, None, cells, remark=labels_lacking(entry.n_labeled)))
        return IntervalTable(["", "rows", "labels"], rows)
