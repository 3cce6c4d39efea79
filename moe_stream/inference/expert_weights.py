"""The experts' weights, for every estimator: ridge fits averaged over priors and penalties by marginal likelihood."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from moe_stream.inference.numerics import identity
from moe_stream.summaries.arrays import Floats, Integers

PENALTIES = np.logspace(-3, 4, 29)[:, None]
AGREEMENT = np.array([0.0, 0.0, 1.0, 10.0])[:, None, None]
"""How alike each joint prior expects the weights to be. All but the first are scaled by `expert_similarity`."""


@lru_cache(maxsize=16)
def _prior_roots(k: int) -> Floats:
    """Square roots of the prior covariances (I + c 11ᵀ) / (1 + c), one for each degree of agreement c."""
    return (np.eye(k) + (np.sqrt(1 + AGREEMENT * k) - 1) / k) / np.sqrt(1 + AGREEMENT)


@lru_cache(maxsize=16)
def _priors(k: int) -> tuple[Integers, Integers, Floats]:
    """Return the prior that each direction belongs to, each prior's first direction, and each prior's log odds.

    The joint priors come first, with k directions each. Then comes a prior for each expert alone, with one direction
    and 1/k of the odds of a joint prior.
    """
    sizes = np.repeat([k, 1], [len(AGREEMENT), k])
    log_odds = np.repeat([0.0, -np.log(k)], [len(AGREEMENT), k])
    return np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes) - sizes, log_odds


def expert_similarity(covariance: Floats) -> Floats:
    """Near 1 for an expert that correlates with some other in the pool, and near 0 for one that does with none.

    Experts that predict the same label resemble each other, so the pool points out useless ones at no cost in labels.
    The figure is relative: where no two experts agree, all get about 1.

    >>> expert_similarity(np.array([[1.0, 0.8, 0.0], [0.8, 1.0, 0.0], [0.0, 0.0, 1.0]])).round(2)
    array([1.  , 1.  , 0.06])
    """
    sd = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf))
    squares = (covariance / sd[:, None] / sd) ** 2
    np.fill_diagonal(squares, 0.0)
    closest = squares.max(1, initial=0.0)
    similarity = (closest + 0.005) / (closest + 0.1)
    return similarity / similarity.max(initial=0.0)


@dataclass(frozen=True)
class Ridge:
    """The fitted `weights` of the control variates.

    A centred row v has a leverage of about `v @ solver @ v`. `df` are the effective degrees of freedom of the fit.
    `rss` is the residual sum of squares, which includes the controls' assumed noise.
    """

    weights: Floats
    solver: Floats
    df: float
    rss: float

    @classmethod
    def of(cls, sums: Floats, dof: float, scale: Floats, similarity: Floats, noise: Floats) -> "Ridge":
        """Fit from `sums`, the centred cross-products of the controls and, last, the label.

        `noise` holds the cross-products of any error in the controls that the labeled rows do not show. The other
        arguments are as for `ridge_map`.
        """
        if len(sums) == 1:
            return cls.without_controls(max(float(sums[0, 0]), 0.0))
        gram, cross, total = sums[:-1, :-1] + noise, sums[-1, :-1], max(float(sums[-1, -1]), 0.0)
        solver, df = ridge_map(gram, cross, total, dof, scale, similarity)
        weights = solver @ cross
        return cls(weights, solver, df, max(float(total - 2 * weights @ cross + weights @ gram @ weights), 0.0))

    @classmethod
    def without_controls(cls, squares: float) -> "Ridge":
        return cls(np.empty(0), np.empty((0, 0)), 0.0, squares)


def ridge_map(
    gram: Floats, cross: Floats, total: float, dof: float, scale: Floats, similarity: Floats
) -> tuple[Floats, float]:
    """Return (G, df): the weights are G @ cross, and a row v has leverage about v @ G @ v.

    `gram`, `cross` and `total` are the centred cross-products of the controls and the label, with `dof` degrees of
    freedom. `scale` is each control's standard deviation in the pool. The priors say that any expert may count, that
    those with high `similarity` count, that those deserve like weights, or that just one expert is good. Duplicate,
    constant and useless controls are allowed, and so are more controls than rows.
    """
    k = len(cross)
    if total <= 0 or not k:
        return np.zeros((k, k)), 0.0
    inverse = np.divide(1.0, scale, out=np.zeros(k), where=scale > 0)
    scaling = inverse[:, None] * inverse
    z, s = gram * scaling, cross * inverse / np.sqrt(total)

    # Each prior is diagonal in some directions: a joint one in those of its eigenvectors, and "one alone" in the
    # experts' own. Arrays are (penalty, direction), or (penalty, prior).
    roots = _prior_roots(k).copy()
    roots[1:] *= similarity[:, None]
    rotated = roots.transpose(0, 2, 1) @ z @ roots
    values, vectors = np.linalg.eigh(rotated) if k > 1 else (rotated, identity(1))
    directions = np.concatenate([*(roots @ vectors), identity(k)], axis=1)
    values, t = np.maximum(np.concatenate([values.ravel(), z.diagonal()]), 0), s @ directions
    (priors, firsts, log_odds), gain = _priors(k), 1 / (values + PENALTIES)

    def by_prior(terms: Floats) -> Floats:
        return np.add.reduceat(terms, firsts, axis=1)

    left = np.maximum(1 - by_prior(gain * (t * t)), 1e-12)
    log_posterior = 0.5 * by_prior(np.log(gain * PENALTIES)) + log_odds - dof / 2 * np.log(left)
    # A fit that spends half the labels cannot measure its own error.
    log_posterior[by_prior(gain * values) > dof / 2] = -np.inf
    if (best := log_posterior.max()) == -np.inf:
        return np.zeros((k, k)), 0.0
    share = np.exp(log_posterior - best)
    share /= share.sum()
    shared_gain = share.take(priors, axis=1) * gain
    g = (directions * shared_gain.sum(0)) @ directions.T

    # By Stein's lemma, choosing among the fits adds degrees of freedom: their variance over that of the noise.
    weights = g @ s
    squares = np.vdot(shared_gain, gain * (t * t * values))
    choosing = max(squares - weights @ z @ weights, 0.0) * dof / np.vdot(share, left)
    return g * scaling, min(float(np.vdot(g, z) + choosing), dof / 2)
