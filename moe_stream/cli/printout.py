"""Answers as a terminal shows them: groups in one table, and each kind of note once."""

from collections.abc import Sequence

import click
import numpy as np

from moe_stream.cli import terminal
from moe_stream.gates import MET, NO_GATE, Gate
from moe_stream.grouped import Grouped
from moe_stream.question import Answer, Call, answers_to, notes_of, problems_of
from moe_stream.results.estimate import Estimate, which_is_higher
from moe_stream.results.formatting import group_text, whole
from moe_stream.results.interval_table import IntervalTable, TableRow, wrapped
from moe_stream.results.notes import labels_lacking
from moe_stream.results.plan import Plan
from moe_stream.results.ranking import Ranking
from moe_stream.results.trend import Trend
from moe_stream.text import aligned, printable

GATE_NOT_MET = 3


def conclude(calls: Sequence[Call], gate: Gate = NO_GATE, *, as_json: bool, pairs: bool) -> None:
    """Print the answers. With a gate, say how it went, and exit unless every answer met it. An alert exits too."""
    answers = answers_to(calls, gate)
    show_answers(answers, as_json=as_json, pairs=pairs)
    if isinstance(trend := answers[0].result, Trend) and trend.alerts:
        for alert in trend.alerts:
            terminal.tell(printable(f"alert: {alert}"))
        raise click.exceptions.Exit(GATE_NOT_MET)
    if not gate:
        return
    verdicts = [(answer.call, answer.verdict) for answer in answers if answer.verdict]
    unmet = [call.about(f"{verdict}. {verdict.reason}") for call, verdict in verdicts if verdict.word != MET]
    for line in [f"gate not met: {each}" for each in unmet] or ["gate met"]:
        terminal.tell(printable(line))
    if unmet:
        raise click.exceptions.Exit(GATE_NOT_MET)


def show_answers(answers: Sequence[Answer], *, as_json: bool, pairs: bool = False) -> None:
    if as_json:
        for record in (record for answer in answers for record in answer.records(pairs=pairs)):
            terminal.show_json(record)
    else:
        terminal.show(_text(answers, pairs=pairs))
    show_notes(answers)


def show_notes(answers: Sequence[Answer]) -> None:
    terminal.result_notes(notes_of(answers))
    terminal.note(problems_of(answers))


def _text(answers: Sequence[Answer], *, pairs: bool) -> str:
    first = next(answer for answer in answers if answer.result)
    result = first.result
    if isinstance(result, Ranking):
        return result.summary(pairs)
    if first.call.method == "difference":
        verdict = which_is_higher(result, *(group_text(first.call.arguments[side]) for side in "ab"))
        return "\n".join([result.summary(), *wrapped(verdict)])
    if "group" in first.call.keys and isinstance(result, Estimate):
        return "\n".join(_estimates_table(answers, result))
    if "group" in first.call.keys and isinstance(result, Plan):
        return "\n".join(_plans_table(answers, result))
    blocks = ([printable(r.call.title), r.result.summary()] for r in answers if r.result)
    return "\n\n".join("\n".join(filter(None, block)) for block in blocks)


def _estimates_table(answers: Sequence[Answer], first: Estimate) -> list[str]:
    caption, gated, weighs = first._caption, answers[0].verdict is not None, first._uses_experts
    several = len({answer.call.keys["q"] for answer in answers if "q" in answer.call.keys}) > 1
    vector, tested = bool(np.ndim(first.estimate)), first._has_coefficients
    rows = []
    for answer in answers:
        result, subject, name = answer.result, answer.call.subject, answer.call.name
        labels, size = subject.n_labeled, subject.n_labeled + subject.n_unlabeled
        if result:
            labels, size = result.n_labeled, result.n_labeled + result.n_unlabeled
        cells = [f"{size:,}", f"{labels:,}", *[whole(result.effective_labels) if result else ""] * weighs]
        cells += [str(answer.verdict)] * gated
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
    about += ' "Worth" is the number of labels that would be as precise without the judges.' * weighs
    about += " The overall mean is at the given shares." * ("shares" in answers[-1].call.arguments)
    table = IntervalTable(headings, rows, bars=not tested, one_scale=not tested)
    return [*wrapped(f"{subject_text} in each group, with {caption.interval}s"), *table.lines(), *wrapped(about)]


def _plans_table(answers: Sequence[Answer], first: Plan) -> list[str]:
    def count(labels: int | None) -> str:
        return "out of reach" if labels is None else f"{labels:,}"

    rows = [["", "rows", "labels", "needed", "more", "without experts"]]
    for answer in answers:
        plan, group = answer.result, answer.call.subject
        needs = ["no forecast", "", ""]
        if plan:
            more = "" if plan.more_labels is None else count(plan.more_labels)
            needs = [count(plan.labels_needed), more, count(plan.labels_needed_alone)]
        rows.append([answer.call.name, f"{group.n_labeled + group.n_unlabeled:,}", f"{group.n_labeled:,}", *needs])
    return [f"{first._aim} in each group takes about these labels", *aligned(rows)]
