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

import numpy as np

from moe_stream.estimators.answers import Estimand
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.regressors import Regressors, extrapolation
from moe_stream.estimators.rows import RowSet
from moe_stream.inference.expert_weights import Ridge
from moe_stream.inference.intervals import Fit, Wald, normal_fit
from moe_stream.inference.numerics import at_least, identity
from moe_stream.inference.variance import Linearization, error_terms, leave_one_out, regression_fit, sandwich
from moe_stream.summaries.arrays import Floats


def coefficients_of(regressors: Regressors, rows: RowSet, data: ModelData) -> tuple[Floats, Floats]:
    """Regress each entry of z, as it was fed, on the regressors.

    Return the coefficients as (regressors, entries), and the matrix that takes z to the residuals.
    """
    size, x = len(rows.mean), regressors.padded(len(rows.mean))
    white = regressors.inverse_second(rows) @ x @ rows.second
    coefficients, residuals, origin = regressors.back @ white, identity(size) - white.T @ x, data.origin[:size]
    # z is centred. An intercept takes up the origin exactly; other regressors fit it as they fit z's leading 1.
    if regressors.names[0] == "intercept":
        coefficients[0] += origin
        return coefficients, residuals
    return coefficients + coefficients[:, :1] * origin, residuals + origin[:, None] * residuals[0]


def robust_covariance(regressors: Regressors, rows: RowSet, residual: Floats) -> Floats:
    """The HC0 sandwich covariance, for the residuals `residual @ z`."""
    bread = regressors.bread(rows)
    return bread @ rows.squared_second(residual) @ bread.T / rows.count


NORMAL_KURTOSIS = 9
"""The kurtosis of a normal regressor times a normal residual. It sets the degrees of freedom in `_from_sums`."""


class LeastSquares(Estimand):
    published_module = "ols"

    def __init__(self, data: ModelData, intercept: bool) -> None:
        self.data, self.regressors = data, Regressors.of(data, intercept)
        self.subject, self.names = ("Least squares of", data.stats.label), self.regressors.names
        labels_read = len(data.labels) if data.stats.design_columns else data.n
        self.note = extrapolation(data, self.regressors, labels_read)

    def fit(self, data: ModelData) -> Fit:
        return (_default if data.options.traits.default else _classical)(data, self.regressors)


def _default(data: ModelData, regressors: Regressors) -> Fit:
    labeled, pool, f, design = data.labeled, data.pool, data.f, data.design
    n, p = data.effective_n, len(regressors.names)
    coefficients, residuals = coefficients_of(regressors, labeled, data)
    sums = n * residuals[f.start :] @ labeled.second @ residuals[f.start :].T
    mix = Ridge.of(sums, max(n - p, 1), np.sqrt(pool.variance[f]), data.similarity, n * np.diag(data.noise))
    theta, beta = coefficients[:, -1], mix.weights
    if data.k:
        theta = theta + (coefficients_of(regressors, pool, data)[0][:, f] - coefficients[:, f]) @ beta

    def explained() -> Floats:
        combination = beta @ coefficients_of(regressors, pool, data)[1][f]
        return regressors.bread(pool) @ pool.a * (combination @ pool.z)

    # The residuals without the experts and with them, as linear combinations of z.
    alone, mixed = residuals[-1], residuals[-1] - beta @ residuals[f]
    unit, noise = regressors.back @ regressors.back.T, float(beta**2 @ data.noise)
    if design.simple and not labeled.complete:
        return _from_sums(data, regressors, theta, mix, alone, mixed)

    retained, x, controls = design.labeled, regressors.white @ labeled.a, residuals[f] @ labeled.z
    variables, solver = np.concatenate([x, controls]), np.concatenate([x, n * mix.solver @ controls])
    solver *= retained.shares * retained.share
    errors = leave_one_out(mixed @ labeled.z, variables, solver, retained)
    without = leave_one_out(alone @ labeled.z, x, solver[:p], retained) if data.k else errors
    fit = Linearization(theta, regressors.back @ x, errors, p + mix.df, without, explained if data.k else None, noise)
    sampled = not labeled.complete or (design.clustered and data.k > 0 and not pool.complete)
    return regression_fit(fit, design, unit.diagonal() * data.floor(errors), beta, sampled=sampled)


def _from_sums(data: ModelData, regressors: Regressors, theta: Floats, mix: Ridge, alone: Floats, mixed: Floats) -> Fit:
    """The fit from fourth moments, for a simple design with more labels than are retained.

    Each row's own leverage is unknown there, so the mean leverage takes its place.
    """
    labeled, n, p, unit = data.labeled, data.n, len(theta), regressors.back @ regressors.back.T
    dof, unseen = n - p - mix.df, mix.weights**2 @ data.noise * unit / n
    exact = (
        robust_covariance(regressors, labeled, mixed) * (n / dof) ** 2 + unseen,
        robust_covariance(regressors, labeled, alone) * (n / (n - p)) ** 2,
    )
    covariance = error_terms(Linearization(theta, 1.0, None, n - dof, exact=exact), data.design).cumulants().variance
    covariance = at_least(covariance, unit.diagonal() * data.floor(np.empty(0)))
    intervals = Wald(theta, covariance.diagonal(), max(min(dof, 2 * n / NORMAL_KURTOSIS), 1.0))
    return Fit.of(intervals, data.level, mix.weights, covariance)


def _classical(data: ModelData, regressors: Regressors) -> Fit:
    labeled, design = data.labeled, data.design
    coefficients, residuals = coefficients_of(regressors, labeled, data)
    if design.simple:
        covariance = robust_covariance(regressors, labeled, residuals[-1])
    else:
        covariance = sandwich(regressors.bread(labeled) @ labeled.a * (residuals[-1] @ labeled.z), design)
    sampled = not (design.simple or labeled.complete)
    return normal_fit(data.level, coefficients[:, -1], covariance, np.empty(0), sampled=sampled)
