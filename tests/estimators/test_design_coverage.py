"""Coverage with clusters, uneven labels, weights, skew and failed calls. `assert_covers` states the false-alarm rate.

The slower estimators are tried at 80%, where fewer trials show both too narrow and too wide an interval.
"""

import numpy as np
import pytest
from scipy.special import expit, ndtr
from scipy.stats import poisson

import moe_stream as ms
from tests.helpers import assert_covers, codes, covered, huber_gradient

SLOPE = np.array([0.3, 0.8])


def clustered(seed, kind="normal", clusters=400, size=6):
    """The label, the covariate and the expert's error all have a part that a cluster's rows share."""
    rng, cluster = np.random.default_rng(seed), np.arange(clusters * size) // size

    def normal():
        return (rng.normal(size=clusters)[cluster] + rng.normal(size=len(cluster))) / np.sqrt(2)

    x, error = normal(), normal()
    eta = SLOPE[0] + SLOPE[1] * x
    y = eta + error
    if kind != "normal":
        y = (ndtr(error) < expit(eta)) * 1.0 if kind == "binary" else poisson.ppf(ndtr(error), np.exp(eta))
    return {"c": cluster + seed * clusters, "x1": x, "f1": y + 0.7 * normal(), "y": y, "rng": rng}


def fed(rows, shown, **settings):
    acc = ms.Accumulator(1, 1, **settings)
    acc.update(rows | {"label": np.where(shown, rows["y"], np.nan)})
    return acc


def labeling(rows, whole, count=300):
    places = np.arange(len(rows["y"]))
    return (places if whole else rows["rng"].permutation(places)) < count


@pytest.mark.parametrize("whole", [False, True], ids=["rows", "whole"])
@pytest.mark.parametrize(
    ("options", "retained_rows"), [({}, 32_768), ({}, 128), ({"finite_pool": True}, 32_768)], ids=str
)
def test_the_mean_over_clusters(whole, options, retained_rows):
    hits = []
    for seed in range(300):
        rows = clustered(seed)
        acc = fed(rows, labeling(rows, whole, 900), cluster="c", retained_rows=retained_rows, quantiles=False)
        hits.append(acc.mean(confidence_level=0.8, **options).contains(rows["y"].mean() if options else SLOPE[0]))
    assert_covers(hits, 0.8, most=0.83)


@pytest.mark.parametrize("retained_rows", [32_768, 512])
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("quantile", "normal"),
        ("ols", "normal"),
        ("logistic", "binary"),
        ("poisson", "counts"),
        ("m_estimate", "normal"),
    ],
)
def test_other_estimators_over_whole_clusters(name, kind, retained_rows):
    hits, arguments = [], {"quantile": [0.5], "m_estimate": [huber_gradient, SLOPE]}.get(name, [])
    for seed in range(150):
        rows = clustered(seed, kind, clusters=200)
        acc = fed(rows, labeling(rows, True), cluster="c", retained_rows=retained_rows)
        result = getattr(acc, name)(*arguments, confidence_level=0.8)
        hits.append(covered(result, SLOPE[0] if name == "quantile" else SLOPE))
    assert_covers(hits, 0.8, most=0.84)


@pytest.mark.parametrize("finite_pool", [False, True])
@pytest.mark.parametrize("retained_rows", [32_768, 200])
def test_uneven_labeling_and_weights(retained_rows, finite_pool):
    """The weight is 3 where x is positive, which moves the mean by 0.8 E|x| / 2 and leaves the line as it is."""
    hits, options = [], {"confidence_level": 0.8, "finite_pool": finite_pool}
    for seed in range(300):
        rows = clustered(seed, clusters=1500, size=1)
        rows |= {"w": np.where(rows["x1"] > 0, 3.0, 1.0), "p": np.where(rows["f1"] < -0.8, 0.6, 0.12)}
        shown = rows["rng"].random(1500) < rows["p"]
        acc = fed(rows, shown, weight="w", label_probability="p", retained_rows=retained_rows, quantiles=False)
        mean, line = SLOPE[0] + SLOPE[1] / np.sqrt(2 * np.pi), SLOPE
        if finite_pool:
            mean = np.average(rows["y"], weights=rows["w"])
            line = np.polyfit(rows["x1"], rows["y"], 1, w=np.sqrt(rows["w"]))[::-1]
        hits.append([acc.mean(**options).contains(mean), *covered(acc.ols(**options), line)])
    assert_covers(hits, 0.8, most=0.83)


def test_a_giant_cluster_that_the_sample_of_clusters_lacks():
    """Half of the rows share one error, so the interval is wide whichever clusters are retained."""
    widths = []
    for seed in range(20):
        rows = clustered(seed, clusters=4000, size=1)
        rows["c"][2000:], rows["f1"][2000:] = -seed - 1, rows["f1"][2000:] + 1
        result = fed(rows, labeling(rows, True), cluster="c", retained_rows=400).mean()
        widths.append(result.high - result.low)
    assert min(widths) > 1.5


def test_anytime_over_whole_clusters():
    """The boundary spends its error over endless looks, so it is conservative over these eight."""
    hits = []
    for seed in range(150):
        rows, looks = clustered(seed, clusters=300), []
        acc = fed(rows, False, cluster="c", quantiles=False)
        for start in range(0, 960, 120):
            batch = {name: rows[name][start : start + 120] for name in ("c", "x1", "f1")}
            acc.update(batch | {"label": rows["y"][start : start + 120]}, seen=True)
            looks.append(acc.mean(anytime=True, planned_labels=300, confidence_level=0.5))
        hits.append(all(result.contains(SLOPE[0]) for result in looks))
    assert_covers(hits, 0.5, most=0.85)


@pytest.mark.parametrize("judge_sees_it", [False, True])
def test_prompts_that_fail_on_all_their_rows(judge_sees_it):
    """A third of draws show no failure. The correction is for the worst case, so widths give the ceiling."""
    results = []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        y = np.repeat(rng.random(300) >= 0.05, 10) * 1.0
        rows = {"y": y, "f1": rng.normal(y * judge_sees_it), "x1": y, "c": np.arange(3000) // 10}
        results.append(fed(rows, np.arange(3000) < 200, cluster="c").mean())
    assert np.mean([result.contains(0.95) for result in results]) >= 0.93
    assert np.mean([result.high - result.low for result in results]) < 0.3


def plain(y, f, n, **options):
    acc = ms.Accumulator(1, quantiles=False)
    acc.update(f, y=np.where(np.arange(len(y)) < n, y, np.nan))
    return acc.mean(**options)


def test_lognormal_labels():
    """With no correction for skew, 87% of these cover."""
    hits = []
    for seed in range(1000):
        z = np.random.default_rng(seed).normal(size=(2, 2000))
        hits.append(plain(np.exp(z[0]), np.exp(z[0] + 0.5 * z[1]), 100).contains(np.exp(0.5)))
    assert_covers(hits, 0.94, most=0.96)


@pytest.mark.parametrize(("sigma", "least", "most"), [(0.5, 0, 2), (2, 90, 100)])
def test_very_skewed_labels_warn(sigma, least, most):
    draws = (np.exp(sigma * np.random.default_rng(seed).normal(size=(2, 300))) for seed in range(100))
    assert least <= sum(bool(codes(plain(y, f, 100)) & {"very-skewed", "odd-label"}) for y, f in draws) <= most


def test_a_judge_that_is_blank_where_labels_are_low():
    """With no correction for missing predictions, 69% of these cover. It is for the worst case."""
    hits = []
    for seed in range(600):
        rng = np.random.default_rng(seed)
        y = rng.normal(size=2000)
        f = np.where((y < -1.7) & (rng.random(2000) < 0.8), np.nan, y + 0.1 * rng.normal(size=2000))
        hits.append(plain(y, f, 30, confidence_level=0.8).contains(0))
    assert_covers(hits, 0.8, most=0.93)


def test_a_range_allows_for_the_zeros_that_no_label_shows():
    rng = np.random.default_rng(0)
    score = rng.beta(8, 2, 3000)
    y = score * (np.arange(3000) % 50 != 49)
    blind, bounded = (plain(y, score + 0.01 * rng.normal(size=3000), 40, label_range=own) for own in (None, (0, 1)))
    assert not blind.contains(y.mean())
    assert bounded.contains(y.mean())
    assert bounded.high - bounded.estimate < (bounded.estimate - bounded.low) / 3
    assert bounded.pvalue(bounded.low) == pytest.approx(0.05)


def test_a_range_bounds_the_interval_and_the_labels():
    y, acc = np.append(np.full(39, 0.999), 0.9), ms.Accumulator([])
    acc.update({"label": y})
    assert acc.mean(label_range=(0, 1)).high == acc.quantile(0.99, label_range=(0, 1)).high == 1
    assert acc.mean(label_range=(0, 1), alternative="less").low == 0
    assert acc.ols(label_range=(-9, 9)).standard_error > 5 * acc.ols(label_range=(0, 1)).standard_error
    for options, words in [
        ({"label_range": (0, 0.95)}, "0.999, outside"),
        ({"label_range": (1, 0)}, "such as"),
        ({"label_range": "01"}, "such as"),
        ({"label_range": (0, 1), "method": "classical"}, "ridge"),
    ]:
        with pytest.raises(ms.InputError, match=words):
            acc.mean(**options)


@pytest.mark.parametrize("late", [False, True])
def test_a_judge_that_scored_the_labeled_rows_and_few_others_is_set_aside(late):
    rng = np.random.default_rng(0)
    y = rng.normal(size=3000)
    f, acc = y[:, None] + rng.normal(size=(3000, 2)) * [1, 0.2], ms.Accumulator(["cheap", "costly"])
    in_pool = f.copy()
    in_pool[130:, 1], in_pool[: 100 * late, 1] = np.nan, np.nan
    acc.update(in_pool)
    acc.update(f[:100], y=y[:100], seen=True)
    result = acc.mean()
    assert codes(result) == {"uneven-gaps"}
    assert result.expert_weights["costly"] == 0
    assert (result.low, result.high) == pytest.approx(
        (acc.mean(experts=["cheap"]).low, acc.mean(experts=["cheap"]).high)
    )


@pytest.mark.parametrize(
    ("labels", "odd", "warns"),
    [
        ([0, 1, 1], 11, True),
        ([0, 1, 1], 2, True),
        ([1, 2, 3, 4, 5], -99, True),
        ([5, 5, 4], 1, False),
        ([0] * 9 + [1], 2, False),
    ],
)
def test_an_odd_label_is_named(labels, odd, warns):
    y = np.append(np.resize(labels, 150), odd) * 1.0
    notes = [note.message for note in plain(y, np.arange(151.0), 151).notes if note.code == "odd-label"]
    assert [f"label {odd} " in message for message in notes] == [True] * warns
    assert "odd-label" not in codes(plain(y, np.arange(151.0), 151, label_range=(-100, 100)))


def test_precision_by_m_estimate_with_the_decision_among_many_verdicts():
    """The decision's own control vanishes at the root. Weights fitted at that θ alone threw some estimates far off."""
    hits = []
    for seed in range(150):
        rng, acc = np.random.default_rng(seed), ms.Accumulator(12, 1, quantiles=False)
        y = rng.random(1500) < 0.5
        f = y[:, None] ^ (rng.random((1500, 12)) < np.linspace(0.1, 0.6, 12))
        acc.update(f, x=f[:, 0], y=np.where(np.arange(1500) < 300, y, np.nan))
        result = acc.m_estimate(lambda theta, x, y: x[:, 0] * (theta[0] - y), [0.5], confidence_level=0.8)
        assert abs(result.estimate[0] - 0.9) < 0.1
        hits.append(result.contains(0.9))
    assert_covers(hits, 0.8, most=0.84)


def test_an_estimate_far_from_the_labels_own_warns():
    y = np.random.default_rng(0).normal(size=2000)
    assert "experts-disagree" in codes(plain(y, y + (np.arange(2000) >= 100), 100, method="ppi"))
    assert "experts-disagree" not in codes(plain(y, y + 1, 100, method="ppi"))
