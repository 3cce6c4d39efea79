"""Remarks that come with a result."""

from collections.abc import Iterable
from dataclasses import dataclass

from moe_stream.results.formatting import html_text
from moe_stream.text import printable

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


def html_notes(notes: Iterable[Note]) -> str:
    style = ' style="border-left: 4px solid #d9730d; padding-left: 0.6em"'
    return "".join(f"<p{style if note.serious else ''}>{html_text(str(note))}</p>" for note in notes)
