"""`--time`: a table whose column of times gives each row's period, which is then read as any group is."""

import dataclasses
from collections.abc import Collection

from moe_stream.chunks.periods import Periods
from moe_stream.chunks.times import periods_in
from moe_stream.errors import InputError
from moe_stream.reading import arrays
from moe_stream.reading.columns import matching, unprefixed
from moe_stream.reading.table import Cells, Table, View


def timed(table: Table, time: str | None, periods: Periods | None) -> Table:
    """`time` may be a pattern. A joined file's column may be named with its prefix or without."""
    found = matching(unprefixed(time, table.prefix), table.columns) if time else []
    return Timed(table, found[0], periods) if periods and len(found) == 1 else table


class Timed(View):
    def __init__(self, inner: Table, column: str, periods: Periods) -> None:
        super().__init__(inner)
        self._column, self._periods = column, periods

    def inner_numbers(self, numbers: Collection[str]) -> Collection[str]:
        return [name for name in numbers if name != self._column]

    def transform(self, cells: Cells, columns: Collection[str]) -> Cells:
        if self._column not in columns:
            return cells

        def refusal(row: int, problem: str) -> InputError:
            return InputError(f"{self.place(cells.line(row), self._column)}: {problem}")

        names, places = periods_in(cells.texts(self._column), self._periods, refusal)
        texts = arrays.take(arrays.from_strings([name or "" for name in names]), places)
        return dataclasses.replace(cells, columns=cells.columns | {self._column: texts})
