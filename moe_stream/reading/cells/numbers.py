"""A column of text as numbers."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from moe_stream.reading import arrays
from moe_stream.reading.arrays import Floats, Mask, Texts
from moe_stream.reading.cells.words import NO_VALUE, Sign, Vocabulary

_PLAIN = r"^-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]{1,3})?$"
_EITHER = r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$"


def read_numbers(texts: Texts, vocabulary: Vocabulary) -> tuple[Floats, Mask, dict[Sign, int]]:
    """The values, where the text is unreadable, and the first row to show each sign.

    Plain numbers are read in bulk. Whatever else there is goes to the vocabulary, each spelling once.
    """
    values, unreadable = np.full(len(texts), np.nan), np.zeros(len(texts), bool)
    first: dict[Sign, int] = {}
    texts = pc.utf8_trim_whitespace(texts)
    rest = arrays.present(texts)
    if not vocabulary.renumbers:
        plain = arrays.to_mask(pc.match_substring_regex(texts, _PLAIN))
        rows, rest = np.flatnonzero(plain), rest & ~plain
        digits = arrays.take(texts, rows)
        values[rows] = arrays.to_floats(digits.cast(pa.float64()))
        either = arrays.to_mask(pc.match_substring_regex(digits, _EITHER))
        point = arrays.to_mask(pc.match_substring(digits, ".")) & ~either
        shown = {Sign.POINT_OR_THOUSANDS: either, Sign.POINT: point} | signs_of_size(values[rows])
        first = {sign: int(rows[where.argmax()]) for sign, where in shown.items() if where.any()}
    if len(rows := np.flatnonzero(rest)):
        encoded = arrays.take(texts, rows).dictionary_encode()
        codes = arrays.to_indices(encoded.indices)
        read = [vocabulary.read(text) for text in encoded.dictionary.to_pylist()]
        values[rows] = np.array([value for value, _ in read])[codes]
        unreadable[rows] = np.array([Sign.UNREADABLE in signs for _, signs in read])[codes]
        # Spellings are numbered in the order in which they first appear.
        first_codes = {sign: code for code in reversed(range(len(read))) for sign in read[code][1]}
        for sign, code in first_codes.items():
            first[sign] = min(int(rows[(codes == code).argmax()]), first.get(sign, len(texts)))
    return values, unreadable, first


def has_words(texts: Texts) -> bool:
    """Whether some cell is neither a bare number nor a usual spelling of no value."""
    return any(text.strip("0123456789+-.,eE ") and text not in NO_VALUE for text in texts.to_pylist())


def signs_of_size(values: Floats) -> dict[Sign, Mask]:
    return {Sign.ABOVE_ONE: np.abs(values) > 1, Sign.GRADED: (values != 0) & (values != 1) & ~np.isnan(values)}
