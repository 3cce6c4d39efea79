"""A question to a state, with the algorithm that answers it by each method."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TypeAlias

from moe_stream.errors import InputError
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.inference.catalog import ESTIMATORS
from moe_stream.inference.intervals import Fit
from moe_stream.inference.options import Options
from moe_stream.results.notes import Note

Algorithm: TypeAlias = Callable[[Evidence], Fit]


@dataclass(frozen=True)
class Algorithms:
    """Called with some evidence, it runs the one that the evidence's method names."""

    default: Algorithm
    classical: Algorithm
    published: Algorithm

    def __call__(self, evidence: Evidence) -> Fit:
        return getattr(self, evidence.options.traits.algorithm)(evidence)


@dataclass(frozen=True)
class Question:
    """`fit` answers it from `evidence`, or from the same evidence with other experts.

    `subject` is the measure and the target of the result's caption.
    `weighs_predictions` is False where the default method weighs controls of a common scale in their place.
    `coefficients` and `ratio` are for the caption too.
    """

    evidence: Evidence
    subject: tuple[str, str]
    names: tuple[str, ...]
    fit: Algorithms
    note: Note | None = None
    weighs_predictions: bool = True
    coefficients: bool = True
    ratio: str | None = None


def asker(estimator: str, options: Options) -> Callable[..., Question]:
    """The function of a census, the options and the estimator's own arguments that checks them all."""
    entry = ESTIMATORS[estimator]
    if options.partial and not entry.takes_partial:
        raise InputError(f"partial applies to a mean, not to {estimator}. Drop it: such experts are then set aside.")
    return getattr(import_module(f"moe_stream.estimators.{entry.module}"), entry.ask)
