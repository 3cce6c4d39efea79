"""`moe-stream update`."""

import os
from typing import TYPE_CHECKING

import click

from moe_stream.cli import terminal
from moe_stream.cli.flags import json_option
from moe_stream.cli.help_pages import Command
from moe_stream.cli.request import Request, input_options
from moe_stream.text import printable

if TYPE_CHECKING:
    from moe_stream.feeding.feeder import Outcome


@click.command(cls=Command)
@click.argument("path", metavar="STATE")
@input_options
@json_option
def update(path: str, request: Request, as_json: bool) -> None:
    """Add tables to a saved state, creating it if need be.

    It is safe to repeat, overlap or kill: a row that was fed before gives only its label, and
    a failed run leaves the state as it was. Only the first call needs the column flags.

    \b
      moe-stream update run.moe day1.csv --label gold --experts 'pred_*' --id item
      moe-stream update run.moe day1.csv --join labels.csv
    """
    from moe_stream.cli import inputs, states
    from moe_stream.cli.opener import inputs_of
    from moe_stream.feeding.duplicates import PARTLY_LABELED
    from moe_stream.reading.source import Source
    from moe_stream.storage.files import locked
    from moe_stream.store import store_of

    states.check_target(path, "The state comes first: moe-stream update run.moe table.csv")
    files = inputs_of(request)
    # A slow pipe must not hold the lock. Files are opened under it, so that each update sees no less than the last.
    pipes = {name: Source(name) for name in files.all_paths if not os.path.isfile(name) or name == "-"}
    with locked(path, on_wait=lambda: terminal.tell(f"Waiting for another writer of {path}...")):
        base = states.load(Source(path)) if os.path.exists(path) else None
        ledger, notes = (None, []) if base is None else (store_of(base).ledger, store_of(base).notes)
        gathered = inputs.gather(request, base=base, to_keep=True, opened=pipes)
        state, outcomes = gathered.state, gathered.outcomes
        if sum(outcome.fed_before for outcome in outcomes) < len(files.paths) or store_of(state).ledger is not ledger:
            state.save(path)
    terminal.note(gathered.notes)
    terminal.result_notes(note for note in store_of(state).notes if note not in notes and note.code != PARTLY_LABELED)
    if as_json:
        terminal.note(_described(outcome) for outcome in outcomes if outcome.fed_before)
        added = [{"path": outcome.name, "rows": outcome.rows, "labels": outcome.labels} for outcome in outcomes]
        terminal.show_json(states.counts(state) | {"added": added})
    else:
        terminal.show("\n".join(map(printable, [*map(_described, outcomes), states.described(path, state)])))


def _described(outcome: "Outcome") -> str:
    if outcome.fed_before:
        return f"{outcome.name}: already fed, so nothing was added. If these are new rows, feed it alone, with --again."
    replaced = f"; confirmed or corrected {terminal.counted(outcome.replaced, 'label')}" if outcome.replaced else ""
    added = f"{terminal.counted(outcome.rows, 'row')} and {terminal.counted(outcome.labels, 'label')}"
    return f"{outcome.name}: added {added}{replaced}"
