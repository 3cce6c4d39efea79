"""What the labelers' sheets say of the labels, to stand with every answer."""

from collections.abc import Iterable

from moe_stream.cli.states import EitherState
from moe_stream.feeding.join import Join
from moe_stream.labeling.skips import skipped_rows
from moe_stream.reading.cells.reader import ReadOptions
from moe_stream.store import store_of


def remark_on_sheets(state: EitherState, joins: Iterable[Join], options: ReadOptions) -> None:
    store = store_of(state)
    for name, note in skipped_rows(joins, store.schema, options):
        store.add_notes(f"the gaps in {name}", [note] if note else [], replacing=True)
