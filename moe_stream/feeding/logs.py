"""What shows only when evaluation logs meet other files: retries, shared items, and the groups of failed calls."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace

from moe_stream.chunks.schema import Schema
from moe_stream.errors import InputError
from moe_stream.reading import arrays, keys
from moe_stream.reading.cells.reader import Reader, ReadOptions
from moe_stream.reading.columns import fold, locate
from moe_stream.reading.logs.tasks import notes_on_tasks
from moe_stream.reading.table import Table, source_name
from moe_stream.reading.tool_folders import run_named
from moe_stream.results.failed_calls import FailedCalls, Group
from moe_stream.results.notes import FAILED_CALLS, Note
from moe_stream.states import EitherState
from moe_stream.store import store_of


def refuse_retries(state: EitherState, tables: Iterable[Table]) -> None:
    """Refuse a log that repeats a run which the state has. It goes by names, since the earlier log may be deleted."""
    logs = [(table, run) for table in tables if table.log_items and (run := run_named(table.source.path))]
    fed = defaultdict[Hashable, dict[str, str]](dict)
    for entry in store_of(state).ledger.entries if logs else ():
        if earlier := run_named(entry.path):
            fed[earlier.task][earlier.time] = entry.path
    for table, run in logs:
        if fed[run.task] and run.time not in fed[run.task]:
            raise InputError(
                f"{table.name} repeats the run of {next(iter(fed[run.task].values()))}, which the state was fed. A row "
                "cannot be taken back: build the state again from the folder. If both runs are to count, feed this "
                "file alone, with --again."
            )


@contextlib.contextmanager
def advising_on_tasks(state: EitherState, tables: Sequence[Table]) -> Iterator[None]:
    """Where tasks number their items alike, an error about repeated ids must name that cause."""
    try:
        yield
    except InputError as error:
        schema = store_of(state).schema
        if advice := notes_on_tasks(tables, schema.item_key if schema.id else ()):
            raise InputError(f"{error} {advice[0]}") from None
        raise


def note_logs(state: EitherState, tables: Sequence[Table], joined: Sequence[Table], options: ReadOptions) -> None:
    """Add to the state's notes, once these files are in."""
    _note_shared_items(state, tables)
    _group_failed_calls(state, [*tables, *joined], options)


def _note_shared_items(state: EitherState, tables: Sequence[Table]) -> None:
    """Warn of several runs of one task, if nothing ties their rows together or keeps them apart."""
    store = store_of(state)
    if store.schema.cluster or store.schema.id or set(map(fold, store.schema.by)) - {"task"}:
        return
    first_runs: dict[str, tuple[str, str]] = {}
    for table in tables:
        if (items := table.log_items) and items.numbered_task and not {"model", "file"} & set(table.selected_by):
            run_id, name = first_runs.setdefault(items.numbered_task, (items.run_id, table.name))
            if run_id != items.run_id:
                message = (
                    f"{name} and {table.name} are runs of one task, and an item's rows count as independent, so the "
                    f"interval may be too narrow. Pass --cluster task,{items.item[0]}; or --by model."
                )
                store.add_notes(table.source.path, [Note("repeated-ids", message)])


def _group_failed_calls(state: EitherState, tables: Sequence[Table], options: ReadOptions) -> None:
    """Count a file's failed calls by group, where the groups are in another of these files, which are joined.

    It reads their ids again, so it is done only if some call has failed.
    """
    store = store_of(state)
    schema = store.schema
    if not (schema.by and schema.id and any(note.code == FAILED_CALLS for note in store.notes)):
        return
    for table in tables:
        own_groups = locate(table, schema.by, table.prefix)
        lacking = [name for name in schema.by if name not in own_groups]
        if not lacking or not (by_id := _failed_calls_by_id(table, schema, list(own_groups.values()), options)):
            continue
        size = len(schema.id)
        fields = zip(*(group[:size] for group, _ in by_id.counts), strict=True)
        ids = keys.combined([arrays.from_strings(field) for field in fields]).to_pylist()
        found = _groups_of(set(ids), tables, schema, lacking, options)
        counts = Counter[tuple[Group, str]]()
        for item, ((group, cause), count) in zip(ids, by_id.counts.items(), strict=True):
            for others in found.get(item) or [None]:
                values = dict(zip([*own_groups, *lacking], (*group[size:], *(others or ())), strict=False))
                counts[tuple(values[name] for name in schema.by) if others else (), cause] += count
        store.add_notes(source_name(table), [replace(FailedCalls.of(by_id.columns, counts), is_recount=True)])


def _failed_calls_by_id(table: Table, schema: Schema, groups: list[str], options: ReadOptions) -> FailedCalls | None:
    """Each of its groups is a row's id, followed by its values in the columns `groups`."""
    ids, numbers = list(locate(table, schema.id).values()), list(locate(table, schema.numbers, table.prefix).values())
    if not numbers or len(ids) < len(schema.id):
        return None
    reader = Reader(table, options, numbers=numbers, predictions=numbers, ids=ids, groups=groups, by=[*ids, *groups])
    for _ in reader.rows():
        pass
    return next((note for note in reader.finish() if isinstance(note, FailedCalls)), None)


def _groups_of(
    ids: set[str], tables: Sequence[Table], schema: Schema, names: list[str], options: ReadOptions
) -> dict[str, set[Group]]:
    """The values that these ids have in the columns `names`. One id may be in several groups."""
    found = defaultdict[str, set[Group]](set)
    for table in tables:
        own_ids, groups = list(locate(table, schema.id).values()), list(locate(table, names, table.prefix).values())
        if len(own_ids) < len(schema.id) or len(groups) < len(names):
            continue
        for rows in Reader(table, options, ids=own_ids, groups=groups).rows():
            items = keys.combined([rows.keys[name] for name in own_ids]).to_pylist()
            for item, *group in zip(items, *(rows.keys[name].to_pylist() for name in groups), strict=True):
                if item in ids and all(group):
                    found[item].add(tuple(group))
    return found
