"""The published logistic regression, and Poisson regression by the same formulas."""

from dataclasses import replace

import numpy as np

from moe_stream.errors import InputError
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.glm import Family, GeneralizedLinear, fit_labels, newton
from moe_stream.estimators.m_estimate import jacobian
from moe_stream.estimators.published.mean import solve_weights, unlabeled_weight
from moe_stream.estimators.published.sets import ConfidenceSet, EquationValue, UnboundedError, solve
from moe_stream.estimators.regressors import Regressors
from moe_stream.inference.intervals import Fit, diagnosed
from moe_stream.summaries.arrays import Floats


class RectifiedScore:
    """The estimating function m(theta) in the user's regressors, as a function of the whitened coefficients."""

    def __init__(self, data: ModelData, regressors: Regressors, family: Family) -> None:
        self.data, self.regressors, self.family = data, regressors, family
        labeled, unlabeled = data.labeled, data.unlabeled
        self.f = data.predictions(unlabeled)
        self.x, self.white = regressors.raw @ unlabeled.a, regressors.white @ unlabeled.a
        # The predictions and the label as fed, as linear combinations of z.
        self.fed = np.eye(len(labeled.mean))[data.f.start :]
        self.fed[:, 0] = data.origin[data.f.start :]
        self.products = regressors.raw @ labeled.second[: data.f.start] @ self.fed.T
        weighted = self.fed @ labeled.weighted_second(regressors.raw.T @ regressors.raw) @ self.fed.T
        self.traces, self.size = weighted - self.products.T @ self.products, weighted.diagonal()[:-1]
        self.beta, self.singular = self._weights(np.zeros(self.f.shape[1]))
        self.rectifier = self._rectifier(self.beta)

    def _weights(self, mean: Floats) -> tuple[Floats, bool]:
        traces = self.traces
        if weight := unlabeled_weight(self.data):
            variables = np.vstack([self.f, mean])
            products = self.x @ variables.T / len(mean)
            traces = traces + weight * (
                (variables * (self.x**2).sum(0)) @ variables.T / len(mean) - products.T @ products
            )
        return solve_weights(self.data, traces[:-1, :-1], traces[:-1, -1], self.size)

    def _rectifier(self, beta: Floats) -> tuple[Floats, Floats]:
        """The mean of x (fᵀβ - y) over the labeled rows, and that mean's covariance."""
        combination, raw = np.append(beta, -1.0), self.regressors.raw
        mean = self.products @ combination
        second = raw @ self.data.labeled.squared_second(combination @ self.fed) @ raw.T
        return mean, (second - mean[:, None] * mean) / self.data.n

    def test(self, theta: Floats) -> EquationValue:
        unlabeled, mean = self.data.unlabeled, self.family.mean(theta @ self.white)
        beta, (rectifier, covariance) = self.beta, self.rectifier
        if unlabeled_weight(self.data):
            beta = self._weights(mean)[0]
            rectifier, covariance = self._rectifier(beta)
        gap = beta @ self.f - mean
        average = unlabeled.average_product(self.regressors.raw, gap)
        covariance = covariance + average.covariance
        if self.data.options.traits.counts_unlabeled:
            covariance += np.atleast_2d(np.cov(self.x * gap, bias=True)) / unlabeled.count
        return EquationValue(average.mean - rectifier, covariance, beta)

    def slope(self, theta: Floats, shift: Floats) -> Floats:
        if unlabeled_weight(self.data) or not self.data.unlabeled.complete:
            return jacobian(lambda at: self.test(at).beyond(shift), theta, np.full(len(theta), 1e-5))
        mean = self.family.mean(theta @ self.white)
        variables = self.x
        if self.data.options.traits.counts_unlabeled and shift.any():
            terms = self.x * (self.beta @ self.f - mean)
            terms -= terms.mean(1, keepdims=True)
            variables = self.x * (1 - terms * (shift / self.test(theta).error / len(mean))[:, None])
        return -(variables * self.family.slope(mean)) @ self.white.T / len(mean)


def confidence_set(
    data: ModelData, regressors: Regressors, family: Family
) -> tuple[ConfidenceSet | None, frozenset[str]]:
    """Return the confidence set, or None if m has no finite root, and the codes of any notes."""
    regressors.check_spans(data.unlabeled, data.options.method)
    score = RectifiedScore(data, regressors, family)
    start, separated = fit_labels(family, *regressors.labeled_sample(data), data.labeled.retained)
    diagnostics = diagnosed(separation=separated, singular=score.singular, sampled=not data.unlabeled.complete)
    # With the weights held fixed the equation is that of a convex loss, which has a safer solver.
    target = score.white @ family.mean(start @ score.white) / score.f.shape[1] + regressors.back.T @ score.test(start).m
    root = newton(family, score.white, target, start)
    if root is None:
        return None, diagnostics
    try:
        root = solve(score, np.zeros(len(root)), root, np.full(len(root), 1e-3))
    except UnboundedError:
        return None, diagnostics
    return ConfidenceSet(score, data.level, root, regressors.back, np.linalg.inv(regressors.back)), diagnostics


def fit(regression: GeneralizedLinear, data: ModelData) -> Fit:
    family = regression.family
    kept, diagnostics = confidence_set(data, regression.regressors, family)
    if kept:
        return kept.fit(diagnostics)
    if "separation" not in diagnostics:
        raise InputError(
            f'The solver did not converge: the {family.name} equation of method "{data.options.method}" has no '
            "finite root here, as when predictions are not on the label's scale. The default method takes any scale."
        )
    # The labels-only fit is the finite answer, and the note says not to trust it.
    return replace(regression.fit(data.labels_only()), weights=np.zeros(data.k), diagnostics=diagnostics)
