"""The keywords of `read`, `sample`, `report` and `gate`, which are the command line's flags under another spelling.

Messages are written once, with flags, and `in_keywords` respells them for a caller in Python. This module imports no
NumPy, so that `--help` can read it.
"""

import contextlib
import math
import numbers
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from moe_stream.chunks.schema import ROLES
from moe_stream.errors import InputError, MoeStreamError, UsageError
from moe_stream.text import listed, suggestion

SHAPING = ("rows", "columns", "sheet", "rename", "extract", "where", "pivot")
"""Which rows and columns a file gives, in the order in which they apply."""
INPUT = (
    *(role.name for role in ROLES),
    *("every", "timezone", "since", "levels", "no_experts", "join", "duplicates"),
    *SHAPING,
    *("map", "map_in", "unreadable", "seen", "again", "retained_rows", "jobs", "scheduler"),
)
"""What an `InputSpec` is made of."""
SAMPLE_INPUT = ("id", "by", "cluster", "label", "join", *SHAPING, "map", "map_in", "experts")
SHEET = ("show", "choices", "instructions", "seed")
CAMPAIGN_INPUT = (
    *("label", "no_experts", "id", "by", "time", "every", "timezone", "weight", "cluster", "join", "duplicates"),
    *SHAPING,
    *("map", "map_in", "unreadable", "jobs"),
)
SETTINGS = ("choices", "label_range", "instructions", "overlap", "width", "seed")
"""A campaign's settings that name no column."""
INTERVAL = (
    *("confidence_level", "method", "alternative", "anytime", "planned_labels", "finite_pool", "label_range"),
    "ignore",
)
"""What every question takes."""
QUESTIONS = {
    "mean": ("partial", "shares"),
    "quantile": ("q",),
    "rank": ("partial", "lower_is_better", "pairs"),
    "diff": ("partial", "groups"),
    "classifier": ("partial", "decision", "threshold"),
    "shares": (),
    "trend": ("window", "alert_under", "alert_over", "partial"),
    "plan": ("width", "effect", "power", "budget", "cost", "partial"),
    "compare": ("partial",),
    "audit": ("partial",),
    "ols": ("outcome",),
    "logistic": ("outcome",),
    "poisson": ("outcome",),
}
"""Each question's own keywords."""
REPORTED = ("mean", "rank", "diff", "trend", "classifier", "shares", "quantile", "ols", "logistic", "poisson")
GATED = ("mean", "diff", "quantile")
FRAMING = ("metric_name", "target")
TARGETED = (*GATED, "rank", "trend")
"""The reports whose figures are all of one kind, and so can have a target."""
GATE = ("fail_under", "fail_over")
SERVING = ("labelers", "host", "port", "new_links")

OWN = tuple(keyword for own in QUESTIONS.values() for keyword in own)
IN_PYTHON = frozenset((*INPUT, *SHEET, *SETTINGS, *INTERVAL, *OWN, *GATE, "labeler", "of", "title", *FRAMING, "config"))
ONLY_FLAGS = frozenset(("json", "watch", "until_width", "output", "n", "all_labels", *SERVING, "serve"))
SWITCHES = frozenset(
    ("no_experts", "seen", "again", "anytime", "finite_pool", "lower_is_better", "pairs", "json", "watch", "all_labels")
) | {"new_links", "serve"}
_LARGEST, _DEEPEST = 1e50, 4
_OTHER_FLAGS = {"label_range": "--range", "q": "-q", "n": "-n"}


def flag_of(keyword: str) -> str:
    return _OTHER_FLAGS.get(keyword) or "--" + keyword.replace("_", "-")


def keyword_of(flag: str) -> str:
    """
    >>> keyword_of("--map-in"), keyword_of("range"), keyword_of("-o")
    ('map_in', 'label_range', 'output')
    """
    name = flag.lstrip("-").replace("-", "_")
    return {"range": "label_range", "o": "output"}.get(name, name)


# Checking what a caller gave


def check_known(given: Iterable[str], known: Collection[str], function: str) -> None:
    for keyword in given:
        if keyword not in known:
            hint = suggestion(keyword, known) or f" It takes {listed(sorted(known), len(known))}."
            raise UsageError(f"{function} has no keyword {keyword!r}.{hint}")


def check_usable(given: Mapping[str, Any]) -> None:
    """Refuse what no keyword can take, at any depth: a number too large to compute with, or broken text."""

    def check(keyword: str, value: Any, depth: int) -> None:
        if isinstance(value, numbers.Rational) and abs(int(value.numerator)) > int(_LARGEST) * int(value.denominator):
            raise UsageError(f"expected a number of at most {_LARGEST:g} in size.", flag_of(keyword))
        if isinstance(value, str) and "\0" in value:
            raise malformed(keyword, "text without a null character", value)
        if isinstance(value, str) and keyword in ("instructions", "choices") and re.search("[\ud800-\udfff]", value):
            raise malformed(keyword, "text in the terminal's encoding", value)
        if isinstance(value, Mapping | list | tuple | set | frozenset):
            if depth > _DEEPEST:
                raise UsageError("the value is nested too deeply.", flag_of(keyword))
            for item in (*value, *value.values()) if isinstance(value, Mapping) else value:
                check(keyword, item, depth + 1)

    for keyword, value in given.items():
        if keyword not in ("inputs", "join"):  # These may be whole tables.
            check(keyword, value, 0)


def path(keyword: str, value: Any) -> str:
    """One that the system can be asked about."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{keyword} must be a path, not a {type(value).__name__}.")
    if "\0" in (name := os.fsdecode(value)):
        raise InputError(f"The path {name[:200]!r} holds a null character. Correct it.")
    return name


def texts(keyword: str, value: Any) -> tuple[str, ...]:
    """One text or several. A number counts as one, since a data frame's columns may be named by numbers."""
    if value is None:
        return ()
    items = each(value)
    for item in items:
        if not isinstance(item, str | numbers.Real) or isinstance(item, bool):
            raise malformed(keyword, "text, or a list of texts", item)
    return tuple(map(str, items))


def each(value: Any) -> list[Any]:
    """One value or several. An array of no dimensions is one."""
    is_one = (
        not isinstance(value, Iterable) or isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", 1) == 0
    )
    return [value] if is_one else list(value)


def text(keyword: str, value: Any) -> str | None:
    found = texts(keyword, value)
    if len(found) > 1:
        raise malformed(keyword, "one text", value)
    return found[0] if found else None


def one_of(keyword: str, value: Any, choices: Collection[str]) -> Any:
    if not isinstance(value, str) or value not in choices:
        raise malformed(keyword, f"one of {listed(choices)}", value)
    return value


def whole_number(keyword: str, value: Any, least: int, most: float = math.inf) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or not least <= int(value) <= most:
        raise malformed(keyword, f"a whole number from {least}" + f" to {most}" * (most < math.inf), value)
    return int(value)


def finite_number(keyword: str, value: Any) -> float | None:
    if value is not None and (not isinstance(value, numbers.Real) or not math.isfinite(value)):
        raise malformed(keyword, "a finite number", value)
    return None if value is None else float(value)


def switch(keyword: str, value: Any) -> bool:
    if value is not None and not (isinstance(value, numbers.Integral) or type(value).__name__ == "bool"):
        raise malformed(keyword, "True or False", value)
    return bool(value)


def _number(keyword: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not (value == 0 or 1 / _LARGEST <= abs(float(value)) <= _LARGEST):
        raise malformed(keyword, f"a number, from {1 / _LARGEST:g} to {_LARGEST:g} in size", value)
    return int(value) if isinstance(value, numbers.Integral) and not isinstance(value, bool) else float(value)


def _numbers(keyword: str, value: Any) -> tuple[float, ...]:
    if not (items := each(value)):
        raise malformed(keyword, "one number or more", value)
    return tuple(_number(keyword, item) for item in items)


_TYPES: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("anytime", "finite_pool", "lower_is_better", "pairs"), switch),
    **dict.fromkeys(("confidence_level", "planned_labels"), _number),
    **dict.fromkeys(("label_range", "q"), _numbers),
    **dict.fromkeys(("alternative", "decision"), text),
    "partial": texts,
    **dict.fromkeys(("threshold", "alert_under", "alert_over"), finite_number),
}


def typed(keyword: str, value: Any) -> Any:
    """A question's keyword as a plain value of its type. Its range is for the estimator to check."""
    return _TYPES[keyword](keyword, value) if keyword in _TYPES else value


def malformed(keyword: str, expected: str, found: Any) -> UsageError:
    shown = repr(found) if len(repr(found)) <= 80 else f"a {type(found).__name__}"
    return UsageError(f"expected {expected}, but found {shown}.", flag_of(keyword))


# Messages for a caller in Python

_QUOTED = r"""'[^']*'|"[^"]*\""""
_NO_VALUE = r"(?:too|alone|only|again|first|instead|names?|column|has|does|is|gives|applies|needs)\b"
_VALUE = (
    rf"(?:{_QUOTED})(?:, (?:{_QUOTED}))*"  # quoted names
    r"|(?:last|mean|min|max|missing|ridge|classical)\b"  # a flag's choice
    r"|(?!--)[^\s']*(?:[=_,./*][^\s.,;:]|[A-Z0-9])[^\s]*?(?=[.,;:)]*(?:\s|$))"  # a word that is not English
    rf"|(?!{_NO_VALUE})[a-z]+(?=[.,;:)]|$| (?:and|or) --)"  # any word that ends a clause
)
_FLAG = re.compile(
    rf"(?P<command>\bmoe-stream [a-z]+ .*)|(?<![^\s(])(?P<flag>--[a-z][a-z-]*|-[qn]\b)(?: (?P<value>{_VALUE}))?"
)


def in_keywords(message: str) -> str:
    """The message with keywords for its flags. A whole shell command stays as it is.

    >>> print(in_keywords("--label 'gld' matches no column. Pass --no-experts, --map-in or --duplicates last."))
    label='gld' matches no column. Pass experts=[], map_in= or duplicates='last'.
    """

    def respelled(found: re.Match[str]) -> str:
        if found["command"] or (keyword := keyword_of(found["flag"])) not in IN_PYTHON | {"n"}:
            return found[0]
        if keyword in SWITCHES:
            return found[0].replace(found["flag"], "experts=[]" if keyword == "no_experts" else f"{keyword}=True", 1)
        value = found["value"] or ""
        is_literal = not value or value[0] in "'\"" or value.isdecimal()
        return f"{keyword}={value if is_literal else repr(value)}"

    return _FLAG.sub(respelled, message).replace("Give -o a", "Give the file a").replace("for -o:", "for the path:")


def as_arguments(words: Sequence[str]) -> str:
    """
    >>> print(as_arguments(["--label", "gold", "--no-experts"]))
    label='gold', experts=[]
    """
    rest, arguments = iter(words), []
    for flag in rest:
        keyword = keyword_of(flag)
        arguments.append(in_keywords(flag) if keyword in SWITCHES else f"{keyword}={next(rest)!r}")
    return ", ".join(arguments)


@contextlib.contextmanager
def speaking_of_keywords() -> Iterator[None]:
    """An error that leaves this block names keywords, where it named flags."""
    try:
        yield
    except MoeStreamError as error:
        message = str(error)
        if isinstance(error, UsageError) and error.flag:
            message = f"Invalid value for {error.flag}: {message}"
        message = in_keywords(message)
        if isinstance(error, UsageError) and error.example:
            message += f"\nFor example: {as_arguments(error.example)}"
        error.args = (message,)
        raise
