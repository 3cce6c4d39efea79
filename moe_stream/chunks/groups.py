"""Which group each row of a chunk belongs to, and the chunk split by group."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from moe_stream.chunks.chunk import Chunk
from moe_stream.chunks.frames import Frame, bad_cell, cells, codes, first_rows, length
from moe_stream.errors import InputError
from moe_stream.ids import by_value, canonical_id, group_name, key_of
from moe_stream.summaries import engine
from moe_stream.summaries.arrays import Floats, Integers, Mask

NAMES_REMEMBERED = 2**16
"""Every chunk names its groups anew, and spelling one costs as much as the rest of what is done for it."""


@dataclass(frozen=True, slots=True)
class SortedChunk:
    """A chunk with its rows in the order of their groups: a group's unlabeled rows, then its labeled ones.

    It gives each group that has rows with a chunk of its own. Those are made one at a time, since thousands that
    lived at once would set off the garbage collector.
    """

    keys: list[Hashable]
    chunk: Chunk
    sizes: Integers
    n_labeled: Integers

    @property
    def has_small(self) -> bool:
        """Whether some group's chunk `is_small`."""
        return bool(len(sizes := self.sizes[self.sizes > 0])) and self._is_small(sizes.min())

    @property
    def has_large(self) -> bool:
        return not self._is_small(self.sizes.max(initial=0))

    def _is_small(self, size: int) -> bool:
        return Chunk(self.chunk.rows[:size], None, [], False, {}).is_small

    def __iter__(self) -> Iterator[tuple[Hashable, Chunk]]:
        chunk = self.chunk
        rows, labels, ids, seen, design = chunk.rows, chunk.labels, chunk.ids, chunk.seen, chunk.design
        start = first = 0
        for key, size, n_labeled in zip(self.keys, self.sizes.tolist(), self.n_labeled.tolist(), strict=True):
            own, own_ids = slice(start, start + size), ids[first : first + n_labeled]
            if n_labeled or (size and not seen):
                own_design = {name: values[own] for name, values in design.items()} if design else design
                yield (
                    key,
                    Chunk(
                        rows[own], labels[own] if n_labeled and labels is not None else None, own_ids, seen, own_design
                    ),
                )
            start, first = start + size, first + n_labeled


class Grouping(NamedTuple):
    """Each row's place among the `keys`. A row with the place after the last is left out."""

    keys: list[Hashable]
    places: Integers
    names: Sequence[str] = ()
    """The one spelling of each key, where `by_group` has made this."""

    def among(self, rows: Mask) -> "Grouping":
        return Grouping(self.keys, np.where(rows, self.places, len(self.keys)))

    def split(self, chunk: Chunk) -> SortedChunk:
        labeled = np.empty(0, np.int64) if chunk.labels is None else np.flatnonzero(chunk.labels == chunk.labels)
        # Each group has two buckets, and so have the rows that are left out.
        buckets = self.places + self.places
        buckets[labeled] += 1
        sizes = np.bincount(buckets, minlength=2 * len(self.keys) + 2)
        starts = np.cumsum(sizes) - sizes

        def by_bucket(rows: Floats) -> Floats:
            out = np.empty(rows.shape)
            engine.for_exact(chunk.rows.size).partition(rows, buckets, starts.copy(), out)
            return out

        rows = by_bucket(chunk.rows)
        design = {name: by_bucket(values[:, None])[:, 0] for name, values in chunk.design.items()}
        order = np.argsort(self.places[labeled], kind="stable")
        ids = [chunk.ids[i] for i in order.tolist()] if chunk.has_ids else chunk.ids
        n_unlabeled, n_labeled, labels = sizes[::2], sizes[1::2], None
        if chunk.labels is not None and len(labeled):
            labels = np.full(len(rows), np.nan)
            # Before a labeled row stand the earlier labeled ones, and the unlabeled ones up to those of its group.
            labels[np.arange(len(labeled)) + np.cumsum(n_unlabeled).repeat(n_labeled)] = chunk.labels[labeled[order]]
        ordered = Chunk(rows, labels, ids, chunk.seen, design)
        return SortedChunk(self.keys, ordered, (n_unlabeled + n_labeled)[:-1], n_labeled[:-1])


def by_group(chunk: Chunk, table: Frame, by: tuple[str, ...]) -> Grouping:
    """Of `seen` rows, only the labeled ones need a group."""
    columns, size = [table.column(name, "the group") for name in by], len(chunk.rows)
    if any(length(column) != size for column in columns):
        raise InputError(f"The group columns {list(by)} must have a value for each of the {size:,} rows.")
    if not size:
        return Grouping([], np.empty(0, np.int64))
    joint = codes(columns[0])
    for column in columns[1:]:
        own = codes(column)
        joint = np.unique(joint * (own.max() + 1) + own, return_inverse=True)[1]
    wanted = np.flatnonzero(~np.isnan(chunk.labels)) if chunk.seen and chunk.labels is not None else None
    firsts = first_rows(joint) if wanted is None else wanted[first_rows(joint[wanted])]

    # Spellings such as 7 and "7" are one group.
    keys: list[Hashable] = []
    named: dict[str, int] = {}
    found: list[int] = []
    values = [cells(column, firsts) for column in columns]
    is_plain = all(_PLAIN.issuperset(map(type, own)) for own in values)
    for name, key in map(_remembered_name_and_key if is_plain else _name_and_key, *values):
        if name is None:
            raise _blank(int(firsts[len(found)]), by, [own[len(found)] for own in values])
        if name not in named:
            named[name] = len(keys)
            keys.append(key)
        found.append(named[name])
    if wanted is None and joint[firsts].tolist() == found:
        return Grouping(keys, joint, list(named))
    places = np.full(joint.max() + 1, len(keys))
    places[joint[firsts]] = found
    return Grouping(keys, places.take(joint), list(named))


def _name_and_key(*fields: Any) -> tuple[str | None, Hashable]:
    name = group_name(fields[0] if len(fields) == 1 else fields)
    return name, None if name is None else key_of(by_value(fields))


_PLAIN = frozenset({str, int})
"""The types whose equal values are spelled alike, so that their names can be remembered."""
_remembered_name_and_key = lru_cache(NAMES_REMEMBERED)(_name_and_key)


def name_of(key: Hashable) -> str | None:
    """As `group_name`, and quicker for a key that has come before."""
    if type(key) in _PLAIN:
        return _remembered_name_and_key(key)[0]
    if type(key) is tuple and len(key) > 1 and _PLAIN.issuperset(map(type, key)):
        return _remembered_name_and_key(*key)[0]
    return group_name(key)


def _blank(row: int, by: tuple[str, ...], fields: list[Any]) -> InputError:
    column = next(column for column, field in zip(by, fields, strict=True) if canonical_id(field) is None)
    return bad_cell(row, column, "the group is blank. Give such rows a group of their own, such as 'unknown'.")
