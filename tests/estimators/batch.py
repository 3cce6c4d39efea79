"""The published methods in batch NumPy, straight from their formulas. Tildes are written `_u`."""

from itertools import product

import numpy as np
from scipy.optimize import fsolve, minimize
from scipy.special import expit, logsumexp
from scipy.stats import norm

Z = norm.ppf(0.975)


def split(data):
    f = np.where(np.isnan(data.f), np.nanmean(data.f, 0), data.f)
    n = data.n
    return data.y[:n], f[:n], data.design[:n], f[n:], data.design[n:]


def cov(a, ddof=0):
    return np.atleast_2d(np.cov(a.T, ddof=ddof))


def mean_weights(y, f, f_u, method):
    if method == "ppi":
        return np.full(f.shape[1], 1 / f.shape[1])
    extra = len(y) / len(f_u) * cov(f_u) if method == "moe++" else 0
    return np.linalg.solve(cov(f) + extra, (f - f.mean(0)).T @ y / len(y))


def mean(data, method):
    y, f, _, f_u, _ = split(data)
    beta = np.zeros(f.shape[1]) if method == "classical" else mean_weights(y, f, f_u, method)
    estimate = (f_u @ beta).mean() - (f @ beta - y).mean()
    variance = (y - f @ beta).var() / len(y) + (method != "moe") * (f_u @ beta).var() / len(f_u)
    return estimate + Z * np.sqrt(variance) * np.array([0, -1, 1])


def ols(data, method, columns=slice(None)):
    y, f, x, f_u, x_u = split(data)
    x, x_u = x[:, columns], x_u[:, columns]

    def fit(x, values):
        return np.linalg.lstsq(x, values, rcond=None)[0]

    def rest(x, values):
        return values - x @ fit(x, values)

    def pull(x):
        return x @ np.linalg.inv(x.T @ x / len(x))

    def weighted(x, a, b):
        return (rest(x, a).T * (pull(x) ** 2).sum(1)) @ rest(x, b) / len(x)

    def variance(x, values):
        return (pull(x) ** 2).T @ rest(x, values) ** 2 / len(x) ** 2

    h = weighted(x, f, f) + (method == "moe++") * len(x) / len(x_u) * weighted(x_u, f_u, f_u)
    beta = np.full(len(h), 1 / len(h)) if method == "ppi" else np.linalg.solve(h, weighted(x, f, y))
    theta = fit(x_u, f_u @ beta) - fit(x, f @ beta - y)
    half = Z * np.sqrt(variance(x, y - f @ beta) + (method != "moe") * variance(x_u, f_u @ beta))
    return np.array([theta, theta - half, theta + half])


def glm_test(data, method, link):
    """A function from theta to m and its standard errors."""
    y, f, x, f_u, x_u = split(data)

    def trace(x, a, b):
        return (a.T * (x**2).sum(1)) @ b / len(x) - (a.T @ x / len(x)) @ (x.T @ b / len(x))

    def test(theta):
        p, share = link(x_u @ theta), (method == "moe++") * len(x) / len(x_u)
        h, r = trace(x, f, f) + share * trace(x_u, f_u, f_u), trace(x, f, y) + share * trace(x_u, f_u, p)
        beta = np.full(len(h), 1 / len(h)) if method == "ppi" else np.linalg.solve(h, r)
        imputed, rectifier = x_u * (f_u @ beta - p)[:, None], x * (f @ beta - y)[:, None]
        variance = rectifier.var(0) / len(x) + (method != "moe") * imputed.var(0) / len(x_u)
        return imputed.mean(0) - rectifier.mean(0), np.sqrt(variance)

    return test


MIXTURES = {
    "linear": lambda f, beta: f @ beta,
    "l1": lambda f, beta: f @ beta,
    "softmax": lambda f, beta: logsumexp(f * beta, axis=1),
    "sigmoid": lambda f, beta: expit(f @ beta),
}


def general_test(data, method, gradient, mixture="linear", radius=None):
    y, f, x, f_u, x_u = split(data)
    x, x_u, mix, k = x[:, 1:], x_u[:, 1:], MIXTURES[mixture], f.shape[1]

    def test(theta):
        def terms(beta):
            return gradient(theta, x, y) - gradient(theta, x, mix(f, beta)), gradient(theta, x_u, mix(f_u, beta))

        def loss(beta):
            rectifier, imputed = terms(beta)
            return rectifier.var(0, ddof=1).sum() + (method == "moe++") * len(y) / len(f_u) * imputed.var(0).sum()

        beta = np.full(k, 1 / k)
        if method != "ppi":
            signs = np.array(list(product((-1, 1), repeat=k)))
            within = [{"type": "ineq", "fun": lambda b: radius - signs @ b}] if radius else []
            start = np.ones(k) if mixture == "softmax" else np.zeros(k)
            beta = minimize(loss, start, method="SLSQP", jac="3-point", constraints=within, options={"ftol": 1e-15}).x
        rectifier, imputed = terms(beta)
        variance = rectifier.var(0, ddof=1) / len(y) + (method != "moe") * imputed.var(0) / len(f_u)
        return imputed.mean(0) + rectifier.mean(0), np.sqrt(variance)

    return test


def set_bounds(test, start):
    """The root of m, and each coefficient's extremes over the set: a constrained search from its best corner."""
    p = len(start)
    z = norm.ppf(1 - 0.025 / p)

    def solved(signs, start):
        def gap(theta):
            m, error = test(theta)
            return m - z * signs * error

        return fsolve(gap, start, epsfcn=1e-8, full_output=True)[0]

    root = solved(np.zeros(p), start)
    corners = np.array([solved(np.array(signs), root) for signs in product((-1, 1), repeat=p)])

    def slack(theta):
        m, error = test(theta)
        return np.concatenate([z - m / error, z + m / error])

    def extreme(j, side):
        corner, inside = corners[np.argmax(side * corners[:, j])], {"type": "ineq", "fun": slack}
        near = list(zip(corners.min(0) - 0.05, corners.max(0) + 0.05, strict=True))
        options = {"ftol": 1e-10, "eps": 1e-5}
        return minimize(
            lambda t: -side * t[j], corner, method="SLSQP", bounds=near, constraints=inside, options=options
        ).x[j]

    return np.array([root, *([extreme(j, side) for j in range(p)] for side in (-1, 1))])


def quantile(data, method, q, h=None):
    y, f, _, f_u, _ = split(data)
    h, start, values, m, kept = h or len(y) ** (-1 / 3), mean_weights(y, f, f_u, method), np.unique(y), [], []
    for t in values:

        def terms(beta, t=t):
            return expit((t - y) / h) - expit((t - f @ beta) / h), expit((t - f_u @ beta) / h)

        def loss(beta):
            rectifier, imputed = terms(beta)
            return rectifier.var() + (method == "moe++") * len(y) / len(f_u) * imputed.var()

        rectifier, imputed = terms(start if method == "ppi" else minimize(loss, start, options={"gtol": 1e-8}).x)
        m.append(imputed.mean() + rectifier.mean() - q)
        kept.append(abs(m[-1]) <= Z * np.sqrt(rectifier.var() / len(y) + (method != "moe") * imputed.var() / len(f_u)))
    return np.array([values[np.argmin(np.abs(m))], values[kept].min(), values[kept].max()])
