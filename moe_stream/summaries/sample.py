"""The rows of lowest key: a simple random sample that merges, and is every row while they all fit.

A row's key is a running hash of the positions and contents of the rows so far. It repeats exactly and ignores
chunking. Position and content alone would collide across shards of 0/1 verdicts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isqrt
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from moe_stream.caching import cached_property
from moe_stream.summaries import engine
from moe_stream.summaries.arrays import Floats, Integers, Record, saved_array, saved_count

Keys: TypeAlias = NDArray[np.uint64]
Piece: TypeAlias = tuple[Keys, Floats]

HIGHEST_KEY = 2**64 - 1
MOST_PIECES = 64


@dataclass(frozen=True)
class Sample:
    """`pieces` hold every row with a key up to `bound`. They are cut down to `capacity` only now and then."""

    capacity: int
    count: int
    run: int
    bound: int
    pieces: tuple[Piece, ...]

    @classmethod
    def empty(cls, capacity: int, width: int, salt: int = 0) -> "Sample":
        """Samples with different salts give unrelated keys to the same rows."""
        return cls(capacity, 0, salt, HIGHEST_KEY, ((np.empty(0, np.uint64), np.empty((0, width))),))

    @property
    def complete(self) -> bool:
        """Whether every row is retained, in the order fed."""
        return self.count <= self.capacity

    @property
    def _retained(self) -> Piece:
        pieces = self.pieces
        return pieces[0] if len(pieces) == 1 and len(pieces[0][0]) <= self.capacity else self._cut_down

    @cached_property
    def _cut_down(self) -> Piece:
        keys, rows = (np.concatenate(arrays) for arrays in zip(*self.pieces, strict=True))
        if len(keys) <= self.capacity:
            return keys, rows
        last = np.partition(keys, self.capacity - 1)[self.capacity - 1]
        under, tied = np.flatnonzero(keys < last), np.flatnonzero(keys == last)
        # Shards with the same rows share keys. Content breaks the tie, so that merge order does not.
        chosen = np.append(under, tied[np.lexsort([keys[tied], *rows[tied].T])][: self.capacity - len(under)])
        return keys[chosen], rows.take(chosen, axis=0)

    @property
    def keys(self) -> Keys:
        return self._retained[0]

    @property
    def rows(self) -> Floats:
        return self._retained[1]

    @cached_property
    def highest_key(self) -> int:
        return int(self.keys.max(initial=0))

    def rows_under(self, bound: int) -> Floats:
        """Those with a key up to `bound`. Each question of a growing campaign asks for the same ones."""
        if bound >= self.highest_key:
            return self.rows
        last = self.__dict__.get("_last_under")
        if last is None or last[0] != bound:
            last = self.__dict__["_last_under"] = bound, self.rows.take((self.keys <= np.uint64(bound)).nonzero()[0], 0)
        return last[1]

    @cached_property
    def clumping(self) -> float:
        """How many retained rows have the key of a typical one; 1 when all keys differ."""
        keys = np.sort(self.keys)
        return float((np.unique_counts(keys).counts ** 2).sum() / len(keys)) if (keys[1:] == keys[:-1]).any() else 1.0

    def with_rows(self, keys: Keys, rows: Floats) -> "Sample":
        """This sample with other rows in the place of its own."""
        bound = HIGHEST_KEY if self.complete else int(keys.max())
        return Sample(self.capacity, self.count, self.run, bound, ((keys, rows),))

    def update(self, pieces: Sequence[Floats], hashes: NDArray[np.uint32]) -> "Sample":
        """Add rows whose columns are those of the `pieces`, side by side. `scan` gives the hashes."""
        added, bound = len(hashes), self.bound
        select, keys, chosen = engine.for_exact(added).select, np.empty(added, np.uint64), np.empty(added, np.int64)
        position, run_before = np.uint64(self.count), np.uint64(self.run)
        if added > self.capacity:
            # Keys are uniform, so a large chunk all but surely fills the sample by itself with those under this guess.
            bound = min(bound, (self.capacity + 6 * isqrt(self.capacity) + 20) * HIGHEST_KEY // added)
        size, run = select(hashes, position, run_before, np.uint64(bound), keys, chosen)
        if size < self.capacity and bound < self.bound:
            bound = self.bound
            size, run = select(hashes, position, run_before, np.uint64(bound), keys, chosen)
        if size < added:
            keys, chosen = keys[:size].copy(), chosen[:size]
        taken = _taken(pieces[0], chosen) if len(pieces) == 1 else np.column_stack([_taken(p, chosen) for p in pieces])
        return self._joined(added, int(run), bound, keys, taken)

    def merge(self, other: "Sample") -> "Sample":
        if not self.count or not other.count:
            return self if self.count else other
        keys, rows = other._retained
        kept = np.flatnonzero(keys <= np.uint64(self.bound))
        run, bound = (self.run + other.run) % 2**64, min(self.bound, other.bound)
        return self._joined(other.count, run, bound, keys[kept], rows.take(kept, axis=0))

    def _joined(self, added: int, run: int, bound: int, keys: Keys, rows: Floats) -> "Sample":
        if not self.count and len(keys) <= 2 * self.capacity:
            return Sample(self.capacity, added, run, bound, ((keys, rows),))
        pieces = (self._cut_down,) if "_cut_down" in self.__dict__ else self.pieces
        grown = Sample(self.capacity, self.count + added, run, bound, (*pieces, (keys, rows)) if len(keys) else pieces)
        if len(grown.pieces) > MOST_PIECES or sum([len(keys) for keys, _ in grown.pieces]) > 2 * self.capacity:
            return grown.with_rows(*grown._retained)
        return grown

    def to_record(self) -> Record:
        return {"run": self.run, "keys": self.keys, "rows": self.rows}

    @classmethod
    def from_record(cls, record: Record, capacity: int, count: int, width: int) -> "Sample":
        size = min(count, capacity)
        keys = saved_array(record, "keys", np.uint64, (size,))
        rows = saved_array(record, "rows", np.float64, (size, width))
        return cls(capacity, count, saved_count(record["run"], 2**64), HIGHEST_KEY, ()).with_rows(keys, rows)


def _taken(rows: Floats, places: Integers) -> Floats:
    """`take` is the faster, but it would first copy all of an array that is not row-major."""
    if len(places) == len(rows):
        return rows.copy()
    return rows.take(places, axis=0) if rows.flags.c_contiguous else rows[places]


def common_rows(samples: Sequence[Sample], columns: Sequence[slice], about: int | None = None) -> Floats:
    """A simple random sample of all these samples' rows together; `columns` says which to take of each.

    It is the largest there is, unless some rows were left out anyway and `about` so many are asked for.
    """
    bound = min((sample.highest_key for sample in samples if not sample.complete), default=HIGHEST_KEY)
    if about and bound < HIGHEST_KEY and about < samples[0].capacity:
        bound = bound * about // samples[0].capacity
    pieces = [sample.rows_under(bound)[:, own] for sample, own in zip(samples, columns, strict=True) if sample.count]
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
