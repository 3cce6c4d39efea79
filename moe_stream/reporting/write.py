"""A report: ask a state, put the answers into words, and render the page."""

import importlib.util
import math
import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

from moe_stream.accumulator import Accumulator
from moe_stream.errors import InputError, MoeStreamError, UsageError
from moe_stream.gates import NO_GATE, Verdict
from moe_stream.grouped import Grouped
from moe_stream.keywords import GATED, TARGETED
from moe_stream.question import Answer, Question, answers_to, notes_of, problems_of
from moe_stream.reporting import findings
from moe_stream.reporting.findings import Finding, unit_of
from moe_stream.reporting.forecast import curves_of, forecast_of
from moe_stream.reporting.framing import UNFRAMED, Framing
from moe_stream.reporting.judges import JudgeDetails, weights_of, what_they_add
from moe_stream.reporting.order import own_order
from moe_stream.reporting.page import Contents, Provenance, render
from moe_stream.reporting.sections import PLAIN
from moe_stream.reporting.trend import charts_of, of_trend
from moe_stream.results.formatting import group_text
from moe_stream.results.result import answer_of
from moe_stream.states import EitherState
from moe_stream.store import store_of


def check_report(question: Question, path: str, framing: Framing) -> None:
    """Refuse before any work is done. A slip of the shell, such as `-o *.csv`, must not cost a table."""
    if question.options["alternative"] != "two-sided":
        raise UsageError("A report compares widths, and a one-sided interval has none. Drop --alternative.")
    if framing.target is not None and question.name not in TARGETED:
        raise UsageError(
            f"--of {question.name} gives figures of several kinds, so one --target cannot apply. "
            f"Drop it, or report one of {', '.join(TARGETED)}."
        )
    if missing := [name for name in ("jinja2", "matplotlib") if not importlib.util.find_spec(name)]:
        raise MoeStreamError(
            f"A report needs {' and '.join(missing)}. Install the 'report' extra, or run: pip install jinja2 matplotlib"
        )
    if os.path.isfile(path) and os.path.getsize(path) and not path.lower().endswith((".html", ".htm")):
        raise InputError(f"{path} exists and is not an .html file, so it will not be overwritten. Give -o a new name.")


def page_of(
    state: EitherState, question: Question, title: str | None, framing: Framing = UNFRAMED
) -> tuple[bytes, list[Answer]]:
    """The page, and the answers that it shows."""
    answers = answers_to(question.calls(state), framing.gate if question.name in GATED else NO_GATE)
    store, options, notes = store_of(state), question.options_for(state), notes_of(answers)
    reading = [note.message for note in store.reading_notes if note not in notes]
    provenance = Provenance(
        store.schema, options["anytime"], options["finite_pool"], notes, problems_of(answers), reading
    )
    return render(_contents(state, question, answers, framing), provenance, title, framing).encode(), answers


def _contents(state: EitherState, question: Question, answers: Sequence[Answer], framing: Framing) -> Contents:
    name, last, by = question.name, answers[-1], ", ".join(store_of(state).by)
    added, charts = None, []
    if name == "mean":
        return _of_mean(state, question, answers, framing)
    if name == "trend":
        found = of_trend(last.result, ", ".join(store_of(state).schema.by), framing, _trend_verdicts(last, framing))
        charts = charts_of(last.result, framing.target)
    elif name == "diff":
        a, b = _sides(question.options_for(state), last)
        found = findings.of_difference(_entry(last), a, b, framing)
        added = what_they_add(last.result, unit_of(last.result, difference=True))
    elif name == "rank":
        verdicts = _group_verdicts(state, question, framing)
        found = findings.of_ranking(last.result, by, pairs=question.lists_pairs, framing=framing, verdicts=verdicts)
    elif name == "classifier":
        found = findings.of_metrics(last.result, framing)
    elif name == "quantile":
        entries = [(answer.call.keys["q"], _entry(answer)) for answer in _in_own_order(state, answers) or answers]
        found = findings.of_quantiles(entries, by, framing)
        added = what_they_add(last.result, PLAIN) if len(answers) == 1 else None
    else:
        describe = findings.of_shares if name == "shares" else findings.of_regression
        found = describe(list(map(_entry, _in_own_order(state, answers) or answers)), by, framing)
    return Contents(found, JudgeDetails(added, weights=weights_of(found.results)), charts)


def _of_mean(state: EitherState, question: Question, answers: Sequence[Answer], framing: Framing) -> Contents:
    """Groups that have no order of their own stand highest first. Only a page without groups has a forecast."""
    *groups, whole = answers
    store, options = store_of(state), question.options_for(state)
    highest_first = sorted(groups, key=lambda each: -each.result.estimate if each.result else math.inf)
    found = findings.of_mean(
        list(map(_entry, _in_own_order(state, groups) or highest_first)),
        _entry(whole),
        ", ".join(store.by),
        at_shares="shares" in whole.call.arguments,
        timed=bool(store.schema.time),
        framing=framing,
    )
    unit = unit_of(*found.results)
    added = what_they_add(whole.result, unit) if whole.result else None
    if not isinstance(state, Accumulator):
        return Contents(found, JudgeDetails(added, weights=weights_of(found.results)))
    audit = answer_of(state.audit, **options) if added else None
    forecast = forecast_of(curves_of(state, whole.result, options), unit)
    return Contents(found, JudgeDetails(added, audit), forecast=forecast)


def _in_own_order(state: EitherState, answers: Sequence[Answer]) -> Sequence[Answer] | None:
    """The groups' answers, if the groups are periods, dates or numbers."""
    if not isinstance(state, Grouped) or store_of(state).schema.time:
        return answers
    places = own_order([answer.call.keys["group"] for answer in answers])
    return [answers[place] for place in places] if places else None


def _group_verdicts(state: EitherState, ranking: Question, framing: Framing) -> dict[Hashable, Verdict | None]:
    """Those of a gate on the mean of each group that is ranked."""
    if not framing.gate:
        return {}
    *groups, _ = replace(ranking, name="mean").calls(state)
    return {answer.call.keys["group"]: answer.verdict for answer in answers_to(groups, framing.gate)}


def _trend_verdicts(trend: Answer, framing: Framing) -> list[Verdict | None]:
    """Those of a gate on the mean of each row's window."""
    if not framing.gate:
        return []
    above, below = (trend.call.ask(alternative=side).rows for side in ("greater", "less"))
    return [
        framing.gate.verdict(lower.result, upper.result) if lower.result else None
        for lower, upper in zip(above, below, strict=True)
    ]


def _entry(answer: Answer) -> Finding:
    counted = answer.result or answer.call.subject
    rows = counted.n_labeled + counted.n_unlabeled
    return Finding(answer.call.name, counted.n_labeled, rows, answer.result, answer.verdict)


def _sides(options: dict[str, Any], answer: Answer) -> list[Finding]:
    """Each of the two groups of a difference, by itself."""
    state, keys = answer.call.subject, [answer.call.arguments[side] for side in "ab"]
    assert isinstance(state, Grouped)
    means = answer_of(state.means, **options)
    sides = [(group_text(key), means[key]) for key in keys]
    return [Finding(name, result.n_labeled, result.n_labeled + result.n_unlabeled, result) for name, result in sides]
