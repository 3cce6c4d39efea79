"""Whole columns of ids and group names: their canonical spelling, and the hashes by which they are looked up."""

import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow.compute as pc

from moe_stream.ids import (
    DECIMAL_COMMA,
    OTHER_NUMBER_FORM,
    SEPARATOR,
    TIME_STEPS,
    TRUTH_NUMBERS,
    TRUTH_VALUES,
    WHOLE_DECIMAL,
    ZONED_TIME,
    by_value,
    respelled,
)
from moe_stream.reading import arrays
from moe_stream.reading.arrays import Hashes, Mask, Texts
from moe_stream.reading.table import NumberForm, Table
from moe_stream.summaries import engine


def read(table: Table, column: str, texts: Texts) -> Texts:
    """A column's cells as keys. A number has one spelling, whatever the format and the locale; a blank is null."""
    texts = canonical(texts)
    if table.old_keys or not len(texts):
        return texts
    data, bounds = arrays.to_bytes(texts)
    raw = data.tobytes()
    has_commas = b"," in raw and table.number_form(column) in (NumberForm.COMMA, NumberForm.EITHER)
    if has_commas:
        texts = canonical(pc.replace_substring_regex(texts, DECIMAL_COMMA, r"\1.\2"))
    # With no point, a number in another form is as short as -1e-100, and hashes and the like are longer.
    if has_commas or b"." in raw or ((b"e" in raw or b"E" in raw) and np.diff(bounds).min() <= 7):
        first = arrays.byte_at(texts, 0)
        numeric = (first >= ord("-")) & (first <= ord("9"))
        texts = _respelled_at(texts, arrays.matches(texts, OTHER_NUMBER_FORM, numeric), by_value)
    return texts


def canonical(texts: Texts) -> Texts:
    """`ids.written` of each text; a blank becomes null."""
    texts = arrays.trimmed(texts)
    data, bounds = arrays.to_bytes(texts)
    if (data == ord(".")).any():
        last, before = arrays.byte_at(texts, -1), arrays.byte_at(texts, -2)
        if (zeros := (last == ord("0")) & ((before == ord("0")) | (before == ord(".")))).any():
            whole = pc.replace_substring_regex(arrays.filtered(texts, zeros), WHOLE_DECIMAL, r"\1")
            texts = _replaced_at(texts, zeros, whole, np.arange(len(whole)))
    blank = bounds[1:] == bounds[:-1]
    return arrays.take(texts, np.where(blank, -1, np.arange(len(texts)))) if blank.any() else texts


def group_names(texts: Texts) -> Texts:
    """Python's spelling for truth values, which JSON and Parquet give as `true` and a spreadsheet as `TRUE`."""
    names = texts.dictionary_encode()
    spelled = [TRUTH_VALUES.get(name, name) for name in names.dictionary.to_pylist()]
    return texts if spelled == names.dictionary.to_pylist() else arrays.from_strings(spelled).take(names.indices)


def matched(texts: Texts) -> Texts:
    """`ids.respelled` of each text. Tests on the bytes pass over the columns that have nothing to respell."""
    if not len(texts):
        return texts
    data, bounds = arrays.to_bytes(texts)
    raw, lengths = data.tobytes(), np.diff(bounds)
    starts = data[bounds[:-1][(lengths == 4) | (lengths == 5)]] | 32
    if ((starts == ord("t")) | (starts == ord("f"))).any():
        texts = _respelled_at(texts, arrays.to_mask(pc.is_in(texts, arrays.from_strings(list(TRUTH_NUMBERS)))))
    if not raw.isascii() and not unicodedata.is_normalized("NFC", raw.decode(errors="replace")):
        texts = _respelled_at(texts, ~arrays.to_mask(pc.string_is_ascii(texts)) & arrays.present(texts))
    if b":" in raw and arrays.to_mask(pc.match_substring_regex(texts, ":[0-9]{2}")).any():
        for pattern, replacement in TIME_STEPS:
            texts = pc.replace_substring_regex(texts, pattern, replacement)
        texts = _respelled_at(texts, arrays.to_mask(pc.match_substring_regex(texts, ZONED_TIME)))
    return texts


def _respelled_at(texts: Texts, where: Mask, respell: Callable[[str], str] = respelled) -> Texts:
    if not where.any():
        return texts
    names = arrays.take(texts, np.flatnonzero(where)).dictionary_encode()
    spelled = arrays.from_strings([respell(name) for name in names.dictionary.to_pylist()])
    return _replaced_at(texts, where, spelled, arrays.to_indices(names.indices))


def _replaced_at(texts: Texts, where: Mask, others: Texts, choices: arrays.Indices) -> Texts:
    """Each marked row gets its choice of the `others`."""
    places = np.full(len(texts), -1)
    places[where] = choices
    return pc.coalesce(arrays.take(others, places), texts)


def combined(fields: Sequence[Texts]) -> Texts:
    """Each row's fields as the one text by which it is matched. It is null where any field is."""
    if len(fields) == 1:
        return matched(fields[0])
    return pc.binary_join_element_wise(*map(matched, fields), arrays.from_strings([SEPARATOR])[0])


def leading(texts: Texts, count: int) -> Texts:
    """The first fields of combined texts."""
    return pc.replace_substring_regex(
        texts, f"^((?:[^{SEPARATOR}]*{SEPARATOR}){{{count - 1}}}[^{SEPARATOR}]*){SEPARATOR}.*$", r"\1"
    )


def shown(key: str) -> str:
    return key.replace(SEPARATOR, ",")


def hashed(texts: Texts, seed: int = 0) -> Hashes:
    """A 64-bit hash of each text. Saved states hold sums of these, so the formula must stay as it is."""
    if not len(texts):
        return np.zeros(0, np.uint64)
    data, bounds = arrays.to_bytes(texts)
    hashes = np.empty(len(texts), np.uint64)
    engine.for_exact(len(texts)).hash_texts(data, bounds, seed, hashes)
    return np.where(arrays.present(texts), hashes, np.uint64(0))


def repeated(hashes: Hashes) -> Hashes:
    """The values that occur more than once, in order. Sorts its argument."""
    hashes.sort()
    return np.unique(hashes[1:][hashes[1:] == hashes[:-1]])


def find(ordered: Hashes, hashes: Hashes) -> arrays.Indices:
    """The position of each hash in a sorted array, or -1."""
    if not len(ordered):
        return np.full(len(hashes), -1)
    # In order, each search runs through memory that the one before has brought into the cache.
    order, found = np.argsort(hashes), np.empty(len(hashes), np.intp)
    wanted = hashes[order]
    places = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
    found[order] = np.where(ordered[places] == wanted, places, -1)
    return found
