"""Which of a command's tables share their items, and which have ids that clearly start again."""

import heapq
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from moe_stream.chunks.rule import start_again
from moe_stream.reading import keys
from moe_stream.reading.arrays import Floats, Hashes
from moe_stream.summaries.known_rows import Identities, KnownRows

_POOLS_COMPARED = 8
_MOSTLY_SHARED = 0.9
"""Of two files that each number their rows, the shorter has at least this share of its ids in the other."""
LOWEST_IDS, _MOSTLY_LOWEST = 32, 0.75
"""And they have this share of their lowest ids in common, which a file of scattered retries has not."""
_RELATED, _STANDARD_ERRORS = 0.3, 3.5
"""The least correlation that shows the same items, and how far from 0 chance may take one."""
NO_HASHES = np.zeros(0, np.uint64)


@dataclass
class _Pool:
    """Tables in which an id means one item."""

    tables: list[int] = field(default_factory=list)
    known: KnownRows = field(default_factory=KnownRows)


def pools_of(
    hashes: Sequence[Hashes],
    given: Sequence[Identities | None],
    lowest: Callable[[int], set[str]] | None = None,
    values: Mapping[int, Floats] | None = None,
    *,
    has_predictions: bool,
) -> list[list[int]]:
    """The places of the tables of each pool.

    Each table has the sorted `hashes` of its ids or cells, and is `given` as a row for each of some shared ones.
    `lowest` gives a table's lowest ids, where they have an order. For some tables, `values` has a line for each
    of the given rows' columns of numbers.
    """

    def related(place: int, pool: _Pool) -> bool:
        for other in pool.tables[-_POOLS_COMPARED:]:
            if values and {place, other} <= values.keys() and (ours := given[place]) and (theirs := given[other]):
                _, here, there = np.intersect1d(ours.hashes, theirs.hashes, return_indices=True)
                pairs = zip(values[place][:, here], values[other][:, there], strict=True)
                if any(go_together(*pair, in_doubt=not has_predictions) for pair in pairs):
                    return True
        return False

    def numbered_alike(place: int, pool: _Pool) -> bool:
        sharing = [other for other in pool.tables if (keys.find(hashes[other], hashes[place]) >= 0).any()]
        theirs = np.unique(np.concatenate([NO_HASHES, *(hashes[other] for other in sharing)]))
        shared = np.count_nonzero(keys.find(theirs, hashes[place]) >= 0)
        if shared < _MOSTLY_SHARED * min(len(theirs), len(hashes[place])):
            return False
        if not lowest:
            return True
        own, others = lowest(place), lowest_ids(name for other in sharing for name in lowest(other))
        return len(own & others) >= _MOSTLY_LOWEST * min(len(own), len(others))

    pools = [_Pool()]
    for place, rows in enumerate(given):
        chosen = pools[-1]
        if rows is None:
            chosen.tables.append(place)
            continue
        fed = np.zeros(len(rows.hashes), bool)
        for pool in reversed(pools[-_POOLS_COMPARED:]):
            if not (ids := pool.known.route(rows, fed, by_id=True).overlap).shared:
                continue
            alike = partial(numbered_alike, place, pool)
            if not start_again(ids, has_predictions=has_predictions, numbered_alike=alike) or related(place, pool):
                chosen = pool
                break
            if pool is pools[-1]:
                chosen = _Pool()
        if not chosen.tables and chosen is not pools[-1]:
            pools.append(chosen)
        chosen.tables.append(place)
        chosen.known = chosen.known.after(rows, chosen.known.route(rows, fed, by_id=True))
    return [pool.tables for pool in pools]


def go_together(ours: Floats, theirs: Floats, *, in_doubt: bool) -> bool:
    """Whether two columns' ranks are correlated, as those of two raters or two runs of a judge are, and those of
    different items are not. `in_doubt` is the answer where the rows are too few to tell.
    """
    both = ~np.isnan(ours) & ~np.isnan(theirs)
    ranks = [np.searchsorted(np.sort(own[both]), own[both]) for own in (ours, theirs)]
    if not all(own.any() for own in ranks):
        return False
    correlation, by_chance = np.corrcoef(np.array(ranks, float))[0, 1], _STANDARD_ERRORS / np.sqrt(both.sum())
    return bool(correlation + by_chance > _RELATED if in_doubt else correlation > max(by_chance, _RELATED))


def lowest_ids(names: Iterable[str]) -> set[str]:
    """By length first, so that numbers are in their order."""
    return set(heapq.nsmallest(LOWEST_IDS, set(names), key=lambda name: (len(name), name)))


def shared_hashes(hashes: Sequence[Hashes]) -> list[Hashes]:
    """For each table, those of its sorted, distinct hashes that another has too."""
    twice = keys.repeated(np.concatenate([NO_HASHES, *hashes]))
    return [own[keys.find(twice, own) >= 0] for own in hashes]
