"""`--extract COL REGEX`."""

import dataclasses
import re
import shlex
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

from moe_stream.errors import InputError
from moe_stream.reading import arrays
from moe_stream.reading.arrays import Texts
from moe_stream.reading.cells.vocabulary import NO_VALUE
from moe_stream.reading.columns import matching, unprefixed
from moe_stream.reading.table import NO_MATCH, PLACEHOLDERS, Cells, Table, View


class Extract(NamedTuple):
    column: str
    """A name or a pattern."""
    regex: re.Pattern[str]

    @property
    def flag(self) -> str:
        return shlex.join(["--extract", self.column, self.regex.pattern])

    def cell(self, text: str) -> str:
        r"""The first group of the last match. A cell with no value keeps none.

        >>> Extract("reply", re.compile(r"\[\[(\d+)\]\]")).cell("Not [[3]] but [[8]].")
        '8'
        """
        if text.startswith(tuple(PLACEHOLDERS)):
            return text
        last = deque(self.regex.finditer(text), maxlen=1)
        if last and (found := last[0][min(self.regex.groups, 1)]):
            return found
        return "" if text.strip() in NO_VALUE else NO_MATCH + text[:200]


def extracted(table: Table, extracts: Collection[Extract]) -> Table:
    found: dict[str, Extract] = {}
    for extract in extracts:
        with_prefix = matching(extract.column, [table.prefix + column for column in table.columns])
        for column in [unprefixed(name, table.prefix) for name in with_prefix] or matching(
            extract.column, table.columns
        ):
            if found.setdefault(column, extract) != extract:
                raise InputError(f"{table.name}: two --extract flags are for the column {column!r}. Keep one.")
    return Extracted(table, found) if found else table


class Extracted(View):
    def __init__(self, inner: Table, extracts: dict[str, Extract]) -> None:
        super().__init__(inner, *dict.fromkeys(extract.flag for extract in extracts.values()))
        self._extracts = extracts

    def inner_numbers(self, numbers: Collection[str]) -> Collection[str]:
        return [name for name in numbers if name not in self._extracts]

    def transform(self, cells: Cells, columns: Collection[str]) -> Cells:
        found = {name: _each(cells.columns[name], self._extracts[name]) for name in columns if name in self._extracts}
        return dataclasses.replace(cells, columns=cells.columns | found)


def _each(texts: Texts, extract: Extract) -> Texts:
    encoded = texts.dictionary_encode()
    return arrays.from_strings(list(map(extract.cell, encoded.dictionary.to_pylist()))).take(encoded.indices)
