"""The notes that came of feeding and merging. A state saves them, and adds them to each of its answers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from moe_stream.results.notes import Note

MERGES, UPDATES = "merges", "updates"
"""The sources of notes that are about no file."""


@dataclass(frozen=True)
class NotesBySource:
    """Notes by the file that each is about, or else under `MERGES` or `UPDATES`."""

    by_source: Mapping[str, tuple[Note, ...]] = field(default_factory=dict)

    def with_notes(self, source: str, notes: Iterable[Note], *, replacing: bool = False) -> "NotesBySource":
        """`replacing` says that the file was read whole, so that what was said of it before no longer holds."""
        kept = one_per_code([*(() if replacing else self.by_source.get(source, ())), *notes])
        return NotesBySource({name: own for name, own in {**self.by_source, source: tuple(kept)}.items() if own})

    def merged(self, other: "NotesBySource") -> "NotesBySource":
        total = self
        for source, notes in other.by_source.items():
            total = total.with_notes(source, notes)
        return total

    @property
    def notes(self) -> list[Note]:
        return [note for notes in self.by_source.values() for note in notes]

    def to_json(self) -> list[list[Any]]:
        return [[source, n.code, n.message, n.mild] for source, notes in self.by_source.items() for n in notes]

    @classmethod
    def from_json(cls, saved: Iterable[Any]) -> "NotesBySource":
        notes = cls()
        for source, code, message, mild in saved:
            if [type(value) for value in (source, code, message, mild)] != [str, str, str, bool]:
                raise ValueError("a note is impossible")
            notes = notes.with_notes(source, [Note(code, message, mild=mild)])
        return notes


def one_per_code(notes: Iterable[Note]) -> list[Note]:
    """One note for each code: the last that is serious, or else the last."""
    return list({note.code: note for note in sorted(notes, key=lambda note: note.serious)}.values())
