import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

import moe_stream as ms
from tests.estimators import batch
from tests.helpers import METHODS, PUBLISHED, codes, mean_gradient, numbers, simulate

every_method = pytest.mark.parametrize("method", PUBLISHED)
REGRESSIONS = {"logistic": ("binary", expit), "poisson": ("counts", np.exp)}


def with_gaps(data):
    data.f[::7, 1] = np.nan
    return data


def smooth_gradient(theta, x, y):
    design = np.column_stack([np.ones(len(y)), x])
    return -design * np.arcsinh(y - design @ theta)[:, None]


def test_ppi_matches_ppi_python():
    acc = ms.Accumulator(1)
    acc.update([0.9, 0.2, 0.6, 0.8, 0.4, 0.7, 0.1, 0.3], y=[1, 0, 1, 1, 0, 1, 0, 1])
    acc.update([0.1, 0.9, 0.8, 0.3, 0.6, 0.7, 0.2, 0.95, 0.5, 0.85, 0.4, 0.65])
    result = acc.mean(method="ppi")
    assert (result.low, result.high) == pytest.approx((0.4288670247, 0.9794663086), abs=1e-10)


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("retained_rows", [16, 32_768])
def test_mean(method, retained_rows):
    data = with_gaps(simulate())
    result = data.fed(retained_rows=retained_rows).mean(method=method)
    np.testing.assert_allclose(numbers(result), batch.mean(data, method), rtol=1e-9)
    assert result.labels_only.method == "classical"


def test_rows_labeled_late_stay_among_the_unlabeled():
    data, acc = simulate(), ms.Accumulator(3)
    acc.update(data.f)
    acc.update(data.f, y=data.shown, seen=True)
    twice = data.but(
        f=np.vstack([data.f[: data.n], data.f]), y=np.append(data.y[: data.n], data.y), x=np.empty((1200, 0))
    )
    np.testing.assert_allclose(numbers(acc.mean(method="moe+")), batch.mean(twice, "moe+"), rtol=1e-9)


@every_method
@pytest.mark.parametrize(
    ("options", "columns"), [({}, [0, 1, 2]), ({"intercept": False}, [1, 2]), ({"covariates": ["x2"]}, [0, 2])]
)
@pytest.mark.parametrize(("n", "unlabeled", "retained_rows"), [(100, 1000, 32_768), (2000, 60, 64)])
def test_ols(method, options, columns, n, unlabeled, retained_rows):
    data = with_gaps(simulate(n=n, unlabeled=unlabeled, covariates=2))
    data.x += [2, -1]
    result = data.fed(retained_rows=retained_rows).ols(method=method, **options)
    np.testing.assert_allclose(numbers(result), batch.ols(data, method, columns), rtol=1e-7)
    assert "sampled" not in codes(result)


def test_ols_is_exact_when_both_samples_are_overfull():
    data = simulate(n=1500, unlabeled=3000, covariates=2)
    acc = data.fed(retained_rows=16)
    np.testing.assert_allclose(numbers(acc.ols(method="moe")), batch.ols(data, "moe"), rtol=1e-7)
    assert "sampled" in codes(acc.ols(method="moe+"))


@every_method
@pytest.mark.parametrize("name", REGRESSIONS)
def test_logistic_and_poisson(method, name):
    kind, link = REGRESSIONS[name]
    data = simulate(n=300, kind=kind, covariates=2)
    data.x += [0.5, -0.2]
    result, test = getattr(data.fed(), name)(method=method), batch.glm_test(data, method, link)
    np.testing.assert_allclose(numbers(result), batch.set_bounds(test, np.zeros(3)), atol=1e-5)

    points = result.estimate + np.random.default_rng(0).normal(size=(40, 3)) * (result.high - result.low) / 4
    inside = [bool((np.abs(m) <= 2.3939798 * error).all()) for m, error in map(test, points)]
    assert [result.contains(point) for point in points] == inside
    assert 0 < sum(inside) < len(inside)
    np.testing.assert_allclose(result.pvalue(result.low), 0.05)


@every_method
@pytest.mark.parametrize(("q", "bandwidth"), [(0.5, None), (0.25, 0.5)])
def test_quantile(method, q, bandwidth):
    data = simulate(n=120, unlabeled=400)
    result = data.fed().quantile(q, method=method, bandwidth=bandwidth)
    assert numbers(result).tolist() == batch.quantile(data, method, q, bandwidth).tolist()
    assert result.contains(result.low)
    assert not result.contains(result.high + 0.5)
    assert result.pvalue(result.high + 0.5) < 0.05 <= result.pvalue(result.high)


@pytest.mark.parametrize(
    ("method", "mixture", "radius"),
    [(method, "linear", None) for method in PUBLISHED]
    + [("moe", "l1", 0.6), ("moe", "softmax", None), ("moe+", "sigmoid", None)],
)
def test_general(method, mixture, radius):
    data = simulate(n=150, unlabeled=300, kind="binary" if mixture == "sigmoid" else "normal", covariates=1, experts=2)
    result = data.fed().m_estimate(smooth_gradient, [0, 0], method=method, mixture=mixture, radius=radius)
    expected = batch.set_bounds(batch.general_test(data, method, smooth_gradient, mixture, radius), np.zeros(2))
    np.testing.assert_allclose(numbers(result), expected, atol=2e-4)
    if radius:
        assert sum(map(abs, result.expert_weights.values())) == pytest.approx(radius)


def test_the_means_gradient_gives_the_mean():
    acc = simulate().fed()
    assert acc.m_estimate(mean_gradient, [5.0], method="moe").estimate == pytest.approx(
        [acc.mean(method="moe").estimate], abs=1e-9
    )


@pytest.mark.parametrize(
    ("name", "kind", "family"),
    [
        ("ols", "normal", sm.families.Gaussian),
        ("logistic", "binary", sm.families.Binomial),
        ("poisson", "counts", sm.families.Poisson),
    ],
)
@pytest.mark.parametrize("intercept", [True, False])
def test_classical_matches_statsmodels(name, kind, family, intercept):
    data = simulate(n=200, kind=kind, covariates=2)
    data.x += 1
    x = data.design if intercept else data.x
    expected = sm.GLM(data.y[:200], x[:200], family()).fit(cov_type="HC0", tol=1e-13)
    result = getattr(data.fed(), name)(method="classical", intercept=intercept)
    np.testing.assert_allclose(numbers(result), [expected.params, *expected.conf_int().T], rtol=1e-7)
    np.testing.assert_allclose(result.covariance, expected.cov_params(), rtol=1e-6)
    np.testing.assert_allclose(result.pvalue(), expected.pvalues, rtol=1e-4)


@pytest.mark.parametrize("name", ["mean", "ols", "logistic"])
def test_singular_experts_get_no_weight(name):
    data = simulate(kind="binary", covariates=1)
    result = getattr(data.but(f=data.f[:, [0, 0]]).fed(), name)(method="moe")
    assert "singular" in codes(result)
    assert set(result.expert_weights.values()) == {0.0}


def test_a_published_method_needs_unlabeled_rows():
    with pytest.raises(ms.NotEnoughDataError, match="without a label"):
        simulate(unlabeled=0).fed().mean(method="moe")


def test_predictions_off_the_labels_scale_are_an_error_not_a_result():
    data = simulate(kind="binary", covariates=2)
    with pytest.raises(ms.InputError, match="no finite root"):
        data.but(f=data.f * 1000).fed().logistic(method="ppi")
