"""The work of `moe-stream report`: ask, put the answers into words, and write the page."""

import sys
from collections.abc import Sequence
from typing import Any

from moe_stream.accumulator import Accumulator
from moe_stream.cli import terminal
from moe_stream.cli.answers import read_state
from moe_stream.cli.inquiry import Inquiry
from moe_stream.cli.options import Gate
from moe_stream.cli.printout import notes_of, problems_of, show_notes, show_replies
from moe_stream.cli.replies import Reply, replies_to
from moe_stream.cli.request import Request
from moe_stream.grouped import Grouped
from moe_stream.reporting import findings
from moe_stream.reporting.findings import ExpertDetails, Finding, unit_of, weights_of, what_they_add
from moe_stream.reporting.forecast import curves_of, group_curves
from moe_stream.reporting.page import Contents, Provenance, render
from moe_stream.reporting.sections import PLAIN
from moe_stream.results.formatting import group_text
from moe_stream.results.result import answer_of
from moe_stream.storage.files import write_atomic
from moe_stream.store import store_of


def write_report(request: Request, inquiry: Inquiry, title: str | None, output: str, *, as_json: bool) -> None:
    state, reading_notes = read_state(request, inquiry)
    replies, schema, options = (
        replies_to(inquiry.queries(state), Gate()),
        store_of(state).schema,
        inquiry.options_for(state),
    )
    remarks = [*problems_of(replies), *reading_notes]
    provenance = Provenance(schema, options["anytime"], options["finite_pool"], notes_of(replies), remarks)
    page = render(_contents(inquiry, options, replies, ", ".join(schema.by)), provenance, title).encode()
    if output == "-":
        show_notes(replies)
        sys.stdout.buffer.write(page)
        sys.stdout.buffer.flush()
        return
    write_atomic(output, page)
    if as_json and inquiry.command == "mean":
        for record in replies[-1].records():
            terminal.show_json(record)
        show_notes(replies)
    else:
        show_replies(replies, as_json=as_json, pairs=inquiry.particulars.pairs)
    terminal.tell(f"Wrote {output}.")


def _contents(inquiry: Inquiry, options: dict[str, Any], replies: Sequence[Reply], by: str) -> Contents:
    command, last, added = inquiry.command, replies[-1], None
    if command == "mean":
        return _of_mean(options, replies, by)
    if command == "diff":
        found = findings.of_difference(last.result, *(_side(options, last, side) for side in "ab"))
        added = what_they_add(last.result, unit_of(last.result, difference=True))
    elif command == "rank":
        found = findings.of_ranking(last.result, by, pairs=inquiry.particulars.pairs)
    elif command == "classifier":
        found = findings.of_metrics(last.result)
    elif command == "quantile":
        found = findings.of_quantiles([(reply.query.tags["q"], _entry(reply)) for reply in replies], by)
        added = what_they_add(last.result, PLAIN) if len(replies) == 1 else None
    else:
        found = findings.of_vectors(list(map(_entry, replies)), by)
    return Contents(found, ExpertDetails(added, weights=weights_of(found.results)))


def _of_mean(options: dict[str, Any], replies: Sequence[Reply], by: str) -> Contents:
    *groups, whole = replies
    state, at_shares = whole.query.subject, "shares" in whole.query.arguments
    found = findings.of_mean(list(map(_entry, groups)), _entry(whole), by, at_shares=at_shares)
    unit = unit_of(*found.results)
    added = what_they_add(whole.result, unit) if whole.result else None
    if isinstance(state, Accumulator):
        audit = answer_of(state.audit, **options) if added else None
        return Contents(found, ExpertDetails(added, audit), curves_of(state, whole.result, options), unit)
    answered = {each.query.name: (state[each.query.tags["group"]], each.result) for each in groups if each.result}
    return Contents(
        found, ExpertDetails(added, weights=weights_of(found.results)), group_curves(answered, options), unit
    )


def _entry(reply: Reply) -> Finding:
    counted = reply.result or reply.query.subject
    return Finding(reply.query.name, counted.n_labeled, counted.n_labeled + counted.n_unlabeled, reply.result)


def _side(options: dict[str, Any], reply: Reply, side: str) -> Finding:
    """One of the two groups of a difference, by itself."""
    state, key = reply.query.subject, reply.query.arguments[side]
    assert isinstance(state, Grouped)
    result = answer_of(state[key].mean, **options)
    return Finding(group_text(key), result.n_labeled, result.n_labeled + result.n_unlabeled, result)
