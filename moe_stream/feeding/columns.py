"""What the column flags mean: for a new state, and beside a saved one."""

import csv
import difflib
import io
import itertools
import os
import shlex
from collections.abc import Sequence
from dataclasses import replace

from moe_stream.chunks.periods import periods_for
from moe_stream.chunks.schema import ROLES, Schema
from moe_stream.errors import InputError, UsageError
from moe_stream.feeding.hints import missing_flags
from moe_stream.feeding.join import Join
from moe_stream.feeding.levels import find_levels
from moe_stream.reading.columns import (
    choices,
    choose,
    fold,
    locate,
    matching,
    refuse_several,
    resolve,
    same_name,
    split_names,
    with_products,
)
from moe_stream.reading.spec import InputSpec
from moe_stream.reading.table import Table
from moe_stream.states import EitherState
from moe_stream.store import store_of
from moe_stream.text import listed

_NEW_STATE = "Leave the flag out, or build a new state from the tables."
_PATHS_SHOWN = 8


# A new state


def new_schema(
    spec: InputSpec,
    tables: Sequence[Table],
    joins: Sequence[Join],
    *,
    label_may_be_absent: bool = False,
    needs_covariates: bool = False,
) -> Schema:
    """The columns of a new state. Its categories have the declared levels, or else those that the tables hold."""
    typed = spec.columns
    first = next((table for table in tables if table.columns), None)
    if first is None:
        raise InputError(f"{tables[0].name} has no rows, so its columns are not known.")
    ids = split_names(typed.id, first.columns)
    given = {
        "--label": typed.label,
        "--experts": typed.experts or spec.no_experts,
        "--covariates": typed.covariates or not needs_covariates,
    }
    if flags := [flag for flag, value in given.items() if not value]:
        raise missing_flags(flags, typed, first, joins, ids)
    columns = distinct_columns(first.columns, columns_of([], joins, ids))
    where = first.name + (" and the joined files" if joins else "")
    schema = replace(resolve(typed, columns, where), periods=periods_for(typed.time, spec.every, spec.timezone))
    _check_labels_exist(
        schema, distinct_columns(columns, columns_of(tables, [], ids)), where, may_be_absent=label_may_be_absent
    )
    schema.check()
    levels = _declared_levels(spec, schema.categorical)
    others = [name for name in schema.categorical if name not in levels]
    levels |= find_levels(others, schema, tables, joins, spec.files.options)
    return replace(schema, levels=tuple(levels[name] for name in schema.categorical))


def _check_labels_exist(schema: Schema, columns: Sequence[str], where: str, *, may_be_absent: bool) -> None:
    """A state may start before any label exists, but a near miss is a typing error."""
    unused = [column for column in columns if column not in schema.names]
    for name in schema.labeling:
        if same_name(name, columns):
            continue
        flag = schema.role_of(name).flag
        refuse_several(flag, name)
        if may_be_absent and not is_near_miss(name, unused):
            continue
        later = f" If the labels come later, add an empty column {name!r}." if may_be_absent else ""
        raise InputError(f"{flag} {name!r} matches no column of {where}.{choices(name, columns)}{later}")


def is_near_miss(name: str, columns: Sequence[str]) -> bool:
    """Whether a name that matches none of these columns is probably one of them, mistyped."""
    return bool(difflib.get_close_matches(fold(name), [fold(column).split(".")[-1] for column in columns], cutoff=0.75))


def columns_of(tables: Sequence[Table], joins: Sequence[Join], ids: Sequence[str]) -> list[str]:
    return [
        *(column for table in tables for column in table.columns),
        *(c for join in joins for c in join.columns(ids)),
    ]


def distinct_columns(columns: Sequence[str], more: Sequence[str]) -> list[str]:
    """`columns`, and those of `more` that are not another spelling of an earlier one."""
    known = {fold(column): column for column in columns}
    extra = [column for column in more if known.setdefault(fold(column), column) == column]
    return list(dict.fromkeys([*columns, *extra]))


def _declared_levels(spec: InputSpec, categorical: Sequence[str]) -> dict[str, tuple[str, ...]]:
    found = {}
    for typed, levels in spec.levels:
        names = same_name(typed, categorical)
        if len(names) != 1 or names[0] in found:
            raise UsageError(f"{typed!r} must name one column, and only once.", "--levels")
        found[names[0]] = levels
    return found


# Beside a saved state


def find_products(state: EitherState, tables: Sequence[Table], joins: Sequence[Join]) -> None:
    """Tell a saved state which of its covariates these files have only the factors of."""
    store = store_of(state)
    if columns := columns_of(tables, joins, store.schema.id):
        store.read_products(with_products(store.schema, columns).products)


def subset_of(state: EitherState, spec: InputSpec) -> tuple[list[str], list[str]]:
    """The state's experts and covariates that the flags choose. The other flags may only repeat what it has."""
    has, typed = store_of(state).schema, spec.columns
    for role in ROLES:
        if role.name in ("experts", "covariates", "categorical") or not getattr(typed, role.name):
            continue
        own = has.columns(role)
        names = split_names(typed.columns(role), own) if role.many else typed.columns(role)
        found = [matching(name, own) for name in names]
        if names and (not all(found) or set(itertools.chain(*found)) != set(own)):
            made = f"with {role.flag} {listed(own)}" if own else f"without {role.flag}"
            raise InputError(f"The state was made {made}, so {role.flag} {listed(names)} cannot apply. {_NEW_STATE}")
    for name in split_names(typed.categorical, has.categorical):
        if not matching(name, has.categorical):
            raise InputError(f"The state was made without --categorical {name!r}, so that cannot apply. {_NEW_STATE}")
    for name, levels in _declared_levels(spec, has.categorical).items():
        if tuple(map(has.spelling, levels)) != has.matched.categories[name]:
            raise InputError(
                f"The state was made with the levels {listed(has.categories[name])} of {name!r}, so --levels "
                f"{listed(levels)} cannot apply. {_NEW_STATE}"
            )
    for setting in "every", "timezone":
        if (asked := getattr(spec, setting)) not in (None, kept := getattr(has.periods, setting, None)):
            made = f"with --{setting} {kept!r}" if kept else "without --time"
            raise InputError(f"The state was made {made}, so --{setting} {asked!r} cannot apply. {_NEW_STATE}")
    if spec.retained_rows not in (None, state.retained_rows):
        raise InputError(
            f"The state was made with --retained-rows {state.retained_rows}, which cannot change. {_NEW_STATE}"
        )
    experts = choose("--experts", typed.experts, has.experts, "the state's experts")
    covariates = choose("--covariates", typed.covariates, has.covariates, "the state's covariates")
    return [] if spec.no_experts else list(experts or has.experts), list(covariates or has.covariates)


def check_new_experts(state: EitherState, spec: InputSpec, tables: Sequence[Table], joins: Sequence[Join]) -> list[str]:
    """A state cannot gain an expert, since the rows that were fed have no such column in their sums.

    This refuses one that is named, and a joined file that can bring nothing else. It returns notes on those that only
    a pattern or a prefix suggests.
    """
    schema = store_of(state).schema
    columns = columns_of(tables, joins, schema.id)
    unused = [column for column in dict.fromkeys(columns) if not same_name(column, schema.names)]
    patterns = split_names(spec.columns.experts, [*schema.experts, *columns])
    if new := list(dict.fromkeys(column for pattern in patterns for column in matching(pattern, unused))):
        message = f"The state has no expert {listed(new)}, and its rows cannot gain one. "
        message += _how_to_rebuild(state, spec, joins, new)
        if any(matching(pattern, unused) and not matching(pattern, schema.experts) for pattern in patterns):
            raise InputError(message)
        return [message]
    notes = []
    for join in joins:
        own = join.columns(schema.id)
        if own and not locate(join.table, [name for name in schema.names if name not in schema.id], join.prefix):
            way_out = _how_to_rebuild(state, spec, joins, own if len(own) == 1 else ["COLUMN"])
            if not join.prefix:
                raise InputError(
                    f"{join.table.name} has none of the columns in use; it has {listed(own)}. If one is the label or "
                    "an expert under another name, pass --rename. If it is a new expert, the state's rows cannot gain "
                    f"it. {way_out}"
                )
            notes.append(f"The state has no expert from {join.table.name}, and its rows cannot gain one. {way_out}")
    return notes


def _how_to_rebuild(state: EitherState, spec: InputSpec, joins: Sequence[Join], experts: Sequence[str]) -> str:
    store = store_of(state)
    entries = [entry for entry in store.ledger.entries if entry.pool or state.unique_ids]
    paths = list(dict.fromkeys([*(entry.path for entry in entries), *map(os.path.realpath, spec.files.paths)]))
    are_files = entries and len(paths) <= _PATHS_SHOWN and "-" not in paths
    words = ["moe-stream", "update", "NEW.moe", *(paths if are_files else ["TABLE..."])]
    for role in ROLES:
        names = [*store.schema.columns(role), *(experts if role.name == "experts" else ())]
        words += [word for name in names for word in (role.flag, name)]
    if periods := store.schema.periods:
        words += ["--every", periods.every, "--timezone", periods.timezone]
    for name, levels in store.schema.categories.items():
        csv.writer(line := io.StringIO(), lineterminator="").writerow(levels)
        words += ["--levels", f"{name}={line.getvalue()}"]
    joined = dict.fromkeys([*(flag for entry in entries for flag in entry.joined), *(join.flag for join in joins)])
    words += [word for flag in joined for word in ("--join", flag)]
    if rule := spec.files.options.duplicates or (entries and entries[-1].duplicates):
        words += ["--duplicates", rule]
    return f"Build the state again, with any flags for reading that it had: {shlex.join(words)}"
