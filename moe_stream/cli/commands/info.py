"""`moe-stream info`."""

from typing import TYPE_CHECKING, Any

import click

from moe_stream.chunks.schema import ROLES
from moe_stream.cli import terminal
from moe_stream.cli.flags import json_option
from moe_stream.cli.help_pages import Command
from moe_stream.cli.reading_flags import shaping_options
from moe_stream.cli.request import Request, request_options
from moe_stream.text import aligned, printable

if TYPE_CHECKING:
    from moe_stream.cli.states import EitherState

_FILES_SHOWN = 20
_ROLES = [role for role in ROLES if role.name != "categorical"]
"""Categories are shown with their levels."""


@click.command(cls=Command)
@request_options(
    click.argument("inputs", nargs=-1, required=True, metavar="INPUT..."),
    *shaping_options(),
    click.option("--id", multiple=True, metavar="COL[,COL]", help="What identifies a row, for --pivot."),
)
@json_option
def info(request: Request, as_json: bool) -> None:
    """Show what a table or a saved state holds.

    Each column of a table comes with its kind and an example. A state shows its columns, counts, groups and files.
    """
    from moe_stream.cli import states, table_info
    from moe_stream.cli.opener import inputs_of
    from moe_stream.reading.source import Source

    inputs, tables = inputs_of(request), []
    for number, source in enumerate(map(Source, inputs.paths)):
        if states.is_state(source):
            state = states.load(source)
            record = {"path": source.name} | _record(state)
            lines = [states.described(source.name, state), *_lines(record)]
        else:
            tables.append(table := inputs.open(source))
            record = table_info.record(table)
            lines = table_info.lines(table.name, record)
            terminal.note(table_info.notes(table))
        if as_json:
            terminal.show_json(record)
        else:
            terminal.show("\n".join(map(printable, [""] * (number > 0) + lines)))
    terminal.note(inputs.check(tables))


def _record(state: "EitherState") -> dict[str, Any]:
    from moe_stream.cli.states import counts
    from moe_stream.grouped import Grouped
    from moe_stream.store import store_of

    store = store_of(state)
    groups = state.groups if isinstance(state, Grouped) else {}
    return counts(state) | {
        **{role.name: getattr(store.schema, role.name) for role in _ROLES},
        "categories": state.categories,
        "quantiles": state.quantiles,
        "retained_rows": state.retained_rows,
        "unique_ids": state.unique_ids,
        "groups": [{"group": key} | counts(group) for key, group in groups.items()],
        "files": [
            {"path": entry.path, "rows": entry.rows, "labels": entry.labels, "seen": not entry.pool}
            for entry in store.ledger.entries
        ],
    }


def _lines(record: dict[str, Any]) -> list[str]:
    facts = {
        role.name.replace("_", " "): ", ".join(record[role.name]) if role.many else record[role.name] for role in _ROLES
    }
    for name, (base, *others) in record["categories"].items():
        facts[f"levels of {name}"] = ", ".join([f"{base} (base)", *map(str, others)])
    facts |= {"quantiles": "yes" if record["quantiles"] else "no", "retained rows": f"{record['retained_rows']:,}"}
    facts |= {"unique ids": "yes" if record["unique_ids"] else "no"} if record["id"] else {}
    lines = [f"{name:<17} {value}" for name, value in facts.items() if value]
    if groups := record["groups"]:
        names = [", ".join(map(str, g["group"])) if len(record["by"]) > 1 else str(g["group"]) for g in groups]
        rows = [[name, f"{g['n_labeled']:,}", f"{g['n_unlabeled']:,}"] for name, g in zip(names, groups, strict=True)]
        lines += ["", *aligned([["group", "labeled", "unlabeled"], *rows])]
    if files := record["files"]:
        rows = [[f["path"] + " (--seen)" * f["seen"], f"{f['rows']:,}", f"{f['labels']:,}"] for f in files]
        lines += ["", *aligned([["file", "rows", "labels"], *rows[-_FILES_SHOWN:]])]
        if len(files) > _FILES_SHOWN:
            lines.append(f"and {len(files) - _FILES_SHOWN:,} earlier files; --json lists all")
    return lines
