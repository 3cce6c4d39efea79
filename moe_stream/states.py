"""The functions that give a state of either kind: from a file, from other states, or from a schema."""

import os
from collections.abc import Iterable
from typing import Any, TypeAlias

from moe_stream.accumulator import Accumulator
from moe_stream.base import AnyState, BaseState
from moe_stream.chunks.schema import ROLES, Schema
from moe_stream.errors import InputError, MergeError
from moe_stream.grouped import Grouped
from moe_stream.saving import store_from_bytes
from moe_stream.storage import format as state_format
from moe_stream.store import Store, other_kind, store_of

EitherState: TypeAlias = Accumulator | Grouped


def load(path: str | os.PathLike[str]) -> Accumulator | Grouped:
    """Open a saved state. Loading runs no code from the file."""
    return state_of(store_from_bytes(state_format.read(path), os.fspath(path)))


def from_bytes(data: bytes | bytearray | memoryview) -> Accumulator | Grouped:
    """Open a state from the result of `to_bytes`."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise InputError(f"from_bytes takes bytes, not a {type(data).__name__}. To open a file, use load().")
    return state_of(store_from_bytes(bytes(data), "The state"))


def merge(states: Iterable[AnyState]) -> AnyState:
    """A new state with the rows of all these. They are read one at a time, so a generator keeps memory flat."""
    if isinstance(states, BaseState):
        raise MergeError("merge takes a list of states, as in merge([a, b]).")
    rest = iter(states)
    first = next(rest, None)
    if not isinstance(first, BaseState):
        found = "there are none" if first is None else f"the first is a {type(first).__name__}"
        raise MergeError(f"merge takes one or more states, but {found}. Open saved ones with load() first.")
    total = first.copy()
    for state in rest:
        if not isinstance(state, BaseState):
            raise other_kind(type(total).__name__, type(state).__name__)
        store_of(total).merge_in(store_of(state))
    return total


def new_state(schema: Schema, **settings: Any) -> Accumulator | Grouped:
    """An empty state with these columns; `settings` are the other keywords of `Accumulator`. It remembers any ids."""
    arguments = {role.name: getattr(schema, role.name) for role in ROLES} | settings
    arguments["categories"] = dict(zip(arguments.pop("categorical"), schema.levels, strict=True))
    arguments.setdefault("unique_ids", bool(schema.id))
    by, time, periods = arguments.pop("by"), arguments.pop("time"), schema.periods
    if periods:
        arguments |= {"time": time, "every": periods.every, "timezone": periods.timezone}
    state = Grouped(by, **arguments) if by or periods else Accumulator(**arguments)
    store_of(state).read_products(schema.products)
    return state


def state_of(store: Store) -> Accumulator | Grouped:
    """The public state that holds this store."""
    return Grouped._holding(store) if store.by else Accumulator._holding(store)
