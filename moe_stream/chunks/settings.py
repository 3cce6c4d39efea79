"""The columns and settings that a state is made with."""

import numbers
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cached_property
from math import prod
from typing import Any, TypeAlias

import numpy as np

from moe_stream.errors import InputError, MergeError
from moe_stream.summaries.arrays import Record
from moe_stream.summaries.quartic import shape_for
from moe_stream.summaries.state import State
from moe_stream.text import listed

Names: TypeAlias = int | str | Iterable[str]

RETAINED_ROWS = 32_768
FEWEST_RETAINED_ROWS = 2
MOST_EXPERTS = 2_000
LARGEST_QUARTIC = 256 * 10**6


@dataclass(frozen=True)
class Settings:
    experts: tuple[str, ...]
    covariates: tuple[str, ...]
    label: str
    id: tuple[str, ...]
    quantiles: bool
    retained_rows: int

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
    ) -> "Settings":
        if not isinstance(label, str):
            raise InputError(f"label must be a column's name, not {label!r}.")
        if not isinstance(quantiles, bool | np.bool_):
            raise InputError(f"quantiles must be True or False, not {quantiles!r}.")
        if not isinstance(retained_rows, numbers.Integral) or not FEWEST_RETAINED_ROWS <= int(retained_rows) < 2**62:
            raise InputError(
                f"retained_rows must be a whole number from {FEWEST_RETAINED_ROWS} up, not {retained_rows!r}."
            )
        columns = (
            _counted("experts", experts, "f"),
            _counted("covariates", 0 if covariates is None else covariates, "x"),
        )
        settings = cls(*columns, label, () if id is None else names_of("id", id), bool(quantiles), int(retained_rows))
        settings._check()
        return settings

    def _check(self) -> None:
        if not 1 <= len(self.experts) <= MOST_EXPERTS:
            raise InputError(f"A state takes 1 to {MOST_EXPERTS:,} experts, not {len(self.experts):,}.")
        if "intercept" in self.inputs:
            raise InputError("The name 'intercept' is reserved: regressions add that column themselves. Rename yours.")
        roles = Counter([*self.inputs, self.label, *(name for name in self.id if name not in self.covariates)])
        if twice := [name for name, count in roles.items() if count > 1]:
            raise InputError(f"{listed(twice)} is named more than once among the columns. Give each column one role.")
        size = 8 * prod(shape_for(len(self.covariates), len(self.inputs) + 1))
        if size > LARGEST_QUARTIC:
            raise InputError(
                f"{len(self.covariates)} covariates and {len(self.experts)} experts would take {size / 1e6:,.0f} MB of "
                f"fourth moments, over the limit of {LARGEST_QUARTIC // 10**6} MB. Use fewer covariates."
            )

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The columns of a row, in their stored order, less the label."""
        return self.covariates + self.experts

    @cached_property
    def empty_state(self) -> State:
        return State.empty(len(self.covariates), len(self.experts), self.quantiles, self.retained_rows)

    def check_merges(self, other: "Settings") -> None:
        """Columns may come in any order; all else must be the same."""
        for name, ours in asdict(self).items():
            theirs = getattr(other, name)
            if set(ours) != set(theirs) if name in ("experts", "covariates") else ours != theirs:
                raise MergeError(
                    f"The states differ in {name}: one has {ours!r}, another {theirs!r}. "
                    "Make every worker's state with the same columns and settings, as empty_copy() does."
                )

    def to_record(self) -> Record:
        return asdict(self)


def names_of(what: str, names: Any) -> tuple[str, ...]:
    found = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    if isinstance(names, set | frozenset) or not all(isinstance(name, str) for name in found):
        raise InputError(f"{what} must be a list of column names, not {names!r}.")
    return tuple(map(str, found))


def _counted(what: str, names: Names, prefix: str) -> tuple[str, ...]:
    if not isinstance(names, numbers.Integral) or isinstance(names, bool):
        return names_of(what, names)
    if not 0 <= int(names) <= MOST_EXPERTS:
        raise InputError(f"{what} must be a list of names, or a count up to {MOST_EXPERTS:,}, not {names}.")
    return tuple(f"{prefix}{j + 1}" for j in range(int(names)))
