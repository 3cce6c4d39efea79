"""Matching the names and patterns that a user types against a file's columns."""

import re
from collections.abc import Iterable, Sequence
from unicodedata import normalize

from moe_stream.reading.table import Wanted


def fold(name: str) -> str:
    """The form in which names are compared: letter case, outer spaces and the kind of inner gap do not count.

    >>> fold(" Judge  Score ") == fold("judge_score")
    True
    """
    return "_".join(normalize("NFKC", name).casefold().split())


def fits(pattern: str, text: str) -> bool:
    """Whether text fits a pattern in which only `*` is special; brackets and `?` are common in real names.

    >>> fits("pred_*[1]", "pred_a[1]"), fits("a*a", "a")
    (True, False)
    """
    if "*" not in pattern:
        return pattern == text
    first, *middle, last = pattern.split("*")
    position, end = len(first), len(text) - len(last)
    for part in middle:
        if (found := text.find(part, position, end)) < 0:
            return False
        position = found + len(part)
    return position <= end and text.startswith(first) and text.endswith(last)


def same_name(name: str, columns: Sequence[str]) -> list[str]:
    """The columns that a name means: those spelled just so, or else those that fold alike."""
    folded = fold(name)
    return [c for c in columns if c == name] or [c for c in columns if fold(c) == folded]


def matching(pattern: str, columns: Sequence[str]) -> list[str]:
    """The columns that a name or a pattern means, in the file's order."""
    folded = fold(pattern)
    return same_name(pattern, columns) or [c for c in dict.fromkeys(columns) if fits(folded, fold(c))]


def split_names(values: Iterable[str], columns: Sequence[str] = ()) -> list[str]:
    """Split a repeatable flag's values at commas, except a value that is itself a column's name."""
    parts = (part for value in values for part in ([value] if same_name(value, columns) else value.split(",")))
    return [part.strip() for part in parts if part.strip()]


def wanted_by(patterns: Iterable[str], prefix: str = "") -> Wanted:
    """Recognise the columns that these flags ask for, with or without a joined file's prefix."""
    values = list(patterns)
    folded = {fold(name) for name in (*values, *split_names(values)) if re.search(r"[^*\s]", name)}
    wild = [pattern for pattern in folded if "*" in pattern]

    def wanted(name: str) -> bool:
        if not name.strip():
            return False
        forms = (fold(name), fold(prefix + name.strip())) if prefix else (fold(name),)
        return not folded.isdisjoint(forms) or any(fits(pattern, form) for pattern in wild for form in forms)

    return wanted


def own_names(values: Iterable[str], prefix: str = "") -> list[str]:
    """What flags may ask of one file: their values whole and split at commas, less a joined file's prefix."""
    values = list(values)
    return list(dict.fromkeys(unprefixed(name, prefix) for name in (*map(str.strip, values), *split_names(values))))


def unprefixed(name: str, prefix: str) -> str:
    return name[len(prefix) :] if prefix and fold(name[: len(prefix)]) == fold(prefix) else name
