"""The default method for the mean."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import moe_stream as ms
from tests.helpers import Data, assert_same, codes, numbers, simulate


def width(result):
    return result.high - result.low


def test_the_experts_narrow_the_interval():
    result = simulate().fed().mean()
    assert result.contains(0.3)
    assert width(result) < 0.6 * width(result.labels_only)
    assert result.effective_labels == pytest.approx(
        100 * (result.labels_only.standard_error / result.standard_error) ** 2
    )
    assert max(result.expert_weights, key=result.expert_weights.get) == "f1"
    assert (result.n_labeled, result.n_unlabeled, result.notes) == (100, 1000, ())


def test_no_unlabeled_rows_give_students_interval():
    data = simulate(unlabeled=0)
    data.y[50:] = 0.6 - data.y[:50]  # skewed labels would lengthen one arm
    result, expected = data.fed().mean(), stats.ttest_1samp(data.y, 0.1)
    assert (result.low, result.high) == pytest.approx(tuple(expected.confidence_interval()))
    assert result.pvalue(0.1) == pytest.approx(expected.pvalue)
    assert_same(result, result.labels_only)
    assert "no-gain" in codes(result)


@pytest.mark.parametrize(("n", "unlabeled", "experts"), [(40, 1000, 40), (30, 1000, 90), (500, 50, 3)])
def test_many_experts_or_few_unlabeled_rows(n, unlabeled, experts):
    result = simulate(n=n, unlabeled=unlabeled, experts=experts).fed().mean()
    assert result.contains(0.3)
    assert 0 < width(result) < width(result.labels_only)


def test_five_labels_warn_and_fewer_than_two_raise():
    with pytest.warns(ms.MoeStreamWarning, match="few-labels") as caught:
        result = simulate(n=5).fed().mean()
    assert np.isfinite(numbers(result)).all()
    assert "few-labels" in codes(result)
    assert caught[0].filename == __file__
    for n in (0, 1):
        with pytest.raises(ms.NotEnoughDataError, match="at least 2 labels"):
            simulate(n=n).fed().mean()


@pytest.mark.parametrize("value", [0.1, np.nan])
def test_a_constant_or_absent_expert_is_set_aside(value):
    data = simulate()
    result = data.but(f=np.column_stack([data.f, np.full(1100, value)])).fed().mean()
    assert_same(result, data.fed().mean())
    assert result.expert_weights["f4"] == 0
    assert "unused-expert" in codes(result)


def test_twin_experts_share_a_weight():
    data = simulate(experts=1)
    twins, single = data.but(f=data.f[:, [0, 0]]).fed().mean(), data.fed().mean()
    assert twins.expert_weights["f1"] == pytest.approx(twins.expert_weights["f2"])
    assert width(twins) == pytest.approx(width(single), rel=0.01)


@pytest.mark.parametrize("retained_rows", [8, 32_768])
def test_a_gap_counts_as_the_experts_mean_over_the_pool(retained_rows):
    data = simulate()
    data.f[::4, 0] = data.f[50:500, 1] = np.nan  # no rarer in the labeled rows, or a correction would be added
    result = data.fed(retained_rows=retained_rows).mean()
    assert_same(
        result,
        data.but(f=np.where(np.isnan(data.f), np.nanmean(data.f, 0), data.f)).fed(retained_rows=retained_rows).mean(),
    )
    assert codes(result) == {"missing-predictions"}


def test_an_experts_scale_does_not_matter():
    data = simulate()
    assert_same(data.but(f=data.f * [100, 1, 1e-6] + [50, 0, 0]).fed().mean(), data.fed().mean())


def test_an_expert_that_is_reliably_wrong_is_as_good_as_a_right_one():
    data = simulate(experts=1)
    wrong = data.but(f=-data.f).fed().mean()
    assert_same(wrong, data.fed().mean())
    assert wrong.expert_weights["f1"] < 0


def test_noise_experts_cost_little():
    widths = []
    for seed in range(20):
        data = simulate(seed, unlabeled=3000, experts=5)
        data.f += np.random.default_rng([seed, 1]).normal(size=data.f.shape)
        noisy = data.but(f=np.hstack([data.f, np.random.default_rng([seed, 2]).normal(size=(3100, 20))]))
        widths.append([width(each.fed().mean()) for each in (noisy, data)])
    assert np.divide(*np.mean(widths, 0)) < 1.02


@pytest.mark.parametrize("power", range(2, 13))
@pytest.mark.parametrize("kind", ["normal", "binary"])
def test_a_stray_prediction_does_not_carry_the_interval_off(power, kind):
    data = simulate(kind=kind)
    data.f[::9, 0] = np.nan
    data.f[500, 0] = 10.0**power
    result = data.fed().mean()
    assert result.contains(0.3 if kind == "normal" else stats.logistic.cdf(0.3))
    assert width(result) < width(result.labels_only)
    assert "stray-predictions" in codes(result) or power == 2


def test_thirty_passes_out_of_thirty():
    result = simulate(n=30).but(y=np.ones(1030)).fed().mean()
    assert (result.low, result.high) == (pytest.approx(0.88, abs=0.005), 1.0)
    assert "constant-labels" in codes(result)


@pytest.mark.parametrize("value", [5.0, 0.1, -3e6])
def test_labels_that_agree_give_no_zero_width(value):
    result = simulate(n=30).but(y=np.full(1030, value)).fed().mean()
    assert result.low < value == result.estimate < result.high < np.inf
    assert "constant-labels" in codes(result)


def test_a_judge_that_agrees_on_every_labeled_rating_may_still_err():
    y = np.random.default_rng(0).integers(1, 6, 200_000) * 1.0
    result = Data(y, y[:, None], np.empty((len(y), 0)), 50).fed().mean(finite_pool=True)
    assert result.high - result.estimate > 3 / 50


@pytest.mark.parametrize("kind", ["normal", "binary", "counts"])
def test_a_finite_pool_closes_as_it_gets_labeled(kind):
    data = simulate(unlabeled=300, kind=kind)
    results = [data.but(n=n).fed().mean(finite_pool=True) for n in (100, 300, 399, 400)]
    assert (np.diff([width(result) for result in results]) < 0).all()
    assert results[-1].low == results[-1].high == pytest.approx(data.y.mean())
    assert width(results[0]) < width(data.fed().mean())


@pytest.mark.parametrize("kind", ["normal", "binary", "counts"])
def test_an_offset_of_a_billion_leaves_the_width(kind):
    data = simulate(kind=kind)
    data.f[::5, 1] = np.nan
    near, far = data.fed().mean(), data.but(y=data.y + 1e9, f=data.f + 1e9).fed().mean()
    assert width(far) == pytest.approx(width(near), rel=1e-5)
    assert far.estimate - 1e9 == pytest.approx(near.estimate, abs=1e-5)


@pytest.mark.parametrize("kind", ["normal", "binary"])
@pytest.mark.parametrize("options", [{}, {"anytime": True}, {"finite_pool": True}, {"method": "moe"}], ids=str)
def test_a_bound_has_the_p_value_of_its_level(kind, options):
    acc = simulate(kind=kind).fed()
    both, less, greater = (
        acc.mean(confidence_level=0.9, alternative=side, **options) for side in ("two-sided", "less", "greater")
    )
    for result, bound in ((both, both.low), (both, both.high), (less, less.high), (greater, greater.low)):
        assert result.pvalue(bound) == pytest.approx(0.1)
    assert both.low < greater.low < less.high < both.high
    assert less.pvalue(both.low) > 0.9
    proportion = kind == "binary" and "method" not in options
    assert (less.low, greater.high) == ((0, 1) if proportion else (-np.inf, np.inf))


def test_a_subset_of_experts_is_a_state_of_those_alone():
    data = simulate()
    result = data.fed().mean(experts=["f3", "f1"])
    assert_same(result, data.but(f=data.f[:, [0, 2]]).fed().mean())
    assert list(result.expert_weights) == ["f3", "f1"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"confidence_level": 95}, "between 0 and 1"),
        ({"method": "rigde"}, "Did you mean 'ridge'"),
        ({"alternative": "both"}, "alternative"),
        ({"experts": ["f9"]}, "no expert 'f9'"),
        ({"experts": [], "method": "moe"}, "needs an expert"),
        ({"confidence": 0.9}, "Did you mean 'confidence_level'"),
        ({"experts": ["f1", "f1"]}, "twice"),
        ({"anytime": True, "method": "moe"}, "ridge"),
        ({"finite_pool": True, "method": "classical"}, "ridge"),
        ({"planned_labels": 100}, "anytime"),
        ({"anytime": True, "planned_labels": 0}, "positive"),
        ({"anytime": "no"}, "True or False"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(ms.InputError, match=words):
        simulate().fed().mean(**options)


def test_a_result_prints_pickles_and_is_strict_json():
    data = simulate()
    acc = ms.Accumulator(["<b>$x$\x1b[31m", "b", "c"], label="gold")
    acc.update(data.f, y=data.shown)
    result = acc.mean(alternative="greater")
    text = str(result)
    assert text.startswith(f"Mean of gold: {result.estimate:.4f}, 95% one-sided interval [{result.low:.4f}, inf]")
    assert f"worth {result.effective_labels:,.0f}" in text
    assert "Weights: <b>$x$\\x1b[31m +" in text
    assert "&lt;b&gt;" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["high"] is None
    assert pickle.loads(pickle.dumps(result)) == result
    with pytest.raises(AttributeError):
        result.low = 0
