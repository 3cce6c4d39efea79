"""Counting the rows in which a column in use has a failed call."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow.compute as pc

from moe_stream.failures import FAILURES, after_thinking, cause_of
from moe_stream.reading import arrays
from moe_stream.reading.arrays import Floats, Indices, Texts
from moe_stream.reading.table import Cells
from moe_stream.reading.threads import Lock
from moe_stream.results.failed_calls import FailedCalls, Group


class FailedCallCount:
    """Any thread may `add` a block. A row counts once, however many of its columns derive from the call."""

    def __init__(self, prefix: str, by: Sequence[str]) -> None:
        """`by` are the table's columns that name a row's group."""
        self._prefix, self._by = prefix, by
        self._columns: set[str] = set()
        self._counts: Counter[tuple[Group, str]] = Counter()
        self._lock = Lock()

    def add(self, cells: Cells, numbers: Mapping[str, Floats], keys: Mapping[str, Texts]) -> None:
        """`numbers` and `keys` are what was read of the cells. A failure that --map has given a number is a score."""
        found = {name: _failures(cells.columns[name], values) for name, values in numbers.items()}
        failures = {name: codes for name, codes in found.items() if codes is not None}
        if not failures:
            return
        codes = np.maximum.reduce(list(failures.values()))
        rows = np.flatnonzero(codes >= 0)
        fields = [arrays.take(keys[name], rows).to_pylist() for name in self._by]
        groups = [tuple(field[place] or "" for field in fields) for place in range(len(rows))]
        causes = [cause_of(FAILURES[code]) for code in codes[rows].tolist()]
        with self._lock:
            self._columns.update(self._prefix + name for name in failures)
            self._counts.update(zip(groups, causes, strict=True))

    def merge(self, other: "FailedCallCount") -> None:
        self._columns |= other._columns
        self._counts.update(other._counts)

    def notes(self) -> list[FailedCalls]:
        return [FailedCalls.of(self._columns, self._counts)] if self._counts else []


def verdicts(texts: Texts) -> Texts:
    """Each cell after its thinking block, if it has one."""
    if not arrays.has_byte(texts, "<"):
        return texts
    encoded = texts.dictionary_encode()
    return arrays.from_strings(list(map(after_thinking, encoded.dictionary.to_pylist()))).take(encoded.indices)


def without_failures(texts: Texts) -> Texts:
    """For a column that is matched as text, where a failure must be a blank and not a name."""
    if not arrays.has_byte(texts, "("):
        return texts
    return arrays.take(texts, np.where(_codes(texts) >= 0, -1, np.arange(len(texts))))


def _failures(column: Floats | Texts, values: Floats) -> Indices | None:
    """Each cell's place in `FAILURES`, or -1. None if the column has no failure."""
    if isinstance(column, np.ndarray) or not np.isnan(values).any() or not arrays.has_byte(column, "("):
        return None
    codes = np.where(np.isnan(values), _codes(column), -1)
    return codes if (codes >= 0).any() else None


def _codes(texts: Texts) -> Indices:
    return arrays.to_indices(pc.index_in(texts, arrays.from_strings(FAILURES)))
