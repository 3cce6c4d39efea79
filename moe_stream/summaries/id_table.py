"""Hashes of ids, each with a short check: all of them while they fit, and the lowest beyond. 12 bytes an entry."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from moe_stream.caching import cached_property
from moe_stream.summaries import engine
from moe_stream.summaries.arrays import Checks, Hashes, Integers, Mask, Record, saved_array, saved_count

Run: TypeAlias = tuple[Hashes, Checks]
"""Entries in the order of their hashes, and then of their checks."""

MOST_IDS = 4_000_000
NO_BOUND = 2**64 - 1


@dataclass(frozen=True)
class IdTable:
    """Every entry with a hash under `bound`. A hash may occur several times.

    Each of the `runs` is under half as long as the one before, so an entry is copied only a few times.

    >>> table = IdTable().adding(np.array([9, 4, 9], np.uint64), np.array([1, 2, 3], np.uint32))
    >>> table.match(np.array([9, 4, 5], np.uint64), np.array([3, 0, 0], np.uint32))
    (array([2, 1, 0]), array([ True, False, False]))
    """

    runs: tuple[Run, ...] = ()
    bound: int = NO_BOUND

    def __len__(self) -> int:
        return sum(len(hashes) for hashes, _ in self.runs)

    @property
    def exact(self) -> bool:
        """Whether nothing was left out."""
        return self.bound == NO_BOUND

    def covers(self, hashes: Hashes) -> Mask:
        """Where an id would be here if it had been added. The hash 0 is that of a blank."""
        return (hashes < np.uint64(self.bound)) & (hashes != 0)

    def match(self, hashes: Hashes, checks: Checks) -> tuple[Integers, Mask]:
        """For each id: how many entries it has, and whether one of them has its check."""
        counts, agrees = np.zeros(len(hashes), np.int64), np.zeros(len(hashes), bool)
        if self.runs and len(hashes):
            kernels, order = engine.for_exact(len(hashes)), np.argsort(hashes)
            for run in self.runs:
                kernels.match_ids(*run, hashes, checks, order, counts, agrees)
        return counts, agrees

    def holds(self, hashes: Hashes) -> Mask:
        found = np.zeros(len(hashes), bool)
        for own, _ in self.runs:
            found |= own[np.minimum(np.searchsorted(own, hashes), len(own) - 1)] == hashes
        return found

    @cached_property
    def chance(self) -> float:
        """How often two entries have the same check."""
        counts, size = np.unique_counts(self._some_checks).counts, len(self._some_checks)
        return float((counts @ (counts - 1) + 1) / (size * (size - 1) + 1))

    def expected_matches(self, checks: Checks) -> float:
        """How many of these checks would agree, if each were set against an entry drawn at random."""
        if not len(checks):
            return 0.0
        own = self._some_checks
        return float((np.searchsorted(own, checks, "right") - np.searchsorted(own, checks)).sum() / len(own))

    @cached_property
    def _some_checks(self) -> Checks:
        """A random sample, sorted."""
        return np.sort(np.concatenate([np.zeros(0, np.uint32), *(checks[:4096] for _, checks in self.runs)]))

    def adding(self, hashes: Hashes, checks: Checks) -> "IdTable":
        kept = self.covers(hashes)
        hashes, checks = hashes[kept], checks[kept]
        order = np.argsort(hashes)
        if (np.diff(hashes[order]) == 0).any():
            order = np.lexsort((checks, hashes))
        return self._with((hashes[order], checks[order]))

    def without(self, hashes: Hashes) -> "IdTable":
        """Without any entry of these ids."""
        if not (present := self.holds(hashes)).any():
            return self
        own, checks = self.entries
        kept = ~np.isin(own, hashes[present])
        return IdTable(bound=self.bound)._with((own[kept], checks[kept]))

    def merge(self, other: "IdTable") -> "IdTable":
        bound = min(self.bound, other.bound)
        total = self if bound == self.bound else IdTable(bound=bound)._with(_under(self.entries, bound))
        return total._with(_under(other.entries, bound))

    @property
    def entries(self) -> Run:
        run = self.runs[-1] if self.runs else (np.zeros(0, np.uint64), np.zeros(0, np.uint32))
        for earlier in reversed(self.runs[:-1]):
            run = _merged(earlier, run)
        return run

    def _with(self, run: Run) -> "IdTable":
        if not len(run[0]):
            return self
        runs = list(self.runs)
        while runs and len(runs[-1][0]) <= 2 * len(run[0]):
            run = _merged(runs.pop(), run)
        table = IdTable((*runs, run), self.bound)
        # A sample is cut down only now and then, since each cut copies it.
        return table._cut() if len(table) > MOST_IDS + (0 if self.exact else MOST_IDS // 8) else table

    def _cut(self) -> "IdTable":
        run = self.entries
        bound = int(run[0][MOST_IDS]) if len(run[0]) > MOST_IDS else self.bound
        run = _under(run, bound)
        return IdTable((run,) if len(run[0]) else (), bound)

    def to_record(self) -> Record:
        cut = self._cut()
        hashes, checks = cut.entries
        return {"bound": cut.bound, "hashes": hashes, "checks": checks.astype("<u4", copy=False).view(np.uint8)}

    @classmethod
    def from_record(cls, record: Record) -> "IdTable":
        bound, hashes = saved_count(record["bound"], NO_BOUND + 1), saved_array(record, "hashes", np.uint64, (None,))
        packed: NDArray[np.uint8] = saved_array(record, "checks", np.uint8, (4 * len(hashes),))
        if not len(hashes):
            return cls(bound=bound)
        if (hashes[1:] < hashes[:-1]).any() or not 0 < int(hashes[0]) <= int(hashes[-1]) < bound:
            raise ValueError("the ids are out of order")
        return cls(((hashes, packed.view("<u4").astype(np.uint32, copy=False)),), bound)


def _under(run: Run, bound: int) -> Run:
    size = np.searchsorted(run[0], np.uint64(bound))
    return run[0][:size], run[1][:size]


def _merged(a: Run, b: Run) -> Run:
    size = len(a[0]) + len(b[0])
    # One allocation: a large one goes back to the system when it is freed, where smaller ones would fragment the heap.
    space = np.empty(12 * size, np.uint8)
    run = space[: 8 * size].view(np.uint64), space[8 * size :].view(np.uint32)
    engine.for_exact(size).merge_runs(*a, *b, *run)
    return run
