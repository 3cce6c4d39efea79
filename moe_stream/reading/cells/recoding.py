"""A --map that was meant for a judge's numbers, and also fits the label's."""

import math

import numpy as np

from moe_stream.reading.arrays import Texts
from moe_stream.reading.cells.numbers import read_numbers
from moe_stream.reading.cells.words import Vocabulary
from moe_stream.results.notes import Note


class Recoding:
    """Watches the label's numbers as they are written. Any thread may add to it."""

    def __init__(self, place: str, words: Vocabulary) -> None:
        self._place, self._map = place, words.numbers
        self._taken: set[float] = set()
        self._has_others = False

    def add(self, texts: Texts) -> None:
        spellings = texts.unique().drop_null()
        values, _, _ = read_numbers(spellings, Vocabulary())
        written = values[np.array([any(map(str.isdigit, text)) for text in spellings.to_pylist()], bool)]
        self._taken.update(number for number in self._map if (written == number).any())
        if not np.isin(written[~np.isnan(written)], [0, 1, *self._map]).all():
            self._has_others = True

    def absorb(self, other: "Recoding") -> None:
        self._taken |= other._taken
        self._has_others |= other._has_others

    def notes(self) -> list[Note]:
        """A warning if a label of zeros and ones is changed by a map that is plainly for another scale."""
        changed = [number for number in sorted(self._taken) if self._map[number] != number]
        if not changed:
            return []
        labels = {number for number in self._taken if number in (0, 1) or not math.isnan(self._map[number])}
        foreign = {n for n, value in self._map.items() if not math.isnan(value)} - self._taken - {0, 1}
        doubtful = bool(foreign) and labels <= {0, 1} and not self._has_others and not labels.isdisjoint(changed)
        changes = ", ".join(f"{number:g} to {self._map[number]:g}".replace("nan", "no value") for number in changed)
        never = f", and the label is never {min(foreign):g}" if doubtful else ""
        message = (
            f"{self._place}: --map changes the label's {changes}{never}. "
            "To give numbers to some columns only, pass --map-in COL MAP."
        )
        return [Note("recoded-label", message, mild=not doubtful)]
