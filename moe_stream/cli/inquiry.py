"""What a command asks, whichever state it is then asked of."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import click

from moe_stream.cli.particulars import Pairs, Particulars, check_particulars
from moe_stream.cli.queries import Query, group_queries
from moe_stream.cli.states import EitherState
from moe_stream.grouped import Grouped
from moe_stream.inference.catalog import DEFAULT_METHOD, ESTIMATORS, METHODS, Estimator
from moe_stream.reading.columns import choose


@dataclass(frozen=True)
class Inquiry:
    """`options` are the keyword arguments of the state's method, and the codes to `ignore`."""

    command: str
    options: dict[str, Any]
    particulars: Particulars

    def __post_init__(self) -> None:
        check_particulars(self.command, self.particulars)
        if self.command == "rank" and self.options["alternative"] != "two-sided":
            raise click.UsageError("A ranking tests each pair both ways. Drop --alternative.")
        if self.particulars.partial and not METHODS[self.options["method"]].default:
            raise click.UsageError(f"--partial goes with --method {DEFAULT_METHOD} only.")

    @property
    def traits(self) -> Estimator:
        """Commands that are no estimator of their own are about means."""
        return ESTIMATORS.get(self.command, ESTIMATORS["mean"])

    def options_for(self, state: EitherState) -> dict[str, Any]:
        """With the state's own names for the partial experts and the outcome."""
        partial = choose("--partial", self.particulars.partial, state.experts, "the experts")
        options = self.options | ({"partial": partial} if partial else {})
        if self.particulars.outcome is None:
            return options
        outcomes = choose("--outcome", [self.particulars.outcome], state.covariates, "--covariates, which must list it")
        if len(outcomes) > 1:
            raise click.BadParameter("name one column.", param_hint="--outcome")
        return options | {"outcome": outcomes[0]}

    def queries(self, state: EitherState) -> list[Query]:
        """One about all groups together; or one for each, and last the overall answer where there is one."""
        options, asked = self.options_for(state), self.particulars
        if asked.costs or asked.budget is not None:
            return [Query(state, "plan", options | {"costs": _costs(state, asked.costs), "budget": asked.budget})]
        if self.command == "rank":
            return [Query(_grouped(state, "rank"), "rank", options | {"lower_is_better": asked.lower_is_better})]
        if self.command == "diff":
            a, b = _two_groups(_grouped(state, "diff"), asked.groups)
            return [Query(state, "difference", options | {"a": a, "b": b})]
        if self.command == "classifier":
            return [Query(state, "classifier", options)]
        queries = group_queries(state, self.command, options, asked.qs or [0.5] * (self.command == "quantile"))
        if asked.shares is not None:
            options = options | {"shares": _shares(_grouped(state, "--shares"), asked.shares)}
        if isinstance(state, Grouped) and self.command in ESTIMATORS and self.traits.has_overall:
            queries.append(Query(state, "overall", options, "overall", {"group": None}, "overall"))
        return queries


def _grouped(state: EitherState, asker: str) -> Grouped:
    if not isinstance(state, Grouped):
        raise click.UsageError(
            f"{asker} is about groups. Name their column with --by, or give a state that was made with --by."
        )
    return state


def _key(state: Grouped, typed: str) -> Hashable:
    """A group that exists. With several --by columns, commas part its values."""
    key = tuple(field.strip() for field in typed.split(",")) if len(state.by) > 1 else typed.strip()
    state[key]  # Its error lists the groups.
    return key


def _two_groups(state: Grouped, typed: tuple[str, ...]) -> list[Hashable]:
    names, width = list(typed), len(state.by)
    if len(names) == 1 and len(fields := names[0].split(",")) == 2 * width:
        names = [",".join(fields[:width]), ",".join(fields[width:])]
    if len(names) != 2:
        raise click.BadParameter(
            "name two groups, as in new,old. If a name holds a comma, or --by has several columns, give the flag "
            "once for each group.",
            param_hint="--groups",
        )
    return [_key(state, name) for name in names]


def _costs(state: EitherState, typed: Pairs) -> dict[str, float]:
    """A name overrules a pattern. With none, a label costs 1."""
    columns, costs = [state.label, *state.experts], dict[str, float]()
    for pattern, cost in sorted(typed, key=lambda pair: "*" not in pair[0]):
        costs |= dict.fromkeys(choose("--cost", [pattern], columns, "the label and the experts"), cost)
    return costs or {state.label: 1.0}


def _shares(state: Grouped, typed: str | Pairs) -> str | dict[Hashable, float]:
    return typed if isinstance(typed, str) else {_key(state, name): share for name, share in typed}
