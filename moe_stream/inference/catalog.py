"""The table of estimators and the table of methods. It imports no NumPy, so that `--help` can read it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimator:
    """Where an estimator is defined and what it supports. `constructor` in `module` makes its `Estimand`."""

    module: str
    constructor: str
    needs_covariates: bool = False
    needs_grid: bool = False
    """Whether a state made for this one question should keep the quantile grid."""
    has_overall: bool = False
    """Whether `Grouped.overall` combines its answers over groups."""
    has_plan: bool = False
    """Whether `Accumulator.plan` forecasts its interval."""
    takes_partial: bool = False


ESTIMATORS = {
    "mean": Estimator("mean", "Mean", has_overall=True, has_plan=True, takes_partial=True),
    "quantile": Estimator("quantile", "Quantile", needs_grid=True),
    "shares": Estimator("shares", "Shares", needs_grid=True),
    "ols": Estimator("regression", "ols", needs_covariates=True),
    "logistic": Estimator("regression", "logistic", needs_covariates=True),
    "poisson": Estimator("regression", "poisson", needs_covariates=True),
    "m_estimate": Estimator("m_estimate", "of_gradient"),
}
"""Each key is the name of a method of `Accumulator`."""


@dataclass(frozen=True)
class Method:
    """`algorithm` is "default", "published" or "classical". `baseline` is the method of the labels-only result."""

    algorithm: str
    baseline: str = "classical"
    counts_unlabeled: bool = True
    """Whether the interval includes the variance of the unlabeled term."""
    refines_weights: bool = False
    """Whether the weights minimise that variance too."""
    equal_weights: bool = False

    @property
    def default(self) -> bool:
        """Whether it has the small-sample corrections, which `anytime` and `finite_pool` rely on."""
        return self.algorithm == "default"

    @property
    def published(self) -> bool:
        return self.algorithm == "published"

    @property
    def uses_experts(self) -> bool:
        return self.algorithm != "classical"


DEFAULT_METHOD = "ridge"
METHODS = {
    "ridge": Method("default", baseline="ridge"),
    "moe": Method("published", counts_unlabeled=False),
    "moe+": Method("published"),
    "moe++": Method("published", refines_weights=True),
    "ppi": Method("published", equal_weights=True),
    "classical": Method("classical"),
}
ALTERNATIVES = ("two-sided", "less", "greater")
PLANNED_LABELS = 500
