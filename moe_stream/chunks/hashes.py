"""The hashes by which a state knows clusters and rows again. Saved states hold them, so the formulas must stay.

Each is the same for every spelling of a name, and in every shard.
"""

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from moe_stream.chunks.frames import cells, codes, first_rows, frame_of, is_category, whole_numbers
from moe_stream.chunks.schema import Schema
from moe_stream.errors import InputError
from moe_stream.ids import SEPARATOR, canonical_id
from moe_stream.summaries import engine
from moe_stream.summaries.arrays import Checks, Floats, Hashes, Integers, Mask
from moe_stream.summaries.known_rows import Identities
from moe_stream.summaries.numpy_kernels import GOLDEN

Spelling: TypeAlias = Callable[[object], str | None]

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,19}")
_MASK = 2**64 - 1
PERIOD_BITS = np.uint64(2**12 - 1)
"""These bits of an id's hash are those of its period's, so that a period's ids can be dropped with it."""


def cluster_codes(columns: Sequence[Any], spelling: Spelling = canonical_id) -> Floats:
    """A number for each row's cluster: uniform below 2**53, and NaN where the name is blank.

    >>> numbers, texts = cluster_codes([np.array([7, 8, 7])]), cluster_codes([["7", "8.0", None]])
    >>> (numbers == texts).tolist(), bool(numbers[0] == numbers[2])
    ([True, True, False], True)
    """
    words, blank = _words(columns[0], spelling)
    for column in columns[1:]:
        more, more_blank = _words(column, spelling)
        words, blank = words * GOLDEN + more, np.union1d(blank, more_blank)
    result = np.empty(len(words))
    engine.for_exact(len(words)).scramble(words, result)
    result[blank] = np.nan
    return result


def _words(column: Any, spelling: Spelling) -> tuple[Hashes, NDArray[np.intp]]:
    """A word for each row, and the rows that are blank. A whole number is its own word."""
    if frame_of(column, ()) is not None:
        raise InputError("clusters must be one column. For a cluster of several, pass a tuple for each row.")
    if (array := whole_numbers(column)) is not None:
        return np.ascontiguousarray(array, np.int64).view(np.uint64), np.empty(0, np.intp)
    places = codes(column)
    firsts = first_rows(places)
    present, names = places[firsts], [spelling(cell) for cell in cells(column, firsts)]
    words, blank = np.zeros(present.max() + 1, np.uint64), np.zeros(present.max() + 1, bool)
    words[present] = np.array([_word(name or "") for name in names], np.uint64)
    blank[present] = [name is None for name in names]
    return words[places], np.flatnonzero(blank[places])


def _word(name: str) -> int:
    word = 0
    for field in name.split(SEPARATOR):
        if _WHOLE.fullmatch(field):
            own = int(field)
        else:
            own = int.from_bytes(hashlib.blake2b(field.encode(errors="surrogatepass"), digest_size=8).digest())
        word = (word * int(GOLDEN) + own) & _MASK
    return word


def identities(schema: Schema, hashes: Hashes, numbers: Mapping[str, Floats]) -> Identities:
    """`hashes` are those of the texts of the rows' `Schema.identity`. `numbers` has the `Schema.checked`."""
    size, label = len(hashes), schema.label or ""
    labeled = ~np.isnan(numbers[label])
    label_checks = np.zeros(size, np.uint32)
    own = {name: numbers[name][labeled] for name in schema.labeling}
    label_checks[labeled] = _checks(own, len(own[label]), rounded=False)
    checks = _checks({name: numbers[name] for name in schema.checked}, size, rounded=True)
    experts = {name: numbers[name] for name in schema.matched.stored_experts}
    return Identities(hashes, checks, labeled, label_checks, partial(_gaps, experts, checks) if experts else None)


def marked_by_period(ids: Hashes, periods: Hashes) -> Hashes:
    """The hashes by which a state with periods knows these ids. A blank's stays 0."""
    return np.where(ids == 0, ids, ids & ~PERIOD_BITS | periods & PERIOD_BITS)


def check_of_no_predictions(schema: Schema) -> Checks:
    """That of a row whose numbers are all missing, as an array of one."""
    return _checks(dict.fromkeys(schema.checked, np.full(1, np.nan)), 1, rounded=True)


def _gaps(experts: Mapping[str, Floats], checks: Checks, rows: Integers) -> tuple[Mask, Checks]:
    """See `Identities.gaps`. A check is a sum over the columns, so each expert's term can be exchanged for a blank's.

    The sets that are tried are one expert, all of them, and all but one.
    """
    size, blanks = len(rows), np.full(len(rows), np.nan)
    terms = [[_checks({name: each}, size, rounded=True) for each in (blanks, experts[name][rows])] for name in experts]
    one = np.array([blank - own for blank, own in terms])
    every = one.sum(0, np.uint32)
    return one == 0, checks[rows] + np.vstack([one, every, every - one])


def column_hashes(columns: Sequence[Any], size: int, spelling: Spelling = canonical_id) -> Hashes:
    """Of each row's fields, as one text."""
    wholes = [whole_numbers(column) for column in columns]
    if len(columns) == 1 and wholes[0] is not None and wholes[0].dtype != np.uint64:
        hashes = np.empty(size, np.uint64)
        engine.for_exact(size).hash_integers(np.ascontiguousarray(wholes[0], np.int64), hashes)
        return hashes
    fields = [
        _spelled(column, size, spelling) if whole is None else list(map(spelling, whole.tolist()))
        for column, whole in zip(columns, wholes, strict=True)
    ]
    if len(fields) == 1:
        return text_hashes(fields[0])
    return text_hashes([None if None in row else SEPARATOR.join(row) for row in zip(*fields, strict=True)])


def _spelled(column: Any, size: int, spelling: Spelling) -> list[str | None]:
    """Each row's name. A category, such as a period, is spelled once for all its rows."""
    if not is_category(column):
        return list(map(spelling, cells(column, np.arange(size))))
    places = codes(column)
    firsts = first_rows(places)
    names = dict(zip(places[firsts].tolist(), map(spelling, cells(column, firsts)), strict=True))
    return [names[place] for place in places.tolist()]


def text_hashes(texts: Sequence[str | None]) -> Hashes:
    """The hashes that ids read from a file also get. A blank has the hash 0."""
    filled = [text or "" for text in texts]
    whole = "".join(filled)
    lengths = map(len, filled) if whole.isascii() else (len(text.encode(errors="backslashreplace")) for text in filled)
    bounds, hashes = np.zeros(len(texts) + 1, np.int64), np.empty(len(texts), np.uint64)
    np.cumsum(np.fromiter(lengths, np.int64, len(texts)), out=bounds[1:])
    data = np.frombuffer(whole.encode(errors="backslashreplace"), np.uint8)
    engine.for_exact(len(texts)).hash_texts(data, bounds, 0, hashes)
    return hashes


def _checks(numbers: Mapping[str, Floats], size: int, *, rounded: bool) -> Checks:
    """The columns count by name, so their order does not."""
    kernels, checks = engine.for_exact(size), np.zeros(size, np.uint32)
    for name, values in numbers.items():
        kernels.add_checks(values, salt_of(name), rounded, checks)
    return checks


@lru_cache(4096)
def salt_of(name: str) -> np.uint64:
    return text_hashes([name])[0]
