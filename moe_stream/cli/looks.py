"""What a campaign has shown so far: the latest answers, and each interval's history."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from moe_stream.results.estimate import Estimate
from moe_stream.results.formatting import interval_cells, rounded
from moe_stream.results.notes import READING
from moe_stream.results.plan import Plan


@dataclass(frozen=True)
class Point:
    """One interval at one look."""

    labels: int
    estimate: float
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def cells(self) -> list[str]:
        """The estimate, the interval and its width, as text."""
        estimate, low, high = interval_cells(self.estimate, self.low, self.high)
        return [estimate, f"[{low}, {high}]", rounded([self.width], self.width)[0]]


@dataclass(frozen=True)
class Look:
    """One question's answer at one look. With no `result`, `problem` says why.

    `standing` is a gate's verdict, or the ranks that a group may hold. `record` is the answer's JSON line.
    """

    title: str
    labels: int
    result: Estimate | None = None
    plan: Plan | None = None
    problem: str = ""
    standing: str = ""
    record: dict[str, Any] = field(default_factory=dict)

    def points(self) -> Iterator[tuple[str, Point]]:
        """Each interval by name: one, or one for each coefficient."""
        if result := self.result:
            columns = (np.atleast_1d(values).tolist() for values in (result.estimate, result.low, result.high))
            for name, *numbers in zip(result.names, *columns, strict=True):
                parts = [self.title, name if np.ndim(result.estimate) else ""]
                yield ", ".join(filter(None, parts)), Point(self.labels, *numbers)

    def is_narrow(self, aim: float) -> bool:
        return self.result is not None and all(point.width <= aim for _, point in self.points())

    @property
    def in_doubt(self) -> bool:
        return self.result is not None and self.result._in_doubt

    def outlook(self, aim: float | None) -> str:
        """What it still takes to get to the width `aim`, as far as that is known."""
        if aim is not None and self.is_narrow(aim):
            return "narrow enough, but in doubt" if self.in_doubt else "narrow enough"
        if self.plan is None:
            return ""
        if self.plan.more_labels is None:
            return "out of this pool's reach"
        more = max(self.plan.more_labels, 1)
        return f"about {more:,} more label{'s' * (more > 1)}"

    def line(self, aim: float | None) -> str:
        """For a log."""
        intervals = "; ".join(
            "{}{} {}, width {}".format(f"{name}: " if name else "", *point.cells) for name, point in self.points()
        )
        return "; ".join(filter(None, [f"{self.labels:,} labels, {intervals}", self.standing, self.outlook(aim)]))

    def all_notes(self) -> list[tuple[bool, str]]:
        """Each with whether it is serious. Those from reading are the same for all, so `Looks` has them."""
        prefix = f"{self.title}: " if self.title else ""
        if self.result is None:
            return [(False, f"{prefix}no estimate yet. {self.problem}")]
        notes = (note for note in self.result.notes if note.code != READING)
        return [(note.serious, f"{prefix}{note.message} [{note.code}]") for note in notes]


@dataclass
class Looks:
    """`aim` is the width at which to stop. `trouble` is why the files cannot be read just now."""

    aim: float | None = None
    latest: Sequence[Look] = ()
    notes: Sequence[str] = ()
    trouble: str = ""
    history: dict[str, list[Point]] = field(default_factory=dict)

    def add(self, latest: Sequence[Look], notes: Sequence[str] = ()) -> None:
        """A look replaces those with as many labels or more, since labels were then corrected or taken out."""
        self.history = {
            name: [*(old for old in self.history.get(name, ()) if old.labels < point.labels), point]
            for look in latest
            for name, point in look.points()
        }
        self.latest, self.notes, self.trouble = latest, notes, ""

    @property
    def done(self) -> bool:
        """Whether every interval is narrow enough and none is in doubt."""
        if self.aim is None or self.trouble or not self.latest:
            return False
        return all(look.is_narrow(self.aim) and not look.in_doubt for look in self.latest)

    def all_notes(self) -> list[tuple[bool, str]]:
        """All notes, each with whether it is serious; those come first."""
        own = [note for look in self.latest for note in look.all_notes()]
        return sorted([*own, *((False, note) for note in self.notes)], key=lambda note: not note[0])
