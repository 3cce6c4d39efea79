"""Results in which some warnings merely inform."""

import warnings
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from moe_stream.errors import MoeStreamWarning
from moe_stream.results.notes import Note

SET_ASIDE = "(This warning was set aside with --ignore.)"


def answer_of(method: Callable[..., Any], /, ignore: Collection[str] = (), **arguments: Any) -> Any:
    """Call a state's method. Its warnings stay notes, and those with a code in `ignore` put nothing in doubt."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MoeStreamWarning)
        result = method(**arguments)
    return result._map_parts(lambda part: _ignoring(part, ignore)) if ignore else result


def _ignoring(part: Any, codes: Collection[str]) -> Any:
    if getattr(part, "labels_only", None):
        part = replace(part, labels_only=_ignoring(part.labels_only, codes))
    notes = [
        Note(note.code, f"{note.message} {SET_ASIDE}", mild=True) if note.serious and note.code in codes else note
        for note in part.notes
    ]
    return replace(part, notes=tuple(sorted(notes, key=lambda note: not note.serious)))
