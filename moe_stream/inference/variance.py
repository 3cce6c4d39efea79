"""The sandwich variance of a linearized estimate, under any sampling design.

An estimate's error is Σ b over the labeled rows (leave-one-out residuals times their influence) plus Σ a over the pool
(what the experts explain). With π a row's probability of being labeled, and A and B the sums of a and b in a cluster,
its variance is

    independent rows   Σ (1 − π) b² + Σ π b₀²,  where b₀ is b with no experts; or else Σ b² + Σ a²
    clusters           Σ (A + B)²
    a finite pool      (1 − κ) Σ (1 − π) b² + κ Σ (1 − π) B²,  where κ is `Design.cluster_sampling`
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from moe_stream.inference.design import Design, RetainedSample
from moe_stream.inference.intervals import Fit, Level, Wald, diagnosed
from moe_stream.inference.numerics import at_least, ratio
from moe_stream.inference.terms import ClusterTerms
from moe_stream.summaries.arrays import Floats, Integers

DAMPING = 1e-8
"""Keeps a residual finite where its own cluster alone decides a coefficient."""


def leave_one_out(residuals: Floats, regressors: Floats, solver: Floats, retained: RetainedSample) -> Floats:
    """The residuals as they would be if each row, or its whole cluster, had been left out of a linear fit.

    Row j's target moves row i's fitted value by `regressors[:, i] @ solver[:, j]`. A row that alone decides a
    coefficient has no such residual, and gets the root mean square of all.
    """
    leverage = np.einsum("ij,ij->j", regressors, solver)
    alone = leverage > 1 - DAMPING
    if retained.codes is None and not np.count_nonzero(alone):
        return residuals / (1 - leverage)
    scaled = residuals / np.where(alone, 1.0, 1 - leverage)
    if retained.codes is not None:
        for rows in _clusters_by_size(retained.clusters[1]):
            scaled[rows] = _together(residuals[rows], regressors.T[rows], solver.T[rows])
    return np.where(alone, np.sqrt(np.mean(scaled**2)), scaled)


def _clusters_by_size(places: Integers) -> list[Integers]:
    """For each cluster size from 2 up, the row indices as an array of (clusters, rows)."""
    sizes = np.bincount(places)[places]
    order = np.lexsort([places, sizes])
    runs = np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1)
    return [run.reshape(-1, sizes[run[0]]) for run in runs if sizes[run[0]] > 1]


def _together(residuals: Floats, regressors: Floats, solver: Floats) -> Floats:
    """The leave-cluster-out residuals (I − X Sᵀ)⁻¹ e, by Woodbury's identity where that is the smaller system."""
    (_, rows, width), transposed, errors = regressors.shape, solver.transpose(0, 2, 1), residuals[..., None]
    if rows <= width:
        return np.linalg.solve((1 + DAMPING) * np.eye(rows) - regressors @ transposed, errors)[..., 0]
    change = np.linalg.solve((1 + DAMPING) * np.eye(width) - transposed @ regressors, transposed @ errors)
    return residuals + (regressors @ change)[..., 0]


@dataclass(frozen=True)
class Linearization:
    """What an estimator says about its error. It knows nothing of weights or clusters.

    Arrays are (coefficients, retained rows), or broadcast to that. A labeled row's b is its share of the weight times
    `influence * residuals`. Its b₀ is the same with `alone`, the residuals without experts. A pool row's a is its share
    times `explained()`.

    `model_df` are the degrees of freedom used by the fit. `noise` is a variance that the residuals do not show, such as
    that from outlying predictions. `sampling` is the covariance that comes from reading only the retained rows.
    """

    estimate: Floats
    influence: Floats
    residuals: Floats
    model_df: float
    alone: Floats | None = None
    explained: Callable[[], Floats] | None = None
    noise: Any = 0.0
    sampling: Any = 0.0


@dataclass(frozen=True)
class Cumulants:
    """The covariance and the third cumulant of an estimate's error.

    `fourth` is the sum of the squares of the units' contributions to each variance, for Satterthwaite's degrees of
    freedom.
    """

    covariance: Floats
    third: Floats
    fourth: Floats

    @classmethod
    def of(cls, fit: Linearization, design: Design) -> "Cumulants":
        retained = design.labeled
        influence = fit.influence * retained.shares
        own = (_clustered if design.clustered else _independent)(fit, design, influence)
        if not design.heavy_unit_factor:
            return cls(own.covariance + fit.sampling, own.third, own.fourth)
        whole = influence * (fit.residuals if fit.alone is None or design.finite or design.clustered else fit.alone)
        return replace(
            own, covariance=own.covariance + fit.sampling + design.heavy_unit_factor * retained.squares(whole)
        )


def _independent(fit: Linearization, design: Design, influence: Floats) -> Cumulants:
    retained, from_alone = design.labeled, fit.alone is not None and not design.finite
    rest = np.sqrt(1 - design.inclusion) if from_alone or design.finite else 1.0
    terms = influence * (rest * fit.residuals)
    covariance, squares = retained.squares(terms), terms * terms
    third = retained.share**2 * np.vecdot(squares, terms * rest)
    if from_alone:
        terms = influence * (np.sqrt(design.inclusion) * fit.alone)
        covariance, squares = covariance + retained.squares(terms), squares + terms * terms
    elif fit.explained and not design.finite:
        pool = design.pool()
        covariance = covariance + pool.squares(pool.weighted(fit.explained())) / pool.size**2
    if np.count_nonzero(fit.noise):
        terms = influence * (rest * np.sqrt(fit.noise))
        covariance, squares = covariance + _unseen(fit, retained.squares(terms)), squares + terms * terms
    return Cumulants(covariance, third, retained.share**3 * np.vecdot(squares, squares))


def _unseen(fit: Linearization, covariance: Floats) -> Floats:
    """Drop the covariances if each coefficient has a noise of its own, since those are taken as independent."""
    return np.diag(covariance.diagonal()) if np.ndim(fit.noise) else covariance


def _clustered(fit: Linearization, design: Design, influence: Floats) -> Cumulants:
    retained, terms = design.labeled, influence * fit.residuals
    if design.finite:
        terms = terms * np.sqrt(1 - design.inclusion)
        by_row = retained.scale_up * terms @ terms.T
        covariance = by_row + design.cluster_sampling * (retained.squares(terms) - by_row)
        # The third and fourth powers come from the clusters' terms, rescaled to this variance.
        totals = retained.totals(terms)
        scale = np.sqrt(ratio(covariance.diagonal(), totals.powers()[0] + np.finfo(float).tiny))
        totals = ClusterTerms(totals.codes, totals.values * scale[:, None])
    else:
        covariance, totals = retained.squares(terms), retained.totals(terms)
        if fit.explained:
            covariance, totals = _with_pool(covariance, totals, fit.explained(), design.pool())
    if np.any(fit.noise):
        unseen = fit.influence * (retained.shares * np.sqrt(fit.noise * design.fpc))
        effect = design.effect(np.atleast_2d(fit.residuals)[0])
        covariance = covariance + effect * retained.scale_up * _unseen(fit, unseen @ unseen.T)
    _, third, fourth = totals.powers()
    return Cumulants(covariance, third, fourth)


def _with_pool(
    covariance: Floats, totals: ClusterTerms, explained: Floats, pool: RetainedSample
) -> tuple[Floats, ClusterTerms]:
    """Add the pool's terms to the labeled rows'. Each cluster's term is centred on the mean of the other clusters."""
    terms = explained * pool.shares / np.maximum(1 - pool.unit_shares, DAMPING)[pool.clusters[1]]
    own, in_pool = pool.squares(terms), pool.totals(terms)
    cross = totals.products(in_pool)
    # From a sample of rows, the cross term could outweigh the two variances.
    least = (np.sqrt(covariance.diagonal()) - np.sqrt(own.diagonal())) ** 2
    both = ClusterTerms.total([totals, in_pool]) if pool.complete else totals
    return at_least(covariance + own + cross + cross.T, least), both


def simple_variance(alone: Any, mixed: Any, level: Level) -> Any:
    """The variance under a simple design, from the variances of the labeled rows' mean without and with the experts."""
    share = level.labels / level.pool
    return (0.0 if level.options.finite_pool else share) * alone + (1 - share) * mixed


def degrees_of_freedom(design: Design, model_df: float) -> float:
    """The residual degrees of freedom of a variance that is estimated from the retained labeled rows."""
    if design.simple:
        return max(design.labeled.size - model_df, 1.0)
    return max(min(design.kish_size * design.labeled.share - model_df, design.effective_units - 1), 1.0)


def regression_fit(fit: Linearization, design: Design, floor: Floats, weights: Floats, **diagnostics: bool) -> Fit:
    """The default method's intervals for regression coefficients. `floor` is the least variance of each.

    Student's t gets fewer degrees of freedom (Satterthwaite) where a few units carry most of the variance.
    """
    error = Cumulants.of(fit, design)
    covariance = at_least(error.covariance, floor)
    variance = np.maximum(covariance.diagonal(), 0)
    positive = np.where(variance > 0, variance, 1.0)
    uneven = error.fourth / positive / positive
    dof = np.maximum(2 / np.maximum(uneven, 2 / degrees_of_freedom(design, fit.model_df)), 1.0)
    return Fit.of(Wald(fit.estimate, variance, dof), design.level, weights, covariance, diagnosed(**diagnostics))


def sandwich(influence: Floats, design: Design) -> Floats:
    """The plain sandwich of method "classical", from each labeled row's influence value."""
    return design.labeled.squares(influence * design.labeled.shares)
