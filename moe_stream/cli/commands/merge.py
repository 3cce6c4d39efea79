"""`moe-stream merge`."""

from collections.abc import Iterator

import click

from moe_stream.cli import terminal
from moe_stream.cli.flags import json_option
from moe_stream.cli.help_pages import Command
from moe_stream.text import printable


@click.command(cls=Command)
@click.argument("paths", nargs=-1, required=True, metavar="STATE...")
@click.option("-o", "--output", required=True, metavar="STATE", help="Where to save the sum. It may be an input.")
@json_option
def merge(paths: tuple[str, ...], output: str, as_json: bool) -> None:
    """Merge saved states into one.

    States that share rows are refused, such as one state twice or a worker's old and new snapshot.

    \b
      moe-stream merge worker-*.moe -o total.moe
    """
    from moe_stream.cli import states
    from moe_stream.reading.source import Source
    from moe_stream.storage.files import locked
    from moe_stream.store import store_of

    lines, records = [], []

    def loaded() -> Iterator[tuple[str, states.EitherState]]:
        for source in map(Source, paths):
            state = states.load_only_state(source)
            lines.append(states.described(source.name, state))
            records.append({"path": source.name} | states.counts(state))
            yield source.name, state

    states.check_target(output, "Choose another path for -o.")
    with locked(output, on_wait=lambda: terminal.tell(f"Waiting for another writer of {output}...")):
        total = states.merged(loaded())
        assert total is not None
        total.save(output)
    terminal.result_notes(note for note in store_of(total).notes if note.code == "repeated-ids")
    if as_json:
        terminal.show_json(states.counts(total) | {"merged": records})
    else:
        terminal.show("\n".join(map(printable, [*lines, f"merged into {states.described(output, total)}"])))
