"""A regression in which the label is a regressor, and a covariate is the outcome o.

Putting a prediction in the label's place would bias every coefficient. With x = (1, covariates, label) and μ the
family's mean, θ is instead the M-estimate for the gradient x·(μ(xᵀθ) − o).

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

import numpy as np

from moe_stream.errors import InputError, NotEnoughDataError
from moe_stream.estimators import m_estimate
from moe_stream.estimators.guards.extrapolation import extrapolation
from moe_stream.estimators.question import Question
from moe_stream.estimators.solvers.families import Family, fit_labels
from moe_stream.estimators.solvers.roots import Equation, covariates_of
from moe_stream.estimators.view.census import Census, places
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.estimators.view.regressors import Regressors
from moe_stream.inference.options import Options
from moe_stream.summaries.arrays import Floats


@dataclass(frozen=True)
class RegressionGradient:
    """The gradient, for a `family` or else least squares. `columns` and `outcome` are places among the covariates.

    It is multiplied by `white`, which leaves its root as it is and keeps its slope well conditioned.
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


def ask(
    census: Census,
    options: Options,
    family: Family | None,
    outcome: str,
    covariates: Iterable[str] | None,
    intercept: bool,
) -> Question:
    if not isinstance(outcome, str) or outcome == census.label:
        raise InputError(f"outcome must name a covariate, not {outcome!r}. Without it, the label is the outcome.")
    place, *further = places("covariate", outcome, census.covariates)
    if further:
        raise InputError(f"The outcome {outcome!r} has more than two levels. Name a number, or a category of two.")
    outcome = census.covariates[place]
    columns = [j for j in places("covariate", covariates, census.covariates) if j != place]
    if family:
        family.check(outcome, census.pool.low[place], census.pool.high[place])
    evidence, names = Evidence.of(census, options, None), [*(census.covariates[j] for j in columns), census.label]
    regressors = Regressors.among(evidence, [*(1 + j for j in columns), -1], names, intercept)
    score = RegressionGradient(family, columns, place, bool(intercept), regressors.back.T)
    equation = Equation.of(score, regressors.back @ _start(evidence, score, outcome), evidence)
    measure = f"{family.name.title()} regression of" if family else "Least squares of"
    note = m_estimate.few_for_each(evidence, len(regressors.names))
    if columns:
        others = replace(evidence, covariates=tuple(columns))
        note = extrapolation(others, Regressors.of(others, intercept), len(evidence.labels)) or note
    algorithms = m_estimate.algorithms(evidence, equation)
    subject, ratio = (measure, outcome), family.ratio if family else None
    return Question(evidence, subject, regressors.names, algorithms, note, weighs_predictions=False, ratio=ratio)


def _start(evidence: Evidence, score: RegressionGradient, outcome: str) -> Floats:
    """The labels-only fit, in the white regressors."""
    x, held = covariates_of(evidence.labeled), evidence.labeled.held
    white, observed = score.white @ score.regressors(x, evidence.labels), x[:, score.outcome]
    if not score.family:
        return white @ (held.shares * observed)
    theta, separated = fit_labels(score.family, white, observed, held)
    if separated:
        raise NotEnoughDataError(
            f"In the labeled rows the regressors separate {outcome!r}, so a coefficient has no finite estimate. "
            "Label more rows, or leave out the covariate that splits them."
        )
    return theta
