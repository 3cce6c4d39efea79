"""Groups answered together: the stacked code against one group at a time, starting weights, and `Means`."""

import json
import pickle
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest

import moe_stream as ms
from moe_stream.estimators.groups import GroupFits
from moe_stream.inference.combinations import Combinations, Differences
from moe_stream.inference.donors import Donors
from tests.helpers import assert_covers, assert_same, codes, mean_gradient


def unlike_groups(kind="numbers", seed=0):
    """Six groups that each strain the code in another way: by size, gaps, a constant expert or an outlier."""
    rng = np.random.default_rng(seed)
    sizes, labels = [900, 60, 300, 40, 400, 200], [300, 3, 50, 40, 60, 35]
    g, place = np.repeat(np.arange(6), sizes), np.concatenate([np.arange(size) for size in sizes])
    y = rng.gamma(2, size=len(g)) + g / 3
    f = y[:, None] + rng.normal(size=(len(g), 3)) * [0.5, 1, 2]
    f[(g == 2) & (place % 9 == 0), 0] = f[g == 5, 2] = f[(g == 0) & (place > 500), 1] = np.nan
    f[g == 4, 1], f[(g == 4) & (place == 399), 0] = 1.0, 999
    y = {"numbers": y, "verdicts": (y > 2.5) * 1.0}[kind]
    columns = {
        "g": g,
        "c": place // 2,
        "w": 1 + place % 5,
        "p": np.take(labels, g) / np.take(sizes, g) / (1 + place % 2),
    }
    return pd.DataFrame(f, columns=["f1", "f2", "f3"]).assign(
        **columns, label=np.where(place < np.take(labels, g), y, np.nan)
    )


def grouped(frame, experts=3, **settings):
    groups = ms.Grouped("g", experts, quantiles=False, **settings)
    groups.update(frame)
    return groups


def fits_of(groups, donors, **options):
    stack = groups._stack(options)
    return GroupFits(stack.keys, stack.data(donors), with_bias=True)


DESIGNS = [{}, {"weight": "w"}, {"label_probability": "p"}, {"cluster": "c"}, {"cluster": "c", "weight": "w"}]
OPTIONS = [
    {},
    {"finite_pool": True},
    {"anytime": True, "alternative": "less"},
    {"partial": ["f2"]},
    {"method": "classical"},
]


@pytest.mark.parametrize("retained_rows", [32_768, 128])
@pytest.mark.parametrize("kind", ["numbers", "verdicts"])
@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_with_no_donors_each_stacked_group_is_its_own_mean(design, kind, retained_rows):
    frame = unlike_groups(kind)
    groups = grouped(frame[frame.g != 1] if kind == "numbers" else frame, retained_rows=retained_rows, **design)
    for options in OPTIONS:
        columns = fits_of(groups, None, **options).each()
        for place, key in enumerate(groups):
            stacked, own = columns.estimate(place), groups[key].mean(**options)
            assert_same(stacked, own, 1e-7)
            assert_same(stacked.labels_only, own.labels_only, 1e-7)
            assert stacked.expert_weights == pytest.approx(own.expert_weights, abs=1e-7)
            assert codes(stacked) - {"constant-labels"} == codes(own) - {"constant-labels"}


def test_a_published_method_gives_each_groups_own_numbers():
    frame = unlike_groups()
    groups = grouped(frame[frame.g != 1])
    means = groups.means(method="moe++")
    assert means[3] is None  # it has no unlabeled row
    for key in 0, 2, 4, 5:
        assert_same(means[key], groups[key].mean(method="moe++"), 1e-12)


def test_means_is_a_mapping_with_a_frame_and_json():
    frame = unlike_groups()
    groups = grouped(frame.assign(label=frame.label.where(frame.g != 1)))
    with pytest.warns(ms.MoeStreamWarning, match="few-labels: In group 1"):
        grouped(frame).means()
    means = groups.means()
    assert list(means) == groups.keys()
    assert (means[1], means["2"], 9 in means) == (None, means[2], False)
    with pytest.raises(TypeError):
        means[2] = None
    table, rows = means.to_frame(), json.loads(json.dumps(means.to_dict(), allow_nan=False))["rows"]
    expected = pd.DataFrame(rows).drop(columns="notes")[table.columns.drop("in_doubt")]
    pd.testing.assert_frame_equal(table.drop(columns="in_doubt"), expected, check_dtype=False)
    assert table.in_doubt.tolist() == [result is None or result._in_doubt for result in means.values()]
    assert {note.code for note in means.notes} == set().union(*(codes(each) for each in means.values() if each))
    assert "needs 2 labels" in str(means)
    assert pickle.loads(pickle.dumps(groups.means())) == means
    assert groups.difference(2, 0).estimate == pytest.approx(means[2].estimate - means[0].estimate)


def test_means_with_no_estimate_at_all():
    means = grouped(unlike_groups().assign(label=np.nan)).means()
    assert list(means.values()) == [None] * 6
    assert means.to_frame().in_doubt.all()
    assert "No group has an estimate" in str(means)
    assert not len(ms.Grouped("g", 1).means().to_frame())


def small_groups(seed, count=40, labels=8, slopes=1.0):
    rng, g = np.random.default_rng(seed), np.arange(count * 100) % count
    y = rng.normal(size=len(g))
    f = np.broadcast_to(slopes, count)[g] * y + rng.normal(0, 0.3, len(g))
    return pd.DataFrame({"g": g, "f1": f, "label": np.where(np.arange(len(g)) < count * labels, y, np.nan)})


def test_small_groups_borrow_their_weights_and_cover():
    groups = grouped(small_groups(0), 1)
    together, apart = list(groups.means().values()), [groups[key].mean() for key in groups]
    assert np.mean([r.high - r.low for r in together]) < 0.9 * np.mean([r.high - r.low for r in apart])
    frames = [grouped(small_groups(seed, count=500), 1).means().to_frame() for seed in range(3)]
    assert_covers(np.concatenate([(each.low <= 0) & (each.high >= 0) for each in frames]), most=0.975)


def test_a_group_whose_judge_is_reversed_departs_from_the_others():
    groups = grouped(small_groups(0, labels=30, slopes=[-1.0] + [1.0] * 39), 1)
    together, apart = groups.means()[0], groups[0].mean()
    assert together.expert_weights["f1"] == pytest.approx(apart.expert_weights["f1"], abs=0.1)
    assert together.standard_error < 1.15 * apart.standard_error


def test_an_outlier_in_one_groups_pool_does_not_ride_on_the_others_weights():
    frame = small_groups(0, labels=30)
    frame.loc[len(frame) - 40, "f1"] = 999
    result = grouped(frame, 1).means()[0]
    assert result.contains(0)
    assert result.high - result.low < 1.1 * (result.labels_only.high - result.labels_only.low)


def test_twins_learn_nothing_from_each_others_labels():
    """Without leaving the shared cluster out of the donors' fit, their residuals would be those of a fit in sample."""
    errors = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        y = rng.normal(size=400)
        one = pd.DataFrame(y[:, None] + rng.normal(size=(400, 12)) * 2).add_prefix("f")
        one = one.assign(c=np.arange(400), label=np.where(np.arange(400) < 40, y, np.nan))
        groups = grouped(pd.concat([one.assign(g=g) for g in range(6)]), [f"f{j}" for j in range(12)], cluster="c")
        errors.append([groups.means()[0].standard_error, groups[0].mean().standard_error])
    together, apart = np.mean(errors, 0)
    assert together > 0.97 * apart


def test_a_caller_can_choose_the_donors_and_combine_many_subsets():
    def earlier(count):
        return Donors(np.tri(count, k=-1), np.arange(count))

    frame = small_groups(1, count=8, labels=30)
    fits, before = fits_of(grouped(frame, 1), earlier), fits_of(grouped(frame[frame.g < 5], 1), earlier)
    assert_same(fits.each().estimate(0), grouped(frame, 1)[0].mean())
    windows = fits.overall(Combinations.of([range(start, start + 3) for start in range(6)]))
    for start in range(3):
        assert_same(windows.estimate(start), before.overall(Combinations.of([range(start, start + 3)])).estimate(0))


@pytest.mark.parametrize("finite_pool", [False, True])
@pytest.mark.parametrize("retained_rows", [32_768, 128])
def test_matrix_products_give_the_differences_of_the_terms(retained_rows, finite_pool):
    groups = grouped(unlike_groups(), cluster="c", weight="w", retained_rows=retained_rows)
    fits = fits_of(groups, Donors.others, finite_pool=finite_pool)
    pairs = Differences.between(*np.triu_indices(6, 1))
    by_products, by_terms = (
        sums.terms(fits.mixed[1].terms, fits.data.design).cumulants()
        for sums in (pairs, Combinations(pairs.runs, pairs.groups, pairs.factors))
    )
    for ours, theirs in zip(astuple(by_products), astuple(by_terms), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-14)


def tasks(seed, harder):
    """System 0 ran only the first 100 of 200 items. The others are `harder` for everyone."""
    rng, (item, g) = np.random.default_rng(seed), np.divmod(np.arange(600), 3)
    y = rng.normal(size=200)[item] + rng.normal(size=600) - harder * (item >= 100)
    frame = pd.DataFrame({"g": g, "c": item, "f1": rng.normal(y, 0.5), "label": np.where(item % 2, y, np.nan)})
    return frame[(g > 0) | (item < 100)]


def test_systems_that_ran_on_different_items():
    def note_of(result):
        return next((note for note in result.notes if note.code == "different-items"), None)

    groups = grouped(tasks(0, harder=2), 1, cluster="c")
    assert note_of(groups.rank()).serious
    assert "0 has only 100 of the 200 clusters" in note_of(groups.rank()).message
    assert not note_of(groups.difference(0, 1)).serious
    assert note_of(groups.difference(1, 2)) is None
    # The guard's false-alarm rate is 0.5%, so three warnings in 40 come on one seed in 1,000.
    assert sum(note_of(grouped(tasks(seed, 0), 1, cluster="c").rank()).serious for seed in range(40)) < 3


@pytest.mark.parametrize("cluster", [None, "c"])
def test_a_pickled_result_holds_no_rows(cluster):
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=(2, 12_000))
    rows = {"f1": rng.normal(y), "x1": x, "c": np.arange(12_000) // 2, "g": np.arange(12_000) % 2}
    rows["label"] = np.where(np.arange(12_000) < 1000, y, np.nan)
    state, flags = (
        ms.Accumulator(1, 1, cluster=cluster),
        grouped(rows | {"label": np.sign(rows["label"]) / 2 + 0.5}, 1, cluster=cluster),
    )
    state.update(rows)
    for result in flags.means(), flags.rank(), flags.classifier(), flags.overall(), state.mean(), state.ols():
        assert len(pickle.dumps(result)) < 30_000
    quantile = state.quantile(0.3)
    data = pickle.dumps(quantile)
    assert len(data) < 30_000
    copy = pickle.loads(data)
    for null in np.linspace(quantile.low - 0.1, quantile.high + 0.1, 15):
        assert (copy.pvalue(null), copy.contains(null)) == (
            pytest.approx(quantile.pvalue(null)),
            quantile.contains(null),
        )
    assert copy.pvalue(5) < 1e-9


def test_a_pickled_published_result_holds_no_rows():
    rng, state = np.random.default_rng(0), ms.Accumulator(1, 1)
    y, x = rng.normal(size=(2, 5000))
    state.update(rng.normal(y, 0.5), x=x, y=np.where(np.arange(5000) < 200, y, np.nan))
    for result in state.quantile(0.5, method="ppi"), state.m_estimate(mean_gradient, [0.0], method="ppi"):
        data = pickle.dumps(result)
        assert len(data) < 15_000
        copy = pickle.loads(data)
        assert copy.pvalue(result.low) == pytest.approx(result.pvalue(result.low), rel=0.01)
        assert (copy.contains(result.estimate), copy.contains(result.high + 0.1)) == (True, False)


@pytest.mark.parametrize(("scale", "retained_rows"), [(1.0, 16), (1e30, 1000)])
def test_a_group_whose_labels_all_agree_has_some_width_beside_one_that_varies(scale, retained_rows):
    labels = scale * np.concatenate([np.full(50, 0.25), np.linspace(0, 1, 50)])
    groups = grouped({"g": np.repeat([0, 1], 50), "label": labels}, [], retained_rows=retained_rows)
    result, own = groups.means()[0], groups[0].mean()
    assert result.low < result.estimate < result.high
    assert (result.low, result.high) == pytest.approx((own.low, own.high))


@pytest.mark.parametrize("kind", ["numbers", "verdicts"])
def test_the_overall_mean_of_one_group_is_its_own_where_clusters_are_sampled(kind):
    groups = grouped(unlike_groups(kind).query("g == 0"), cluster="c", retained_rows=32)
    overall, own = groups.overall(), groups[0].mean()
    assert (overall.low, overall.high, overall.dof) == pytest.approx((own.low, own.high, own.dof))


def test_the_names_of_a_hundred_groups_do_not_matter():
    rng, g = np.random.default_rng(0), np.arange(6000) % 100
    y, names = rng.normal(size=6000), rng.permutation(100)
    table = {"f": rng.normal(y), "label": np.where(np.arange(6000) < 3000, y, np.nan)}
    plain, renamed = (grouped(table | {"g": keys}, ["f"]).means().to_frame() for keys in (g, names[g]))
    np.testing.assert_allclose(renamed["low"][names], plain["low"], atol=1e-12)


def test_a_classifier_calls_its_groups_by_their_decision():
    groups = grouped({"g": [1] * 40 + [0] * 2, "label": [0, 1] * 20 + [0, None]}, [])
    with pytest.raises(ms.NotEnoughDataError, match="In group 'not flagged'"):
        groups.classifier()
    groups.update({"g": [0] * 3, "label": [0, 1, 0]})
    with pytest.warns(ms.MoeStreamWarning, match="In group 'not flagged': With only 4 labels"):
        groups.classifier()
