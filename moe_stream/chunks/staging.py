"""The work on a large chunk that needs no state, and so can run in any thread before any state changes."""

from dataclasses import dataclass

import numpy as np

from moe_stream.chunks.chunk import Chunk
from moe_stream.chunks.settings import Settings
from moe_stream.summaries.arrays import LARGEST, Floats
from moe_stream.summaries.moments import Moments
from moe_stream.summaries.part import Digest
from moe_stream.summaries.state import State

BLOCK_ROWS = 2**20
"""Rows summed about one shift. More would cost precision when the first rows are unlike the rest."""


@dataclass(frozen=True, slots=True)
class Staged:
    digests: list[Digest]
    labeled: Floats
    ids: list[str | None]
    seen: bool

    @classmethod
    def of(cls, chunk: Chunk, settings: Settings, held: int, *, checked: bool = False) -> "Staged":
        """Check, unless it is `checked`, and summarise. `held` is about how many unlabeled rows the state has."""
        unlabeled, tags, labeled = chunk.split()
        layout, digests = settings.empty_state.unlabeled.layout, []
        if not checked and not (np.abs(labeled) <= LARGEST).all():
            chunk.check(settings)
        for start in range(0, len(unlabeled), BLOCK_ROWS):
            block = slice(start, start + BLOCK_ROWS)
            leading = None if chunk.leading is None else chunk.leading[block]
            digest = Digest.of(
                unlabeled[block], layout, leading, {name: values[block] for name, values in tags.items()}
            )
            if not checked and _may_be_bad(digest.moments, layout.covariates):
                chunk.check(settings)
            digests.append(digest.summed(layout) if held + len(unlabeled) > layout.capacity else digest)
        return cls(digests, labeled, chunk.ids, chunk.seen)

    def added_to(self, state: State) -> State:
        for digest in self.digests:
            state = state.with_unlabeled(digest)
        return state.with_labels(self.labeled, self.ids, self.seen) if self.ids else state


def _may_be_bad(moments: Moments, covariates: int) -> bool:
    largest = max(moments.high.max(initial=0), -moments.low.min(initial=0))
    return bool(largest > LARGEST or moments.missing[:covariates].any())


def stage(chunk: Chunk, settings: Settings, state: State) -> Staged | Chunk:
    """A large chunk summarised, or a small one checked. `state` is the one that it will join."""
    if not chunk.is_small:
        return Staged.of(chunk, settings, state.unlabeled.count)
    chunk.check(settings)
    return chunk
