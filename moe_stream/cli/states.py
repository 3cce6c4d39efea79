"""Saved states as inputs: loading, merging and describing them."""

import os
from collections.abc import Iterable
from typing import Any, TypeAlias

import moe_stream as ms
from moe_stream.accumulator import Accumulator
from moe_stream.cli.terminal import counted
from moe_stream.errors import MergeError, StateError
from moe_stream.grouped import Grouped
from moe_stream.reading.limits import MIB
from moe_stream.reading.source import Source
from moe_stream.storage.format import MAGIC
from moe_stream.store import store_of

EitherState: TypeAlias = Accumulator | Grouped

_STREAMED_BYTES = 256 * MIB


def is_state(source: Source) -> bool:
    """By its name too, so that a damaged state is reported as one."""
    return source.name.lower().endswith(".moe") or source.head(len(MAGIC)) == MAGIC


def load(source: Source) -> EitherState:
    if source.is_plain_file:
        return ms.load(source.name)
    data = source.head(_STREAMED_BYTES + 1)
    if len(data) > _STREAMED_BYTES:
        raise StateError(f"{source.name}: a piped or gzipped state may have {_STREAMED_BYTES // MIB} MiB. Unpack it.")
    try:
        return ms.from_bytes(data)
    except StateError as error:
        raise StateError(f"{source.name}: {error}") from None


def merged(named: Iterable[tuple[str, EitherState]]) -> EitherState | None:
    """Merge the others into the first, so that thousands of shards can be loaded one at a time."""
    total = None
    for name, state in named:
        try:
            if total is None:
                total = state
            else:
                store_of(total).merge_in(store_of(state))
        except MergeError as error:
            raise MergeError(f"Cannot merge {name} with the states before it. {error}") from None
    return total


def load_only_state(source: Source) -> EitherState:
    if not is_state(source):
        raise StateError(f"{source.name} is not a saved state. Make one from a table with 'moe-stream update'.")
    return load(source)


def check_target(path: str, way_out: str) -> None:
    """Refuse to save a state over anything but a state."""
    if path == "-" or (os.path.exists(path) and not (os.path.isfile(path) and is_state(Source(path)))):
        raise StateError(f"{path} is not a saved state, so it will not be overwritten. {way_out}")


def counts(state: EitherState) -> dict[str, Any]:
    return {"n_labeled": state.n_labeled, "n_unlabeled": state.n_unlabeled}


def described(name: str, state: EitherState) -> str:
    groups = f" in {counted(len(state), 'group')}" if isinstance(state, Grouped) else ""
    return f"{name}: {state.n_labeled:,} labeled and {state.n_unlabeled:,} unlabeled rows{groups}"
