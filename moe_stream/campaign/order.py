"""The hashes that order a campaign's items. They are those of `sample`, in forms that SQLite sorts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from moe_stream.chunks.hashes import text_hashes
from moe_stream.labeling.order import ranks_of, ties_of, turns_of
from moe_stream.summaries.arrays import Hashes
from moe_stream.summaries.numpy_kernels import mixed

_TOP_BIT = np.uint64(2**63)


def order_of(names: Sequence[str], clusters: Sequence[str | None] | None, seed: int) -> dict[str, Sequence[Any]]:
    """The columns `rank` and `band` of these items, and with clusters `tie`."""
    ids = text_hashes(names)
    ranks = ranks_of(ids if clusters is None else text_hashes(clusters), np.array([seed], np.uint64))
    # A float's exponent and its first four bits make 16 bands for each doubling.
    columns = {"rank": _signed(ranks), "band": (ranks.astype(np.float64).view(np.int64) >> 48).tolist()}
    return columns if clusters is None else columns | {"tie": _signed(ties_of(ids, ranks))}


def turn_of(rank: int, tie: int | None) -> bytes:
    """What orders the first items of several groups."""
    turn = turns_of(np.array([rank + 2**63], np.uint64)).item()
    return turn.to_bytes(8) + ((tie or 0) + 2**63).to_bytes(8)


def goes_to_two(name: str, seed: int, overlap: float) -> bool:
    """Whether this item is among the share that a second labeler gets. That is unrelated to its rank."""
    if not overlap:
        return False
    return bool(mixed(ranks_of(text_hashes([name]), ~np.array([seed], np.uint64))).item() < overlap * 2**64)


def _signed(hashes: Hashes) -> Sequence[Any]:
    return (hashes ^ _TOP_BIT).view(np.int64).tolist()
