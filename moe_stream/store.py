"""What an `Accumulator` or a `Grouped` holds, and every way in which that changes: updates, merges, copies, saving.

The packages that feed a state reach its store through `store_of`. Users never see one.
"""

import contextlib
import copy
import os
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from moe_stream.chunks import old_keys, repeated_ids
from moe_stream.chunks.categories import category_as_number
from moe_stream.chunks.chunk import Chunk, read_chunk
from moe_stream.chunks.frames import Frame, batches_of, frame_of
from moe_stream.chunks.groups import Grouping, by_group
from moe_stream.chunks.hashes import text_hashes
from moe_stream.chunks.no_value_ids import chunk_notes
from moe_stream.chunks.schema import Schema
from moe_stream.chunks.settings import Settings
from moe_stream.chunks.staging import BufferedState, Staged, stage
from moe_stream.errors import InputError, MergeError, StateError
from moe_stream.estimators.data import SufficientStatistics, column_indices
from moe_stream.ids import SEPARATOR, group_name, key_of, key_order, saved_id
from moe_stream.results.notes import Note
from moe_stream.storage import format as state_format
from moe_stream.storage.ledger import Ledger
from moe_stream.storage.notes import MERGES, UPDATES, NotesBySource, one_per_code
from moe_stream.summaries.arrays import Hashes, Mask, Record, saved_array
from moe_stream.summaries.id_table import IdTable
from moe_stream.summaries.known_rows import Identities, KnownRows, Route, is_first
from moe_stream.summaries.state import State
from moe_stream.text import listed

StagedChunk: TypeAlias = list[tuple[Hashable, Staged | Chunk]]
"""A chunk that is ready to commit: each group's key, with its rows checked, and summarised if they are many."""

MOST_READING_NOTES = 100
MOST_SAVED_GROUPS = 55_000
"""One whose rows are all labeled, or all unlabeled, counts as a half."""


@dataclass(frozen=True, slots=True)
class Metadata:
    """What a store knows beside its summaries. It is one for all groups."""

    known: KnownRows | None = None
    """The ids so far, with `unique_ids`."""
    early_labels: Hashes | None = None
    """Otherwise: the ids whose labels came before any row, and that still wait for their rows. None until rows come."""
    ledger: Ledger = field(default_factory=Ledger)
    notes: NotesBySource = field(default_factory=NotesBySource)
    reading_notes: tuple[Note, ...] = ()
    """Unlike `notes`, these are not saved."""
    implied_options: Mapping[str, Any] = field(default_factory=dict)
    """What a campaign's settings add to every command, report and gate: "anytime" and "label_range"."""


@dataclass(frozen=True, slots=True)
class Snapshot:
    """A store at one moment, to answer from or to rewind to. Summaries are immutable, so it copies nothing."""

    settings: Settings
    states: Mapping[Hashable, State]
    metadata: Metadata

    def statistics(self, key: Hashable = ()) -> SufficientStatistics:
        """What the estimators read of one group. It refuses a group with too few labels."""
        state, schema = self.states[key], self.settings.schema
        notes = one_per_code([*self.metadata.notes.notes, *repeated_ids.id_notes(state, self.metadata.known)])
        by_file = replace(state, streams=state.batches) if state.counters.batches else state
        return SufficientStatistics.of(
            by_file, schema.stored_covariates, schema.stored_experts, self.settings.label, notes
        )


@dataclass(slots=True)
class _SharedContents:
    """What a store shares with the views of its groups. `groups` goes by the one spelling of each key."""

    groups: dict[str | None, BufferedState]
    metadata: Metadata


class Store:
    """The settings, a `State` and a buffer for each group, the `Metadata`, and the lock that guards them.

    A store with no `by` has one group, whose key is (). So has a `view`, which shows one group of another store.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self.by, self.lock = settings, settings.schema.by, threading.RLock()
        self._sole_name = group_name(())
        """The entry of `groups` that a store with no `by` reads and feeds."""
        self._is_view = False
        groups = {} if self.by else {self._sole_name: BufferedState((), settings)}
        self._contents = _SharedContents(groups, Metadata(known=KnownRows() if settings.unique_ids else None))

    @property
    def kind(self) -> str:
        """As the state file has it."""
        return "grouped" if self.by else "accumulator"

    @property
    def schema(self) -> Schema:
        return self.settings.schema

    def read_products(self, products: tuple[str, ...]) -> None:
        """Say which covariates no table has a column for, so that `schema` asks for their factors."""
        self.settings = self.settings.with_columns(products=products)

    # Groups

    @property
    def n_groups(self) -> int:
        return len(self._contents.groups) if self.by else 1

    def keys(self) -> list[Hashable]:
        """In their order: numbers by value, then text."""
        with self.lock:
            return sorted(self._groups(), key=key_order)

    def has_group(self, key: object) -> bool:
        return group_name(key) in self._contents.groups

    def view(self, key: Hashable) -> "Store":
        """A store of this one group, which follows whatever happens to it here. It has no ledger."""
        view = copy.copy(self)
        view.settings, view.by = self.settings.of_one_group, ()
        view._sole_name, view._is_view = group_name(key), True
        return view

    def _groups(self) -> dict[Hashable, BufferedState]:
        if self.by:
            return {group.key: group for group in self._contents.groups.values()}
        return {(): self._sole_group()}

    def _sole_group(self) -> BufferedState:
        """A view can outlive its group, if the update that made the group is undone. It is then empty."""
        return self._contents.groups.get(self._sole_name) or BufferedState((), self.settings)

    def _group(self, key: Hashable) -> BufferedState:
        """It makes the group if need be."""
        if not self.by:
            return self._sole_group()
        name, groups = group_name(key), self._contents.groups
        if name not in groups:
            groups[name] = BufferedState(key, self.settings)
        return groups[name]

    # What it has been fed

    def states(self) -> dict[Hashable, State]:
        with self.lock:
            return {key: group.current() for key, group in self._groups().items()}

    @property
    def n_labeled(self) -> int:
        return self._counts()[0]

    @property
    def n_unlabeled(self) -> int:
        return self._counts()[1]

    def _counts(self) -> tuple[int, int]:
        with self.lock:
            if not self.by:
                return self._sole_group().counts()
            counts = [group.counts() for group in self._contents.groups.values()]
        return sum(labeled for labeled, _ in counts), sum(unlabeled for _, unlabeled in counts)

    @property
    def is_empty(self) -> bool:
        return not any(state.streams for state in self.states().values())

    @property
    def tracks_ids(self) -> bool:
        """Whether any label can still be replaced by id."""
        return all(state.tracks_ids for state in self.states().values())

    @property
    def corrections(self) -> int:
        """How many labels were ever changed. While this stays the same, each label is still as it was fed."""
        return sum(state.counters.corrected for state in self.states().values())

    def labeled_ids(self) -> IdTable:
        """The ids of the labels that can still be replaced."""
        if self.known:
            return self.known.labels
        schema, names = self.schema, []
        for key, state in self.states().items():
            fields = dict(zip(self.by, _fields_of(key), strict=True))
            group = "".join(f"{SEPARATOR}{schema.spelling(fields[name])}" for name in schema.identity[len(schema.id) :])
            names += [name + group for part in (state.labeled, state.late) for name in part.ids or ()]
        return IdTable().adding(text_hashes(names), np.zeros(len(names), np.uint32)) if names else IdTable()

    # Ids, ledger and notes

    @property
    def _metadata(self) -> Metadata:
        """What goes with a copy or a file. A view leaves behind what is about all groups together."""
        shared = self._contents.metadata
        if not self._is_view:
            return shared
        return replace(shared, known=None, early_labels=None if shared.known else shared.early_labels, ledger=Ledger())

    def _set_metadata(self, **changes: Any) -> None:
        with self.lock:
            self._contents.metadata = replace(self._contents.metadata, **changes)

    @property
    def known(self) -> KnownRows | None:
        """The ids so far, with `unique_ids`."""
        return self._metadata.known

    def remember(self, known: KnownRows | None) -> None:
        """Say which ids the state has, now that rows were committed."""
        self._set_metadata(known=known, early_labels=None)

    @property
    def ledger(self) -> Ledger:
        """The files fed so far."""
        return self._metadata.ledger

    @ledger.setter
    def ledger(self, ledger: Ledger) -> None:
        self._set_metadata(ledger=ledger)

    @property
    def notes(self) -> list[Note]:
        """The notes that came of feeding and merging, and are saved."""
        return self._contents.metadata.notes.notes

    def add_notes(self, source: str, notes: Iterable[str | Note], *, replacing: bool = False) -> None:
        """Keep the `Note`s among these for every answer. `replacing` drops the earlier ones about this source."""
        coded = [note for note in notes if isinstance(note, Note)]
        if coded or replacing:
            with self.lock:
                self._set_metadata(notes=self._contents.metadata.notes.with_notes(source, coded, replacing=replacing))

    @property
    def reading_notes(self) -> tuple[Note, ...]:
        """What was noticed while tables were read. They come last on every answer, and are not saved."""
        return self._contents.metadata.reading_notes

    def add_reading_notes(self, notes: Iterable[Note]) -> None:
        """A note that is there already is dropped. Beyond `MOST_READING_NOTES`, so are the oldest."""
        with self.lock:
            distinct = tuple(dict.fromkeys((*self.reading_notes, *notes)))
            self._set_metadata(reading_notes=distinct[-MOST_READING_NOTES:])

    @property
    def implied_options(self) -> Mapping[str, Any]:
        return self._contents.metadata.implied_options

    def imply_options(self, options: Mapping[str, Any]) -> None:
        if options:
            self._set_metadata(implied_options={**options, **self.implied_options})

    # Snapshots

    def snapshot(self, keys: Iterable[Hashable]) -> Snapshot:
        """Of these groups, which must exist, under the keys as they are spelled here."""
        with self.lock:
            return Snapshot(self.settings, {key: self._group(key).current() for key in keys}, self._contents.metadata)

    def checkpoint(self) -> Snapshot:
        """Of all groups."""
        with self.lock:
            return Snapshot(self.settings, self.states(), self._contents.metadata)

    def rewind(self, checkpoint: Snapshot) -> None:
        """Undo all that has happened since."""
        self._swap(checkpoint.states, checkpoint.metadata)

    def replace_with(self, other: "Store") -> None:
        """Take over the whole contents of a store that began as a copy of this one. Views show the new contents."""
        if self._is_view:
            raise InputError("This accumulator is one group of a Grouped. Feed the Grouped, or a copy() of the group.")
        with other.lock:
            settings, states, metadata = other.settings, other.states(), other._metadata
        with self.lock:
            self._swap(states, metadata)
            self.settings = settings

    def _swap(self, states: Mapping[Hashable, State], metadata: Metadata) -> None:
        """Have exactly these groups. Nothing changes until the last step."""
        with self.lock:
            contents = self._contents
            if self._is_view:
                own = BufferedState(self._sole_group().key, self.settings, states[()])
                groups = {name: own if name == self._sole_name else group for name, group in contents.groups.items()}
            else:
                groups = {group_name(key): BufferedState(key, self.settings, state) for key, state in states.items()}
            contents.groups, contents.metadata = groups, metadata

    @contextlib.contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        with self.lock:
            checkpoint = self.checkpoint()
            try:
                yield
            except BaseException:
                self.rewind(checkpoint)
                raise

    def count_batch(self, since: Snapshot, batch: int | None, *, resumed: bool = False) -> None:
        """Count what was committed since the checkpoint as one file's; see `State.with_batch`."""
        with self.lock:
            for key, group in self._groups().items():
                before = since.states.get(key, self.settings.empty_state)
                group.summarised = group.current().with_batch(before, batch, resumed=resumed)

    # Updates

    def update(
        self,
        data: Any,
        y: Any = None,
        x: Any = None,
        ids: Any = None,
        seen: bool = False,
        design: Mapping[str, Any] | None = None,
    ) -> None:
        """Feed a chunk, or a stream of them; see `Accumulator.update`."""
        if (batches := batches_of(data)) is not None:
            if any(argument is not None for argument in (y, x, ids, design)):
                raise InputError(
                    "A stream is read chunk by chunk, so it must hold the labels, the ids and all else itself."
                )
            self._update_from_stream(batches, seen)
            return
        try:
            table = self._table_with_groups(data) if self.by else None
            chunk = read_chunk(self.settings, data if table is None else table.data, y, x, ids, seen, design)
        except InputError as error:
            raise _pointing_to_read(error, data, self.schema) from None
        if self._goes_by_id(chunk):
            self._update_by_id(chunk, table or frame_of(data, self.schema.experts), ids)
        elif table is None:
            self._add_to_sole_group(chunk)
        else:
            self.commit(self._stage_groups(chunk, table))
        if chunk.as_numbers:
            self.add_notes(UPDATES, [category_as_number(chunk.as_numbers, "categories=")])
        if chunk.has_ids or self.settings.unique_ids or self.schema.cluster:
            self.add_notes(UPDATES, chunk_notes(self.settings, chunk, data, ids, design, self.notes))

    def stage(self, table: Any, *, seen: bool = False) -> StagedChunk:
        """Check and summarise a chunk, changing nothing. Any number of threads may do this at once."""
        if not self.by:
            chunk = read_chunk(self.settings, table, seen=seen)
            return [((), stage(chunk, self.settings, self._sole_group().summarised))]
        frame = self._table_with_groups(table)
        return self._stage_groups(read_chunk(self.settings, frame.data, seen=seen), frame)

    def commit(self, staged: StagedChunk) -> None:
        """Add a staged chunk. Its ids are the caller's to look up in `known`, and to `remember`."""
        with self.lock:
            for key, part in staged:
                self._group(key).add(part)

    def _add_to_sole_group(self, chunk: Chunk) -> None:
        """`stage` and `commit` in the fewest calls, which are most of what a single row costs."""
        if chunk.is_small:
            chunk.check(self.settings)
            with self.lock:
                self._sole_group().add(chunk)
        else:
            self.commit([((), stage(chunk, self.settings, self._sole_group().summarised))])

    def _table_with_groups(self, data: Any) -> Frame:
        table = frame_of(data, self.schema.experts)
        if table is None:
            raise InputError(
                f"Grouped takes a table, such as a data frame or a dict, with the column {listed(self.by)}."
            )
        return table

    def _stage_groups(self, chunk: Chunk, table: Frame) -> StagedChunk:
        """The whole chunk is checked, so that an error gives the row's place in it. A summary checks its own rows."""
        parts = by_group(chunk, table, self.by).split(chunk)
        parts = [(key, part) for key, part in parts if part.ids or not part.seen]
        if any(part.is_small for _, part in parts):
            chunk.check(self.settings)
        try:
            return [(key, part if part.is_small else Staged.of(part, self.settings)) for key, part in parts]
        except InputError:
            chunk.check(self.settings)
            raise

    def _update_from_stream(self, batches: Iterable[Any], seen: bool) -> None:
        with self._all_or_nothing():
            for number, batch in enumerate(batches):
                try:
                    self.update(batch, seen=seen)
                except InputError as error:
                    raise InputError(f"Chunk {number} of the stream: {error}") from None

    # Updates that go by the rows' ids

    def _goes_by_id(self, chunk: Chunk) -> bool:
        """Without `unique_ids`, only labels that came before any row call for a look at the ids."""
        if self.settings.unique_ids:
            return True
        if (early := self._contents.metadata.early_labels) is None and not chunk.seen and len(chunk.rows):
            with self.lock:
                has_pool = self._contents.metadata.known or any(state.pool_size for state in self.states().values())
                early = (IdTable() if has_pool else self.labeled_ids()).entries[0]
                self._set_metadata(early_labels=early)
        return early is not None and len(early) > 0 and not chunk.seen

    def _update_by_id(self, chunk: Chunk, table: Frame | None, ids: Any) -> None:
        if not (size := len(chunk.rows)):
            return
        if chunk.leading is not None:
            chunk = replace(chunk, rows=np.hstack([chunk.leading, chunk.rows]), leading=None)
        chunk.check(self.settings)
        groups = by_group(chunk, table, self.by) if table and self.by else Grouping([()], np.zeros(size, np.int64))
        given = repeated_ids.chunk_identities(self.settings, chunk, table, ids)
        with self.lock:
            if known := self.known:
                self._add_unique(chunk, groups, given, known)
            else:
                self._add_to_early_labels(chunk, groups, given)

    def _add_unique(self, chunk: Chunk, groups: Grouping, given: Identities, known: KnownRows) -> None:
        route, notes = repeated_ids.route_chunk(known, given, self.schema, seen=chunk.seen)
        known, corrections = known.after(given, route).corrected(given, route.repeat)
        with self._all_or_nothing() if len(corrections) else contextlib.nullcontext():
            self._follow(route, chunk, groups)
            if len(corrections):
                labels = self.n_labeled
                self._add_rows(replace(chunk, seen=True), groups, np.isin(np.arange(len(chunk.rows)), corrections))
                if self.n_labeled > labels:
                    raise repeated_ids.past_retained_rows("This chunk", self.settings.retained_rows, "retained_rows")
        self._set_metadata(known=known)
        self.add_notes(UPDATES, notes)

    def _add_to_early_labels(self, chunk: Chunk, groups: Grouping, given: Identities) -> None:
        """A labeled row whose label came first is still new to the pool."""
        if (early := self._contents.metadata.early_labels) is None:
            early = given.hashes[:0]
        awaited = np.isin(given.hashes, early) & given.labeled & is_first(given.hashes)
        self._add_rows(replace(chunk, seen=True), groups, awaited)
        self._follow(Route(~awaited, awaited, np.zeros_like(awaited), awaited), chunk, groups)
        # A row with no id may be any label's.
        self._set_metadata(early_labels=np.setdiff1d(early, given.hashes) if given.hashes.all() else early[:0])

    def _follow(self, route: Route, chunk: Chunk, groups: Grouping) -> None:
        """Add all but the repeated labels."""
        self._add_rows(replace(chunk, seen=False), groups, route.whole)
        self._add_rows(Chunk(chunk.rows, None, [], False, chunk.design), groups, route.bare)
        self._add_rows(replace(chunk, seen=True), groups, route.late)

    def _add_rows(self, chunk: Chunk, groups: Grouping, rows: Mask) -> None:
        if rows.any():
            for key, part in groups.among(rows).split(chunk):
                group = self._group(key)
                group.add(stage(part, self.settings, group.summarised))

    # Copies and merges

    def copy(self) -> "Store":
        return self.narrowed(self.schema.experts, self.schema.covariates)

    def narrowed(self, experts: Iterable[str] | None, covariates: Iterable[str] | None) -> "Store":
        """A copy with only these columns; None keeps them all."""
        own = self.schema
        schema = own.narrowed(
            tuple(own.experts[j] for j in column_indices("expert", experts, own.experts)),
            tuple(own.covariates[j] for j in column_indices("covariate", covariates, own.covariates)),
        )
        chosen = Store(replace(self.settings, schema=schema))
        with self.lock:
            chosen._merge_states(self)
            chosen._contents.metadata = self._metadata
        return chosen

    def regrouped(self, new_key: Callable[[Hashable], Hashable]) -> "Store":
        """A copy to be asked, whose groups are renamed, and merged where two get one key."""
        total, snapshot = Store(self.settings), self.checkpoint()
        for key, state in snapshot.states.items():
            group = total._group(new_key(key))
            group.summarised = group.summarised.merge_keeping_all(state)
        total._contents.metadata = replace(snapshot.metadata, ledger=Ledger())
        return total

    def merge_in(self, other: "Store") -> None:
        """Add another store's rows in place. A failure leaves this one half merged: discard it."""
        if other.kind != self.kind:
            raise other_kind(self.kind.title(), other.kind.title())
        self.settings.check_merges(other.settings)
        if self.schema.old_keys != other.schema.old_keys:
            are_old = old_keys.are_old_after_merge((self.schema, self.states()), (other.schema, other.states()))
            self.settings = self.settings.with_columns(old_keys=are_old)
        with other.lock:
            ours, theirs = self._metadata, other._metadata
            labels = self.n_labeled + other.n_labeled if ours.known else 0
            self._merge_states(other)
        self._set_metadata(
            ledger=ours.ledger.merged(theirs.ledger), notes=ours.notes.merged(theirs.notes), early_labels=None
        )
        self.add_reading_notes(theirs.reading_notes)
        self.imply_options(theirs.implied_options)
        if ours.known and theirs.known:
            known, overlap = ours.known.merge(theirs.known)
            same_rows = overlap.shared and repeated_ids.are_known(overlap, self.schema)
            if same_rows and not ours.ledger.allows_repeats_of(theirs.ledger):
                raise repeated_ids.shared_rows(overlap)
            counted_once = labels - self.n_labeled
            if overlap.labeled_twice > counted_once and not overlap.shared:
                raise repeated_ids.shared_labels(overlap.labeled_twice, self.settings.retained_rows)
            self.remember(known)
            self.add_notes(MERGES, repeated_ids.overlap_notes("A merged state", overlap, known=False))
        elif ours.known or theirs.known:
            self.settings = replace(self.settings, unique_ids=False)
            self.remember(None)
            self.add_notes(MERGES, [repeated_ids.IDS_LOST])

    def append(self, later: "Store") -> None:
        """Add the next rows of the one file that this store has had, which were fed to an empty store elsewhere."""
        with self.lock:
            self._merge_states(later)
            for group in self._groups().values():
                group.summarised = group.current().as_one_stream()
            if self.known and later.known:
                self.remember(self.known.merge(later.known)[0])

    def _merge_states(self, other: "Store") -> None:
        """Merge in the summaries of a store that has at least these columns, in any order."""
        ours, theirs = self.schema.matched, other.schema.matched
        covariates = [theirs.stored_covariates.index(name) for name in ours.stored_covariates]
        experts = [theirs.stored_experts.index(name) for name in ours.stored_experts]
        for key, state in other.states().items():
            if isinstance(key, tuple):
                key = tuple(key[other.by.index(name)] for name in self.by)
            if ours.inputs != theirs.inputs:
                state = state.select(covariates, experts)
            group = self._group(key)
            try:
                group.summarised = group.current().merge(state)
            except MergeError as error:
                raise (MergeError(f"In group {key!r}: {error}") if self.by else error) from None

    # The state file

    def check_room(self) -> None:
        """Refuse more groups than a file holds."""
        if self.n_groups <= MOST_SAVED_GROUPS:
            return
        with self.lock:
            halves = sum(count > 0 for group in self._contents.groups.values() for count in group.counts())
        if halves > 2 * MOST_SAVED_GROUPS:
            raise StateError(
                f"A saved state holds {MOST_SAVED_GROUPS:,} groups that have both labeled and unlabeled rows, or twice "
                f"as many that have one kind, and {listed(self.by)} gives {self.n_groups:,} or more. Nothing was "
                "saved. Group by a column with fewer values. If these are prompts or users, name them as the cluster "
                "instead."
            )

    def file_pieces(self) -> list[bytes | memoryview]:
        """The bytes of the state file, in order."""
        with self.lock:
            self.check_room()
            settings, states, metadata = self.settings, self.snapshot(self.keys()).states, self._metadata
        record: dict[str, Any] = {"kind": self.kind, "settings": settings.to_record()}
        if settings.schema.old_keys != old_keys.were_old(settings.schema, states):
            record["old_keys"] = settings.schema.old_keys
        if self.by:
            record["by"] = self.by
            record["groups"] = [{"key": _fields_of(key), "rows": state.to_record()} for key, state in states.items()]
        else:
            record["rows"] = states[()].to_record()
        if metadata.implied_options:
            record["implied_options"] = dict(metadata.implied_options)
        record |= metadata.notes.to_record()
        if metadata.known:
            record["known"] = metadata.known.to_record()
        if metadata.early_labels is not None and len(metadata.early_labels):
            record["early"] = metadata.early_labels
        overwritten = any(state.counters.overwritten for state in states.values())
        warns = overwritten or any(note.serious for note in metadata.notes.notes)
        features = settings.features + ["notes"] * warns + ["implied_options"] * bool(metadata.implied_options)
        features += old_keys.features(settings.schema, states)
        return state_format.pieces(record, metadata.ledger.to_json(), features)

    @classmethod
    def from_bytes(cls, data: bytes, name: str) -> "Store":
        """`name` is what an error calls the file."""
        record, ledger = state_format.decode(data, name)
        try:
            store = cls._from_record(record)
        except state_format.FAULTS as error:
            raise state_format.damaged(name, error) from None
        try:
            store.ledger = Ledger.from_json(ledger)
        except StateError as error:
            raise StateError(f"{name}: {error}") from None
        return store

    @classmethod
    def _from_record(cls, record: Record) -> "Store":
        if not isinstance(record, dict) or str(record.get("kind")) not in ("accumulator", "grouped"):
            raise ValueError("it is of an unknown kind")
        settings = Settings.from_record(record["settings"])
        if record["kind"] == "grouped":
            store = cls(settings.grouped_by(record["by"]))
            for saved in record["groups"]:
                store._restore_group(saved)
        else:
            store = cls(settings)
            store._sole_group().summarised = settings.empty_state.restored(record["rows"])
        if record["old_keys"] if "old_keys" in record else old_keys.were_old(store.schema, store.states()):
            store.settings = store.settings.with_columns(old_keys=True)
        store._set_metadata(
            known=KnownRows.from_record(record["known"]) if settings.unique_ids else None,
            early_labels=saved_array(record, "early", np.uint64, (None,)) if "early" in record else None,
            implied_options=dict(record.get("implied_options", ())),
            notes=NotesBySource.from_record(record),
        )
        return store

    def _restore_group(self, saved: Record) -> None:
        if len(saved["key"]) != len(self.by) or group_name(key_of(saved["key"])) is None:
            raise ValueError("a group's key is impossible")
        # An earlier release kept some spellings of one group apart.
        group = self._group(key_of([_respelled(part) for part in saved["key"]]))
        try:
            group.summarised = group.summarised.merge_keeping_all(self.settings.empty_state.restored(saved["rows"]))
        except MergeError:
            raise ValueError("a group stands twice") from None


class HasStore(Protocol):
    _store: Store


def store_of(state: HasStore) -> Store:
    """What this `Accumulator` or `Grouped` holds."""
    return state._store


def other_kind(ours: str, theirs: str) -> MergeError:
    return MergeError(
        f"A {theirs} does not merge with a {ours}. Merge states of one kind, and open saved ones with load() first."
    )


def _pointing_to_read(error: InputError, data: Any, schema: Schema) -> InputError:
    """The error for `data` that is no chunk. It is another if `data` is a path, or a list of them."""
    items = data if isinstance(data, list | tuple) else [data]
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        return error
    way_out = "To feed files, use moe_stream.read(path, into=state)."
    may_be_predictions = not schema.by and (items is data or schema.categorical)
    if may_be_predictions and all(isinstance(item, str) for item in items):
        return InputError(f"{error} {way_out}")
    return InputError(f"update takes rows, not a path such as {os.fspath(items[0])[:200]!r}. {way_out}")


def _fields_of(key: Hashable) -> tuple[Hashable, ...]:
    return key if isinstance(key, tuple) else (key,)


def _respelled(field: object) -> object:
    """A tensor was once saved as it prints."""
    return saved_id(field) if isinstance(field, str) and field.startswith("tensor(") else field
