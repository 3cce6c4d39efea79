"""A category's levels: as they are declared, and as a column holds them. They match as ids do."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from moe_stream.chunks.frames import cells, codes, first_rows, length
from moe_stream.chunks.keys import key_of
from moe_stream.errors import InputError
from moe_stream.ids import canonical_id
from moe_stream.results.notes import Note
from moe_stream.summaries.arrays import Integers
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
    matched = [canonical_id(level) for level in given]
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
