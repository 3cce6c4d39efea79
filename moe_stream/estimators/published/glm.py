"""The published logistic regression, and Poisson regression by the same formulas."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from moe_stream.errors import InputError
from moe_stream.estimators.published.mixing import counts_unlabeled, predictions, solve_weights, unlabeled_weight
from moe_stream.estimators.published.sets import ConfidenceSet, Test, UnboundedError, solve
from moe_stream.estimators.solvers.families import Family, fit_labels, newton
from moe_stream.estimators.solvers.roots import jacobian
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.estimators.view.regressors import Regressors
from moe_stream.inference.intervals import Fit, found
from moe_stream.summaries.arrays import Floats


class Score:
    """m(theta) in the user's regressors, as a function of the white coefficients."""

    def __init__(self, evidence: Evidence, regressors: Regressors, family: Family) -> None:
        self.evidence, self.regressors, self.family = evidence, regressors, family
        labeled, unlabeled = evidence.labeled, evidence.unlabeled
        self.f = predictions(evidence, labeled=False)
        self.x, self.white = regressors.raw @ unlabeled.a, regressors.white @ unlabeled.a
        # The predictions and the label as fed, as lines that apply to z.
        self.fed = np.eye(len(labeled.mean))[evidence.f.start :]
        self.fed[:, 0] = evidence.origin[evidence.f.start :]
        self.products = regressors.raw @ labeled.second[: evidence.f.start] @ self.fed.T
        weighted = self.fed @ labeled.weighted_second(regressors.raw.T @ regressors.raw) @ self.fed.T
        self.traces, self.size = weighted - self.products.T @ self.products, weighted.diagonal()[:-1]
        self.beta, self.singular = self._weights(np.zeros(self.f.shape[1]))
        self.rectifier = self._rectifier(self.beta)

    def _weights(self, mean: Floats) -> tuple[Floats, bool]:
        traces = self.traces
        if weight := unlabeled_weight(self.evidence):
            lines = np.vstack([self.f, mean])
            products = self.x @ lines.T / len(mean)
            traces = traces + weight * ((lines * (self.x**2).sum(0)) @ lines.T / len(mean) - products.T @ products)
        return solve_weights(self.evidence, traces[:-1, :-1], traces[:-1, -1], self.size)

    def _rectifier(self, beta: Floats) -> tuple[Floats, Floats]:
        """The mean of x (fᵀβ - y) over the labeled rows, and that mean's covariance."""
        line, raw = np.append(beta, -1.0), self.regressors.raw
        mean = self.products @ line
        second = raw @ self.evidence.labeled.squared_second(line @ self.fed) @ raw.T
        return mean, (second - mean[:, None] * mean) / self.evidence.n

    def test(self, theta: Floats) -> Test:
        unlabeled, mean = self.evidence.unlabeled, self.family.mean(theta @ self.white)
        beta, (rectifier, covariance) = self.beta, self.rectifier
        if unlabeled_weight(self.evidence):
            beta = self._weights(mean)[0]
            rectifier, covariance = self._rectifier(beta)
        gap = beta @ self.f - mean
        average = unlabeled.average_product(self.regressors.raw, gap)
        covariance = covariance + average.covariance
        if counts_unlabeled(self.evidence):
            covariance += np.atleast_2d(np.cov(self.x * gap, bias=True)) / unlabeled.count
        return Test(average.mean - rectifier, covariance, beta)

    def slope(self, theta: Floats, shift: Floats) -> Floats:
        if unlabeled_weight(self.evidence) or not self.evidence.unlabeled.complete:
            return jacobian(lambda at: self.test(at).beyond(shift), theta, np.full(len(theta), 1e-5))
        mean = self.family.mean(theta @ self.white)
        lines = self.x
        if counts_unlabeled(self.evidence) and shift.any():
            terms = self.x * (self.beta @ self.f - mean)
            terms -= terms.mean(1, keepdims=True)
            lines = self.x * (1 - terms * (shift / self.test(theta).error / len(mean))[:, None])
        return -(lines * self.family.slope(mean)) @ self.white.T / len(mean)


def confidence_set(
    evidence: Evidence, regressors: Regressors, family: Family
) -> tuple[ConfidenceSet | None, frozenset[str]]:
    """None where m has no finite root."""
    regressors.check_spans(evidence.unlabeled, evidence.options.method)
    score = Score(evidence, regressors, family)
    start, separated = fit_labels(family, *regressors.labeled_sample(evidence), evidence.labeled.held)
    findings = found(separation=separated, singular=score.singular, sampled=not evidence.unlabeled.complete)
    # With the weights held fixed the equation is that of a convex loss, which has a safer solver.
    target = score.white @ family.mean(start @ score.white) / score.f.shape[1] + regressors.back.T @ score.test(start).m
    root = newton(family, score.white, target, start)
    if root is None:
        return None, findings
    try:
        root = solve(score, np.zeros(len(root)), root, np.full(len(root), 1e-3))
    except UnboundedError:
        return None, findings
    return ConfidenceSet(score, evidence.level, root, regressors.back, np.linalg.inv(regressors.back)), findings


def regression(evidence: Evidence, regressors: Regressors, family: Family, alone: Callable[[Evidence], Fit]) -> Fit:
    """`alone` gives the labels-only fit."""
    kept, findings = confidence_set(evidence, regressors, family)
    if kept:
        return kept.fit(findings)
    if "separation" not in findings:
        raise InputError(
            f'The solver did not converge: the {family.name} equation of method "{evidence.options.method}" has no '
            "finite root here, as when predictions are not on the label's scale. The default method takes any scale."
        )
    # The labels-only fit is the finite answer, and the note says not to trust it.
    return replace(alone(evidence.alone()), weights=np.zeros(evidence.k), findings=findings)
