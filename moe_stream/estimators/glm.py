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

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from moe_stream.errors import InputError
from moe_stream.estimators.answers import Estimand
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.regressors import Regressors, extrapolation, heavy_tailed
from moe_stream.estimators.rows import RowSet
from moe_stream.inference.corrections import unseen_variance
from moe_stream.inference.design import RetainedSample
from moe_stream.inference.expert_weights import Ridge
from moe_stream.inference.intervals import Fit, normal_fit
from moe_stream.inference.numerics import scaled_inverse, sigmoid
from moe_stream.inference.variance import Linearization, leave_one_out, regression_fit, sandwich
from moe_stream.summaries.arrays import Floats, symmetric_product

MOST_STEPS = 40
LONGEST_STEP = 3.0
"""How far one step may move a typical row's linear predictor."""


@dataclass(frozen=True)
class Family:
    """A generalized linear model with its canonical link. `ratio` is what a coefficient's exponential is called.

    `mean` is the inverse link, and `slope` gives its derivative from the mean. `firth` gives, from the mean, Firth's
    adjustment per unit of leverage, which keeps a fit finite when the labels are separated.
    """

    name: str
    ratio: str
    largest_label: float
    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    firth: Callable[[Floats], Floats]

    def check(self, name: str, low: float, high: float) -> None:
        """Refuse an outcome whose range, from `low` to `high`, does not suit the family."""
        if low < 0 or high > self.largest_label:
            wanted = "from 0 to 1" if self.largest_label == 1 else "that are counts, 0 or more"
            raise InputError(
                f"A {self.name} regression takes labels {wanted}, but {name!r} holds "
                f"{low if low < 0 else high:g}. Recode the labels, or use ols."
            )


def _exponential(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, 150))


def _bernoulli_variance(mean: Floats) -> Floats:
    return mean * (1 - mean)


def _toward_half(mean: Floats) -> Floats:
    return 0.5 - mean


def _half(mean: Floats) -> Floats:
    return np.full_like(mean, 0.5)


LOGISTIC = Family("logistic", "odds ratio", 1.0, sigmoid, _bernoulli_variance, _toward_half)
POISSON = Family("Poisson", "rate ratio", np.inf, _exponential, np.positive, _half)


def newton(
    family: Family, x: Floats, target: Floats, start: Floats, tolerance: float = 1e-9, weighted: Floats | None = None
) -> Floats | None:
    """Solve for the theta at which the mean of x * family.mean(theta @ x) is `target`. None if there is no finite one.

    `x` is (coefficients, rows), and about orthonormal. If the rows have weights, `weighted` is x times those.
    """
    theta, size, weighted = start, x.shape[1], x if weighted is None else weighted
    mean = family.mean(theta @ x)
    gap = target - weighted @ mean / size
    for _ in range(MOST_STEPS):
        try:
            step = np.linalg.solve(symmetric_product(weighted * family.slope(mean), x) / size, gap)
        except np.linalg.LinAlgError:
            return None
        length = float(np.abs(step).max())
        if not length < 1e100:
            return None
        if length <= tolerance:
            return theta + step
        step *= min(1.0, max(LONGEST_STEP, np.abs(theta).max() / 2) / length)
        # The loss is convex, so a step is too long if the slope along it has turned further than it began.
        for _ in range(30):
            mean = family.mean((theta + step) @ x)
            after = target - weighted @ mean / size
            if -step @ after <= 0.5 * step @ gap:
                break
            step /= 2
        theta, gap = theta + step, after
    return None


def fit_labels(family: Family, x: Floats, y: Floats, retained: RetainedSample) -> tuple[Floats, bool]:
    """Return the maximum-likelihood fit, or Firth's if the labels are separated, and whether they are."""
    size, weighted = len(y), retained.weighted(x)
    theta = (
        np.zeros(len(x))
        if family.largest_label == 1
        else weighted.mean(1) * np.log(retained.weighted(y).mean() + 0.5 / size)
    )
    fitted = newton(family, x, weighted @ y / size, theta, weighted=weighted)
    if fitted is not None:
        # Rounding can end the search on rows whose fitted mean has reached its limit.
        slope = family.slope(family.mean(fitted @ x))
        if np.linalg.eigvalsh((weighted * slope) @ x.T)[0] > 1e-10 * max(slope.sum(), min(y.max(), 1.0)):
            return fitted, False
    for _ in range(3 * MOST_STEPS):
        mean = family.mean(theta @ x)
        slope = family.slope(mean) + 1e-12
        solver = np.linalg.pinv((weighted * slope) @ x.T, hermitian=True) @ weighted
        step = solver @ (y - mean + slope * np.einsum("ij,ij->j", solver, x) * family.firth(mean))
        theta = theta + step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-7:
            break
    return theta, True


WORKING_STEPS = 12


@dataclass(frozen=True)
class WeightedRidge:
    """A weighted regression with free coefficients `gamma` on x, and ridge coefficients `beta` on the controls.

    `variables` are x and the controls' residuals, which are the controls less `a @ x`. `solver` takes a change in the
    rows' weighted targets to the change in the coefficients of those variables.
    """

    gamma: Floats
    beta: Floats
    a: Floats
    variables: Floats
    solver: Floats
    df: float
    w: Floats

    @classmethod
    def of(
        cls,
        x: Floats,
        controls: Floats,
        target: Floats,
        w: Floats,
        n: float,
        scale: Floats,
        similarity: Floats,
        noise: Floats,
    ) -> "WeightedRidge":
        """`w` are the rows' weights, and n is their effective sample size."""
        weighted, both = x * w, np.concatenate([controls, target[None]])
        inverse = np.linalg.inv(weighted @ x.T)
        solver, slopes = inverse @ x, both @ weighted.T @ inverse.T
        left, per_row = both - slopes @ x, n / len(w)
        sums, unseen = per_row * ((left * w) @ left.T), per_row * w.sum() * np.diag(noise)
        ridge = Ridge.of(sums, max(n - len(x), 1), scale, similarity, unseen)
        a, v = slopes[:-1], left[:-1]
        solver = np.concatenate([solver, per_row * ridge.solver @ v])
        return cls(slopes[-1] - ridge.weights @ a, ridge.weights, a, np.concatenate([x, v]), solver, ridge.df, w)

    @property
    def leverage(self) -> Floats:
        return self.w * np.einsum("ij,ij->j", self.solver, self.variables)


@dataclass(frozen=True)
class WorkingModel:
    """A model of the label from the covariates and the experts, fitted on the labeled rows and applied to the pool.

    `labeled` and `pool` are its predictions for the retained rows. `slope` is the derivative of the pool's predictions
    by the linear predictor, and `x` and `controls` are the pool's. `unseen` is the variance that the controls' assumed
    noise adds to a residual.
    """

    fit: WeightedRidge
    labeled: Floats
    pool: Floats
    slope: Floats | float
    x: Floats
    controls: Floats
    unseen: float

    def influence(self, weighted_x: Floats) -> Floats:
        """How each label moves the pool's sum of `weighted_x` times the prediction, as (coefficients, labeled rows).

        It does so through the model's coefficients of x, and through those of the controls net of x.
        """
        pulled = weighted_x * self.slope
        along_x, along_controls = symmetric_product(pulled, self.x), pulled @ self.controls.T
        return np.hstack([along_x, along_controls - along_x @ self.fit.a.T]) @ self.fit.solver


def logistic_model(data: ModelData, x: Floats, y: Floats, x_pool: Floats) -> WorkingModel:
    """A logistic working model, by iteratively reweighted least squares with Firth's adjustment.

    With a linear one, intervals cover only 83 to 90% of the time where the slope is steep. The search starts from zero:
    from the labels-only fit it overshoots, and the intervals come out wider.
    """
    f, pool, retained, n = data.f, data.pool, data.design.labeled, data.retained_effective_n
    noise = data.missing_noise * pool.variance[f]
    centre, scale = pool.mean[f, None], np.sqrt(pool.variance[f])
    controls, eta, leverage = data.labeled.z[f] - centre, np.zeros(len(y)), np.full(len(y), len(x) / len(y))
    effective_weights = retained.shares * n  # Firth's term is for independent, equal rows
    for _ in range(WORKING_STEPS):
        q = sigmoid(eta)
        w = q * (1 - q) + 1e-9
        target = eta + (y - q + leverage / effective_weights * LOGISTIC.firth(q)) / w
        fit = WeightedRidge.of(x, controls, target, retained.weighted(w), n, scale, data.similarity, noise)
        eta, before, leverage = fit.gamma @ x + fit.beta @ controls, eta, fit.leverage
        if np.abs(eta - before).max() < 1e-3:
            break
    pool_controls = pool.z[f] - centre
    q_pool = sigmoid(fit.gamma @ x_pool + fit.beta @ pool_controls)
    unseen = float(fit.beta**2 @ noise * np.mean(w**2))
    return WorkingModel(fit, sigmoid(eta), q_pool, q_pool * (1 - q_pool), x_pool, pool_controls, unseen)


def linear_model(data: ModelData, x: Floats, y: Floats, x_pool: Floats, own: Floats, pool: Floats) -> WorkingModel:
    """A linear working model for y less the labels-only fit, which is also a control.

    `own` and `pool` are that fit's predictions for the labeled rows and for the pool.
    """
    f, centre = data.f, own.mean()
    controls = np.vstack([data.labeled.z[f], own - centre])
    pool_controls = np.vstack([data.pool.z[f], pool - centre])
    variance = np.append(data.pool.variance[f], pool.var() if pool.std() > 1e-9 * centre else 0.0)
    noise = np.append(data.noise, unseen_variance(controls[-1].var(), variance[-1]))
    w, similarity = data.design.labeled.weighted(np.ones(len(y))), np.append(data.similarity, 1.0)
    fit = WeightedRidge.of(x, controls, y - own, w, data.retained_effective_n, np.sqrt(variance), similarity, noise)
    q, q_pool = own + fit.gamma @ x + fit.beta @ controls, pool + fit.gamma @ x_pool + fit.beta @ pool_controls
    return WorkingModel(fit, q, q_pool, 1.0, x_pool, pool_controls, float(fit.beta**2 @ noise))


class GeneralizedLinear(Estimand):
    published_module = "glm"

    def __init__(self, data: ModelData, family: Family, intercept: bool) -> None:
        self.data, self.family, self.regressors = data, family, Regressors.of(data, intercept)
        self.subject = f"{family.name.title()} regression of", data.stats.label
        self.names, self.ratio = self.regressors.names, family.ratio
        self.note = extrapolation(data, self.regressors, len(data.labels))

    @cached_property
    def labels_fit(self) -> tuple[Floats, bool]:
        """The labels-only coefficients, and whether the covariates separate the labels."""
        return fit_labels(self.family, *self.regressors.labeled_sample(self.data), self.data.design.labeled)

    def fit(self, data: ModelData) -> Fit:
        return self._with_experts(data) if data.k else self._without_experts(data)

    def _with_experts(self, data: ModelData) -> Fit:
        regressors, family = self.regressors, self.family
        labeled, pool, (x, y) = data.labeled, data.pool, regressors.labeled_sample(data)
        x_pool = regressors.white @ pool.z[: regressors.white.shape[1]]
        retained, weighted, size = data.design.labeled, pool.retained.weighted(x_pool), x_pool.shape[1]

        # Regress the working model's predictions over the pool. Convergence is quadratic, and a last step follows.
        start, separated = self.labels_fit
        model = _working_model(data, family, start, x, x_pool)
        theta = newton(family, x_pool, weighted @ model.pool / size, start, tolerance=0.03, weighted=weighted)
        if theta is None or size <= 2 * len(x):
            # The predictions have no finite regression, as when they sum to less than zero.
            return replace(self._without_experts(data.labels_only()), weights=np.zeros(data.k))
        mean = family.mean(theta @ x_pool)
        bread = scaled_inverse(symmetric_product(weighted * family.slope(mean), x_pool) / size)

        # Correct by the labels' residuals, and for the rows that were not retained.
        influence = bread @ model.influence(weighted) * (len(y) / size)
        error, explained = y - model.labeled, model.pool - mean
        unretained, unretained_covariance = _unretained_labels(labeled, regressors, bread, error)
        in_pool = pool.average_product(bread @ regressors.white, explained)
        estimate = theta + influence @ (retained.shares * error) + unretained + in_pool.mean

        back, out, working = regressors.back, regressors.back @ bread, model.fit
        errors = leave_one_out(
            error,
            working.variables * (working.w / retained.weighted(np.ones(1))),
            retained.weighted(working.solver),
            retained,
        )
        influence = back @ influence
        if (heavy := heavy_tailed(data, regressors)).any():
            own = _LabelsOnlyFit(family, start, x, y, retained)
            growth = _at_own_slope(influence, errors, back @ own.bread @ x, own.leave_one_out(), retained)
            influence[heavy] *= growth[heavy, None]
        fit = Linearization(
            back @ estimate,
            influence,
            errors,
            model_df=len(x) + working.df,
            explained=lambda: out @ x_pool * explained,
            noise=model.unseen,
            sampling=back @ (unretained_covariance + in_pool.covariance) @ back.T,
        )
        floor = (out @ out.T).diagonal() * data.floor(errors)
        diagnostics = {"sampled": not (labeled.complete and pool.complete), "separation": separated}
        return regression_fit(fit, data.design, floor, working.beta[: data.k], **diagnostics)

    def _without_experts(self, data: ModelData) -> Fit:
        """The labels-only fit: HC0 for method "classical", else leave-one-out residuals and Student's t."""
        regressors, family = self.regressors, self.family
        (x, y), design, back = regressors.labeled_sample(data), data.design, regressors.back
        retained = design.labeled
        theta, separated = self.labels_fit
        own = _LabelsOnlyFit(family, theta, x, y, retained)
        unretained, sampling = _unretained_labels(data.labeled, regressors, own.bread, own.residuals)
        estimate, out, sampling = back @ (theta + unretained), back @ own.bread, back @ sampling @ back.T
        diagnostics = {"sampled": not data.labeled.complete, "separation": separated}
        if not data.options.traits.default:
            covariance = sandwich(out @ x * own.residuals, design) + sampling
            return normal_fit(data.level, estimate, covariance, np.empty(0), **diagnostics)
        errors = own.leave_one_out()
        fit = Linearization(estimate, out @ x, errors, model_df=len(x), sampling=sampling)
        return regression_fit(fit, design, (out @ out.T).diagonal() * data.floor(errors), np.empty(0), **diagnostics)


class _LabelsOnlyFit:
    """The labels-only fit's residuals, and the inverse of its slope."""

    def __init__(self, family: Family, theta: Floats, x: Floats, y: Floats, retained: RetainedSample) -> None:
        mean = family.mean(theta @ x)
        self._x, self._slope, self._held = x, family.slope(mean), retained
        self.residuals, self.bread = y - mean, scaled_inverse((x * (self._slope * retained.shares)) @ x.T)

    def leave_one_out(self) -> Floats:
        return leave_one_out(
            self.residuals, self._x * self._slope, self.bread @ self._x * self._held.shares, self._held
        )


def _at_own_slope(
    influence: Floats, errors: Floats, own_influence: Floats, own_errors: Floats, retained: RetainedSample
) -> Floats:
    """The factor by which each coefficient's standard error grows if the labels-only fit's slope is used.

    Labels that miss a covariate's extreme values give a working model that is too sure of those rows, and so too small
    a variance. The standard error grows at most to that of the labels-only fit.
    """
    terms = influence * errors, own_influence * errors, own_influence * own_errors
    now, at_own, alone = (np.linalg.norm(each * retained.shares, axis=1) for each in terms)
    return np.maximum(np.minimum(at_own, alone) / np.where(now > 0, now, np.inf), 1.0)


def _working_model(data: ModelData, family: Family, alone: Floats, x: Floats, x_pool: Floats) -> WorkingModel:
    """`alone` are the labels-only coefficients."""
    if family is LOGISTIC:
        return logistic_model(data, x, data.labels, x_pool)
    return linear_model(data, x, data.labels, x_pool, family.mean(alone @ x), family.mean(alone @ x_pool))


def _unretained_labels(labeled: RowSet, regressors: Regressors, bread: Floats, error: Floats) -> tuple[Floats, Floats]:
    """What the labels that were not retained change in the whitened coefficients, and the covariance of that change."""
    if labeled.complete:
        return np.zeros(len(bread)), np.zeros_like(bread)
    whole = labeled.average_product(bread @ regressors.white, error)
    return whole.mean - bread @ regressors.white @ (labeled.a @ (labeled.retained.shares * error)), whole.covariance
