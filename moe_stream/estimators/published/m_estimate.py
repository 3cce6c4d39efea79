"""The published M-estimator: at each theta, the mixture's weights minimise the trace of the rectifier's covariance."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp, softmax

from moe_stream.errors import InputError
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.m_estimate import Equation, MEstimand, covariates_of, jacobian, labels_root
from moe_stream.estimators.published.mean import mean_weights, unlabeled_weight, uses_sample
from moe_stream.estimators.published.sets import ConfidenceSet, EquationValue, UnboundedError, solve
from moe_stream.inference.intervals import Fit, diagnosed
from moe_stream.summaries.arrays import Floats


@dataclass(frozen=True)
class Mixture:
    """fᵀβ; the same with the 1-norm of β at most `radius`; log Σ exp(β[k] f[k]); or the sigmoid of fᵀβ."""

    kind: str
    radius: float | None

    def value(self, beta: Floats, f: Floats) -> Floats:
        if self.kind == "softmax":
            return logsumexp(beta[:, None] * f, axis=0)
        return expit(beta @ f) if self.kind == "sigmoid" else beta @ f

    def slope(self, beta: Floats, f: Floats) -> Floats:
        """The value's derivative by each weight."""
        if self.kind == "softmax":
            return f * softmax(beta[:, None] * f, axis=0)
        return f * (expit(beta @ f) * expit(-beta @ f)) if self.kind == "sigmoid" else f


class RectifiedEquation:
    def __init__(self, data: ModelData, equation: Equation, mixture: Mixture) -> None:
        self.data, self.equation, self.mixture = data, equation, mixture
        self.x, self.x_unlabeled = covariates_of(data.labeled), covariates_of(data.unlabeled)
        self.f, self.f_unlabeled = data.predictions(data.labeled), data.predictions(data.unlabeled)
        self.alone = labels_root(equation, self.x, data.labels, data.labeled.retained)
        self.start, self.singular = mean_weights(data)
        self.fixed = self.singular or data.options.traits.equal_weights
        if mixture.kind in ("softmax", "sigmoid") and not data.options.traits.equal_weights:
            self.start, self.singular, self.fixed = np.full(data.k, float(mixture.kind == "softmax")), False, False
        if mixture.radius:
            self.start = self.start / max(1.0, np.abs(self.start).sum() / mixture.radius)
        # Every search then descends from the best weights at the labels-only root.
        self.start = self._weights(self.alone.theta)

    def _terms(self, theta: Floats, beta: Floats) -> tuple[Floats, Floats]:
        """The residuals whose squares sum to what the weights minimise, and their derivatives by the weights."""
        data, y = self.data, self.data.labels
        sets = [(self.x, self.f, self.equation(theta, self.x, y), 1 / (len(y) - 1))]
        if weight := unlabeled_weight(data):
            sets.append((self.x_unlabeled, self.f_unlabeled, np.zeros((1, 1)), weight / self.f_unlabeled.shape[1]))
        residuals, slopes = [], []
        for x, f, own, share in sets:
            mixed = self.mixture.value(beta, f)
            step = 1e-5 * (y.std() or 1.0) + 1e-10 * np.abs(mixed)
            by_label = (self.equation(theta, x, mixed + step) - self.equation(theta, x, mixed - step)) / (2 * step)
            variables = np.concatenate(
                [[self.equation(theta, x, mixed) - own], self.mixture.slope(beta, f)[:, None] * by_label]
            )
            variables = ((variables - variables.mean(2, keepdims=True)) * np.sqrt(share)).reshape(len(variables), -1)
            residuals.append(variables[0])
            slopes.append(variables[1:].T)
        return np.concatenate(residuals), np.concatenate(slopes)

    def _weights(self, theta: Floats) -> Floats:
        from scipy.optimize import least_squares, minimize

        if self.fixed:
            return self.start
        last: dict[bytes, tuple[Floats, Floats]] = {}

        def terms(beta: Floats) -> tuple[Floats, Floats]:
            if beta.tobytes() not in last:
                last.clear()
                last[beta.tobytes()] = self._terms(theta, beta)
            return last[beta.tobytes()]

        radius, k = self.mixture.radius, len(self.start)
        if radius is None:
            tight = {"xtol": 1e-9, "ftol": 1e-13, "gtol": None, "x_scale": "jac"}
            return least_squares(lambda b: terms(b)[0], self.start, lambda b: terms(b)[1], **tight).x
        size = (terms(self.start)[0] ** 2).sum() or 1.0

        def loss(parts: Floats) -> tuple[float, Floats]:
            """Of the weights' positive and negative parts, in which the constraint is linear."""
            residuals, slopes = terms(parts[:k] - parts[k:])
            gradient = 2 * residuals @ slopes / size
            return float(residuals @ residuals / size), np.append(gradient, -gradient)

        within = {"type": "ineq", "fun": lambda parts: radius - parts.sum(), "jac": lambda parts: -np.ones(2 * k)}
        start, options = np.maximum(np.append(self.start, -self.start), 0), {"ftol": 1e-15, "maxiter": 200}
        parts = minimize(
            loss, start, jac=True, method="SLSQP", bounds=[(0, None)] * (2 * k), constraints=within, options=options
        ).x
        return parts[:k] - parts[k:]

    def test(self, theta: Floats) -> EquationValue:
        data, beta = self.data, self._weights(theta)
        mixed = self.equation(theta, self.x, self.mixture.value(beta, self.f))
        rectifier = self.equation(theta, self.x, data.labels) - mixed
        imputed = self.equation(theta, self.x_unlabeled, self.mixture.value(beta, self.f_unlabeled))
        known, whole = data.labeled.average(rectifier), data.unlabeled.average(imputed)
        covariance = np.atleast_2d(np.cov(rectifier)) / data.n + known.covariance + whole.covariance
        if data.options.traits.counts_unlabeled:
            covariance += np.cov(imputed, bias=True) / data.unlabeled.count
        return EquationValue(whole.mean + known.mean, covariance, beta)

    def slope(self, theta: Floats, shift: Floats) -> Floats:
        # The steps are a fifth of a standard error: the best weights can jump as theta moves, and m with them.
        return jacobian(lambda at: self.test(at).beyond(shift), theta, 200 * self.alone.steps)


def fit(estimand: MEstimand, data: ModelData) -> Fit:
    mixture = Mixture(estimand.mixture, estimand.radius)
    statistic = RectifiedEquation(data, estimand.equation, mixture)
    alone = statistic.alone
    statistic.test(alone.theta)  # a gradient that fails at the predictions gets its own error
    try:
        root = solve(statistic, np.zeros(len(alone.theta)), alone.theta, 1e3 * alone.steps)
    except UnboundedError:
        raise InputError(
            f'The solver did not converge: with method "{data.options.method}" and the {mixture.kind} mixture, the '
            "estimating equation has no root near the labels-only one. Try another mixture, or the default method."
        ) from None
    identity = np.eye(len(root))
    diagnostics = diagnosed(singular=statistic.singular, sampled=uses_sample(data))
    return ConfidenceSet(statistic, data.level, root, identity, identity).fit(diagnostics)
