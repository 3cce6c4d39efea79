"""Least squares. The controls are the experts' residuals on the regressors."""

import numpy as np

from moe_stream.estimators.design import Design
from moe_stream.estimators.evidence import Evidence
from moe_stream.estimators.intervals import Fit, Wald, at_least, sandwich
from moe_stream.estimators.level import NORMAL
from moe_stream.estimators.rows import Rows, scaled_inverse
from moe_stream.estimators.weights import ridge_map
from moe_stream.summaries.arrays import Floats

NORMAL_KURTOSIS = 9
"""Of a normal regressor times a normal residual. It sets the degrees of freedom once single rows are gone."""


def coefficients_of(design: Design, rows: Rows, evidence: Evidence) -> tuple[Floats, Floats]:
    """Regress each entry of z, as it was fed: its coefficients as a column, its residual as a line to apply to z."""
    size, x = len(rows.mean), design.regressors(len(rows.mean))
    white = scaled_inverse(x @ rows.second @ x.T) @ x @ rows.second
    coefficients, residuals, origin = design.back @ white, np.eye(size) - white.T @ x, evidence.origin[:size]
    # z is centred. An intercept takes up the origin exactly; other regressors fit it as they fit z's leading 1.
    if design.names[0] == "intercept":
        coefficients[0] += origin
        return coefficients, residuals
    return coefficients + coefficients[:, :1] * origin, residuals + origin[:, None] * residuals[0]


def robust_covariance(design: Design, rows: Rows, residual: Floats) -> Floats:
    """HC0, for the residual `residual @ z`."""
    bread = design.bread(rows)
    return bread @ rows.squared_second(residual) @ bread.T / rows.count


def left_out(residuals: Floats, leverage: Floats) -> Floats:
    """Leave-one-out residuals. A row that alone decides a coefficient has none, and gets a typical one."""
    alone = leverage > 1 - 1e-8
    scaled = residuals / np.where(alone, 1.0, 1 - leverage)
    return np.where(alone, np.sqrt(np.mean(scaled**2)), scaled)


def ridge(evidence: Evidence, design: Design) -> Fit:
    labeled, f, n, p = evidence.labeled, evidence.f, evidence.n, len(design.names)
    coefficients, residuals = coefficients_of(design, labeled, evidence)
    u, v = residuals[-1], residuals[f]
    sums = n * residuals[f.start :] @ labeled.second @ residuals[f.start :].T
    gram, cross = sums[:-1, :-1] + n * np.diag(evidence.noise), sums[-1, :-1]
    g, df = ridge_map(gram, cross, sums[-1, -1], n - p, np.sqrt(evidence.pool.variance[f]), evidence.kin)
    theta, beta = coefficients[:, -1], g @ cross
    if evidence.k:
        theta = theta + (coefficients_of(design, evidence.pool, evidence)[0][:, f] - coefficients[:, f]) @ beta

    own, rest, dof = evidence.pool_share, 1 - evidence.labeled_share, n - p - df
    plain, unseen = design.back @ design.back.T / n, beta**2 @ evidence.noise
    floor = plain.diagonal() * evidence.least_noise
    if labeled.complete:
        controls, x = v @ labeled.z, design.white @ labeled.a
        leverage = np.einsum("ij,ij->j", x, x) / n
        alone = left_out(u @ labeled.z, leverage)
        mixed = left_out((u - beta @ v) @ labeled.z, leverage + np.einsum("ij,ij->j", g @ controls, controls))
        influence = design.back @ x * (np.sqrt(own * alone**2 + rest * (mixed**2 + unseen)) / n)
        covariance = at_least(influence @ influence.T, floor)
        return Fit.of(sandwich(theta, covariance, influence**2, dof), evidence.level, beta, covariance)
    # The mean leverage stands in for each row's own.
    covariance = own * robust_covariance(design, labeled, u) * (n / (n - p)) ** 2
    covariance += rest * (robust_covariance(design, labeled, u - beta @ v) * (n / dof) ** 2 + unseen * plain)
    covariance = at_least(covariance, floor)
    spread = Wald(theta, covariance.diagonal(), max(min(dof, 2 * n / NORMAL_KURTOSIS), 1.0))
    return Fit.of(spread, evidence.level, beta, covariance)


def classical(evidence: Evidence, design: Design) -> Fit:
    coefficients, residuals = coefficients_of(design, evidence.labeled, evidence)
    covariance = robust_covariance(design, evidence.labeled, residuals[-1])
    return normal_fit(evidence, coefficients[:, -1], covariance, np.empty(0))


def normal_fit(evidence: Evidence, theta: Floats, covariance: Floats, weights: Floats, **findings: bool) -> Fit:
    spread = Wald(theta, np.maximum(covariance.diagonal(), 0), NORMAL)
    return Fit.of(spread, evidence.level, weights, covariance, **findings)
