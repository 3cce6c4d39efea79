"""The work of `moe-stream sample`: find the columns, draw, and write where no labels can be lost."""

import difflib
import os
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import click

from moe_stream.cli import states, terminal
from moe_stream.cli.opener import inputs_of
from moe_stream.cli.request import Request
from moe_stream.errors import InputError
from moe_stream.labeling.draw import Draw, Drawn
from moe_stream.labeling.sheet import Sheet, choices_in
from moe_stream.labeling.skips import ORDER
from moe_stream.labeling.verdicts import is_text, looks_like_verdict
from moe_stream.reading.cells.reader import Reader, ReadOptions
from moe_stream.reading.cells.vocabulary import Vocabulary
from moe_stream.reading.columns import choices, choose, fold, locate, wanted_by
from moe_stream.reading.opening import Inputs, open_table
from moe_stream.reading.source import Source
from moe_stream.reading.table import Table
from moe_stream.storage.files import write_atomic
from moe_stream.text import listed

FORMATS = (".csv", ".tsv", ".xlsx")


@dataclass(frozen=True)
class SheetColumns:
    """What the labeler sees, as typed."""

    show: Sequence[str]
    choices: str | None
    instructions: str


def write_sample(request: Request, count: int, seed: int, layout: SheetColumns, output: str) -> None:
    suffix, offered_labels = _checked_format(output, layout)
    typed = request.columns
    label = (typed.label or "label").strip()
    inputs = replace(inputs_of(request), names=(*typed.keys, *layout.show, label))
    joins = [(prefix, _opened(inputs, path, prefix)) for prefix, path in inputs.joined]
    tables = [_opened(inputs, path) for path in inputs.paths]
    notes = inputs.check(tables, [table for _, table in joins])

    def named(flag: str, patterns: Sequence[str]) -> tuple[str, ...]:
        return choose(flag, patterns, tables[0].columns, tables[0].name)

    ids, by, cluster = named("--id", typed.id), named("--by", typed.by), named("--cluster", typed.cluster)
    labeled = _label_columns(label, tables, joins)
    if typed.label and not labeled:
        _refuse_near_miss(label, tables[0])
    label = labeled[-1][1] if labeled else label
    for flag, names in ("--id", ids), ("--by", by), ("--cluster", cluster):
        if fold(label) in map(fold, names):
            raise InputError(f"The label {label!r} is named by {flag} too. Give the column one part.")
    taken = [*ids, label, *(column for _, column in labeled), *named("--experts", typed.experts)]
    taken += [ORDER] * bool(by or cluster) + ([] if layout.show else list(by))
    offered = named("--show", layout.show) or _shared_columns(tables)
    shown = [name for name in offered if fold(name) not in map(fold, taken)]

    drawn = _drawn(Draw(ids, inputs.options, seed, by, cluster), tables, labeled, count, shown)
    columns: dict[str, Sequence[str]] = dict(zip([*ids, *shown], zip(*drawn.rows, strict=True), strict=True))
    if not layout.show:
        shown, note = _without_verdicts({name: columns[name] for name in shown}, inputs.options.vocabulary)
        notes.append(note)
    if by or cluster:
        columns[ORDER], shown = [str(place + 1) for place in range(len(drawn.rows))], [ORDER, *shown]
    header = [*ids, *shown, label]
    sheet = Sheet(header, [[*row, ""] for row in zip(*(columns[name] for name in header[:-1]), strict=True)], len(ids))
    if suffix == ".xlsx":
        data = sheet.as_xlsx(offered_labels, layout.instructions)
        notes += sheet.xlsx_notes(offered_labels)
    else:
        data = sheet.as_csv("\t" if suffix == ".tsv" else ",").encode()
        notes += sheet.csv_notes()
    if output == "-":
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    else:
        _check_target(output, inputs.all_paths, header)
        # Without the mark, Excel reads UTF-8 as the local code page.
        write_atomic(output, data if suffix == ".xlsx" or data.isascii() else b"\xef\xbb\xbf" + data)

    if not labeled:
        advice = "" if typed.label else " If some have labels, pass --label."
        notes.append(f"No file has a column {label!r}, so every row counts as unlabeled.{advice}")
    if words := [word for word in offered_labels if is_text([word], inputs.options.vocabulary)]:
        notes.append(f"When you pass the sheet to --join, give {listed(words, 5)} numbers with --map.")
    terminal.note(dict.fromkeys([*drawn.notes, *notes]))
    terminal.tell(_account(drawn, label, by, cluster))


def _checked_format(output: str, layout: SheetColumns) -> tuple[str, list[str]]:
    """The file's ending, and the entries of its drop-down."""
    suffix = ".csv" if output == "-" else os.path.splitext(output)[1].lower()
    if suffix not in FORMATS:
        raise click.BadParameter(f"The name must end in one of {', '.join(FORMATS)}.", param_hint="-o")
    if suffix != ".xlsx" and (layout.choices is not None or layout.instructions):
        raise click.UsageError("Only a workbook holds --choices and --instructions. Give -o a name that ends in .xlsx.")
    try:
        return suffix, [] if layout.choices is None else choices_in(layout.choices)
    except InputError as error:
        raise click.BadParameter(str(error), param_hint="--choices") from None


def _refuse_near_miss(label: str, table: Table) -> None:
    """Labels may all be still to come, but a near miss is a typing error."""
    if difflib.get_close_matches(fold(label), map(fold, table.columns), 1, 0.75):
        raise InputError(
            f"--label {label!r} matches no column of {table.name}.{choices(label, table.columns)} "
            f"If the labels come later, add an empty column {label!r}."
        )


def _drawn(
    draw: Draw, tables: Sequence[Table], labeled: Sequence[tuple[Table, str]], count: int, shown: Sequence[str]
) -> Drawn:
    with terminal.Progress().shown() as progress:
        for table, column in labeled:
            progress.current = table.source
            draw.leave_out_labeled(table, column)
        progress.current = tables[0].source
        drawn = draw.rows(tables, count, shown)
    if not drawn.rows:
        raise InputError(f"{listed(table.name for table in tables)}: no row is unlabeled, so there is none to draw.")
    return drawn


def _without_verdicts(columns: Mapping[str, Sequence[str]], vocabulary: Vocabulary) -> tuple[list[str], str]:
    """The columns to copy, and a note that names them and the others. Numbers too may be a judge's."""
    texts = [name for name, cells in columns.items() if is_text(cells, vocabulary)]
    shown = [name for name in texts if not looks_like_verdict(name, columns[name])]
    hidden = [name for name in dict.fromkeys([*texts, *columns]) if name not in shown and any(columns[name])]
    copied = f"The text columns {listed(shown)} are copied." if shown else "Only ids are listed."
    left_out = f" Left out, since they may hold a verdict: {listed(hidden)}." * bool(hidden)
    return shown, f"{copied}{left_out} --show COL chooses what a labeler reads; keep the judges' verdicts out."


def _account(drawn: Drawn, label: str, by: Sequence[str], cluster: Sequence[str]) -> str:
    """Labels that were drawn by group or by cluster are valid only for an estimate that knows it."""
    counted, fewest, most = terminal.counted, min(drawn.counts), max(drawn.counts)
    each = f"{fewest:,} to " * (fewest < most) + counted(most, "whole cluster" if cluster else "row")
    parts = f", {each}" * bool(by or cluster) + f" of each of {counted(len(drawn.counts), 'group')}" * bool(by)
    flags = [f"--by {','.join(by)} (for a classifier, --decision)"] * bool(by)
    flags += [f"--cluster {','.join(cluster)}"] * bool(cluster)
    return (
        f"Drew {len(drawn.rows):,} of {counted(drawn.n_unlabeled, 'unlabeled row')}{parts}; {drawn.n_labeled:,} are "
        f"labeled. Fill in {label!r} from the top, and pass the file to --join."
        + f" Every estimate from these labels needs {' and '.join(flags)}."
        * bool(flags)
    )


def _opened(inputs: Inputs, path: str, prefix: str = "") -> Table:
    source = Source(path)
    if states.is_state(source):
        raise InputError(f"{source.name} is a saved state, which does not keep its unlabeled rows. Name the table.")
    return inputs.open(source, prefix)


def _shared_columns(tables: Sequence[Table]) -> list[str]:
    """The named columns that every table has once, less those that are only for the asking."""
    counts = [Counter(map(fold, table.columns)) for table in tables]
    columns = (name for name in tables[0].columns if name not in tables[0].on_request)
    return [name for name in columns if fold(name) and all(count[fold(name)] == 1 for count in counts)]


def _label_columns(label: str, tables: Sequence[Table], joins: Sequence[tuple[str, Table]]) -> list[tuple[Table, str]]:
    """The files that have the label, each with its own name for it."""
    found = [(table, column) for table in tables for column in locate(table, [label]).values()]
    for prefix, table in joins:
        if not (own := locate(table, [label], prefix)):
            raise InputError(
                f"{table.name} has no column {label!r}.{choices(label, [prefix + name for name in table.columns])} "
                "Here --join takes files of labels only: pass --label, or leave the file out."
            )
        found.append((table, own[label]))
    return found


def _is_instructed(path: str) -> bool:
    from moe_stream.labeling.workbook import has_own_sheets

    return path.lower().endswith(".xlsx") and has_own_sheets(path)


def _check_target(output: str, paths: Sequence[str], header: Sequence[str]) -> None:
    """Only an earlier list with nothing filled in may be replaced."""
    if not os.path.isfile(output) or not os.path.getsize(output):
        return
    if any(path != "-" and os.path.samefile(path, output) for path in paths):
        raise InputError(f"{output} is also an input, so it will not be overwritten. Give -o a new name.")
    try:
        table = open_table(Source(output), wanted_by(header))
        label = locate(table, header[-1:]).get(header[-1])
        same_kind = set(map(fold, table.columns)) <= set(map(fold, header)) and (
            not table.notes or _is_instructed(output)
        )
        blocks = Reader(table, ReadOptions(), groups=[label]).rows() if label else ()
        filled = sum(rows.count - rows.keys[label].null_count for rows in blocks if label)
    except InputError:
        label, same_kind, filled = None, False, 0
    if filled:
        raise InputError(
            f"{output} has {terminal.counted(filled, 'label')} in it, so it will not be overwritten. Give -o a new "
            f"name, and pass --join {output} to leave those rows out."
        )
    if not (label and same_kind):
        raise InputError(f"{output} exists and holds other columns than this list. Delete it, or give -o a new name.")
