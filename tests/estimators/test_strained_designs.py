"""Designs on which a few labels hide much: thin strata, heavy weights, nearly perfect judges and many small groups.

bench/stress.py measures their coverage closely. A floor here fails an interval that covers 95% on one seed in 10,000.
"""

import numpy as np
import pytest
from scipy import stats

import moe_stream as ms
from tests.helpers import FALSE_ALARM, assert_covers, assert_same, codes
from tests.storage.test_features import header


def first(count, labels):
    return np.where(np.arange(len(labels)) < count, labels, np.nan)


def fed(f, y, **columns):
    state = ms.Accumulator(["f"], quantiles=False, **{name: name for name in columns})
    state.update({"f": f, "label": y, **columns})
    return state


def assert_conservative(results, truth, widest):
    """These corrections are for the worst case, so the mean width is the ceiling."""
    assert sum(result.contains(truth) for result in results) >= stats.binom.ppf(FALSE_ALARM, len(results), 0.95)
    assert np.mean([result.high - result.low for result in results]) < widest


def thin_stratum(seed, size=2000):
    rng = np.random.default_rng(seed)
    thin = rng.random(size) < 0.1
    y = (rng.random(size) < 0.8 - 0.5 * thin) * 1.0
    f, p = np.where(thin, rng.random(size) < 0.77, y), np.where(thin, 10 / size, 0.15)
    return f, np.where(rng.random(size) < p, y, np.nan), p


def test_a_part_of_the_pool_that_expects_one_label():
    results = [fed(f, y, label_probability=p).mean() for f, y, p in map(thin_stratum, range(80))]
    assert_conservative(results, 0.75, widest=0.5)


def test_the_pools_probabilities_count_however_they_come():
    f, y, p = thin_stratum(1)
    y[p < 0.1] = np.nan  # as in over a third of the draws
    whole, labeled = fed(f, y, label_probability=p), ~np.isnan(y)
    shards = [fed(f[rows], y[rows], label_probability=p[rows]) for rows in (labeled, ~labeled)]
    assert_same(ms.from_bytes(ms.merge(shards).to_bytes()).mean(), whole.mean())
    assert_same(fed(f, y, label_probability=p / 7).mean(), whole.mean())
    untold = fed(f, y, label_probability=np.where(labeled, p, np.nan))
    assert untold.mean().standard_error < whole.mean().standard_error
    assert [header(state)["features"][1:] for state in (whole, untold)] == [["pool_probability"], []]


@pytest.mark.parametrize("finite_pool", [False, True])
@pytest.mark.parametrize("roles", ["", "w", "p", "c", "wp", "wpc"])
def test_the_mean_and_a_regression_on_nothing_agree(roles, finite_pool):
    rng = np.random.default_rng(0)
    cluster = np.arange(4000) // 4
    y = rng.normal(size=1000)[cluster] + rng.normal(size=4000)
    p = np.where(y + rng.normal(size=4000) > 1, 0.25, 0.08) if "p" in roles else np.full(4000, 0.1)
    columns = {"w": ("weight", rng.lognormal(0, 1, 4000)), "p": ("label_probability", p), "c": ("cluster", cluster)}
    state = fed(rng.normal(y), np.where(rng.random(4000) < p, y, np.nan), **dict(map(columns.get, roles)))
    mean, ols = state.mean(finite_pool=finite_pool), state.ols(covariates=[], finite_pool=finite_pool)
    assert mean.standard_error == pytest.approx(ols.standard_error[0], rel=0.03)


def test_heavy_weights_keep_their_degrees_of_freedom():
    results = []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        y = rng.normal(size=2000)
        results.append(fed(rng.normal(y), first(400, y), weight=rng.lognormal(0, 1.5, 2000)).mean())
    assert_conservative(results, 0, widest=1.4 * np.median([result.high - result.low for result in results]))


def test_rows_labeled_for_certain_set_no_degrees_of_freedom():
    rng, weights = np.random.default_rng(7), 1 / np.arange(1, 5001)
    y, p = rng.normal(size=5000), np.minimum(55 * weights, 1)
    state = fed(rng.normal(y), np.where(rng.random(5000) < p, y, np.nan), weight=weights, label_probability=p)
    assert state.mean(finite_pool=True).dof > 100
    assert "few-labels" not in codes(state.mean(finite_pool=True))


@pytest.mark.parametrize(("errors", "reach"), [(0, 0.03), (2, 0.03), (3, 0.041)])
def test_a_nearly_perfect_judge_may_err_more_often_than_it_has(errors, reach):
    """The exact upper bounds on the rate of errors lie 0.036, 0.050 and 0.055 beyond the rates seen."""
    y = np.arange(4000) % 5 < 3
    f = y | np.isin(np.arange(4000), [3, 8, 13][:errors])
    result = fed(f, first(100, y)).mean(finite_pool=True)
    assert reach < result.estimate - result.low < 0.06


def test_a_judge_that_shows_losses_opens_the_scale():
    y = (np.arange(3000) == 5) * 1.0
    wins_ties_losses, ratings = y - (np.arange(3000) % 30 == 0), 1 + np.arange(3000) % 5
    assert fed(wins_ties_losses, first(60, y)).mean().low < -0.02
    assert fed(ratings, first(60, y)).mean().low == fed(2 * y - 1, first(60, y)).mean().low == 0
    assert fed(wins_ties_losses, first(60, y)).mean(label_range=(0, 1)).low == 0


def test_the_overall_mean_of_many_groups_with_rare_events():
    results = []
    for seed in range(120):
        rng, groups = np.random.default_rng(seed), ms.Grouped("g", ["f"], quantiles=False)
        y = rng.random(3000) < 0.05
        groups.update({"g": np.arange(3000) % 20, "f": y & (rng.random(3000) > 0.15), "label": first(400, y)})
        results.append(groups.overall(confidence_level=0.8))
    assert_covers([result.contains(0.05) for result in results], 0.8, most=0.86)
    assert not any(note.serious for note in results[0].notes)  # though each group has only 20 labels


def test_the_difference_of_close_systems_does_without_a_noisy_judge():
    rng, groups = np.random.default_rng(0), ms.Grouped("s", ["f"], cluster="p", quantiles=False)
    for system, y in enumerate(rng.normal(size=2000) + rng.normal(0, 0.2, (2, 2000))):
        groups.update(
            {"s": np.full(2000, system), "p": np.arange(2000), "f": rng.normal(y, 0.6), "label": first(100, y)}
        )
    result = groups.difference(0, 1)
    assert_same(result, result.labels_only)
    assert (result.expert_weights, codes(result)) == ({"f": 0}, {"no-gain"})
    assert groups.rank().pairs[0].pvalue == pytest.approx(result.pvalue())


def test_averaged_ratings_are_no_long_tail_but_amounts_are():
    rng = np.random.default_rng(0)
    y = np.where(rng.random(1000) < 0.88, 1.0, rng.integers(5, 26, 1000) / 5)
    assert "very-skewed" not in codes(fed(rng.normal(y), first(100, y)).mean())
    assert "very-skewed" not in codes(fed(rng.normal(y), first(100, 5.03 - y * 1.001)).mean())
    assert "very-skewed" in codes(fed(rng.normal(y), first(100, y**1.1)).mean())
