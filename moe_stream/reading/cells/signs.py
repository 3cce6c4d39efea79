"""Misreadings that no single cell shows: they come out when a file's cells are seen together."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from moe_stream.errors import InputError
from moe_stream.reading.cells.words import Sign
from moe_stream.reading.table import Table, excerpt
from moe_stream.reading.threads import Lock


@dataclass(frozen=True)
class Example:
    """A cell, with a way to find its line."""

    text: str
    row: int
    line_of: Callable[[int], int]
    block_line: int


class SignLog:
    """The first cell of each column to show each sign. Any thread may add to it, in any order."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._first: dict[str, dict[Sign, Example]] = {}
        self._filled: Counter[str] = Counter()
        self._unreadable: Counter[str] = Counter()
        self._lock = Lock()

    def add(self, column: str, examples: dict[Sign, Example], *, filled: int = 0, unreadable: int = 0) -> None:
        with self._lock:
            first = self._first.setdefault(column, {})
            for sign, example in examples.items():
                if sign not in first or example.block_line < first[sign].block_line:
                    first[sign] = example
            self._filled[column] += filled
            self._unreadable[column] += unreadable

    def absorb(self, other: "SignLog") -> None:
        for column, examples in other._first.items():
            self.add(column, examples, filled=other._filled[column], unreadable=other._unreadable[column])

    def shows(self, sign: Sign) -> bool:
        return any(sign in signs for signs in self._first.values())

    def check(self) -> list[str]:
        """Refuse a file whose numbers could mean something else. Returns notes on the unreadable cells."""
        notes = []
        for column, signs in sorted(self._first.items()):
            self._check_marks(column, signs)
            if Sign.PERCENT in signs and Sign.ABOVE_ONE in signs:
                raise self._refusal(
                    column,
                    signs[Sign.ABOVE_ONE],
                    f"has no % sign, but {excerpt(signs[Sign.PERCENT].text)} in the same column has one. "
                    "Write the whole column one way.",
                )
            if Sign.NO in signs and Sign.GRADED in signs and Sign.YES not in signs:
                word = signs[Sign.NO].text.strip()
                raise self._refusal(
                    column,
                    signs[Sign.NO],
                    f"stands among scores such as {signs[Sign.GRADED].text}, so it may mark a failed call. "
                    f"Pass --map '{word}=NA' if it does, or --map '{word}=0' if it is a score.",
                )
            if count := self._unreadable[column]:
                notes.append(self._unreadable_note(column, signs[Sign.UNREADABLE], count))
        return notes

    def _check_marks(self, column: str, signs: dict[Sign, Example]) -> None:
        point, comma = Sign.POINT in signs, Sign.COMMA in signs
        if not point and not comma:
            point, comma = self.shows(Sign.POINT), self.shows(Sign.COMMA)
        doubtful = [Sign.POINT_OR_THOUSANDS] if comma else []
        if point or not comma:
            doubtful.append(Sign.COMMA_OR_THOUSANDS)
        for example in filter(None, map(signs.get, doubtful)):
            text = example.text.strip()
            whole, decimal = text.replace(",", "").replace(".", ""), text.replace(",", ".")
            raise self._refusal(
                column,
                example,
                f"is ambiguous: it could be {whole} or {decimal}, and the other numbers do not settle which. "
                "Save the file with decimal points and without thousands separators.",
            )

    def _unreadable_note(self, column: str, example: Example, count: int) -> str:
        if 2 * count > self._filled[column]:
            raise self._refusal(
                column,
                example,
                f"is unreadable, and so is most of the column ({count:,} of {self._filled[column]:,} cells). "
                "Give its words numbers with --map, or leave the column out.",
            )
        return (
            f"{self._table.name}, column {column!r}: {count:,} unreadable counted as missing; "
            f"the first is {excerpt(example.text)} on {self._table.unit} {example.line_of(example.row)}."
        )

    def _refusal(self, column: str, example: Example, rest: str) -> InputError:
        return InputError(f"{self._table.place(example.line_of(example.row), column)}: {excerpt(example.text)} {rest}")
