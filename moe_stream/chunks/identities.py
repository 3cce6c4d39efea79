"""The hashes and checks by which a state knows rows again. Saved states hold them, so the formulas must stay."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from moe_stream.chunks.chunk import Chunk, id_columns
from moe_stream.chunks.frames import Frame, cells, whole_numbers
from moe_stream.chunks.schema import Schema
from moe_stream.chunks.settings import Settings
from moe_stream.errors import InputError
from moe_stream.ids import SEPARATOR, canonical_id
from moe_stream.summaries import engine
from moe_stream.summaries.arrays import Checks, Floats, Hashes
from moe_stream.summaries.known_rows import Identities


def identities(schema: Schema, hashes: Hashes, numbers: Mapping[str, Floats]) -> Identities:
    """`hashes` are those of the texts of the rows' `Schema.identity`. `numbers` has the `Schema.checked`."""
    size, label = len(hashes), schema.label or ""
    labeled = ~np.isnan(numbers[label])
    label_checks = np.zeros(size, np.uint32)
    own = {name: numbers[name][labeled] for name in schema.labeling}
    label_checks[labeled] = _checks(own, len(own[label]), rounded=False)
    checks = _checks({name: numbers[name] for name in schema.checked}, size, rounded=True)
    return Identities(hashes, checks, labeled, label_checks)


def chunk_identities(schema: Schema, chunk: Chunk, hashes: Hashes) -> Identities:
    numbers = {getattr(schema, role): values for role, values in chunk.tags.items() if role != "cluster"}
    numbers |= dict(zip(schema.matched.inputs, chunk.rows.T, strict=True))
    numbers[schema.label] = np.full(len(hashes), np.nan) if chunk.labels is None else chunk.labels
    return identities(schema, hashes, numbers)


def id_hashes(settings: Settings, table: Frame | None, ids: Any, size: int) -> Hashes:
    """Of each row's id, from `ids` or else the table, together with its group. All 0 for a chunk that has no ids."""
    schema = settings.schema
    in_table = table is not None and schema.id and all(name in table.names for name in schema.id)
    if ids is None and not in_table:
        if settings.unique_ids:
            way_out = f"Add the column {', '.join(map(repr, schema.id))}" if schema.id else "Name their column as id="
            raise InputError(f"With unique_ids, every chunk needs ids. {way_out}, or pass them to update as ids=.")
        return np.zeros(size, np.uint64)
    columns = id_columns(settings, table, ids, size, slice(None))
    groups = [table.column(name, "the group") for name in schema.identity[len(schema.id) :]] if table else []
    return column_hashes([*columns, *groups], size)


def column_hashes(columns: Sequence[Any], size: int) -> Hashes:
    """Of each row's fields, as one text."""
    wholes = [whole_numbers(column) for column in columns]
    if len(columns) == 1 and wholes[0] is not None and wholes[0].dtype != np.uint64:
        hashes = np.empty(size, np.uint64)
        engine.for_exact(size).hash_integers(np.ascontiguousarray(wholes[0], np.int64), hashes)
        return hashes
    fields = [
        [canonical_id(cell) for cell in (cells(column, np.arange(size)) if whole is None else whole.tolist())]
        for column, whole in zip(columns, wholes, strict=True)
    ]
    if len(fields) == 1:
        return text_hashes(fields[0])
    return text_hashes([None if None in row else SEPARATOR.join(row) for row in zip(*fields, strict=True)])


def text_hashes(texts: Sequence[str | None]) -> Hashes:
    """As `tables.keys.hashed`, for Python's texts. A blank has the hash 0."""
    encoded = [(text or "").encode(errors="backslashreplace") for text in texts]
    bounds, hashes = np.zeros(len(texts) + 1, np.int64), np.empty(len(texts), np.uint64)
    np.cumsum(np.fromiter(map(len, encoded), np.int64, len(texts)), out=bounds[1:])
    engine.for_exact(len(texts)).hash_texts(np.frombuffer(b"".join(encoded), np.uint8), bounds, 0, hashes)
    return hashes


def _checks(numbers: Mapping[str, Floats], size: int, *, rounded: bool) -> Checks:
    """The columns count by name, so their order does not."""
    kernels, checks = engine.for_exact(size), np.zeros(size, np.uint32)
    for name, values in numbers.items():
        kernels.add_checks(values, _salt(name), rounded, checks)
    return checks


@lru_cache(4096)
def _salt(name: str) -> np.uint64:
    return text_hashes([name])[0]
