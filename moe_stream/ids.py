"""One spelling for each id, so that rows match across files and libraries; and the keys of groups and levels."""

import datetime
import math
import numbers
import re
import struct
import unicodedata
from collections.abc import Hashable, Iterable
from decimal import Decimal
from typing import Any

from moe_stream.errors import InputError
from moe_stream.failures import FAILURES

SEPARATOR = "\x1f"
"""Joins the fields of an id that has several columns."""

WHOLE_DECIMAL = r"^(0|-?[1-9][0-9]*)\.0+$"
"""Text such as 7.0, which is how a spreadsheet or a data frame with gaps writes the id 7."""

OTHER_NUMBER_FORM = (
    r"^-?(?:[1-9](?:\.[0-9]+)?[eE]-[0-9]{1,3}"  # 1E-5
    r"|[1-9](?:\.[0-9]{1,9})?[eE]\+(?:0?[0-9]|10)"  # 1e+05
    r"|0\.0000[0-9]*[1-9]"  # 0.00001
    r"|(?:0|[1-9][0-9]*)\.[0-9]{6,}[1-9])$"  # 0.699999988079071
)
"""The forms in which some programs write a number that others write otherwise. 1e5 and 1.10 may be names, and stay."""

DECIMAL_COMMA = r"^(-?[0-9]+),([0-9]+(?:[eE][-+]?[0-9]+)?)$"
DECIMAL_OR_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
"""A number such as 1,234, whose mark may be either."""

NO_VALUE = ("", "NA", "N/A", "n/a", "null", "NULL", "NaN", "nan", "#N/A", "None", "<NA>", "\\N", *FAILURES)
NO_VALUE_FOLDED = frozenset(word.casefold() for word in NO_VALUE)

TRUTH_VALUES = {"true": "True", "TRUE": "True", "false": "False", "FALSE": "False"}
"""Python's spelling for the group names that JSON, Parquet and spreadsheets write."""

TRUTH_NUMBERS = {"True": "1", "true": "1", "TRUE": "1", "False": "0", "false": "0", "FALSE": "0"}

_DATE, _CLOCK = "[0-9]{4}-[0-9]{2}-[0-9]{2}", "[0-9]{2}:[0-9]{2}"

TIME_STEPS = (
    (rf"^({_DATE})[T ]({_CLOCK}(?::[0-9]{{2}}(?:\.[0-9]+)?)?) ?(?:Z|UTC|[+-]00(?::?00)?)?$", r"\1 \2"),
    (rf"^({_DATE} {_CLOCK})$", r"\1:00"),
    (rf"^((?:{_DATE} |-?[0-9]+ days \+?)?{_CLOCK}:[0-9]{{2}})(?:\.0+|(\.[0-9]*[1-9])0+)$", r"\1\2"),
    (rf"^({_DATE}) 00:00:00$", r"\1"),
)
"""Replacements, for Python and for Arrow, that take a time in UTC or with no zone to its shortest ISO form."""

ZONED_TIME = rf"^({_DATE}[T ]{_CLOCK})(:[0-9]{{2}}(?:\.[0-9]+)?)? ?([+-][0-9]{{2}}(?::?[0-9]{{2}})?)$"

_whole_decimal, _zoned_time = re.compile(WHOLE_DECIMAL), re.compile(ZONED_TIME)
_other_number_form = re.compile(OTHER_NUMBER_FORM)
_time_steps = [(re.compile(pattern), replacement) for pattern, replacement in TIME_STEPS]
_printed_tensor = re.compile(r"tensor\((-?[0-9]+|True|False)\.?(?:, [^()]*)?\)")


def canonical_id(value: object) -> str | None:
    """The text by which an id or a group is matched, or None for a blank.

    >>> [canonical_id(v) for v in (7, "7", 7.0, " 7.0 ", "007", 1234567890123456789, "", True, "FALSE")]
    ['7', '7', '7', '7', '007', '1234567890123456789', None, '1', '0']
    >>> [canonical_id(v) for v in ("2024-05-01T00:00:00.000", "2024-05-01 14:30:00.250+02:00")]
    ['2024-05-01', '2024-05-01 12:30:00.25']
    >>> [canonical_id(v) for v in (0.699999988079071, "0.00001", "1E-5", "1e+05", "1e5", "1.10")]
    ['0.7', '1e-05', '1e-05', '100000', '1e5', '1.10']
    """
    if type(value) is int:
        return str(value)
    if type(value) is str and value[:1].isalpha():  # Most text ids are plainly no number.
        return respelled(value.rstrip())
    return old_id(by_value(value))


def old_id(value: object) -> str | None:
    """As `canonical_id`, but a number keeps the digits that it came with. See `chunks.old_keys`."""
    if type(value) is int:
        return str(value)
    if type(value) is not str and isinstance(value, tuple | list):
        fields = [old_id(field) for field in value]
        return None if None in fields else SEPARATOR.join(map(str, fields))
    text = written(value)
    return text and respelled(text)


group_name = canonical_id


def by_value(key: Any) -> Any:
    """The key, with each number in the one form that it has whatever stored it. Other text stays as it is."""
    if type(key) not in (str, int, float):
        if isinstance(key, tuple | list):
            return tuple(map(by_value, key))
        key = plain(key)
    if isinstance(key, str):
        # With more digits than a float holds, the text is a name.
        if _other_number_form.match(text := key.strip()) and Decimal(text) in map(Decimal, _printed(float(text))):
            return _float_text(intended(float(text)))
    elif isinstance(key, numbers.Real) and not isinstance(key, numbers.Integral):
        return intended(float(key))
    return key


def intended(number: float) -> float:
    """The decimal that a 32-bit or 16-bit float stands for. Any other number stays as it is.

    It is told from the digits and not from the type, since most ways out of a data frame widen the float.

    >>> [intended(number) for number in (0.699999988079071, 0.6999999881, 0.7001953125, 0.6999999, 1234567.125)]
    [0.7, 0.7, 0.7, 0.6999999, 1234567.125]
    """
    if not abs(number) < 2**17 or round(number, 6) == number:
        return number
    single = _narrowed(number, "f")
    if number not in map(float, _printed(single)):
        short = float(f"{number:.4g}")
        return short if abs(short) >= 0.001 and _as_pandas_json(short) == number else number
    if float(f"{single:.9g}") == single:
        return number
    if abs(single) < 1000 and _narrowed(short := float(f"{single:.3g}"), "e") == single:
        return short
    shorter = (float(f"{single:.{digits}g}") for digits in range(1, 10))
    return next(short for short in shorter if _narrowed(short, "f") == single)


def stored_forms(number: float) -> list[float]:
    """The floats that stand for the same decimal as this one.

    >>> stored_forms(0.7), stored_forms(3)
    ([0.699999988079071, 0.6999999881, 0.7, 0.7001953125], [3])
    """
    short = intended(number)
    forms = {number, short}
    if abs(short) < 2**17:
        forms |= {*map(float, _printed(_narrowed(short, "f"))), _as_pandas_json(short)}
    if abs(short) < 1000:
        forms.add(_narrowed(short, "e"))
    return sorted(form for form in forms if intended(form) == short)


def _printed(number: float) -> list[str]:
    """As Python, spreadsheets, R and C write a float in full."""
    return [repr(number), *(f"{number:.{digits}g}" for digits in (15, 16, 17))]


def _narrowed(number: float, code: str) -> float:
    """The nearest float of 32 bits, for the code "f", or of 16 bits, for "e"."""
    return struct.unpack(code, struct.pack(code, number))[0]


def _as_pandas_json(number: float) -> float:
    """pandas writes a 32-bit float to JSON with ten decimals."""
    return round(_narrowed(number, "f"), 10)


def written(value: Any) -> str | None:
    """A single value as a file would hold it, or None for a blank."""
    if type(value) is not str:
        value = plain(value)
        if value is None:
            return None
        if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
            return _float_text(float(value))
    text = str(value).strip()
    whole = "." in text and _whole_decimal.match(text)
    return whole[1] if whole else text or None


def plain(value: Any) -> Any:
    """What a scalar of NumPy, Arrow, pandas or a tensor library stands for. None for each kind of null."""
    kind = type(value).__name__
    if kind in ("NAType", "NaTType", "MaskedConstant") or (kind in ("datetime64", "timedelta64") and value != value):
        return None
    if kind == "datetime64":
        return str(value.astype("M8[m]") if value.dtype == "M8[h]" else value)
    if kind == "timedelta64":
        return duration_text(int(value.astype("m8[ns]").astype("i8")))
    if isinstance(value, datetime.timedelta):
        return duration_text(value // datetime.timedelta(microseconds=1) * 1000 + getattr(value, "nanoseconds", 0))
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if hasattr(value, "as_py"):
        return plain(value.as_py())
    if getattr(value, "shape", None) == () and not isinstance(value, numbers.Real):
        if hasattr(value, "item"):
            return plain(value[()] if kind in ("ndarray", "MaskedArray") else value.item())
        if hasattr(value, "numpy"):
            return plain(value.numpy())
    return value


def duration_text(nanoseconds: int) -> str:
    """As pandas writes it.

    >>> duration_text(90_500_000_000)
    '0 days 00:01:30.5'
    """
    seconds, fraction = divmod(nanoseconds, 10**9)
    days, seconds = divmod(seconds, 86_400)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{days} days {'+' * (days < 0)}{clock}" + f".{fraction:09}".rstrip("0").rstrip(".")


def respelled(text: str) -> str:
    """The one spelling of a truth value, of a time, and of letters with accents."""
    if ":" in text and text.lstrip("-")[:1].isdigit():
        text = _in_utc(text)
        for pattern, replacement in _time_steps:
            text = pattern.sub(replacement, text)
    return TRUTH_NUMBERS.get(text, text) if text.isascii() else unicodedata.normalize("NFC", text)


def saved_id(name: str) -> str:
    """Today's spelling of an id that any release saved."""
    fields = name.split(SEPARATOR)
    if "tensor(" in name:
        fields = [found[1] if (found := _printed_tensor.fullmatch(field)) else field for field in fields]
    return SEPARATOR.join(map(respelled, fields))


def _in_utc(text: str) -> str:
    if not (zoned := _zoned_time.match(text)):
        return text
    try:
        moment = datetime.datetime.fromisoformat(zoned[1] + zoned[3]).astimezone(datetime.UTC)
    except (ValueError, OverflowError):
        return text
    return moment.isoformat(" ")[:16] + (zoned[2] or "")


def _float_text(number: float) -> str | None:
    if number != number:
        return None
    if abs(number) >= 2**53:
        raise InputError(
            f"The id {number!r} is a floating-point number too large to keep all its digits. "
            "Read the id column as text or as integers."
        )
    return str(int(number)) if number.is_integer() else repr(number)


def key_of(fields: Iterable[Any]) -> Hashable:
    """A group's key: a plain value that JSON holds exactly, or a tuple of them for several columns."""
    key = tuple([field.strip() if type(field) is str else _exact(plain(field)) for field in fields])
    return key[0] if len(key) == 1 else key


def fields_of(key: Hashable) -> tuple[Hashable, ...]:
    """The inverse of `key_of`."""
    return key if isinstance(key, tuple) else (key,)


def _exact(value: Any) -> Hashable:
    if isinstance(value, bool):
        return value
    if isinstance(value, numbers.Integral) or (isinstance(value, numbers.Real) and float(value).is_integer()):
        return int(value)  # type: ignore[call-overload]
    if isinstance(value, numbers.Real) and math.isfinite(float(value)):
        return float(value)
    if isinstance(value, str):
        return value.strip()
    return canonical_id(value) if isinstance(value, tuple | list) else written(value)


def period_of(key: Hashable) -> str:
    """The last part of a key in a state that has periods."""
    return str(fields_of(key)[-1])


def key_order(key: Hashable) -> list[tuple[float, str]]:
    """Numbers by value, then text."""
    texts = [str(field) for field in fields_of(key)]
    return [
        (float(text) if text.removeprefix("-").replace(".", "", 1).isdecimal() else math.inf, text) for text in texts
    ]
