"""Columns that have one value in a whole file: its name, and the partitions that it lies in."""

import dataclasses
from collections.abc import Collection, Mapping

import numpy as np

from moe_stream.reading import arrays
from moe_stream.reading.table import Cells, Table
from moe_stream.reading.view import View


class WithConstants(View):
    def __init__(self, inner: Table, values: Mapping[str, str]) -> None:
        super().__init__(inner, *(f"({name} = {value})" for name, value in values.items()))
        self._values = {name: arrays.from_strings([value]) for name, value in values.items()}
        self.columns = [*inner.columns, *values]

    def needs(self, columns: Collection[str]) -> list[str]:
        return [name for name in columns if name not in self._values]

    def shaped(self, cells: Cells, columns: Collection[str]) -> Cells:
        firsts = np.zeros(cells.rows, np.intp)
        added = {name: arrays.take(value, firsts) for name, value in self._values.items() if name in columns}
        return dataclasses.replace(cells, columns=cells.columns | added)
