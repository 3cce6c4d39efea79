import numpy as np
import pytest
from scipy.special import softmax

from moe_stream.inference.expert_weights import expert_similarity, ridge_map


def one_fit_at_a_time(v, u, similarity):
    """Each prior and penalty as a Gaussian model of its own, with the labels' covariance written out."""
    n, k = v.shape
    priors = [(np.eye(k), 0.0)] + [
        (np.outer(similarity, similarity) * (np.eye(k) + c) / (1 + c), 0.0) for c in (0, 1, 10)
    ]
    priors += [(np.diag(line), -np.log(k)) for line in np.eye(k)]
    fits = []
    for prior, chance in priors:
        for penalty in np.logspace(-3, 4, 29):
            covariance = np.eye(n) + v @ prior @ v.T / penalty
            solver = np.linalg.solve(covariance, v @ prior / penalty).T
            left, df = u @ np.linalg.solve(covariance, u), np.trace(solver @ v)
            if df <= (n - 1) / 2:
                log_posterior = chance - np.linalg.slogdet(covariance)[1] / 2 - (n - 1) / 2 * np.log(left)
                fits.append((log_posterior, solver @ u, df, left / (n - 1)))
    log_posterior, weights, df, noise = map(np.array, zip(*fits, strict=True))
    share = softmax(log_posterior)
    choosing = share @ (((weights - share @ weights) @ v.T) ** 2).sum(1) / (share @ noise)
    return share @ weights, min(share @ df + choosing, (n - 1) / 2)


@pytest.mark.parametrize(("n", "k"), [(40, 1), (40, 4), (8, 12)])
def test_the_solver_matches_explicit_model_averaging(n, k):
    rng = np.random.default_rng(k)
    u = rng.normal(size=n)
    v = u[:, None] * np.linspace(1, 0, k) + rng.normal(size=(n, k))
    u, v, scale, similarity = u - u.mean(), v - v.mean(0), rng.uniform(0.5, 2, k), rng.uniform(0.1, 1, k)
    g, df = ridge_map(v.T @ v, v.T @ u, u @ u, n - 1, scale, similarity)
    weights, expected_df = one_fit_at_a_time(v / scale, u, similarity)
    np.testing.assert_allclose(g @ v.T @ u, weights / scale, rtol=1e-7)
    assert df == pytest.approx(expected_df, rel=1e-7)


def test_experts_with_nothing_in_common_are_equals():
    assert expert_similarity(np.diag([1.0, 100.0, 0.0])).tolist() == [1, 1, 1]
