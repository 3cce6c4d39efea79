"""Which rows a JSON file holds: those that --rows names, those of a known tool's log, or its own objects."""

import contextlib
import shlex

from moe_stream.errors import InputError
from moe_stream.reading.formats.form import Form
from moe_stream.reading.formats.json_blocks import Span, first_of
from moe_stream.reading.formats.json_cursor import JsonCursor
from moe_stream.reading.formats.json_layout import RecordLayout
from moe_stream.reading.formats.json_outline import Outline, outline, rows_advice
from moe_stream.reading.formats.json_records import JsonObject
from moe_stream.reading.formats.json_table import JsonTable
from moe_stream.reading.logs import deepeval, inspect_log, promptfoo
from moe_stream.reading.logs.batches import BatchResults
from moe_stream.reading.logs.label_studio import LabelStudio
from moe_stream.reading.logs.lm_eval import LmEvalSamples
from moe_stream.reading.source import Source
from moe_stream.reading.table import Table, Wanted


def open_json(source: Source, wanted: Wanted, jobs: int | None, form: Form) -> Table:
    def table_of(span: Span | None) -> Table:
        return JsonTable(source, wanted, jobs, span=span, names=form.names, layout_of=_layout_of, guesses=form.guesses)

    if form.rows and (found := outline(source, [form.rows])).lists:
        found.check_alone(source.name)
        table = table_of(found.lists[form.rows])
        table.flags = (shlex.join(["--rows", form.rows]),)
        return table
    found = _outline_of_log(source)
    if log := inspect_log.from_document(source, found, form.names) or deepeval.from_document(source, found, form.names):
        return log
    if (span := found.lists.get(promptfoo.PATH)) and promptfoo.Promptfoo.wrote(first_of(source, span)):
        found.check_alone(source.name)
        return table_of(span)
    try:
        return table_of(None)
    except InputError as error:
        raise InputError(f"{error}{rows_advice(source)}") from None


def _outline_of_log(source: Source) -> Outline:
    """Empty for JSON that is broken, of which the plain reader can say more."""
    with contextlib.suppress(InputError):
        if JsonCursor(source).peek() == b"{":
            return outline(source, [*inspect_log.PATHS, *deepeval.PATHS, promptfoo.PATH])
    return Outline()


def _layout_of(first: JsonObject) -> RecordLayout:
    if promptfoo.Promptfoo.wrote(first):
        return promptfoo.Promptfoo(first)
    for layout in BatchResults, LabelStudio, LmEvalSamples:
        if layout.wrote(first):
            return layout()
    return RecordLayout()
