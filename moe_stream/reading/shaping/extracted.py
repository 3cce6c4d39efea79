"""`--extract COL REGEX`: each cell of a column is replaced by a part of its text."""

import dataclasses
import re
import shlex
from collections import deque
from collections.abc import Collection
from functools import cached_property
from typing import Any

from moe_stream.errors import InputError
from moe_stream.failures import FAILURES, after_thinking
from moe_stream.ids import NO_VALUE
from moe_stream.reading import arrays, limits
from moe_stream.reading.arrays import Texts
from moe_stream.reading.columns import matching, unprefixed
from moe_stream.reading.table import NO_MATCH, PLACEHOLDERS, Cells, Table, View, excerpt

_THINKING_TAG = re.compile(r"(?:think|thinking|thought)\\?>")


@dataclasses.dataclass(frozen=True)
class Extract:
    column: str
    """A name or a pattern."""
    regex: re.Pattern[str]

    @property
    def flag(self) -> str:
        return shlex.join(["--extract", self.column, self.regex.pattern])

    def cell(self, text: str) -> str:
        r"""The first group of the last match. A cell with no value keeps none. A thinking block is not searched,
        unless the pattern names its tag.

        >>> Extract("reply", re.compile(r"\[\[(\d+)\]\]")).cell("Not [[3]] but [[8]].")
        '8'
        """
        if not _THINKING_TAG.search(self.regex.pattern):
            text = after_thinking(text)
        if text in FAILURES or text.startswith(tuple(PLACEHOLDERS)):
            return text
        matches = self._compiled.finditer(text, timeout=limits.EXTRACT_SECONDS, concurrent=False)
        last = deque(matches, maxlen=1)
        if last and (found := last[0][min(self.regex.groups, 1)]):
            return found
        return "" if text.strip() in NO_VALUE else NO_MATCH + text[:200]

    @cached_property
    def _compiled(self) -> Any:
        """The same pattern in the `regex` package, which unlike `re` can give up on a cell."""
        import regex

        flags = sum(regex.RegexFlag[str(flag.name)] for flag in re.RegexFlag(self.regex.flags))
        try:
            return regex.compile(self.regex.pattern, flags)
        except regex.error as error:
            raise InputError(f"{self.flag} is not a regular expression ({error}). Write a brace as \\{{.") from None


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
        found = {name: self._extracted(cells, name) for name in columns if name in self._extracts}
        return dataclasses.replace(cells, columns=cells.columns | found)

    def _extracted(self, cells: Cells, name: str) -> Texts:
        """Each distinct text is searched once."""
        extract, encoded = self._extracts[name], cells.texts(name).dictionary_encode()
        found: list[str] = []
        for code, text in enumerate(encoded.dictionary.to_pylist()):
            try:
                found.append(extract.cell(text))
            except TimeoutError:
                row = int((arrays.to_indices(encoded.indices) == code).argmax())
                raise InputError(
                    f"{self.place(cells.line(row), name)}: {extract.flag} took over {limits.EXTRACT_SECONDS} seconds "
                    f"on {excerpt(text)}. Simplify the pattern: look for a repeat inside a repeat, as in (a+)+."
                ) from None
        return arrays.from_strings(found).take(encoded.indices)
