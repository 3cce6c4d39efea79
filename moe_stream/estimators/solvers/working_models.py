"""Models of the label from the covariates and the experts, fitted on the labeled rows and applied to the pool."""

from dataclasses import dataclass

import numpy as np

from moe_stream.estimators.sigmoid import sigmoid
from moe_stream.estimators.solvers.families import LOGISTIC
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.inference.allowances import unseen_variance
from moe_stream.inference.expert_weights import Ridge
from moe_stream.summaries.arrays import Floats, symmetric_product

WORKING_STEPS = 12


@dataclass(frozen=True)
class Regression:
    """A weighted regression on x, with the ridge solver for the controls.

    `lines` are x and the controls' residuals, which are the controls less `a @ x`. `solver` takes a change in the
    rows' weighted targets to the changes in the coefficients of those lines.
    """

    gamma: Floats
    beta: Floats
    a: Floats
    lines: Floats
    solver: Floats
    df: float
    w: Floats

    @classmethod
    def of(
        cls, x: Floats, controls: Floats, target: Floats, w: Floats, n: float, scale: Floats, kin: Floats, noise: Floats
    ) -> "Regression":
        """The rows count as n independent ones."""
        weighted, both = x * w, np.concatenate([controls, target[None]])
        inverse = np.linalg.inv(weighted @ x.T)
        solver, slopes = inverse @ x, both @ weighted.T @ inverse.T
        left, per_row = both - slopes @ x, n / len(w)
        sums, unseen = per_row * ((left * w) @ left.T), per_row * w.sum() * np.diag(noise)
        ridge = Ridge.of(sums, max(n - len(x), 1), scale, kin, unseen)
        a, v = slopes[:-1], left[:-1]
        solver = np.concatenate([solver, per_row * ridge.solver @ v])
        return cls(slopes[-1] - ridge.weights @ a, ridge.weights, a, np.concatenate([x, v]), solver, ridge.df, w)

    @property
    def leverage(self) -> Floats:
        return self.w * np.einsum("ij,ij->j", self.solver, self.lines)


@dataclass(frozen=True)
class Working:
    """A working model: its predictions for the labeled rows and the pool's sample, the latter's derivative by the
    linear predictor, the pool's x and controls, and the variance that errors in those add to a label."""

    fit: Regression
    labeled: Floats
    pool: Floats
    slope: Floats | float
    x: Floats
    controls: Floats
    unseen: float

    def influence(self, weighted_x: Floats) -> Floats:
        """How each label moves the pool's sum of `weighted_x` times the prediction: coefficients by labeled rows.

        It does so through the model's coefficients of x, and through those of the controls net of x.
        """
        pulled = weighted_x * self.slope
        along_x, along_controls = symmetric_product(pulled, self.x), pulled @ self.controls.T
        return np.hstack([along_x, along_controls - along_x @ self.fit.a.T]) @ self.fit.solver


def logistic_model(evidence: Evidence, x: Floats, y: Floats, x_pool: Floats) -> Working:
    """Logistic, since linear controls cover only 83 to 90% of the time where the slope is steep.

    The search starts from zero: from the labels-only fit it overshoots, and the intervals come out wider.
    """
    f, pool, held, n = evidence.f, evidence.pool, evidence.design.labeled, evidence.held_worth
    noise = evidence.gap_noise * pool.variance[f]
    centre, scale = pool.mean[f, None], np.sqrt(pool.variance[f])
    controls, eta, leverage = evidence.labeled.z[f] - centre, np.zeros(len(y)), np.full(len(y), len(x) / len(y))
    counts_as = held.shares * n  # Firth's term is for independent, equal rows
    for _ in range(WORKING_STEPS):
        q = sigmoid(eta)
        w = q * (1 - q) + 1e-9
        target = eta + (y - q + leverage / counts_as * LOGISTIC.firth(q)) / w
        fit = Regression.of(x, controls, target, held.weighted(w), n, scale, evidence.kin, noise)
        eta, before, leverage = fit.gamma @ x + fit.beta @ controls, eta, fit.leverage
        if np.abs(eta - before).max() < 1e-3:
            break
    pool_controls = pool.z[f] - centre
    q_pool = sigmoid(fit.gamma @ x_pool + fit.beta @ pool_controls)
    unseen = float(fit.beta**2 @ noise * np.mean(w**2))
    return Working(fit, sigmoid(eta), q_pool, q_pool * (1 - q_pool), x_pool, pool_controls, unseen)


def linear_model(evidence: Evidence, x: Floats, y: Floats, x_pool: Floats, own: Floats, pool: Floats) -> Working:
    """Least squares of y less the labels-only fit, which is also a control. `own` and `pool` are that fit."""
    f, centre = evidence.f, own.mean()
    controls = np.vstack([evidence.labeled.z[f], own - centre])
    pool_controls = np.vstack([evidence.pool.z[f], pool - centre])
    variance = np.append(evidence.pool.variance[f], pool.var() if pool.std() > 1e-9 * centre else 0.0)
    noise = np.append(evidence.noise, unseen_variance(controls[-1].var(), variance[-1]))
    w, kin = evidence.design.labeled.weighted(np.ones(len(y))), np.append(evidence.kin, 1.0)
    fit = Regression.of(x, controls, y - own, w, evidence.held_worth, np.sqrt(variance), kin, noise)
    q, q_pool = own + fit.gamma @ x + fit.beta @ controls, pool + fit.gamma @ x_pool + fit.beta @ pool_controls
    return Working(fit, q, q_pool, 1.0, x_pool, pool_controls, float(fit.beta**2 @ noise))
