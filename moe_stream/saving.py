"""A store as the record that a state file holds, and back. `storage.format` turns that record into bytes."""

from collections.abc import Hashable
from dataclasses import asdict
from typing import Any

import numpy as np

from moe_stream.chunks import old_keys
from moe_stream.chunks.periods import Periods
from moe_stream.chunks.settings import Settings
from moe_stream.errors import MergeError, StateError
from moe_stream.ids import fields_of, group_name, key_of, saved_id
from moe_stream.storage import format as state_format
from moe_stream.storage.ledger import Ledger
from moe_stream.storage.notes import NotesBySource
from moe_stream.store import Metadata, Snapshot, Store
from moe_stream.summaries.arrays import Record, saved_array
from moe_stream.summaries.known_rows import KnownRows
from moe_stream.summaries.state import State
from moe_stream.text import listed

MOST_SAVED_GROUPS = 55_000
"""One whose rows are all labeled, or all unlabeled, counts as a half."""


def check_room(store: Store) -> None:
    """Refuse more groups than a file holds."""
    if store.n_groups <= MOST_SAVED_GROUPS:
        return
    with store.lock:
        halves = sum(count > 0 for key in store.keys() for count in store.counts([key]))  # noqa: SIM118
    if halves > 2 * MOST_SAVED_GROUPS:
        raise StateError(
            f"A saved state holds {MOST_SAVED_GROUPS:,} groups that have both labeled and unlabeled rows, or twice "
            f"as many that have one kind, and {listed(store.by)} gives {store.n_groups:,} or more. Nothing was "
            "saved. Group by a column with fewer values. If these are prompts or users, name them as the cluster "
            "instead."
        )


def file_pieces(store: Store) -> list[bytes | memoryview]:
    """The bytes of the state file, in order."""
    with store.lock:
        check_room(store)
        snapshot = Snapshot(store.settings, store.snapshot().states, store.metadata)
    shown = old_keys.ShownKeys.of(snapshot.settings.schema, snapshot.states)
    record = {"kind": store.kind, **_record_of(snapshot, shown)}
    return state_format.pieces(record, snapshot.metadata.ledger.to_json(), _features(snapshot, shown))


def _record_of(snapshot: Snapshot, shown: old_keys.ShownKeys) -> Record:
    schema, states, metadata = snapshot.settings.schema, snapshot.states, snapshot.metadata
    record: dict[str, Any] = {"settings": snapshot.settings.to_record()}
    if schema.old_keys != old_keys.were_old(shown, states):
        record["old_keys"] = schema.old_keys
    if schema.group_key:
        record["by"] = schema.by
        if schema.periods:
            record["periods"] = {"time": schema.time, **asdict(schema.periods)}
        record["groups"] = [{"key": fields_of(key), "rows": state.to_record()} for key, state in states.items()]
    else:
        record["rows"] = states[()].to_record()
    if metadata.implied_options:
        record["implied_options"] = dict(metadata.implied_options)
    record |= metadata.notes.to_record()
    if metadata.known:
        record["known"] = metadata.known.to_record()
    if metadata.early_labels is not None and len(metadata.early_labels):
        record["early"] = metadata.early_labels
    return record


def _features(snapshot: Snapshot, shown: old_keys.ShownKeys) -> list[str]:
    """One for each thing that an older reader would misread or lose."""
    states, metadata, features = snapshot.states.values(), snapshot.metadata, list(snapshot.settings.features)
    if any(state.counters.overwritten for state in states) or any(note.serious for note in metadata.notes.notes):
        features.append("notes")
    if metadata.implied_options:
        features.append("implied_options")
    features += old_keys.features(snapshot.settings.schema, shown)
    if any(state.unlabeled.inverse_probabilities[0] for state in states):
        features.append("pool_probability")
    return features


def store_from_bytes(data: bytes, name: str) -> Store:
    """`name` is what an error calls the file."""
    record, ledger = state_format.decode(data, name)
    try:
        snapshot = _snapshot_of(record)
    except state_format.FAULTS as error:
        raise state_format.damaged(name, error) from None
    store = Store(snapshot.settings)
    store.rewind(snapshot)
    try:
        store.ledger = Ledger.from_json(ledger)
    except StateError as error:
        raise StateError(f"{name}: {error}") from None
    return store


def _snapshot_of(record: Record) -> Snapshot:
    if not isinstance(record, dict) or str(record.get("kind")) not in ("accumulator", "grouped"):
        raise ValueError("it is of an unknown kind")
    settings = Settings.from_record(record["settings"])
    if record["kind"] == "grouped":
        settings = settings.grouped_by(record["by"], *_time_and_periods(record.get("periods")))
        states = _groups_of(record["groups"], settings)
    else:
        states = {(): settings.empty_state.restored(record["rows"])}
    if "old_keys" in record:
        has_old_keys = record["old_keys"]
    else:
        has_old_keys = old_keys.were_old(old_keys.ShownKeys.of(settings.schema, states), states)
    if has_old_keys:
        settings = settings.with_columns(old_keys=True)
    metadata = Metadata(
        known=KnownRows.from_record(record["known"]) if settings.unique_ids else None,
        early_labels=saved_array(record, "early", np.uint64, (None,)) if "early" in record else None,
        implied_options=dict(record.get("implied_options", ())),
        notes=NotesBySource.from_record(record),
    )
    return Snapshot(settings, states, metadata)


def _time_and_periods(record: Record | None) -> tuple[str | None, Periods | None]:
    if not record:
        return None, None
    periods = Periods.of(record["every"], record["timezone"])
    return record["time"], periods.starting(record["since"]) if record["since"] else periods


def _groups_of(records: list[Record], settings: Settings) -> dict[Hashable, State]:
    """An earlier release kept some spellings of one group apart. They are merged, under the first spelling."""
    schema, empty = settings.schema, settings.empty_state
    groups: dict[str | None, tuple[Hashable, State]] = {}
    for record in records:
        fields = record["key"]
        if len(fields) != len(schema.group_key) or group_name(key_of(fields)) is None:
            raise ValueError("a group's key is impossible")
        if schema.periods and schema.periods.name_of(fields[-1]) != fields[-1]:
            raise ValueError("a period is impossible")
        key = key_of([_respelled(field) for field in fields])
        key, earlier = groups.get(group_name(key), (key, empty))
        try:
            groups[group_name(key)] = key, earlier.merge_keeping_all(empty.restored(record["rows"]))
        except MergeError:
            raise ValueError("a group stands twice") from None
    return dict(groups.values())


def _respelled(field: object) -> object:
    """A tensor was once saved as it prints."""
    return saved_id(field) if isinstance(field, str) and field.startswith("tensor(") else field
