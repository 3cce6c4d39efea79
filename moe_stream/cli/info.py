"""`moe-stream info`: a table's columns, or what a saved state holds."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from moe_stream import keywords
from moe_stream.chunks.schema import ROLES
from moe_stream.cli import terminal
from moe_stream.cli.commands import Given, command, inputs_argument
from moe_stream.cli.flags import option, options
from moe_stream.text import aligned, counted, printable

if TYPE_CHECKING:
    from moe_stream.reading.table import Table
    from moe_stream.states import EitherState

_EXAMPLE_WIDTH = 60
_FILES_SHOWN = 20
_ROLES = [role for role in ROLES if role.name != "categorical"]
"""Categories are shown with their levels."""


@command(
    inputs_argument(), *options(*keywords.SHAPING, "json"), option("id", help="What identifies a row, for --pivot.")
)
def info(given: Given) -> None:
    """Show what a table or a saved state holds.

    Each column of a table comes with its kind and an example. A state shows its columns, counts, groups and files.

    \b
      moe-stream info scores.csv
    """
    from moe_stream.feeding import saved
    from moe_stream.reading.inputs import is_state, open_tables

    spec = given.input_spec()
    files = spec.listed()
    sources = spec.sources(files)
    opened = open_tables(files, sources)
    tables = iter(opened.tables)
    for number, source in enumerate(sources[path] for path in files.paths):
        if is_state(source):
            state = saved.load(source)
            record = _state_record(state)
            lines = [described(source.name, state), *_state_lines(record)]
        else:
            table = next(tables)
            record, advice = _table_record(table), table.advice()
            lines = [f"{table.name}: {counted(len(table.columns), 'column')}", *_table_lines(record)]
            terminal.note([*map(str, table.notes), *([f"{table.name} has one row.{advice}"] if advice else [])])
        if given.as_json:
            terminal.show_json({"path": source.name} | record)
        else:
            terminal.show("\n".join(map(printable, [""] * (number > 0) + lines)))
    terminal.note(opened.check())


def counts(state: "EitherState") -> dict[str, Any]:
    return {"n_labeled": state.n_labeled, "n_unlabeled": state.n_unlabeled}


def described(name: str, state: "EitherState") -> str:
    from moe_stream.grouped import Grouped

    groups = f" in {counted(len(state), 'group')}" if isinstance(state, Grouped) else ""
    return f"{name}: {state.n_labeled:,} labeled and {state.n_unlabeled:,} unlabeled rows{groups}"


def _table_record(table: "Table") -> dict[str, Any]:
    from moe_stream.reading.survey import survey

    def shortened(text: str | None) -> str | None:
        return text[:_EXAMPLE_WIDTH] + "…" if text and len(text) > _EXAMPLE_WIDTH else text

    profiles = survey(table, table.columns, to_the_end=True)
    columns = [
        {"name": name, "kind": profiles[name].kind, "example": shortened(profiles[name].example)}
        for name in table.columns
    ]
    return {"columns": columns}


def _table_lines(record: dict[str, Any]) -> list[str]:
    rows = [("column", "kind", "example")]
    rows += [(printable(column["name"]), column["kind"], column["example"] or "") for column in record["columns"]]
    width = max(len(row[0]) for row in rows)
    return [f"{column:<{width}}  {kind:<10}  {example}".rstrip() for column, kind, example in rows]


def _state_record(state: "EitherState") -> dict[str, Any]:
    from moe_stream.grouped import Grouped
    from moe_stream.store import store_of

    store, groups = store_of(state), state.groups if isinstance(state, Grouped) else {}
    return counts(state) | {
        **{role.name: getattr(store.schema, role.name) for role in _ROLES},
        **(asdict(store.schema.periods) if store.schema.periods else {}),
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


def _state_lines(record: dict[str, Any]) -> list[str]:
    facts = {
        role.name.replace("_", " "): ", ".join(record[role.name]) if role.many else record[role.name] for role in _ROLES
    }
    facts |= {name: record.get(name) for name in ("every", "timezone", "since")}
    for name, (base, *others) in record["categories"].items():
        facts[f"levels of {name}"] = ", ".join([f"{base} (base)", *map(str, others)])
    facts |= {"quantiles": "yes" if record["quantiles"] else "no", "retained rows": f"{record['retained_rows']:,}"}
    facts |= {"unique ids": "yes" if record["unique_ids"] else "no"} if record["id"] else {}
    lines = [f"{name:<17} {value}" for name, value in facts.items() if value]
    if groups := record["groups"]:
        names = [", ".join(map(str, g["group"])) if isinstance(g["group"], tuple) else str(g["group"]) for g in groups]
        rows = [[name, f"{g['n_labeled']:,}", f"{g['n_unlabeled']:,}"] for name, g in zip(names, groups, strict=True)]
        lines += ["", *aligned([["group", "labeled", "unlabeled"], *rows])]
    if files := record["files"]:
        rows = [[f["path"] + " (--seen)" * f["seen"], f"{f['rows']:,}", f"{f['labels']:,}"] for f in files]
        lines += ["", *aligned([["file", "rows", "labels"], *rows[-_FILES_SHOWN:]])]
        if len(files) > _FILES_SHOWN:
            lines.append(f"and {len(files) - _FILES_SHOWN:,} earlier files; --json lists all")
    return lines
