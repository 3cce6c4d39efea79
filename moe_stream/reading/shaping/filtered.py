"""`--where`: the rows that meet some conditions."""

import math
import operator
import re
import shlex
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from moe_stream.errors import InputError
from moe_stream.ids import DECIMAL_COMMA, NO_VALUE, canonical_id, stored_forms
from moe_stream.reading import arrays
from moe_stream.reading.arrays import Floats, Mask, Texts
from moe_stream.reading.cells.reader import refuse_placeholders
from moe_stream.reading.cells.vocabulary import Vocabulary, read_to_compare, snapped
from moe_stream.reading.columns import own_column
from moe_stream.reading.table import Block, Cells, NumberForm, Table, View, excerpt

_TYPED = re.compile(r"([^!<>=]+)(!=|<=|>=|==?|<|>)(.*)", re.DOTALL)
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)?\.[0-9]+([eE][-+]?[0-9]{1,3})?|-?(0|[1-9][0-9]*)([eE][-+][0-9]{1,3})?")


@dataclass(frozen=True)
class Condition:
    """One --where."""

    column: str
    relation: str
    value: str

    @classmethod
    def typed(cls, text: str) -> "Condition":
        """
        >>> Condition.typed("turn >= 2")
        Condition(column='turn', relation='>=', value='2')
        """
        if not (parts := _TYPED.fullmatch(text)) or not parts[1].strip():
            raise InputError(f"expected COL=VALUE, or one of != < <= > >= for the =, but found {text!r}. Quote it.")
        condition = cls(parts[1].strip(), parts[2].replace("==", "="), parts[3].strip())
        if condition.relation in _ORDERS and not _DATE.match(condition.value) and math.isnan(condition._number):
            raise InputError(f"{condition.relation} needs a number or a date such as 2026-01-31, not {parts[3]!r}.")
        return condition

    @property
    def flag(self) -> str:
        return shlex.join(["--where", f"{self.column}{self.relation}{self.value}"])

    @property
    def is_numeric(self) -> bool:
        """Whether a stored number can be held against it as a float. Larger whole numbers would lose digits."""
        if self.relation in _ORDERS:
            return not _DATE.match(self.value)
        return isinstance(value := _compared(self.value), Decimal) and abs(value) < 2**53

    def evaluate(self, column: Floats | Texts, form: NumberForm) -> tuple[Mask, Mask]:
        """The cells that meet the condition, and those that cannot be compared. A blank is neither less nor greater
        than anything.
        """
        unknown = np.zeros(len(column), bool)
        if self.relation in _ORDERS and self.is_numeric:
            if not isinstance(column, np.ndarray):
                column, unknown = read_to_compare(column, Vocabulary(), form)
            return _ORDERS[self.relation](snapped(column, self._number), self._number), unknown
        if isinstance(column, np.ndarray):
            equal = np.isin(column, stored_forms(float(_compared(self.value) or 0)))
            return equal == (self.relation == "="), unknown
        encoded = column.dictionary_encode()
        # A null has the code -1, and so takes the blank at the end.
        cells, codes = [*map(str.strip, encoded.dictionary.to_pylist()), ""], arrays.to_indices(encoded.indices)
        if self.relation in _ORDERS:
            dated, bound = np.array([bool(_DATE.match(cell)) for cell in cells]), self._moment(self.value)
            meets = dated & np.array([_ORDERS[self.relation](self._moment(cell), bound) for cell in cells])
            return meets[codes], (~dated & np.array([cell not in NO_VALUE for cell in cells]))[codes]
        value = _compared(self.value, form)
        equal = np.array([_compared(cell, form) == value for cell in cells])
        return equal[codes] == (self.relation == "="), unknown

    @property
    def _number(self) -> float:
        return Vocabulary().read(self.value)[0]

    def _moment(self, text: str) -> str:
        """Text that sorts as times do. Beside a bare date, a time counts as its day."""
        return text[:10] if len(self.value) == 10 else canonical_id(text) or ""


def _compared(text: str, form: NumberForm = NumberForm.UNKNOWN) -> str | Decimal | None:
    """The value by which = and != compare a cell. Texts match as ids do, and 0.50 is 0.5 too."""
    if form in (NumberForm.COMMA, NumberForm.EITHER):
        text = re.sub(DECIMAL_COMMA, r"\1.\2", text)
    spelled = canonical_id(text)
    return Decimal(spelled) if spelled and _NUMBER.fullmatch(spelled) else spelled


def filtered(table: Table, conditions: Collection[Condition], *, joined: bool) -> Table:
    found = {condition: column for condition in conditions if (column := own_column(table, condition.column))}
    return Filtered(table, found, joined=joined) if found else table


class Filtered(View):
    """The rows that meet every condition."""

    def __init__(self, inner: Table, conditions: dict[Condition, str], *, joined: bool) -> None:
        flags = [condition.flag for condition in conditions]
        super().__init__(inner, *flags)
        self._conditions = conditions
        self._forms = {name: inner.number_form(name) for name in conditions.values()}
        self._as_text = {
            name
            for condition, name in conditions.items()
            if not (condition.is_numeric and self._forms[name] is NumberForm.STORED)
        }
        self.selected_by = [*inner.selected_by, *conditions.values()]
        self._left_out = f"{self.name}: rows left out by {' '.join(flags)}: {{count}}."
        if joined:
            self._left_out += " That takes no row from the pool, which is the main table's."
        quoted = [each.value for each in conditions if re.fullmatch(r"(['\"]).*\1", each.value)]
        self.notes = [*self.notes, *(f"--where takes the quotes in {text} as part of the value." for text in quoted)]

    def inner_columns(self, columns: Collection[str]) -> list[str]:
        return [*columns, *self._conditions.values()]

    def parse(self, block: Block, columns: Collection[str], numbers: Collection[str] = (), decimal: str = ".") -> Cells:
        """A condition's column stays numbers where the format stores numbers, unless it is also wanted as text."""
        as_text = self._as_text | {name for name in columns if name not in numbers}
        floats = [name for name in (*numbers, *self._forms) if name not in as_text]
        return self.transform(self.inner.parse(block, self._needed(columns), floats, decimal), columns)

    def transform(self, cells: Cells, columns: Collection[str]) -> Cells:
        verdicts = {
            condition: condition.evaluate(cells.columns[name], self._forms[name])
            for condition, name in self._conditions.items()
        }
        # A cell that cannot be compared is no matter in a row that another condition leaves out.
        kept = np.logical_and.reduce([meets | unknown for meets, unknown in verdicts.values()])
        for condition, name in self._conditions.items():
            refuse_placeholders(self, cells, name)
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
        note_counts = {**cells.note_counts, self._left_out: cells.rows - len(rows)}
        return Cells(len(rows), chosen, lambda row: line(int(rows[row])), note_counts)
