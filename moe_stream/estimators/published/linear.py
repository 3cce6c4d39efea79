"""The published least squares."""

from moe_stream.estimators.design import Design
from moe_stream.estimators.evidence import Evidence
from moe_stream.estimators.intervals import Fit
from moe_stream.estimators.linear import coefficients_of, normal_fit, robust_covariance
from moe_stream.estimators.published.mixing import counts_unlabeled, solve_weights, unlabeled_weight
from moe_stream.estimators.rows import Rows
from moe_stream.summaries.arrays import Floats


def ols(evidence: Evidence, design: Design) -> Fit:
    labeled, unlabeled, f = evidence.labeled, evidence.unlabeled, evidence.f
    design.check_spans(unlabeled, evidence.options.method)
    known, residuals = coefficients_of(design, labeled, evidence)
    whole, unlabeled_residuals = coefficients_of(design, unlabeled, evidence)
    weighted = _weighted_second(design, labeled)
    products = residuals @ weighted @ residuals.T
    h = products[f, f]
    if weight := unlabeled_weight(evidence):
        h = h + weight * unlabeled_residuals[f] @ _weighted_second(design, unlabeled) @ unlabeled_residuals[f].T
    beta, singular = solve_weights(evidence, h, products[f, -1], weighted.diagonal()[f])

    theta = known[:, -1] + (whole[:, f] - known[:, f]) @ beta
    covariance = robust_covariance(design, labeled, residuals[-1] - beta @ residuals[f])
    if counts_unlabeled(evidence):
        covariance += robust_covariance(design, unlabeled, beta @ unlabeled_residuals[f])
    sampled = counts_unlabeled(evidence) and not unlabeled.complete
    return normal_fit(evidence, theta, covariance, beta, singular=singular, sampled=sampled)


def _weighted_second(design: Design, rows: Rows) -> Floats:
    """The mean of w z zᵀ, where w = xᵀ Σ⁻² x."""
    bread = design.bread(rows)
    return rows.weighted_second(bread.T @ bread)
