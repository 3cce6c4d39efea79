"""From a request to printed answers and an exit status, for the commands that ask a state once."""

from collections.abc import Sequence

import click

from moe_stream.cli import terminal
from moe_stream.cli.decisions import gather_by_decision
from moe_stream.cli.gates import enforce
from moe_stream.cli.inputs import gather
from moe_stream.cli.inquiry import Inquiry
from moe_stream.cli.options import Gate
from moe_stream.cli.printout import show_replies
from moe_stream.cli.queries import Query
from moe_stream.cli.replies import replies_to
from moe_stream.cli.request import Request
from moe_stream.cli.states import EitherState


def answer(request: Request, inquiry: Inquiry, gate: Gate, *, as_json: bool) -> None:
    """Run a command from its inputs to its exit status."""
    state, _ = read_state(request, inquiry)
    conclude(inquiry.queries(state), gate, as_json=as_json, pairs=inquiry.particulars.pairs)


def read_state(request: Request, inquiry: Inquiry) -> tuple[EitherState, list[str]]:
    """The state of the inputs, and the notes on reading them, which are also printed."""
    if "planned_labels" in inquiry.options and not inquiry.options["anytime"]:
        raise click.UsageError("--planned-labels goes with --anytime.")
    if inquiry.command == "classifier":
        gathered = gather_by_decision(request, inquiry.particulars)
    else:
        traits = inquiry.traits
        gathered = gather(request, quantiles=traits.needs_grid, needs_covariates=traits.needs_covariates)
    notes = gathered.notes_with_repeats
    terminal.note(notes)
    return gathered.state, notes


def conclude(asked: Sequence[Query], gate: Gate, *, as_json: bool, pairs: bool) -> None:
    """Print the answers, and apply the gate to each."""
    replies = replies_to(asked, gate)
    show_replies(replies, as_json=as_json, pairs=pairs)
    if gate != Gate():
        enforce([(reply.query, reply.verdict) for reply in replies if reply.verdict])
