"""What --categorical and --levels mean: for a new state, and beside a saved one."""

import csv
import io
from collections.abc import Sequence
from dataclasses import replace

import click

from moe_stream.chunks.schema import Schema
from moe_stream.cli.request import Request
from moe_stream.errors import InputError
from moe_stream.feeding.join import Join
from moe_stream.feeding.levels import find_levels
from moe_stream.ids import canonical_id
from moe_stream.reading.cells.reader import ReadOptions
from moe_stream.reading.columns import matching, same_name, split_names
from moe_stream.reading.table import Table
from moe_stream.text import listed

_NEW_STATE = "Leave the flag out, or build a new state from the tables."


def with_levels(
    schema: Schema, request: Request, tables: Sequence[Table], joins: Sequence[Join], options: ReadOptions
) -> Schema:
    """A new state's columns, with the levels that were declared, and the others as the tables have them."""
    levels = _declared(request, schema.categorical)
    others = [name for name in schema.categorical if name not in levels]
    levels |= find_levels(others, schema, tables, joins, options)
    return replace(schema, levels=tuple(levels[name] for name in schema.categorical))


def check_categories(has: Schema, request: Request) -> None:
    """Beside a saved state, the flags may only repeat what it has."""
    for name in split_names(request.columns.categorical, has.categorical):
        if not matching(name, has.categorical):
            raise InputError(f"The state was made without --categorical {name!r}, so that cannot apply. {_NEW_STATE}")
    for name, levels in _declared(request, has.categorical).items():
        if tuple(map(canonical_id, levels)) != has.matched.categories[name]:
            raise InputError(
                f"The state was made with the levels {listed(has.categories[name])} of {name!r}, so --levels "
                f"{listed(levels)} cannot apply. {_NEW_STATE}"
            )


def level_flags(schema: Schema) -> list[str]:
    """The words that declare a state's levels."""
    words = []
    for name, levels in schema.categories.items():
        csv.writer(line := io.StringIO(), lineterminator="").writerow(levels)
        words += ["--levels", f"{name}={line.getvalue()}"]
    return words


def _declared(request: Request, categorical: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """A level that holds a comma is quoted, as in a CSV file."""
    found = {}
    for typed, text in request.levels:
        names = same_name(typed, categorical)
        if len(names) != 1 or names[0] in found:
            raise click.BadParameter(f"{typed!r} must name one column, and only once.", param_hint="--levels")
        try:
            found[names[0]] = tuple(level.strip() for level in next(csv.reader([text], skipinitialspace=True)))
        except csv.Error:
            raise click.BadParameter(f"put {text[:80]!r} on one line, with commas.", param_hint="--levels") from None
    return found
