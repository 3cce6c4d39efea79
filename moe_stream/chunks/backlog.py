"""Chunks that have few rows for each of many groups. They wait, and are then split by group together.

Handing a group its rows costs about as much as a hundred rows do, however few they are.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from moe_stream.chunks.chunk import Chunk
from moe_stream.chunks.groups import Grouping
from moe_stream.chunks.staging import concatenated
from moe_stream.summaries.arrays import Integers
from moe_stream.summaries.batches import MOST_BATCHES, UNNAMED

ROWS_FOR_A_GROUP = 128
"""With so many on average, the rows are worth splitting."""
MOST_CELLS = 2**23


class Waiting(NamedTuple):
    chunk: Chunk
    groups: Grouping
    is_batch: bool


@dataclass(frozen=True, slots=True)
class Backlog:
    """Copies of checked chunks, in the order of their arrival."""

    chunks: tuple[Waiting, ...] = ()

    @staticmethod
    def takes(chunk: Chunk, groups: Grouping) -> bool:
        """Labels that have ids cannot wait, since what they add depends on the chunk that they came in."""
        is_thin = len(chunk.rows) < ROWS_FOR_A_GROUP * len(groups.keys) and chunk.rows.size < MOST_CELLS
        return is_thin and not chunk.seen and not chunk.has_ids

    def plus(self, chunk: Chunk, groups: Grouping, is_batch: bool) -> "Backlog":
        return Backlog((*self.chunks, Waiting(concatenated([chunk]), groups, is_batch)))

    @property
    def is_full(self) -> bool:
        rows = sum(len(own.chunk.rows) for own in self.chunks)
        return (
            len(self.chunks) >= MOST_BATCHES
            or rows >= ROWS_FOR_A_GROUP * max(len(own.groups.keys) for own in self.chunks)
            or rows * self.chunks[0].chunk.rows.shape[1] >= MOST_CELLS
        )

    def split(self) -> Iterator[tuple[Hashable, Chunk, list[int]]]:
        """Each group's key, its rows, and the fields of a `BatchCount` for each batch that had some of them."""
        keys, places = self._joint_groups()
        counts = np.zeros((len(keys), len(self.chunks), 4), np.int64)
        for j, ((chunk, _, is_batch), own) in enumerate(zip(self.chunks, places, strict=True)):
            if is_batch:
                counts[:, j, 0], counts[:, j, 1] = UNNAMED, np.bincount(own, minlength=len(keys))
                counts[:, j, 2] = 0 if chunk.labels is None else np.bincount(own, ~np.isnan(chunk.labels), len(keys))
        has_rows = counts[:, :, 1] > 0
        fields, stops = counts[has_rows].ravel().tolist(), (4 * has_rows.sum(1).cumsum()).tolist()
        parts = Grouping(keys, np.concatenate(places)).split(concatenated([own.chunk for own in self.chunks]))
        for (key, part), start, stop in zip(parts, [0, *stops[:-1]], stops, strict=True):
            yield key, part, fields[start:stop]

    def _joint_groups(self) -> tuple[list[Hashable], list[Integers]]:
        """The keys of all the chunks, each as it was first spelled, and the place among them of each chunk's rows."""
        each = [own.groups for own in self.chunks]
        place_of = {name: j for j, name in enumerate(dict.fromkeys(chain.from_iterable(own.names for own in each)))}
        key_of: dict[str, Hashable] = {}
        for own in reversed(each):
            key_of.update(zip(own.names, own.keys, strict=True))
        places = [np.fromiter(map(place_of.__getitem__, own.names), np.int64).take(own.places) for own in each]
        return [key_of[name] for name in place_of], places
