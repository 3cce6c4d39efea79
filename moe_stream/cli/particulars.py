"""The flags that belong to some questions only. A report takes those of each that it covers."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import TypeAlias

import click

from moe_stream.cli.flags import FRACTION, POSITIVE, Decorator, FiniteNumber, bundle_of
from moe_stream.inference.catalog import ESTIMATORS
from moe_stream.text import listed

Pairs: TypeAlias = tuple[tuple[str, float], ...]

_PAIR = re.compile(r"(.+?)=\s*((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE]-?[0-9]+)?)\s*(?:,|\Z)", re.DOTALL)


@dataclass(frozen=True)
class Particulars:
    """As typed."""

    qs: tuple[float, ...] = ()
    shares: str | Pairs | None = None
    lower_is_better: bool = False
    pairs: bool = False
    groups: tuple[str, ...] = ()
    decision: str | None = None
    threshold: float | None = None
    partial: tuple[str, ...] = ()
    costs: Pairs = ()
    budget: float | None = None
    outcome: str | None = None


def _pairs(typed: Iterable[str], expected: str) -> Pairs:
    """A name may hold a comma or an equals sign: a pair ends at a number before a comma."""
    pairs = []
    for text in typed:
        own = [(name.strip(), float(number)) for name, number in _PAIR.findall(text)]
        if not own or _PAIR.sub("", text) or not all(math.isfinite(number) for _, number in own):
            raise click.BadParameter(f"expected {expected}, but found {text!r}.")
        pairs += own
    if len(dict(pairs)) < len(pairs):
        raise click.BadParameter(f"one is named twice in {listed(name for name, _ in pairs)}. Name each once.")
    return tuple(pairs)


def _shares(ctx: click.Context, param: click.Parameter, typed: str | None) -> str | Pairs | None:
    if typed is None or typed.strip() == "equal":
        return typed and "equal"
    return _pairs([typed], "'equal', or a share for each group as in a=0.7,b=0.3")


def _costs(ctx: click.Context, param: click.Parameter, typed: tuple[str, ...]) -> Pairs:
    return _pairs(typed, "a column's name and a row's cost, as in gold=2")


_PARTIAL: dict[str, Decorator] = {
    "partial": click.option(
        "--partial",
        multiple=True,
        metavar="COL[,COL]",
        help="These experts scored only a random subset of the rows, which holds the labeled ones.",
    )
}
_REGRESSION: dict[str, Decorator] = {
    "outcome": click.option("--outcome", metavar="COL", help="Fit this covariate, with the label as a regressor.")
}
_FLAGS: dict[str, dict[str, Decorator]] = {
    "mean": {
        **_PARTIAL,
        "shares": click.option(
            "--shares",
            callback=_shares,
            metavar="GROUP=SHARE,...|equal",
            help="With --by, the groups' parts in the overall mean. [default: their parts of the rows]",
        ),
    },
    "quantile": {
        "qs": click.option("-q", "qs", type=FRACTION, multiple=True, help="Which quantile. Repeatable. [default: 0.5]")
    },
    "rank": {
        **_PARTIAL,
        "lower_is_better": click.option("--lower-is-better", is_flag=True, help="Rank the lowest mean first."),
        "pairs": click.option("--pairs", is_flag=True, help="List the difference of each pair of groups."),
    },
    "diff": {
        **_PARTIAL,
        "groups": click.option("--groups", multiple=True, metavar="NEW,OLD", help="The two groups: NEW less OLD."),
    },
    "classifier": {
        **_PARTIAL,
        "decision": click.option(
            "--decision", metavar="COL", help="1 or yes where the classifier flags a row. Other words need --map."
        ),
        "threshold": click.option(
            "--threshold", type=FiniteNumber(), metavar="T", help="--decision is a score, and T or more flags a row."
        ),
    },
    "plan": {
        "budget": click.option(
            "--budget", type=POSITIVE, metavar="B", help="Or: the most to spend in all. With no --cost, in labels."
        ),
        "costs": click.option(
            "--cost",
            "costs",
            multiple=True,
            callback=_costs,
            metavar="COL=X",
            help="A row's cost, for the label and each costly expert. Repeatable.",
        ),
        **_PARTIAL,
    },
    "compare": _PARTIAL,
    "audit": _PARTIAL,
    **{name: _REGRESSION for name, traits in ESTIMATORS.items() if traits.needs_covariates},
}


def particular_options(*commands: str) -> Decorator:
    """These commands' own flags, as `particulars: Particulars`."""
    flags = {name: flag for command in commands for name, flag in _FLAGS.get(command, {}).items()}
    return bundle_of("particulars", [spec.name for spec in fields(Particulars)], Particulars, *flags.values())


def check_particulars(command: str, particulars: Particulars) -> None:
    """Refuse another question's flag, and the lack of one's own."""
    for other, flags in _FLAGS.items():
        for name in flags:
            if name not in _FLAGS.get(command, {}) and getattr(particulars, name) != getattr(Particulars, name):
                flag = "-q" if name == "qs" else f"--{name.replace('_', '-')}"
                raise click.UsageError(f"{flag} goes with --of {other}, not with --of {command}.")
    if command == "diff" and not particulars.groups:
        raise click.UsageError("Name the two groups, as in --groups new,old.")
