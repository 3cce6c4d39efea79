"""The default intervals cover at their level. `assert_covers` states the false-alarm rate.

The slower estimators are tried at 80%, where fewer trials show both too narrow and too wide an interval.
"""

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm

import moe_stream as ms
from tests.helpers import assert_covers, covered, huber_gradient, simulate

TRUTH = np.array([0.3, 0.8, -0.5])


@pytest.mark.parametrize(
    ("rows", "truth", "most"),
    [
        ({"n": 30, "unlabeled": 300, "experts": 15}, 0.3, None),
        ({"n": 200, "unlabeled": 50}, 0.3, None),
        ({"n": 100, "unlabeled": 500, "kind": "binary"}, expit(0.3), 0.97),  # the hull is conservative
    ],
)
def test_mean(rows, truth, most):
    assert_covers([simulate(seed, **rows).fed().mean().contains(truth) for seed in range(1000)], most=most)


def test_finite_pool():
    draws = (simulate(seed, n=150, unlabeled=50) for seed in range(1000))
    assert_covers([data.fed().mean(finite_pool=True).contains(data.y.mean()) for data in draws])


@pytest.mark.parametrize("settings", [{}, {"retained_rows": 256, "quantiles": False}, {"retained_rows": 100}], ids=str)
def test_quantile(settings):
    results = (simulate(seed, n=200).fed(**settings).quantile(0.3, confidence_level=0.8) for seed in range(250))
    assert_covers([result.contains(0.3 + norm.ppf(0.3)) for result in results], 0.8, most=0.87)  # bounds are labels


@pytest.mark.parametrize(
    ("name", "kind"), [("ols", "normal"), ("logistic", "binary"), ("poisson", "counts"), ("huber", "normal")]
)
@pytest.mark.parametrize(("n", "retained_rows"), [(200, 32_768), (200, 256), (800, 256)])
def test_regressions(name, kind, n, retained_rows):
    def ask(seed):
        acc = simulate(seed, n, 1500, kind, covariates=2, experts=2).fed(retained_rows=retained_rows, quantiles=False)
        if name == "huber":
            return acc.m_estimate(huber_gradient, TRUTH, confidence_level=0.8)
        return getattr(acc, name)(confidence_level=0.8)

    assert_covers([covered(ask(seed), TRUTH) for seed in range(250)], 0.8, most=0.83)


def test_huber_with_few_labels_and_a_good_expert():
    """The labels alone measure the equation's slope too poorly for an interval this narrow."""
    hits = []
    for seed in range(300):
        data = simulate(seed, n=40, unlabeled=1000, covariates=2, experts=1)
        y = data.design @ TRUTH + 2 * (data.y - data.design @ TRUTH)
        f = y[:, None] + 0.2 * np.random.default_rng([seed, 1]).normal(size=(1040, 1))
        result = data.but(y=y, f=f).fed().m_estimate(huber_gradient, TRUTH, confidence_level=0.8)
        hits.append(covered(result, TRUTH))
    assert_covers(hits, 0.8, most=0.85)  # few rows carry the variance, so t is conservative


@pytest.mark.parametrize("finite_pool", [False, True])
def test_anytime_holds_at_every_look(finite_pool):
    """The boundary spends its error over endless looks, so it is conservative over these twenty."""
    hits, options = [], {"confidence_level": 0.6, "finite_pool": finite_pool}
    for seed in range(150):
        data, acc, looks = simulate(seed, n=400, unlabeled=20, experts=1), ms.Accumulator(1), []
        acc.update(data.f)
        for rows in np.split(np.arange(400), 20):
            acc.update(data.f[rows], y=data.y[rows], seen=True)
            looks.append(acc.mean(anytime=True, planned_labels=100, **options))
        hits.append(all(result.contains(data.y.mean() if finite_pool else 0.3) for result in looks))
    assert_covers(hits, 0.6, most=0.88)


def test_overall_and_difference_with_one_group_labeled_ten_times_as_densely():
    hits = []
    for seed in range(600):
        data, rng = simulate(seed, 0, 1500, experts=1), np.random.default_rng([seed, 1])
        dense = rng.random(1500) < 0.4
        label = np.where(rng.random(1500) < np.where(dense, 0.4, 0.04), data.y + 2 * dense, np.nan)
        groups = ms.Grouped("dense", 1)
        groups.update({"dense": dense, "f1": data.f[:, 0], "label": label})
        hits.append([groups.overall().contains(0.3 + 0.8), groups.difference(True, False).contains(2)])
    assert_covers(hits)
