"""Any smooth M-estimator: the θ at which a gradient g(θ, x, y) averages zero.

With H the derivative of that average, a row's influence value is −H⁻¹g. For each parameter, the influence value takes
the place of the label in a mean. Its controls are the same value at each expert's calibrated prediction:

    estimate = θ + mean(influence) + βᵀ(controls over the pool − controls over the labeled rows)

>>> from moe_stream import Accumulator
>>> y = np.tile([1.0, 4.0], 20)
>>> acc = Accumulator(1)
>>> acc.update(y, y=y)
>>> acc.m_estimate(lambda theta, x, y: theta - np.log(y), start=0).estimate.round(3)  # log 2
array([0.693])
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from moe_stream.errors import InputError, NotEnoughDataError
from moe_stream.estimators.answers import Estimand
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.regressors import Regressors, extrapolation
from moe_stream.estimators.rows import RowSet
from moe_stream.estimators.statistics import SufficientStatistics
from moe_stream.inference.corrections import unseen_variance
from moe_stream.inference.design import RetainedSample
from moe_stream.inference.expert_weights import Ridge
from moe_stream.inference.intervals import Fit, normal_fit
from moe_stream.inference.numerics import ratio, scaled_inverse
from moe_stream.inference.options import Options, check_choice, check_positive
from moe_stream.inference.variance import Linearization, leave_one_out, regression_fit, sandwich
from moe_stream.results.notes import FEW_LABELS, Note
from moe_stream.summaries.arrays import Floats

Gradient: TypeAlias = Callable[[Floats, Floats, Floats], ArrayLike]
Function: TypeAlias = Callable[[Floats], Floats]


class NotFiniteError(InputError):
    """The gradient is NaN or infinite. A search may meet this far from the root, and step back."""


@dataclass(frozen=True)
class Equation:
    """A user's gradient, whose arguments and results are checked, and the start of the search for its root."""

    gradient: Gradient
    start: Floats

    @classmethod
    def of(cls, gradient: Gradient, start: ArrayLike, data: ModelData) -> "Equation":
        if not callable(gradient):
            raise InputError(f"gradient must be a function of (theta, x, y), not {gradient!r}.")
        try:
            theta = np.atleast_1d(np.array(start, np.float64))
        except (TypeError, ValueError):
            theta = np.empty(0)
        if theta.ndim != 1 or not len(theta) or not np.isfinite(theta).all():
            raise InputError(f"start must be a finite number for each parameter, not {start!r}.")
        if len(data.labels) <= len(theta):
            raise NotEnoughDataError(
                f"{len(theta)} parameters take more than {len(theta)} labels, and this state retains "
                f"{len(data.labels)}. Label more rows, or fit fewer parameters."
            )
        return cls(gradient, theta)

    def __call__(self, theta: Floats, x: Floats, y: Floats) -> Floats:
        """The gradient, as (parameters, rows). The user's function gets copies, so it may write to them."""
        with np.errstate(all="ignore"):
            returned = self.gradient(theta.copy(), x.copy(), y.copy())
        try:
            values = np.asarray(returned, np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"gradient must return an array of numbers, rows by parameters: {error}") from None
        if values.shape != (len(y), len(theta)) and (values.shape, len(theta)) != ((len(y),), 1):
            raise InputError(
                f"gradient returned shape {values.shape}, but must return {(len(y), len(theta))}: a row for each row "
                "of x, and a column for each entry of start."
            )
        values = values.reshape(len(y), len(theta))
        if not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values).all(1)))
            raise NotFiniteError(
                f"gradient returned NaN or infinity at theta={theta}, x={x[row]}, y={y[row]:g}. It must be finite for "
                "every label and every prediction; clip its inputs, or choose another start."
            )
        return values.T


def covariates_of(rows: RowSet) -> Floats:
    """The retained rows' covariates as fed, as (rows, covariates)."""
    return np.ascontiguousarray(rows.stored(rows.covariates))


def jacobian(function: Function, theta: Floats, steps: Floats) -> Floats:
    """The derivative, by central differences along each axis."""
    moves = np.diag((theta + steps) - theta)
    return np.column_stack([(function(theta + m) - function(theta - m)) / (2 * m[j]) for j, m in enumerate(moves)])


@dataclass(frozen=True)
class Root:
    """`bread` is minus the inverse of the mean gradient's derivative; `error` is the rough standard error."""

    theta: Floats
    bread: Floats
    error: Floats

    @property
    def steps(self) -> Floats:
        """Finite-difference steps: small enough for a smooth function, and large enough not to drown in rounding."""
        return 1e-3 * self.error + 1e-9 * np.abs(self.theta) + 1e-100


def labels_root(equation: Equation, x: Floats, y: Floats, retained: RetainedSample) -> Root:
    """Solve the equation on the labeled rows alone.

    Powell's method comes first. It stalls where the gradient is flat, as Huber's is far from the root. The search then
    descends on the loss of which this is the gradient, or the negative gradient.
    """
    from scipy.optimize import root

    def mean(theta: Floats) -> Floats:
        return retained.weighted(equation(theta, x, y)).mean(1)

    mean(equation.start)
    searches: list[Callable[[], Floats]] = [
        lambda: root(mean, equation.start, method="hybr").x,
        lambda: _descend(mean, equation.start),
        lambda: _descend(lambda theta: -mean(theta), equation.start),
    ]
    for search in searches:
        try:
            with np.errstate(all="ignore"):
                found = _polished(lambda theta: retained.weighted(equation(theta, x, y)), search())
        except (NotFiniteError, np.linalg.LinAlgError):
            continue
        if found:
            return found
    raise InputError(
        f"The solver did not converge: from start={equation.start} it found no single theta at which the gradient "
        "averages zero over the labeled rows. Check the gradient, that it is smooth in theta, and that the covariates "
        "are not collinear; or start closer."
    )


def _polished(gradients: Function, theta: Floats) -> Root | None:
    """Take Newton steps until one is negligible beside the standard error. None if that fails."""
    steps: Floats = 1e-6 * np.abs(theta) + 1e-8
    for turn in range(8):
        values = gradients(theta)
        slope = jacobian(lambda t: gradients(t).mean(1), theta, steps)
        balanced = slope / np.abs(slope).max(1, keepdims=True)
        balanced /= np.abs(balanced).max(0)
        if not np.isfinite(balanced).all() or np.linalg.cond(balanced) > 1e10:
            return None
        bread = -np.linalg.inv(slope)
        influence = bread @ values
        move, error = influence.mean(1), influence.std(1) / np.sqrt(values.shape[1])
        root = Root(theta + move, bread, error)
        if turn and (np.abs(move) <= 1e-6 * error + 1e-12 * np.abs(theta).max()).all():
            return root
        theta, steps = root.theta, root.steps if error.all() else steps
    return None


def _descend(gradient: Function, theta: Floats) -> Floats:
    """BFGS with no values of the loss: each line search finds where the slope along it turns."""
    from scipy.optimize import brentq

    inverse, slope = np.eye(len(theta)), gradient(theta)
    for _ in range(50 + 10 * len(theta)):
        direction = -inverse @ slope

        def along(length: float, start: Floats = theta, direction: Floats = direction) -> Any:
            try:
                return direction @ gradient(start + length * direction)
            except NotFiniteError:
                return 1e300

        far = next((4.0**i for i in range(40) if along(4.0**i) > 0), None)
        if far is None or not direction @ slope < 0:
            break
        move = direction * brentq(along, 0, far, xtol=1e-14, rtol=1e-4, disp=False)
        theta, before, slope = theta + move, slope, gradient(theta + move)
        turned = slope - before
        if not move @ turned > 0 or np.abs(move).max() <= 1e-10 * np.abs(theta).max():
            break
        keep = np.eye(len(theta)) - np.outer(move, turned) / (move @ turned)
        inverse = keep @ inverse @ keep.T + np.outer(move, move) / (move @ turned)
    return theta


MIXTURES = ("linear", "l1", "softmax", "sigmoid")
PASSES = 3
"""Each pass starts from the last one's estimate. With good experts the interval is so narrow that a single linear step
from the labels-only root is not accurate enough.
"""
LABELS_PER_PARAMETER = 15
"""Fewer get a warning. A gradient does not reveal each row's leverage, by which regressions correct for few labels."""
LEAST_SLOPE = 0.05
"""The least slope of the rectified equation, as a share of the labels-only one. A flatter one is too near singular."""


@dataclass
class MEstimand(Estimand):
    """The root of an estimating equation. `mixture` and `radius` are for the published methods."""

    data: ModelData
    equation: Equation
    subject: tuple[str, str]
    names: tuple[str, ...]
    note: Note | None
    ratio: str | None = None
    mixture: str = "linear"
    radius: float | None = None

    weighs_predictions = False
    published_module = "m_estimate"

    @cached_property
    def _root(self) -> tuple[Root, Floats]:
        labeled = self.data.labeled
        return _root_and_axes(self.equation, covariates_of(labeled), self.data.labels, labeled.retained)

    def fit(self, data: ModelData) -> Fit:
        root, axes = self._root
        if data.options.traits.default:
            return _default(data, self.equation, root, axes)
        return _classical(data, self.equation, root)


def calibrated(data: ModelData, rows: RowSet) -> Floats:
    """Each expert's prediction of the label, by regression on it and the covariates, clipped to the labels' range."""
    labeled = data.labeled
    slopes = np.zeros((data.k, data.f.stop))
    for of_expert, expert in zip(slopes, range(data.f.start, data.f.stop), strict=True):
        used = np.append(np.arange(1, data.f.start), expert)
        of_expert[used] = scaled_inverse(labeled.covariance[used[:, None], used]) @ labeled.covariance[used, -1]
    fitted = data.origin[-1] + slopes @ rows.z[: data.f.stop]
    return np.clip(fitted, labeled.moments.low[-1], labeled.moments.high[-1])


def _default(data: ModelData, equation: Equation, root: Root, axes: Floats) -> Fit:
    labeled, pool, y, k = data.labeled, data.pool, data.labels, data.k
    x, retained = covariates_of(labeled), data.design.labeled
    theta, bread, p = root.theta, root.bread, len(root.theta)
    sets = [(x, calibrated(data, labeled)), (covariates_of(pool), calibrated(data, pool))] if k else []

    def controls(theta: Floats, bread: Floats) -> list[Floats]:
        """The controls as (parameters, experts, rows), for the labeled rows and for the pool."""
        return [np.stack([bread @ equation(theta, x, f) for f in fitted], 1) for x, fitted in sets]

    def labeled_variables(theta: Floats, bread: Floats) -> Floats:
        return np.stack([bread @ equation(theta, x, f) for f in (*sets[0][1], y)], 1)

    def rectified(theta: Floats, bread: Floats, weights: Floats) -> Floats:
        known, whole = controls(theta, bread)
        shift = whole @ pool.retained.shares - known @ retained.shares
        return bread @ equation(theta, x, y) @ retained.shares + (weights * shift).sum(1)

    weights, explained = np.zeros((p, k)), np.empty((p, 0))
    correction: NDArray[np.floating] = np.eye(p)
    for turn in range(PASSES if k else 1):
        influence = bread @ equation(theta, x, y)
        known, whole = controls(theta, bread) if k else (np.empty((p, 0, len(y))), np.empty((p, 0, 0)))
        drift = _drift(partial(labeled_variables, bread=bread), theta, axes, retained) if k else np.zeros((p, 1, 1))
        mixes = [_ParameterWeights.of(data, influence[j], known[j], whole[j], drift[j], p) for j in range(p)]
        averages = [labeled.average(influence)]
        if k:
            weights = np.array([mix.ridge.weights for mix in mixes])
            explained = np.einsum("pk,pkn->pn", weights, whole)
            averages = [labeled.average(influence - np.einsum("pk,pkn->pn", weights, known)), pool.average(explained)]
        step = sum(each.mean for each in averages)
        if k and not turn:
            # Few labels measure the equation's slope poorly, and the pool can help with that too.
            slope = -_slope(partial(rectified, bread=bread, weights=weights), theta + step, axes / 5)
            if np.linalg.eigvals(slope).real.min() > LEAST_SLOPE:
                bread, step, correction = np.linalg.solve(slope, bread), np.linalg.solve(slope, step), slope
        theta = theta + step

    # The gradient does not reveal each row's leverage, so the mean leverage takes its place.
    count = min(len(y), data.design.effective_units)
    growth = count / max(count - p, 1) if data.design.simple else count / max(count - p + 1, 1)
    residuals = np.array([mix.residuals(retained) for mix in mixes])
    fit = Linearization(
        theta,
        growth * _at_own_slope(residuals * retained.shares, correction)[:, None],
        residuals,
        model_df=p + max(mix.ridge.df for mix in mixes),
        alone=np.array([mix.variables[-1] for mix in mixes]),
        explained=(lambda: explained - averages[1].mean[:, None]) if k else None,
        noise=np.array([[mix.noise] for mix in mixes]),
        sampling=sum(each.covariance for each in averages),
    )
    sampled = not labeled.complete or (k > 0 and not pool.complete)
    return regression_fit(fit, data.design, _floor(data, equation, root, x), weights.mean(0), sampled=sampled)


def _root_and_axes(equation: Equation, x: Floats, y: Floats, retained: RetainedSample) -> tuple[Root, Floats]:
    """The labels-only root, and the principal axes of its error, as columns that are each one standard error long.

    Derivatives are measured along those. If parameters are strongly correlated, as an intercept is with the slope of a
    covariate far from zero, a move of one standard error in just one of them would go much too far.
    """
    root = labels_root(equation, x, y, retained)
    terms = root.bread @ equation(root.theta, x, y) * retained.shares
    scale = np.maximum(np.sqrt((terms**2).sum(1)), 1e3 * root.steps)
    scaled = terms / scale[:, None]
    values, vectors = np.linalg.eigh(scaled @ scaled.T)
    if values[0] < 1e-14:  # a parameter has no error of its own
        return root, np.diag(scale)
    axes = scale[:, None] * vectors * np.sqrt(values)
    slope = _slope(lambda theta: equation(theta, x, y) @ retained.shares, root.theta, axes / 1e3)
    with suppress(np.linalg.LinAlgError):  # few labels may leave the gradient flat along some axis
        root = replace(root, bread=-np.linalg.inv(slope))
    return root, axes


def _slope(function: Callable[[Floats], Floats], theta: Floats, moves: Floats) -> Floats:
    """The derivative, by central differences along the columns of `moves`."""
    along = np.column_stack([function(theta + move) - function(theta - move) for move in moves.T]) / 2
    return np.linalg.solve(moves.T, along.T).T


def _at_own_slope(terms: Floats, correction: NDArray[np.floating]) -> Floats:
    """The factor, at least 1, by which each parameter's standard error grows if the labeled rows' own slope is used.

    Labels that miss a covariate's extreme values have both a flat slope and small terms. Beside the pool's steeper
    slope, those terms alone would make the error seem small.
    """
    own, corrected = (np.linalg.norm(each, axis=1) for each in (correction @ terms, terms))
    return np.maximum(ratio(own, corrected), 1.0)


def _drift(variables_at: Callable[[Floats], Floats], theta: Floats, axes: Floats, retained: RetainedSample) -> Floats:
    """For each parameter, the covariance of how its controls and influence values change as θ moves within its error.

    The weights must work at all such θ. Otherwise a combination of controls that vanishes at this θ would get a huge
    weight, and throw the estimate far off in the next pass.
    """
    here = variables_at(theta)
    drift = np.zeros((len(theta), here.shape[1], here.shape[1]))
    for move in axes.T:
        change = variables_at(theta + move) - here
        change -= (change @ retained.shares)[..., None]
        drift += (change * retained.shares) @ change.transpose(0, 2, 1)
    return drift


@dataclass(frozen=True)
class _ParameterWeights:
    """One parameter's expert weights. `variables` are its centred controls and influence values in the labeled rows."""

    variables: Floats
    ridge: Ridge
    noise: float
    effective_n: float
    simple: bool

    @classmethod
    def of(
        cls, data: ModelData, influence: Floats, known: Floats, whole: Floats, drift: Floats, parameters: int
    ) -> "_ParameterWeights":
        shares, n = data.design.labeled.shares, data.retained_effective_n
        variables = np.vstack([known, influence])
        variables -= (variables @ shares)[:, None]
        covariance, variance = (variables * shares) @ variables.T, np.empty(0)
        if data.k:
            in_pool = data.pool.retained.shares
            variance = (whole - (whole @ in_pool)[:, None]) ** 2 @ in_pool
        noise = np.maximum(unseen_variance(covariance.diagonal()[:-1], variance), data.missing_noise * variance)
        scale = np.sqrt(variance + drift.diagonal()[:-1])
        ridge = Ridge.of(n * (covariance + drift), max(n - parameters, 1), scale, data.similarity, n * np.diag(noise))
        return cls(variables, ridge, float(ridge.weights**2 @ noise), n, data.design.simple)

    def residuals(self, retained: RetainedSample) -> Floats:
        """The residuals with each row left out of the weights' fit and, unless the design is simple, of the mean."""
        controls, mean = self.variables[:-1], np.ones((int(not self.simple), retained.size))
        solver = np.vstack([mean, self.effective_n * self.ridge.solver @ controls]) * retained.shares
        return leave_one_out(
            self.variables[-1] - self.ridge.weights @ controls, np.vstack([mean, controls]), solver, retained
        )


def _floor(data: ModelData, equation: Equation, root: Root, x: Floats) -> Floats:
    """The least variance of each parameter: that from a few labels that are one step off."""
    y, step, limits = data.labels, data.scale.largest_step, data.scale.declared
    if not step:
        return np.zeros(len(root.theta))
    if limits:
        other = np.where(y > sum(limits) / 2, limits[0], limits[1])
    else:
        other = y + np.where(y > data.stats.levels[0] if len(data.stats.levels) > 1 else y > 0, -step, step)
    change = root.bread @ (equation(root.theta, x, other) - equation(root.theta, x, y)) / step
    # The errors are taken to fall on the most influential rows, which may be few.
    shares, squares = data.design.labeled.shares, change**2
    return ratio(squares**2 @ shares, squares @ shares) * data.floor(data.labeled.z[-1])


def _classical(data: ModelData, equation: Equation, root: Root) -> Fit:
    labeled, y = data.labeled, data.labels
    x = covariates_of(labeled)
    influence = root.bread @ equation(root.theta, x, y)
    whole = labeled.average(influence)
    covariance = sandwich(influence, data.design) + whole.covariance
    return normal_fit(data.level, root.theta + whole.mean, covariance, np.empty(0), sampled=not labeled.complete)


def of_gradient(
    stats: SufficientStatistics,
    options: Options,
    gradient: Gradient,
    start: ArrayLike,
    mixture: str = "linear",
    radius: float | None = None,
) -> MEstimand:
    _check_mixture(options, mixture, radius)
    data = ModelData.of(stats, options, None)
    equation = Equation.of(gradient, start, data)
    names = tuple(f"theta{j + 1}" for j in range(len(equation.start)))
    note = _too_few_labels(data, len(names))
    return MEstimand(data, equation, ("M-estimate for", stats.label), names, note, mixture=mixture, radius=radius)


def _check_mixture(options: Options, mixture: str, radius: float | None) -> None:
    check_choice("mixture", mixture, MIXTURES)
    if mixture != "linear" and not options.traits.published:
        raise InputError(f'The {mixture} mixture goes with a published method, such as method="moe". Choose one.')
    if (mixture == "l1") != (radius is not None):
        raise InputError('mixture="l1" and radius, the most that the sizes of the weights may sum to, go together.')
    if radius is not None:
        check_positive("radius", radius)
        if options.traits.equal_weights:
            raise InputError('radius does not apply to method "ppi", whose weights are fixed. Use method="moe+".')


def _too_few_labels(data: ModelData, parameters: int) -> Note | None:
    note = None
    if parameters > 1:
        # The gradient is likely a regression's. If the covariates cannot form one, it is not, and that is no error.
        with suppress(InputError, NotEnoughDataError):
            note = extrapolation(data, Regressors.of(data, intercept=True), len(data.labels))
    return note or few_for_each(data, parameters)


def few_for_each(data: ModelData, parameters: int) -> Note | None:
    needed = LABELS_PER_PARAMETER * parameters
    if not FEW_LABELS <= data.n < needed:
        return None
    message = f"With {data.n} labels for {parameters} parameters the intervals may miss too often."
    return Note("few-labels", f"{message} Label {needed} or more.")
