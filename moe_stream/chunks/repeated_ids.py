"""What follows when rows arrive with known ids, in an update or a merge: the rule, its refusals and its notes."""

from typing import Any

import numpy as np

from moe_stream.chunks.chunk import Chunk, id_columns
from moe_stream.chunks.frames import Frame
from moe_stream.chunks.hashes import column_hashes, identities
from moe_stream.chunks.schema import Schema
from moe_stream.chunks.settings import Settings
from moe_stream.errors import InputError, MergeError, NotEnoughDataError
from moe_stream.results.notes import Note
from moe_stream.summaries import id_table
from moe_stream.summaries.arrays import Hashes, Mask
from moe_stream.summaries.known_rows import Identities, KnownRows, Overlap, Route, is_first
from moe_stream.summaries.state import State

MOSTLY_UNCHANGED = 0.9
"""With fewer predictions unchanged, a new label would be set against other predictions than the pool has."""


def chunk_identities(settings: Settings, chunk: Chunk, table: Frame | None, ids: Any) -> Identities:
    """The ids come from `ids`, or else from the table."""
    schema, size = settings.schema, len(chunk.rows)
    numbers = {getattr(schema, role): values for role, values in chunk.design.items() if role != "cluster"}
    numbers |= dict(zip(schema.matched.inputs, chunk.rows.T, strict=True))
    numbers[schema.label] = np.full(size, np.nan) if chunk.labels is None else chunk.labels
    return identities(schema, _id_hashes(settings, table, ids, size), numbers)


def _id_hashes(settings: Settings, table: Frame | None, ids: Any, size: int) -> Hashes:
    """Of each row's id together with its group. All 0 for a chunk that has no ids."""
    schema = settings.schema
    in_table = table is not None and schema.id and all(map(table.has, schema.id))
    if ids is None and not in_table:
        if settings.unique_ids:
            way_out = f"Add the column {', '.join(map(repr, schema.id))}" if schema.id else "Name their column as id="
            raise InputError(f"With unique_ids, every chunk needs ids. {way_out}, or pass them to update as ids=.")
        return np.zeros(size, np.uint64)
    columns = id_columns(settings, table, ids, size, slice(None))
    groups = [table.column(name, "the group") for name in schema.identity[len(schema.id) :]] if table else []
    return column_hashes([*columns, *groups], size, schema.spelling)


def route_chunk(known: KnownRows, given: Identities, schema: Schema, *, seen: bool) -> tuple[Route, list[Note]]:
    """Decide what each row of a chunk adds to a state with `unique_ids`, or refuse the chunk. It changes nothing."""
    fed = _repeats(given)
    route = known.route(given, fed, by_id=known.rows.exact, seen=seen)
    overlap = route.overlap
    same_rows = seen or are_known(overlap, schema, revised=overlap.shared == 1)
    if not same_rows:
        route = known.route(given, fed, by_id=False)
    elif overlap.shared and not known.rows.exact and not seen:
        raise past_the_bound("This chunk", overlap, "seen=True")
    elif not seen and are_ambiguous(overlap, repeats=_has_repeats(given.hashes[~fed])):
        raise ambiguous_ids("This chunk")
    return route, overlap_notes("A chunk", overlap, known=same_rows)


def _has_repeats(hashes: Hashes) -> bool:
    ordered = np.sort(hashes[hashes != 0])
    return bool((ordered[1:] == ordered[:-1]).any())


def _repeats(given: Identities) -> Mask:
    """Where a row has the id and the predictions of an earlier row of its chunk."""
    words = given.hashes + given.checks
    if not _has_repeats(words):
        return np.zeros(len(words), bool)
    return (given.hashes != 0) & ~is_first(words)


def are_known(overlap: Overlap, schema: Schema, *, revised: bool = False) -> bool:
    """Whether known ids stand for the same rows as before. With no predictions to tell by, the labels must not differ,
    unless this is known to be a `revised` table."""
    if schema.checked:
        return overlap.same_rows
    return overlap.entries == overlap.shared and (revised or not overlap.relabeled)


def are_ambiguous(overlap: Overlap, *, repeats: bool) -> bool:
    """Where an id stands for several rows, a row with other predictions may be one more of them, or one that changed.

    `repeats` says whether ids repeat within the input.
    """
    return overlap.agreed < overlap.shared and (repeats or overlap.entries > overlap.shared)


def ambiguous_ids(name: str) -> InputError:
    return InputError(
        f"{name} holds rows that were fed before, and others with their ids. An id stands for several rows here, so "
        "new rows cannot be told from changed ones. Nothing was added. Leave out the rows that were fed before, or "
        "start again with an id for each row."
    )


def overlap_notes(name: str, overlap: Overlap, *, known: bool) -> list[Note]:
    """`known` says whether the rows with known ids were taken for the same rows."""
    if not known:
        message = (
            f"{name} shares ids with earlier rows, but its predictions do not show that they are the same rows, so "
            f"they count as new ones: {overlap.shared:,}. If they are other items, give them other ids. If they are "
            "the same items, they now count twice: start again, and join further predictions as columns."
        )
        return [Note("repeated-ids", message, mild=not overlap.labeled_twice)] if overlap.shared else []
    changed = overlap.shared - overlap.agreed
    message = (
        f"{name} has other predictions for {changed:,} of the {overlap.shared:,} rows that were fed before. The pool "
        "keeps the first ones. To use the new ones, build the state again."
    )
    misleads = overlap.labeled_anew > 0 and overlap.agreed < MOSTLY_UNCHANGED * overlap.shared
    return [Note("repeated-ids", message, mild=not misleads)] if changed else []


def past_the_bound(name: str, overlap: Overlap, seen_flag: str) -> InputError:
    way_out = (
        "Leave out the rows that were fed before."
        if overlap.unknown
        else f"If it has no others, feed it alone with {seen_flag} to take its labels."
    )
    return InputError(
        f"{name} holds rows that were fed before. Past {id_table.MOST_IDS:,} rows a state keeps only a sample of its "
        f"ids, so it cannot tell which. Nothing was added. {way_out}"
    )


def past_retained_rows(name: str, retained_rows: int, flag: str) -> InputError:
    return InputError(
        f"{name} corrects a label, but with more than {retained_rows:,} labels the state has only sums of them, and "
        f"the old one cannot be taken back. Nothing was added. Build the state again, with a larger {flag}."
    )


def shared_rows(overlap: Overlap) -> MergeError:
    return MergeError(
        f"Two of the states were fed the same rows: at least {overlap.agreed:,} have the same id and predictions in "
        "both. Sums cannot give a row back, so merging would count them twice. Feed one state's tables to the other "
        "instead, which takes each row once."
    )


def shared_labels(count: int, retained_rows: int) -> MergeError:
    return MergeError(
        f"Two of the states have labels for the same ids: {count:,}. With more than {retained_rows:,} labels a state "
        "has only sums of them, so they would count twice. Feed one state's tables to the other instead."
    )


IDS_LOST = Note(
    "repeated-ids",
    "One of the merged states does not remember its rows' ids (unique_ids), so the sum does not either. Rows that "
    "two of them share, or that are fed again in another form, may count twice.",
    mild=True,
)


def id_notes(state: State, known: KnownRows | None) -> list[Note]:
    """What the ids say about every answer. Refuses a state whose labels are not all for rows of its pool."""
    if known and known.waiting:
        raise NotEnoughDataError(
            f"Labels were fed as seen (--seen, seen=True) for ids that the pool does not have: {known.waiting:,}. Feed "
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
