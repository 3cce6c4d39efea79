"""From an estimator's residuals to the terms of its error, under any sampling design.

An estimate's error is Σ b over the labeled rows (leave-one-out residuals times their influence) plus Σ a over the pool
(what the experts explain). With π a row's probability of being labeled, and A and B the sums of a and b in a cluster,
its variance is

    independent rows   Σ (1 − π) b² + Σ π b₀²,  where b₀ is b with no experts; or else Σ b² + Σ a²
    clusters           Σ (A + B)²
    a finite pool      (1 − κ) Σ (1 − π) b² + κ Σ (1 − π) B²,  where κ is `Design.cluster_sampling`

Every estimator gives `error_terms` a `Linearization`, and reads its variance from `Terms.cumulants`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from moe_stream.inference.design import Design, RetainedSample
from moe_stream.inference.intervals import Fit, Wald, diagnosed
from moe_stream.inference.numerics import at_least
from moe_stream.inference.stacking import anywhere, divided, everywhere, larger, smaller, where
from moe_stream.inference.terms import ClusterTerms, Cumulants, FinitePoolTerms, Terms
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
        for rows in _clusters_by_size(retained.clusters.places):
            scaled[rows] = _together(residuals[rows], regressors.T[rows], solver.T[rows])
    return np.where(alone, retained.runs.spread((retained.runs.dot(scaled, scaled) / retained.size) ** 0.5), scaled)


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

    A labeled row's b is its share of the weight times `influence * residuals`. Its b₀ is the same with `alone`, the
    residuals without experts. A pool row's a is its share times `explained()`. For a mean these arrays have one value
    for each retained row, and the influence is 1. For coefficients they are (coefficients, rows), or broadcast to that.

    `model_df` are the degrees of freedom used by the fit. `noise` is a variance that the residuals do not show, such as
    that from outlying predictions. `sampling` is the covariance that comes from reading only some of the rows.

    An estimator may know sums over all the rows, retained or not, and those then take the place of the retained rows'.
    In a simple design `exact` is (Σ b², Σ b₀²), noise included, and the residuals are needed only for the skew. With
    clusters, `labeled_totals` are the B and `pool_totals` the A.
    """

    estimate: Any
    influence: Any
    residuals: Floats | None
    model_df: Any
    alone: Floats | None = None
    explained: Callable[[], Floats] | None = None
    noise: Any = 0.0
    sampling: Any = 0.0
    exact: tuple[Any, Any] | None = None
    labeled_totals: ClusterTerms | None = None
    pool_totals: ClusterTerms | None = None


def error_terms(fit: Linearization, design: Design) -> Terms:
    if fit.exact:
        terms = Terms(_from_exact_sums(fit, design))
    elif design.clustered:
        terms = _clustered(fit, design)
    else:
        terms = Terms(_independent(fit, design))
    return terms.plus_variance(fit.sampling)


def _from_exact_sums(fit: Linearization, design: Design) -> Cumulants:
    """The formula for independent rows, where π is the same for all."""
    assert fit.exact
    (mixed, alone), rate = fit.exact, design.rate
    variance = (1 - rate) * mixed + (0.0 if design.finite else rate * alone)
    return Cumulants(variance, 0.0 if fit.residuals is None else _third_cumulant(fit, design))


def _third_cumulant(fit: Linearization, design: Design) -> Any:
    """For independent rows: Σ (1 − π²) b³ + Σ π² b₀³, or Σ (1 − π)² b³ in a finite pool."""
    retained, rate = design.labeled, design.inclusion

    def cubes(residuals: Any, factor: Any) -> Any:
        terms = residuals * retained.shares
        return retained.runs.dot(terms * terms, terms * factor) * retained.share**2

    if design.finite:
        return cubes(fit.residuals, (1 - rate) ** 2)
    if fit.alone is None or fit.alone is fit.residuals:
        return cubes(fit.residuals, 1.0)
    return cubes(fit.residuals, 1 - rate**2) + cubes(fit.alone, rate**2)


def _independent(fit: Linearization, design: Design) -> Cumulants:
    assert fit.residuals is not None
    retained, from_alone = design.labeled, fit.alone is not None and not design.finite
    influence = fit.influence * retained.shares
    unlabeled = np.sqrt(1 - design.inclusion) if from_alone or design.finite else 1.0
    parts = [influence * (unlabeled * fit.residuals)]
    if from_alone:
        parts.append(influence * (np.sqrt(design.inclusion) * fit.alone))
    variance = sum(retained.squares(terms) for terms in parts)
    if fit.explained and not (from_alone or design.finite):
        pool = design.pool()
        variance = variance + pool.squares(pool.weighted(fit.explained())) / pool.size**2
    if anywhere(noise := _noise(fit, design)):
        parts.append(influence * (unlabeled * np.sqrt(noise)))
        variance = variance + _of_noise(noise, retained.squares(parts[-1]))
    if anywhere(design.heavy_unit_factor):
        whole = influence * (fit.alone if from_alone else fit.residuals)
        variance = variance + design.heavy_unit_factor * retained.squares(whole)
    if parts[0].ndim == 1:
        return Cumulants(variance, _third_cumulant(fit, design))
    squares = np.sum([terms * terms for terms in parts], axis=0)
    return Cumulants(variance, fourth=retained.share**3 * retained.runs.dot(squares, squares))


def _noise(fit: Linearization, design: Design) -> Any:
    """The variance in each labeled row that its residual does not show."""
    retained = design.labeled
    noise = fit.noise if np.ndim(fit.influence) else retained.runs.spread(fit.noise)
    if not anywhere(design.thinness):
        return noise
    labels: Any = fit.residuals if fit.alone is None else fit.alone
    return noise + retained.runs.spread(design.thinness * retained.mean_product(labels, labels))


def _of_noise(noise: Any, covariance: Any) -> Any:
    """Drop the covariances if each coefficient has a noise of its own, since those are taken as independent."""
    return np.diag(covariance.diagonal()) if np.ndim(noise) > 1 else covariance


def _clustered(fit: Linearization, design: Design) -> Terms:
    assert fit.residuals is not None
    retained, influence = design.labeled, fit.influence * design.labeled.shares
    rows = influence * fit.residuals
    labeled = Terms(clusters=fit.labeled_totals) if fit.labeled_totals else _summed_by_cluster(rows, retained)
    if design.finite:
        terms = _in_finite_pool(rows, fit.labeled_totals, design)
    else:
        terms = _with_pool(labeled, fit.explained(), design.pool()) if fit.explained else labeled
    if fit.pool_totals:
        terms += Terms(clusters=fit.pool_totals)
    if anywhere(noise := _noise(fit, design)):
        unseen = influence * np.sqrt(noise)
        factor = (
            design.effect(fit.residuals if fit.residuals.ndim == 1 else fit.residuals[0])
            * design.fpc
            * retained.scale_up
        )
        terms = terms.plus_variance(factor * _of_noise(noise, retained.runs.products(unseen, unseen)))
    if anywhere(design.heavy_unit_factor):
        terms = terms.plus_variance(design.heavy_unit_factor * labeled.cumulants().variance)
    return terms


def _summed_by_cluster(rows: Floats, retained: RetainedSample) -> Terms:
    """The clusters' totals of these rows' terms. Those of a sample of the rows vary more than the true totals do."""
    totals = retained.clusters.totals(rows)
    excess = 0.0 if everywhere(retained.complete) else totals.cumulants().variance - retained.squares(rows)
    return Terms(Cumulants(-excess), totals)


def _in_finite_pool(rows: Floats, totals: ClusterTerms | None, design: Design) -> Terms:
    retained, together = design.labeled, design.cluster_sampling
    rows = rows * np.sqrt(1 - design.inclusion)
    by_row = retained.scale_up * retained.runs.products(rows, rows)
    drawn = Terms(clusters=totals.scaled(design.unlabeled_share**0.5)) if totals else _summed_by_cluster(rows, retained)
    assert drawn.clusters
    apart = (1 - together) * by_row + together * drawn.summed.variance
    return Terms(finite_pool=FinitePoolTerms(drawn.clusters, together, apart, by_row))


def _with_pool(labeled: Terms, explained: Floats, pool: RetainedSample) -> Terms:
    """Add the pool's terms to the labeled rows'. Each cluster's term is centred on the mean of the other clusters."""
    others = np.maximum(1 - pool.clusters.sum(pool.shares), DAMPING)[pool.clusters.places]
    in_pool = _summed_by_cluster(explained * pool.shares / others, pool)
    if pool.complete and not anywhere(labeled.summed.variance):
        return labeled + in_pool
    # From a sample of rows, the cross term could outweigh the two variances, and the pool's higher powers are noise.
    ours, theirs, both = (terms.cumulants().variance for terms in (labeled, in_pool, labeled + in_pool))
    if both.ndim:
        return labeled.plus_variance(at_least(both, (ours.diagonal() ** 0.5 - theirs.diagonal() ** 0.5) ** 2) - ours)
    return labeled.plus_variance(max(both, (ours**0.5 - theirs**0.5) ** 2) - ours)


def degrees_of_freedom(design: Design, model_df: Any, exact: bool = False) -> Any:
    """The residual degrees of freedom: the effective number of labeled units, less those that the fit has used.

    Only the retained rows count, unless the variance comes from `exact` sums.
    """
    rows = design.effective_rows * (1 if exact else design.labeled.share) - model_df
    return larger(smaller(rows, design.effective_units - 1) if design.clustered else rows, 1.0)


def reduced_dof(dof: Any, error: Cumulants) -> Any:
    """Satterthwaite's degrees of freedom, where the variance is itself estimated from a sample of the clusters."""
    if not anywhere(error.uncertainty):
        return dof
    loss = divided(divided(error.uncertainty, error.variance), 2 * error.variance)
    return where(loss > 0, larger(1 / (1 / dof + loss), 1.0), dof)


def regression_fit(fit: Linearization, design: Design, floor: Floats, weights: Floats, **diagnostics: bool) -> Fit:
    """The default method's intervals for regression coefficients. `floor` is the least variance of each.

    Student's t gets fewer degrees of freedom (Satterthwaite) where a few units carry most of the variance.
    """
    error = error_terms(fit, design).cumulants()
    covariance = at_least(error.variance, floor)
    variance = np.maximum(covariance.diagonal(), 0)
    uneven = divided(divided(error.fourth, variance), variance)
    dof = np.maximum(2 / np.maximum(uneven, 2 / degrees_of_freedom(design, fit.model_df)), 1.0)
    return Fit.of(Wald(fit.estimate, variance, dof), design.level, weights, covariance, diagnosed(**diagnostics))


def sandwich(influence: Floats, design: Design) -> Any:
    """The plain sandwich of method "classical", from each labeled row's influence value."""
    return design.labeled.squares(influence * design.labeled.shares)
