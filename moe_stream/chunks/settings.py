"""The columns and settings that a state is made with."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any, TypeAlias

import numpy as np

from moe_stream.chunks.categories import declared
from moe_stream.chunks.periods import Periods
from moe_stream.chunks.schema import DESIGN, ROLES, Schema
from moe_stream.errors import InputError, MergeError
from moe_stream.summaries.arrays import Record
from moe_stream.summaries.fourth_moments import shape_for
from moe_stream.summaries.state import State
from moe_stream.text import listed

Names: TypeAlias = int | str | Iterable[str]

RETAINED_ROWS = 32_768
FEWEST_RETAINED_ROWS = 2
MOST_EXPERTS = 2_000
LARGEST_FOURTH_MOMENTS = 256 * 10**6


@dataclass(frozen=True)
class Settings:
    schema: Schema
    quantiles: bool
    retained_rows: int
    unique_ids: bool = False

    @classmethod
    def of(
        cls,
        experts: Names,
        covariates: Names | None = 0,
        *,
        label: str = "label",
        id: str | Iterable[str] | None = None,
        quantiles: bool = True,
        retained_rows: int = RETAINED_ROWS,
        cluster: str | Iterable[str] | None = None,
        weight: str | None = None,
        label_probability: str | None = None,
        unique_ids: bool = False,
        categories: Mapping[str, Iterable[Any]] | None = None,
    ) -> "Settings":
        for role, name in ("label", label), ("weight", weight), ("label_probability", label_probability):
            if not isinstance(name, str) and (name is not None or role == "label"):
                raise InputError(f"{role} must be a column's name, not {name!r}.")
        for setting, choice in ("quantiles", quantiles), ("unique_ids", unique_ids):
            if not isinstance(choice, bool | np.bool_):
                raise InputError(f"{setting} must be True or False, not {choice!r}.")
        if not isinstance(retained_rows, numbers.Integral) or not FEWEST_RETAINED_ROWS <= int(retained_rows) < 2**62:
            raise InputError(
                f"retained_rows must be a whole number from {FEWEST_RETAINED_ROWS} up, not {retained_rows!r}."
            )
        levels = {} if categories is None else declared(categories)
        schema = Schema(
            label=label,
            experts=_counted("experts", experts, "f"),
            covariates=_counted("covariates", 0 if covariates is None else covariates, "x"),
            id=() if id is None else names_of("id", id),
            weight=weight,
            label_probability=label_probability,
            cluster=() if cluster is None else names_of("cluster", cluster),
            categorical=tuple(levels),
            levels=tuple(levels.values()),
        ).reading(lambda _: True)
        settings = cls(schema, bool(quantiles), int(retained_rows), bool(unique_ids))
        settings._check()
        return settings

    @classmethod
    def from_record(cls, record: Record) -> "Settings":
        return cls.of(**{**record, "categories": dict(record.get("categories", ()))})

    def _check(self) -> None:
        experts, covariates = len(self.schema.stored_experts), len(self.schema.stored_covariates)
        if experts > MOST_EXPERTS:
            raise InputError(f"A state takes up to {MOST_EXPERTS:,} experts, not {experts:,}.")
        self.schema.check()
        size = 8 * prod(shape_for(covariates, covariates + experts + 1))
        if size > LARGEST_FOURTH_MOMENTS:
            levels = " Each level of a category counts as one." if self.schema.categorical else ""
            raise InputError(
                f"{covariates} covariates and {experts} experts would take {size / 1e6:,.0f} MB of "
                f"fourth moments, over the limit of {LARGEST_FOURTH_MOMENTS // 10**6} MB. Use fewer covariates.{levels}"
            )

    def with_columns(self, **columns: Any) -> "Settings":
        """With other columns in these roles."""
        return replace(self, schema=replace(self.schema, **columns))

    def grouped_by(
        self, by: str | Iterable[str], time: str | None = None, periods: Periods | None = None
    ) -> "Settings":
        names = names_of("by", by)
        if (not names and time is None) or len(set(names)) < len(names) or self.label in names:
            raise InputError(f"by must name one or more different columns other than the label, not {by!r}.")
        if time is None:
            return self.with_columns(by=names)
        if not isinstance(time, str) or not time:
            raise InputError(f"time must be a column's name, not {time!r}.")
        settings = self.with_columns(by=names, time=time, periods=periods or Periods())
        settings.schema.check()
        return settings

    @cached_property
    def of_one_group(self) -> "Settings":
        """Those of one group taken alone. The table of ids belongs to all groups together."""
        return replace(self.with_columns(by=(), time=None, periods=None), unique_ids=False)

    @cached_property
    def label(self) -> str:
        """A state always names one."""
        assert self.schema.label is not None
        return self.schema.label

    @property
    def categories(self) -> dict[str, list[Any]]:
        return {name: list(own) for name, own in zip(self.schema.categorical, self.schema.levels, strict=True)}

    @cached_property
    def empty_state(self) -> State:
        schema, design = self.schema, tuple(role.name for role in self.schema.design_roles)
        return State.empty(
            len(schema.stored_covariates), len(schema.stored_experts), self.quantiles, self.retained_rows, design
        )

    def check_merges(self, other: "Settings") -> None:
        """Columns, and levels after the base, may come in any order; all else but `unique_ids` must be the same."""
        others = other._arguments()
        for name, ours in self._arguments().items():
            theirs = others[name]
            if name == "unique_ids":
                continue
            if set(ours) != set(theirs) if name in ("experts", "covariates") else ours != theirs:
                raise MergeError(
                    f"The states differ in {name}: one has {ours!r}, another {theirs!r}. "
                    "Make every worker's state with the same columns and settings, as empty_copy() does."
                )
        for name in dict.fromkeys(self.schema.categorical + other.schema.categorical):
            a, b = (each.schema.matched.categories.get(name, ()) for each in (self, other))
            if a[:1] != b[:1] or set(a) != set(b):
                one, another = (listed(each.schema.categories.get(name, ())) or "none" for each in (self, other))
                raise MergeError(
                    f"The states differ in the levels of {name!r}: one has {one}, another {another}. Declare the same "
                    "levels for each, with the same one first (categories=, --levels)."
                )
        if (own := _periods_in_words(self.schema)) != (others_own := _periods_in_words(other.schema)):
            raise MergeError(f"One state has {own}, another {others_own}. Give both the same time, every and timezone.")
        if set(self.schema.by) != set(other.schema.by):
            raise MergeError(
                f"One state is grouped by {listed(self.schema.by)}, another by {listed(other.schema.by)}. "
                "Group both alike."
            )

    @property
    def features(self) -> list[str]:
        """What the reader of a saved state must know, beyond its format."""
        used = {"no_experts": not self.schema.experts, "unique_ids": self.unique_ids, "categories": self.schema.levels}
        used["time"] = self.schema.periods is not None
        return [role.name for role in self.schema.design_roles] + [name for name in used if used[name]]

    def to_record(self) -> Record:
        """Settings that older readers do not know are left out while they are at their defaults."""
        # As pairs, since the file takes any mapping that has the key "dtype" for an array.
        arguments = {**self._arguments(), "categories": list(self.categories.items())}
        optional = (*DESIGN, "unique_ids", "categories")
        return {name: value for name, value in arguments.items() if value or name not in optional}

    def _arguments(self) -> Record:
        """Those of `of`, less the categories. A grouped state saves `by` and its periods beside them."""
        apart = ("by", "time", "categorical")
        columns = {role.name: getattr(self.schema, role.name) for role in ROLES if role.name not in apart}
        return columns | {
            "quantiles": self.quantiles,
            "retained_rows": self.retained_rows,
            "unique_ids": self.unique_ids,
        }


def _periods_in_words(schema: Schema) -> str:
    periods = schema.periods
    return f"a period for each {periods.every} of {schema.time!r} in {periods.timezone}" if periods else "no periods"


def names_of(what: str, names: Any) -> tuple[str, ...]:
    found = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    if isinstance(names, set | frozenset) or not all(isinstance(name, str) for name in found):
        raise InputError(f"{what} must be a list of column names, not {names!r}.")
    return tuple(map(str, found))


def _counted(what: str, names: Names, prefix: str) -> tuple[str, ...]:
    if not isinstance(names, numbers.Integral) or isinstance(names, bool):
        return names_of(what, names)
    least = int(what == "experts")  # labels alone are asked for by an empty list, not by a count that came out as 0
    if not least <= int(names) <= MOST_EXPERTS:
        raise InputError(f"{what} must be a list of names, or a count from {least} to {MOST_EXPERTS:,}, not {names}.")
    return tuple(f"{prefix}{j + 1}" for j in range(int(names)))
