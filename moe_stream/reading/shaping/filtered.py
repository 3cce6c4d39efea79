"""`--where`."""

from collections.abc import Collection

import numpy as np

from moe_stream.errors import InputError
from moe_stream.reading import arrays
from moe_stream.reading.cells.reader import refuse_stand_ins
from moe_stream.reading.shaping.conditions import Condition
from moe_stream.reading.shaping.lookup import own_column
from moe_stream.reading.table import Cells, Table, excerpt
from moe_stream.reading.view import View


def filtered(table: Table, conditions: Collection[Condition], *, joined: bool) -> Table:
    found = {condition: column for condition in conditions if (column := own_column(table, condition.column))}
    return Filtered(table, found, joined=joined) if found else table


class Filtered(View):
    """The rows that meet every condition."""

    def __init__(self, inner: Table, conditions: dict[Condition, str], *, joined: bool) -> None:
        flags = [condition.flag for condition in conditions]
        super().__init__(inner, *flags)
        self._conditions = conditions
        self.selected_by = [*inner.selected_by, *conditions.values()]
        self._left_out = f"{self.name}: rows left out by {' '.join(flags)}: {{count}}."
        if joined:
            self._left_out += " That takes no row from the pool, which is the main table's."

    def needs(self, columns: Collection[str]) -> list[str]:
        return [*columns, *self._conditions.values()]

    def unchanged(self, numbers: Collection[str]) -> Collection[str]:
        return [name for name in numbers if name not in self._conditions.values()]

    def shaped(self, cells: Cells, columns: Collection[str]) -> Cells:
        verdicts = {condition: condition.judge(cells.columns[name]) for condition, name in self._conditions.items()}
        # A cell that cannot be compared is no matter in a row that another condition leaves out.
        kept = np.logical_and.reduce([meets | unknown for meets, unknown in verdicts.values()])
        for condition, name in self._conditions.items():
            refuse_stand_ins(self, cells, name)
            if (unknown := verdicts[condition][1] & kept).any():
                text = cells.texts(name)[row := int(unknown.argmax())].as_py()
                raise InputError(
                    f"{self.place(cells.line(row), name)}: {condition.flag} cannot tell where {excerpt(text)} stands. "
                    f"Correct the cell, or leave such rows out with another --where and !=."
                )
        rows, line = np.flatnonzero(kept), cells.line
        chosen = {
            name: column[rows] if isinstance(column := cells.columns[name], np.ndarray) else arrays.take(column, rows)
            for name in columns
        }
        tallies = {**cells.tallies, self._left_out: cells.rows - len(rows)}
        return Cells(len(rows), chosen, lambda row: line(int(rows[row])), tallies)
