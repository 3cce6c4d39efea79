"""`moe-stream campaign add`, `status`, `export` and `serve`."""

import contextlib
import signal
from collections.abc import Sequence

import click

from moe_stream import keywords
from moe_stream.cli import terminal
from moe_stream.cli.commands import Given, command, inputs_argument
from moe_stream.cli.flags import option, options
from moe_stream.text import counted, printable


def _file_argument() -> click.Argument:
    return click.Argument(["path"], metavar="FILE")


def _choices(ctx: click.Context, param: click.Parameter, typed: str | None) -> dict[str, float] | None:
    if typed is None:
        return None
    pairs = [choice.rpartition("=") for choice in typed.split(",")]
    try:
        choices = {(word if equals else number).strip(): float(number) for word, equals, number in pairs}
    except ValueError:
        choices = {}
    if len(choices) < len(pairs):
        raise click.BadParameter(f"expected different numbers, as in 0,1 or bad=0,good=1, but found {typed!r}.")
    return choices


@command(
    _file_argument(),
    inputs_argument("TABLE..."),
    option("show", help="What a labeler reads. Keep the judges' verdicts out."),
    option("choices", help="The labels allowed: 0,1,2 or bad=0,good=1.", callback=_choices),
    option("instructions", help="What a labeler reads first."),
    option("width", help="The campaign is done at this width. Every answer is then an anytime one."),
    option("experts", help="The judges. Those that the campaign lacks are added. Patterns such as 'pred_*' work."),
    option("label_range", help="The least and the greatest label allowed."),
    *options("overlap", "seed", "labeler", *keywords.CAMPAIGN_INPUT, "json"),
)
def add(given: Given) -> None:
    """Add items, verdicts or labels to a campaign, creating it if need be.

    A table needs the id and any of the other columns. A value replaces the earlier one, and a blank leaves it. A run
    that fails changes nothing. Only the first call needs the column flags.

    \b
      moe-stream campaign add run.db items.csv --id item --label gold --experts 'pred_*' --show answer
      moe-stream campaign add run.db labels.csv --labeler ann
    """
    from moe_stream.feeding.campaigns import add_to_campaign

    with terminal.progress() as on_source:
        added = add_to_campaign(given["path"], given.input_spec(), given, on_source)
    terminal.note(note for note in added.notes if isinstance(note, str))
    terminal.result_notes(note for note in added.notes if not isinstance(note, str))
    if given.as_json:
        terminal.show_json({name: getattr(added, name) for name in ("rows", "items", "labels", "replaced")})
        return
    replaced = f", of which {added.replaced:,} replaced an earlier one" if added.replaced else ""
    new = f"{counted(added.items, 'new item')} and {counted(added.labels, 'label')}"
    terminal.show(printable(f"{given['path']}: {counted(added.rows, 'row')} brought {new}{replaced}"))


@command(_file_argument(), option("json"))
def status(given: Given) -> None:
    """Show a campaign's counts, labelers, disputes and answer so far.

    \b
      moe-stream campaign status run.db
    """
    from moe_stream.campaign.campaign import Campaign

    with Campaign(given["path"]) as opened:
        found = opened.status()
    if given.as_json:
        terminal.show_json(found.to_dict())
    else:
        terminal.show(str(found))


@command(
    _file_argument(),
    option("output", default="-", help="A .csv, .tsv, .xlsx, .jsonl or .parquet file. [default: print CSV]"),
    option("all_labels"),
)
def export(given: Given) -> None:
    """Write a row for each item, with the label that counts.

    \b
      moe-stream campaign export run.db -o labels.csv
    """
    from moe_stream.campaign import export as writing
    from moe_stream.campaign.campaign import Campaign
    from moe_stream.campaign.tables import item_rows, label_rows

    rows_of, output = label_rows if "all_labels" in given else item_rows, given["output"]
    with Campaign(given["path"]) as opened, opened._database.reading() as db:
        if output == "-":
            for piece in writing.csv_pieces(rows_of(db)):
                terminal.show_bytes(piece)
        else:
            writing.export(db, rows_of, output)
            terminal.tell(f"Wrote {output}.")


@command(_file_argument(), *options(*keywords.SERVING, "json"))
def serve(given: Given) -> None:
    """Open the labeling page, with a private link for each labeler and one for the owner.

    Labelers get items in a random order and see no verdict. The owner sees the interval so far. It runs until Ctrl-C,
    and the links stay the same when it starts again.

    \b
      moe-stream campaign serve run.db --labelers ann,bob
    """
    serve_page(given["path"], [name for typed in given["labelers"] for name in typed.split(",")], given)


def serve_page(path: str, labelers: Sequence[str], given: Given) -> None:
    """Print the links, and serve until Ctrl-C."""
    from moe_stream.serving import check_installed

    check_installed()
    from moe_stream.serving.server import Server, exposure_of

    host = given.get("host", "127.0.0.1")
    if exposure := exposure_of(host):
        terminal.tell(f"warning: {exposure}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Both signals close the file and end with status 0.
    with (
        contextlib.suppress(KeyboardInterrupt),
        Server(path, labelers, host, given["port"], new_links="new_links" in given) as server,
    ):
        for warning in server.warnings:
            terminal.tell(printable(f"warning: {warning}"))
        for labeler, url in server.urls.items():
            if given.as_json:
                terminal.show_json({"labeler": labeler, "url": url})
            else:
                terminal.show(printable(f"{'The owner' if labeler is None else f'Labeler {labeler}'}: {url}"))
        terminal.tell("Give each labeler only their own link. Ctrl-C stops.")
        server.run()


@click.group(commands=[add, status, export, serve])
def campaign() -> None:
    """Keep items, verdicts and labels in one file, as they arrive.

    The FILE is then an INPUT to the other commands, such as mean, rank and report.
    """
