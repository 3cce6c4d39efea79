"""The weighted and clustered summaries: each kernel against a plain twin, and the merge laws."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from moe_stream.chunks.hashes import cluster_codes
from moe_stream.summaries.arrays import CODES
from moe_stream.summaries.grid import Grid, Lattice
from moe_stream.summaries.moments import scan, weighted_scan
from moe_stream.summaries.part import BlockSummary, Layout, Part
from moe_stream.summaries.weighted import ClusterTotals

pytestmark = pytest.mark.usefixtures("either_form")
DESIGN = ("weight", "label_probability", "cluster")


def rows_with_gaps(size, offset=0.0, seed=0):
    rng = np.random.default_rng(seed)
    rows = offset + rng.normal(size=(size, 5))
    rows[:, 1] = offset
    rows[rng.random(size) < 0.3, 2] = np.nan
    rows[:, 3] = np.nan
    return rows, rng.lognormal(size=size)


def moments_twin(rows, weights):
    gaps = np.isnan(rows)
    present = weights @ ~gaps
    mean = weights @ np.nan_to_num(rows) / np.where(present > 0, present, 1)
    lines = np.hstack([np.where(gaps, mean, rows), gaps[:, gaps.any(0)]])
    lines = lines - weights @ lines / weights.sum()
    return mean, (lines.T * weights) @ lines, weights @ gaps


@pytest.mark.parametrize("size", [1, 7, 256, 1000])
@pytest.mark.parametrize("offset", [0, 1e6])
@pytest.mark.parametrize("order", "CF")
def test_weighted_products(size, offset, order):
    rows, weights = rows_with_gaps(size, offset)
    found = weighted_scan(np.asarray(rows, order=order), weights, scan(rows)[0])
    for moments, own in zip(found, (weights, weights**2), strict=True):
        mean, cross, missing = moments_twin(rows, own)
        assert moments.count == pytest.approx(own.sum())
        np.testing.assert_allclose(moments.mean, mean, rtol=1e-12, atol=1e-12)
        np.testing.assert_allclose(moments.cross, cross, atol=1e-6)
        np.testing.assert_allclose(moments.missing, missing)


def test_bin_weighted():
    rows, weights = rows_with_gaps(1000, 40)
    moments = scan(rows)[0]
    twin = Lattice.over(moments.low, moments.high).bin(np.nan_to_num(rows.T), weights * ~np.isnan(rows.T))
    np.testing.assert_allclose(Grid.of(rows, moments.low, moments.high, weights).mass, twin, atol=1e-9)


def test_scramble():
    def splitmix(word):
        z = (word + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    numbers = [0, 1, -1, 2**63 - 1, 12345]
    assert cluster_codes([np.array(numbers)]).tolist() == [splitmix(number) >> 11 for number in numbers]


@pytest.mark.parametrize("clusters", [1, 20, 21, 45, 5000])
@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_cluster_totals(clusters, ordered, weighted):
    rows, weights = rows_with_gaps(6000)
    codes = cluster_codes([np.arange(6000) % clusters])
    codes = np.sort(codes)[::-1] if ordered else codes
    totals = ClusterTotals.of(rows, codes, weights if weighted else None, True, 20)
    distinct = np.append(np.unique(codes), CODES)
    member = (codes == distinct[:-1][:20, None]) * 1.0
    in_cluster = member * weights if weighted else member
    assert (totals.codes.tolist(), totals.bound) == (distinct[: len(member)].tolist(), distinct[len(member)])
    np.testing.assert_allclose(totals.sizes, np.column_stack([member.sum(1), in_cluster.sum(1)]))
    np.testing.assert_allclose(totals.sums, in_cluster @ np.nan_to_num(rows), atol=1e-9)
    np.testing.assert_allclose(totals.gaps, in_cluster @ np.isnan(rows), atol=1e-9)


@st.composite
def shards(draw):
    """Three shards of two experts, a label and the design columns. They split clusters and differ in weight."""
    rng, found = np.random.default_rng(draw(st.integers(0, 2**32))), []
    for _ in range(3):
        size = draw(st.integers(0, 30))
        rows = rng.normal(size=(size, 3)) * draw(st.sampled_from([0, 1, 40]))
        rows[:, :2][rng.random((size, 2)) < draw(st.sampled_from([0, 0.3, 1]))] = np.nan
        weights = rng.lognormal(size=size) * draw(st.sampled_from([1e-3, 1, 50]))
        codes = cluster_codes([rng.integers(draw(st.sampled_from([1, 6, 40])), size=size)])
        found.append(np.column_stack([rows, weights, rng.uniform(0.1, 1, size), codes]))
    return found


def part_of(*chunks, capacity):
    layout = Layout(0, 2, labeled=True, binned=True, capacity=capacity, design=DESIGN)
    part = Part.empty(layout, salt=1)
    for chunk in chunks:
        part = part.update(BlockSummary.of(chunk, layout)) if len(chunk) else part
    return part


def sums_of(part):
    found = [part.full_overflow().grid.mass]
    for sums in map(part.weighted_sums, ("pool", "labels")):
        totals = sums.totals
        found += [totals.codes, totals.share, totals.sizes, totals.sums, totals.filled(np.ones(3))]
        found += [value for m in (sums.moments, sums.squared) for value in (m.count, m.mean, m.cross, m.missing)]
    return found


@given(shards(), st.sampled_from([8, 40, 100]))
@settings(max_examples=120)
def test_merging_is_associative_and_commutative_and_matches_one_pass(rows, capacity):
    a, b, c = (part_of(shard, capacity=capacity) for shard in rows)
    whole = part_of(np.concatenate(rows), capacity=capacity)
    for other in a.merge(b).merge(c), a.merge(b.merge(c)), c.merge(b).merge(a), part_of(*rows, capacity=capacity):
        assert other.count == whole.count
        for ours, theirs in zip(sums_of(other), sums_of(whole), strict=True) if whole.count else ():
            np.testing.assert_allclose(ours, theirs, atol=1e-6 * max(np.abs(theirs).max(), 1e-3))
