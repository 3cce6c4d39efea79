"""Any smooth M-estimator: the θ at which a gradient g(θ, x, y) averages zero.

With H the slope of that average, a row's influence value is −H⁻¹g. For each parameter it is the label of a mean, whose
controls are the same value at each expert's calibrated prediction:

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
from functools import cache, partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from moe_stream.errors import InputError, NotEnoughDataError
from moe_stream.estimators.guards.extrapolation import extrapolation
from moe_stream.estimators.published import m_estimate as published
from moe_stream.estimators.question import Algorithms, Question
from moe_stream.estimators.solvers.roots import Equation, Gradient, Root, covariates_of, labels_root
from moe_stream.estimators.view.census import Census
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.estimators.view.regressors import Regressors
from moe_stream.estimators.view.rows import RowSet
from moe_stream.inference.allowances import unseen_variance
from moe_stream.inference.design import Held
from moe_stream.inference.expert_weights import Ridge
from moe_stream.inference.intervals import Fit, normal_fit, ratio
from moe_stream.inference.matrices import scaled_inverse
from moe_stream.inference.options import Options, check_choice, check_positive
from moe_stream.inference.residuals import left_out
from moe_stream.inference.variance import Linearization, regression_fit, sandwich
from moe_stream.results.notes import FEW_LABELS, Note
from moe_stream.summaries.arrays import Floats

PASSES = 3
"""Each starts from the last one's estimate. With good experts, the error of a single linear step from the labels-only
root is not small beside the interval."""
LABELS_PER_PARAMETER = 15
"""A gradient does not tell each row's leverage, by which regressions allow for few labels."""
LEAST_SLOPE = 0.05
"""As a share of the labels-only slope. A flatter rectified equation is too near singular to invert."""


OwnRoot: TypeAlias = Callable[[], tuple[Root, Floats]]
"""Gives `_root`, which is solved once for all of a question."""


def calibrated(evidence: Evidence, rows: RowSet) -> Floats:
    """Each expert's line for the label, given the covariates too, and kept within the labels' range."""
    labeled = evidence.labeled
    lines = np.zeros((evidence.k, evidence.f.stop))
    for line, expert in zip(lines, range(evidence.f.start, evidence.f.stop), strict=True):
        used = np.append(np.arange(1, evidence.f.start), expert)
        line[used] = scaled_inverse(labeled.covariance[used[:, None], used]) @ labeled.covariance[used, -1]
    fitted = evidence.origin[-1] + lines @ rows.z[: evidence.f.stop]
    return np.clip(fitted, labeled.moments.low[-1], labeled.moments.high[-1])


def ridge(evidence: Evidence, equation: Equation, own_root: OwnRoot) -> Fit:
    labeled, pool, y, k = evidence.labeled, evidence.pool, evidence.labels, evidence.k
    x, held = covariates_of(labeled), evidence.design.labeled
    root, axes = own_root()
    theta, bread, p = root.theta, root.bread, len(root.theta)
    sets = [(x, calibrated(evidence, labeled)), (covariates_of(pool), calibrated(evidence, pool))] if k else []

    def controls(theta: Floats, bread: Floats) -> list[Floats]:
        """For the labeled rows and for the pool: parameters by experts by rows."""
        return [np.stack([bread @ equation(theta, x, f) for f in fitted], 1) for x, fitted in sets]

    def labeled_lines(theta: Floats, bread: Floats) -> Floats:
        return np.stack([bread @ equation(theta, x, f) for f in (*sets[0][1], y)], 1)

    def rectified(theta: Floats, bread: Floats, weights: Floats) -> Floats:
        known, whole = controls(theta, bread)
        shift = whole @ pool.held.shares - known @ held.shares
        return bread @ equation(theta, x, y) @ held.shares + (weights * shift).sum(1)

    weights, explained = np.zeros((p, k)), np.empty((p, 0))
    correction: NDArray[np.floating] = np.eye(p)
    for turn in range(PASSES if k else 1):
        influence = bread @ equation(theta, x, y)
        known, whole = controls(theta, bread) if k else (np.empty((p, 0, len(y))), np.empty((p, 0, 0)))
        drift = _drift(partial(labeled_lines, bread=bread), theta, axes, held) if k else np.zeros((p, 1, 1))
        mixes = [_Mix.of(evidence, influence[j], known[j], whole[j], drift[j], p) for j in range(p)]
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

    # The parameters' own mean leverage stands in for each row's, which the gradient does not tell.
    count = min(len(y), evidence.design.units)
    growth = count / max(count - p, 1) if evidence.design.plain else count / max(count - p + 1, 1)
    residuals = np.array([mix.residuals(held) for mix in mixes])
    fit = Linearization(
        theta,
        growth * _at_own_slope(residuals * held.shares, correction)[:, None],
        residuals,
        spent=p + max(mix.ridge.df for mix in mixes),
        alone=np.array([mix.lines[-1] for mix in mixes]),
        explained=(lambda: explained - averages[1].mean[:, None]) if k else None,
        noise=np.array([[mix.noise] for mix in mixes]),
        sampling=sum(each.covariance for each in averages),
    )
    sampled = not labeled.complete or (k > 0 and not pool.complete)
    return regression_fit(fit, evidence.design, _floor(evidence, equation, root, x), weights.mean(0), sampled=sampled)


def _root(equation: Equation, x: Floats, y: Floats, held: Held) -> tuple[Root, Floats]:
    """The labels-only root, and the axes of its error: columns that are each a move of one standard error.

    Slopes are measured along those. Where parameters are tied, as an intercept is to a covariate far from zero, one
    parameter's own standard error is a long way off.
    """
    root = labels_root(equation, x, y, held)
    terms = root.bread @ equation(root.theta, x, y) * held.shares
    scale = np.maximum(np.sqrt((terms**2).sum(1)), 1e3 * root.steps)
    scaled = terms / scale[:, None]
    values, vectors = np.linalg.eigh(scaled @ scaled.T)
    if values[0] < 1e-14:  # a parameter has no error of its own
        return root, np.diag(scale)
    axes = scale[:, None] * vectors * np.sqrt(values)
    slope = _slope(lambda theta: equation(theta, x, y) @ held.shares, root.theta, axes / 1e3)
    with suppress(np.linalg.LinAlgError):  # few labels may leave the gradient flat along some axis
        root = replace(root, bread=-np.linalg.inv(slope))
    return root, axes


def _slope(function: Callable[[Floats], Floats], theta: Floats, moves: Floats) -> Floats:
    """The derivative, by central differences along the columns of `moves`."""
    along = np.column_stack([function(theta + move) - function(theta - move) for move in moves.T]) / 2
    return np.linalg.solve(moves.T, along.T).T


def _at_own_slope(terms: Floats, correction: NDArray[np.floating]) -> Floats:
    """How much larger each parameter's error is at the labeled rows' own slope, if at all.

    Labels that miss a covariate's far values have both a flat slope and small terms. Beside the pool's steeper slope,
    those terms alone would make the error seem small.
    """
    own, corrected = (np.linalg.norm(each, axis=1) for each in (correction @ terms, terms))
    return np.maximum(ratio(own, corrected), 1.0)


def _drift(lines_at: Callable[[Floats], Floats], theta: Floats, axes: Floats, held: Held) -> Floats:
    """For each parameter, the covariance of how its controls and influence values change as θ moves within its error.

    The weights must serve at all such θ. A mix of controls that vanishes at this one would else get a huge weight,
    and throw the estimate far off at the next.
    """
    here = lines_at(theta)
    drift = np.zeros((len(theta), here.shape[1], here.shape[1]))
    for move in axes.T:
        change = lines_at(theta + move) - here
        change -= (change @ held.shares)[..., None]
        drift += (change * held.shares) @ change.transpose(0, 2, 1)
    return drift


@dataclass(frozen=True)
class _Mix:
    """One parameter's weights. `lines` are its centred controls and influence values in the labeled rows."""

    lines: Floats
    ridge: Ridge
    noise: float
    worth: float
    plain: bool

    @classmethod
    def of(
        cls, evidence: Evidence, influence: Floats, known: Floats, whole: Floats, drift: Floats, parameters: int
    ) -> "_Mix":
        shares, n = evidence.design.labeled.shares, evidence.held_worth
        lines = np.vstack([known, influence])
        lines -= (lines @ shares)[:, None]
        covariance, variance = (lines * shares) @ lines.T, np.empty(0)
        if evidence.k:
            in_pool = evidence.pool.held.shares
            variance = (whole - (whole @ in_pool)[:, None]) ** 2 @ in_pool
        noise = np.maximum(unseen_variance(covariance.diagonal()[:-1], variance), evidence.gap_noise * variance)
        scale = np.sqrt(variance + drift.diagonal()[:-1])
        ridge = Ridge.of(n * (covariance + drift), max(n - parameters, 1), scale, evidence.kin, n * np.diag(noise))
        return cls(lines, ridge, float(ridge.weights**2 @ noise), n, evidence.design.plain)

    def residuals(self, held: Held) -> Floats:
        """Left out of the weights' fit and, where rows are not plain, of the mean's."""
        controls, mean = self.lines[:-1], np.ones((int(not self.plain), held.size))
        solver = np.vstack([mean, self.worth * self.ridge.solver @ controls]) * held.shares
        return left_out(self.lines[-1] - self.ridge.weights @ controls, np.vstack([mean, controls]), solver, held)


def _floor(evidence: Evidence, equation: Equation, root: Root, x: Floats) -> Floats:
    """The variance from a few labels that are one step off."""
    y, step, limits = evidence.labels, evidence.scale.largest_step, evidence.scale.limits
    if not step:
        return np.zeros(len(root.theta))
    if limits:
        other = np.where(y > sum(limits) / 2, limits[0], limits[1])
    else:
        other = y + np.where(y > evidence.levels[0] if len(evidence.levels) > 1 else y > 0, -step, step)
    change = root.bread @ (equation(root.theta, x, other) - equation(root.theta, x, y)) / step
    # The errors are taken to fall on the rows that count, which may be few.
    shares, squares = evidence.design.labeled.shares, change**2
    return ratio(squares**2 @ shares, squares @ shares) * evidence.floor(evidence.labeled.z[-1])


def classical(evidence: Evidence, equation: Equation, own_root: OwnRoot) -> Fit:
    labeled, y = evidence.labeled, evidence.labels
    x = covariates_of(labeled)
    root, _ = own_root()
    influence = root.bread @ equation(root.theta, x, y)
    whole = labeled.average(influence)
    covariance = sandwich(influence, evidence.design) + whole.covariance
    return normal_fit(evidence.level, root.theta + whole.mean, covariance, np.empty(0), sampled=not labeled.complete)


def ask(
    census: Census,
    options: Options,
    gradient: Gradient,
    start: ArrayLike,
    mixture: str = "linear",
    radius: float | None = None,
) -> Question:
    _check_mixture(options, mixture, radius)
    evidence = Evidence.of(census, options, None)
    equation = Equation.of(gradient, start, evidence)
    names = tuple(f"theta{j + 1}" for j in range(len(equation.start)))
    subject, note = ("M-estimate for", census.label), _doubt(evidence, len(names))
    fit = algorithms(evidence, equation, mixture, radius)
    return Question(evidence, subject, names, fit, note, weighs_predictions=False)


def algorithms(
    evidence: Evidence, equation: Equation, mixture: str = "linear", radius: float | None = None
) -> Algorithms:
    own_root = cache(lambda: _root(equation, covariates_of(evidence.labeled), evidence.labels, evidence.labeled.held))
    return Algorithms(
        partial(ridge, equation=equation, own_root=own_root),
        partial(classical, equation=equation, own_root=own_root),
        partial(published.m_estimate, equation=equation, mixture=published.Mixture(mixture, radius)),
    )


def _check_mixture(options: Options, mixture: str, radius: float | None) -> None:
    check_choice("mixture", mixture, published.MIXTURES)
    if mixture != "linear" and not options.traits.published:
        raise InputError(f'The {mixture} mixture goes with a published method, such as method="moe". Choose one.')
    if (mixture == "l1") != (radius is not None):
        raise InputError('mixture="l1" and radius, the most that the sizes of the weights may sum to, go together.')
    if radius is not None:
        check_positive("radius", radius)
        if options.traits.equal_weights:
            raise InputError('radius does not apply to method "ppi", whose weights are fixed. Use method="moe+".')


def _doubt(evidence: Evidence, parameters: int) -> Note | None:
    note = None
    if parameters > 1:
        # The gradient is likely a regression's. Covariates that make none are its own affair.
        with suppress(InputError, NotEnoughDataError):
            note = extrapolation(evidence, Regressors.of(evidence, intercept=True), len(evidence.labels))
    return note or few_for_each(evidence, parameters)


def few_for_each(evidence: Evidence, parameters: int) -> Note | None:
    needed = LABELS_PER_PARAMETER * parameters
    if not FEW_LABELS <= evidence.n < needed:
        return None
    message = f"With {evidence.n} labels for {parameters} parameters the intervals may miss too often."
    return Note("few-labels", f"{message} Label {needed} or more.")
