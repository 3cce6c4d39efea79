"""Logistic and Poisson regression: fit a working model of the label from the covariates and the experts on the
labeled rows, then regress its predictions on the covariates over the pool."""

from dataclasses import dataclass, replace

import numpy as np

from moe_stream.errors import NotEnoughDataError
from moe_stream.estimators.design import Design
from moe_stream.estimators.evidence import Evidence
from moe_stream.estimators.families import LOGISTIC, Family, fit_labels, newton, sigmoid
from moe_stream.estimators.intervals import Fit, at_least, sandwich
from moe_stream.estimators.linear import left_out, normal_fit
from moe_stream.estimators.rows import Rows, scaled_inverse
from moe_stream.estimators.weights import ridge_map, unseen_variance
from moe_stream.summaries.arrays import Floats

WORKING_STEPS = 12


@dataclass(frozen=True)
class Regression:
    """A weighted regression on x, with the ridge solver for the controls.

    `solver` and `g @ v` take a change in the rows' weighted targets to the changes in the coefficients of x and of
    the controls' residuals v, which are the controls less `a @ x`.
    """

    gamma: Floats
    beta: Floats
    solver: Floats
    a: Floats
    v: Floats
    g: Floats
    df: float
    leverage: Floats

    @classmethod
    def of(
        cls, x: Floats, controls: Floats, target: Floats, w: Floats, scale: Floats, kin: Floats, noise: Floats
    ) -> "Regression":
        weighted = x * w
        solver = np.linalg.inv(weighted @ x.T) @ x
        b, a = (w * target) @ solver.T, (w * controls) @ solver.T
        u, v = target - b @ x, controls - a @ x
        cross, gram = v @ (w * u), (v * w) @ v.T + w.sum() * np.diag(noise)
        g, df = ridge_map(gram, cross, float(w @ u**2), len(w) - len(x), scale, kin)
        beta = g @ cross
        leverage = w * (np.einsum("ij,ij->j", solver, x) + np.einsum("ij,ij->j", g @ v, v))
        return cls(b - beta @ a, beta, solver, a, v, g, df, leverage)


@dataclass(frozen=True)
class Working:
    """A working model: its predictions for the labeled rows and the pool's sample, the latter's derivative by the
    linear predictor, the pool's controls, and the variance that stray predictions add to a label."""

    fit: Regression
    labeled: Floats
    pool: Floats
    slope: Floats | float
    controls: Floats
    unseen: float = 0.0


def _logistic_model(evidence: Evidence, x: Floats, y: Floats, x_pool: Floats) -> Working:
    """Logistic, since linear controls cover only 83 to 90% of the time where the slope is steep.

    The search starts from zero: from the labels-only fit it overshoots, and the intervals come out wider.
    """
    f, pool = evidence.f, evidence.pool
    centre, scale = pool.mean[f, None], np.sqrt(pool.variance[f])
    controls, eta, leverage = evidence.labeled.z[f] - centre, np.zeros(len(y)), np.full(len(y), len(x) / len(y))
    for _ in range(WORKING_STEPS):
        q = sigmoid(eta)
        w = q * (1 - q) + 1e-9
        target = eta + (y - q + leverage * LOGISTIC.firth(q)) / w
        fit = Regression.of(x, controls, target, w, scale, evidence.kin, np.zeros(evidence.k))
        eta, before, leverage = fit.gamma @ x + fit.beta @ controls, eta, fit.leverage
        if np.abs(eta - before).max() < 1e-3:
            break
    pool_controls = pool.z[f] - centre
    q_pool = sigmoid(fit.gamma @ x_pool + fit.beta @ pool_controls)
    return Working(fit, sigmoid(eta), q_pool, q_pool * (1 - q_pool), pool_controls)


def _linear_model(evidence: Evidence, x: Floats, y: Floats, x_pool: Floats, own: Floats, pool: Floats) -> Working:
    """Least squares of y less the labels-only fit, which is also a control. `own` and `pool` are that fit."""
    f, centre = evidence.f, own.mean()
    controls = np.vstack([evidence.labeled.z[f], own - centre])
    pool_controls = np.vstack([evidence.pool.z[f], pool - centre])
    variance = np.append(evidence.pool.variance[f], pool.var() if pool.std() > 1e-9 * centre else 0.0)
    noise = unseen_variance(controls.var(1), variance)
    fit = Regression.of(x, controls, y - own, np.ones(len(y)), np.sqrt(variance), np.append(evidence.kin, 1.0), noise)
    q, q_pool = own + fit.gamma @ x + fit.beta @ controls, pool + fit.gamma @ x_pool + fit.beta @ pool_controls
    return Working(fit, q, q_pool, 1.0, pool_controls, float(fit.beta**2 @ noise))


def labeled_sample(evidence: Evidence, design: Design) -> tuple[Floats, Floats]:
    """The white regressors and the labels."""
    x = design.white @ evidence.labeled.z[: design.white.shape[1]]
    if not evidence.labeled.complete and (x.shape[1] <= len(x) or np.linalg.eigvalsh(x @ x.T)[0] < 1e-6):
        raise NotEnoughDataError(
            f"The {x.shape[1]:,} labeled rows that this state retains cannot tell {len(x)} coefficients apart. "
            "Leave out a rare covariate, or feed the rows to a state with a larger retained_rows."
        )
    return x, evidence.labels


def ridge(evidence: Evidence, design: Design, family: Family) -> Fit:
    if not evidence.k:
        return alone(evidence, design, family)
    labeled, pool, (x, y) = evidence.labeled, evidence.pool, labeled_sample(evidence, design)
    start, separated = fit_labels(family, x, y)
    x_pool = design.white @ pool.z[: design.white.shape[1]]
    size = x_pool.shape[1]
    if family is LOGISTIC:
        model = _logistic_model(evidence, x, y, x_pool)
    else:
        model = _linear_model(evidence, x, y, x_pool, family.mean(start @ x), family.mean(start @ x_pool))
    # Convergence is quadratic, and the correction below is one more step.
    theta = newton(family, x_pool, x_pool @ model.pool / size, start, tolerance=0.03)
    if theta is None or size <= 2 * len(x):
        # The working model's predictions have no finite regression, as when they sum to less than zero.
        return replace(alone(evidence.alone(), design, family), weights=np.zeros(evidence.k))

    fit, mean = model.fit, family.mean(theta @ x_pool)
    bread = scaled_inverse((x_pool * family.slope(mean)) @ x_pool.T / size)
    pulled = x_pool * model.slope
    along_x, along_controls = pulled @ x_pool.T / size, pulled @ model.controls.T / size
    influence = bread @ (along_x @ fit.solver + (along_controls - along_x @ fit.a.T) @ fit.g @ fit.v)
    error, explained = y - model.labeled, model.pool - mean
    unheld, sampling = _unheld_labels(labeled, design, bread, error)
    in_pool = pool.average_product(bread @ design.white, explained)
    theta = theta + influence @ error + unheld + in_pool.mean

    repeat, out = evidence.n / len(y), design.back @ bread
    residual = np.sqrt((left_out(error, fit.leverage) ** 2 + model.unseen) * evidence.level.unknown)
    terms = design.back @ influence * (residual / repeat)
    covariance = repeat * terms @ terms.T + design.back @ (sampling + in_pool.covariance) @ design.back.T
    if not evidence.options.finite_pool:
        covariance += out @ ((x_pool * explained**2) @ x_pool.T) @ out.T / (size * pool.count)
    covariance = at_least(covariance, (out @ out.T).diagonal() * evidence.least_noise / evidence.n)
    spread = sandwich(design.back @ theta, covariance, terms**2, max(len(y) - len(x) - fit.df, 1.0), repeat)
    sampled = not (labeled.complete and pool.complete)
    return Fit.of(spread, evidence.level, fit.beta[: evidence.k], covariance, sampled=sampled, separation=separated)


def _unheld_labels(labeled: Rows, design: Design, bread: Floats, error: Floats) -> tuple[Floats, Floats]:
    """What the labels beyond the sample change in the white coefficients, and the covariance of that change."""
    whole = labeled.average_product(bread @ design.white, error)
    return whole.mean - bread @ design.white @ (labeled.a @ error) / len(error), whole.covariance


def alone(evidence: Evidence, design: Design, family: Family) -> Fit:
    """The labels-only fit: HC0 for method "classical", else leave-one-out residuals and Student's t."""
    x, y = labeled_sample(evidence, design)
    theta, separated = fit_labels(family, x, y)
    mean, size = family.mean(theta @ x), len(y)
    slope, repeat = family.slope(mean), evidence.n / size
    bread = scaled_inverse((x * slope) @ x.T / size)
    unheld, sampling = _unheld_labels(evidence.labeled, design, bread, y - mean)
    theta, out, plain = design.back @ (theta + unheld), design.back @ bread, evidence.options.method == "classical"
    error = y - mean if plain else left_out(y - mean, slope * np.einsum("ij,ij->j", bread @ x, x) / size)
    terms = out @ x * (error * np.sqrt(evidence.level.unknown) / evidence.n)
    covariance = repeat * terms @ terms.T + design.back @ sampling @ design.back.T
    findings = {"sampled": not evidence.labeled.complete, "separation": separated}
    if plain:
        return normal_fit(evidence, theta, covariance, np.empty(0), **findings)
    covariance = at_least(covariance, (out @ out.T).diagonal() * evidence.least_noise / evidence.n)
    spread = sandwich(theta, covariance, terms**2, max(size - len(x), 1), repeat)
    return Fit.of(spread, evidence.level, np.empty(0), covariance, **findings)
