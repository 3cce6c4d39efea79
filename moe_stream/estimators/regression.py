"""The three regressions, with the label as their outcome or as one of their regressors.

With the label as the outcome, `ols` and `glm` do the work. If a covariate o is the outcome, the label is a regressor,
and putting a prediction in its place would bias every coefficient. With x = (1, covariates, label) and μ the family's
mean, θ is then the M-estimate for the gradient x·(μ(xᵀθ) − o).

>>> from moe_stream import Accumulator
>>> y, noise = np.repeat([0.0, 1.0], 20), np.tile([-1.0, 1.0], 20)
>>> acc = Accumulator(1, ["votes"], label="positive")
>>> acc.update(y, x=1 + 2 * y + noise, y=y)
>>> result = acc.ols(outcome="votes")
>>> result.names, result.estimate.round(6)
(('intercept', 'positive'), array([1., 2.]))
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from moe_stream.errors import InputError, NotEnoughDataError
from moe_stream.estimators.answers import Estimand
from moe_stream.estimators.data import ModelData, column_indices
from moe_stream.estimators.glm import LOGISTIC, POISSON, Family, GeneralizedLinear, fit_labels
from moe_stream.estimators.m_estimate import Equation, MEstimand, covariates_of, few_for_each
from moe_stream.estimators.ols import LeastSquares
from moe_stream.estimators.regressors import Regressors, extrapolation
from moe_stream.estimators.statistics import SufficientStatistics
from moe_stream.inference.options import Options
from moe_stream.summaries.arrays import Floats


def _regression(
    family: Family | None,
    stats: SufficientStatistics,
    options: Options,
    covariates: Iterable[str] | None = None,
    intercept: bool = True,
    outcome: str | None = None,
) -> Estimand:
    if outcome is not None:
        return _label_as_regressor(stats, options, family, outcome, covariates, intercept)
    if family is None:
        return LeastSquares(ModelData.of(stats, options, covariates), intercept)
    family.check(stats.label, stats.labeled.low[-1], stats.labeled.high[-1])
    return GeneralizedLinear(ModelData.of(stats, options, covariates), family, intercept)


ols = partial(_regression, None)
logistic = partial(_regression, LOGISTIC)
poisson = partial(_regression, POISSON)


@dataclass(frozen=True)
class RegressionGradient:
    """The gradient for a `family`, or else for least squares. `columns` and `outcome` are indices of covariates.

    It is multiplied by `white`, which leaves its root as it is and keeps its derivative well conditioned.
    """

    family: Family | None
    columns: list[int]
    outcome: int
    intercept: bool
    white: Floats

    def regressors(self, x: Floats, y: Floats) -> Floats:
        return np.vstack([np.ones((int(self.intercept), len(y))), x.T[self.columns], y])

    def __call__(self, theta: Floats, x: Floats, y: Floats) -> Floats:
        regressors = self.regressors(x, y)
        fitted = self.family.mean(theta @ regressors) if self.family else theta @ regressors
        return (self.white @ regressors * (fitted - x[:, self.outcome])).T


def _label_as_regressor(
    stats: SufficientStatistics,
    options: Options,
    family: Family | None,
    outcome: str,
    covariates: Iterable[str] | None,
    intercept: bool,
) -> MEstimand:
    if not isinstance(outcome, str) or outcome == stats.label:
        raise InputError(f"outcome must name a covariate, not {outcome!r}. Without it, the label is the outcome.")
    place, *further = column_indices("covariate", outcome, stats.covariates)
    if further:
        raise InputError(f"The outcome {outcome!r} has more than two levels. Name a number, or a category of two.")
    outcome = stats.covariates[place]
    columns = [j for j in column_indices("covariate", covariates, stats.covariates) if j != place]
    if family:
        family.check(outcome, stats.pool.low[place], stats.pool.high[place])
    data, names = ModelData.of(stats, options, None), [*(stats.covariates[j] for j in columns), stats.label]
    regressors = Regressors.among(data, [*(1 + j for j in columns), -1], names, intercept)
    score = RegressionGradient(family, columns, place, bool(intercept), regressors.back.T)
    equation = Equation.of(score, regressors.back @ _start(data, score, outcome), data)
    measure = f"{family.name.title()} regression of" if family else "Least squares of"
    note = few_for_each(data, len(regressors.names))
    if columns:
        others = replace(data, covariates=tuple(columns))
        note = extrapolation(others, Regressors.of(others, intercept), len(data.labels)) or note
    return MEstimand(data, equation, (measure, outcome), regressors.names, note, family.ratio if family else None)


def _start(data: ModelData, score: RegressionGradient, outcome: str) -> Floats:
    """The labels-only coefficients of the whitened regressors."""
    x, retained = covariates_of(data.labeled), data.labeled.retained
    white, observed = score.white @ score.regressors(x, data.labels), x[:, score.outcome]
    if not score.family:
        return white @ (retained.shares * observed)
    theta, separated = fit_labels(score.family, white, observed, retained)
    if separated:
        raise NotEnoughDataError(
            f"In the labeled rows the regressors separate {outcome!r}, so a coefficient has no finite estimate. "
            "Label more rows, or leave out the covariate that splits them."
        )
    return theta
