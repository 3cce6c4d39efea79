"""The notes and warnings that come with a result."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from moe_stream.errors import MoeStreamWarning
from moe_stream.results.formatting import html_text
from moe_stream.text import listed, printable

READING = "reading"
"""The code of notes from reading files. A result may have several."""
FAILED_CALLS = "failed-calls"
"""The code of the one note that is about all groups together, and names them itself."""
SERIOUS = frozenset(
    {
        "few-labels",
        "few-clusters",
        "different-items",
        "not-representative",
        "uneven-labeling",
        "extrapolation",
        "separation",
        "id-limit",
        "very-skewed",
        "experts-disagree",
        "shared-ids",
        "odd-label",
        "repeated-ids",
        "no-value-id",
        "recoded-label",
        "skipped-rows",
        "labels-lag",
    }
)
"""The codes that can put validity in doubt."""
INFORMING = frozenset(
    {
        "awaiting-labels",
        "category-as-number",
        "constant-labels",
        FAILED_CALLS,
        "missing-predictions",
        "no-gain",
        "old-rows",
        READING,
        "sampled",
        "singular",
        "stray-predictions",
        "unbounded-label",
        "undefined",
        "uneven-gaps",
        "unused-expert",
    }
)
"""The codes that never do."""
LEAST_LABELS, FEW_LABELS = 2, 30
"""No interval has fewer labels than the first, and one with fewer than the second is in doubt."""


@dataclass(frozen=True)
class Note:
    """`code` is stable across releases; `message` is for people. A `mild` note only informs, whatever its code."""

    code: str
    message: str
    mild: bool = field(default=False, kw_only=True, repr=False)

    @property
    def serious(self) -> bool:
        """Whether this puts the interval's validity in doubt."""
        return self.code in SERIOUS and not self.mild

    def __str__(self) -> str:
        return f"{'Warning' if self.serious else 'Note'} ({self.code}): {printable(self.message)}"

    def to_dict(self) -> dict[str, Any]:
        return {"code": self.code, "message": self.message, "serious": self.serious}


def serious_first(notes: Iterable[Note]) -> tuple[Note, ...]:
    """Otherwise in the order given."""
    return tuple(sorted(notes, key=lambda note: not note.serious))


def across_groups(groups: Mapping[Any, Iterable[Note]], count: int | None = None) -> list[Note]:
    """One note for each code. `count` includes groups left out."""
    by_code: dict[str, dict[Any, Note]] = {}
    for key, notes in groups.items():
        for note in notes:
            by_code.setdefault(note.code, {})[key] = note
    return [merged_note(found, f"In group {next(iter(found))!r}", count or len(groups)) for found in by_code.values()]


def merged_note(found: Mapping[Any, Note], heading: str, groups: int | None = None) -> Note:
    """One note for those of one code, which are `found` by the names of their groups or rows.

    Where their words differ, as counts do, one is quoted as an example under its own name. `heading` introduces a note
    that only one has. `groups` is how many there are in all, if the names are those of groups.

    >>> few = {name: Note("few-labels", f"{count} labels are few.") for name, count in [("a", 9), ("b", 20)]}
    >>> merged_note(few, "", groups=3).message
    "In groups 'a', 'b'. For example, in 'a': 9 labels are few."
    """
    quoted = min(found, key=lambda name: not found[name].serious)
    code, message = found[quoted].code, found[quoted].message
    if len(found) > 1:
        heading = "In every group" if len(found) == groups else f"In {'groups ' * bool(groups)}{listed(found, 5)}"
        if any(note.message != message for note in found.values()):
            heading += f". For example, in {quoted!r}"
    if heading and code != FAILED_CALLS:
        message = f"{heading}: {message}"
    return Note(code, message, mild=all(note.mild for note in found.values()))


def labels_lacking(labels: int, rows: int | None = None) -> str:
    """What a table says of a group that has no estimate.

    >>> labels_lacking(1, 1500)
    '1,500 rows; needs 2 labels, better 30'
    """
    size = "" if rows is None else f"{rows:,} row{'s' * (rows != 1)}; "
    return size + (f"needs {LEAST_LABELS} labels, better {FEW_LABELS}" if labels < LEAST_LABELS else "see the note")


def html_notes(notes: Iterable[Note]) -> str:
    style = ' style="border-left: 4px solid #d9730d; padding-left: 0.6em"'
    return "".join(f"<p{style if note.serious else ''}>{html_text(str(note))}</p>" for note in notes)


def warn_of(notes: Iterable[Note], stacklevel: int) -> None:
    """Raise the notes that put validity in doubt as warnings; `stacklevel` counts from the caller."""
    for note in notes:
        if note.serious:
            warnings.warn(f"{note.code}: {note.message}", MoeStreamWarning, stacklevel=stacklevel + 1)
