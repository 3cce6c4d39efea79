"""A first pass over the tables, to find the levels of the categories that the user did not declare."""

from collections.abc import Iterator, Mapping, Sequence

from moe_stream.chunks.schema import Schema
from moe_stream.errors import InputError
from moe_stream.feeding.assembler import Assembler
from moe_stream.feeding.join import Join
from moe_stream.ids import canonical_id, key_order
from moe_stream.predictors import MOST_LEVELS
from moe_stream.reading.arrays import Texts
from moe_stream.reading.cells.reader import Reader, ReadOptions
from moe_stream.reading.columns import locate
from moe_stream.reading.table import Table
from moe_stream.reading.threads import ordered_map
from moe_stream.text import listed


def find_levels(
    names: Sequence[str], schema: Schema, tables: Sequence[Table], joins: Sequence[Join], options: ReadOptions
) -> dict[str, tuple[str, ...]]:
    """Each category's levels, sorted as groups are, and spelled as they first appear. `schema` has no levels yet."""
    found: dict[str, dict[str | None, str]] = {name: {} for name in names}
    for table in (table for table in tables if names and table.columns):
        for columns in _columns(names, schema, table, joins, options):
            for name, levels in found.items():
                for text in columns[name].drop_null().unique().slice(0, 2 * MOST_LEVELS).to_pylist():
                    levels.setdefault(canonical_id(text), text)
                if len(levels) > MOST_LEVELS:
                    raise InputError(
                        f"{table.name}, column {name!r}: over {MOST_LEVELS:,} levels are too many for a category. If "
                        "they are prompts or users, name the column with --cluster instead."
                    )
    for name, levels in found.items():
        if len(levels) < 2:
            has = f"only the level {listed(levels.values())}" if levels else "no value"
            raise InputError(
                f"The category {name!r} has {has} in these tables, and needs two. Leave it out, or declare the levels "
                f"that are still to come, as in --levels {name}=a,b."
            )
    return {name: tuple(sorted(levels.values(), key=key_order)) for name, levels in found.items()}


def _columns(
    names: Sequence[str], schema: Schema, table: Table, joins: Sequence[Join], options: ReadOptions
) -> Iterator[Mapping[str, Texts]]:
    """The columns' cells, block by block. A joined file's levels count only where a row of the table takes them."""
    own = locate(table, names)
    if len(own) == len(names) and not any(locate(join.table, names, join.prefix) for join in joins):
        for rows in Reader(table, options, groups=list(own.values())).rows():
            yield {name: rows.keys[column] for name, column in own.items()}
        return
    joins = [Join(join.table) for join in joins]
    for join in joins:
        join.load(schema, options, table)
    assembler = Assembler(table, joins, schema, options, seen=True)
    blocks = table.blocks_to_count(assembler.reader.columns)
    for assembled in ordered_map(assembler.assemble, blocks, options.jobs):
        yield assembled.rows.keys
