"""The Wald intervals that the authors ran where their text, and so the package, gives a set.

Each function returns the estimate and its covariance.
"""

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import expit

import moe_stream as ms
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.glm import LOGISTIC
from moe_stream.estimators.published.glm import confidence_set
from moe_stream.estimators.regressors import Regressors
from moe_stream.inference.options import Options

BANDWIDTH = 0.1


def logistic(state: ms.Accumulator, **options) -> tuple[np.ndarray, np.ndarray] | None:
    """`estimate` and `covariance` of `state.logistic`, without its slow search for bounds. None if there is no root."""
    data = ModelData.of(state._statistics(), Options(**options), None)
    kept = confidence_set(data, Regressors.of(data, False), LOGISTIC)[0]
    return kept and (kept.back @ kept.root, kept.back @ kept.covariance @ kept.back.T)


def silverman(values: np.ndarray) -> float:
    return max(BANDWIDTH, 1.06 * values.std() * len(values) ** -0.2)


def density(at: float, values: np.ndarray) -> float:
    width = silverman(values)
    below = expit((at - values) / width)
    return np.mean(below * (1 - below)) / width


def median(y: np.ndarray, f: np.ndarray | None = None, unlabeled: np.ndarray | None = None) -> tuple[float, float]:
    """The root of the smoothed distribution function, rectified by one expert if given, with a kernel density."""
    parts = [(1, y)] if f is None else [(1, y), (-1, f), (1, unlabeled)]

    def below(t: float) -> list[np.ndarray]:
        return [sign * expit((t - values) / BANDWIDTH) for sign, values in parts]

    root = brentq(lambda t: sum(part.mean() for part in below(t)) - 0.5, y.min(), y.max(), xtol=1e-3 * BANDWIDTH)
    terms = below(root)
    variance = sum(terms[:2]).var() / len(y) + sum(part.var() / len(part) for part in terms[2:])
    return root, variance / sum(sign * density(root, values) for sign, values in parts) ** 2


def mixed_median(y: np.ndarray, f: np.ndarray, unlabeled: np.ndarray) -> tuple[float, float]:
    """Weights on the simplex minimise the variance at Silverman's bandwidth, at the equal weights' median."""
    k, width = f.shape[1], silverman(y)
    t = median(y, f.mean(1), unlabeled.mean(1))[0]
    sets = [(f, expit((t - y) / width), 1.0), (unlabeled, 0.0, len(y) / len(unlabeled))]

    def loss(beta: np.ndarray) -> tuple[float, np.ndarray]:
        total, gradient = 0.0, np.zeros(k)
        for experts, own, share in sets:
            mixed = expit((t - experts @ beta) / width)
            gap = own - mixed - np.mean(own - mixed)
            total += share * np.mean(gap**2)
            gradient += 2 * share * (gap * mixed * (1 - mixed) / width) @ experts / len(gap)
        return total, gradient

    whole = {"type": "eq", "fun": lambda beta: beta.sum() - 1}
    beta = minimize(loss, np.full(k, 1 / k), jac=True, method="SLSQP", bounds=[(0, 1)] * k, constraints=whole).x
    return median(y, f @ beta, unlabeled @ beta)
