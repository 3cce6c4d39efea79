"""The merge laws, on the part that holds one of every summary."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2

from moe_stream.summaries.part import BlockSummary, Layout, Part
from moe_stream.summaries.sample import MOST_PIECES


def part_of(*chunks, capacity=8):
    layout = Layout(1, 2, labeled=True, binned=True, capacity=capacity)
    part = Part.empty(layout, salt=1)
    for chunk in chunks:
        part = part.update(BlockSummary.of(chunk, layout)) if len(chunk) else part
    return part


@st.composite
def shards(draw):
    """Three shards of a covariate, two experts and a label. Their ranges differ, and the experts have gaps."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    found = []
    for _ in range(3):
        rows = rng.normal(size=(draw(st.integers(0, 30)), 4))
        rows = draw(st.sampled_from([rows, np.round(rows), rows * 0, rows * 40 + 100]))
        rows[:, 1:3][rng.random((len(rows), 2)) < draw(st.sampled_from([0, 0.3, 1]))] = np.nan
        found.append(rows)
    return found


def assert_same_part(a, b, same_rows=True):
    assert a.count == b.count
    if not a.count:
        return
    for name in ("missing", "low", "high"):
        np.testing.assert_array_equal(getattr(a.moments, name), getattr(b.moments, name))
    np.testing.assert_array_equal(a.levels, b.levels)
    pairs = [(a.moments.mean, b.moments.mean), (a.moments.cross, b.moments.cross)]
    pairs += [
        (a.full_overflow().grid.mass, b.full_overflow().grid.mass),
        (a.full_fourth_moments().sums, b.full_fourth_moments().sums),
    ]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours, theirs, atol=1e-9 * max(np.abs(theirs).max(), 1))
    if same_rows:
        np.testing.assert_array_equal(*(p.sample.rows[np.lexsort([*p.sample.rows.T, p.sample.keys])] for p in (a, b)))


@given(shards(), st.sampled_from([8, 40, 100]))
@settings(max_examples=120)
def test_merging_is_associative_and_commutative_and_matches_one_pass(rows, capacity):
    a, b, c = (part_of(shard, capacity=capacity) for shard in rows)
    whole = part_of(np.concatenate(rows), capacity=capacity)
    assert_same_part(a.merge(b).merge(c), a.merge(b.merge(c)))
    assert_same_part(a.merge(b).merge(c), c.merge(b).merge(a))
    assert_same_part(a.merge(b).merge(c), whole, same_rows=False)
    assert_same_part(whole.merge(part_of(capacity=capacity)), whole)
    assert_same_part(part_of(*rows, capacity=capacity), whole)


@pytest.mark.parametrize("size", [1, 30])
def test_many_small_parts_wait_to_be_summed_in_bounded_memory(size):
    rng = np.random.default_rng(size)
    rows = rng.normal(size=(630, 4)) * np.linspace(1, 50, 630)[:, None]
    rows[200:300:7, 1] = np.nan
    total, waiting = part_of(capacity=100), []
    for shard in np.split(rows, len(rows) // size):
        total = total.merge(part_of(shard, capacity=100))
        waiting.append(total.overflow.waiting if total.overflow else ())
    assert 1 < max(map(len, waiting)) <= MOST_PIECES
    assert max(sum(map(len, pieces)) for pieces in waiting) <= 100
    assert waiting[-1]
    assert_same_part(total, part_of(rows, capacity=100), same_rows=False)
    assert_same_part(Part.from_record(total.to_record(), total.layout), total)
    assert_same_part(total.merge(total), part_of(rows, rows, capacity=100), same_rows=False)


@given(shards())
@settings(max_examples=40)
def test_reordering_columns_commutes_with_summarising(rows):
    rows = np.concatenate(rows)
    assert_same_part(part_of(rows).select([0], [1, 0]), part_of(rows[:, [0, 2, 1, 3]]), same_rows=False)


def test_a_column_of_gaps_alone_merges_exactly_far_from_zero():
    rows = np.random.default_rng(0).normal(size=(60, 4))
    rows[:30, 1] = np.nan
    near, far = (part_of(r[:30]).merge(part_of(r[30:])) for r in (rows, rows + 1e9))
    np.testing.assert_allclose(far.moments.cross, near.moments.cross, atol=1e-4)
    np.testing.assert_allclose(far.overflow.fourth_moments.sums, near.overflow.fourth_moments.sums, atol=1e-4)


@pytest.mark.parametrize("count", [1, 200])
def test_the_sample_is_random_across_shards_of_verdicts(count):
    """Two-sided, with a false-alarm rate of 1 in 10,000: the sample's mean errs as a simple random sample's does."""
    rng, trials, scores = np.random.default_rng(count), 60, []
    layout = Layout(0, 1, labeled=False, binned=False, capacity=500)
    for _ in range(trials):
        rows, total = np.sort(rng.random((20_000, 1)) < 0.5, axis=0) * 1.0, Part.empty(layout, salt=0)
        for shard in np.split(rows if count == 1 else rng.permutation(rows), count):
            total = total.merge(Part.empty(layout, salt=0).update(BlockSummary.of(shard, layout)))
        scores.append((total.sample.rows.mean() - rows.mean()) ** 2 / (rows.var() * (1 / 500 - 1 / 20_000)))
    least, most = chi2.interval(1 - 1e-4, trials)
    assert least < sum(scores) < most
