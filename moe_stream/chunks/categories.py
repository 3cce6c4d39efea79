"""Categories and products: the declared levels, which match as ids do, and the columns that a state stores."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from moe_stream.chunks.frames import (
    IF_CATEGORY,
    Frame,
    bad_cell,
    cells,
    codes,
    first_rows,
    floats,
    frame_of,
    is_category,
    length,
    vector,
)
from moe_stream.chunks.schema import Schema
from moe_stream.errors import InputError
from moe_stream.ids import canonical_id, key_of, old_id
from moe_stream.predictors import Predictor, StoredNames
from moe_stream.results.notes import Note
from moe_stream.summaries.arrays import Floats, Integers, Mask
from moe_stream.text import listed, suggestion

BLANK, UNDECLARED = -1, -2


def declared(categories: Any) -> dict[str, tuple[Hashable, ...]]:
    """The argument `categories`, checked."""
    if not isinstance(categories, Mapping) or not all(isinstance(name, str) for name in categories):
        raise InputError(
            f'categories must give each column\'s levels, as in {{"system": ["a", "b"]}}, not {categories!r}.'
        )
    return {str(name): _declared(name, levels) for name, levels in categories.items()}


def _declared(name: str, levels: Any) -> tuple[Hashable, ...]:
    if not isinstance(levels, Iterable) or isinstance(levels, str | bytes | set | frozenset | Mapping):
        raise InputError(f"The levels of {name!r} must be a list, with the base first, not {levels!r}.")
    given = list(levels)
    if any(isinstance(level, tuple | list) for level in given):
        raise InputError(f"Each level of {name!r} must be a single value, such as a word or a number.")
    matched = [old_id(level) for level in given]
    if None in matched:
        raise InputError(f"A level of {name!r} is blank. Give such rows a level of their own, such as 'unknown'.")
    counts = Counter(matched)
    if twice := [level for level, text in zip(given, matched, strict=True) if counts[text] > 1]:
        raise InputError(f"The levels {listed(twice)} of {name!r} are the same. Name each level once.")
    if len(given) < 2:
        raise InputError(f"The category {name!r} needs two levels or more, not {given!r}. Add them, or leave it out.")
    return tuple(key_of([level]) for level in given)


def level_places(column: Any, levels: tuple[str, ...]) -> Integers:
    """The place of each row's value among the levels, or `BLANK`, or `UNDECLARED`."""
    if not length(column):
        return np.empty(0, np.int64)
    own, places = codes(column), _places(levels)
    firsts, by_code = first_rows(own), np.empty(own.max() + 1, np.int64)
    by_code[own[firsts]] = [places.get(canonical_id(cell), UNDECLARED) for cell in cells(column, firsts)]
    return by_code[own]


@lru_cache(64)
def _places(levels: tuple[str, ...]) -> dict[str | None, int]:
    return {None: BLANK} | {canonical_id(level): place for place, level in enumerate(levels)}


def undeclared(value: Any, levels: Sequence[str], how: str) -> str:
    """What to say of a value that is no level. `how` is the way in which levels are declared."""
    return (
        f"{repr(key_of([value]))[:80]} is not among the levels {listed(levels)}.{suggestion(value, levels)} A state "
        f"cannot gain a level: correct the value, or build the state again with all of them in {how}."
    )


def category_as_number(columns: Iterable[str], how: str) -> Note:
    """`how` is the way in which a category is declared."""
    return Note(
        "category-as-number",
        f"The table holds {listed(columns, 5)} as a category, but its values are used as amounts, with one slope over "
        f"all of them. For a coefficient or a weight for each level, build the state with {how}.",
    )


class Expansion:
    """Turns one chunk's columns into the stored ones: an indicator for each level, and the products.

    A bad value is refused only in the rows that are `needed`; None stands for all.
    """

    def __init__(self, schema: Schema, needed: Mask | None = None) -> None:
        self._schema, self._needed = schema, needed
        self._size = None if needed is None else len(needed)
        self.as_numbers: list[str] = []
        """The columns that their library holds as categories, and the state as numbers."""

    def rows(self, data: Any, table: Frame | None, x: Any) -> Floats:
        """From the arguments of `update`."""
        schema = self._schema
        columns = []
        if schema.experts:
            columns = self._stored_columns(
                table or self._by_position(data, "data", schema.stored_experts), covariates=False
            )
        if x is not None:
            table = frame_of(x, schema.covariates) or self._by_position(x, "x", schema.stored_covariates)
        if table is not None:
            columns = self._stored_columns(table, covariates=True) + columns
        elif schema.covariates and self._size != 0:
            raise covariates_not_given(schema)
        return np.array(columns).T if self._size else np.empty((0, len(schema.inputs)))

    def _stored_columns(self, table: Frame, *, covariates: bool) -> list[Floats]:
        """The values of each stored covariate, or of each stored expert."""
        stored = self._schema.stored_covariates if covariates else self._schema.stored_experts
        columns: list[Floats] = []
        read: dict[str, Any] = {}
        for predictor in stored.predictors.values():
            factors = self._factors(predictor, table)
            read |= {name: self._read(table, name, covariates) for name in factors if name not in read}
            if factors == predictor.factors:
                columns += [_product([read[name] for name in factors], cell) for cell in predictor.cells]
            else:
                columns.append(read[predictor.name])
        return columns

    def _factors(self, predictor: Predictor, table: Frame) -> tuple[str, ...]:
        name, factors = predictor.name, predictor.factors
        if len(factors) == 1:
            return factors
        if table.has(name):
            if any(predictor.levels):
                raise InputError(f"{name!r} is a product with a category, but a column has that name too. Rename it.")
            return (name,)
        self._schema.check_product(name)
        if lacking := [factor for factor in factors if not table.has(factor)]:
            raise InputError(
                f"The table has no column {name!r}, which this state takes as a covariate, nor {listed(lacking)} to "
                f"make that product. Its columns are {listed(table.names)}."
            )
        return factors

    def _read(self, table: Frame, name: str, covariate: bool) -> Any:
        """Numbers, or the places of levels."""
        column, levels = (
            table.column(name, "a covariate" if covariate else "an expert"),
            self._schema.categories.get(name),
        )
        if levels:
            values: Any = level_places(column, levels)
        else:
            values = vector(column, f"Column {name!r}", None, IF_CATEGORY)
            self.as_numbers += [name] * is_category(column)
        if self._size not in (None, len(values)):
            raise InputError(
                f"Column {name!r} has {len(values):,} values, but the chunk has {self._size:,} rows. They must match."
            )
        self._size = len(values)
        if levels and (row := self._first(values == UNDECLARED)) is not None:
            raise bad_cell(row, name, undeclared(cells(column, [row])[0], levels, "categories="))
        if covariate and (row := self._first(values == BLANK if levels else np.isnan(values))) is not None:
            way_out = "Give such rows a level of their own" if levels else "Fill it in"
            raise bad_cell(row, name, f"the covariate is missing. {way_out}, or leave the covariate out.")
        return values

    def _first(self, bad: Mask) -> int | None:
        bad = bad if self._needed is None else bad & self._needed
        return int(bad.argmax()) if bad.any() else None

    def _by_position(self, data: Any, argument: str, stored: StoredNames) -> Frame:
        """An array has a column for each name but the products. Products of numbers may be given too."""
        predictors = stored.predictors.values()
        plain = [each.name for each in predictors if len(each.factors) == 1]
        whole = [each.name for each in predictors if len(each.factors) == 1 or not any(each.levels)]
        if len(whole) == 1 and getattr(data, "ndim", 1) == 1 and not isinstance(data, list | tuple):
            return Frame({whole[0]: data}, whole)
        if not any(name in self._schema.categories for name in whole):
            array = floats(data, argument, IF_CATEGORY)
        else:
            array = data if isinstance(data, np.ndarray) else np.asarray(data, object)
        for names in filter(None, (whole, plain)):
            one_row = array.size in (0, len(names)) and self._size in (None, 0, 1)
            matrix = array.reshape(-1, len(names)) if array.ndim < 2 and (len(names) == 1 or one_row) else array
            if matrix.ndim == 2 and matrix.shape[1] == len(names):
                return Frame(dict(zip(names, matrix.T, strict=True)), names)
        raise InputError(
            f"{argument} has shape {array.shape}, but this state takes the columns {whole} there. "
            "Pass a row for each item and a column for each of them, or else a table."
        )


def covariates_not_given(schema: Schema) -> InputError:
    return InputError(f"This state has the covariates {list(schema.covariates)}. Pass their values as x.")


def _product(factors: Sequence[Any], cell: Sequence[int | None]) -> Floats:
    """A blank level is a missing value. What overflows is refused with the other values that are too large."""
    product: Any = None
    for values, place in zip(factors, cell, strict=True):
        own = values if place is None else np.where(values < 0, np.nan, values == place)
        with np.errstate(over="ignore", invalid="ignore"):
            product = own if product is None else product * own + 0.0  # -0.0 would hash as another value
    return product
