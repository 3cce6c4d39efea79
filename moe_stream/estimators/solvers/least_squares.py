"""Least squares and its sandwich, from a set of rows' moments."""

from moe_stream.estimators.view.evidence import Evidence
from moe_stream.estimators.view.regressors import Regressors
from moe_stream.estimators.view.rows import RowSet
from moe_stream.inference.matrices import identity
from moe_stream.summaries.arrays import Floats


def coefficients_of(regressors: Regressors, rows: RowSet, evidence: Evidence) -> tuple[Floats, Floats]:
    """Regress each entry of z, as it was fed: its coefficients as a column, its residual as a line to apply to z."""
    size, x = len(rows.mean), regressors.padded(len(rows.mean))
    white = regressors.inverse_second(rows) @ x @ rows.second
    coefficients, residuals, origin = regressors.back @ white, identity(size) - white.T @ x, evidence.origin[:size]
    # z is centred. An intercept takes up the origin exactly; other regressors fit it as they fit z's leading 1.
    if regressors.names[0] == "intercept":
        coefficients[0] += origin
        return coefficients, residuals
    return coefficients + coefficients[:, :1] * origin, residuals + origin[:, None] * residuals[0]


def robust_covariance(regressors: Regressors, rows: RowSet, residual: Floats) -> Floats:
    """HC0, for the residual `residual @ z`."""
    bread = regressors.bread(rows)
    return bread @ rows.squared_second(residual) @ bread.T / rows.count
