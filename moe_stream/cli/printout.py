"""Replies as a terminal shows them: groups in one table, and each kind of note once."""

from collections.abc import Iterable, Sequence

import numpy as np

from moe_stream.cli import terminal
from moe_stream.cli.replies import Reply
from moe_stream.grouped import Grouped
from moe_stream.results.estimate import Estimate, which_is_higher
from moe_stream.results.formatting import group_text, whole
from moe_stream.results.interval_table import IntervalTable, TableRow, wrapped
from moe_stream.results.notes import Note, labels_lacking
from moe_stream.results.plan import Plan
from moe_stream.results.ranking import Ranking
from moe_stream.text import aligned, listed, printable


def show_replies(replies: Sequence[Reply], *, as_json: bool, pairs: bool = False) -> None:
    if as_json:
        for record in (record for reply in replies for record in reply.records(pairs=pairs)):
            terminal.show_json(record)
    else:
        terminal.show(_text(replies, pairs=pairs))
    show_notes(replies)


def show_notes(replies: Sequence[Reply]) -> None:
    terminal.result_notes(notes_of(replies))
    terminal.note(problems_of(replies))


def notes_of(replies: Sequence[Reply]) -> list[Note]:
    """One of each kind, in the words of the first answer that has it. The overall answer repeats its groups' notes."""
    kinds: dict[tuple[str, bool], list[tuple[Reply, Note]]] = {}
    for reply in replies:
        for note in reply.result.notes if reply.result else ():
            found = kinds.setdefault((note.code, note.serious), [])
            if not (found and isinstance(reply.query.subject, Grouped)):
                found.append((reply, note))
    notes = [
        Note(note.code, first.query.about(note.message) + _likewise(r.query.name for r, _ in rest), mild=note.mild)
        for (first, note), *rest in kinds.values()
    ]
    return sorted(notes, key=lambda note: not note.serious)


def problems_of(replies: Sequence[Reply]) -> list[str]:
    """Why some groups have no answer, each reason once."""
    noun = "answer" if replies[0].query.call in ("audit", "compare", "plan") else "estimate"
    groups: dict[str, list[tuple[str, str]]] = {}
    for reply in replies:
        if isinstance(reply.result, Ranking):
            for row in filter(lambda row: row.problem, reply.result.rows):
                groups.setdefault(row.problem or "", []).append((group_text(row.group),) * 2)
        elif not reply.result and not (groups and isinstance(reply.query.subject, Grouped)):
            groups.setdefault(reply.problem, []).append((reply.query.title, reply.query.name))
    return [
        f"{title}: no {noun}. {problem}{_likewise(name for _, name in rest)}"
        for problem, ((title, _), *rest) in groups.items()
    ]


def _likewise(names: Iterable[str]) -> str:
    others = list(names)
    return f" Likewise in {listed(others, 5)}." if others else ""


def _text(replies: Sequence[Reply], *, pairs: bool) -> str:
    first = next(reply for reply in replies if reply.result)
    result = first.result
    if isinstance(result, Ranking):
        return result.summary(pairs)
    if first.query.call == "difference":
        verdict = which_is_higher(result, *(group_text(first.query.arguments[side]) for side in "ab"))
        return "\n".join([result.summary(), *wrapped(verdict)])
    if "group" in first.query.tags and isinstance(result, Estimate):
        return "\n".join(_estimates_table(replies, result))
    if "group" in first.query.tags and isinstance(result, Plan):
        return "\n".join(_plans_table(replies, result))
    blocks = ([printable(r.query.title), r.result.summary()] for r in replies if r.result)
    return "\n\n".join("\n".join(filter(None, block)) for block in blocks)


def _estimates_table(replies: Sequence[Reply], first: Estimate) -> list[str]:
    caption, gated, weighs = first._caption, replies[0].verdict is not None, first._uses_experts
    several = len({reply.query.tags["q"] for reply in replies if "q" in reply.query.tags}) > 1
    vector, tested = bool(np.ndim(first.estimate)), first._has_coefficients
    rows = []
    for reply in replies:
        result, subject, name = reply.result, reply.query.subject, reply.query.name
        labels, size = subject.n_labeled, subject.n_labeled + subject.n_unlabeled
        if result:
            labels, size = result.n_labeled, result.n_labeled + result.n_unlabeled
        cells = [f"{size:,}", f"{labels:,}", *[whole(result.effective_labels) if result else ""] * weighs]
        cells += [str(reply.verdict)] * gated
        if not result:
            remark = "needs every group's mean" if isinstance(subject, Grouped) else labels_lacking(labels)
            rows.append(TableRow(name, None, cells + [""] * tested, remark=remark))
        elif not vector:
            rows.append(result._table_row(name, cells))
        else:
            for j, (part, p) in enumerate(zip(result.names, result.pvalue(), strict=True)):
                own = [""] * len(cells) if j else cells
                rows.append(result._table_row(f"{name}: {part}", own + [f"{p:.3f}"] * tested, j))
    headings = ["", "rows", "labels", *["worth"] * weighs, *["gate"] * gated, *["P-value"] * tested]
    subject_text = f"Quantiles of {caption.target}" if several else caption.subject
    about = f'Each interval holds for its own row, by method "{first.method}".'
    about += ' "Worth" is the number of labels that would be as precise without the experts.' * weighs
    about += " The overall mean is at the given shares." * ("shares" in replies[-1].query.arguments)
    table = IntervalTable(headings, rows, bars=not tested, one_scale=not tested)
    return [*wrapped(f"{subject_text} in each group, with {caption.interval}s"), *table.lines(), *wrapped(about)]


def _plans_table(replies: Sequence[Reply], first: Plan) -> list[str]:
    def count(labels: int | None) -> str:
        return "out of reach" if labels is None else f"{labels:,}"

    rows = [["", "rows", "labels", "needed", "more", "without experts"]]
    for reply in replies:
        plan, group = reply.result, reply.query.subject
        needs = ["no forecast", "", ""]
        if plan:
            more = "" if plan.more_labels is None else count(plan.more_labels)
            needs = [count(plan.labels_needed), more, count(plan.labels_needed_alone)]
        rows.append([reply.query.name, f"{group.n_labeled + group.n_unlabeled:,}", f"{group.n_labeled:,}", *needs])
    return [f"{first._aim} in each group takes about these labels", *aligned(rows)]
