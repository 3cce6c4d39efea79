"""Clusters, weights and labeling probabilities: what must hold exactly, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import moe_stream as ms
from tests.helpers import assert_same, codes, huber_gradient, numbers, simulate

ASK = {
    "mean": ("normal", lambda acc, **options: acc.mean(**options)),
    "rate": ("binary", lambda acc, **options: acc.mean(**options)),
    "median": ("normal", lambda acc, **options: acc.quantile(0.5, **options)),
    "ols": ("normal", lambda acc, **options: acc.ols(**options)),
    "logistic": ("binary", lambda acc, **options: acc.logistic(**options)),
    "poisson": ("counts", lambda acc, **options: acc.poisson(**options)),
    "huber": ("normal", lambda acc, **options: acc.m_estimate(huber_gradient, np.zeros(3), **options)),
}
DESIGN_COLUMNS = {"cluster": "c", "weight": "w", "label_probability": "p"}
every_estimator = pytest.mark.parametrize(("kind", "ask"), ASK.values(), ids=ASK)


def frame_of(kind="normal", n=300, unlabeled=900, seed=0):
    data, rng = simulate(seed, n, unlabeled, kind, covariates=2), np.random.default_rng([seed, 1])
    frame = pd.DataFrame(np.column_stack([data.x, data.f, data.shown]), columns=["x1", "x2", "f1", "f2", "f3", "label"])
    size = len(frame)
    return frame.assign(c=rng.integers(80, size=size), w=rng.uniform(1, 4, size), p=rng.uniform(0.1, 0.6, size))


def fed(frame, *roles, **settings):
    acc = ms.Accumulator(3, 2, **{role: DESIGN_COLUMNS[role] for role in roles}, **settings)
    acc.update(frame)
    return acc


def width(result):
    return result.high - result.low


@every_estimator
@pytest.mark.parametrize("finite_pool", [False, True])
@pytest.mark.parametrize("roles", [["cluster"], ["weight"], ["label_probability"], list(DESIGN_COLUMNS)], ids="+".join)
def test_a_design_that_says_nothing_gives_about_the_plain_interval(kind, ask, roles, finite_pool):
    """Over a few tables, since with clusters the pool's variance is read from the pool and not from the labels."""
    ratios = []
    for seed in range(4):
        frame = frame_of(kind, seed=seed).assign(c=np.arange(1200), w=2.5, p=0.25)
        plain, designed = (ask(fed(frame, *own), finite_pool=finite_pool) for own in ([], roles))
        np.testing.assert_allclose(designed.estimate, plain.estimate, atol=0.01 * np.min(width(plain)))
        ratios.append(width(designed) / width(plain))
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)


@every_estimator
@pytest.mark.parametrize("n", [60, 300])
def test_rows_fed_five_times_over_in_one_cluster_tell_no_more(kind, ask, n):
    frame = frame_of(kind, n).assign(c=np.arange(n + 900))
    once, repeated = ask(fed(frame, "cluster")), ask(fed(pd.concat([frame] * 5), "cluster"))
    assert np.all(width(repeated) > 0.97 * width(once))
    assert np.all(width(repeated) < 1.3 * width(once))
    assert (repeated.n_labeled, repeated.n_clusters) == (5 * n, n)


@every_estimator
def test_chunks_shards_and_their_order_change_nothing(kind, ask):
    frame = frame_of(kind).sample(frac=1, random_state=0)
    whole, chunked = fed(frame, *DESIGN_COLUMNS), fed(frame[:0], *DESIGN_COLUMNS)
    for start in range(0, 1200, 70):
        chunked.update(frame[start : start + 70])
    shards = [fed(frame[start : start + 400], *DESIGN_COLUMNS) for start in (0, 400, 800)]
    late = fed(frame.drop(columns=["label", "p"]), *DESIGN_COLUMNS)
    late.update(frame, seen=True)
    for other in chunked, ms.merge(shards), ms.merge(shards[::-1]), late, ms.from_bytes(whole.to_bytes()):
        assert_same(ask(other), ask(whole), 1e-6)


@pytest.mark.parametrize("roles", [["cluster"], ["weight"], list(DESIGN_COLUMNS)], ids="+".join)
def test_the_mean_is_exact_when_unlabeled_rows_outgrow_the_sample(roles):
    frame = frame_of(unlabeled=5000)
    frame.loc[::7, "f2"] = np.nan
    assert_same(fed(frame, *roles, retained_rows=300).mean(), fed(frame, *roles).mean())


@pytest.mark.parametrize("method", ["ridge", "classical"])
def test_the_mean_of_more_labels_than_are_retained_uses_them_all(method):
    frame = frame_of(n=5000, unlabeled=0)
    thinned, whole = (fed(frame, *DESIGN_COLUMNS, retained_rows=kept).mean(method=method) for kept in (200, 5000))
    assert thinned.estimate == pytest.approx(np.average(frame.label, weights=frame.w / frame.p))
    assert width(thinned) == pytest.approx(width(whole), rel=0.05)


def test_a_whole_weight_is_that_many_rows_in_a_cluster():
    frame = frame_of().assign(c=np.arange(1200), w=np.arange(1200) % 3 + 1)
    weighted, repeated = fed(frame, "weight"), fed(frame.loc[frame.index.repeat(frame.w)], "cluster")
    for name in "mean", "ols":
        ours, theirs = (numbers(getattr(acc, name)(method="classical")) for acc in (weighted, repeated))
        np.testing.assert_allclose(ours, theirs)


@pytest.mark.parametrize("roles", [["cluster"], ["weight"], ["label_probability"], list(DESIGN_COLUMNS)], ids="+".join)
@pytest.mark.parametrize(
    ("name", "kind", "family"),
    [
        ("mean", "normal", sm.families.Gaussian),
        ("ols", "normal", sm.families.Gaussian),
        ("logistic", "binary", sm.families.Binomial),
        ("poisson", "counts", sm.families.Poisson),
    ],
)
@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
def test_classical_equals_statsmodels(name, kind, family, roles):
    frame = frame_of(kind)
    rows = frame.dropna()
    weights = (rows.w if "weight" in roles else 1.0) / (rows.p if "label_probability" in roles else np.ones(len(rows)))
    x = np.ones((len(rows), 1)) if name == "mean" else sm.add_constant(rows[["x1", "x2"]].to_numpy())
    robust = {"cov_type": "HC0"}
    if "cluster" in roles:
        robust = {"cov_type": "cluster", "cov_kwds": {"groups": rows.c.to_numpy(), "use_correction": False}}
    expected = sm.GLM(rows.label.to_numpy(), x, family(), var_weights=np.asarray(weights)).fit(tol=1e-13, **robust)
    result = getattr(fed(frame, *roles), name)(method="classical")
    np.testing.assert_allclose(result.estimate, expected.params, rtol=1e-7)
    np.testing.assert_allclose(result.covariance, expected.cov_params(), rtol=1e-6)


def test_arrays_feed_as_a_table_does_and_results_pickle():
    frame, acc = frame_of(), ms.Accumulator(3, 2, **DESIGN_COLUMNS)
    roles = {"clusters": frame.c.astype(str).tolist(), "weights": frame.w, "label_probabilities": frame.p}
    acc.update(frame[["f1", "f2", "f3"]].to_numpy(), x=frame[["x1", "x2"]].to_numpy(), y=frame.label, **roles)
    assert_same(acc.ols(), fed(frame, *DESIGN_COLUMNS).ols())
    assert pickle.loads(pickle.dumps(acc.quantile(0.5))) == acc.quantile(0.5)
    assert f"300 labels in {frame.dropna().c.nunique()} clusters" in str(acc.mean())
    assert acc.mean().to_dict()["n_clusters"] == frame.dropna().c.nunique()
    assert fed(frame).mean().n_clusters is None


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("c", None, "the cluster is blank"),
        ("w", 0, "the weight is 0"),
        ("w", -1, "the weight is -1"),
        ("w", None, "the weight is blank"),
        ("w", np.inf, "the weight is inf"),
        ("p", 0, "probability is 0"),
        ("p", 1.5, "probability is 1.5"),
        ("p", None, "probability is blank"),
    ],
)
def test_a_bad_tag_is_refused_and_changes_nothing(column, value, words):
    frame, acc = frame_of().astype(float), fed(frame_of(seed=1), *DESIGN_COLUMNS)
    before, frame.loc[7, column] = acc.to_bytes(), value
    with pytest.raises(ms.InputError, match=f"row 7 .*'{column}'.*{words}"):
        acc.update(frame)
    assert acc.to_bytes() == before


def test_what_a_design_rules_out_is_refused():
    frame = frame_of()
    with pytest.raises(ms.NotEnoughDataError, match="one cluster"):
        fed(frame.assign(c=1), "cluster").mean()
    with pytest.raises(ms.InputError, match="published for independent"):
        fed(frame, "weight").mean(method="moe++")
    with pytest.raises(ms.MergeError, match="cluster"):
        fed(frame, "cluster") + fed(frame)
    with pytest.raises(ms.InputError, match="made without weight="):
        ms.Accumulator(1).update([1.0], weights=[2.0])
    with pytest.raises(ms.InputError, match="clusters="):
        ms.Accumulator(1, cluster="c").update([1.0])


@every_estimator
@pytest.mark.parametrize("row", [0, 1000], ids=["labeled", "unlabeled"])
def test_one_huge_weight_widens_and_warns(kind, ask, row):
    frame = frame_of(kind).assign(w=1.0)
    even, frame.loc[row, "w"] = ask(fed(frame, "weight")), 1000.0
    result = ask(fed(frame, "weight"))
    assert "few-labels" in codes(result)
    assert np.max(width(result) / width(even)) > 3


def test_few_clusters_and_a_giant_one_warn():
    frame = frame_of()
    assert "few-clusters" not in codes(fed(frame.assign(c=frame.index % 20), "cluster").mean())
    assert "few-clusters" in codes(fed(frame.assign(c=frame.index % 19), "cluster").mean())
    giant = fed(frame.assign(c=frame.index * (frame.index % 2)), "cluster").mean()
    assert "few-clusters" in codes(giant)
    assert giant.dof < 2


def test_a_covariate_that_varies_in_few_clusters_warns():
    frame = frame_of().assign(c=np.arange(1200) % 24)
    assert "extrapolation" in codes(fed(frame.assign(x1=(frame.c < 3) * 1.0), "cluster").ols())
    assert "extrapolation" not in codes(fed(frame.assign(x1=(frame.c < 12) * 1.0), "cluster").ols())


def test_the_guard_reads_the_probabilities():
    frame, rng = frame_of(n=3000, unlabeled=0), np.random.default_rng(0)
    frame["p"] = np.where(frame.f1 < frame.f1.quantile(0.2), 0.25, 0.05)
    frame.loc[rng.random(3000) > frame.p, "label"] = np.nan
    assert "not-representative" in codes(fed(frame).mean())
    assert "not-representative" in codes(fed(frame.assign(p=0.09), "label_probability").mean())
    assert not codes(fed(frame, "label_probability").mean())


def test_a_correction_brings_its_own_probability():
    frame = frame_of().assign(item=np.arange(1200), p=lambda rows: rows.p.where(rows.label.notna()))
    acc, later = fed(frame, *DESIGN_COLUMNS, id="item"), frame.assign(p=1 - frame.p)
    acc.update(later, seen=True)
    assert_same(acc.mean(), fed(later, *DESIGN_COLUMNS).mean())


@pytest.mark.parametrize("finite_pool", [False, True])
def test_compare_and_plan_allow_for_clusters(finite_pool):
    rng, cluster = np.random.default_rng(0), np.arange(20_000) // 10
    y = rng.normal(size=2000)[cluster] + rng.normal(size=20_000)
    f = y + rng.normal(size=2000)[cluster] + rng.normal(size=20_000)

    def labeled(n):
        acc = ms.Accumulator(1, cluster="c")
        acc.update(f, y=np.where(np.arange(20_000) < n, y, np.nan), clusters=cluster)
        return acc

    pilot = labeled(2000)
    aim = 0.6 * width(pilot.mean(finite_pool=finite_pool))
    needed = pilot.plan(width=aim, finite_pool=finite_pool).labels_needed
    assert width(labeled(needed).mean(finite_pool=finite_pool)) == pytest.approx(aim, rel=0.12)
    assert {row.result.n_clusters for row in pilot.compare(finite_pool=finite_pool).rows} == {200}
