"""`moe-stream update` and `moe-stream merge`, which keep a saved state."""

import os
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import click

from moe_stream import keywords
from moe_stream.cli import terminal
from moe_stream.cli.commands import Given, command
from moe_stream.cli.flags import option, options
from moe_stream.cli.info import counts, described
from moe_stream.text import counted, printable

if TYPE_CHECKING:
    from moe_stream.feeding.feeder import Outcome
    from moe_stream.states import EitherState


@command(
    click.Argument(["path"], metavar="STATE"),
    click.Argument(["inputs"], nargs=-1, metavar="INPUT..."),
    *options(*keywords.INPUT, "json"),
)
def update(given: Given) -> None:
    """Add tables to a saved state, creating it if need be.

    It is safe to repeat, overlap or kill: a row that was fed before gives only its label, and
    a failed run leaves the state as it was. Only the first call needs the column flags.

    \b
      moe-stream update run.moe day1.csv --label gold --experts 'pred_*' --id item
      moe-stream update run.moe day1.csv --join labels.csv
      moe-stream update run.moe --since 2026-02-01
    """
    from moe_stream.feeding.duplicates import PARTLY_LABELED
    from moe_stream.feeding.inputs import update_file

    path = given["path"]
    if "inputs" not in given:
        if "since" not in given or not os.path.exists(path):
            raise click.MissingParameter(param_hint="'INPUT...'", param_type="argument")
        given["inputs"] = ()
    with terminal.progress() as on_source:
        on_wait = partial(terminal.waiting_for, path)
        gathered, new_notes = update_file(path, given.input_spec(), on_source=on_source, on_wait=on_wait)
    state, outcomes = gathered.state, gathered.outcomes
    terminal.note(gathered.notes)
    terminal.result_notes(note for note in new_notes if note.code != PARTLY_LABELED)
    if given.as_json:
        terminal.note(_added(outcome) for outcome in outcomes if outcome.fed_before)
        added = [{"path": outcome.name, "rows": outcome.rows, "labels": outcome.labels} for outcome in outcomes]
        terminal.show_json(counts(state) | {"added": added})
    else:
        terminal.show("\n".join(map(printable, [*map(_added, outcomes), described(path, state)])))


@command(
    click.Argument(["paths"], nargs=-1, required=True, metavar="STATE..."),
    option("output", required=True, metavar="STATE", help="Where to save the sum. It may be an input."),
    option("json"),
)
def merge(given: Given) -> None:
    """Merge saved states into one.

    States that share rows are refused, such as one state twice or a worker's old and new snapshot.

    \b
      moe-stream merge worker-*.moe -o total.moe
    """
    from moe_stream.feeding import saved
    from moe_stream.reading.source import Source
    from moe_stream.storage.files import locked
    from moe_stream.store import store_of

    output, lines, records = given["output"], [], []

    def loaded() -> Iterator[tuple[str, "EitherState"]]:
        for source in map(Source, given["paths"]):
            state = saved.load(source)
            lines.append(described(source.name, state))
            records.append({"path": source.name} | counts(state))
            yield source.name, state

    saved.check_target(output, "Choose another path for -o.")
    with locked(output, on_wait=partial(terminal.waiting_for, output)):
        total = saved.merged(loaded())
        assert total is not None
        total.save(output)
    terminal.result_notes(note for note in store_of(total).notes if note.code == "repeated-ids")
    if given.as_json:
        terminal.show_json(counts(total) | {"merged": records})
    else:
        terminal.show("\n".join(map(printable, [*lines, f"merged into {described(output, total)}"])))


def _added(outcome: "Outcome") -> str:
    if outcome.fed_before:
        return f"{outcome.name}: already fed, so nothing was added. If these are new rows, feed it alone, with --again."
    replaced = f"; confirmed or corrected {counted(outcome.replaced, 'label')}" if outcome.replaced else ""
    return f"{outcome.name}: added {counted(outcome.rows, 'row')} and {counted(outcome.labels, 'label')}{replaced}"
