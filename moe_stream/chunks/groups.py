"""Which group each row of a chunk belongs to, and the chunk split by group."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from moe_stream.chunks.chunk import Chunk
from moe_stream.chunks.frames import Frame, bad_cell, cells, codes, first_rows, length
from moe_stream.errors import InputError
from moe_stream.ids import by_value, canonical_id, group_name, key_of
from moe_stream.summaries import engine
from moe_stream.summaries.arrays import Floats, Integers, Mask


class Grouping(NamedTuple):
    """Each row's place among the `keys`. A row with the place after the last is left out."""

    keys: list[Hashable]
    places: Integers

    def among(self, rows: Mask) -> "Grouping":
        return Grouping(self.keys, np.where(rows, self.places, len(self.keys)))

    def split(self, chunk: Chunk) -> list[tuple[Hashable, Chunk]]:
        """The groups that have rows here, each with a chunk of its own: the unlabeled rows, then the labeled."""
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
        labels = np.empty(0) if chunk.labels is None else chunk.labels[labeled[order]]
        ids = [chunk.ids[i] for i in order.tolist()] if chunk.has_ids else chunk.ids

        parts, start, first = [], 0, 0
        for key, (n_unlabeled, n_labeled) in zip(self.keys, sizes[:-2].reshape(-1, 2).tolist(), strict=True):
            own, own_labels = slice(start, start + n_unlabeled + n_labeled), None
            if n_labeled:
                own_labels = np.empty(n_unlabeled + n_labeled)
                own_labels[:n_unlabeled], own_labels[n_unlabeled:] = np.nan, labels[first : first + n_labeled]
            if n_unlabeled or n_labeled:
                own_design = {name: values[own] for name, values in design.items()} if design else design
                parts.append(
                    (key, Chunk(rows[own], own_labels, ids[first : first + n_labeled], chunk.seen, own_design))
                )
            start, first = own.stop, first + n_labeled
        return parts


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
    found = []
    for row, *fields in zip(firsts.tolist(), *(cells(column, firsts) for column in columns), strict=True):
        if (name := group_name(fields[0] if len(by) == 1 else fields)) is None:
            raise _blank(row, by, fields)
        if name not in named:
            named[name] = len(keys)
            keys.append(key_of(by_value(fields)))
        found.append(named[name])
    if wanted is None and joint[firsts].tolist() == found:
        return Grouping(keys, joint)
    places = np.full(joint.max() + 1, len(keys))
    places[joint[firsts]] = found
    return Grouping(keys, places.take(joint))


def _blank(row: int, by: tuple[str, ...], fields: list[Any]) -> InputError:
    column = next(column for column, field in zip(by, fields, strict=True) if canonical_id(field) is None)
    return bad_cell(row, column, "the group is blank. Give such rows a group of their own, such as 'unknown'.")
