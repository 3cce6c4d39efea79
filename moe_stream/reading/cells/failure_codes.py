"""The -1 by which some tools write a failed call among scores that are never negative."""

import shlex

import numpy as np

from moe_stream.reading.arrays import Floats
from moe_stream.reading.table import Table


class FailureCodes:
    """Any thread may add to it."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._minus_one: set[str] = set()
        self._signed: set[str] = set()
        self._graded: set[str] = set()

    def add(self, column: str, values: Floats, lowest: float) -> None:
        """`lowest` is the least of the values, or 0."""
        if column in self._signed:
            return
        if lowest < 0:
            only_minus_one = lowest == -1 and not ((values < 0) & (values > -1)).any()
            (self._minus_one if only_minus_one else self._signed).add(column)
        # Among 0 and 1 alone, -1 is a third verdict. A block without it needs only a glance.
        seen = values if lowest < 0 else values[:256]
        if column not in self._graded and np.any((seen > 0) & (seen != 1)):
            self._graded.add(column)

    def absorb(self, other: "FailureCodes") -> None:
        self._minus_one |= other._minus_one
        self._signed |= other._signed
        self._graded |= other._graded

    def notes(self) -> list[str]:
        return [
            f"{self._table.name}, column {column!r}: -1 counts as a score, and is the only negative one. If it marks "
            f"a failed call, pass --map-in {shlex.quote(self._table.prefix + column)} -1=NA."
            for column in sorted((self._minus_one & self._graded) - self._signed)
        ]
