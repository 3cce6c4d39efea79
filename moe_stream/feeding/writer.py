"""Writing assembled rows to a state: each as a new row, as a late label, or not at all."""

import operator
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from moe_stream.base import BaseState
from moe_stream.chunks import repeated_ids
from moe_stream.chunks.categories import Expansion
from moe_stream.chunks.frames import Frame
from moe_stream.chunks.hashes import identities
from moe_stream.feeding.duplicates import key_hashes
from moe_stream.reading.arrays import Mask
from moe_stream.reading.cells.reader import Rows
from moe_stream.store import Store, store_of
from moe_stream.summaries.known_rows import Identities, KnownRows, Overlap, Route


@dataclass
class RowCounts:
    """What a table gave the state."""

    rows: int = 0
    labels: int = 0
    old_rows: int = 0
    """Rows that were in the pool already."""
    repeated: int = 0
    """Labels for rows that were in the pool already and had a label."""
    clashing: int = 0
    """Labels of new rows whose ids had a label already."""
    unmatched: int = 0
    """Labels for rows that the ledger knows, which came when the state could no longer match their ids."""


@dataclass(frozen=True)
class StagedRows:
    """Rows that are routed and summarised, and wait to be committed."""

    rows: Rows
    fed: Mask
    given: Identities | None
    route: Route
    staged: list[Any]
    """The summaries of the route's `whole`, `bare` and `late` rows."""


class RowWriter:
    """Any thread may `prepare`, against the ids that the state had at the start. One thread must `commit`, in order.

    With `by_id`, a row whose id is known is taken to be in the pool. Unless `remember`, only labeled ids are kept.
    A state that is `to_save` is refused as soon as it has too many groups for a file.
    """

    def __init__(
        self, store: Store, name: str, *, seen: bool, by_id: bool, remember: bool, to_save: bool = False
    ) -> None:
        self._store, self._name, self._schema = store, name, store.schema
        self._seen, self._by_id, self._remember, self._to_save = seen, by_id, remember, to_save
        self._before, self._had_labels = store.known, store.n_labeled > 0
        self.counts, self.overlap = RowCounts(), Overlap()

    def prepare(self, rows: Rows, fed: Mask) -> StagedRows:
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
        return StagedRows(rows, fed, given, route, staged)

    def commit(self, staged_rows: StagedRows) -> None:
        counts, route, (whole, bare, late) = self.counts, staged_rows.route, staged_rows.staged
        labeled = ~np.isnan(staged_rows.rows.numbers[self._schema.label or ""])
        clashing = self._add(whole, np.count_nonzero(route.whole & labeled))
        self._add(bare, 0)
        counts.repeated += self._add(late, np.count_nonzero(route.late))
        entered = int(np.count_nonzero(route.whole | route.bare))
        counts.rows += entered - clashing
        counts.old_rows += staged_rows.rows.count - entered
        counts.clashing += clashing
        self.overlap += route.overlap
        if (
            (again := np.count_nonzero(route.late & staged_rows.fed))
            and self._had_labels
            and not self._matches_labels()
        ):
            counts.unmatched += int(again)
        self._store.remember(self._known_after(staged_rows))
        if self._to_save:
            self._store.check_room()

    def append(self, state: BaseState, counts: RowCounts) -> None:
        """Take the table's next rows, which another writer gave to an empty state."""
        self._store.append(store_of(state))
        self.counts = RowCounts(*map(operator.add, astuple(self.counts), astuple(counts)))
        if self._to_save:
            self._store.check_room()

    def _known_after(self, staged_rows: StagedRows) -> KnownRows | None:
        """The ids that the state knows once these rows are in. This also applies corrected labels, since only the
        labels committed so far can tell a correction from a repeat.
        """
        known, route = self._store.known, staged_rows.route
        if not known or not staged_rows.given:
            return None
        if not self._remember:
            return known.with_unnamed(staged_rows.rows.count, staged_rows.given)
        known, corrections = known.after(staged_rows.given, route).corrected(staged_rows.given, route.repeat)
        if self._add(self._staged(staged_rows.rows.select(corrections), seen=True), len(corrections)) < len(
            corrections
        ):
            raise repeated_ids.past_retained_rows(self._name, self._store.settings.retained_rows, "--retained-rows")
        self.counts.repeated += int(np.count_nonzero(route.repeat))
        return known

    def _matches_labels(self) -> bool:
        return bool(self._before and self._before.labels.exact) or self._store.tracks_ids

    def _add(self, staged: Any, labels: Any) -> int:
        """Commit staged rows, and return how many of their `labels` were for ids that had a label already."""
        if staged is None:
            return 0
        before = self._store.n_labeled if labels else 0
        self._store.commit(staged)
        added = self._store.n_labeled - before if labels else 0
        self.counts.labels += added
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
        return staged(self._store, rows, seen=seen) if rows.count else None


def staged(store: Store, rows: Rows, *, seen: bool = False) -> Any:
    # A column that is both a covariate and a key goes as numbers: 7.0 and "7" are the same key.
    return store.stage(rows.keys | rows.numbers, seen=seen)
