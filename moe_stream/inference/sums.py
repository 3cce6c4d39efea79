"""Intervals for functions of several estimates."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.inference.intervals import Spread
from moe_stream.inference.level import NORMAL
from moe_stream.summaries.arrays import Floats


def welch(variances: Sequence[float], dofs: Sequence[float]) -> float:
    """Welch and Satterthwaite's degrees of freedom for a sum."""
    total = sum(variances)
    if min(dofs) >= NORMAL or not total > 0:
        return sum(dofs)
    return float(1 / sum((variance / total) ** 2 / dof for variance, dof in zip(variances, dofs, strict=True)))


@dataclass(frozen=True)
class Arms:
    """Σ factor · estimate + offset, for independent estimates, and with the further variance `between`.

    Each bound combines the arms that point its way (Newcombe's method), so that each estimate keeps its skew.
    """

    parts: Sequence[tuple[float, Spread]]
    offset: float
    between: float
    limits: tuple[float, float]

    @cached_property
    def estimate(self) -> float:
        return self.offset + sum(factor * part.estimate for factor, part in self.parts)

    @cached_property
    def variance(self) -> float:
        return self.between + sum(factor**2 * part.variance for factor, part in self.parts)

    @cached_property
    def dof(self) -> float:
        return welch([factor**2 * part.variance for factor, part in self.parts], [part.dof for _, part in self.parts])

    def _arms(self, critical: float) -> tuple[float, float]:
        down = up = critical * critical * self.between
        for factor, part in self.parts:
            low, high = part.bounds(critical)
            below, above = (factor * (part.estimate - low)) ** 2, (factor * (high - part.estimate)) ** 2
            down, up = (down + below, up + above) if factor >= 0 else (down + above, up + below)
        return math.sqrt(down), math.sqrt(up)

    def bounds(self, critical: Any) -> tuple[float, float]:
        down, up = (math.copysign(arm, critical) for arm in self._arms(float(critical)))
        return max(self.estimate - down, self.limits[0]), min(self.estimate + up, self.limits[1])

    def score(self, null: Floats) -> Floats:
        gap = self.estimate - float(null[0])
        least, most = 1e-9, 1e9
        for _ in range(45):
            middle = math.sqrt(least * most)
            least, most = (least, middle) if self._arms(middle)[gap < 0] >= abs(gap) else (middle, most)
        return np.array([np.sign(gap) * least])


@dataclass(frozen=True)
class Quotient:
    """part / (part + rest), as the r at which `balance(r)`, which is (1 − r)·part − r·rest, may be zero (Fieller)."""

    balance: Callable[[float], Spread]
    limits: tuple[float, float] = (0.0, 1.0)

    @cached_property
    def _total(self) -> float:
        return self.balance(0.0).estimate - self.balance(1.0).estimate

    @cached_property
    def estimate(self) -> float:
        """NaN where part and rest are both zero."""
        return min(max(self.balance(0.0).estimate / self._total, 0.0), 1.0) if self._total > 1e-15 else math.nan

    @cached_property
    def _centre(self) -> float:
        return 0.5 if math.isnan(self.estimate) else self.estimate

    @property
    def variance(self) -> float:
        return math.inf if math.isnan(self.estimate) else self.balance(self._centre).variance / self._total**2

    @property
    def dof(self) -> float:
        return self.balance(self._centre).dof

    def bounds(self, critical: Any) -> tuple[float, float]:
        def kept(r: float) -> bool:
            low, high = self.balance(r).bounds(abs(critical))
            return bool(low <= 0 <= high)

        def edge(outer: float) -> float:
            inner = outer if math.isnan(self.estimate) or kept(outer) else self._centre
            while abs(outer - inner) > 1e-10:
                middle = (inner + outer) / 2
                inner, outer = (middle, outer) if kept(middle) else (inner, middle)
            return outer

        return (edge(0.0), edge(1.0)) if critical >= 0 else (edge(1.0), edge(0.0))

    def score(self, null: Floats) -> Floats:
        if not 0 <= null[0] <= 1:
            return np.array([math.copysign(math.inf, 0.5 - null[0])])
        return np.zeros(1) if math.isnan(self.estimate) else self.balance(float(null[0])).score(np.zeros(1))
