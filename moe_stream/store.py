"""What an `Accumulator` or a `Grouped` holds, and every way in which that changes: updates, merges and copies.

A change is made in a draft, which then takes the contents' place in one step. So an error or an interrupt at any point
leaves all of the change or none.

The packages that feed a state reach its store through `store_of`. Users never see one.
"""

import os
import threading
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.chunks import known_ids, old_keys, rule
from moe_stream.chunks.backlog import Backlog
from moe_stream.chunks.categories import category_as_number
from moe_stream.chunks.chunk import Chunk, read_chunk
from moe_stream.chunks.frames import Frame, batches_of, frame_of
from moe_stream.chunks.groups import Grouping, by_group, name_of
from moe_stream.chunks.hashes import check_of_no_predictions, marked_by_period, text_hashes
from moe_stream.chunks.no_value_ids import chunk_notes
from moe_stream.chunks.periods import Periods
from moe_stream.chunks.schema import Schema
from moe_stream.chunks.settings import Settings
from moe_stream.chunks.staging import BufferedState, Staged, flushed_together, stage
from moe_stream.chunks.times import WithPeriods
from moe_stream.errors import InputError, MergeError, NotEnoughDataError, UsageError
from moe_stream.estimators.data import column_indices
from moe_stream.estimators.statistics import SufficientStatistics
from moe_stream.ids import SEPARATOR, fields_of, group_name, key_order, period_of
from moe_stream.results.notes import Note
from moe_stream.storage.ledger import Ledger
from moe_stream.storage.notes import MERGES, UPDATES, NotesBySource, one_per_code
from moe_stream.summaries.arrays import Floats, Hashes, Mask
from moe_stream.summaries.batches import UNNAMED
from moe_stream.summaries.id_table import IdTable
from moe_stream.summaries.known_rows import KnownRows, Route, is_first
from moe_stream.summaries.state import State
from moe_stream.text import listed

StagedChunk: TypeAlias = Iterable[tuple[Hashable, Staged | Chunk]]
"""A chunk that is ready to commit: each group's key, with its rows checked, and summarised if they are many."""

MOST_READING_NOTES = 100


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


@dataclass(frozen=True)
class Snapshot:
    """A store at one moment, to answer from or to rewind to. Summaries are immutable, so it copies nothing."""

    settings: Settings
    states: Mapping[Hashable, State]
    metadata: Metadata

    def statistics(self, key: Hashable = ()) -> SufficientStatistics:
        """What the estimators read of one group. It refuses a group with too few labels."""
        state, schema = self.states[key], self.settings.schema
        notes = self.notes_on(key)
        try:
            return SufficientStatistics.of(
                state, schema.stored_covariates, schema.stored_experts, self.settings.label, notes
            )
        except NotEnoughDataError as error:
            raise with_reading_notes(error, self.metadata.reading_notes) from None

    def notes_on(self, key: Hashable) -> list[Note]:
        """The notes from feeding that apply to one group's answers."""
        common, own = self._notes
        of_group = own.get(name_of(key) or "", ()) if own else ()
        notes = [*common, *of_group, *known_ids.id_notes(self.states[key], self.metadata.known)]
        return notes and one_per_code(notes)

    @property
    def common_notes(self) -> list[Note]:
        """Those that apply to every group's."""
        return one_per_code(self._notes[0])

    @cached_property
    def _notes(self) -> tuple[list[Note], dict[str, tuple[Note, ...]]]:
        """A note on a group that is not among these applies to all, since that group may have been renamed."""
        notes = self.metadata.notes
        if not (own := notes.of_groups()):
            return notes.notes, own
        return notes.without_groups(own.keys() & map(name_of, self.states)).notes, own


GroupName: TypeAlias = str | None
"""The one spelling of a group's key."""
_METADATA, _BACKLOG = object(), object()
_NONE_WAITING = np.zeros(0, np.uint64)
"""The `early_labels` once an update has found that there are none."""


class _Contents:
    """The groups by name, the metadata and any backlog. They share one dict, so that one call can change them all.

    A draft holds only the groups that it has changed, and finds the others in its `base`.
    """

    __slots__ = ("base", "entries")

    def __init__(self, metadata: Metadata, base: "_Contents | None" = None) -> None:
        self.entries: dict[Any, Any] = {_METADATA: metadata, _BACKLOG: None}
        self.base = base

    def get(self, name: GroupName) -> BufferedState | None:
        return self.entries.get(name) or (self.base.get(name) if self.base else None)

    def changed(self) -> dict[GroupName, BufferedState]:
        groups = self.entries.copy()
        del groups[_METADATA], groups[_BACKLOG]
        return groups

    def groups(self) -> dict[GroupName, BufferedState]:
        return self.base.groups() | self.changed() if self.base else self.changed()

    def count(self) -> int:
        if not self.base:
            return len(self.entries) - 2
        return self.base.count() + sum(self.base.get(name) is None for name in self.changed())


class Store:
    """The settings, a `State` and a buffer for each group, the `Metadata`, and the lock that guards them.

    A store with no `by` has one group, whose key is (). So has a `view`, which shows one group of another store.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self.by, self.lock = settings, settings.schema.group_key, threading.RLock()
        self._sole_name = group_name(())
        """The group that a store with no `by` reads and feeds."""
        self._whole: tuple[Store, Hashable] | None = None
        """For a view: the store that it shows, and its group's key there."""
        self._held = _Contents(Metadata(known=KnownRows() if settings.unique_ids else None))
        """Its groups may lack the backlog's rows, so they are reached through `_contents`."""
        if not self.by:
            self._held.entries[self._sole_name] = BufferedState.of((), settings)

    @property
    def _contents(self) -> _Contents:
        if self._held.entries[_BACKLOG]:
            self._split_backlog()
        return self._held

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
        return self._contents.count() if self.by else 1

    def keys(self) -> list[Hashable]:
        """In their order: numbers by value, then text, and periods by time."""
        with self.lock:
            if periods := self.schema.periods:
                return sorted(
                    self._keys(), key=lambda key: (key_order(fields_of(key)[:-1]), periods.number_of(period_of(key)))
                )
            return sorted(self._keys(), key=key_order)

    def has_group(self, key: object) -> bool:
        return self._contents.get(group_name(key)) is not None

    def view(self, key: Hashable) -> "Store":
        """A store of this one group, which follows whatever happens to it here. It has no ledger."""
        view = self._with(self._contents)
        view.settings, view.by = self.settings.of_one_group, ()
        view._sole_name, view._whole = group_name(key), (self, key)
        return view

    def _with(self, contents: _Contents) -> "Store":
        other = Store.__new__(Store)
        other.__dict__.update(self.__dict__, _held=contents)
        return other

    def _keys(self) -> list[Hashable]:
        return [group.key for group in self._contents.groups().values()] if self.by else [()]

    def _name(self, key: Hashable) -> GroupName:
        return name_of(key) if self.by else self._sole_name

    def _group(self, key: Hashable) -> BufferedState:
        """An empty one, if there is no such group."""
        return self._contents.get(self._name(key)) or BufferedState.of(key, self.settings)

    def _state(self, key: Hashable) -> State:
        """A group's summaries, with every chunk so far. They are immutable, so a query needs the lock no longer."""
        return self._states([key])[key]

    def _states(self, keys: Iterable[Hashable]) -> dict[Hashable, State]:
        """As `_state` for each. Their buffers are summarised together."""
        contents, states = self._contents, {}
        waiting: dict[Hashable, GroupName] = {}
        for key in keys:
            group = contents.get(name := self._name(key))
            states[key] = group.summarised if group else self.settings.empty_state
            if group and (group.size or group.batches):
                waiting[key] = name
        if waiting:
            groups = flushed_together((group, []) for group in map(contents.get, waiting.values()) if group)
            for (key, name), group in zip(waiting.items(), groups, strict=True):
                contents.entries[name], states[key] = group, group.summarised
        return states

    def _set_state(self, key: Hashable, state: State) -> None:
        self._contents.entries[self._name(key)] = BufferedState.of(self._group(key).key, self.settings, state)

    # What it has been fed

    def states(self) -> dict[Hashable, State]:
        with self.lock:
            self._split_backlog(and_summarise=True)
            return self._states(self._keys())

    @property
    def n_labeled(self) -> int:
        return self.counts()[0]

    @property
    def n_unlabeled(self) -> int:
        return self.counts()[1]

    def counts(self, keys: Iterable[Hashable] | None = None) -> tuple[int, int]:
        """The labeled rows and the unlabeled, of these groups or of all. Buffers seldom need emptying for this."""
        labeled = unlabeled = 0
        with self.lock:
            for key in self._keys() if keys is None else keys:
                if not (group := self._group(key)).is_counted:
                    self._state(key)
                    group = self._group(key)
                labeled, unlabeled = labeled + group.labels, unlabeled + max(group.pool - group.labels, 0)
        return labeled, unlabeled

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
        schema, names, periods = self.schema, [], list[GroupName]()
        for key, state in self.states().items():
            fields = dict(zip(self.by, fields_of(key), strict=True))
            group = "".join(f"{SEPARATOR}{schema.spelling(fields[name])}" for name in schema.identity[len(schema.id) :])
            names += [name + group for part in (state.labeled, state.late) for name in part.ids or ()]
            periods += [group_name(period_of(key))] * (len(names) - len(periods)) if schema.periods else []
        if not names:
            return IdTable()
        hashes = marked_by_period(text_hashes(names), text_hashes(periods)) if periods else text_hashes(names)
        return IdTable().adding(hashes, np.zeros(len(names), np.uint32))

    def _awaited_rows(self) -> Hashes | None:
        """The ids of the labels that came before their rows, and still wait for them. None if no rows have come."""
        metadata = self.metadata
        groups = self._contents.groups().values() if self.by else [self._group(())]
        if not any(group.pool for group in groups):
            return None
        if metadata.known:
            return metadata.known.waiting
        return _NONE_WAITING if metadata.early_labels is None else metadata.early_labels

    # Ids, ledger and notes

    @property
    def metadata(self) -> Metadata:
        """What goes with a copy or a file. A view leaves behind what is about all groups together."""
        shown = self._shown_metadata
        return replace(shown, known=None, early_labels=None, ledger=Ledger()) if self._whole else shown

    @property
    def _shown_metadata(self) -> Metadata:
        """What goes with an answer. A view leaves out the other groups' notes."""
        shared = self._shared_metadata
        if not (self._whole and (names := shared.notes.of_groups())):
            return shared
        others = [name for name in names if name != self._sole_name and self._contents.get(name)]
        return replace(shared, notes=shared.notes.without_groups(others))

    @property
    def _shared_metadata(self) -> Metadata:
        metadata: Metadata = self._held.entries[_METADATA]
        return metadata

    def _set_metadata(self, **changes: Any) -> None:
        with self.lock:
            self._held.entries[_METADATA] = replace(self._shared_metadata, **changes)

    @property
    def known(self) -> KnownRows | None:
        """The ids so far, with `unique_ids`."""
        return self.metadata.known

    def remember(self, known: KnownRows | None) -> None:
        """Say which ids the state has, now that rows were committed."""
        self._set_metadata(known=known, early_labels=None)

    @property
    def ledger(self) -> Ledger:
        """The files fed so far."""
        return self.metadata.ledger

    @ledger.setter
    def ledger(self, ledger: Ledger) -> None:
        self._set_metadata(ledger=ledger)

    @property
    def notes(self) -> list[Note]:
        """The notes that came of feeding and merging, and are saved."""
        return self._shared_metadata.notes.notes

    def add_notes(self, source: str, notes: Iterable[str | Note], *, replacing: bool = False) -> None:
        """Keep the `Note`s among these for every answer. `replacing` drops the earlier ones about this source."""
        coded = [note for note in notes if isinstance(note, Note)]
        if coded or replacing:
            with self.lock:
                self._set_metadata(notes=self._shared_metadata.notes.with_notes(source, coded, replacing=replacing))

    @property
    def reading_notes(self) -> tuple[Note, ...]:
        """What was noticed while tables were read. They come last on every answer, and are not saved."""
        return self._shared_metadata.reading_notes

    def add_reading_notes(self, notes: Iterable[Note]) -> None:
        """A note that is there already is dropped. Beyond `MOST_READING_NOTES`, so are the oldest."""
        with self.lock:
            distinct = tuple(dict.fromkeys((*self.reading_notes, *notes)))
            self._set_metadata(reading_notes=distinct[-MOST_READING_NOTES:])

    @property
    def implied_options(self) -> Mapping[str, Any]:
        return self._shared_metadata.implied_options

    def imply_options(self, options: Mapping[str, Any]) -> None:
        if options:
            self._set_metadata(implied_options={**options, **self.implied_options})

    # Snapshots

    def snapshot(self, keys: Iterable[Hashable] | None = None) -> Snapshot:
        """Of these groups, which must exist, under the keys as they are spelled here. Or of all, in their order."""
        with self.lock:
            if keys is None:
                self._split_backlog(and_summarise=True)
                keys = self.keys()
            return Snapshot(self.settings, self._states(keys), self._shown_metadata)

    def checkpoint(self) -> Snapshot:
        """Of all groups."""
        with self.lock:
            return Snapshot(self.settings, self.states(), self._shown_metadata)

    def rewind(self, checkpoint: Snapshot) -> None:
        """Undo all that has happened since."""
        self._swap(self.settings, checkpoint.states, checkpoint.metadata)

    def refuse_a_view(self) -> None:
        if self._whole:
            raise InputError("This accumulator is one group of a Grouped. Feed the Grouped, or a copy() of the group.")

    def replace_with(self, other: "Store") -> None:
        """Take over the whole contents of a store that began as a copy of this one. Views show the new contents."""
        self.refuse_a_view()
        with other.lock:
            settings, states, metadata = other.settings, other.states(), other.metadata
        self._swap(settings, states, metadata)

    def _swap(self, settings: Settings, states: Mapping[Hashable, State], metadata: Metadata) -> None:
        """Have exactly these groups."""
        groups = {group_name(key): BufferedState.of(key, settings, state) for key, state in states.items()}
        with self.lock:
            self.settings, self._held.entries = settings, {_METADATA: metadata, _BACKLOG: None, **groups}

    # Periods

    def required_periods(self, asker: str) -> Periods:
        if not self.schema.periods:
            raise UsageError(f"{asker} is about periods. Name the column of times with --time, when the state is made.")
        return self.schema.periods

    @property
    def latest_period(self) -> str:
        """Empty if there is none."""
        periods = self.schema.periods
        return max(set(map(period_of, self._keys())), key=periods.number_of, default="") if periods else ""

    def drop_periods_before(self, time: Any) -> None:
        """Forget those periods, their ids and their files, and pass over their rows from now on."""
        periods = self.required_periods("--since").starting(time)
        with self.lock:
            states = self.snapshot([key for key in self._keys() if not periods.is_dropped(period_of(key))]).states
            metadata, ledger = self.metadata, self.ledger
            kept = [entry for entry in ledger.entries if not (entry.period and periods.is_dropped(entry.period))]
            paths = {entry.path for entry in ledger.entries} - {entry.path for entry in kept}
            known = metadata.known and known_ids.within_periods(metadata.known, list(map(period_of, states)))
            metadata = replace(metadata, known=known, ledger=Ledger(tuple(kept)), notes=metadata.notes.without(paths))
            self._swap(self.settings.with_columns(periods=periods), states, metadata)

    def _update_by_period(self, data: Any, periods: Periods, seen: bool, is_batch: bool) -> None:
        table = WithPeriods.of(self._table_with_groups(data), self.by[-1], periods, seen=seen is True)
        old = table.column.where(lambda name: name is not None and periods.is_dropped(name))
        if not old.any():
            self.update(table, seen=seen, is_batch=is_batch)
            return
        read_chunk(self.settings, table, seen=seen).check(self.settings)  # An error gives the row's place among all.
        with self.lock:
            draft = self.draft()
            if not old.all():
                draft.update(table.only(~old), seen=seen, is_batch=is_batch)
            draft.add_notes(UPDATES, [_old_rows(periods)])
            self.accept(draft)

    # Drafts

    def draft(self) -> "Store":
        """A store that begins as this one is, and costs nothing for the groups that it leaves alone.

        This store must not change until the draft is accepted or dropped.
        """
        return self._with(_Contents(self._shared_metadata, self._contents))

    def accept(self, draft: "Store") -> None:
        with self.lock:
            self._contents.entries.update(draft._held.entries)

    def count_batch(self, name: int = UNNAMED) -> None:
        """Count all that this draft has gained as one batch, for `uneven-labeling`."""
        contents = self._contents
        assert contents.base
        for own, group in contents.changed().items():
            contents.entries[own] = group.as_batch(contents.base.get(own), name)

    def new_corrections(self) -> int:
        """How many labels this draft has changed."""
        assert self._contents.base
        base, keys = self._with(self._contents.base), [group.key for group in self._contents.changed().values()]
        return sum(self._state(key).counters.corrected - base._state(key).counters.corrected for key in keys)

    # Updates

    def update(
        self,
        data: Any,
        y: Any = None,
        x: Any = None,
        ids: Any = None,
        seen: bool = False,
        design: Mapping[str, Any] | None = None,
        is_batch: bool = True,
    ) -> None:
        """Feed a chunk, or a stream of them; see `Accumulator.update`."""
        if type(data) is not np.ndarray and (batches := batches_of(data)) is not None:
            if any(argument is not None for argument in (y, x, ids, design)):
                raise InputError(
                    "A stream is read chunk by chunk, so it must hold the labels, the ids and all else itself."
                )
            self._update_from_stream(batches, seen)
            return
        settings = self.settings
        try:
            if settings.schema.periods and not isinstance(data, WithPeriods):
                self._update_by_period(data, settings.schema.periods, seen, is_batch)
                return
            table = self._table_with_groups(data) if self.by else None
            chunk = read_chunk(settings, data if table is None else table.data, y, x, ids, seen, design)
        except InputError as error:
            raise _pointing_to_read(error, data, self.schema) from None
        is_one_row = len(chunk.rows) == 1
        is_batch = is_batch and not is_one_row  # A single row is labeled or not, and so shows no rate.
        metadata: Metadata = self._held.entries[_METADATA]
        by_id = metadata.known or not (chunk.seen or metadata.early_labels is _NONE_WAITING)
        may_have_notes = chunk.as_numbers or (chunk.ids and any(chunk.ids)) or settings.schema.cluster
        if by_id or (may_have_notes and self._notes_on(chunk, data, ids, design)):
            self._update_in_draft(chunk, data, ids, design, is_batch)
        elif table is not None:
            self._update_groups(chunk, by_group(chunk, table, self.by), is_batch)
        elif is_one_row or chunk.is_small:
            # `stage` and `commit` in the fewest calls, which are most of what a few rows cost.
            chunk.check(settings)
            with self.lock:
                entries, name = self._contents.entries, self._sole_name
                entries[name] = (entries.get(name) or self._group(())).plus(chunk, is_batch)
        else:
            self.commit([((), stage(chunk, settings, self._group(()).summarised))], is_batch)

    def _update_from_stream(self, chunks: Iterable[Any], seen: bool) -> None:
        whole = self._whole[0] if self._whole else self
        with self.lock:
            draft = whole.draft()
            fed = draft.view(self._whole[1]) if self._whole else draft
            for number, chunk in enumerate(chunks):
                try:
                    fed.update(chunk, seen=seen, is_batch=False)
                except InputError as error:
                    raise InputError(f"Chunk {number} of the stream: {error}") from None
            draft.count_batch()
            whole.accept(draft)

    def _update_groups(self, chunk: Chunk, groups: Grouping, is_batch: bool) -> None:
        if not Backlog.takes(chunk, groups):
            self.commit(self._stage_groups(chunk, groups), is_batch)
            return
        chunk.check(self.settings)
        with self.lock:
            entries = self._held.entries
            entries[_BACKLOG] = backlog = (entries[_BACKLOG] or Backlog()).plus(chunk, groups, is_batch)
            if backlog.is_full:
                self._split_backlog()

    def _split_backlog(self, *, and_summarise: bool = False) -> None:
        """Rows that are to be summarised at once need not pass through their groups' buffers."""
        with self.lock:
            contents, settings = self._held, self._whole[0].settings if self._whole else self.settings
            if not (backlog := contents.entries[_BACKLOG]):
                return
            arrivals = (
                ((contents.get(name_of(key)) or BufferedState.of(key, settings)).with_batches(batches), part)
                for key, part, batches in backlog.split()
            )
            if and_summarise:
                groups = flushed_together((group, [part]) for group, part in arrivals)
            else:
                groups = (group.plus(stage(part, settings, group.summarised, checked=True)) for group, part in arrivals)
            changed: dict[Any, Any] = {name_of(group.key): group for group in groups}
            contents.entries.update(changed | {_BACKLOG: None})

    def _notes_on(self, chunk: Chunk, data: Any, ids: Any, design: Mapping[str, Any] | None) -> list[Note]:
        notes = [category_as_number(chunk.as_numbers, "categories=")] if chunk.as_numbers else []
        return notes + chunk_notes(self.settings, chunk, data, ids, design, self.notes)

    def stage(self, table: Any, *, seen: bool = False) -> StagedChunk:
        """Check and summarise a chunk, changing nothing. Any number of threads may do this at once."""
        if not self.by:
            chunk = read_chunk(self.settings, table, seen=seen)
            return [((), stage(chunk, self.settings, self._group(()).summarised))]
        frame = self._table_with_groups(table)
        chunk = read_chunk(self.settings, frame.data, seen=seen)
        return self._stage_groups(chunk, by_group(chunk, frame, self.by))

    def commit(self, staged: StagedChunk, is_batch: bool = False) -> None:
        """Add a staged chunk. Its ids are the caller's to look up in `known`, and to `remember`."""
        with self.lock:
            changed = {}
            for key, part in staged:
                name = self._name(key)
                before = self._contents.get(name) or BufferedState.of(key, self.settings)
                changed[name] = before.plus(part, is_batch)
            self._contents.entries.update(changed)

    def _table_with_groups(self, data: Any) -> Frame:
        table = frame_of(data, self.schema.experts)
        if table is None:
            raise InputError(
                f"Grouped takes a table, such as a data frame or a dict, with the column {listed(self.by)}."
            )
        return table

    def _stage_groups(self, chunk: Chunk, groups: Grouping) -> StagedChunk:
        """The whole chunk is checked, so that an error gives the row's place in it. A summary checks its own rows."""
        parts = groups.split(chunk)
        if parts.has_small:
            chunk.check(self.settings)
        if not parts.has_large:
            return parts
        try:
            return [(key, part if part.is_small else Staged.of(part, self.settings)) for key, part in parts]
        except InputError:
            chunk.check(self.settings)
            raise

    # Updates that go by the rows' ids

    def _update_in_draft(
        self, chunk: Chunk, data: Any, ids: Any, design: Mapping[str, Any] | None, is_batch: bool
    ) -> None:
        """The ids are those of all groups, so a view's rows go through the store that it shows."""
        if not (size := len(chunk.rows)):
            return
        (whole, key), table = self._whole or (self, ()), frame_of(data, self.schema.experts)
        groups = by_group(chunk, table, self.by) if table and self.by else Grouping([key], np.zeros(size, np.int64))
        group = dict(zip(whole.by, fields_of(key), strict=True)) if self._whole else None
        with self.lock:
            draft = whole.draft()
            known, awaited = draft.known, None if draft.known or chunk.seen else draft._early_labels()
            if known or (awaited is not None and len(awaited)):
                if chunk.leading is not None:
                    chunk = replace(chunk, rows=np.hstack([chunk.leading, chunk.rows]), leading=None)
                chunk.check(self.settings)
                hashes = known_ids.id_hashes(whole.settings, table, ids, size, group)
                if known:
                    draft = whole._with_unique_rows(chunk, groups, hashes, known)
                else:
                    draft._add_to_early_labels(chunk, groups, hashes)
            elif self.by:
                draft._update_groups(chunk, groups, is_batch)
                is_batch = False  # It is counted now.
            else:
                draft.commit([(key, stage(chunk, self.settings, self._group(()).summarised))])
            draft.add_notes(UPDATES, self._notes_on(chunk, data, ids, design))
            if is_batch:
                draft.count_batch()
            whole.accept(draft)

    def _with_unique_rows(self, chunk: Chunk, groups: Grouping, hashes: Hashes, known: KnownRows) -> "Store":
        """A draft with what the rule takes of the chunk."""
        repeats = known_ids.has_repeats(hashes)
        chunk = known_ids.with_retries_filled_in(chunk, hashes) if repeats else chunk
        given = known_ids.chunk_identities(self.schema, chunk, hashes)
        fed = known_ids.exact_repeats(given) if repeats else np.zeros(len(hashes), bool)

        def attempt(reading: rule.Reading) -> tuple[Store, rule.Facts]:
            draft, route = self.draft(), known.route(given, fed, by_id=reading.by_id, seen=chunk.seen)
            after, corrections = known.after(given, route).corrected(given, route.repeat)
            draft._follow(route, chunk, groups)
            uncorrectable = 0
            if len(corrections):
                labels = draft.counts(groups.keys)[0]
                draft._add_rows(replace(chunk, seen=True), groups, np.isin(np.arange(len(hashes)), corrections))
                uncorrectable = draft.counts(groups.keys)[0] - labels
            draft.remember(after)
            may_move = bool(self.schema.cluster and route.repeat.any())
            reclustered = may_move and self._reclusters(chunk, groups.among(route.repeat))
            return draft, self.facts(
                "A chunk",
                rule.Kind.CHUNK,
                reading,
                seen=chunk.seen,
                ids=route.overlap,
                repeats=repeats and known_ids.has_repeats(hashes[~fed]),
                labels=rule.LabelFacts(uncorrectable=uncorrectable, reclustered=reclustered),
            )

        draft, plan = rule.settle(attempt, rule.Reading(by_id=known.rows.exact))
        draft.add_notes(UPDATES, plan.notes)
        return draft

    def facts(self, name: str, kind: rule.Kind, reading: rule.Reading | None, **of_the_rows: Any) -> rule.Facts:
        """What the rule must know of this store, and of some rows that come to it."""
        known, ids = self.known, of_the_rows.get("ids")
        if ids and ids.incomplete >= rule.FEWEST_TO_TELL:
            # An expert that the pool has hardly any predictions of cannot be why so many rows differ.
            lacking = round(ids.lacking[self._shares_predicted() > rule.MOST_CHANGED].sum())
            of_the_rows["ids"] = replace(ids, incomplete=min(ids.incomplete, lacking))
        return rule.Facts(
            name,
            kind,
            reading,
            has_predictions=bool(self.schema.checked),
            retained_rows=self.settings.retained_rows,
            knows_ids=known is not None,
            sampled=known is not None and not known.rows.exact,
            unnamed=known is not None and known.unnamed > 0,
            **of_the_rows,
        )

    def _shares_predicted(self) -> Floats:
        """For each expert, the share of the pool that has its prediction."""
        pool = [part.moments for state in self.states().values() for part in (state.unlabeled, state.labeled)]
        experts = slice(len(self.schema.stored_covariates), len(self.schema.inputs))
        return 1 - np.sum([own.missing[experts] for own in pool], 0) / max(sum(own.count for own in pool), 1)

    def _most_retries(self) -> int:
        """One for each prediction that the pool lacks, but at most one for every two other rows."""
        lacking = 1 - self._shares_predicted()
        return round(sum(self.counts()) * min(lacking[lacking <= 0.5].sum(), 1 / 3))

    def reclusters(self, table: Any) -> bool:
        """Whether one of these labeled rows is kept with another cluster."""
        chunk = read_chunk(self.settings, table, seen=True)
        whole = Grouping([()], np.zeros(len(chunk.rows), np.int64))
        return self._reclusters(chunk, by_group(chunk, self._table_with_groups(table), self.by) if self.by else whole)

    def _reclusters(self, chunk: Chunk, groups: Grouping) -> bool:
        return any(known_ids.reclusters(self._state(key), part) for key, part in groups.split(chunk))

    def _early_labels(self) -> Hashes:
        """Without `unique_ids`, only labels that came before any row call for a look at the ids."""
        if (early := self._shared_metadata.early_labels) is None:
            early = self._awaited_rows()
            early = self.labeled_ids().entries[0] if early is None else early
        self._set_metadata(early_labels=early if len(early) else _NONE_WAITING)
        return early

    def _add_to_early_labels(self, chunk: Chunk, groups: Grouping, hashes: Hashes) -> None:
        """A labeled row whose label came first is still new to the pool."""
        early = self._early_labels()
        labeled = np.zeros(len(hashes), bool) if chunk.labels is None else ~np.isnan(chunk.labels)
        awaited = np.isin(hashes, early) & labeled & is_first(hashes)
        self._follow(Route(~awaited, awaited, awaited, np.zeros_like(awaited)), chunk, groups)
        # A row with no id may be any label's.
        self._set_metadata(early_labels=np.setdiff1d(early, hashes) if hashes.all() else early[:0])

    def _follow(self, route: Route, chunk: Chunk, groups: Grouping) -> None:
        """Add all but the repeated labels."""
        self._add_rows(replace(chunk, seen=False), groups, route.whole)
        self._add_rows(Chunk(chunk.rows, None, [], False, chunk.design), groups, route.bare)
        self._add_rows(replace(chunk, seen=True), groups, route.late)

    def _add_rows(self, chunk: Chunk, groups: Grouping, rows: Mask) -> None:
        if rows.any():
            parts = groups.among(rows).split(chunk)
            self.commit([(key, stage(part, self.settings, self._group(key).summarised)) for key, part in parts])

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
            chosen._contents.entries[_METADATA] = self.metadata
        return chosen

    def regrouped(self, new_key: Callable[[Hashable], Hashable]) -> "Store":
        """A copy to be asked, whose groups are renamed, and merged where two get one key."""
        total, snapshot = Store(self.settings), self.checkpoint()
        for key, state in snapshot.states.items():
            total._set_state(new_key(key), total._state(new_key(key)).merge_keeping_all(state))
        total._contents.entries[_METADATA] = replace(snapshot.metadata, ledger=Ledger())
        return total

    def merge_in(self, other: "Store") -> None:
        """Add another store's rows in place, or refuse and change nothing."""
        if other.kind != self.kind:
            raise other_kind(self.kind.title(), other.kind.title())
        self.settings.check_merges(other.settings)
        draft, settings = self.draft(), self.settings
        if self.schema.old_keys != other.schema.old_keys:
            are_old = old_keys.are_old_after_merge((self.schema, self.states()), (other.schema, other.states()))
            settings = settings.with_columns(old_keys=are_old)
        with other.lock:
            ours, theirs, keys = self.metadata, other.metadata, other._keys_as_in(self)
            keeps_ids = ours.known is not None and theirs.known is not None
            labels = self.counts(keys)[0] + other.n_labeled if keeps_ids else 0
            early = None if keeps_ids else self._early_labels_with(other)
            draft._merge_states(other)
        draft._set_metadata(ledger=ours.ledger.merged(theirs.ledger), notes=ours.notes.merged(theirs.notes))
        draft.add_reading_notes(theirs.reading_notes)
        draft.imply_options(theirs.implied_options)
        if ours.known and theirs.known:
            known, overlap = ours.known.merge(theirs.known, check_of_no_predictions(self.schema))
            counted_once = labels - draft.counts(keys)[0]
            facts = self.facts(
                "A merged state",
                rule.Kind.STATE,
                rule.Reading(),
                again=bool(overlap.shared) and ours.ledger.allows_repeats_of(theirs.ledger),
                ids=overlap,
                most_retries=draft._most_retries() if overlap.changed else 0,
                labels=rule.LabelFacts(unmatched=max(overlap.labeled_twice - counted_once, 0)),
            )
            draft.add_notes(MERGES, rule.plan_for(facts).notes)
            draft.remember(known)
        else:
            draft._set_metadata(known=None, early_labels=early)
            draft.add_notes(MERGES, [known_ids.IDS_LOST] if ours.known or theirs.known else [])
        self.accept(draft)
        self.settings = replace(settings, unique_ids=False) if settings.unique_ids and not keeps_ids else settings
        periods, others = self.schema.periods, other.schema.periods
        if periods and others and periods != others:  # The sum has all its rows only where both parts have.
            n_groups = self.n_groups
            self.drop_periods_before(max(filter(None, [periods.since, others.since]), key=periods.number_of))
            self.add_notes(MERGES, [_old_rows(self.required_periods("A merge"))] * (self.n_groups < n_groups))

    def shares_ids_with(self, other: "Store") -> bool:
        """Whether the two are known to have an id in common, among their rows or their labels."""
        if self.known and other.known and self.known.rows.holds(other.known.rows.entries[0]).any():
            return True
        return bool(self.schema.id) and bool(self.labeled_ids().holds(other.labeled_ids().entries[0]).any())

    def _early_labels_with(self, other: "Store") -> Hashes | None:
        """The labels of the sum that wait for their rows. Those of a state with no pool are for the other's rows."""
        waiting = [(own._awaited_rows(), partner) for own, partner in ((self, other), (other, self))]
        if all(hashes is None for hashes, _ in waiting):
            return None
        found = [h[~partner.labeled_ids().holds(h)] for h, partner in waiting if h is not None and len(h)]
        return np.unique(np.concatenate([_NONE_WAITING, *found]))

    def append(self, later: "Store") -> None:
        """Add the next rows of the one file that this store has had, which were fed to an empty store elsewhere."""
        with self.lock:
            self._merge_states(later)
            for key in later._keys_as_in(self):
                self._set_state(key, self._state(key).as_one_stream())
            if self.known and later.known:
                self.remember(self.known.merge(later.known, check_of_no_predictions(self.schema))[0])

    def _keys_as_in(self, other: "Store") -> list[Hashable]:
        """Its keys, with their fields in the order of the other store's columns."""
        order = [self.by.index(name) for name in other.by]
        return [tuple(key[i] for i in order) if isinstance(key, tuple) else key for key in self._keys()]

    def _merge_states(self, other: "Store") -> None:
        """Merge in the summaries of a store that has at least these columns, in any order."""
        ours, theirs = self.schema.matched, other.schema.matched
        covariates = [theirs.stored_covariates.index(name) for name in ours.stored_covariates]
        experts = [theirs.stored_experts.index(name) for name in ours.stored_experts]
        for key, state in zip(other._keys_as_in(self), other.states().values(), strict=True):
            if ours.inputs != theirs.inputs:
                state = state.select(covariates, experts)
            try:
                self._set_state(key, self._state(key).merge(state))
            except MergeError as error:
                raise (MergeError(f"In group {key!r}: {error}") if self.by else error) from None


class HasStore(Protocol):
    _store: Store


def store_of(state: HasStore) -> Store:
    """What this `Accumulator` or `Grouped` holds."""
    return state._store


def with_reading_notes(error: NotEnoughDataError, notes: Iterable[Note]) -> NotEnoughDataError:
    """There is no answer to carry them, and they often show the cause, such as labels whose ids match no row."""
    for note in notes:
        error.add_note(f"note: {note.message}")
    return error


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


def _old_rows(periods: Periods) -> Note:
    return Note("old-rows", f"Rows from before {periods.since} were passed over, since the state starts then.")
