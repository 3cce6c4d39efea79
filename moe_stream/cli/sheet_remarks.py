"""What the labelers' sheets say of the labels, to stand with every answer."""

from collections.abc import Iterable

from moe_stream.cli.states import EitherState
from moe_stream.feeding.join import Join
from moe_stream.intake import Intake
from moe_stream.labeling.skips import skipped_rows
from moe_stream.reading.cells.options import ReadOptions


def remark_on_sheets(state: EitherState, joins: Iterable[Join], options: ReadOptions) -> None:
    intake = Intake(state)
    for name, note in skipped_rows(joins, intake.schema, options):
        intake.remark(f"the gaps in {name}", [note] if note else [], replacing=True)
