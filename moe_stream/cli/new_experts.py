"""An update that brings an expert which its state lacks. The rows that were fed have no such column in their sums."""

import os
import shlex
from collections.abc import Sequence

from moe_stream.chunks.schema import ROLES
from moe_stream.cli.categories import level_flags
from moe_stream.cli.request import Request
from moe_stream.cli.states import EitherState
from moe_stream.errors import InputError
from moe_stream.feeding.join import Join
from moe_stream.reading.columns import locate, matching, same_name, split_names
from moe_stream.reading.table import Table
from moe_stream.store import store_of
from moe_stream.text import listed

_PATHS_SHOWN = 8


def check_experts(state: EitherState, request: Request, tables: Sequence[Table], joins: Sequence[Join]) -> list[str]:
    """Refuse an expert that is named, or a joined file that can bring nothing else. Returns notes on those that only
    a pattern or a prefix suggests."""
    schema = store_of(state).schema
    columns = [column for table in tables for column in table.columns]
    columns += [column for join in joins for column in join.columns(schema.id)]
    spare = [column for column in dict.fromkeys(columns) if not same_name(column, schema.names)]
    patterns = split_names(request.columns.experts, [*schema.experts, *columns])
    new = list(dict.fromkeys(column for pattern in patterns for column in matching(pattern, spare)))
    is_asked_for = any(matching(pattern, spare) and not matching(pattern, schema.experts) for pattern in patterns)
    if new:
        way_out = _rebuild(state, request, joins, new)
        message = f"The state has no expert {listed(new)}, and its rows cannot gain one. {way_out}"
        if is_asked_for:
            raise InputError(message)
        return [message]
    notes = []
    for join in joins:
        own = join.columns(schema.id)
        if own and not locate(join.table, [name for name in schema.names if name not in schema.id], join.prefix):
            message = f"The state has no expert from {join.table.name}, and its rows cannot gain one."
            way_out = _rebuild(state, request, joins, own if len(own) == 1 else ["COLUMN"])
            if not join.prefix:
                raise InputError(
                    f"{join.table.name} has none of the columns in use; it has {listed(own)}. If one is the label or "
                    "an expert under another name, pass --rename. If it is a new expert, the state's rows cannot gain "
                    f"it. {way_out}"
                )
            notes.append(f"{message} {way_out}")
    return notes


def _rebuild(state: EitherState, request: Request, joins: Sequence[Join], experts: Sequence[str]) -> str:
    store = store_of(state)
    entries = [entry for entry in store.ledger.entries if entry.pool or state.unique_ids]
    paths = list(dict.fromkeys([*(entry.path for entry in entries), *map(os.path.realpath, request.inputs)]))
    words = ["moe-stream", "update", "NEW.moe", *(paths if entries and len(paths) <= _PATHS_SHOWN else ["TABLE..."])]
    for role in ROLES:
        names = [*store.schema.columns(role), *(experts if role.name == "experts" else ())]
        words += [word for name in names for word in (role.flag, name)]
    words += level_flags(store.schema)
    joined = dict.fromkeys([*(flag for entry in entries for flag in entry.joined), *(join.flag for join in joins)])
    words += [word for flag in joined for word in ("--join", flag)]
    if rule := request.duplicates or (entries and entries[-1].duplicates):
        words += ["--duplicates", rule]
    return f"Build the state again, with any flags for reading that it had: {shlex.join(words)}"
