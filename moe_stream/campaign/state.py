"""A campaign's state: the pool's summaries, the labels on top as late labels, and the notes of the guards."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import TypeAlias

import numpy as np

from moe_stream.campaign.batch import values_in
from moe_stream.campaign.cohorts import Cohorts
from moe_stream.campaign.database import Transaction
from moe_stream.campaign.pool import Pool, as_chunk, row_columns
from moe_stream.chunks.chunk import Chunk
from moe_stream.chunks.settings import Settings
from moe_stream.chunks.staging import Staged
from moe_stream.ids import SEPARATOR, key_of
from moe_stream.results.notes import Note
from moe_stream.states import EitherState, state_of
from moe_stream.storage.notes import source_of_group
from moe_stream.store import Store
from moe_stream.summaries.state import State
from moe_stream.text import counted, listed

SKIPPED_SHARE = 0.05
FEWEST_SKIPPED_IN_A_GROUP = 5
"""One of many groups would pass the share with fewer by chance."""

GroupNote: TypeAlias = tuple[int | None, Note]
"""A note with the number of its group, or None if it is about the whole campaign."""


@dataclass(frozen=True)
class _Labels:
    """One group's labeled items, in the order of their arrival."""

    chunk: Chunk
    cohorts: Cohorts


def current_state(db: Transaction, pool: Pool) -> EitherState:
    pools = pool.states(db)
    keys = {number: key_of(values_in(key)) for number, key in db.sql.execute("SELECT number, key FROM groups")}
    labels = _labels_by_group(db, pools)
    settings = db.settings.of_state(with_rates=any(own.cohorts.rates_differ for own in labels.values()))
    states = {keys[number]: _with_labels(settings, pools[number], labels.get(number), db.stream) for number in pools}
    store = Store(settings)
    if states:
        store.rewind(replace(store.checkpoint(), states=states))
    for number, note in chain(_lag_notes(labels, len(keys)), _unshown_notes(db), _skip_notes(db)):
        store.add_notes(source_of_group(keys[number]) if number is not None and store.by else "the campaign", [note])
    store.imply_options(db.settings.implied_options)
    return state_of(store)


def _labels_by_group(db: Transaction, pools: Mapping[int, State]) -> dict[int, _Labels]:
    end_of_update = """coalesce((
        SELECT CASE WHEN start <= position THEN stop END FROM arrivals
        WHERE group_number = items.group_number AND stop > position ORDER BY stop LIMIT 1
    ), position + 1)"""
    found = db.sql.execute(
        f"SELECT name, label, {end_of_update}, {', '.join(row_columns(db))} "
        "FROM progress CROSS JOIN items ON number = item WHERE label NOT NULL AND position NOT NULL "
        "ORDER BY group_number, position"
    ).fetchall()
    if not found:
        return {}
    group_fields = len(db.settings.item_key) - len(db.settings.id)
    ids: list[str | None] = [row[0].rsplit(SEPARATOR, group_fields)[0] for row in found]
    table = np.array([row[1:] for row in found], np.float64)
    labels, stops, rows = table[:, 0], table[:, 1].astype(np.int64), table[:, 2:]
    numbers, starts = np.unique(rows[:, 0].astype(np.int64), return_index=True)
    by_group = {}
    for number, own in zip(numbers.tolist(), map(slice, starts, [*starts[1:], len(rows)]), strict=True):
        chunk = replace(as_chunk(db, rows[own]), labels=labels[own], ids=ids[own], seen=True)
        by_group[number] = _Labels(chunk, Cohorts.of(stops[own], pools[number].pool_size, _labeled_together(chunk)))
    return by_group


def _labeled_together(chunk: Chunk) -> float:
    """The number of labels in the cluster of a typical label."""
    if "cluster" not in chunk.design:
        return 1.0
    counts = np.unique_counts(chunk.design["cluster"]).counts
    return float(counts @ counts / counts.sum())


def _with_labels(settings: Settings, pool: State, labels: _Labels | None, stream: int) -> State:
    """However its items were fed, the state is one stream: the campaign's own."""
    state = settings.empty_state
    if labels:
        rates = {"label_probability": labels.cohorts.probabilities}
        design = {role.name: {**labels.chunk.design, **rates}[role.name] for role in settings.schema.design_roles}
        state = Staged.of(replace(labels.chunk, design=design), settings, checked=True).added_to(state)
    counts = pool.pool_size, state.label_count
    return State(pool.unlabeled, state.labeled, state.late, {stream: counts}, stream)


def _lag_notes(labels: Mapping[int, _Labels], n_groups: int) -> Iterator[GroupNote]:
    for number, own in labels.items():
        if own.cohorts.lags(n_groups):
            message = (
                f"The newest {counted(own.cohorts.unreached, 'item')}, of {own.cohorts.items.sum():,}, have had no "
                "labels yet. If they differ from the earlier ones, the interval is off. Go on labeling the items that "
                "the campaign offers."
            )
            yield number, Note("labels-lag", message)


def _unshown_notes(db: Transaction) -> Iterator[GroupNote]:
    """Items with nothing to show are in the pool, but no labeler gets them. Blank answers are often the worst ones."""
    if not db.settings.own_show:
        return
    others = dict(db.sql.execute("SELECT group_number, count(*) FROM items WHERE is_waiting IS NOT 1 GROUP BY 1"))
    begun = db.sql.execute(
        "SELECT group_number, count(*), n_items FROM progress CROSS JOIN items ON items.number = item "
        "CROSS JOIN groups ON groups.number = group_number GROUP BY group_number HAVING max(was_offered)"
    )
    for number, n_begun, n_items in begun.fetchall():
        unshown = others.get(number, 0) - n_begun
        if unshown > SKIPPED_SHARE * n_items and unshown >= FEWEST_SKIPPED_IN_A_GROUP:
            message = (
                f"Items that have nothing to show, and so reach no labeler: {unshown:,} of {n_items:,}. If they differ "
                f"from the others, the interval is off. Give them a text in {listed(db.settings.own_show)}."
            )
            yield number, Note("skipped-rows", message)


def _skip_notes(db: Transaction) -> Iterator[GroupNote]:
    """Items that are hard to label may differ from the others, so leaving them out biases the estimate."""
    counts = db.sql.execute(
        "SELECT group_number, sum(was_skipped AND label IS NULL), count(*) FROM progress CROSS JOIN items "
        "ON number = item WHERE was_offered AND position NOT NULL GROUP BY group_number"
    ).fetchall()
    skipped, offered = sum(row[1] for row in counts), sum(row[2] for row in counts)
    if skipped > SKIPPED_SHARE * offered:
        yield None, _skipped_rows(skipped, offered)
        return
    for number, skipped, offered in counts:
        if skipped > SKIPPED_SHARE * offered and skipped >= FEWEST_SKIPPED_IN_A_GROUP:
            yield number, _skipped_rows(skipped, offered)


def _skipped_rows(skipped: int, offered: int) -> Note:
    return Note(
        "skipped-rows",
        f"Items that were skipped and still have no label: {skipped:,} of the {offered:,} offered. If they differ from "
        "the others, the interval is off. Have another labeler take them, or label them yourself.",
    )
