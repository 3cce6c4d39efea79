"""Writing assembled rows to a state: each as a new row, as a late label, or not at all."""

import operator
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from moe_stream.base import BaseState
from moe_stream.chunks.categories import Expansion
from moe_stream.chunks.frames import Frame
from moe_stream.chunks.hashes import identities, marked_by_period
from moe_stream.chunks.rule import LabelFacts
from moe_stream.chunks.schema import Schema
from moe_stream.feeding.duplicates import key_hashes
from moe_stream.reading import arrays
from moe_stream.reading.arrays import Hashes, Mask
from moe_stream.reading.cells.reader import Rows
from moe_stream.saving import check_room
from moe_stream.store import Store, store_of
from moe_stream.summaries.id_table import IdTable
from moe_stream.summaries.known_rows import Identities, KnownRows, Overlap, Route

_CLUSTERS_COMPARED = 256
"""Of a block's labeled rows that come again, so many are checked for another cluster."""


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
    """Labels for rows that the ledger knows, which may be repeats if the state cannot match their ids."""
    uncorrectable: int = 0
    """Corrections of labels that the state has only sums of."""
    too_old: int = 0
    """Rows of periods that the state has dropped."""


@dataclass(frozen=True)
class StagedRows:
    """Rows that are routed and summarised, and wait to be committed."""

    rows: Rows
    fed: Mask
    given: Identities | None
    route: Route
    staged: list[Any]
    """The summaries of the route's `whole`, `bare` and `late` rows."""
    too_old: int = 0


class RowWriter:
    """Any thread may `prepare`, against the ids that the state had at the start. One thread must `commit`, in order.

    With `by_id`, a row whose id is known is taken to be in the pool. Unless `remember`, only
    labeled ids are kept. A state that is `to_save` is refused as soon as it has too many groups for a file.
    """

    def __init__(
        self,
        store: Store,
        *,
        seen: bool,
        by_id: bool,
        remember: bool,
        to_save: bool = False,
        earlier: IdTable | None = None,
    ) -> None:
        """`earlier` has the ids that had a label before this command."""
        self._store, self._schema, self._before = store, store.schema, store.known
        self._seen, self._by_id, self._remember, self._to_save = seen, by_id, remember, to_save
        knows_labels = self._before is not None and self._before.labels.exact
        self._may_miscount = bool(store.schema.id) and not knows_labels and store.n_labeled > 0
        self._earlier, self._given_twice, self._disputed = earlier, 0, 0
        self._reclustered = False
        self.counts, self.overlap = RowCounts(), Overlap()

    def label_facts(self) -> LabelFacts:
        """The store must be a draft."""
        counts = self.counts
        return LabelFacts(
            repeated=counts.repeated,
            corrected=self._store.new_corrections() if counts.repeated or counts.clashing else 0,
            given_twice=self._given_twice,
            disputed=self._disputed,
            uncorrectable=counts.uncorrectable,
            clashing=counts.clashing,
            reclustered=self._reclustered,
            unmatched=0 if not counts.unmatched or self._store.tracks_ids else counts.unmatched,
        )

    def had(self, rows: Rows) -> Mask:
        """Where the state's ids show that it had this very row at the start."""
        if not self._before or not rows.count:
            return np.zeros(rows.count, bool)
        given = row_identities(rows, self._schema)
        return self._before.rows.match(given.hashes, given.checks)[1]

    def prepare(self, rows: Rows, fed: Mask) -> StagedRows:
        """`fed` marks the rows that the ledger knows."""
        too_old = 0
        if (old := _in_dropped_periods(rows, self._schema)) is not None:
            rows, fed, too_old = rows.select(np.flatnonzero(~old)), fed[~old], int(np.count_nonzero(old & ~fed))
        labeled = ~np.isnan(rows.numbers[self._schema.label or ""])
        given, route = None, Route.plain(labeled, fed | self._seen)
        if self._before and not self._remember:
            given = row_identities(rows.select(np.flatnonzero(labeled)), self._schema)
        elif self._before:
            given = row_identities(rows, self._schema)
            route = self._before.route(given, fed, by_id=self._by_id, seen=self._seen)
        bare = replace(rows, numbers=rows.numbers | {self._schema.label or "": np.full(rows.count, np.nan)})
        staged = [
            self._staged(rows, route.whole),
            self._staged(bare, route.bare),
            self._staged(rows, route.late, seen=True),
        ]
        return StagedRows(rows, fed, given, route, staged, too_old)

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
        counts.too_old += staged_rows.too_old
        self.overlap += route.overlap
        counts.unmatched += int(np.count_nonzero(route.late & staged_rows.fed)) if self._may_miscount else 0
        self._store.remember(self._known_after(staged_rows))
        if self._to_save:
            check_room(self._store)

    def append(self, state: BaseState, counts: RowCounts) -> None:
        """Take the table's next rows, which another writer gave to an empty state."""
        self._store.append(store_of(state))
        self.counts = RowCounts(*map(operator.add, astuple(self.counts), astuple(counts)))
        if self._to_save:
            check_room(self._store)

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
        replaced = self._add(self._staged(staged_rows.rows.select(corrections), seen=True), len(corrections))
        self.counts.uncorrectable += len(corrections) - replaced
        if self._earlier is not None:
            self._given_twice += int(np.count_nonzero(~self._earlier.holds(staged_rows.given.hashes[route.repeat])))
            self._disputed += int(np.count_nonzero(~self._earlier.holds(staged_rows.given.hashes[corrections])))
        if self._schema.cluster and not self._reclustered and len(repeats := np.flatnonzero(route.repeat)):
            rows = staged_rows.rows.select(repeats[:: 1 + len(repeats) // _CLUSTERS_COMPARED])
            self._reclustered = self._store.reclusters(rows.keys | rows.numbers)
        self.counts.repeated += int(np.count_nonzero(route.repeat))
        return known

    def _add(self, staged: Any, labels: Any) -> int:
        """Commit staged rows, and return how many of their `labels` were for ids that had a label already."""
        if staged is None:
            return 0
        groups = [key for key, _ in staged] if labels else []
        before = self._store.counts(groups)[0]
        self._store.commit(staged)
        added = self._store.counts(groups)[0] - before
        self.counts.labels += added
        return int(labels) - added

    def _staged(self, rows: Rows, where: Mask | None = None, *, seen: bool = False) -> Any:
        if where is not None and not where.all():
            if not where.any():
                return None
            rows = rows.select(np.flatnonzero(where))
        return staged(self._store, rows, seen=seen) if rows.count else None


def row_identities(rows: Rows, schema: Schema) -> Identities:
    numbers = rows.numbers
    if schema.expands:
        columns = rows.keys | numbers
        stored = Expansion(schema).rows(columns, Frame(columns, columns.keys()), None)
        numbers = numbers | dict(zip(schema.matched.inputs, stored.T, strict=True))
    return identities(schema, identity_hashes(rows, schema), numbers)


def identity_hashes(rows: Rows, schema: Schema) -> Hashes:
    """The hashes by which a state knows these rows."""
    hashes = key_hashes(rows, schema.identity)
    return marked_by_period(hashes, key_hashes(rows, [schema.time])) if schema.time else hashes


def _in_dropped_periods(rows: Rows, schema: Schema) -> Mask | None:
    """None if no row is."""
    if not (schema.time and schema.periods and schema.periods.since and rows.count):
        return None
    names = rows.keys[schema.time].dictionary_encode()
    dropped = np.array(list(map(schema.periods.is_dropped, names.dictionary.to_pylist())), bool)
    return dropped[arrays.to_indices(names.indices)] if dropped.any() else None


def staged(store: Store, rows: Rows, *, seen: bool = False) -> Any:
    # A column that is both a covariate and a key goes as numbers: 7.0 and "7" are the same key.
    return store.stage(rows.keys | rows.numbers, seen=seen)
