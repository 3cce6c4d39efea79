"""Numerical helpers that are safe at zero, at overflow, and for columns of very different units."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from moe_stream.summaries.arrays import Floats

WELL_CONDITIONED = 1e4


@lru_cache(maxsize=8)
def identity(size: int) -> Floats:
    """An identity matrix that is shared between callers, and so read-only."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def scaled_inverse(matrix: Floats) -> Floats:
    """A pseudo-inverse of a symmetric matrix, or of each group's, that does not depend on its columns' units."""
    variances = matrix.diagonal().T
    scale = np.sqrt(np.where(variances > 0, variances, np.inf))
    scaled = (matrix / scale[:, None] / scale).T
    with suppress(np.linalg.LinAlgError):
        # The plain inverse is far cheaper, and its diagonal shows whether the matrix is anywhere near singular.
        inverse = np.linalg.inv(scaled).T
        if all(0 < inflation < WELL_CONDITIONED for inflation in inverse.diagonal().ravel().tolist()):
            return inverse / scale[:, None] / scale
    values, vectors = np.linalg.eigh(scaled)
    vectors /= scale.T[..., None]
    return ((vectors / np.where(values > 1e-12 * values[..., -1:], values, np.inf)[..., None, :]) @ vectors.mT).T


def at_least(covariance: Floats, floor: Floats | float) -> Floats:
    """Raise the variances that lie under `floor`."""
    return covariance + np.diag(np.maximum(floor - covariance.diagonal(), 0))


def ratio(gap: Any, error: Any) -> Any:
    """Return gap / error, which is 0 if the gap is 0 and otherwise infinite if the error is 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(gap == 0, 0.0, np.divide(gap, error))


def sigmoid(eta: Floats) -> Floats:
    """The logistic function. It reuses one buffer, which makes it faster than SciPy's."""
    values = np.maximum(eta, -700)
    np.exp(np.negative(values, out=values), out=values)
    return np.reciprocal(np.add(values, 1, out=values), out=values)
