"""Assembled rows into a state: each as a new row, as a late label, or not at all."""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from moe_stream import arrivals
from moe_stream.chunks.expansion import Expansion
from moe_stream.chunks.frames import Frame
from moe_stream.chunks.identities import identities
from moe_stream.container import Container
from moe_stream.feeding.repeats import key_hashes
from moe_stream.intake import Intake
from moe_stream.reading.arrays import Mask
from moe_stream.reading.cells.reader import Rows
from moe_stream.summaries.known_rows import Identities, KnownRows, Route
from moe_stream.summaries.overlap import Overlap


@dataclass
class Tally:
    """What a table gave the state."""

    rows: int = 0
    labels: int = 0
    old_rows: int = 0
    """Rows that the pool had."""
    repeated: int = 0
    """Labels for rows that the pool had, whose ids had one."""
    clashing: int = 0
    """Labels of new rows, whose ids had one."""
    unmatched: int = 0
    """Labels for rows that the ledger knows, which came when the state could no longer match their ids."""


@dataclass(frozen=True)
class Parcel:
    """Rows that are routed and summarised, and wait to be committed."""

    rows: Rows
    fed: Mask
    given: Identities | None
    route: Route
    staged: list[Any]
    """For the route's whole, bare and late rows."""


class Delivery:
    """Any thread may `prepare`, against the ids that the state had at the start. One thread must `commit`, in order.

    With `by_id`, a row whose id is known is taken to be in the pool. Unless `remember`, only labeled ids are kept.
    """

    def __init__(self, intake: Intake[Container], name: str, *, seen: bool, by_id: bool, remember: bool) -> None:
        self._intake, self._name, self._schema = intake, name, intake.schema
        self._seen, self._by_id, self._remember = seen, by_id, remember
        self._before, self._had_labels = intake.known, intake.state.n_labeled > 0
        self.tally, self.overlap = Tally(), Overlap()

    def prepare(self, rows: Rows, fed: Mask) -> Parcel:
        """`fed` marks the rows that the ledger knows."""
        labeled = ~np.isnan(rows.numbers[self._schema.label or ""])
        given, route = None, Route.plain(labeled, fed | self._seen)
        if self._before and not self._remember:
            given = self._identities(rows.select(np.flatnonzero(labeled)))
        elif self._before:
            given = self._identities(rows)
            route = self._before.route(given, fed, by_id=self._by_id, seen=self._seen)
        bare = rows.select(np.flatnonzero(route.bare))
        bare.numbers[self._schema.label or ""] = np.full(bare.count, np.nan)
        staged = [self._staged(rows, route.whole), self._staged(bare), self._staged(rows, route.late, seen=True)]
        return Parcel(rows, fed, given, route, staged)

    def commit(self, parcel: Parcel) -> None:
        tally, route, (whole, bare, late) = self.tally, parcel.route, parcel.staged
        labeled = ~np.isnan(parcel.rows.numbers[self._schema.label or ""])
        clashing = self._add(whole, np.count_nonzero(route.whole & labeled))
        self._add(bare, 0)
        tally.repeated += self._add(late, np.count_nonzero(route.late))
        entered = int(np.count_nonzero(route.whole | route.bare))
        tally.rows += entered - clashing
        tally.old_rows += parcel.rows.count - entered
        tally.clashing += clashing
        self.overlap += route.overlap
        if (again := np.count_nonzero(route.late & parcel.fed)) and self._had_labels and not self._matches_labels():
            tally.unmatched += int(again)
        self._intake.remember(self._known_after(parcel))
        self._intake.check_room()

    def append(self, state: Container, tally: Tally) -> None:
        """Take the table's next rows, which another delivery gave to an empty state."""
        self._intake.append(state)
        self.tally = Tally(*(ours + theirs for ours, theirs in zip(astuple(self.tally), astuple(tally), strict=True)))
        self._intake.check_room()

    def _known_after(self, parcel: Parcel) -> KnownRows | None:
        """Also makes the corrections, which only the labels so far can tell from repeats."""
        known, route = self._intake.known, parcel.route
        if not known or not parcel.given:
            return None
        if not self._remember:
            return known.with_unnamed(parcel.rows.count, parcel.given)
        known, corrections = known.after(parcel.given, route).corrected(parcel.given, route.repeat)
        if self._add(self._staged(parcel.rows.select(corrections), seen=True), len(corrections)) < len(corrections):
            raise arrivals.past_retained_rows(self._name, self._intake.state.retained_rows, "--retained-rows")
        self.tally.repeated += int(np.count_nonzero(route.repeat))
        return known

    def _matches_labels(self) -> bool:
        return bool(self._before and self._before.labels.exact) or self._intake.tracks_ids

    def _add(self, staged: Any, labels: Any) -> int:
        """Returns how many of its labels were for ids that had one."""
        if staged is None:
            return 0
        before = self._intake.state.n_labeled if labels else 0
        self._intake.commit(staged)
        added = self._intake.state.n_labeled - before if labels else 0
        self.tally.labels += added
        return int(labels) - added

    def _identities(self, rows: Rows) -> Identities:
        schema, numbers = self._schema, rows.numbers
        if schema.expands:
            columns = rows.keys | numbers
            stored = Expansion(schema).rows(columns, Frame(columns, columns.keys()), None)
            numbers = numbers | dict(zip(schema.matched.inputs, stored.T, strict=True))
        return identities(schema, key_hashes(rows, schema.identity), numbers)

    def _staged(self, rows: Rows, where: Mask | None = None, *, seen: bool = False) -> Any:
        if where is not None and not where.all():
            rows = rows.select(np.flatnonzero(where))
        return staged(self._intake, rows, seen=seen) if rows.count else None


def staged(intake: Intake[Any], rows: Rows, *, seen: bool = False) -> Any:
    # A column that is both a covariate and a key goes as numbers: 7.0 and "7" are the same key.
    return intake.stage(rows.keys | rows.numbers, seen=seen)
