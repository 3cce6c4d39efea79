"""Tables that lie in folders: the columns that a file's path gives it, and several files as one table."""

import dataclasses
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from moe_stream.reading import arrays
from moe_stream.reading.columns import fold, locate
from moe_stream.reading.source import Source
from moe_stream.reading.table import Block, Cells, NumberForm, Table, View, check_width

MID_LINE = "the last line is being written, so it is not counted yet."


class WithConstants(View):
    """A table with columns that have one value in the whole file: its name, and the partitions that it lies in."""

    def __init__(self, inner: Table, values: Mapping[str, str]) -> None:
        super().__init__(inner, *(f"({name} = {value})" for name, value in values.items()))
        self._values = {name: arrays.from_strings([value])[0] for name, value in values.items()}
        self.columns = [*inner.columns, *values]

    def inner_columns(self, columns: Collection[str]) -> list[str]:
        return [name for name in columns if name not in self._values]

    def transform(self, cells: Cells, columns: Collection[str]) -> Cells:
        added = {name: pa.repeat(value, cells.rows) for name, value in self._values.items() if name in columns}
        return dataclasses.replace(cells, columns=cells.columns | added)


class Stacked(Table):
    """Tables as one, for a joined folder or for --pivot. A column that a file lacks is blank there."""

    def __init__(self, source: Source, parts: Sequence[Table]) -> None:
        super().__init__(source)
        self.parts = [part for part in parts if part.columns]
        self._mid_line = [part for part in self.parts if part.can_grow and part.source.is_mid_line()]
        spellings: dict[str, str] = {}
        for column in (column for part in parts for column in part.columns):
            spellings.setdefault(fold(column), column)
        check_width(self.name, len(spellings))
        self.columns, self.prefix, self.unit = list(spellings.values()), parts[0].prefix, parts[0].unit
        self.flags = tuple(dict.fromkeys(flag for part in parts for flag in part.flags if flag.startswith("--")))
        self.notes = [note for part in parts for note in part.notes]
        self.notes += [f"{part.name}: {MID_LINE}" for part in self._mid_line]
        self.inherit(parts, lambda name: spellings.get(fold(name), name))
        if (items := parts[0].log_items) and set(items.item) <= set(self.columns):
            self.log_items = items

    def blocks(self, columns: Collection[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        numbers = itertools.count(1)
        for part in self.parts:
            for block in (part.finished_blocks if part in self._mid_line else part.blocks)(_read_from(part, columns)):
                yield Block((part, block), next(numbers), unfinished=block.unfinished)

    def parse(self, block: Block, columns: Collection[str], numbers: Collection[str] = (), decimal: str = ".") -> Cells:
        part, inner = block.data
        own = locate(part, list(columns))
        cells = part.parse(inner, _read_from(part, columns), [own[name] for name in numbers if name in own], decimal)
        blank = arrays.take(arrays.from_strings([""]), np.zeros(cells.rows, np.intp))
        found = {name: cells.columns[own[name]] if name in own else blank for name in columns}
        return dataclasses.replace(cells, columns=found, line=lambda row: _LineOfPart(cells.line(row), part.name))

    def number_form(self, column: str) -> NumberForm:
        forms = {part.number_form(own) for part in self.parts for own in locate(part, [column]).values()}
        if len(forms) == 1:
            return forms.pop()
        return NumberForm.EITHER if forms & {NumberForm.COMMA, NumberForm.EITHER} else NumberForm.UNKNOWN


def _read_from(part: Table, columns: Collection[str]) -> list[str]:
    return list(locate(part, list(columns)).values()) or part.columns[:1]


class _LineOfPart(int):
    """A line's number, which names its file in a message."""

    _file: str

    def __new__(cls, line: int, file: str) -> "_LineOfPart":
        made = super().__new__(cls, line)
        made._file = file
        return made

    def __format__(self, spec: Any) -> str:
        return f"{int(self):{spec}} of {self._file}"
