"""What a plan is to reach."""

import math
from dataclasses import dataclass
from typing import Any

import scipy

from moe_stream.errors import InputError
from moe_stream.inference.intervals import Spread, ratio
from moe_stream.inference.level import Level
from moe_stream.inference.options import Options, check_positive, check_share

POWER = 0.8


@dataclass(frozen=True)
class Aim:
    """An interval of at most this `width`, a test that finds `effect` with this `power`, or the most for a `budget`."""

    width: float | None
    effect: float | None
    power: float
    budget: float | None

    @classmethod
    def of(cls, options: Options, width: Any, effect: Any, power: Any, budget: Any) -> "Aim":
        if [width, effect, budget].count(None) != 2:
            raise InputError(
                "Give either width, for the interval, or effect, for a test's power, or a budget; not both or neither."
            )
        check_share("power", power)
        if effect is not None:
            check_positive("effect", abs(effect) if isinstance(effect, int | float) else effect)
            return cls(None, float(effect), float(power), None)
        check_positive(*(("budget", budget) if width is None else ("width", width)))
        if power != POWER:
            raise InputError("power applies to an effect, not to a width. Drop it, or give effect.")
        if options.alternative != "two-sided":
            raise InputError("A one-sided interval has no width. Drop alternative, or plan for an effect.")
        return cls(width and float(width), None, POWER, budget and float(budget))

    def reached(self, spread: Spread, level: Level) -> bool:
        low, high = spread.bounds(level.critical(spread.dof))
        if self.effect is None:
            return bool(high - low <= self.width)
        # The effect's sign is unknown in a two-sided test, and a proportion's arms differ.
        down, up = spread.estimate - low, high - spread.estimate
        arm = {"two-sided": max(down, up), "greater": down, "less": up}[level.options.alternative]
        return bool(scipy.special.ndtr(ratio(abs(self.effect) - arm, math.sqrt(spread.variance))) >= self.power)

    def described(self) -> dict[str, Any]:
        """As a `Plan` has it."""
        return {"width": self.width, "effect": self.effect, "power": None if self.effect is None else self.power}
