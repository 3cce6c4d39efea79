"""The published least squares."""

from moe_stream.estimators.data import ModelData
from moe_stream.estimators.ols import LeastSquares, coefficients_of, robust_covariance
from moe_stream.estimators.published.mean import solve_weights, unlabeled_weight
from moe_stream.estimators.regressors import Regressors
from moe_stream.estimators.rows import RowSet
from moe_stream.inference.intervals import Fit, normal_fit
from moe_stream.summaries.arrays import Floats


def fit(regression: LeastSquares, data: ModelData) -> Fit:
    regressors = regression.regressors
    labeled, unlabeled, f = data.labeled, data.unlabeled, data.f
    regressors.check_spans(unlabeled, data.options.method)
    known, residuals = coefficients_of(regressors, labeled, data)
    whole, unlabeled_residuals = coefficients_of(regressors, unlabeled, data)
    weighted = _weighted_second(regressors, labeled)
    products = residuals @ weighted @ residuals.T
    h = products[f, f]
    if weight := unlabeled_weight(data):
        h = h + weight * unlabeled_residuals[f] @ _weighted_second(regressors, unlabeled) @ unlabeled_residuals[f].T
    beta, singular = solve_weights(data, h, products[f, -1], weighted.diagonal()[f])

    theta = known[:, -1] + (whole[:, f] - known[:, f]) @ beta
    covariance = robust_covariance(regressors, labeled, residuals[-1] - beta @ residuals[f])
    if data.options.traits.counts_unlabeled:
        covariance += robust_covariance(regressors, unlabeled, beta @ unlabeled_residuals[f])
    sampled = data.options.traits.counts_unlabeled and not unlabeled.complete
    return normal_fit(data.level, theta, covariance, beta, singular=singular, sampled=sampled)


def _weighted_second(regressors: Regressors, rows: RowSet) -> Floats:
    """The mean of w z zᵀ, where w = xᵀ Σ⁻² x."""
    bread = regressors.bread(rows)
    return rows.weighted_second(bread.T @ bread)
