"""The default method for the mean and least squares, in plain NumPy on all the rows at once.

A slow twin of the streaming code, to read beside docs/methods.md. `y`, `f` and `x` are the labeled rows; `f_pool` and
`x_pool` are all rows, the labeled ones included. It takes no gaps, and leaves out the corrections for labels that
nearly all agree or that an expert nearly always hits.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

PENALTIES = np.logspace(-3, 4, 29)


class Answer(NamedTuple):
    estimate: np.ndarray
    low: np.ndarray
    high: np.ndarray
    standard_error: np.ndarray
    weights: np.ndarray


def expert_similarity(f_pool):
    """Near 1 for an expert that correlates with another in the pool, and near 0 for one that does with none."""
    k = f_pool.shape[1]
    if k == 1:
        return np.ones(1)
    closest = (np.corrcoef(f_pool.T) ** 2 - np.eye(k)).max(1)
    similarity = (closest + 0.005) / (closest + 0.1)
    return similarity / similarity.max()


def priors(similarity):
    """Each prior's covariance of the weights, up to the penalty, and its probability, up to a constant."""
    k = len(similarity)
    yield np.eye(k), 1.0  # any expert may count
    for alike in 0, 1, 10:  # those with similarity count, perhaps alike
        yield np.outer(similarity, similarity) * (np.eye(k) + alike) / (1 + alike), 1.0
    for one in np.eye(k):  # one expert is the good one
        yield np.diag(one), 1 / k


def ridge(u, v, noise, f_pool, dof):
    """Regress the residual labels `u` on the residual experts `v`, each of which has an error of variance `noise`.

    Returns G, where the weights are G vᵀu, and the degrees of freedom spent.
    """
    gram, cross, scale = v.T @ v + len(u) * np.diag(noise), v.T @ u, f_pool.std(0)
    maps, lefts, log_posterior = [], [], []
    for covariance, probability in priors(expert_similarity(f_pool)):
        for penalty in PENALTIES:
            prior = covariance / np.outer(scale, scale) / penalty
            spread = np.eye(len(scale)) + prior @ gram
            g = np.linalg.solve(spread, prior)  # (gram + prior⁻¹)⁻¹, though the prior may be singular
            if np.trace(g @ gram) > dof / 2:
                continue  # a fit that spends half the labels cannot measure its own error
            maps.append(g)
            lefts.append(u @ u - cross @ g @ cross)
            log_posterior.append(np.log(probability) - np.linalg.slogdet(spread)[1] / 2 - dof / 2 * np.log(lefts[-1]))
    shares = np.exp(np.array(log_posterior) - max(log_posterior))
    shares /= shares.sum()
    average = np.tensordot(shares, maps, 1)
    # By Stein's lemma, choosing among the fits costs their spread, in units of the residual variance.
    gaps = [(g - average) @ cross for g in maps]
    choosing = shares @ [gap @ gram @ gap for gap in gaps] / (shares @ lefts / dof)
    return average, min(np.trace(average @ gram) + choosing, dof / 2)


def stray_noise(f, f_pool, known_variance, pool_variance):
    """The pool's variance beyond twice the labeled rows', and at least what covers its farthest prediction."""
    n, size = len(f), len(f_pool)
    beyond = np.maximum(f_pool.max(0) - f.max(0), f.min(0) - f_pool.min(0))
    return np.maximum(pool_variance - 2 * known_variance, beyond**2 * n / (size * (size - n)))


def step(y):
    """The size of an error that labels with up to 16 values may not have shown yet."""
    values = np.unique(y)
    return np.diff(values).min() if len(values) <= 16 else 0.0


def unseen_tail(residuals, fitted, fitted_pool):
    """How much larger the errors' squares would be in the pool, if their size is linear in the prediction."""
    slope, base = np.polyfit(fitted, np.abs(residuals), 1)
    spread = min(fitted_pool.var(), 16 * fitted.var())
    in_pool = (base + slope * fitted_pool.mean()) ** 2 + slope**2 * spread
    return max(in_pool / ((base + slope * fitted) ** 2).mean(), 1)


def student(estimate, variance, dof, weights, level):
    half = stats.t.ppf((1 + level) / 2, dof) * np.sqrt(variance)
    return Answer(estimate, estimate - half, estimate + half, np.sqrt(variance), weights)


def mean(y, f, f_pool, level=0.95, finite_pool=False):
    n, size = len(y), len(f_pool)
    u, v = y - y.mean(), f - f.mean(0)
    noise = stray_noise(f, f_pool, f.var(0), f_pool.var(0))
    g, df = ridge(u, v, noise, f_pool, n - 1)
    beta = g @ v.T @ u
    estimate, dof = y.mean() + beta @ (f_pool.mean(0) - f.mean(0)), n - 1 - df

    residual = (((u - v @ beta) ** 2).sum() + n * beta**2 @ noise) / dof * (n - 1) / dof
    verdicts, third = np.isin(y, (0, 1)).all(), 0.0
    if len(np.unique(y)) > 2:
        left_out = (u - v @ beta) / (1 - 1 / n - np.diag(v @ g @ v.T))
        tail = unseen_tail(left_out, v @ beta, (f_pool - f.mean(0)) @ beta)
        residual = tail * max(residual, (left_out**2).mean() + beta**2 @ noise)
        growth = tail * (1 + beta**2 @ noise / (left_out**2).mean())
        of_errors, of_labels = growth**1.5 * (left_out**3).mean(), (u**3).mean()
        third = of_errors * (1 / n - 1 / size) ** 2
        if not finite_pool:
            third = of_errors * (1 / n**2 - 1 / size**2) + of_labels / size**2
    variance = (1 / n - 1 / size) * residual + (0 if finite_pool else y.var(ddof=1) / size)
    unknown = 1 - n / size if finite_pool else 1
    one_error = unknown / n**2
    if not verdicts:
        even = student(estimate, max(variance, 3 * step(y) ** 2 * one_error), dof, beta, level)
        # The arm toward the skew solves gap² = t² (variance + gap · third / variance).
        t, variance = stats.t.ppf((1 + level) / 2, dof), even.standard_error**2
        down, up = (
            np.roots([1, -(t**2) * max(side * third, 0) / variance, -(t**2) * variance]).max() for side in (-1, 1)
        )
        return even._replace(low=estimate - down, high=estimate + up)

    # Verdicts get the hull of Wald's interval, with room for one unseen error, and Wilson's.
    p, t = np.clip(estimate, 0, 1), stats.t.ppf((1 + level) / 2, dof)
    wald = student(p, variance + one_error, dof, beta, level)
    effective_n = max(n / unknown, p * (1 - p) / wald.standard_error**2)
    centre = (p + t**2 / (2 * effective_n)) / (1 + t**2 / effective_n)
    half = t * np.sqrt(p * (1 - p) / effective_n + t**2 / (4 * effective_n**2)) / (1 + t**2 / effective_n)
    slack = 0.5 / size if finite_pool else 0  # a finite pool's mean moves in whole rows
    low, high = min(wald.low, centre - half) - slack, max(wald.high, centre + half) + slack
    return wald._replace(low=max(low, 0), high=min(high, 1))


def ols(y, f, x, f_pool, x_pool, level=0.95, finite_pool=False):
    """`x` holds the intercept's column."""
    (n, p), size = x.shape, len(x_pool)
    solver = np.linalg.pinv(x)
    b, a, a_pool = solver @ y, solver @ f, np.linalg.pinv(x_pool) @ f_pool
    u, v = y - x @ b, f - x @ a
    noise = stray_noise(f, f_pool, v.var(0) * n / (n - p + 1), (f_pool - x_pool @ a_pool).var(0))
    g, df = ridge(u, v, noise, f_pool, n - p)
    beta = g @ v.T @ u
    theta = b + (a_pool - a) @ beta

    # Each labeled row's part of the variance, from leave-one-out residuals without the experts and with them.
    leverage = np.diag(x @ solver)
    alone, mixed = u / (1 - leverage), (u - v @ beta) / (1 - leverage - np.diag(v @ g @ v.T))
    squares = (1 - n / size) * (mixed**2 + beta**2 @ noise) + (0 if finite_pool else n / size * alone**2)
    terms = solver**2 * squares
    unknown = 1 - n / size if finite_pool else 1
    variance = np.maximum(terms.sum(1), 3 * step(y) ** 2 / n * unknown * (solver**2).sum(1))
    satterthwaite = 2 * variance**2 / (terms**2).sum(1)
    return student(theta, variance, np.minimum(n - p - df, satterthwaite), beta, level)
