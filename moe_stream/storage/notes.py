"""The notes that came of feeding and merging. A state saves them, and adds them to each of its answers."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from moe_stream.ids import group_name
from moe_stream.results.failed_calls import FailedCalls
from moe_stream.results.notes import Note

MERGES, UPDATES = "merges", "updates"
"""The sources of notes that are about no file."""
_GROUP = "the group "


def source_of_group(key: Hashable) -> str:
    """The source of notes that apply to this group's answers alone."""
    return f"{_GROUP}{group_name(key)}"


@dataclass(frozen=True)
class NotesBySource:
    """Notes by the file or the group that each is about, or else under `MERGES` or `UPDATES`."""

    by_source: Mapping[str, tuple[Note, ...]] = field(default_factory=dict)
    failed_calls: Mapping[str, FailedCalls] = field(default_factory=dict)
    """These are kept apart, since they add up where another note would take the place of the last."""

    def with_notes(self, source: str, notes: Iterable[Note], *, replacing: bool = False) -> "NotesBySource":
        """`replacing` says that the file was read whole, so that what was said of it before no longer holds."""
        earlier = () if replacing else (*self.by_source.get(source, ()), self.failed_calls.get(source))
        given = [note for note in (*earlier, *notes) if note]
        kept = one_per_code(note for note in given if not isinstance(note, FailedCalls))
        failed_calls = {name: own for name, own in self.failed_calls.items() if name != source}
        if counts := [note for note in given if isinstance(note, FailedCalls)]:
            failed_calls[source] = FailedCalls.total(counts)
        by_source = {name: own for name, own in {**self.by_source, source: tuple(kept)}.items() if own}
        return NotesBySource(by_source, failed_calls)

    def without(self, sources: Collection[str]) -> "NotesBySource":
        return NotesBySource(
            {source: notes for source, notes in self.by_source.items() if source not in sources},
            {source: counts for source, counts in self.failed_calls.items() if source not in sources},
        )

    def merged(self, other: "NotesBySource") -> "NotesBySource":
        total = self
        for source, notes in other.by_source.items():
            total = total.with_notes(source, notes)
        for source, counts in other.failed_calls.items():
            total = total.with_notes(source, [counts])
        return total

    @property
    def notes(self) -> list[Note]:
        return [*(note for notes in self.by_source.values() for note in notes), *self._all_failed_calls]

    def of_groups(self) -> dict[str, tuple[Note, ...]]:
        """The notes that are about one group, by its name."""
        return {name.removeprefix(_GROUP): own for name, own in self.by_source.items() if name.startswith(_GROUP)}

    def without_groups(self, names: Iterable[str]) -> "NotesBySource":
        return self.without({_GROUP + name for name in names})

    @cached_property
    def _all_failed_calls(self) -> list[Note]:
        total = FailedCalls.total(self.failed_calls.values())
        return [Note(total.code, total.message)] if self.failed_calls else []

    def to_record(self) -> dict[str, Any]:
        """The keys that a state's record gains."""
        notes = [[source, n.code, n.message, n.mild] for source, notes in self.by_source.items() for n in notes]
        failed_calls = [[source, counts.to_json()] for source, counts in sorted(self.failed_calls.items())]
        return {key: value for key, value in {"notes": notes, "failed_calls": failed_calls}.items() if value}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "NotesBySource":
        failed_calls = {str(source): FailedCalls.from_json(saved) for source, saved in record.get("failed_calls", ())}
        notes = cls(failed_calls=failed_calls)
        for source, code, message, mild in record.get("notes", ()):
            if [type(value) for value in (source, code, message, mild)] != [str, str, str, bool]:
                raise ValueError("a note is impossible")
            notes = notes.with_notes(source, [Note(code, message, mild=mild)])
        return notes


def one_per_code(notes: Iterable[Note]) -> list[Note]:
    """One note for each code: the last that is serious, or else the last."""
    return list({note.code: note for note in sorted(notes, key=lambda note: note.serious)}.values())
