"""Matching the names and patterns that a user types against a table's columns."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any
from unicodedata import normalize

from moe_stream.chunks.schema import ROLES, Role, Schema
from moe_stream.errors import InputError
from moe_stream.predictors import factors_of
from moe_stream.reading.table import Table, Wanted
from moe_stream.text import listed, suggestion


def fold(name: str) -> str:
    """The form in which names are compared. Letter case and outer spaces do not count, and a space matches `_`.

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
    """The names that flags may ask of one file: each value both whole and split at commas, without a joined file's
    prefix.
    """
    values = list(values)
    return list(dict.fromkeys(unprefixed(name, prefix) for name in (*map(str.strip, values), *split_names(values))))


def unprefixed(name: str, prefix: str) -> str:
    return name[len(prefix) :] if prefix and fold(name[: len(prefix)]) == fold(prefix) else name


def resolve(typed: Schema, columns: Sequence[str], where: str) -> Schema:
    """The columns that typed names, with their patterns and commas, mean.

    Experts and covariates are chosen last, so that their patterns pass over columns that have another role.

    >>> resolve(Schema("Gold", experts=("*",), id=("item",)), ["item", "gold", "a", "b"], "the table").names
    ('a', 'b', 'gold', 'item')
    """
    chosen: dict[str, Any] = {}
    for role in ROLES:
        if role.key and role.many:
            chosen[role.name] = choose(role.flag, typed.columns(role), columns, where)
    for role in ROLES:
        if not role.many and (pattern := getattr(typed, role.name)):
            chosen[role.name] = _choose_one(role, pattern, columns, where)
    schema = Schema(**chosen)
    named = [column for name in split_names(typed.experts, columns) for column in same_name(name, columns)]
    taken = replace(schema, categorical=()).names
    covariates = _choose_covariates(typed.covariates, columns, where, taken=[*taken, *named])
    schema = with_products(replace(schema, covariates=covariates), columns)
    experts = choose("--experts", typed.experts, columns, where, taken=[*taken, *schema.factors])
    schema = replace(schema, experts=experts)
    if schema.label in replace(schema, label=None).names:
        raise InputError(f"The label {schema.label!r} is named by another flag too. Give the column one part.")
    return schema


def with_products(schema: Schema, columns: Sequence[str]) -> Schema:
    """A covariate "a:b" is a product, unless it is one of these columns."""
    schema = schema.reading(lambda name: bool(same_name(name, columns)))
    for name in schema.products:
        if same_name(name, columns):
            raise InputError(f"{name!r} is a product with a category, but a column has that name too. Pass --rename.")
    return schema


def _choose_covariates(
    typed: Sequence[str], columns: Sequence[str], where: str, taken: Sequence[str]
) -> tuple[str, ...]:
    chosen: list[str] = []
    for name in split_names(typed, columns):
        if len(factors := factors_of(name)) == 1 or "*" in name or same_name(name, columns):
            chosen += choose("--covariates", [name], columns, where, taken)
        else:
            flag = f"--covariates {name!r} is no column, and its factor"
            chosen.append(":".join(column for factor in factors for column in choose(flag, [factor], columns, where)))
    return tuple(dict.fromkeys(chosen))


def _choose_one(role: Role, pattern: str, columns: Sequence[str], where: str) -> str:
    """The one column of a role. A plain name need not match yet, since labels can come later."""
    found = matching(pattern, columns)
    if len(found) > 1 or (not found and "*" in pattern):
        raise InputError(f"{role.flag} {pattern!r} must match one column of {where}, not {len(found)}. Name it.")
    return found[0] if found else pattern.strip()


def refuse_several(flag: str, name: str) -> None:
    """For a flag that takes one column, whose `name` matches none."""
    if "," in name:
        raise InputError(
            f"{flag} takes one column, and none is named {name!r}. For several, run the command once for each."
        )


def choose(
    flag: str, patterns: Sequence[str], columns: Sequence[str], where: str, taken: Sequence[str] = ()
) -> tuple[str, ...]:
    """The columns that a flag names. Each name and each pattern must match."""
    chosen: list[str] = []
    for pattern in split_names(patterns, columns):
        found = same_name(pattern, columns) or [c for c in matching(pattern, columns) if c not in taken]
        if not found:
            raise InputError(f"{flag} {pattern!r} matches no column of {where}.{choices(pattern, columns)}")
        if "*" not in pattern and len(set(found)) > 1:
            raise InputError(f"{flag} {pattern!r} matches the columns {listed(found)} of {where}. Rename one.")
        chosen += found
    return tuple(dict.fromkeys(chosen))


def choices(name: str, columns: Sequence[str]) -> str:
    """Sentences that offer the nearest column and list them all, with a leading space."""
    dotted = [column for column in columns if fold(column).endswith("." + fold(name))]
    near = f" Did you mean {dotted[0]!r}?" if dotted else suggestion(name, columns)
    return f"{near} The columns are {listed(columns, 30)}." if columns else " It has no columns."


def locate(table: Table, names: Sequence[str], prefix: str = "") -> dict[str, str]:
    """The table's own name for each of these columns that it has."""
    columns = [prefix + column for column in table.columns]
    found = {}
    for name in names:
        matches = [column.removeprefix(prefix) for column in same_name(name, columns)]
        if len(matches) > 1:
            raise InputError(
                f"{table.name} has {len(matches)} columns of one name, {listed(matches)}, in its header. "
                "Rename or delete all but one. If the header takes several rows, join them into one."
            )
        if matches:
            found[name] = matches[0]
    return found


def own_column(table: Table, name: str) -> str | None:
    """The table's column of this name. A joined file's column may be named with its prefix or without."""
    return (locate(table, [name], table.prefix) or locate(table, [name])).get(name)
