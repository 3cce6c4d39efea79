"""The logistic and Poisson models, and Newton's method for them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from moe_stream.errors import InputError
from moe_stream.estimators.sigmoid import sigmoid
from moe_stream.inference.design import Held
from moe_stream.summaries.arrays import Floats, symmetric_product

MOST_STEPS = 40
LONGEST_STEP = 3.0
"""How far one step may move a typical row's linear predictor."""


@dataclass(frozen=True)
class Family:
    """`ratio` is what a coefficient's exponential is called.

    `mean` takes a linear predictor to the label's mean, `slope` that mean to its derivative, and `firth` that
    mean to the term, per unit of leverage, that keeps a fit finite when the labels are separated."""

    name: str
    ratio: str
    most: float
    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    firth: Callable[[Floats], Floats]

    def check(self, name: str, low: float, high: float) -> None:
        """For an outcome with this range."""
        if low < 0 or high > self.most:
            wanted = "from 0 to 1" if self.most == 1 else "that are counts, 0 or more"
            raise InputError(
                f"A {self.name} regression takes labels {wanted}, but {name!r} holds "
                f"{low if low < 0 else high:g}. Recode the labels, or use ols."
            )


def _exponential(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, 150))


def _bernoulli_variance(mean: Floats) -> Floats:
    return mean * (1 - mean)


def _toward_half(mean: Floats) -> Floats:
    return 0.5 - mean


def _half(mean: Floats) -> Floats:
    return np.full_like(mean, 0.5)


LOGISTIC = Family("logistic", "odds ratio", 1.0, sigmoid, _bernoulli_variance, _toward_half)
POISSON = Family("Poisson", "rate ratio", np.inf, _exponential, np.positive, _half)


def newton(
    family: Family, x: Floats, target: Floats, start: Floats, tolerance: float = 1e-9, weighted: Floats | None = None
) -> Floats | None:
    """The theta at which the mean of x * family.mean(theta @ x) is `target`; None if there is no finite one.

    `x` is coefficients by rows, and about orthonormal. Where rows have weights, `weighted` is x times those.
    """
    theta, size, weighted = start, x.shape[1], x if weighted is None else weighted
    mean = family.mean(theta @ x)
    gap = target - weighted @ mean / size
    for _ in range(MOST_STEPS):
        try:
            step = np.linalg.solve(symmetric_product(weighted * family.slope(mean), x) / size, gap)
        except np.linalg.LinAlgError:
            return None
        length = float(np.abs(step).max())
        if not length < 1e100:
            return None
        if length <= tolerance:
            return theta + step
        step *= min(1.0, max(LONGEST_STEP, np.abs(theta).max() / 2) / length)
        # The loss is convex, so a step is too long if the slope along it has turned further than it began.
        for _ in range(30):
            mean = family.mean((theta + step) @ x)
            after = target - weighted @ mean / size
            if -step @ after <= 0.5 * step @ gap:
                break
            step /= 2
        theta, gap = theta + step, after
    return None


def fit_labels(family: Family, x: Floats, y: Floats, held: Held) -> tuple[Floats, bool]:
    """The maximum-likelihood fit, or Firth's where the labels are separated; and whether they are."""
    size, weighted = len(y), held.weighted(x)
    theta = np.zeros(len(x)) if family.most == 1 else weighted.mean(1) * np.log(held.weighted(y).mean() + 0.5 / size)
    fitted = newton(family, x, weighted @ y / size, theta, weighted=weighted)
    if fitted is not None:
        # Rounding can end the search on rows whose fitted mean has reached its limit.
        slope = family.slope(family.mean(fitted @ x))
        if np.linalg.eigvalsh((weighted * slope) @ x.T)[0] > 1e-10 * max(slope.sum(), min(y.max(), 1.0)):
            return fitted, False
    for _ in range(3 * MOST_STEPS):
        mean = family.mean(theta @ x)
        slope = family.slope(mean) + 1e-12
        solver = np.linalg.pinv((weighted * slope) @ x.T, hermitian=True) @ weighted
        step = solver @ (y - mean + slope * np.einsum("ij,ij->j", solver, x) * family.firth(mean))
        theta = theta + step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-7:
            break
    return theta, True
