"""Groups that share clusters: differences, the overall mean, ranks, a classifier's metrics, and shares."""

import pickle

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import moe_stream as ms
from tests.helpers import assert_covers, assert_same, codes, covered


def systems(seed, means, prompts=300, labeled=40, shared=1.0):
    """Every system answers every prompt, and the first prompts are labeled."""
    rng = np.random.default_rng(seed)
    prompt, system = np.divmod(np.arange(prompts * len(means)), len(means))
    y = np.take(means, system) + shared * rng.normal(size=prompts)[prompt] + 0.5 * rng.normal(size=len(prompt))
    f = y + shared * rng.normal(size=prompts)[prompt] + 0.5 * rng.normal(size=len(prompt))
    return {"g": system, "c": prompt + seed * prompts, "f1": f, "y": y, "label": np.where(prompt < labeled, y, np.nan)}


def grouped(rows, cluster="c", **settings):
    groups = ms.Grouped("g", 1, cluster=cluster, quantiles=False, **settings)
    groups.update(rows)
    return groups


@pytest.mark.parametrize(("finite_pool", "retained_rows"), [(False, 32_768), (False, 100), (True, 32_768)])
@pytest.mark.parametrize("same_prompts", [True, False])
def test_overall_and_difference_over_shared_prompts(finite_pool, retained_rows, same_prompts):
    hits, options = [], {"confidence_level": 0.8, "finite_pool": finite_pool}
    for seed in range(200):
        rows = systems(seed, [0.0, 0.5, 1.0], labeled=90)
        if not same_prompts:
            rows["label"] = np.where(np.random.default_rng([seed, 1]).random(900) < 0.3, rows["y"], np.nan)
        groups = grouped(rows, retained_rows=retained_rows)
        means = rows["y"].reshape(-1, 3).mean(0) if finite_pool else np.array([0, 0.5, 1])
        gap = groups.difference(2, 0, **options).contains(means[2] - means[0])
        hits.append([groups.overall(**options).contains(means.mean()), gap])
    assert_covers(hits, 0.8, most=0.83)


def test_a_paired_classical_difference_is_the_mean_of_the_differences():
    rows = systems(0, [0.0, 0.5], labeled=300)
    gaps, result = np.diff(rows["y"].reshape(-1, 2)), grouped(rows).difference(1, 0, method="classical")
    assert (result.estimate, result.standard_error) == pytest.approx((gaps.mean(), stats.sem(gaps, ddof=0)[0]))
    assert result.n_clusters == 300


@pytest.mark.parametrize(("shared", "warns"), [(1.0, True), (0.0, False)])
def test_shared_ids_with_no_cluster(shared, warns):
    rows = systems(0, np.zeros(6), shared=shared)
    (note,) = (note for note in grouped(rows, None, id="c").overall().notes if note.code == "shared-ids")
    assert note.serious == warns
    assert not any(note.serious for note in grouped(rows, None, id="c").difference(0, 1).notes)
    assert "shared-ids" not in codes(grouped(rows, id="c").overall())


@pytest.mark.parametrize("retained_rows", [32_768, 1024])
@pytest.mark.parametrize("verdicts", [False, True])
def test_systems_that_differ_on_two_prompts_in_a_hundred(retained_rows, verdicts):
    """The labeled prompts often show no difference. The correction is for the worst case, so widths are the ceiling."""
    results = []
    for seed in range(60):
        rows = systems(seed, [0.0, 0.0], prompts=5000, labeled=50)
        y, worse = rows["y"][::2], np.random.default_rng([seed, 1]).random(5000) < 0.02
        pair = np.column_stack([y > 0, (y > 0) & ~worse] if verdicts else [y, y - 2 * worse]).ravel() * 1.0
        rows |= {"f1": rows["f1"][::2].repeat(2), "label": np.where(np.arange(10_000) < 100, pair, np.nan)}
        results.append(grouped(rows, retained_rows=retained_rows).difference(0, 1))
    assert sum(result.contains(0.01 if verdicts else 0.04) for result in results) >= 56
    assert np.mean([result.high - result.low for result in results]) < 0.45


def test_all_ranks_hold_at_once():
    """Among systems that are all alike, any settled pair is an error. Holm's steps are conservative."""
    rankings = (grouped(systems(seed, np.zeros(4))).rank(confidence_level=0.7) for seed in range(200))
    assert_covers([all(row.best_rank == 1 for row in ranking.rows) for ranking in rankings], 0.7, most=0.82)


@pytest.mark.parametrize("cluster", ["c", None])
def test_a_ranking_settles_what_it_can(cluster):
    groups = grouped(systems(0, [0.0, 10.0, 5.0, 5.0]), cluster)
    ranking = groups.rank()
    assert [(row.best_rank, row.worst_rank) for row in ranking.rows] == [(1, 1), (2, 3), (2, 3), (4, 4)]
    assert [ranking.rows[0].group, groups.rank(lower_is_better=True).rows[0].group] == [1, 0]
    assert_same(ranking.rows[0].result, groups.means()[1])
    for pair in ranking.pairs:
        assert_same(pair.result, groups.difference(pair.a, pair.b))
    expected = multipletests([pair.result.pvalue() for pair in ranking.pairs], method="holm")[1]
    np.testing.assert_allclose([pair.pvalue for pair in ranking.pairs], expected)
    with pytest.raises(ms.InputError, match="alternative"):
        groups.rank(alternative="less")


def test_one_system_a_hundred_and_twins():
    (only,) = grouped(systems(0, [0.0])).rank().rows
    assert (only.best_rank, only.worst_rank) == (1, 1)
    ranking = grouped(systems(0, 10.0 * np.arange(100), prompts=60)).rank()
    assert [row.best_rank for row in ranking.rows] == [row.worst_rank for row in ranking.rows] == list(range(1, 101))
    twins = {name: values[::2].repeat(2) for name, values in systems(0, [0.0, 0.0]).items()}
    (pair,) = grouped(twins | {"g": np.arange(600) % 2}).rank().pairs
    assert pair.result.low < 0 == pair.result.estimate < pair.result.high
    assert pair.pvalue == 1


@pytest.mark.parametrize("shift", [150, 300], ids=["some", "none"])
def test_systems_that_share_few_prompts_are_compared_as_independent(shift):
    rows = systems(0, [0.0, 0.5], labeled=100)
    rows["c"] = rows["c"] + shift * rows["g"]
    paired, apart = (grouped(rows, cluster).difference(1, 0) for cluster in ("c", None))
    assert paired.standard_error == pytest.approx(apart.standard_error, rel=0.08)


def test_a_system_that_never_fails_and_one_with_a_single_label():
    rows = systems(0, [100.0, -1.0, 0.0])
    rows["label"] = np.where((rows["g"] == 2) & (rows["c"] > 0), np.nan, np.sign(rows["label"]) / 2 + 0.5)
    perfect, poor, unknown = grouped(rows).rank().rows
    assert perfect.result.low < 0.93 < perfect.result.estimate == 1
    assert [(row.best_rank, row.worst_rank) for row in (perfect, poor, unknown)] == [(1, 2), (2, 3), (1, 3)]
    assert (unknown.group, unknown.result, unknown.n_labeled) == (2, None, 1)


def test_overall_at_given_shares():
    groups = grouped(systems(0, [0.0, 1.0, 5.0]), None)
    (a, b, _), result = groups.means().values(), groups.overall(shares={"0": 0.7, 1: 0.3})
    assert result.estimate == pytest.approx(0.7 * a.estimate + 0.3 * b.estimate)
    assert result.standard_error == pytest.approx(np.hypot(0.7 * a.standard_error, 0.3 * b.standard_error), rel=0.01)
    assert groups.overall(shares="equal").estimate == pytest.approx(groups.overall().estimate)
    for shares, words in [
        ({0: 0.5}, "sum to 0.5"),
        ({0: 2, 1: -1}, "from 0 to 1"),
        ({7: 1}, "no group"),
        ([1], "equal"),
    ]:
        with pytest.raises(ms.InputError, match=words):
            groups.overall(shares=shares)


def screened(seed, chances=(0.1, 0.8), flagged=0.2, size=1500, **settings):
    """Flagged rows are labeled four times as densely. `chances` are those of a positive label, by decision."""
    rng = np.random.default_rng(seed)
    flag = rng.random(size) < flagged
    y = rng.random(size) < np.take(chances, flag)
    label = np.where(rng.random(size) < np.where(flag, 0.6, 0.15), y, np.nan)
    return grouped({"g": flag, "f1": rng.normal(y), "label": label, "c": np.arange(size) // 3}, **settings)


@pytest.mark.parametrize("cluster", [None, "c"])
def test_each_metric_covers(cluster):
    tp, fp, fn, tn = 0.16, 0.04, 0.08, 0.72
    truth = [tp / (tp + fp), tp / (tp + fn), 2 * tp / (2 * tp + fp + fn), tp + tn, tn / (tn + fp), tp + fn]
    hits = []
    for seed in range(120):
        metrics = screened(seed, cluster=cluster).classifier(confidence_level=0.7)
        hits.append([result.contains(value) for result, value in zip(metrics.values(), truth, strict=True)])
    assert list(metrics) == ["precision", "recall", "f1", "accuracy", "specificity", "prevalence"]
    assert metrics["recall"].pvalue(metrics["recall"].low) == pytest.approx(0.3, abs=0.01)
    assert pickle.loads(pickle.dumps(metrics["f1"])) == metrics["f1"]
    assert_covers(hits, 0.7, most=0.76)


@pytest.mark.parametrize("cluster", [None, "c"])
def test_a_classifier_at_the_edges(cluster):
    recall = screened(0, chances=(0, 0.8), cluster=cluster).classifier()["recall"]
    assert 0.6 < recall.low < 0.95 < recall.estimate == recall.high == 1
    nothing, everything = (screened(0, flagged=share, cluster=cluster).classifier() for share in (0, 1))
    assert np.isnan(nothing["precision"].estimate)
    assert (nothing["precision"].low, nothing["precision"].high) == (0, 1)
    assert nothing["recall"].estimate == everything["specificity"].estimate == 0
    assert 0 < nothing["recall"].high < 0.2
    assert 0.95 < everything["recall"].low < everything["recall"].estimate == 1
    assert everything["accuracy"].estimate == pytest.approx(everything["precision"].estimate)


def test_a_classifier_needs_decisions_and_verdicts():
    with pytest.raises(ms.InputError, match="0 or 1"):
        grouped(systems(0, [0.0, 0.0, 0.0])).classifier()
    with pytest.raises(ms.InputError, match="Recode"):
        grouped(systems(0, [0.0, 0.0])).classifier()


def rated(seed, n=200, **settings):
    rng, acc = np.random.default_rng(seed), ms.Accumulator(1, **settings)
    quality = rng.normal(size=1500)
    y = np.digitize(quality, [-1, 0, 1]) + 1.0
    acc.update(
        {"f1": rng.normal(quality, 0.3), "label": np.where(np.arange(1500) < n, y, np.nan), "c": np.arange(1500) // 2}
    )
    return acc


@pytest.mark.parametrize("settings", [{}, {"cluster": "c"}, {"retained_rows": 150}], ids=str)
def test_shares_cover_and_sum_to_one(settings):
    results = [rated(seed, **settings).shares(confidence_level=0.8) for seed in range(150)]
    np.testing.assert_allclose([result.estimate.sum() for result in results], 1)
    assert np.median([result.effective_labels for result in results]) > 240
    assert_covers([covered(result, np.diff(stats.norm.cdf([-9, -1, 0, 1, 9]))) for result in results], 0.8, most=0.85)


def test_a_range_lists_the_ratings_that_no_label_takes():
    result = rated(0).shares(label_range=(1, 5))
    assert result.names == ("1", "2", "3", "4", "5")
    assert result.estimate[-1] == 0 < result.high[-1] < 0.03
    with pytest.raises(ms.InputError, match="up to 16 values"):
        grouped(systems(0, [0.0]))[0].shares()


@pytest.mark.parametrize("name", ["mean", "quantile", "ols", "logistic", "poisson", "shares"])
def test_no_experts_give_the_labels_only_answer(name):
    rng, arguments = np.random.default_rng(0), [0.5] * (name == "quantile")
    rows = {"x1": rng.normal(size=500), "f1": rng.normal(size=500), "label": rng.choice([0, 1, np.nan], 500)}
    with_one, without = ms.Accumulator(1, 1), ms.Accumulator([], 1)
    with_one.update(rows)
    without.update(rows)
    expected = getattr(with_one, name)(*arguments).labels_only
    assert_same(getattr(ms.from_bytes(without.to_bytes()), name)(*arguments), expected)
    assert_same(getattr(with_one, name)(*arguments, experts=[]), expected)
