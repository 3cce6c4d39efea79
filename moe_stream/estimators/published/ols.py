"""The published least squares."""

from moe_stream.estimators.published.mixing import counts_unlabeled, solve_weights, unlabeled_weight
from moe_stream.estimators.solvers.least_squares import coefficients_of, robust_covariance
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.estimators.view.regressors import Regressors
from moe_stream.estimators.view.rows import RowSet
from moe_stream.inference.intervals import Fit, normal_fit
from moe_stream.summaries.arrays import Floats


def ols(evidence: Evidence, regressors: Regressors) -> Fit:
    labeled, unlabeled, f = evidence.labeled, evidence.unlabeled, evidence.f
    regressors.check_spans(unlabeled, evidence.options.method)
    known, residuals = coefficients_of(regressors, labeled, evidence)
    whole, unlabeled_residuals = coefficients_of(regressors, unlabeled, evidence)
    weighted = _weighted_second(regressors, labeled)
    products = residuals @ weighted @ residuals.T
    h = products[f, f]
    if weight := unlabeled_weight(evidence):
        h = h + weight * unlabeled_residuals[f] @ _weighted_second(regressors, unlabeled) @ unlabeled_residuals[f].T
    beta, singular = solve_weights(evidence, h, products[f, -1], weighted.diagonal()[f])

    theta = known[:, -1] + (whole[:, f] - known[:, f]) @ beta
    covariance = robust_covariance(regressors, labeled, residuals[-1] - beta @ residuals[f])
    if counts_unlabeled(evidence):
        covariance += robust_covariance(regressors, unlabeled, beta @ unlabeled_residuals[f])
    sampled = counts_unlabeled(evidence) and not unlabeled.complete
    return normal_fit(evidence.level, theta, covariance, beta, singular=singular, sampled=sampled)


def _weighted_second(regressors: Regressors, rows: RowSet) -> Floats:
    """The mean of w z zᵀ, where w = xᵀ Σ⁻² x."""
    bread = regressors.bread(rows)
    return rows.weighted_second(bread.T @ bread)
