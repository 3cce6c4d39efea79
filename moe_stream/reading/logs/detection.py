"""Which rows a JSON file holds: those that --rows names, those of a known tool's log, or its own objects."""

import contextlib
import shlex

from moe_stream.errors import InputError
from moe_stream.reading.formats.json_frames import open_frame, size_advice
from moe_stream.reading.formats.json_objects import JsonObject, Span, first_of
from moe_stream.reading.formats.json_outline import JsonCursor, Outline, outline, rows_advice
from moe_stream.reading.formats.json_table import JsonTable, RecordLayout
from moe_stream.reading.formats.options import FormatOptions
from moe_stream.reading.logs import deepeval, inspect_log, promptfoo
from moe_stream.reading.logs.batches import BatchResults
from moe_stream.reading.logs.label_studio import LabelStudio
from moe_stream.reading.logs.lm_eval import LmEvalSamples
from moe_stream.reading.source import Source
from moe_stream.reading.table import Table, Wanted


def open_json(source: Source, wanted: Wanted, jobs: int | None, options: FormatOptions) -> Table:
    def table_of(span: Span | None) -> Table:
        return JsonTable(
            source, wanted, jobs, span=span, names=options.names, layout_of=_layout_of, guesses=options.guesses
        )

    if options.rows and (found := outline(source, [options.rows])).lists:
        found.check_alone(source.name)
        table = table_of(found.lists[options.rows])
        table.flags = (shlex.join(["--rows", options.rows]),)
        return table
    found = _outline_of_log(source)
    if log := inspect_log.from_document(source, found, options.names) or deepeval.from_document(
        source, found, options.names
    ):
        return log
    if (span := found.lists.get(promptfoo.PATH)) and promptfoo.Promptfoo.recognizes(first_of(source, span)):
        found.check_alone(source.name)
        return table_of(span)
    if frame := open_frame(source, wanted, options):
        return frame
    try:
        return table_of(None)
    except InputError as error:
        raise InputError(f"{error}{rows_advice(source) or size_advice(source)}") from None


def _outline_of_log(source: Source) -> Outline:
    """The outline at the known logs' paths. It is empty for broken JSON, of which the plain reader can say more."""
    with contextlib.suppress(InputError):
        if JsonCursor(source).peek() == b"{":
            return outline(source, [*inspect_log.PATHS, *deepeval.PATHS, promptfoo.PATH])
    return Outline()


def _layout_of(first: JsonObject) -> RecordLayout:
    if promptfoo.Promptfoo.recognizes(first):
        return promptfoo.Promptfoo(first)
    for layout in BatchResults, LabelStudio, LmEvalSamples:
        if layout.recognizes(first):
            return layout()
    return RecordLayout()
