"""Critical values and p-values: for one look, or for every look at once.

The anytime boundary is the normal mixture of Waudby-Smith et al., arXiv 2103.06476.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from moe_stream.caching import cached_property
from moe_stream.inference.catalog import PLANNED_LABELS
from moe_stream.inference.options import Options

NORMAL = 1e12
"""Degrees of freedom from which the normal law is used."""


@dataclass(frozen=True)
class Level:
    """`labels` of `pool` rows are labeled. A score is (estimate - null) in units of the critical value.

    >>> fixed, anytime = Level(Options(), 500, 10_000), Level(Options(anytime=True), 500, 10_000)
    >>> print(f"{fixed.critical(NORMAL):.2f} {anytime.critical(NORMAL):.2f}")
    1.96 3.04
    """

    options: Options
    labels: int
    pool: int

    @property
    def two_sided(self) -> bool:
        return self.options.alternative == "two-sided"

    @property
    def tail(self) -> float:
        return (1 - self.options.confidence_level) / (2 if self.two_sided else 1)

    @property
    def unknown(self) -> float:
        """The share of the target's rows whose labels are not known."""
        return 1 - self.labels / self.pool if self.options.finite_pool else 1.0

    def critical(self, dof: Any) -> Any:
        if not self.options.anytime:
            return upper_point(self.tail, dof)
        odds = math.sqrt(self._time + 1) / (2 * self.tail) + (0 if self.two_sided else 1)
        return math.sqrt(2 * (self._time + 1) / self._time * math.log(odds)) * self._inflation(dof)

    def pvalue(self, score: Any, dof: Any) -> Any:
        alternative = self.options.alternative
        toward = np.abs(score) if self.two_sided else score if alternative == "greater" else -score
        if not self.options.anytime:
            tail = np.where(dof >= NORMAL, scipy.special.ndtr(-toward), scipy.special.stdtr(dof, -toward))
            return tail * (2 if self.two_sided else 1)
        with np.errstate(over="ignore", divide="ignore"):
            excess = np.expm1(np.maximum(toward / self._inflation(dof), 0) ** 2 * self._time / (2 * self._time + 2))
            return np.minimum(math.sqrt(self._time + 1) / (excess + 1 if self.two_sided else 2 * excess), 1.0)

    def sided(self, low: Any, high: Any, least: float = -math.inf, most: float = math.inf) -> tuple[Any, Any]:
        """The bounds, with the open side of a one-sided interval at `least` or `most`."""
        alternative = self.options.alternative
        return (
            np.full_like(low, least) if alternative == "less" else low,
            np.full_like(high, most) if alternative == "greater" else high,
        )

    @cached_property
    def _time(self) -> float:
        """n times rho. Labels drawn from a finite pool tell as much as n / (1 - n/M) independent ones."""
        alpha = min(2 * self.tail, 0.5)
        tuning = -scipy.special.lambertw(-(alpha**2) / math.e, -1).real - 1
        return float(tuning * self.labels / (self.unknown or 1.0) / (self.options.planned_labels or PLANNED_LABELS))

    def _inflation(self, dof: Any) -> Any:
        tail = min(self.tail, 0.25)
        return upper_point(tail, dof) / -scipy.special.ndtri(tail)


def upper_point(tail: float, dof: Any) -> Any:
    """Student's t with this much of the law above it."""
    if isinstance(dof, np.ndarray):
        return -np.where(dof >= NORMAL, scipy.special.ndtri(tail), scipy.special.stdtrit(dof, tail))
    return -(scipy.special.ndtri(tail) if dof >= NORMAL else scipy.special.stdtrit(dof, tail))
