"""The published mean, and its choice of weights, on which the other published algorithms build."""

from dataclasses import dataclass

import numpy as np

from moe_stream.estimators.data import ModelData
from moe_stream.inference.intervals import NORMAL, Wald
from moe_stream.summaries.arrays import Floats

SINGULAR = 1e-12


def unlabeled_weight(data: ModelData) -> float:
    """The factor on the unlabeled term's variance in the loss that the weights minimise. The labeled term's is 1."""
    return data.n / data.unlabeled.count if data.options.traits.refines_weights else 0.0


def solve_weights(data: ModelData, h: Floats, r: Floats, size: Floats | None = None) -> tuple[Floats, bool]:
    """Return the solution of h beta = r, or zeros if h is numerically singular, and whether it is.

    `size` is the diagonal that h would have had with nothing cancelled.
    """
    if data.options.traits.equal_weights:
        return np.full(len(r), 1 / len(r)), False
    if (h.diagonal() > (0 if size is None else SINGULAR * size)).all():
        scale = np.sqrt(h.diagonal())
        scaled = h / scale[:, None] / scale
        values = np.linalg.eigvalsh(scaled)
        if values[0] > SINGULAR * values[-1]:
            return np.linalg.solve(scaled, r / scale) / scale, False
    return np.zeros(len(r)), True


def mean_weights(data: ModelData) -> tuple[Floats, bool]:
    f, covariance = data.f, data.labeled.covariance
    h = covariance[f, f] + unlabeled_weight(data) * data.unlabeled.covariance[f, f]
    return solve_weights(data, h, covariance[f, -1])


def uses_sample(data: ModelData) -> bool:
    return not (data.labeled.complete and data.unlabeled.complete)


@dataclass(frozen=True)
class RectifiedMean:
    """With n labels the variance is `residual / n + unlabeled`."""

    estimate: float
    residual: float
    unlabeled: float
    weights: Floats
    singular: bool

    @classmethod
    def of(cls, data: ModelData) -> "RectifiedMean":
        f, unlabeled = data.f, data.unlabeled
        beta, singular = mean_weights(data)
        combination = np.append(-beta, 1.0)
        residual = max(float(combination @ data.labeled.covariance[f.start :, f.start :] @ combination), 0.0)
        imputed = max(float(beta @ unlabeled.covariance[f, f] @ beta), 0.0) / unlabeled.count
        estimate = data.origin[-1] + beta @ unlabeled.mean[f]
        return cls(estimate, residual, imputed * data.options.traits.counts_unlabeled, beta, singular)

    def intervals(self, n: int) -> Wald:
        return Wald(self.estimate, self.residual / n + self.unlabeled, NORMAL)
