"""Where a JSON document keeps its lists of records."""

import contextlib
import shlex
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

from moe_stream.errors import InputError
from moe_stream.reading.formats.json_blocks import Span
from moe_stream.reading.formats.json_cursor import JsonCursor
from moe_stream.reading.names import fold
from moe_stream.reading.source import Source

_LEVELS_SEARCHED = 4
_LISTS_OFFERED = 5


@dataclass
class Outline:
    """What was found at some dotted paths of a file's first document."""

    lists: dict[str, Span] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    next_line: int = 0
    """Where a second document begins, if one does."""

    def check_alone(self, name: str) -> None:
        if self.next_line:
            raise InputError(
                f"{name}, line {self.next_line}: more text follows the JSON object whose list holds the rows. "
                "Keep one such object in a file."
            )


def outline(source: Source, paths: Collection[str]) -> Outline:
    cursor, found = JsonCursor(source), Outline()
    by_form = {fold(path): path for path in paths}
    for place in _places(cursor, lambda place: any(form.startswith(f"{fold(place)}.") for form in by_form)):
        if not (path := by_form.get(fold(place))):
            continue
        if path in found.lists:
            raise InputError(f"{source.name}, line {cursor.line}: the key {place!r} appears twice. Keep one.")
        if cursor.peek() == b"[":
            start, line = cursor.offset, cursor.line
            cursor.skip()
            found.lists[path] = Span(start, cursor.offset, line)
        elif cursor.peek() == b'"':
            found.texts[path] = cursor.text()
    found.next_line = cursor.line if cursor.peek() else 0
    return found


def rows_advice(source: Source) -> str:
    """For a file that is one JSON object with lists of objects in it: sentences that offer them, after a space."""
    cursor, sizes = JsonCursor(source), {}
    with contextlib.suppress(InputError):
        if cursor.peek() != b"{":
            return ""
        for place in _places(cursor, lambda place: cursor.peek() == b"{" and place.count(".") < _LEVELS_SEARCHED):
            if cursor.peek() == b"[":
                start, line = cursor.offset, cursor.line
                cursor.skip()
                sizes[place] = Span(start, cursor.offset, line)
        longest = sorted(sizes, key=lambda place: sizes[place].start - sizes[place].stop)[:_LISTS_OFFERED]
        offers = [f"--rows {shlex.quote(place)}" for place in longest if _holds_objects(source, sizes[place])]
        if offers and not cursor.peek():
            return f" The file is one JSON object. To read a list in it as the rows, pass {' or '.join(offers)}."
    return ""


def _holds_objects(source: Source, span: Span) -> bool:
    return b"".join(source.pieces(span.start + 1, min(span.stop, span.start + 1000))).lstrip().startswith(b"{")


def _places(cursor: JsonCursor, enters: Callable[[str], bool], above: str = "") -> Iterator[str]:
    """The dotted path of each value that is not entered, with the cursor before it."""
    if cursor.peek() not in (b"{", b"["):
        return
    for key in cursor.keys():  # noqa: SIM118
        place = above + key.strip()
        if cursor.peek() in (b"{", b"[") and enters(place):
            yield from _places(cursor, enters, f"{place}.")
        else:
            yield place
