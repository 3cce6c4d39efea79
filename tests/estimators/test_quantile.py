import pickle

import numpy as np
import pytest
from scipy.stats import norm

import moe_stream as ms
from tests.helpers import METHODS, Data, assert_same, codes, numbers, simulate


def test_the_experts_narrow_the_median():
    result = simulate(n=300, unlabeled=3000).fed().quantile(0.5)
    assert result.contains(0.3)
    assert result.high - result.low < 0.8 * (result.labels_only.high - result.labels_only.low)
    assert result.standard_error == pytest.approx((result.high - result.low) / 2 / 1.968, rel=1e-3)
    assert pickle.loads(pickle.dumps(result)).pvalue(0.2) == result.pvalue(0.2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("q", [0.25, 0.5, 0.9])
def test_ratings_with_heavy_ties(method, q):
    data = simulate(n=300)
    data.y, data.f = np.clip(np.round(data.y + 3), 1, 5), np.clip(np.round(data.f + 3), 1, 5)
    result = data.fed().quantile(q, method=method)
    assert result.low <= np.clip(np.round(3.3 + norm.ppf(q)), 1, 5) <= result.high
    assert set(numbers(result)) <= {1, 2, 3, 4, 5, np.inf}


@pytest.mark.parametrize(("q", "expected"), [(0.2, [0, 0, 0]), (0.8, [1, 1, 1])])
def test_labels_of_zero_and_one(q, expected):
    result = simulate(n=200, kind="binary").fed().quantile(q)
    assert numbers(result).tolist() == expected
    assert result.pvalue(expected[0]) == 1
    assert result.pvalue(0.5) < 1e-4


@pytest.mark.parametrize("unit", [1e6, 1e-6])
def test_the_labels_unit_does_not_matter(unit):
    data = simulate(n=200)
    scaled = data.but(y=data.y * unit, f=data.f * unit).fed(retained_rows=256).quantile(0.5)
    np.testing.assert_allclose(numbers(scaled) / unit, numbers(data.fed().quantile(0.5)))


@pytest.mark.parametrize("method", ["ridge", "classical", "moe"])
def test_a_bound_that_the_labels_cannot_give_is_infinite(method):
    acc = simulate(n=50).fed()
    low, high = acc.quantile(0.01, method=method), acc.quantile(0.99, method=method)
    assert -np.inf == low.low < low.estimate <= low.high < np.inf
    assert -np.inf < high.low <= high.estimate < high.high == np.inf
    assert low.to_dict()["low"] is None


def test_the_grid_needs_no_range_in_advance():
    data = simulate(n=200, unlabeled=5000)
    data.y, data.f = np.exp(data.y), np.exp(data.f)
    order = np.argsort(np.abs(np.log(data.f[:, 0])))
    rising, shards = ms.Accumulator(3, retained_rows=256), []
    for rows in np.array_split(order, 20):
        rising.update(data.f[rows], y=data.shown[rows])
        rising = rising.copy()
        shards.append(rising.empty_copy())
        shards[-1].update(data.f[rows], y=data.shown[rows])
    expected = data.fed().quantile(0.5)
    for result in (rising.quantile(0.5), ms.merge(shards).quantile(0.5)):
        assert_same(result, expected)
        assert "sampled" not in codes(result)
        assert result.expert_weights == pytest.approx(expected.expert_weights, rel=1e-6)


@pytest.mark.parametrize("wild", [1e4, -1e12])
@pytest.mark.parametrize("retained_rows", [2048, 32_768])
def test_one_wild_prediction(wild, retained_rows):
    data = simulate(n=300, unlabeled=10_000)
    clean = data.fed().quantile(0.5)
    data.f[700, 0] = wild
    result = data.fed(retained_rows=retained_rows).quantile(0.5)
    assert result.contains(0.3)
    assert result.high - result.low < 1.4 * (clean.high - clean.low)
    assert ("sampled" in codes(result)) == (retained_rows == 2048)


def test_without_the_grid_the_sample_serves():
    data = simulate(n=200, unlabeled=5000)
    assert_same(data.fed(quantiles=False).quantile(0.5), data.fed().quantile(0.5))
    assert "sampled" in codes(data.fed(quantiles=False, retained_rows=1000).quantile(0.5))


def test_labels_beyond_the_sample_still_count():
    data = simulate(n=20_000, unlabeled=20_000)
    whole, thinned, few = (
        each.quantile(0.5) for each in (data.fed(), data.fed(retained_rows=2000), data.but(n=2000).fed())
    )
    assert whole.high - whole.low <= thinned.high - thinned.low < 0.75 * (few.high - few.low)
    assert thinned.contains(0.3)
    assert "sampled" in codes(thinned)


def test_a_fully_labeled_finite_pool_gives_its_own_quantile():
    y = np.arange(40.0)
    result = Data(y, y[:, None], np.empty((40, 0)), 40).fed().quantile(0.25, finite_pool=True)
    assert numbers(result).tolist() == [9, 9, 9]


@pytest.mark.parametrize(
    "options", [{}, {"alternative": "less"}, {"alternative": "greater"}, {"anytime": True}], ids=str
)
def test_p_values_agree_with_the_bounds(options):
    data = simulate(n=60)
    result = data.fed().quantile(0.4, **options)
    nulls = np.concatenate([data.y[:60], data.y[:60] + 1e-9, [-9, 9]])
    assert [result.pvalue(null) >= 0.05 for null in nulls] == [result.contains(null) for null in nulls]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"q": 0}, r"^q must be a number strictly between 0 and 1.* not 0\.$"),
        ({"q": 1}, r"^q must be a number strictly between 0 and 1.* not 1\.$"),
        ({"q": 50}, r"^q must be a number strictly between 0 and 1.* not 50\.$"),
        ({"q": [0.5]}, r"^q must be a number .* not \[0\.5\]\.$"),
        ({"q": 0.5, "bandwidth": 0}, r"^bandwidth must be a positive number, not 0\.$"),
        ({"q": 0.5, "bandwidth": 1, "method": "classical"}, '^bandwidth does not apply to method "classical"'),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(ms.InputError, match=words):
        simulate().fed().quantile(**arguments)
