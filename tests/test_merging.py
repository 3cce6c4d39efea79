"""Results do not depend on how the rows arrived, and no row is merged twice."""

import copy
import multiprocessing
import pickle
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import moe_stream as ms
from tests.helpers import METHODS, assert_same, mean_gradient, numbers, simulate

SIZE = 360
seeds, capacities = st.integers(0, 1000), st.sampled_from([40, 100, 1000])
cuts = st.lists(st.integers(0, SIZE), max_size=4).map(sorted)


def shuffled(seed):
    data = simulate(seed, 80, SIZE - 80, "binary", covariates=1, experts=2)
    data.f[::13, 1] = np.nan
    order = np.random.default_rng(seed).permutation(SIZE)
    return data.f[order], data.shown[order], data.x[order]


def state_of(rows, *chunks, capacity=1000):
    f, y, x = rows
    acc = ms.Accumulator(2, 1, retained_rows=capacity)
    for chunk in chunks:
        acc.update(f[chunk], y=y[chunk], x=x[chunk])
        acc = acc.copy()  # a copy holds only summaries, so this chunk is not buffered with the next
    return acc


def assert_same_answers(a, b, sampled=True):
    """`sampled` adds the results that read the row sample."""
    for method in METHODS:
        assert_same(a.mean(method=method), b.mean(method=method))
        if sampled or method in ("moe", "classical"):
            assert_same(a.ols(method=method), b.ols(method=method))
    if sampled:
        assert_same(a.quantile(0.4), b.quantile(0.4))
        assert_same(a.logistic(), b.logistic(), 1e-8)
        assert_same(a.m_estimate(mean_gradient, 0), b.m_estimate(mean_gradient, 0), 1e-8)


@given(seeds, cuts, capacities)
@settings(max_examples=25)
def test_chunking_and_saving_change_nothing(seed, cuts, capacity):
    rows, (first, *rest) = shuffled(seed), np.split(np.arange(SIZE), cuts)
    resumed = ms.from_bytes(state_of(rows, first, capacity=capacity).to_bytes())
    for chunk in rest:
        resumed.update(rows[0][chunk], y=rows[1][chunk], x=rows[2][chunk])
        resumed = pickle.loads(pickle.dumps(resumed))
    assert_same_answers(resumed, state_of(rows, slice(None), capacity=capacity))


@given(seeds, cuts, capacities, st.randoms())
@settings(max_examples=25)
def test_merge_order_changes_nothing(seed, cuts, capacity, random):
    rows = shuffled(seed)
    shards = [state_of(rows, chunk, capacity=capacity) for chunk in np.split(np.arange(SIZE), cuts)]
    total = ms.merge(shards)
    random.shuffle(shards)
    assert_same_answers(total, shards[0] + sum(shards[1:], shards[0].empty_copy()))
    assert_same_answers(total, state_of(rows, slice(None), capacity=capacity), sampled=capacity == 1000)


@given(seeds, st.integers(0, SIZE), capacities)
@settings(max_examples=25)
def test_late_labels_do_not_change_the_default(seed, cut, capacity):
    f, y, x = rows = shuffled(seed)
    late, at_once = state_of(rows, slice(cut), capacity=capacity), state_of(rows, slice(None), capacity=capacity)
    late.update(f[cut:], x=x[cut:])
    late.update(f[cut:], y=y[cut:], x=x[cut:], seen=True)
    assert_same(late.mean(), at_once.mean())
    if capacity >= 100:
        assert_same(late.ols(), at_once.ols())
        assert_same(late.quantile(0.4), at_once.quantile(0.4))
    if capacity == 1000:
        assert_same(late.logistic(), at_once.logistic(), 1e-8)


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray])
def test_a_large_chunk_with_its_covariates_apart(form):
    data = simulate(n=200, unlabeled=50_000, kind="binary", covariates=1, experts=2)
    rows = data.f, data.shown, data.x
    apart = state_of(rows, slice(200))
    apart.update(form(data.f[200:]), x=data.x[200:])
    assert_same_answers(apart, state_of(rows, slice(None)))
    data.x[300] = np.nan
    with pytest.raises(ms.InputError, match=r"row 300 .*'x1'"):
        apart.update(data.f, x=data.x)


def test_state_of_summarises_each_chunk_apart():
    """Otherwise the next test would compare one chunk with one chunk. Only the rounding shows it."""
    data, chunks = simulate(covariates=1, experts=2), np.array_split(np.arange(1100), 37)
    buffered = ms.Accumulator(2, 1, retained_rows=1000)
    for chunk in chunks:
        buffered.update(data.f[chunk], y=data.shown[chunk], x=data.x[chunk])
    apart = state_of((data.f, data.shown, data.x), *chunks)
    assert_same(apart.ols(), buffered.ols())
    assert (numbers(apart.ols()) != numbers(buffered.ols())).any()


def test_large_chunks_give_what_small_ones_do():
    data = simulate(n=500, unlabeled=100_000, kind="binary", covariates=1, experts=2)
    rows = data.f, data.shown, data.x
    assert_same_answers(state_of(rows, slice(None)), state_of(rows, *np.array_split(np.arange(100_500), 37)))


@pytest.mark.parametrize("capacity", [16, 1000])
def test_columns_are_matched_by_name(capacity):
    data = simulate(covariates=2)
    data.f[::6, 0] = np.nan
    table = dict(zip(["a", "b", "c", "u", "v", "label"], [*data.f.T, *data.x.T, data.shown], strict=True))
    one = ms.Accumulator(["a", "b", "c"], ["u", "v"], retained_rows=capacity)
    two = ms.Accumulator(["c", "a", "b"], ["v", "u"], retained_rows=capacity)
    one.update({name: column[::2] for name, column in table.items()})
    two.update({name: column[1::2] for name, column in table.items()})
    assert_same((one + two).ols(), data.fed(retained_rows=capacity).ols())
    assert_same((two + one).ols(covariates=["u", "v"]), (one + two).ols())
    assert_same((two + one).quantile(0.5), (one + two).quantile(0.5))


def test_an_empty_state_is_neutral_and_inputs_are_untouched():
    acc = simulate().fed()
    before, empty = acc.to_bytes(), acc.empty_copy()
    assert (acc + empty).to_bytes() == (empty + acc + empty).to_bytes() == before
    for other in (ms.merge([acc]), acc.copy(), copy.copy(acc), copy.deepcopy(acc), sum([acc])):
        other.update(np.ones((3, 3)))
    assert acc.to_bytes() == before


def test_states_with_a_common_history_do_not_merge(tmp_path):
    acc, other = simulate().fed(), simulate(1).fed()
    acc.save(tmp_path / "a.moe")
    newer = ms.load(tmp_path / "a.moe")
    newer.update(np.ones((3, 3)))
    for twin in (acc, acc.copy(), ms.load(tmp_path / "a.moe"), newer, acc + other):
        with pytest.raises(ms.MergeError, match="count rows twice"):
            ms.merge([acc, twin])


def test_copies_of_a_template_merge_even_when_fed_alike():
    template = ms.Accumulator(1)
    workers = [template.copy(), pickle.loads(pickle.dumps(template))]
    for worker in workers:
        np.random.seed(0)  # noqa: NPY002
        worker.update([1.0, 0.0])
    assert ms.merge(workers).n_unlabeled == 4


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_rows_fed_before_a_fork_do_not_merge_with_themselves(tmp_path):
    acc = simulate().fed()
    child = multiprocessing.get_context("fork").Process(target=acc.save, args=[tmp_path / "child.moe"])
    child.start()
    child.join()
    with pytest.raises(ms.MergeError, match="twice"):
        acc + ms.load(tmp_path / "child.moe")


@pytest.mark.parametrize(
    "other",
    [{"experts": 2}, {"covariates": 1}, {"label": "gold"}, {"id": "item"}, {"quantiles": False}, {"retained_rows": 9}],
)
def test_other_columns_or_settings_do_not_merge(other):
    with pytest.raises(ms.MergeError, match=f"differ in {next(iter(other))}"):
        ms.Accumulator(3) + ms.Accumulator(**{"experts": 3, **other})


@pytest.mark.parametrize("states", [[], ["a.moe"], [ms.Accumulator(1), ms.Grouped("g", 1)], ms.Accumulator(1)])
def test_merge_takes_states_of_one_kind(states):
    with pytest.raises(ms.MergeError):
        ms.merge(states)


@pytest.mark.parametrize("seen", [False, True])
def test_an_id_in_two_states_counts_once_unless_its_labels_differ(seen):
    data, one, two = simulate(), ms.Accumulator(3), ms.Accumulator(3)
    one.update(data.f[:60], y=data.y[:60], ids=range(60))
    two.update(data.f[60 if seen else 100 :])
    two.update(data.f[40:100], y=data.y[40:100], ids=range(40, 100), seen=seen)
    for total in (one + two, two + one):
        assert_same(total.mean(), data.fed().mean())
        total.update(data.f[:100], y=data.y[:100] + 1, ids=range(100))
        assert total.mean().estimate == pytest.approx(data.fed().mean().estimate + 1)
    two.update(data.f[50:51], y=[9.5], ids=[50], seen=True)
    with pytest.raises(ms.MergeError, match=r"id '50'.*9\.5"):
        one + two
