"""What a table's columns hold, judged from their first values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from moe_stream.errors import InputError
from moe_stream.reading import arrays, keys
from moe_stream.reading.cells.vocabulary import CellTrait, Vocabulary, read_numbers
from moe_stream.reading.table import Table

_VALUES = 200


@dataclass(frozen=True)
class Profile:
    """`kind` is "number", "yes/no", "text", "list", "object", "empty" or "unreadable"."""

    kind: str
    example: str | None = None
    has_gaps: bool = False
    has_words: bool = False
    """Whether some cell cannot be read as a number."""

    @property
    def numeric(self) -> bool:
        return self.kind in ("number", "yes/no")


def survey(table: Table, columns: Sequence[str], *, to_the_end: bool) -> dict[str, Profile]:
    """Profile each column from the first block. With `to_the_end`, read on until the column has a value."""
    found = {name: Profile("empty" if table.columns.count(name) == 1 else "unreadable") for name in columns}
    empty = [name for name in found if found[name].kind == "empty"]
    try:
        for block in table.blocks(empty) if empty else ():
            cells = table.parse(block, empty)
            found |= {name: _profile(cells.texts(name)) for name in empty}
            empty = [name for name in empty if found[name].kind == "empty"]
            if not empty or (cells.rows and not to_the_end):
                break
    except InputError:
        if to_the_end and "--pivot" not in table.reading:
            raise
        # Under --pivot, a column that differs within an item must not hide the others.
        for name in empty:
            alone = len(empty) > 1 and "--pivot" in table.reading
            found |= survey(table, [name], to_the_end=to_the_end) if alone else {name: Profile("unreadable")}
    return found


def _profile(texts: arrays.Texts) -> Profile:
    rows = np.flatnonzero(arrays.present(keys.canonical(texts)))[:_VALUES]
    values = arrays.take(texts, rows)
    numbers, words, traits = read_numbers(values, Vocabulary())
    if not (filled := words | ~np.isnan(numbers)).any():
        return Profile("empty", has_gaps=True)
    if 2 * words.sum() < filled.sum():
        kind = (
            "yes/no" if traits.keys() & {CellTrait.YES, CellTrait.NO} and CellTrait.GRADED not in traits else "number"
        )
        example = values[int((filled & ~words).argmax())].as_py().strip()
    else:
        example = values[int(words.argmax())].as_py().strip()
        kind = {"[]": "list", "{}": "object"}.get(example[:1] + example[-1:], "text")
    has_gaps = not filled.all() or len(rows) < (rows[-1] + 1 if len(rows) == _VALUES else len(texts))
    return Profile(kind, example, bool(has_gaps), bool(words.any()))
