"""The rows of a trend, and what is read from them: their notes, and what a plot shows."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from moe_stream.results.estimate import Estimate
from moe_stream.results.formatting import group_json, group_text
from moe_stream.results.means import NoEstimate
from moe_stream.results.notes import LEAST_LABELS, Note, merged_note, serious_first
from moe_stream.text import counted, listed

AWAITING_LABELS = "awaiting-labels"
STALLED_PERIODS = 7
"""Labeling has stopped if so many of the last periods that have rows all await labels."""


@dataclass(frozen=True)
class TrendRow:
    """One `period` of one `group`, which is None without `by`.

    `result` is the mean over the window that ends here, or None while this period awaits labels. The counts are the
    result's, or else the period's own. `alert_since` is the period in which the alert that stands began.
    `expert_means` are the experts' own means over the window, with no correction.
    """

    period: str
    group: Hashable
    result: Estimate | None
    alert: bool
    alert_since: str | None
    n_labeled: int
    n_unlabeled: int
    expert_means: dict[str, float]
    _number: int = field(repr=False)
    """It is one more for each period, whether or not that has rows."""
    _side: str | None = field(repr=False)
    """The mean is "under" or "over" the threshold of its alert."""
    _problem: str | None = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """An `Estimate`'s keys, beside the row's own. With no result, the numbers are None."""
        own = {"period": self.period, "group": group_json(self.group), "alert": self.alert}
        own |= {"alert_since": self.alert_since, "expert_means": dict(self.expert_means)}
        if self.result:
            return own | self.result.to_dict()
        notes = [Note(AWAITING_LABELS, self._problem or "").to_dict()]
        return own | NoEstimate(self.n_labeled, self.n_unlabeled, "").to_dict() | {"notes": notes}

    @property
    def _name(self) -> str:
        return self.period if self.group is None else f"{group_text(self.group)}, {self.period}"


def latest_with_result(rows: Sequence[TrendRow]) -> TrendRow | None:
    return next((row for row in reversed(rows) if row.result), None)


def is_stalled(rows: Sequence[TrendRow]) -> bool:
    return len(rows) >= STALLED_PERIODS and not any(row.result for row in rows[-STALLED_PERIODS:])


@dataclass(frozen=True)
class TrendPlot:
    """`series` has each group's rows, and `thresholds` go by their side."""

    series: Sequence[Sequence[TrendRow]]
    every: str
    thresholds: Mapping[str, float]


def awaiting_note(names: Sequence[Any], every: str, effect: str) -> Note:
    """`names` are those of the periods, and `effect` is a sentence on what becomes of them."""
    await_ = "awaits" if len(names) == 1 else "await"
    return Note(AWAITING_LABELS, f"{counted(len(names), every)} {await_} labels: {listed(names, 5)}. {effect}")


def notes_of_rows(rows: Sequence[TrendRow], every: str, given: Sequence[Note]) -> tuple[Note, ...]:
    """The `given` notes, and one of each other kind that is on a group's latest result or is a warning on any."""
    latest = {row.group: row for row in rows if row.result}
    found: dict[str, list[tuple[TrendRow, Note]]] = {}
    for row in reversed(rows):
        for note in row.result.notes if row.result else ():
            if note.serious or row is latest[row.group]:
                found.setdefault(note.code, []).append((row, note))
    for code in (AWAITING_LABELS, *(note.code for note in given)):
        found.pop(code, None)
    notes = [*given, *map(partial(_merged, latest), found.values())]
    if awaiting := [row for row in reversed(rows) if not row.result]:
        effect = f"Each {every} needs {LEAST_LABELS} of its own, and until then is in no window."
        if other := next((row for row in awaiting if row.n_labeled >= LEAST_LABELS), None):
            effect += f" In {other._name}: {other._problem}"
        notes.append(awaiting_note([row._name for row in awaiting], every, effect))
    return serious_first(notes)


def _merged(latest: dict[Hashable, TrendRow], found: list[tuple[TrendRow, Note]]) -> Note:
    """In the words of the newest row that has it. It is a warning only if it is one on a group's latest result."""
    stands = [(row, note) for row, note in found if note.serious and row is latest[row.group]]
    row, note = (stands or [(row, note) for row, note in found if note.serious] or found)[0]
    if note.message.startswith(("In group ", "In every group")):  # A window's note names its periods itself.
        return Note(note.code, note.message, mild=not stands)
    by_name = {row._name: note} | {other._name: own for other, own in found if other is not row}
    return replace(merged_note(by_name, row._name), mild=not stands)
