"""States whose keys were hashed with the digits that they came with, as a 32-bit 0.7 was with 0.699999988079071.

Hashes cannot be respelled, so such a state has `Schema.old_keys` and goes on spelling ids and clusters in that way.
A state file says which kind it holds, unless `were_old` tells that from its keys.
"""

import re
from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

from moe_stream.chunks.schema import Schema
from moe_stream.errors import MergeError
from moe_stream.ids import DECIMAL_COMMA, SEPARATOR, canonical_id, old_id, stored_forms
from moe_stream.summaries.state import State

_FRACTION = re.compile(r"-?(0|[1-9][0-9]{0,5})(\.[0-9]*[1-9])?(e-[0-9]{2})?")
_LIKE_A_FLOAT = re.compile(rf"{SEPARATOR}(-?[0-9]++[.,eE][-+0-9eE]++)(?={SEPARATOR})")
_DECIMAL_COMMA = re.compile(DECIMAL_COMMA)


class ShownKeys(NamedTuple):
    """What the keys that a state holds as text show: its groups, its levels and its labeled rows' ids."""

    old: str | None
    """One that today's spelling would change."""
    short: str | None
    """One that the old spelling would make longer, if it came in a 32-bit float."""

    @classmethod
    def of(cls, schema: Schema, states: Mapping[Hashable, State]) -> "ShownKeys":
        fields = _LIKE_A_FLOAT.findall(SEPARATOR.join(["", *_keys(schema, states), ""]))
        old = (field for field in fields if _DECIMAL_COMMA.match(field) or canonical_id(field) != field)
        short = (field for field in fields if _FRACTION.fullmatch(field) and len(stored_forms(float(field))) > 1)
        return cls(next(old, None), next(short, None))


def _keys(schema: Schema, states: Mapping[Hashable, State]) -> Iterator[str]:
    for key in (*states, *schema.levels):
        yield old_id(key) or ""
    for state in states.values():
        yield from (*(state.labeled.ids or ()), *(state.late.ids or ()))


def were_old(shown: ShownKeys, states: Mapping[Hashable, State]) -> bool:
    """For a file that does not say. A state that shows a key such as 0.7 had no 32-bit floats, and loses nothing by
    today's spelling.
    """
    if not any(state.streams for state in states.values()):
        return False
    return bool(shown.old) or not shown.short


def features(schema: Schema, shown: ShownKeys) -> list[str]:
    """An older reader would take a 32-bit 0.7 for another key than this state's 0.7."""
    return ["short_floats"] if not schema.old_keys and shown.short else []


def are_old_after_merge(*sides: tuple[Schema, Mapping[Hashable, State]]) -> bool:
    """For the sum of one state of each kind. It is refused if one id or cluster would have two hashes."""
    new, old = (ShownKeys.of(*side) for side in sorted(sides, key=lambda side: side[0].old_keys))
    if new.short and old.old and any(schema.id or schema.cluster for schema, _ in sides):
        raise MergeError(
            f"An earlier release saved one of the states, with keys such as {old.old!r} that are now spelled "
            "otherwise, so rows that both have could count twice. Feed its tables to the other state instead."
        )
    return not new.short
