"""A report: ask a state, put the answers into words, and render the page."""

import importlib.util
import os
from collections.abc import Sequence
from typing import Any

from moe_stream.accumulator import Accumulator
from moe_stream.errors import InputError, MoeStreamError, UsageError
from moe_stream.grouped import Grouped
from moe_stream.question import Answer, Question, answers_to, notes_of, problems_of
from moe_stream.reporting import findings
from moe_stream.reporting.findings import ExpertDetails, Finding, unit_of, weights_of, what_they_add
from moe_stream.reporting.forecast import curves_of, group_curves
from moe_stream.reporting.page import Contents, Provenance, render
from moe_stream.reporting.sections import PLAIN
from moe_stream.reporting.trend import charts_of, of_trend
from moe_stream.results.formatting import group_text
from moe_stream.results.result import answer_of
from moe_stream.states import EitherState
from moe_stream.store import store_of


def check_report(question: Question, path: str) -> None:
    """Refuse before any work is done. A slip of the shell, such as `-o *.csv`, must not cost a table."""
    if question.options["alternative"] != "two-sided":
        raise UsageError("A report compares widths, and a one-sided interval has none. Drop --alternative.")
    if missing := [name for name in ("jinja2", "matplotlib") if not importlib.util.find_spec(name)]:
        raise MoeStreamError(
            f"A report needs {' and '.join(missing)}. Install the 'report' extra, or run: pip install jinja2 matplotlib"
        )
    if os.path.isfile(path) and os.path.getsize(path) and not path.lower().endswith((".html", ".htm")):
        raise InputError(f"{path} exists and is not an .html file, so it will not be overwritten. Give -o a new name.")


def page_of(state: EitherState, question: Question, title: str | None) -> tuple[bytes, list[Answer]]:
    """The page, and the answers that it shows."""
    answers, store, options = answers_to(question.calls(state)), store_of(state), question.options_for(state)
    remarks = [*problems_of(answers), *(note.message for note in store.reading_notes)]
    provenance = Provenance(store.schema, options["anytime"], options["finite_pool"], notes_of(answers), remarks)
    contents = _contents(question, options, answers, ", ".join(store.by))
    return render(contents, provenance, title).encode(), answers


def _contents(question: Question, options: dict[str, Any], answers: Sequence[Answer], by: str) -> Contents:
    name, last, added = question.name, answers[-1], None
    if name == "mean":
        return _of_mean(options, answers, by)
    if name == "trend":
        found = of_trend(last.result, ", ".join(store_of(last.call.subject).schema.by))
        return Contents(found, ExpertDetails(None, weights=weights_of(found.results)), charts=charts_of(last.result))
    if name == "diff":
        found = findings.of_difference(last.result, *_sides(options, last))
        added = what_they_add(last.result, unit_of(last.result, difference=True))
    elif name == "rank":
        found = findings.of_ranking(last.result, by, pairs=question.lists_pairs)
    elif name == "classifier":
        found = findings.of_metrics(last.result)
    elif name == "quantile":
        found = findings.of_quantiles([(answer.call.keys["q"], _entry(answer)) for answer in answers], by)
        added = what_they_add(last.result, PLAIN) if len(answers) == 1 else None
    else:
        found = findings.of_vectors(list(map(_entry, answers)), by)
    return Contents(found, ExpertDetails(added, weights=weights_of(found.results)))


def _of_mean(options: dict[str, Any], answers: Sequence[Answer], by: str) -> Contents:
    *groups, whole = answers
    state, at_shares = whole.call.subject, "shares" in whole.call.arguments
    found = findings.of_mean(
        list(map(_entry, groups)), _entry(whole), by, at_shares=at_shares, timed=bool(store_of(state).schema.time)
    )
    unit = unit_of(*found.results)
    added = what_they_add(whole.result, unit) if whole.result else None
    if isinstance(state, Accumulator):
        audit = answer_of(state.audit, **options) if added else None
        return Contents(found, ExpertDetails(added, audit), curves_of(state, whole.result, options), unit)
    answered = {each.call.name: (state[each.call.keys["group"]], each.result) for each in groups if each.result}
    return Contents(
        found, ExpertDetails(added, weights=weights_of(found.results)), group_curves(answered, options), unit
    )


def _entry(answer: Answer) -> Finding:
    counted = answer.result or answer.call.subject
    return Finding(answer.call.name, counted.n_labeled, counted.n_labeled + counted.n_unlabeled, answer.result)


def _sides(options: dict[str, Any], answer: Answer) -> list[Finding]:
    """Each of the two groups of a difference, by itself."""
    state, keys = answer.call.subject, [answer.call.arguments[side] for side in "ab"]
    assert isinstance(state, Grouped)
    means = answer_of(state.means, **options)
    sides = [(group_text(key), means[key]) for key in keys]
    return [Finding(name, result.n_labeled, result.n_labeled + result.n_unlabeled, result) for name, result in sides]
