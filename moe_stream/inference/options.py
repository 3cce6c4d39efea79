"""The options that every estimator takes."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from moe_stream.errors import InputError
from moe_stream.inference.catalog import ALTERNATIVES, DEFAULT_METHOD, METHODS, Method
from moe_stream.summaries.arrays import LARGEST
from moe_stream.text import listed, suggestion


class UnknownOptionError(InputError, TypeError):
    """Also a TypeError, as any call with an unknown keyword raises."""


class OptionArguments(TypedDict, total=False):
    confidence_level: float
    method: str
    experts: Iterable[str] | None
    alternative: str
    anytime: bool
    planned_labels: int | None
    finite_pool: bool
    label_range: tuple[float, float] | None
    partial: Iterable[str] | None


@dataclass(frozen=True, kw_only=True)
class Options:
    confidence_level: float = 0.95
    method: str = DEFAULT_METHOD
    experts: Iterable[str] | None = None
    alternative: str = "two-sided"
    anytime: bool = False
    planned_labels: int | None = None
    finite_pool: bool = False
    label_range: tuple[float, float] | None = None
    partial: Iterable[str] | None = None

    def __post_init__(self) -> None:
        check_share("confidence_level", self.confidence_level)
        check_choice("method", self.method, tuple(METHODS))
        check_choice("alternative", self.alternative, ALTERNATIVES)
        for name in ("anytime", "finite_pool"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}.")
            if getattr(self, name) and not self.traits.default:
                raise InputError(f'{name} goes with method "ridge" only, not "{self.method}". Drop one of the two.')
        if self.label_range is not None:
            object.__setattr__(self, "label_range", _checked_range(self.label_range))
            if not self.traits.default:
                raise InputError(
                    f'label_range goes with method "ridge" only, not "{self.method}". Drop one of the two.'
                )
        if self.planned_labels is not None:
            check_positive("planned_labels", self.planned_labels)
            if not self.anytime:
                raise InputError("planned_labels applies to an anytime interval only. Add anytime=True, or drop it.")
        for name in "experts", "partial":
            if isinstance(names := getattr(self, name), Iterable):
                object.__setattr__(self, name, (names,) if isinstance(names, str) else tuple(names))
        if self.partial and not self.traits.default:
            raise InputError(f'partial goes with method "ridge" only, not "{self.method}". Drop one of the two.')

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Options":
        if not arguments:
            return DEFAULT_OPTIONS
        known = tuple(OptionArguments.__annotations__)
        for name in arguments.keys() - known:
            raise UnknownOptionError(
                f"There is no option {name!r}. The options are {listed(known)}.{suggestion(name, known)}"
            )
        return cls(**arguments)

    @property
    def traits(self) -> Method:
        return METHODS[self.method]


def _checked_range(limits: Any) -> tuple[float, float]:
    ends = list(limits) if isinstance(limits, Iterable) and not isinstance(limits, str) else []
    if len(ends) != 2 or not all(map(is_finite_number, ends)) or not ends[0] < ends[1]:
        raise InputError(
            f"label_range must be the least and the greatest possible label, such as (0, 1), not {limits!r}."
        )
    return float(ends[0]), float(ends[1])


def is_finite_number(value: object) -> bool:
    """Of at most `LARGEST` in size. That bound overflows a 32-bit float, and a long integer overflows any float."""
    if not isinstance(value, numbers.Real):
        return False
    number: Any = value if isinstance(value, numbers.Rational) else float(value)
    return bool(-LARGEST <= number <= LARGEST)


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {listed(choices)}, not {value!r}.{suggestion(value, choices)}")


def check_share(name: str, value: object) -> None:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must be a number strictly between 0 and 1, such as 0.9, not {value!r}.")


def check_positive(name: str, value: object) -> None:
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")


DEFAULT_OPTIONS = Options()
