"""Help for a user who has not said which columns are which."""

import re
from collections.abc import Sequence

from moe_stream.chunks.schema import ROLES, Schema
from moe_stream.errors import UsageError
from moe_stream.feeding.join import Join
from moe_stream.reading.columns import fold, matching, split_names
from moe_stream.reading.survey import Profile, survey
from moe_stream.reading.table import Table
from moe_stream.text import listed

_TRUE = re.compile(r"gold|truth|human")
_LABEL = re.compile(_TRUE.pattern + r"|label|^target$|^y$")
_EXPERT = re.compile(r"pred|score|judge|verdict")
_ID = re.compile(r"(^|[_.])(id|idx|index|item|epoch|iteration|annotator)$")
_COLUMNS_SURVEYED = 200


def missing_flags(
    flags: Sequence[str], typed: Schema, table: Table, joins: Sequence[Join], ids: Sequence[str]
) -> UsageError:
    """List the columns and offer the missing flags. It is only an offer: columns are never guessed."""
    columns = [*table.columns, *(column for join in joins for column in join.columns(ids))]
    message = f"Say which columns to use with {' and '.join(flags)}. The columns are {listed(columns, 60)}."
    if advice := table.advice():
        return UsageError(message + advice)
    profiles = {
        each.prefix + name: profile
        for each in (table, *(join.table for join in joins))
        for name, profile in survey(each, each.columns[:_COLUMNS_SURVEYED], to_the_end=False).items()
    }
    taken = _typed_columns(typed, columns)
    free = {
        name: p for name, p in profiles.items() if name in columns and name not in taken and not _ID.search(fold(name))
    }
    words = _offer(flags, free, columns, logged=table.columns if table.log_items else ())
    alone = " For labels alone, pass --no-experts." if "--experts" in words else ""
    return UsageError(message + alone, example=words)


def _typed_columns(typed: Schema, columns: list[str]) -> set[str]:
    """Those that have a role already. A pattern passes over the label, so it takes none."""
    names = split_names([name for role in ROLES if role.name != "categorical" for name in typed.columns(role)], columns)
    return {column for name in names if name != "*" for column in matching(name, columns)}


def _offer(flags: Sequence[str], free: dict[str, Profile], columns: list[str], *, logged: Sequence[str]) -> list[str]:
    """The missing flags with their values. `logged` are the columns that an evaluation tool wrote."""
    words, numeric = [], [name for name, profile in free.items() if profile.numeric]
    scores = [name for name in numeric if _EXPERT.search(fold(name))]
    all_labeled = False
    if "--label" in flags:
        label = _likely_label(free, logged=logged)
        # Where nothing looks like a true label, what can be had is the mean of a score.
        all_labeled = label is None
        label = label or min(scores, key=len, default=numeric[-1] if numeric else "COLUMN")
        words += ["--label", label]
        numeric, scores = ([name for name in names if name != label] for names in (numeric, scores))
    whole = [name for name in numeric if not (free[name].has_gaps or free[name].has_words)]
    covariates = ([name for name in whole if name not in scores] or whole[-1:]) if "--covariates" in flags else []
    if "--experts" in flags:
        experts = [] if all_labeled else [name for name in scores or numeric if name not in covariates]
        words += ["--experts", _pattern(experts, columns)] if experts else ["--no-experts"]
        words += ["--unreadable", "missing"] * any(free[name].has_words for name in experts)
    return words + (["--covariates", _pattern(covariates, columns)] if "--covariates" in flags else [])


def _likely_label(free: dict[str, Profile], *, logged: Sequence[str]) -> str | None:
    """By its name or else by its gaps. In a log, `target` is the right answer to a question, and gaps are failures."""
    plain = {name: p for name, p in free.items() if not _EXPERT.search(fold(name)) or _TRUE.search(fold(name))}
    named = [name for name in plain if _LABEL.search(fold(name)) and plain[name].kind not in ("list", "object")]
    sparse = [name for name, profile in plain.items() if profile.numeric and profile.has_gaps]
    named = [name for name in named if name in sparse or name not in logged]
    sparse = [name for name in sparse if name not in logged]
    return next(iter([name for name in named if plain[name].numeric] + named + sparse), None)


def _pattern(names: list[str], columns: list[str]) -> str:
    """A pattern for exactly these names, or else a list of them."""
    if len(names) > 1:
        for pattern in re.sub(r"(?<=[_.]).*", "*", names[0]), re.sub(r".*(?=[_.])", "*", names[0], count=1):
            if matching(pattern, columns) == names:
                return pattern
    return ",".join(names[:12]) or "COLUMN"
