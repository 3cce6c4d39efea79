"""Remarks that come with a result."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from moe_stream.results.formatting import html_text
from moe_stream.text import listed, printable

SERIOUS = frozenset({"few-labels", "not-representative", "uneven-labeling", "extrapolation", "separation", "id-limit"})


@dataclass(frozen=True)
class Note:
    """`code` is stable across releases; `message` is for people."""

    code: str
    message: str

    @property
    def serious(self) -> bool:
        """Whether this puts the interval's validity in doubt."""
        return self.code in SERIOUS

    def __str__(self) -> str:
        return f"{'Warning' if self.serious else 'Note'} ({self.code}): {printable(self.message)}"

    def to_dict(self) -> dict[str, str]:
        return {"code": self.code, "message": self.message}


def across_groups(groups: Mapping[Any, Iterable[Note]]) -> list[Note]:
    """One note for each code, in the words of the first group that has it."""
    by_code: dict[str, dict[Any, Note]] = {}
    for key, notes in groups.items():
        for note in notes:
            by_code.setdefault(note.code, {})[key] = note
    merged = []
    for code, found in by_code.items():
        first, *others = found
        also = f" Likewise in {listed(others, 5)}." if others else ""
        merged.append(Note(code, f"In group {first!r}: {found[first].message}{also}"))
    return merged


def html_notes(notes: Iterable[Note]) -> str:
    style = ' style="border-left: 4px solid #d9730d; padding-left: 0.6em"'
    return "".join(f"<p{style if note.serious else ''}>{html_text(str(note))}</p>" for note in notes)
