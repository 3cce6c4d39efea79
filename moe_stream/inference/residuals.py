"""Residuals as they would be had a row, or its whole cluster, been left out of the fit."""

import numpy as np

from moe_stream.inference.design import Held
from moe_stream.summaries.arrays import Floats, Integers

DAMPING = 1e-8
"""Keeps a residual finite where its own cluster alone decides a coefficient."""


def left_out(residuals: Floats, lines: Floats, solver: Floats, held: Held) -> Floats:
    """For a fit in which row j's target moves row i's fitted value by `lines[:, i] @ solver[:, j]`.

    A row that alone decides a coefficient has no such residual, and gets a typical one.
    """
    leverage = np.einsum("ij,ij->j", lines, solver)
    alone = leverage > 1 - DAMPING
    if held.codes is None and not np.count_nonzero(alone):
        return residuals / (1 - leverage)
    scaled = residuals / np.where(alone, 1.0, 1 - leverage)
    if held.codes is not None:
        for rows in _clusters_by_size(held.clusters[1]):
            scaled[rows] = _together(residuals[rows], lines.T[rows], solver.T[rows])
    return np.where(alone, np.sqrt(np.mean(scaled**2)), scaled)


def _clusters_by_size(places: Integers) -> list[Integers]:
    """For each size of cluster from 2 up, an array of clusters by their rows."""
    sizes = np.bincount(places)[places]
    order = np.lexsort([places, sizes])
    runs = np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1)
    return [run.reshape(-1, sizes[run[0]]) for run in runs if sizes[run[0]] > 1]


def _together(residuals: Floats, lines: Floats, solver: Floats) -> Floats:
    """(I − L Sᵀ)⁻¹ e for each cluster, by the smaller of its two forms."""
    (_, rows, width), transposed, errors = lines.shape, solver.transpose(0, 2, 1), residuals[..., None]
    if rows <= width:
        return np.linalg.solve((1 + DAMPING) * np.eye(rows) - lines @ transposed, errors)[..., 0]
    change = np.linalg.solve((1 + DAMPING) * np.eye(width) - transposed @ lines, transposed @ errors)
    return residuals + (lines @ change)[..., 0]
