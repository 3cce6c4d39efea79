"""The test of whether a state's batches and shards were labeled at one rate."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import scipy

from moe_stream.inference.stacking import Runs, divided
from moe_stream.results.notes import Note
from moe_stream.summaries.arrays import Floats
from moe_stream.summaries.batches import FEWEST_IN_A_LABELED_SET, BatchCount
from moe_stream.summaries.state import State

UNEVEN_RATES = 1.25
SUSPECT = 2.5
"""A count of labels that `uneven_rates` finds significant is always more than this many standard errors off."""


def may_be_uneven(states: Sequence[State]) -> list[int]:
    """The places of the states that are worth testing. A normal approximation clears most of many groups at once."""
    places = [j for j, own in enumerate(states) if own.counters.batches.partly_labeled > 1 or len(own.streams) > 1]
    if len(places) < 2:
        return places
    batches = [states[j].counters.batches.fields for j in places]
    shards = [tuple(chain.from_iterable(states[j].streams.values())) for j in places]
    suspect = np.zeros(len(places), bool)
    for parts, width in (batches, 3), (shards, 2):  # The last two fields of each are its rows and its labels.
        table = np.fromiter(chain.from_iterable(parts), float).reshape(-1, width)
        rows, labels, runs = table[:, -2], table[:, -1], Runs(np.array([len(own) for own in parts]) // width)
        counts = np.array([rows, np.minimum(labels, rows)]) * ((labels < rows) | (rows < FEWEST_IN_A_LABELED_SET))
        totals = runs.sum(counts)
        so_far, (all_rows, all_labels) = counts.cumsum(1) - runs.spread(totals.cumsum(1) - totals), runs.spread(totals)
        for own_rows, own_labels in counts, so_far:
            share = divided(own_rows, all_rows)
            suspect |= runs.max((own_labels - share * all_labels) ** 2 > SUSPECT**2 * all_labels * share * (1 - share))
    return [places[j] for j in np.flatnonzero(suspect)]


def uneven_rates(state: State, together: float, false_alarm: float) -> Note | None:
    batches = state.counters.batches
    shards = [BatchCount(name, *own) for name, own in state.streams.items()]
    partly_labeled = sum(shard.is_partly_labeled for shard in shards)
    # Each shard may have its labeled rows on top, so batches count only where a shard has two partly labeled ones.
    by_batch = batches.partly_labeled > max(partly_labeled, 1)
    for parts, in_order in [(batches.counts, True)] * by_batch + [(tuple(shards), False)] * (partly_labeled > 1):
        unplaced = state.label_count - sum(min(part.labels, part.rows) for part in parts)
        counted = [(part.rows, min(part.labels, part.rows)) for part in parts if part.rows and not part.is_labeled_set]
        rows, labels = np.array(counted, float).reshape(-1, 2).T
        if len(rows) > 1 and _rates_differ(
            rows, _evened_out(rows, labels, unplaced), together, in_order, false_alarm / 2
        ):
            rates = 100 * labels / rows
            return Note(
                "uneven-labeling",
                f"Files, chunks or shards are labeled at different rates, from {rates.min():.3g}% to "
                f"{rates.max():.3g}% of their rows. If their rows differ, the interval leans toward the densely "
                "labeled ones. Label them alike, or keep them apart with Grouped (--by) and ask for overall().",
            )
    return None


def _evened_out(rows: Floats, labels: Floats, unplaced: int) -> Floats:
    """Labels that came late may be for any batch, so they are given to those of lowest rate."""
    rates = np.append(np.sort(labels / rows), 1)
    order = np.argsort(labels / rows)
    needed = np.append(0, rates[1:] * rows[order].cumsum() - labels[order].cumsum())
    return np.maximum(labels, np.interp(unplaced, needed, rates) * rows) if unplaced > 0 else labels


def _rates_differ(rows: Floats, labels: Floats, together: float, in_order: bool, false_alarm: float) -> bool:
    """At one rate, each label falls in a part by that part's share of the rows. Labels come so many `together`."""
    all_rows, all_labels = rows.sum(), labels.sum()
    if in_order:
        rows, labels = (np.append(counts, counts.cumsum()[1:-2]) for counts in (rows, labels))
    draws, share = round(all_labels / together), rows / all_rows
    fewest, most = np.minimum(np.floor(labels / together), draws), np.minimum(np.ceil(labels / together), draws)
    tails = np.minimum(scipy.special.bdtr(most, draws, share), scipy.special.bdtrc(fewest - 1, draws, share))
    own, rest = labels / rows, (all_labels - labels) / (all_rows - rows)
    large = np.maximum(own, rest) >= UNEVEN_RATES * np.minimum(own, rest)
    return bool((large & (tails < false_alarm / 2 / len(rows))).any())
