"""`moe-stream sample`."""

from moe_stream import keywords
from moe_stream.cli import terminal
from moe_stream.cli.commands import Given, command, inputs_argument
from moe_stream.cli.flags import option, options


@command(
    inputs_argument("TABLE..."),
    option("id", required=True, help="What identifies a row."),
    option("n"),
    option("by", help="Draw N of each group, which is not shown."),
    option("cluster", help="Draw N whole clusters, such as prompts."),
    option("output", default="-", help="A .csv, .tsv or .xlsx file. [default: print CSV]"),
    option("label", help="The true label. Rows that have one are left out. [default: label]"),
    option("join", help="A file of labels so far. Repeatable."),
    option("map", help="Numbers for labels that are words."),
    option("experts", help="Judges' columns, which are never copied."),
    *options(*keywords.SHAPING, "map_in", *keywords.SHEET),
)
def sample(given: Given) -> None:
    """Draw the rows to label next.

    They are unlabeled rows, in a random order that ids and seed fix, so asking for more extends the list. Label them
    from the top. Do not --show the judges' scores: a labeler who sees them tends to agree with them.

    \b
      moe-stream sample scores.csv --id item --label gold -n 200 --show answer -o round1.csv
      moe-stream sample scores.csv --id item --label gold -n 300 --join round1.csv -o round2.csv
      moe-stream sample scores.csv --id prompt,system --cluster prompt -n 40 --choices 0,1 -o round1.xlsx
    """
    from moe_stream.labeling.sample import draw_sheet
    from moe_stream.labeling.sheet import checked_suffix

    output = given["output"]
    checked_suffix(
        "printed.csv" if output == "-" else output, for_workbook="choices" in given or bool(given.get("instructions"))
    )
    with terminal.progress() as on_source:
        sheet = draw_sheet(given.input_spec(), given["n"], given, on_source)
    if output == "-":
        terminal.show_bytes(sheet._as_csv().encode())
        cautions = sheet._csv_notes()
    else:
        cautions = sheet._save(output)
    terminal.note([*(note.message for note in sheet.notes), *cautions])
    terminal.tell(sheet._account)
