"""An id or a cluster such as NA. It may be a real key, as a country's code is, so it is kept and a note says so."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from moe_stream.chunks.chunk import Chunk
from moe_stream.chunks.frames import cells, codes, first_rows, frame_of, is_numeric
from moe_stream.chunks.settings import Settings
from moe_stream.ids import NO_VALUE_FOLDED, SEPARATOR
from moe_stream.results.notes import Note

CODE = "no-value-id"
_WORDS = NO_VALUE_FOLDED - {""}


def no_value_note(place: str, noun: str, found: Counter[str], *, mild: bool) -> Note:
    """`found` counts the rows of each such text, and `noun` is "id" or "cluster"."""
    text, _ = max(sorted(found.items()), key=lambda item: item[1])
    return Note(
        CODE,
        f"{place}: {text!r} often means no value, but here it is taken for one {noun}. "
        f"If those rows' {noun}s are missing, fill them in.",
        mild=mild,
    )


def chunk_notes(
    settings: Settings, chunk: Chunk, data: Any, ids: Any, design: Mapping[str, Any] | None, earlier: Sequence[Note]
) -> list[Note]:
    """For a chunk that `update` has accepted. An id is a warning from its second row on, since those rows become one.
    Rows that share a cluster only widen the interval.
    """
    schema = settings.schema
    labeled = SEPARATOR.join(filter(None, chunk.ids)).split(SEPARATOR)
    if not (settings.unique_ids or schema.cluster) and _WORDS.isdisjoint(map(str.casefold, labeled)):
        return []
    table = frame_of(data, schema.experts)

    def columns(given: Any, names: Sequence[str]) -> list[Any]:
        if given is not None or table is None:
            return [] if given is None else [given]
        return [table.column(name, "a key") for name in names if table.has(name)]

    notes, rows = [], len(chunk.rows)
    if settings.unique_ids:
        texts = [column for column in columns(ids, schema.id) if not is_numeric(column)]
        found = sum((_counted(cells(column, np.arange(rows))) for column in texts), Counter[str]())
    else:
        found = _counted(labeled)
    if found:
        is_first = found.total() == 1 and not any(note.code == CODE and "one id" in note.message for note in earlier)
        notes.append(no_value_note("In a chunk", "id", found, mild=is_first))
    for column in columns((design or {}).get("cluster"), schema.cluster):
        if rows and not is_numeric(column):
            distinct = first_rows(codes(column)) if rows > 1 else np.zeros(1, np.int64)
            if found := _counted(cells(column, distinct)):
                notes.append(no_value_note("In a chunk", "cluster", found, mild=True))
    return notes


def _counted(keys: Sequence[Any]) -> Counter[str]:
    fields = itertools.chain.from_iterable(keys) if set(map(type, keys)) <= {tuple, list} else keys
    return Counter([field for field in fields if isinstance(field, str) and field.casefold() in _WORDS])
