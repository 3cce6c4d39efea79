"""Whole columns of ids and group names: one spelling for each, and hashes to sort and look them up by."""

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from moe_stream.ids import SEPARATOR, TRUTH_VALUES, WHOLE_DECIMAL
from moe_stream.tables import arrays
from moe_stream.tables.arrays import Hashes, Texts

_BYTES_AT_ONCE = 1 << 16


def canonical(texts: Texts) -> Texts:
    """`ids.canonical_id` of each text; a blank becomes null."""
    texts = pc.utf8_trim_whitespace(texts)
    data, bounds = arrays.to_bytes(texts)
    if (data == ord(".")).any():
        texts = pc.replace_substring_regex(texts, WHOLE_DECIMAL, r"\1")
    blank = bounds[1:] == bounds[:-1]
    return arrays.take(texts, np.where(blank, -1, np.arange(len(texts)))) if blank.any() else texts


def group_names(texts: Texts) -> Texts:
    """Python's spelling for truth values, which JSON and Parquet give as `true` and a spreadsheet as `TRUE`."""
    names = texts.dictionary_encode()
    spelled = [TRUTH_VALUES.get(name, name) for name in names.dictionary.to_pylist()]
    return texts if spelled == names.dictionary.to_pylist() else arrays.from_strings(spelled).take(names.indices)


def combined(fields: Sequence[Texts]) -> Texts:
    """One text for each row's fields; null where any is."""
    if len(fields) == 1:
        return fields[0]
    return pc.binary_join_element_wise(*fields, arrays.from_strings([SEPARATOR])[0])


def shown(key: str) -> str:
    return key.replace(SEPARATOR, ",")


def mix(values: Hashes) -> Hashes:
    """Scramble 64-bit words: the last step of SplitMix64."""
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


def hashed(texts: Texts, seed: int = 0) -> Hashes:
    """A 64-bit hash of each text. Saved states hold sums of these, so the formula must stay as it is."""
    if not len(texts):
        return np.zeros(0, np.uint64)
    data, bounds = arrays.to_bytes(texts)
    hashes, row = np.empty(len(texts), np.uint64), 0
    while row < len(texts):
        stop = max(row + 1, int(np.searchsorted(bounds, bounds[row] + _BYTES_AT_ONCE, "right")) - 1)
        edges = bounds[row : stop + 1] - bounds[row]
        positions = np.arange(1, edges[-1] + 1) - np.repeat(edges[:-1], np.diff(edges))
        terms = mix(((positions << 8) + data[bounds[row] : bounds[stop]] + (seed << 40)).astype(np.uint64))
        sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(terms)])
        hashes[row:stop], row = np.diff(sums[edges]), stop
    return np.where(arrays.present(texts), hashes, np.uint64(0))


def repeated(hashes: Hashes) -> Hashes:
    """The values that occur more than once, in order. Sorts its argument."""
    hashes.sort()
    return np.unique(hashes[1:][hashes[1:] == hashes[:-1]])


def find(ordered: Hashes, hashes: Hashes) -> arrays.Indices:
    """Where each hash stands in a sorted array, or -1."""
    if not len(ordered):
        return np.full(len(hashes), -1)
    places = np.minimum(np.searchsorted(ordered, hashes), len(ordered) - 1)
    return np.where(ordered[places] == hashes, places, -1)
