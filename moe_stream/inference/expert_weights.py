"""The experts' weights, for every estimator: ridge fits averaged over priors and penalties by marginal likelihood."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from moe_stream.inference.numerics import identity
from moe_stream.inference.stacking import diagonal, divided, dot, larger, plain, smaller, take
from moe_stream.summaries.arrays import Floats, Mask

PENALTIES = np.logspace(-3, 4, 29)[:, None]
AGREEMENT = np.array([0.0, 0.0, 1.0, 10.0])[:, None, None]
"""How alike each joint prior expects the weights to be. All but the first are scaled by `expert_similarity`."""
BLOCK = 500
"""Groups are fitted in blocks of about this many experts in all, whose arrays fit in the processor's cache."""


@lru_cache(maxsize=16)
def _prior_roots(k: int) -> Floats:
    """Square roots of the prior covariances (I + c 11ᵀ) / (1 + c), one for each degree of agreement c."""
    return (np.eye(k) + (np.sqrt(1 + AGREEMENT * k) - 1) / k) / np.sqrt(1 + AGREEMENT)


@lru_cache(maxsize=16)
def _priors(k: int) -> tuple[Floats, Floats]:
    """Return the matrix of (directions, priors) that says which belongs to which, and each prior's log odds.

    The joint priors come first, with k directions each. Then comes a prior for each expert alone, with one direction
    and 1/k of the odds of a joint prior.
    """
    sizes = np.repeat([k, 1], [len(AGREEMENT), k])
    return np.eye(len(sizes)).repeat(sizes, axis=0), np.repeat([0.0, -np.log(k)], [len(AGREEMENT), k])


def expert_similarity(covariance: Floats) -> Floats:
    """Near 1 for an expert that correlates with some other in the pool, and near 0 for one that does with none.

    Experts that predict the same label resemble each other, so the pool points out useless ones at no cost in labels.
    The figure is relative: where no two experts agree, all get about 1.

    >>> expert_similarity(np.array([[1.0, 0.8, 0.0], [0.8, 1.0, 0.0], [0.0, 0.0, 1.0]])).round(2)
    array([1.  , 1.  , 0.06])
    """
    slopes = divided(covariance, diagonal(covariance))
    closest = np.maximum.reduce((slopes * slopes.swapaxes(0, 1)).T - identity(len(slopes)), -1, initial=0.0).T
    similarity = (closest + 0.005) / (closest + 0.1)
    return similarity / np.maximum.reduce(similarity)


@dataclass(frozen=True)
class StartingWeights:
    """The `weights` that other groups suggest, with their residual `variance`, which counts as `dof` further labels.

    Without that variance, a few labels that happen to fit other weights exactly would overrule all the other groups.
    """

    weights: Floats
    variance: Floats
    dof: Floats


@dataclass(frozen=True)
class Ridge:
    """The fitted `weights` of the control variates.

    A centred row v has a leverage of about `v @ solver @ v`. `df` are the effective degrees of freedom of the fit.
    `rss` is the residual sum of squares, which includes the controls' assumed noise.
    """

    weights: Floats
    solver: Floats
    df: Any
    rss: Any

    @classmethod
    def of(
        cls,
        sums: Floats,
        dof: Any,
        scale: Floats,
        similarity: Floats,
        noise: Any,
        start: StartingWeights | None = None,
        usable: Mask | None = None,
    ) -> "Ridge":
        """Fit from `sums`, the centred cross-products of the controls and, last, the label.

        `noise` holds the cross-products of any error in the controls that the labeled rows do not show. The weights are
        shrunk toward `start`, or else toward 0. The other arguments are as for `ridge_map`.
        """
        total = larger(plain(sums[-1, -1]), 0.0)
        if len(sums) == 1:
            return cls.without_controls(total)
        gram, cross = sums[:-1, :-1] + noise, sums[-1, :-1]
        if start is None:
            solver, df = ridge_map(gram, cross, total, dof, scale, similarity, usable)
            weights = dot(cross, solver)
        else:  # fit the departure from the start, to the residuals that the start leaves
            left = cross - dot(start.weights, sums[:-1, :-1])
            squares = larger(total - dot(start.weights, cross + left), 0.0) + start.dof * start.variance
            solver, df = ridge_map(gram, left, squares, dof, scale, similarity, usable, start.dof)
            weights = start.weights + dot(left, solver)
        return cls(weights, solver, df, larger(total + dot(weights, dot(weights, gram) - 2 * cross), 0.0))

    @classmethod
    def without_controls(cls, squares: Any) -> "Ridge":
        groups = getattr(squares, "shape", ())
        return cls(np.empty((0, *groups)), np.empty((0, 0, *groups)), 0.0, squares)


def ridge_map(
    gram: Floats,
    cross: Floats,
    total: Any,
    dof: Any,
    scale: Floats,
    similarity: Floats,
    usable: Mask | None = None,
    prior_dof: Any = 0.0,
) -> tuple[Floats, Any]:
    """Return (G, df): the weights are G @ cross, and a row v has leverage about v @ G @ v.

    `gram`, `cross` and `total` are the centred cross-products of the controls and the label, with `dof` degrees of
    freedom; `total` may also hold `prior_dof` squares from elsewhere. `scale` is each control's standard deviation in
    the pool. The priors say that any expert may count, that those with high `similarity` count, that those deserve like
    weights, or that just one expert is good. Duplicate, constant and useless controls are allowed, and so are more
    controls than rows. A group is fitted as if it lacked the controls that are not `usable` in it.
    """
    k, block = len(cross), 1 + BLOCK // len(cross)
    if cross.ndim > 1 and cross.shape[1] > block:
        arguments = gram, cross, total, dof, scale, similarity, usable, prior_dof
        fits = [ridge_map(*take(arguments, slice(first, first + block))) for first in range(0, cross.shape[1], block)]
        return np.concatenate([solver for solver, _ in fits], axis=-1), np.concatenate([df for _, df in fits])
    (of_prior, log_odds), inverse = _priors(k), divided((total > 0) * 1.0, scale)
    if usable is not None:
        inverse = inverse * usable
        alone = np.where(usable, -np.log(np.maximum(usable.sum(0), 1)), -np.inf)
        log_odds = np.concatenate([np.zeros((len(AGREEMENT), *alone.shape[1:])), alone]).T[..., None, :]
    scaling = inverse[:, None] * inverse

    # From here on any groups come first, as NumPy's linear algebra wants them. Each prior is diagonal in some
    # directions: a joint one in those of its eigenvectors, and "one alone" in the experts' own.
    z, s = (gram * scaling).T, (cross * inverse * divided(1.0, total) ** 0.5).T[..., None, :]
    roots = _prior_roots(k) * np.where(_ANY_EXPERT, 1.0, similarity.T[..., None, :, None])
    rotated = roots.mT @ z[..., None, :, :] @ roots
    values, vectors = np.linalg.eigh(rotated) if k > 1 else (rotated, identity(1))
    directions = np.empty((*z.shape[:-1], len(AGREEMENT) + 1, k))
    directions[..., :-1, :], directions[..., -1, :] = (roots @ vectors).swapaxes(-2, -3), identity(k)
    directions = directions.reshape(*z.shape[:-1], -1)
    values = np.concatenate([values.reshape(*z.shape[:-2], -1), z.diagonal(0, -1, -2)], axis=-1)
    values, squares = np.maximum(values, 0)[..., None, :], (s @ directions) ** 2

    # Arrays are now (penalty, direction), or (penalty, prior).
    gain = 1 / (values + PENALTIES)
    most_df, all_dof = _for_each_fit(dof / 2), _for_each_fit(dof + prior_dof)
    left = np.maximum(1 - gain @ (squares.mT * of_prior), 1e-12)
    log_posterior = 0.5 * (np.log(gain * PENALTIES) @ of_prior - all_dof * np.log(left)) + log_odds
    # A fit that spends half the labels cannot measure its own error.
    log_posterior[gain @ (values.mT * of_prior) > most_df] = -np.inf
    share = np.exp(log_posterior - np.maximum.reduce(log_posterior, (-2, -1), keepdims=True, initial=-1e300))
    share /= np.add.reduce(share, (-2, -1), keepdims=True, initial=1e-300)
    shared_gain = (share @ of_prior.T) * gain
    g = (directions * np.add.reduce(shared_gain, -2, keepdims=True)) @ directions.mT

    # By Stein's lemma, choosing among the fits adds degrees of freedom: their variance over that of the noise.
    weights = s @ g
    spread = _inner(shared_gain, gain * (squares * values)) - _inner(weights @ z, weights)
    choosing = divided(larger(spread, 0.0) * (dof + prior_dof), _inner(share, left))
    return g.T * scaling, smaller(_inner(g, z) + choosing, dof / 2)


_ANY_EXPERT = np.arange(len(AGREEMENT))[:, None, None] == 0


def _for_each_fit(value: Any) -> Any:
    return value[:, None, None] if isinstance(value, np.ndarray) else value


def _inner(a: Floats, b: Floats) -> Any:
    """The sum of the products of two matrices' entries, for each group."""
    return float(a.ravel().dot(b.ravel())) if a.ndim == 2 else np.einsum("gij,gij->g", a, b)
