"""What the column flags mean: for a new state, and beside a saved one."""

import difflib
import itertools
from collections.abc import Sequence

from moe_stream.chunks.schema import ROLES, Schema
from moe_stream.cli.categories import check_categories, with_levels
from moe_stream.cli.hints import missing_flags
from moe_stream.cli.request import Request
from moe_stream.cli.states import EitherState
from moe_stream.errors import InputError
from moe_stream.feeding.join import Join
from moe_stream.reading.cells.reader import ReadOptions
from moe_stream.reading.columns import choices, choose, fold, matching, resolve, same_name, split_names, with_products
from moe_stream.reading.table import Table
from moe_stream.store import store_of
from moe_stream.text import listed


def new_schema(
    request: Request,
    tables: Sequence[Table],
    joins: Sequence[Join],
    options: ReadOptions,
    *,
    to_keep: bool,
    needs_covariates: bool,
) -> Schema:
    """The columns of a new state. One that is `to_keep` may have no label yet."""
    typed = request.columns
    first = next((table for table in tables if table.columns), None)
    if first is None:
        raise InputError(f"{tables[0].name} has no rows, so its columns are not known.")
    ids = split_names(typed.id, first.columns)
    given = {
        "--label": typed.label,
        "--experts": typed.experts or request.no_experts,
        "--covariates": typed.covariates or not needs_covariates,
    }
    if flags := [flag for flag, value in given.items() if not value]:
        raise missing_flags(flags, first, joins, ids)
    added = [column for join in joins for column in join.columns(ids)]
    columns = _distinct(first.columns, added)
    where = first.name + (" and the joined files" if joins else "")
    schema = resolve(typed, columns, where)
    anywhere = _distinct(columns, [column for table in tables for column in table.columns])
    spare = [fold(column).split(".")[-1] for column in anywhere if column not in schema.names]
    for name in schema.labeling:
        # A state may start before any label exists, but a near miss is a typing error.
        if not same_name(name, anywhere) and (not to_keep or difflib.get_close_matches(fold(name), spare, cutoff=0.75)):
            later = f" If the labels come later, add an empty column {name!r}." if to_keep else ""
            flag = schema.role_of(name).flag
            raise InputError(f"{flag} {name!r} matches no column of {where}.{choices(name, anywhere)}{later}")
    schema.check()
    return with_levels(schema, request, tables, joins, options)


def find_products(state: EitherState, tables: Sequence[Table], joins: Sequence[Join]) -> None:
    """Tell a saved state which of its covariates these files have only the factors of."""
    store = store_of(state)
    columns = [column for table in tables for column in table.columns]
    columns += [column for join in joins for column in join.columns(store.schema.id)]
    if columns:
        store.read_products(with_products(store.schema, columns).products)


def _distinct(columns: Sequence[str], more: Sequence[str]) -> list[str]:
    """`columns`, and those of `more` that are not another spelling of an earlier one."""
    known = {fold(column): column for column in columns}
    extra = [column for column in more if known.setdefault(fold(column), column) == column]
    return list(dict.fromkeys([*columns, *extra]))


def subset_of(state: EitherState, request: Request) -> tuple[Sequence[str], Sequence[str]]:
    """The state's experts and covariates that the flags choose. The other flags must agree with the state."""
    has, typed = store_of(state).schema, request.columns
    for role in ROLES:
        if role.name in ("experts", "covariates", "categorical") or not getattr(typed, role.name):
            continue
        own = has.columns(role)
        names = split_names(typed.columns(role), own) if role.many else typed.columns(role)
        found = [matching(name, own) for name in names]
        if names and (not all(found) or set(itertools.chain(*found)) != set(own)):
            made = f"with {role.flag} {listed(own)}" if own else f"without {role.flag}"
            raise InputError(
                f"The state was made {made}, so {role.flag} {listed(names)} cannot apply. Leave the flag out, or "
                "build a new state from the tables."
            )
    check_categories(has, request)
    if request.retained_rows not in (None, state.retained_rows):
        raise InputError(
            f"The state was made with --retained-rows {state.retained_rows}, which cannot change. Leave the flag out, "
            "or build a new state from the tables."
        )
    experts = choose("--experts", typed.experts, has.experts, "the state's experts")
    covariates = choose("--covariates", typed.covariates, has.covariates, "the state's covariates")
    return () if request.no_experts else experts or has.experts, covariates or has.covariates
