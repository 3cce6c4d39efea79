"""Logistic and Poisson regression.

A working model predicts the label, as q, from the covariates x and the experts. With μ the family's mean:

    θ solves  mean over the pool of x (q − μ(xᵀθ)) = 0
    estimate = θ + Σ over the labeled rows of influence · (y − q)

A row's influence is how far its label moves θ by way of the working model. The variance is that of this sum, with
leave-one-out residuals, plus that of the pool's mean.

Counts that average 2 where x is 0, and 6 where it is 1:

>>> from moe_stream import Accumulator
>>> x, y = np.repeat([0.0, 1.0], 20), np.repeat([2.0, 6.0], 20) + np.tile([-1, 1], 20)
>>> acc = Accumulator(1, 1)
>>> acc.update(y, x=x, y=y)
>>> acc.update(y, x=x)
>>> np.exp(acc.poisson().estimate).round(3)
array([2., 3.])
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from moe_stream.estimators import label_regressor
from moe_stream.estimators.guards.extrapolation import extrapolation, heavy_tailed
from moe_stream.estimators.published import glm as published
from moe_stream.estimators.question import Algorithms, Question
from moe_stream.estimators.solvers.families import LOGISTIC, POISSON, Family, fit_labels, newton
from moe_stream.estimators.solvers.working_models import Working, linear_model, logistic_model
from moe_stream.estimators.view.census import Census
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.estimators.view.regressors import Regressors
from moe_stream.estimators.view.rows import RowSet
from moe_stream.inference.design import Held
from moe_stream.inference.intervals import Fit, normal_fit
from moe_stream.inference.matrices import scaled_inverse
from moe_stream.inference.options import Options
from moe_stream.inference.residuals import left_out
from moe_stream.inference.variance import Linearization, regression_fit, sandwich
from moe_stream.summaries.arrays import Floats, symmetric_product

LabelsFit: TypeAlias = Callable[[], tuple[Floats, bool]]
"""Gives the labels-only coefficients, and whether the labels are separated. It solves once for all of a question."""


def ridge(evidence: Evidence, regressors: Regressors, family: Family, labels_fit: LabelsFit) -> Fit:
    if not evidence.k:
        return alone(evidence, regressors, family, labels_fit)
    labeled, pool, (x, y) = evidence.labeled, evidence.pool, regressors.labeled_sample(evidence)
    x_pool = regressors.white @ pool.z[: regressors.white.shape[1]]
    held, weighted, size = evidence.design.labeled, pool.held.weighted(x_pool), x_pool.shape[1]

    # Regress the working model's predictions over the pool. Convergence is quadratic, and a last step follows.
    start, separated = labels_fit()
    model = _working_model(evidence, family, start, x, x_pool)
    theta = newton(family, x_pool, weighted @ model.pool / size, start, tolerance=0.03, weighted=weighted)
    if theta is None or size <= 2 * len(x):
        # The predictions have no finite regression, as when they sum to less than zero.
        return replace(alone(evidence.alone(), regressors, family, labels_fit), weights=np.zeros(evidence.k))
    mean = family.mean(theta @ x_pool)
    bread = scaled_inverse(symmetric_product(weighted * family.slope(mean), x_pool) / size)

    # Correct by the labels' errors, and by the rows that the samples lack.
    influence = bread @ model.influence(weighted) * (len(y) / size)
    error, explained = y - model.labeled, model.pool - mean
    unheld, unheld_covariance = _unheld_labels(labeled, regressors, bread, error)
    in_pool = pool.average_product(bread @ regressors.white, explained)
    estimate = theta + influence @ (held.shares * error) + unheld + in_pool.mean

    back, out, working = regressors.back, regressors.back @ bread, model.fit
    errors = left_out(
        error, working.lines * (working.w / held.weighted(np.ones(1))), held.weighted(working.solver), held
    )
    influence = back @ influence
    if (heavy := heavy_tailed(evidence, regressors)).any():
        own = _Own(family, start, x, y, held)
        growth = _at_own_slope(influence, errors, back @ own.bread @ x, own.left_out(), held)
        influence[heavy] *= growth[heavy, None]
    fit = Linearization(
        back @ estimate,
        influence,
        errors,
        spent=len(x) + working.df,
        explained=lambda: out @ x_pool * explained,
        noise=model.unseen,
        sampling=back @ (unheld_covariance + in_pool.covariance) @ back.T,
    )
    floor = (out @ out.T).diagonal() * evidence.floor(errors)
    findings = {"sampled": not (labeled.complete and pool.complete), "separation": separated}
    return regression_fit(fit, evidence.design, floor, working.beta[: evidence.k], **findings)


class _Own:
    """The labels-only fit's residuals, and the inverse of its slope."""

    def __init__(self, family: Family, theta: Floats, x: Floats, y: Floats, held: Held) -> None:
        mean = family.mean(theta @ x)
        self._x, self._slope, self._held = x, family.slope(mean), held
        self.residuals, self.bread = y - mean, scaled_inverse((x * (self._slope * held.shares)) @ x.T)

    def left_out(self) -> Floats:
        return left_out(self.residuals, self._x * self._slope, self.bread @ self._x * self._held.shares, self._held)


def _at_own_slope(influence: Floats, errors: Floats, own_influence: Floats, own_errors: Floats, held: Held) -> Floats:
    """How much larger each coefficient's error is at the labels-only fit's slope, up to that fit's own error.

    Labels that miss a covariate's far values give a working model that is sure of those rows, and small terms.
    """
    terms = influence * errors, own_influence * errors, own_influence * own_errors
    now, at_own, alone = (np.linalg.norm(each * held.shares, axis=1) for each in terms)
    return np.maximum(np.minimum(at_own, alone) / np.where(now > 0, now, np.inf), 1.0)


def _working_model(evidence: Evidence, family: Family, alone: Floats, x: Floats, x_pool: Floats) -> Working:
    """`alone` are the labels-only coefficients."""
    if family is LOGISTIC:
        return logistic_model(evidence, x, evidence.labels, x_pool)
    return linear_model(evidence, x, evidence.labels, x_pool, family.mean(alone @ x), family.mean(alone @ x_pool))


def _unheld_labels(labeled: RowSet, regressors: Regressors, bread: Floats, error: Floats) -> tuple[Floats, Floats]:
    """What the labels beyond the sample change in the white coefficients, and the covariance of that change."""
    if labeled.complete:
        return np.zeros(len(bread)), np.zeros_like(bread)
    whole = labeled.average_product(bread @ regressors.white, error)
    return whole.mean - bread @ regressors.white @ (labeled.a @ (labeled.held.shares * error)), whole.covariance


def alone(evidence: Evidence, regressors: Regressors, family: Family, labels_fit: LabelsFit) -> Fit:
    """The labels-only fit: HC0 for method "classical", else leave-one-out residuals and Student's t."""
    (x, y), design, back = regressors.labeled_sample(evidence), evidence.design, regressors.back
    held = design.labeled
    theta, separated = labels_fit()
    own = _Own(family, theta, x, y, held)
    unheld, sampling = _unheld_labels(evidence.labeled, regressors, own.bread, own.residuals)
    estimate, out, sampling = back @ (theta + unheld), back @ own.bread, back @ sampling @ back.T
    findings = {"sampled": not evidence.labeled.complete, "separation": separated}
    if not evidence.options.traits.default:
        covariance = sandwich(out @ x * own.residuals, design) + sampling
        return normal_fit(evidence.level, estimate, covariance, np.empty(0), **findings)
    errors = own.left_out()
    fit = Linearization(estimate, out @ x, errors, spent=len(x), sampling=sampling)
    return regression_fit(fit, design, (out @ out.T).diagonal() * evidence.floor(errors), np.empty(0), **findings)


def _ask(
    family: Family,
    census: Census,
    options: Options,
    covariates: Iterable[str] | None = None,
    intercept: bool = True,
    outcome: str | None = None,
) -> Question:
    if outcome is not None:
        return label_regressor.ask(census, options, family, outcome, covariates, intercept)
    family.check(census.label, census.labeled.low[-1], census.labeled.high[-1])
    evidence = Evidence.of(census, options, covariates)
    regressors = Regressors.of(evidence, intercept)
    labels_fit = cache(lambda: fit_labels(family, *regressors.labeled_sample(evidence), evidence.design.labeled))
    default, classical = (
        partial(f, regressors=regressors, family=family, labels_fit=labels_fit) for f in (ridge, alone)
    )
    theirs = partial(published.regression, regressors=regressors, family=family, alone=classical)
    subject, algorithms = (f"{family.name.title()} regression of", census.label), Algorithms(default, classical, theirs)
    note = extrapolation(evidence, regressors, len(evidence.labels))
    return Question(evidence, subject, regressors.names, algorithms, note, ratio=family.ratio)


ask_logistic = partial(_ask, LOGISTIC)
ask_poisson = partial(_ask, POISSON)
