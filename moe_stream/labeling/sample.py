"""From inputs to a `Sheet`: find the columns, draw the rows, and keep the judges' verdicts out of sight."""

import difflib
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from moe_stream import keywords
from moe_stream.errors import InputError, UsageError
from moe_stream.labeling.draw import ORDER, Draw, Drawn
from moe_stream.labeling.sheet import Sheet, choices_in
from moe_stream.reading.cells.vocabulary import CellTrait, Vocabulary
from moe_stream.reading.columns import choices, choose, fold, locate, refuse_several, split_names
from moe_stream.reading.inputs import OnSource, OpenTables, is_campaign, is_state, open_tables, unwatched
from moe_stream.reading.long_tables import with_long_tables_together
from moe_stream.reading.spec import InputSpec
from moe_stream.reading.table import Table
from moe_stream.results.notes import READING, Note
from moe_stream.text import counted, listed

_NAME = re.compile(
    r"scor(e[sdr]?|ing)|grad(e[sdr]?|ing)|judge[sd]?|judge?ments?|verdicts?|pred(s|icted|ictions?)?|assert(ions?)?"
    r"|ratings?|reasons?|rationale|explanation|critique|feedback|evaluat(ion|or)|assessment|decision|flagged|reward"
    r"|labels?|annotations?|pass(ed)?|fail(ed|ure)?|success|errors?|correctness|winner"
)
_OPENING = re.compile(
    r"\W*(yes|no|true|false|right|wrong|(in)?correct|pass(ed)?|fail(ed)?|good|bad|(un)?safe|(un)?acceptable|tie"
    r"|(ir)?relevant|blocked|allowed)\s*([^\w\s]|$)",
    re.IGNORECASE,
)
_GRADE = re.compile(r"\[\[\w{1,4}\]\]|\b(rating|score|grade|verdict)\W{0,2}:", re.IGNORECASE)


def draw_sheet(spec: InputSpec, n: int, given: Mapping[str, Any], on_source: OnSource = unwatched) -> Sheet:
    """`given` goes by the names in `keywords.SHEET`."""
    count = keywords.whole_number("n", n, 1)
    seed = keywords.whole_number("seed", given.get("seed", 0), 0, 2**63)
    show, label_choices = keywords.texts("show", given.get("show")), choices_in(given.get("choices"))
    instructions = keywords.text("instructions", given.get("instructions")) or ""
    typed = spec.columns
    if not split_names(typed.id):
        raise UsageError("Say with --id which column identifies a row, so that its label can be joined to it.")
    label = (typed.label or "label").strip()
    opened = _opened(spec, (*typed.keys, *show, label))
    tables, notes, options = opened.tables, opened.check(), opened.files.options

    def named(flag: str, patterns: Sequence[str]) -> tuple[str, ...]:
        return choose(flag, patterns, tables[0].columns, tables[0].name)

    ids, by, cluster = named("--id", typed.id), named("--by", typed.by), named("--cluster", typed.cluster)
    labeled = _label_columns(label, tables, opened.joined)
    if typed.label and not labeled:
        refuse_several("--label", label)
        _refuse_near_miss(label, tables[0])
    label = labeled[-1][1] if labeled else label
    for flag, names in ("--id", ids), ("--by", by), ("--cluster", cluster):
        if fold(label) in map(fold, names):
            raise InputError(f"The label {label!r} is named by {flag} too. Give the column one part.")
    taken = [*ids, label, *(column for _, column in labeled), *named("--experts", typed.experts)]
    taken += [ORDER] * bool(by or cluster) + ([] if show else list(by))
    offered = named("--show", show) or _shared_columns(tables)
    shown = [name for name in offered if fold(name) not in map(fold, taken)]

    drawn = _drawn(Draw(ids, options, seed, by, cluster), tables, labeled, count, shown, on_source)
    columns: dict[str, Sequence[str]] = dict(zip([*ids, *shown], zip(*drawn.rows, strict=True), strict=True))
    if not show:
        shown, note = _without_verdicts({name: columns[name] for name in shown}, options.vocabulary)
        notes.append(note)
    if by or cluster:
        columns[ORDER], shown = [str(place + 1) for place in range(len(drawn.rows))], [ORDER, *shown]
    if not labeled:
        advice = "" if typed.label else " If some have labels, pass --label."
        notes.append(f"No file has a column {label!r}, so every row counts as unlabeled.{advice}")
    if words := [word for word in label_choices if is_text([word], options.vocabulary)]:
        notes.append(f"When you pass the sheet to --join, give {listed(words, 5)} numbers with --map.")
    return Sheet(
        [*ids, *shown, label],
        [[*row, ""] for row in zip(*(columns[name] for name in (*ids, *shown)), strict=True)],
        len(ids),
        label_choices,
        instructions,
        tuple(Note(READING, note) for note in dict.fromkeys([*drawn.notes, *notes])),
        _account(drawn, label, by, cluster),
        opened.files.all_paths,
    )


def _opened(spec: InputSpec, names: tuple[str, ...]) -> OpenTables:
    files = replace(spec.listed(), names=names)
    sources = spec.sources(files)
    for source in filter(is_state, sources.values()):
        if is_campaign(source):
            raise InputError(f"{source.name} is a campaign, which draws its own items. Use campaign serve, or next.")
        raise InputError(f"{source.name} is a saved state, which does not keep its unlabeled rows. Name the table.")
    return with_long_tables_together(open_tables(files, sources, labels_only=True))


def _refuse_near_miss(label: str, table: Table) -> None:
    """Labels may all be still to come, but a near miss is a typing error."""
    if difflib.get_close_matches(fold(label), map(fold, table.columns), 1, 0.75):
        raise InputError(
            f"--label {label!r} matches no column of {table.name}.{choices(label, table.columns)} "
            f"If the labels come later, add an empty column {label!r}."
        )


def _drawn(
    draw: Draw,
    tables: Sequence[Table],
    labeled: Sequence[tuple[Table, str]],
    count: int,
    shown: Sequence[str],
    on_source: OnSource,
) -> Drawn:
    for table, column in labeled:
        on_source(table.source)
        draw.leave_out_labeled(table, column)
    on_source(tables[0].source)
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
    fewest, most = min(drawn.counts), max(drawn.counts)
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


def _shared_columns(tables: Sequence[Table]) -> list[str]:
    """The named columns that every table has once, less those that are only for the asking."""
    counts = [Counter(map(fold, table.columns)) for table in tables]
    columns = (name for name in tables[0].columns if name not in tables[0].on_request)
    return [name for name in columns if fold(name) and all(count[fold(name)] == 1 for count in counts)]


def _label_columns(label: str, tables: Sequence[Table], joins: Sequence[Table]) -> list[tuple[Table, str]]:
    """The files that have the label, each with its own name for it."""
    found = [(table, column) for table in tables for column in locate(table, [label]).values()]
    for table in joins:
        prefix = table.prefix
        if not (own := locate(table, [label], prefix)):
            raise InputError(
                f"{table.name} has no column {label!r}.{choices(label, [prefix + name for name in table.columns])} "
                "Here --join takes files of labels only: pass --label, or leave the file out."
            )
        found.append((table, own[label]))
    return found


def is_text(cells: Sequence[str], vocabulary: Vocabulary) -> bool:
    """Rather than numbers, or words that stand for them."""
    return sum(CellTrait.UNREADABLE in vocabulary.read(cell)[1] for cell in cells) > sum(map(bool, cells)) / 2


def looks_like_verdict(name: str, cells: Sequence[str]) -> bool:
    """By a word of its name, or by most of its cells. To hide one too many costs a flag; one too few, the labels.

    >>> looks_like_verdict("gradingResult.reason", ["All assertions passed"]), looks_like_verdict("why", ["Wrong: 4."])
    (True, True)
    >>> looks_like_verdict("passage", ["No man is an island."])
    False
    """
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)
    verdicts = sum(bool(_OPENING.match(cell) or _GRADE.search(cell)) for cell in cells)
    return any(_NAME.fullmatch(word.lower()) for word in words) or verdicts > sum(map(bool, cells)) / 2
