"""One `--where`, and the cells that meet it."""

import math
import operator
import re
import shlex
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from moe_stream.errors import InputError
from moe_stream.ids import canonical_id
from moe_stream.reading import arrays
from moe_stream.reading.arrays import Mask, Texts
from moe_stream.reading.cells.numbers import read_numbers
from moe_stream.reading.cells.words import NO_VALUE, Sign, Vocabulary

_TYPED = re.compile(r"([^!<>=]+)(!=|<=|>=|==?|<|>)(.*)", re.DOTALL)
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)?\.[0-9]+([eE][-+]?[0-9]{1,3})?|-?(0|[1-9][0-9]*)([eE][-+][0-9]{1,3})?")


@dataclass(frozen=True)
class Condition:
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

    def judge(self, texts: Texts) -> tuple[Mask, Mask]:
        """Which cells meet it, and which cannot be compared. A blank is in no order."""
        if self.relation in _ORDERS and not _DATE.match(self.value):
            numbers, unreadable, first = read_numbers(texts, Vocabulary())
            if Sign.COMMA_OR_THOUSANDS in first and Sign.COMMA not in first:
                unreadable[first[Sign.COMMA_OR_THOUSANDS]] = True
            return _ORDERS[self.relation](numbers, self._number), unreadable
        encoded = texts.dictionary_encode()
        # A null has the code -1, and so takes the blank at the end.
        cells, codes = [*map(str.strip, encoded.dictionary.to_pylist()), ""], arrays.to_indices(encoded.indices)
        if self.relation in _ORDERS:
            dated, bound = np.array([bool(_DATE.match(cell)) for cell in cells]), self._moment(self.value)
            meets = dated & np.array([_ORDERS[self.relation](self._moment(cell), bound) for cell in cells])
            return meets[codes], (~dated & np.array([cell not in NO_VALUE for cell in cells]))[codes]
        value = _compared(self.value)
        equal = np.array([_compared(cell) == value for cell in cells])
        return equal[codes] == (self.relation == "="), np.zeros(len(texts), bool)

    @property
    def _number(self) -> float:
        return Vocabulary().read(self.value)[0]

    def _moment(self, text: str) -> str:
        """Text that sorts as times do. Beside a bare date, a time counts as its day."""
        return text[:10] if len(self.value) == 10 else canonical_id(text) or ""


def _compared(text: str) -> str | Decimal | None:
    """As ids match, and 0.50 is 0.5 too."""
    spelled = canonical_id(text)
    return Decimal(spelled) if spelled and _NUMBER.fullmatch(spelled) else spelled
