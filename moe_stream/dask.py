"""Summarise a Dask DataFrame: one state for each partition, merged in a tree. Only states travel."""

import numbers
from collections.abc import Sequence
from typing import Any

from moe_stream.base import AnyState, BaseState
from moe_stream.chunks.frames import index_levels
from moe_stream.errors import InputError
from moe_stream.states import merge
from moe_stream.store import store_of

try:
    from dask.delayed import delayed
except ImportError as error:
    raise ImportError("This needs Dask. Install moe-stream with its extra: pip install '.[dask]'") from error

__all__ = ["accumulate"]


def accumulate(frame: Any, template: AnyState, *, split_every: int = 8) -> AnyState:
    """The state of all the frame's rows, computed on the current scheduler.

    `template` is an empty `Accumulator` or `Grouped`, and stays empty. `split_every` states are merged at a time.
    A task that is run again after a worker's death starts from the template, so no row counts twice.
    """
    if not isinstance(template, BaseState) or not store_of(template).is_empty:
        raise InputError(
            "template must be an empty Accumulator or Grouped. Pass state.empty_copy(), and add the result to state."
        )
    if not hasattr(frame, "to_delayed") or not hasattr(frame, "columns"):
        raise InputError(
            f"frame must be a Dask DataFrame, not a {type(frame).__name__}. Feed other tables to update()."
        )
    schema = store_of(template).schema.reading(frame.columns.__contains__)
    if not index_levels(frame._meta).keys().isdisjoint(schema.names):
        frame = frame.reset_index()
    # The check of the columns needs no rows. Dask then reads only the columns that are used.
    store_of(template).stage(frame._meta)
    used = [name for name in schema.names if name in frame.columns]
    summarise = delayed(_summarised)
    return _tree_merge([summarise(template, part, i) for i, part in enumerate(frame[used].to_delayed())], split_every)


def _tree_merge(states: Sequence[Any], split_every: int = 8) -> Any:
    """Compute and merge delayed states, neighbours first, so that the order of the sums is fixed."""
    if not isinstance(split_every, numbers.Integral) or split_every < 2:
        raise InputError(f"split_every must be a whole number from 2 up, not {split_every!r}.")
    while len(states) > 1:
        states = [delayed(merge)(states[i : i + split_every]) for i in range(0, len(states), split_every)]
    return states[0].compute()


def _summarised(template: AnyState, partition: Any, number: int) -> AnyState:
    state = template.empty_copy()
    try:
        schema = store_of(state).schema.reading(partition.columns.__contains__)
        store_of(state).update(_with_truth_values(partition, schema.numbers))
    except InputError as error:
        raise InputError(f"Partition {number}: {error}") from None
    return state


def _with_truth_values(partition: Any, numbers: Sequence[str]) -> Any:
    """Dask turns a column of booleans that has gaps into text. Turn it back."""
    texts = [name for name in numbers if name in partition and str(partition[name].dtype).startswith("str")]
    truths = [name for name in texts if partition[name].dropna().isin(["True", "False"]).all()]
    return partition.assign(**{name: partition[name].map({"True": 1.0, "False": 0.0}) for name in truths})
