"""`--decision COL` and `--threshold T`: a classifier's decision, as a column to group by."""

import dataclasses
import shlex
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from moe_stream.errors import InputError
from moe_stream.reading import arrays
from moe_stream.reading.arrays import Floats, Texts
from moe_stream.reading.cells.vocabulary import CellTrait, Vocabulary, read_numbers, read_to_compare, snapped
from moe_stream.reading.columns import locate
from moe_stream.reading.table import Cells, NumberForm, Table, View, excerpt

GROUP, SCORE = "{} (decision)", "{} (score)"
"""The names of the columns that are added. The second is a copy, which may have a role that the first column lacks."""


class Decision(NamedTuple):
    column: str
    threshold: float | None
    words: Vocabulary

    @property
    def flag(self) -> str:
        threshold = [] if self.threshold is None else ["--threshold", repr(self.threshold)]
        return shlex.join(["--decision", self.column, *threshold])

    def of(self, texts: Texts, prefix: str = "", form: NumberForm = NumberForm.UNKNOWN) -> Floats:
        """1 for a flagged row, 0 for another, and NaN for a cell that is no decision."""
        values, unreadable = read_to_compare(texts, self.vocabulary(prefix), form)
        if self.threshold is None:
            return np.where(~unreadable & ((values == 0) | (values == 1)), values, np.nan)
        return np.where(unreadable | np.isnan(values), np.nan, snapped(values, self.threshold) >= self.threshold)

    def vocabulary(self, prefix: str) -> Vocabulary:
        return self.words.of(self.column[len(prefix) :], prefix)

    def refusal(self, place: str, text: str, prefix: str = "") -> InputError:
        value, traits = self.vocabulary(prefix).read(text)
        way_out = "Give the word a number with --map, as in 'blocked=1,allowed=0'."
        if not np.isnan(value):
            way_out = "Write the column without a comma, and with no mark for thousands."
            if self.threshold is None:
                way_out = "If it is a score, pass --threshold."
        elif CellTrait.UNREADABLE not in traits:
            way_out = "Fill in what the classifier did with the row, or leave such rows out with --where."
        expected = "a decision, 0 or 1" if self.threshold is None else "a score"
        return InputError(f"{place}: expected {expected}, found {excerpt(text) if text else 'a blank'}. {way_out}")


def decided(table: Table, decision: Decision | None) -> Table:
    own = locate(table, [decision.column], table.prefix) if decision and decision.flag not in table.flags else {}
    return Decided(table, decision, own[decision.column]) if decision and own else table


class Decided(View):
    """A table with a column to group by. A group is named by its decision, 0 or 1, and also by its word where --map
    gives that a number.
    """

    def __init__(self, inner: Table, decision: Decision, column: str) -> None:
        super().__init__(inner, decision.flag)
        self._decision, self._column = decision, column
        self._group, self._score = GROUP.format(column), SCORE.format(column)
        self.columns = [*inner.columns, self._group, *[self._score] * (decision.threshold is not None)]

    def inner_columns(self, columns: Collection[str]) -> list[str]:
        return [self._column if name in (self._group, self._score) else name for name in columns]

    def inner_numbers(self, numbers: Collection[str]) -> Collection[str]:
        return [name for name in numbers if name not in (self._column, self._group, self._score)]

    def transform(self, cells: Cells, columns: Collection[str]) -> Cells:
        added: dict[str, Floats | Texts] = {}
        if self._group in columns:
            added[self._group] = self._groups(cells)
        if self._score in columns:
            added[self._score] = read_numbers(cells.texts(self._column), self._decision.vocabulary(self.prefix))[0]
        return dataclasses.replace(cells, columns=cells.columns | added)

    def preview(self, columns: Collection[str]) -> Cells | None:
        top = self.inner.preview(self._needed(columns))
        return top and dataclasses.replace(
            top, columns=dict(zip(columns, map(top.texts, self.inner_columns(columns)), strict=True))
        )

    def _groups(self, cells: Cells) -> Texts:
        texts = cells.texts(self._column)
        decisions = self._decision.of(texts, self.prefix, self.inner.number_form(self._column))
        if np.isnan(decisions).any():
            row = int(np.isnan(decisions).argmax())
            place = self.place(cells.line(row), self._column)
            raise self._decision.refusal(place, (texts[row].as_py() or "").strip(), self.prefix)
        mapped = self._decision.vocabulary(self.prefix).exact
        if self._decision.threshold is not None or not mapped:
            return arrays.take(arrays.from_strings(["0", "1"]), decisions.astype(np.int64))
        words = ((text or "").strip().casefold() for text in texts.to_pylist())
        return arrays.from_strings(
            [f"{d:.0f} {word * (word in mapped)}" for d, word in zip(decisions, words, strict=True)]
        )
