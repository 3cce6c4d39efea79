"""The ids of a chunk's rows, and what a state's ids say about each of its answers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from moe_stream.chunks.chunk import Chunk, id_columns
from moe_stream.chunks.frames import Frame
from moe_stream.chunks.hashes import PERIOD_BITS, column_hashes, identities, marked_by_period
from moe_stream.chunks.schema import Schema
from moe_stream.chunks.settings import Settings
from moe_stream.errors import InputError, NotEnoughDataError
from moe_stream.results.notes import Note
from moe_stream.summaries.arrays import Hashes, Mask
from moe_stream.summaries.id_table import IdTable
from moe_stream.summaries.known_rows import Identities, KnownRows, is_first
from moe_stream.summaries.state import State


def id_hashes(settings: Settings, table: Frame | None, ids: Any, size: int, group: Mapping[str, Any] | None) -> Hashes:
    """Of each row's id, from `ids` or else from the table, together with its group. All 0 for a chunk that has no ids.

    `group` has the fields of the one group that all the rows are in, where the table does not say.
    """
    schema = settings.schema
    in_table = table is not None and schema.id and all(map(table.has, schema.id))
    if ids is None and not in_table:
        if settings.unique_ids and group is None:
            way_out = f"Add the column {', '.join(map(repr, schema.id))}" if schema.id else "Name their column as id="
            raise InputError(f"With unique_ids, every chunk needs ids. {way_out}, or pass them to update as ids=.")
        return np.zeros(size, np.uint64)
    columns = id_columns(settings, table, ids, size, slice(None))
    for name in schema.identity[len(schema.id) :]:
        columns.append(table.column(name, "the group") if table and group is None else [(group or {})[name]] * size)
    hashes = column_hashes(columns, size, schema.spelling)
    return marked_by_period(hashes, column_hashes(columns[-1:], size)) if schema.periods else hashes


def within_periods(known: KnownRows, periods: Sequence[str]) -> KnownRows:
    """The ids of these periods, and those of the few others whose hashes have the same `PERIOD_BITS`."""
    marks = column_hashes([list(periods)], len(periods)) & PERIOD_BITS

    def kept(table: IdTable) -> IdTable:
        hashes = table.entries[0]
        return table.without(hashes[~np.isin(hashes & PERIOD_BITS, marks)])

    return replace(known, rows=kept(known.rows), labels=kept(known.labels))


def chunk_identities(schema: Schema, chunk: Chunk, hashes: Hashes) -> Identities:
    numbers = {getattr(schema, role): values for role, values in chunk.design.items() if role != "cluster"}
    numbers |= dict(zip(schema.matched.inputs, chunk.rows.T, strict=True))
    numbers[schema.label] = np.full(len(hashes), np.nan) if chunk.labels is None else chunk.labels
    return identities(schema, hashes, numbers)


def has_repeats(hashes: Hashes) -> bool:
    if len(hashes) < 2:
        return False
    ordered = np.sort(hashes[hashes != 0])
    return bool((ordered[1:] == ordered[:-1]).any())


def with_retries_filled_in(chunk: Chunk, hashes: Hashes) -> Chunk:
    """Make the rows of an id alike where they differ only in missing predictions, as a failed call and its retry do.

    If more ids have rows that contradict each other, the ids stand for several items, and nothing is filled in.
    """
    names, items = np.unique(hashes, return_inverse=True)
    least, most = np.full((2, len(names), chunk.rows.shape[1]), np.nan)
    np.fmin.at(least, items, chunk.rows)
    np.fmax.at(most, items, chunk.rows)
    contradicted = (least < most).any(1) & (names != 0)
    has_gap = (np.isnan(chunk.rows) & ~np.isnan(most[items])).any(1) & ~contradicted[items] & (hashes != 0)
    if len(np.unique(items[has_gap])) < np.count_nonzero(contradicted):
        return chunk
    return replace(chunk, rows=np.where(has_gap[:, None], most[items], chunk.rows))


def exact_repeats(given: Identities) -> Mask:
    """Where a row has the id and the predictions of an earlier row of its chunk."""
    return (given.hashes != 0) & ~is_first(given.hashes + given.checks)


def reclusters(state: State, labeled: Chunk) -> bool:
    """Whether the state has one of these labeled rows in another cluster. It keeps no other rows by id."""
    return any(
        part.sample.rows[part.ids[name], part.layout.width + part.layout.design.index("cluster")] != cluster
        for name, cluster in zip(labeled.ids, labeled.design["cluster"], strict=True)
        for part in (state.labeled, state.late)
        if name and part.ids and name in part.ids
    )


IDS_LOST = Note(
    "repeated-ids",
    "One of the merged states does not remember its rows' ids (unique_ids), so the sum does not either. Rows that "
    "two of them share, or that are fed again in another form, may count twice.",
    mild=True,
)


def id_notes(state: State, known: KnownRows | None) -> list[Note]:
    """What the ids say about every answer. Refuses a state whose labels are not all for rows of its pool."""
    if known and (waiting := len(known.waiting)):
        raise NotEnoughDataError(
            f"Labels were fed as seen (--seen, seen=True) for ids that the pool does not have: {waiting:,}. Feed "
            "or merge in their rows. If the pool has those rows under other ids, build the state again."
        )
    return [note for note in (_overwritten(state), None if known else _id_limit(state)) if note]


def _overwritten(state: State) -> Note | None:
    if not (count := state.counters.overwritten):
        return None
    return Note(
        "repeated-ids",
        f"Labels that gave way to that of a row with the same id and other predictions: {count:,}. "
        "If ids start again in each chunk or file, rows were lost: give each item an id of its own, and start again.",
    )


def _id_limit(state: State) -> Note | None:
    if state.tracks_ids:
        return None
    return Note(
        "id-limit",
        f"There are more than retained_rows={state.labeled.layout.capacity:,} labels, so ids are no longer matched: a "
        "repeated or corrected label counts as a new one. Feed the rows to a new state, with unique_ids=True (--id) or "
        "a larger retained_rows (--retained-rows).",
    )
