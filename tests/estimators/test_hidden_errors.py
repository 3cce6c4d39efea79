"""Cases in which the labeled rows make the experts, or the sample, look better than they are."""

import numpy as np
import pytest
from scipy.stats import binom

import moe_stream as ms
from tests.helpers import FALSE_ALARM, Data, assert_covers, codes, covered, huber_gradient, numbers, simulate


def data_of(y, f, n, x=None):
    return Data(y, f[:, None], np.empty((len(y), 0)) if x is None else x[:, None], n)


def test_an_expert_that_is_exact_on_every_labeled_number_may_still_err():
    y = np.random.default_rng(0).normal(100, 20, 20_000).round()
    f = np.where(np.arange(20_000) % 100 == 99, 0, y)
    assert data_of(y, f, 90).fed().mean(finite_pool=True).contains(y.mean())


@pytest.mark.parametrize(("common", "odd"), [(1, 0.99), (0.3, 0.1 + 0.2)])
def test_one_label_that_nearly_agrees_does_not_close_the_interval(common, odd):
    f, y = np.random.default_rng(0).random(1000), np.full(1000, float(common))
    y[0] = odd
    result = data_of(y, f, 30).fed().mean()
    assert result.estimate - result.low > 0.1


@pytest.mark.parametrize("stray", [100, 999])
def test_a_stray_that_a_covariates_spread_hides(stray):
    rng = np.random.default_rng(0)
    x = rng.normal(size=3300)
    f = 50 * x + rng.normal(size=3300)
    y, f[-1] = f + 0.3 * rng.normal(size=3300), stray
    result = data_of(y, f, 300, x).fed().ols()
    assert covered(result, np.array([0, 50])).all()
    assert "stray-predictions" in codes(result) or stray == 100


def test_a_mild_stray_in_a_finite_pool():
    hits = []
    for seed in range(500):
        rng = np.random.default_rng(seed)
        f = rng.normal(size=1000)
        y, f[-1] = f + 0.1 * rng.normal(size=1000), 20
        hits.append(data_of(y, f, 300).fed().mean(finite_pool=True).contains(y.mean()))
    assert_covers(hits, most=0.975)  # the correction is for the worst case


def test_the_biases_of_many_small_groups_are_allowed_for():
    """The bias is over four times the estimate's spread, so without the correction about none of these cover.

    At 90% coverage the floor fails on 1 seed in 10,000. The ceiling lies six standard errors over the mean width.
    """
    trials, truth, results = 50, np.exp(0.98), []
    for seed in range(trials):
        rng, rows, groups = np.random.default_rng(seed), np.arange(30_000), ms.Grouped("g", 1, quantiles=False)
        f = rng.lognormal(0, 0.7, 30_000)
        groups.update({"g": rows % 100, "f1": f, "label": np.where(rows < 3000, f**2, np.nan)})
        results.append(numbers(groups.overall()))
    estimate, low, high = np.transpose(results)
    assert np.count_nonzero((low <= truth) & (truth <= high)) >= binom.ppf(FALSE_ALARM, trials, 0.9)
    assert np.mean(high - low) / 2 < 2 * np.sqrt(np.mean((estimate - truth) ** 2))


def test_extrapolation_counts_the_labels_that_the_fit_reads():
    data = simulate(n=5000, kind="counts", covariates=1)
    acc = data.but(x=(data.x > 2) * 1.0).fed(retained_rows=300)
    assert "extrapolation" in codes(acc.poisson())
    assert "extrapolation" in codes(acc.m_estimate(huber_gradient, [0, 0]))
    assert "extrapolation" not in codes(acc.ols())


def test_a_covariate_that_the_retained_labels_lack():
    data = simulate(n=5000, kind="binary", covariates=1)
    with pytest.raises(ms.NotEnoughDataError, match="retained_rows"):
        data.but(x=(np.arange(6000) < 2)[:, None] * 1.0).fed(retained_rows=16).logistic()


def test_shards_that_repeat_each_other_widen_a_sampled_interval():
    labels, block = simulate(n=2000, unlabeled=0, kind="binary", covariates=1), simulate(1, 0, 20_000, "binary", 1)
    merged, streamed = ms.merge(block.fed(retained_rows=2000) for _ in range(10)), block.fed(retained_rows=2000)
    for _ in range(9):
        streamed.update(block.f, x=block.x)
    wide, narrow = ((acc + labels.fed(retained_rows=2000)).logistic() for acc in (merged, streamed))
    assert (wide.standard_error > 1.2 * narrow.standard_error).all()


def test_tiny_shards_of_verdicts_are_refused_where_the_sample_would_stand_in():
    data = simulate(n=100, unlabeled=800, kind="binary", covariates=1, experts=1)
    f, x, y, shards = data.f.round(), data.x > 0, data.shown, []
    for rows in np.split(np.arange(900), 300):
        shards.append(ms.Accumulator(1, 1, retained_rows=256))
        shards[-1].update(f[rows], y=y[rows], x=x[rows])
    total = ms.merge(shards)
    assert np.isfinite(numbers(total.ols())).all()
    with pytest.raises(ms.NotEnoughDataError, match="fewer and larger shards"):
        total.logistic()


def test_values_too_small_to_square():
    data = simulate()
    result = data.but(f=data.f * [1, 1, 1e-160]).fed().mean()
    assert "unused-expert" in codes(result)
    assert result.contains(0.3)
    with pytest.raises(ms.InputError, match="Rescale"):
        data.but(y=data.y * 1e-170).fed().mean()


def test_the_published_bandwidth_does_not_fit_labels_in_millionths():
    data = simulate()
    acc = data.but(y=data.y * 1e-6, f=data.f * 1e-6).fed()
    with pytest.raises(ms.InputError, match="bandwidth="):
        acc.quantile(0.25, method="moe")
    expected = numbers(data.fed().quantile(0.25, method="moe", bandwidth=0.2))
    np.testing.assert_allclose(numbers(acc.quantile(0.25, method="moe", bandwidth=2e-7)) * 1e6, expected)


def test_an_m_estimate_does_not_take_its_slope_from_far_rows_that_no_label_has():
    """The expert explains half of the variance, which is all that the interval may gain."""
    rng = np.random.default_rng(0)
    x, seen, unseen = rng.normal(size=(3, 3300))
    x[300::10] *= 2
    result = data_of(x + seen + unseen, x + seen, 300, x).fed().m_estimate(huber_gradient, [0, 0])
    assert result.standard_error[1] / result.labels_only.standard_error[1] > np.sqrt(0.5)
