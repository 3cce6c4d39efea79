"""What text means as a number, for one cell and for a whole column."""

import enum
import math
import re
from dataclasses import dataclass, field
from decimal import Decimal
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from moe_stream.caching import cached_property
from moe_stream.errors import InputError
from moe_stream.ids import DECIMAL_OR_THOUSANDS, NO_VALUE, NO_VALUE_FOLDED, stored_forms
from moe_stream.reading import arrays
from moe_stream.reading.arrays import Floats, Mask, Texts
from moe_stream.reading.columns import fits, fold
from moe_stream.reading.table import PLACEHOLDERS, NumberForm
from moe_stream.text import number_text

_WORDS = {"yes": 1.0, "no": 0.0, "true": 1.0, "false": 0.0, "pass": 1.0, "fail": 0.0}

_PLAIN = re.compile(r"[+-]?(?:[0-9]++([.,])?[0-9]*+|([.,])[0-9]++)(?:e[+-]?[0-9]{1,9})?")
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([., '’])[0-9]{3}(?:\2[0-9]{3})*+)(?:(?!\2)([.,])([0-9]+))?")

# The most common of those forms, for Arrow to match in bulk.
_ARROW_PLAIN = r"^-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]{1,3})?$"
_ARROW_EITHER = r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$"


class CellTrait(enum.Enum):
    """Something that a cell shows about how its column is written."""

    POINT = enum.auto()
    COMMA = enum.auto()
    POINT_OR_THOUSANDS = enum.auto()
    COMMA_OR_THOUSANDS = enum.auto()
    PERCENT = enum.auto()
    ABOVE_ONE = enum.auto()
    GRADED = enum.auto()
    YES = enum.auto()
    NO = enum.auto()
    UNREADABLE = enum.auto()


@dataclass(frozen=True)
class Vocabulary:
    """The user's words for numbers, on top of the known ones. Letter case does not count.

    >>> words = Vocabulary.from_flags(["good=1,Yes*=1,unsure=NA"])
    >>> [words.read(text)[0] for text in ("GOOD", "Yes, it is.", "unsure", "fail", "12,5 %", "1,234.5")]
    [1.0, 1.0, nan, 0.0, 0.125, 1234.5]
    """

    exact: dict[str, float] = field(default_factory=dict)
    patterns: dict[str, float] = field(default_factory=dict)
    by_column: dict[str, "Vocabulary"] = field(default_factory=dict)
    """For the columns that fit a name or a pattern, words that are used in place of these."""

    @classmethod
    def from_flags(cls, flags: list[str] | tuple[str, ...]) -> "Vocabulary":
        words = cls()
        for flag in flags:
            # A comma ends a pair only after its value, so a word may hold commas.
            for pair in re.findall(r"[^=]*=[^,]*,?|.+", flag.strip(), re.DOTALL):
                word, equals, text = pair.removesuffix(",").partition("=")
                word, (value, traits) = _simplified(word), cls().read(text)
                if not (word and equals and text.strip()) or CellTrait.UNREADABLE in traits or math.isinf(value):
                    raise InputError(f"expected WORD=NUMBER, as in 'good=1,bad=0,unsure=NA', but found {pair!r}.")
                known = words.patterns if "*" in word else words.exact
                if word in known and repr(known[word]) != repr(value):
                    raise InputError(f"{word!r} is given two numbers. Keep one.")
                known[word] = value
        return words

    def of(self, column: str, prefix: str = "") -> "Vocabulary":
        """The words for one column. Its exact name comes before patterns, and an earlier pattern before a later one.

        >>> words = Vocabulary({"1": 0.0}, by_column={"pred*": Vocabulary({"a": 1.0})})
        >>> words.of("pred_a").read("1")[0], words.of("gold").read("1")[0]
        (1.0, 0.0)
        """
        names = fold(column), fold(prefix + column)
        fitting = [pattern for pattern in self.by_column if any(fits(fold(pattern), name) for name in names)]
        return self.by_column[min(fitting, key=lambda pattern: "*" in pattern)] if fitting else self

    @property
    def numbers(self) -> dict[float, float]:
        """The numbers that are mapped, and what each becomes."""
        return {key[0]: value for word, value in self.exact.items() if (key := _number(word))}

    @property
    def renumbers(self) -> bool:
        """Whether a number or a spelling of "no value" is mapped, so that a parser's floats will not do as they are."""
        return self.maps_no_value or bool(self.numbers)

    @property
    def maps_no_value(self) -> bool:
        return not NO_VALUE_FOLDED.isdisjoint(self.exact)

    @cached_property
    def _stored_numbers(self) -> dict[float, float]:
        """A map of 0.7 holds for a 32-bit 0.7 too."""
        return {form: value for number, value in self.numbers.items() for form in stored_forms(number)} | self.numbers

    def renumbered(self, values: Floats) -> tuple[Floats, Mask]:
        """Numbers that a format stores as such, after the map, and where it applied."""
        result, mapped = values.copy(), np.zeros(len(values), bool)
        for number, value in self._stored_numbers.items():
            found = values == number
            result[found] = value
            mapped |= found
        return result, mapped

    @property
    def spelled_out(self) -> dict[str, str]:
        """Each word or pattern, with its value as --map takes it. Those of --map-in name their columns."""
        pairs = (self.exact | self.patterns).items()
        spelled = {word: "NA" if math.isnan(value) else number_text(value) for word, value in pairs}
        for column, words in self.by_column.items():
            spelled |= {f"{word} in {fold(column)}": value for word, value in words.spelled_out.items()}
        return spelled

    def read(self, text: str) -> tuple[float, list[CellTrait]]:
        """The cell's number, or NaN, and its traits. `1,234` is read as a decimal until its column says more."""
        if text.startswith(tuple(PLACEHOLDERS)):
            return math.nan, [CellTrait.UNREADABLE]
        text = _simplified(text)
        if text in self.exact:
            return self.exact[text], []
        if text in NO_VALUE_FOLDED:
            return math.nan, []
        if number := _number(text):
            return self._renumbered(number)
        for pattern, value in self.patterns.items():
            if fits(pattern, text):
                return value, []
        if (word := text.removesuffix(".")) in _WORDS:
            if word in self.exact:
                return self.exact[word], []
            return _WORDS[word], [CellTrait.YES if _WORDS[word] else CellTrait.NO]
        return math.nan, [CellTrait.UNREADABLE]

    def _renumbered(self, number: tuple[float, list[CellTrait]]) -> tuple[float, list[CellTrait]]:
        """A map of -1 holds for -1.0 too."""
        return (self._stored_numbers[number[0]], []) if number[0] in self._stored_numbers else number


def _simplified(text: str) -> str:
    if not text.isascii():
        # NFKC would turn 10² into 102.
        text = "".join(c if c.isdigit() and not c.isdecimal() else normalize("NFKC", c) for c in normalize("NFC", text))
        text = text.replace("−", "-")
    return text.strip().casefold()


def _number(text: str) -> tuple[float, list[CellTrait]] | None:
    traits = [CellTrait.PERCENT] if text.endswith("%") else []
    digits = text.removesuffix("%").rstrip()
    if plain := _PLAIN.fullmatch(digits):
        mark = plain[1] or plain[2]
        if DECIMAL_OR_THOUSANDS.fullmatch(digits):
            traits.append(CellTrait.POINT_OR_THOUSANDS if mark == "." else CellTrait.COMMA_OR_THOUSANDS)
        elif mark:
            traits.append(CellTrait.POINT if mark == "." else CellTrait.COMMA)
        digits = digits.replace(",", ".")
    elif grouped := _GROUPED.fullmatch(digits):
        whole, gap, mark, fraction = grouped.groups()
        if mark := mark or {",": ".", ".": ","}.get(gap):
            traits.append(CellTrait.POINT if mark == "." else CellTrait.COMMA)
        digits = f"{whole.replace(gap, '')}.{fraction or 0}"
    else:
        return None
    value = float(digits)
    if CellTrait.PERCENT in traits:
        # Moving the decimal point gives the very float that the fraction would have been written as.
        return (float(Decimal(digits).scaleb(-2)) if 1e-99 < abs(value) < 1e99 else value / 100), traits
    if value not in (0, 1):
        traits += [CellTrait.GRADED, CellTrait.ABOVE_ONE] if abs(value) > 1 else [CellTrait.GRADED]
    return value, traits


def read_numbers(texts: Texts, vocabulary: Vocabulary) -> tuple[Floats, Mask, dict[CellTrait, int]]:
    """The values, where the text is unreadable, and the first row to show each trait.

    Plain numbers are read in bulk. Whatever else there is goes to the vocabulary, each spelling once.
    """
    values, unreadable = np.full(len(texts), np.nan), np.zeros(len(texts), bool)
    first: dict[CellTrait, int] = {}
    texts = arrays.trimmed(texts)
    rest = arrays.present(texts)
    if (plain := arrays.matches(texts, _ARROW_PLAIN, arrays.byte_at(texts, 0) != 0)).any():
        rows, rest = np.flatnonzero(plain), rest & ~plain
        digits = arrays.filtered(texts, plain)
        values[rows], mapped = vocabulary.renumbered(arrays.to_floats(digits.cast(pa.float64())))
        either = arrays.matches(digits, _ARROW_EITHER, arrays.byte_at(digits, -4) == ord("."))
        point = arrays.to_mask(pc.match_substring(digits, ".")) & ~either
        shown = {CellTrait.POINT_OR_THOUSANDS: either, CellTrait.POINT: point} | traits_of_size(values[rows])
        shown = {trait: where & ~mapped for trait, where in shown.items()}
        first = {trait: int(rows[where.argmax()]) for trait, where in shown.items() if where.any()}
    if len(rows := np.flatnonzero(rest)):
        encoded = arrays.take(texts, rows).dictionary_encode()
        codes = arrays.to_indices(encoded.indices)
        read = [vocabulary.read(text) for text in encoded.dictionary.to_pylist()]
        values[rows] = np.array([value for value, _ in read])[codes]
        unreadable[rows] = np.array([CellTrait.UNREADABLE in traits for _, traits in read])[codes]
        # Spellings are numbered in the order in which they first appear.
        first_codes = {trait: code for code in reversed(range(len(read))) for trait in read[code][1]}
        for trait, code in first_codes.items():
            first[trait] = min(int(rows[(codes == code).argmax()]), first.get(trait, len(texts)))
    return values, unreadable, first


def read_to_compare(texts: Texts, vocabulary: Vocabulary, form: NumberForm) -> tuple[Floats, Mask]:
    """Values that decide a row's fate at once, and where they are unreadable or a mark may be that of thousands."""
    values, unreadable, first = read_numbers(texts, vocabulary)
    if form is NumberForm.COMMA:
        mark, is_doubtful = ".", CellTrait.POINT_OR_THOUSANDS in first
    else:
        mark, is_doubtful = ",", CellTrait.COMMA_OR_THOUSANDS in first and CellTrait.COMMA not in first
    if is_doubtful:
        pattern = rf"^\s*[-+−]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}\s*%?\s*$"
        unreadable |= arrays.to_mask(pc.match_substring_regex(texts, pattern))
    return values, unreadable


def snapped(values: Floats, number: float) -> Floats:
    """The values, with exactly this number wherever they hold it in a narrower float, to be compared with it."""
    forms = stored_forms(number)
    return np.where(np.isin(values, forms), number, values) if len(forms) > 1 else values


def has_words(texts: Texts) -> bool:
    """Whether some cell is neither a bare number nor a usual spelling of no value."""
    return any(text.strip("0123456789+-.,eE ") and text not in NO_VALUE for text in texts.to_pylist())


def traits_of_size(values: Floats) -> dict[CellTrait, Mask]:
    return {
        CellTrait.ABOVE_ONE: np.abs(values) > 1,
        CellTrait.GRADED: (values != 0) & (values != 1) & ~np.isnan(values),
    }
