"""Least squares.

With b(·) the coefficients of a column on the regressors x, and β the ridge weights of y on f, both net of x:

    estimate = b(y) + (b(f) over the pool − b(f) over the labeled rows) β

The variance is the sandwich of the leave-one-out residuals: those of y for a share n/M, and of y − βᵀf for the rest.

>>> from moe_stream import Accumulator
>>> x, noise = np.repeat([0.0, 1.0], 20), np.tile([-1.0, 1.0], 20)
>>> acc = Accumulator(1, 1)
>>> acc.update(noise, x=x, y=1 + 2 * x + noise)
>>> acc.update(noise, x=x)
>>> acc.ols().estimate.round(6)
array([1., 2.])
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from moe_stream.estimators import label_regressor
from moe_stream.estimators.guards.extrapolation import extrapolation
from moe_stream.estimators.published import ols as published
from moe_stream.estimators.question import Algorithms, Question
from moe_stream.estimators.solvers.least_squares import coefficients_of, robust_covariance
from moe_stream.estimators.view.census import Census
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.estimators.view.regressors import Regressors
from moe_stream.inference.expert_weights import Ridge
from moe_stream.inference.intervals import Fit, Wald, normal_fit
from moe_stream.inference.matrices import at_least
from moe_stream.inference.options import Options
from moe_stream.inference.residuals import left_out
from moe_stream.inference.variance import Linearization, from_sums, regression_fit, sandwich
from moe_stream.summaries.arrays import Floats

NORMAL_KURTOSIS = 9
"""Of a normal regressor times a normal residual. It sets the degrees of freedom once single rows are gone."""


def ridge(evidence: Evidence, regressors: Regressors) -> Fit:
    labeled, pool, f, design = evidence.labeled, evidence.pool, evidence.f, evidence.design
    n, p = evidence.worth, len(regressors.names)
    coefficients, residuals = coefficients_of(regressors, labeled, evidence)
    sums = n * residuals[f.start :] @ labeled.second @ residuals[f.start :].T
    mix = Ridge.of(sums, max(n - p, 1), np.sqrt(pool.variance[f]), evidence.kin, n * np.diag(evidence.noise))
    theta, beta = coefficients[:, -1], mix.weights
    if evidence.k:
        theta = theta + (coefficients_of(regressors, pool, evidence)[0][:, f] - coefficients[:, f]) @ beta

    def explained() -> Floats:
        line = beta @ coefficients_of(regressors, pool, evidence)[1][f]
        return regressors.bread(pool) @ pool.a * (line @ pool.z)

    # The lines that take z to the residuals with no experts, and with them.
    alone, mixed = residuals[-1], residuals[-1] - beta @ residuals[f]
    unit, noise = regressors.back @ regressors.back.T, float(beta**2 @ evidence.noise)
    if design.plain and not labeled.complete:
        return _from_sums(evidence, regressors, theta, mix, alone, mixed)

    held, x, controls = design.labeled, regressors.white @ labeled.a, residuals[f] @ labeled.z
    lines, solver = np.concatenate([x, controls]), np.concatenate([x, n * mix.solver @ controls])
    solver *= held.shares * held.share
    errors = left_out(mixed @ labeled.z, lines, solver, held)
    without = None
    if not design.clustered:
        without = left_out(alone @ labeled.z, x, solver[:p], held) if evidence.k else errors
    fit = Linearization(
        theta, regressors.back @ x, errors, p + mix.df, without, explained if evidence.k else None, noise
    )
    sampled = not labeled.complete or (design.clustered and evidence.k > 0 and not pool.complete)
    return regression_fit(fit, design, unit.diagonal() * evidence.floor(errors), beta, sampled=sampled)


def _from_sums(
    evidence: Evidence, regressors: Regressors, theta: Floats, mix: Ridge, alone: Floats, mixed: Floats
) -> Fit:
    """For plain rows beyond the sample, from their fourth moments. The mean leverage stands in for each row's own."""
    labeled, n, p, unit = evidence.labeled, evidence.n, len(theta), regressors.back @ regressors.back.T
    dof, unseen = n - p - mix.df, mix.weights**2 @ evidence.noise * unit / n
    covariance = from_sums(
        robust_covariance(regressors, labeled, alone) * (n / (n - p)) ** 2,
        robust_covariance(regressors, labeled, mixed) * (n / dof) ** 2 + unseen,
        evidence.level,
    )
    covariance = at_least(covariance, unit.diagonal() * evidence.floor(np.empty(0)))
    spread = Wald(theta, covariance.diagonal(), max(min(dof, 2 * n / NORMAL_KURTOSIS), 1.0))
    return Fit.of(spread, evidence.level, mix.weights, covariance)


def classical(evidence: Evidence, regressors: Regressors) -> Fit:
    labeled, design = evidence.labeled, evidence.design
    coefficients, residuals = coefficients_of(regressors, labeled, evidence)
    if design.plain:
        covariance = robust_covariance(regressors, labeled, residuals[-1])
    else:
        covariance = sandwich(regressors.bread(labeled) @ labeled.a * (residuals[-1] @ labeled.z), design)
    sampled = not (design.plain or labeled.complete)
    return normal_fit(evidence.level, coefficients[:, -1], covariance, np.empty(0), sampled=sampled)


def ask(
    census: Census,
    options: Options,
    covariates: Iterable[str] | None = None,
    intercept: bool = True,
    outcome: str | None = None,
) -> Question:
    if outcome is not None:
        return label_regressor.ask(census, options, None, outcome, covariates, intercept)
    evidence = Evidence.of(census, options, covariates)
    regressors = Regressors.of(evidence, intercept)
    algorithms = Algorithms(*(partial(fit, regressors=regressors) for fit in (ridge, classical, published.ols)))
    note = extrapolation(evidence, regressors, len(evidence.labels) if census.tags else evidence.n)
    return Question(evidence, ("Least squares of", census.label), regressors.names, algorithms, note)
