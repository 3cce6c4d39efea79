"""From an `InputSpec` to a campaign: what `campaign add` does. Tables are read as for a state, block by block."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from moe_stream import keywords
from moe_stream.campaign.batch import Batch, Place
from moe_stream.campaign.database import Database
from moe_stream.campaign.items import Update, change_settings
from moe_stream.campaign.labels import UNNAMED, checked_labeler
from moe_stream.campaign.settings import CampaignSettings, checked_arguments
from moe_stream.chunks.schema import Schema
from moe_stream.errors import InputError, UsageError
from moe_stream.feeding.assembler import Assembler
from moe_stream.feeding.columns import columns_of, distinct_columns, is_near_miss
from moe_stream.feeding.duplicates import PIVOT_HINT, RowsById, key_hashes, refuse_repeats
from moe_stream.feeding.join import Join
from moe_stream.ids import written
from moe_stream.reading import keys
from moe_stream.reading.arrays import Hashes, Mask
from moe_stream.reading.cells.reader import ReadOptions, Rows, refuse_placeholders
from moe_stream.reading.cells.vocabulary import Vocabulary
from moe_stream.reading.columns import choices, choose, locate, matching, split_names
from moe_stream.reading.inputs import OnSource, OpenTables, is_state, open_tables, unwatched
from moe_stream.reading.spec import InputSpec
from moe_stream.reading.table import Block, Table
from moe_stream.results.notes import Note
from moe_stream.text import listed

ROWS_AT_ONCE = 20_000
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")


@dataclass(frozen=True)
class Added:
    """The `rows` that were read, the new `items`, the `labels` that were new or differed, and those that `replaced`
    an earlier one.
    """

    rows: int
    items: int
    labels: int
    replaced: int
    notes: list[str | Note]


def add_to_campaign(path: str, spec: InputSpec, given: Mapping[str, Any], on_source: OnSource = unwatched) -> Added:
    """Create the campaign or add to it, wholly or not at all. `given` goes by the names in `keywords.SETTINGS`, and may
    have the `labeler`.
    """
    labeler = checked_labeler(given["labeler"]) if "labeler" in given else UNNAMED
    database, show = Database(path), keywords.texts("show", given.get("show"))
    try:
        before = None
        if not database.is_blank():
            database.use_write_ahead_log()
            with database.reading() as db:
                before = db.settings
        opened = _opened(spec, before, show, on_source)
        joins, notes = [Join(table) for table in opened.joined], opened.check()
        names = _ColumnNames(opened.tables, joins, before)
        settings = {name: given.get(name) for name in (*keywords.SETTINGS, "every", "timezone")}
        arguments = checked_arguments(settings | names.meant(spec, show))
        with database.writing() if before else database.creating(CampaignSettings.new(arguments)) as db:
            db = change_settings(db, arguments)
            update, count_labels = Update(db, labeler), "SELECT count(*) FROM labels"
            (n_before,) = db.sql.execute(count_labels).fetchone()
            tables = _Tables(db.settings, opened, joins, on_source)
            found = tables.write_to(update)
            update.finish()
            replaced = update.n_labels - (db.sql.execute(count_labels).fetchone()[0] - n_before)
    finally:
        database.close()
    if not db.settings.experts and not spec.no_experts:
        notes.append("The campaign has no experts yet. Name the judges' columns with --experts.")
    return Added(tables.n_rows, update.n_new_items, update.n_labels, replaced, [*notes, *names.notes, *found])


def _opened(spec: InputSpec, before: CampaignSettings | None, show: Sequence[str], on_source: OnSource) -> OpenTables:
    files = spec.listed()
    # A time is no part of an item's key, and is kept as it is written.
    files = replace(files, names=(*files.names, *show), groups=spec.columns.by, time=None)
    if before:
        files = replace(files, names=(*files.names, *before.columns), ids=before.id, groups=before.by)
    sources = spec.sources(files)
    for source in filter(is_state, sources.values()):
        raise InputError(
            f"{source.name} is a saved state or a campaign, and only tables can be added. The campaign comes first: "
            "moe-stream campaign add run.db table.csv"
        )
    return open_tables(files, sources, on_source)


class _ColumnNames:
    """What the column flags mean among the campaign's columns and the files'."""

    def __init__(self, tables: Sequence[Table], joins: Sequence[Join], before: CampaignSettings | None) -> None:
        self._before, self._where = before, listed((table.name for table in tables), 3)
        self._columns = distinct_columns([], [*(before.columns if before else ()), *columns_of(tables, joins, ())])
        self._taken: list[str] = list(before.columns if before else ())
        self.notes: list[str] = []

    def meant(self, spec: InputSpec, show: Sequence[str]) -> dict[str, Any]:
        """The arguments of `Campaign` that name columns, with None for a flag that was not given."""
        typed = spec.columns
        if not (typed.id or self._before):
            raise UsageError("Say with --id which column identifies an item.")
        found = {role: choose(f"--{role}", getattr(typed, role), self._columns, self._where) for role in ("id", "by")}
        self._taken += [*found["id"], *found["by"]]
        patterns = {"cluster": typed.cluster, "label": typed.label, "weight": typed.weight, "show": show}
        patterns = {"time": typed.time, **patterns, "experts": typed.experts}
        each = {role: split_names(keywords.texts(role, own), self._columns) for role, own in patterns.items()}
        exact = [name for own in each.values() for name in own if "*" not in name]
        exact += [] if typed.label or self._before else ["label"]
        self._taken += [column for name in exact for column in matching(name, self._columns)]
        for role, own in each.items():
            found[role] = tuple(dict.fromkeys(column for name in own for column in self._matches(role, name)))
            self._taken += found[role]
        single = "label", "weight", "time"
        for role in single:
            if len(found[role]) > 1:
                raise UsageError(f"name one column, not {listed(found[role])}.", f"--{role}")
        return {role: (own[0] if role in single else own) if own else None for role, own in found.items()}

    def _matches(self, role: str, name: str) -> Sequence[str]:
        """A pattern passes over columns that have another role. A name may be of one that is still to come."""
        if "*" in name:
            own = getattr(self._before, role, None) or ()
            others = [column for column in self._taken if column not in ([own] if isinstance(own, str) else own)]
            return choose(f"--{role}", [name], self._columns, self._where, taken=others)
        if found := matching(name, self._columns):
            return found
        if is_near_miss(name, [column for column in self._columns if column not in self._taken]):
            raise InputError(
                f"--{role} {name!r} matches no column of {self._where}.{choices(name, self._columns)} "
                f"If it comes later, add an empty column {name!r}."
            )
        if role != "label":
            self.notes.append(f"No file has the column {name!r} of --{role}, so the campaign waits for it.")
        return [name]


class _PartialRows(Assembler):
    def _check_design(self, rows: Rows, unlabeled: Mask) -> None:
        """An item's weight and cluster may come earlier or later. `Batch` checks those that are given."""


class _Tables:
    """The tables of one command. Each may have any of the campaign's columns beside the id and the group."""

    def __init__(
        self, settings: CampaignSettings, opened: OpenTables, joins: Sequence[Join], on_source: OnSource
    ) -> None:
        self._settings, self._joins, self._on_source = settings, joins, on_source
        self._tables = [table for table in opened.tables if table.columns]
        self._options = _with_choices(opened.files.options, settings)
        self._combines = self._options.duplicates not in (None, "last")
        self._notes: list[str | Note] = [f"{table.name} has no rows." for table in opened.tables if not table.columns]
        self.n_rows, self._absent = 0, np.zeros(len(joins), int)
        self._hashes: list[Hashes] = [np.zeros(0, np.uint64)]
        """Of every row, if repeated ids are to be combined."""
        for join in joins if self._tables else ():
            join.load(self._schema(settings.columns, texts=settings.plain_texts), self._options, self._tables[0])

    def write_to(self, update: Update) -> list[str | Note]:
        """Returns notes."""
        for table in self._tables:
            self._on_source(table.source)
            self._write_table(table, update)
            update.end_file()
        if self._combines:
            self._write_combined(update)
        for join, absent in zip(self._joins, self._absent.tolist(), strict=True):
            if join.loaded:
                predicts = not join.numbers.keys().isdisjoint(self._settings.experts)
                self._notes += join.report(self.n_rows, absent, predicts=predicts, complete=True)
                self._notes += [note for note in join.notes if isinstance(note, Note)]
        return self._notes

    def _write_table(self, table: Table, update: Update) -> None:
        settings, assembler, labeled = self._settings, self._assembler(table), [np.zeros(0, np.uint64)]
        describes = not settings.item_columns or not self._available(table).isdisjoint(settings.item_columns)
        shown, repeats_before = locate(table, settings.plain_texts), update.n_repeats
        for block in table.blocks(list(dict.fromkeys([*assembler.reader.columns, *shown.values()]))):
            assembled = assembler.assemble(block)
            rows, texts = assembled.rows, _texts(table, block, shown)
            self.n_rows, self._absent = self.n_rows + rows.count, self._absent + np.array(assembled.absent, int)
            if self._combines:
                self._hashes.append(key_hashes(rows, settings.item_key))
                del rows.numbers[settings.label]
            elif not self._options.duplicates:
                with_label = rows.select(np.flatnonzero(~np.isnan(rows.numbers[settings.label])))
                labeled.append(key_hashes(with_label, settings.item_key))
            if describes or not self._combines:
                self._write(update, rows.keys | rows.numbers | texts, describes, _place_in(table, rows))
        self._notes += assembler.reader.finish()
        if len(suspects := keys.repeated(np.concatenate(labeled))):
            own = [assembler.own[name] for name in settings.item_key if name in assembler.own]
            refuse_repeats(table, own[: len(settings.id)], suspects, " among labeled rows", own[len(settings.id) :])
        if (repeats := update.n_repeats - repeats_before) and not self._options.duplicates:
            self._notes.append(
                f"{table.name}: rows that repeat an id: {repeats:,}. The last value of each column counts. If they are "
                f"different items, start a campaign whose --id names every column of the id. {PIVOT_HINT}"
            )

    def _write_combined(self, update: Update) -> None:
        """Under --duplicates mean, min or max: read again the rows that have a label or a repeated id."""
        settings, repeated, parts = self._settings, keys.repeated(np.concatenate(self._hashes)), list[Rows]()
        for table in self._tables:
            assembler = self._assembler(table)
            for block in table.blocks(assembler.reader.columns):
                rows = assembler.assemble(block).rows
                wanted = keys.find(repeated, key_hashes(rows, settings.item_key)) >= 0
                kept = rows.select(np.flatnonzero(wanted | ~np.isnan(rows.numbers[settings.label])))
                parts.append(Rows(kept.count, kept.numbers, kept.keys, int))
        if not any(part.count for part in parts):
            return
        fields = {name: pa.concat_arrays([part.keys[name] for part in parts]) for name in settings.item_key}
        items = RowsById(keys.combined(list(fields.values())))
        columns = {name: items.texts(texts) for name, texts in fields.items()}
        for name in (*settings.experts, *settings.weights, settings.label):
            values = np.concatenate([part.numbers.get(name, np.full(part.count, np.nan)) for part in parts])
            columns[name] = items.numbers(values, self._options.duplicates)

        def place(row: int, name: str) -> str:
            return f"Under --duplicates {self._options.duplicates}, id {keys.shown(items.ids[row].as_py())!r}, {name!r}"

        self._write(update, columns, False, place)

    def _write(self, update: Update, columns: Mapping[str, Any], describes: bool, place: Place) -> None:
        settings = self._settings
        for start, stop in _ranges(len(columns[settings.id[0]])):
            part = {name: own[start:stop] for name, own in columns.items()}
            part |= {name: own.to_pylist() for name, own in part.items() if isinstance(own, pa.Array)}
            for name in {*settings.id, *settings.own_cluster}.intersection(part) - set(settings.by):
                part[name] = [int(text) if text and _WHOLE_NUMBER.fullmatch(text) else text for text in part[name]]
            update.write(Batch.of(settings, part, [describes] * (stop - start), _from_row(start, place)))

    def _available(self, table: Table) -> set[str]:
        joined = (name for join in self._joins for name in (*join.numbers, *join.groups))
        return {*locate(table, self._settings.columns), *joined}

    def _assembler(self, table: Table) -> Assembler:
        settings, available = self._settings, self._available(table)
        joined_texts = [name for name in settings.plain_texts if name in available and not locate(table, [name])]
        assembler = _PartialRows(table, self._joins, self._schema(available, texts=joined_texts), self._options)
        if settings.item_columns and available <= set(settings.item_key):
            raise InputError(
                f"{table.name} has none of the campaign's columns, {listed([*settings.item_columns, settings.label])}, "
                f"beside the id. It has {listed(table.columns)}. Pass --rename, or name a new judge with --experts."
            )
        return assembler

    def _schema(self, available: Collection[str], texts: Sequence[str]) -> Schema:
        """The roles of the columns that are there. Times and joined `texts` are read as categories with no levels."""
        settings = self._settings
        return Schema(
            label=settings.label,
            experts=tuple(name for name in settings.experts if name in available),
            id=settings.id,
            by=settings.by,
            weight=settings.weight if settings.weight in available else None,
            cluster=tuple(name for name in settings.cluster if name in available),
            categorical=(*texts, *(name for name in settings.times if name in available)),
        )


def _texts(table: Table, block: Block, shown: Mapping[str, str]) -> dict[str, Any]:
    """What a labeler reads, exactly as the file has it."""
    if not shown:
        return {}
    cells = table.parse(block, list(shown.values()))
    for column in shown.values():
        refuse_placeholders(table, cells, column)
    return {name: cells.columns[column] for name, column in shown.items()}


def _with_choices(options: ReadOptions, settings: CampaignSettings) -> ReadOptions:
    """A label may be written as its choice's word. --map comes first."""
    pairs = [f"{word}={number!r}" for word, number in settings.choices if word != written(number)]
    if not pairs:
        return options
    vocabulary, typed = options.vocabulary, options.vocabulary.of(settings.label)
    words = Vocabulary(Vocabulary.from_flags(pairs).exact | typed.exact, typed.patterns)
    return replace(options, vocabulary=replace(vocabulary, by_column={**vocabulary.by_column, settings.label: words}))


def _ranges(count: int) -> Iterator[tuple[int, int]]:
    return ((start, min(start + ROWS_AT_ONCE, count)) for start in range(0, count, ROWS_AT_ONCE))


def _place_in(table: Table, rows: Rows) -> Place:
    return lambda row, column: table.place(rows.line(row), column)


def _from_row(start: int, place: Place) -> Place:
    return lambda row, column: place(start + row, column)
