"""Each kernel, in either form, beside a plain NumPy twin."""

import numpy as np
import pytest

from moe_stream.summaries import engine
from moe_stream.summaries.fourth_moments import FourthMoments
from moe_stream.summaries.grid import NODES, Grid, Lattice
from moe_stream.summaries.moments import scan, scan_segments
from moe_stream.summaries.sample import Sample

pytestmark = pytest.mark.usefixtures("either_form")
RNG = np.random.default_rng(0)


def with_gaps(rows):
    rows = rows.copy()
    rows[RNG.random(len(rows)) < 0.2, -1] = np.nan
    rows[:600, -2] = np.nan
    return rows


CASES = {
    "one row": RNG.normal(size=(1, 3)),
    "one column": RNG.normal(size=(700, 1)),
    "wide": RNG.normal(size=(600, 11)),
    "normal": RNG.normal(size=(1000, 7)),
    "column-major": np.asfortranarray(RNG.normal(size=(1000, 4))),
    "strided and reversed": RNG.normal(size=(1200, 8))[::-2, ::2],
    "constant": np.full((600, 3), 0.1),
    "far from zero": RNG.normal(size=(1000, 3)) + 1e9,
    "verdicts": (RNG.random((40_000, 2)) < 0.9) * 1.0,
    "rising": np.linspace([0, -1], [1e6, -1e-6], 900),
    "gaps": with_gaps(RNG.normal(size=(1000, 4))),
    "gaps far from zero": with_gaps(RNG.normal(size=(1000, 3)) + 1e9),
}
every_case = pytest.mark.parametrize("rows", CASES.values(), ids=CASES)


def centred_with_flags(rows):
    gaps = np.isnan(rows)
    near = rows - np.nanmedian(rows, 0)
    return np.column_stack([np.nan_to_num(near - np.nanmean(near, 0)), gaps[:, gaps.any(0)]])


def hashes_twin(rows):
    content = np.zeros(len(rows), np.uint64)
    for column in rows.T:
        bits = np.where(np.isnan(column), np.uint64(1), (column + 0.0).view(np.uint64))
        content = ((content << np.uint64(23)) | (content >> np.uint64(41))) + bits
    return (content >> np.uint64(32)).astype(np.uint32) + content.astype(np.uint32)


def keys_twin(hashes, salt):
    def fold(z):
        return z ^ (z >> np.uint64(32))

    stir = np.uint64(0xBF58476D1CE4E5B9)
    places = np.arange(1, len(hashes) + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return fold(np.cumsum(fold((places ^ hashes) * stir)) + np.uint64(salt)) * stir


@every_case
def test_scan(rows):
    moments, hashes = scan(rows, rows.shape[1])
    z = centred_with_flags(rows)
    z -= z.mean(0)
    scale = np.sqrt((z**2).sum(0)) + 1e-30
    np.testing.assert_allclose(moments.mean, np.nanmean(rows, 0), rtol=1e-13, atol=1e-14)
    np.testing.assert_allclose(moments.cross / scale / scale[:, None], z.T @ z / scale / scale[:, None], atol=1e-11)
    assert moments.low.tolist() == np.nanmin(rows, 0).tolist()
    assert moments.high.tolist() == np.nanmax(rows, 0).tolist()
    assert moments.missing.tolist() == np.isnan(rows).sum(0).tolist()
    assert hashes.tolist() == hashes_twin(rows).tolist()


@every_case
def test_scan_segments(rows):
    sizes = np.diff(np.unique(np.minimum([0, 1, 3, 300, 599, 640, len(rows)], len(rows))))
    each, hashes = scan_segments(rows, sizes, rows.shape[1])
    assert hashes.tolist() == hashes_twin(rows).tolist()
    for moments, own in zip(each, np.split(rows, sizes.cumsum()[:-1]), strict=True):
        gaps = np.isnan(own)
        first = np.nan_to_num(own[gaps.argmin(0), np.arange(own.shape[1])])
        mean = np.nansum(own - first, 0) / np.maximum((~gaps).sum(0), 1)
        z = np.column_stack([np.nan_to_num(own - first - mean), (gaps - gaps.mean(0))[:, gaps.any(0)]])
        np.testing.assert_allclose(moments.mean, first + mean, rtol=1e-13, atol=1e-14)
        np.testing.assert_allclose(moments.cross, z.T @ z, atol=1e-11 * (z**2).sum())
        assert moments.low.tolist() == np.where(gaps, np.inf, own).min(0).tolist()
        assert moments.high.tolist() == np.where(gaps, -np.inf, own).max(0).tolist()
        assert (moments.count, moments.missing.tolist()) == (len(own), gaps.sum(0).tolist())


def test_equal_values_hash_alike_and_the_label_is_not_hashed():
    other_nan = np.array([0xFFF8000000000123], np.uint64).view(float)[0]
    _, hashes = scan(np.array([[0.0, np.nan, 1.0], [-0.0, other_nan, 2.0]]), hashed=2)
    assert hashes[0] == hashes[1]


@every_case
def test_select(rows):
    hashes = hashes_twin(rows)
    sample, keys = Sample.empty(50, rows.shape[1], salt=2).update([rows], hashes), keys_twin(hashes, 2)
    lowest, order = np.argsort(keys)[:50], np.argsort(sample.keys)
    assert sample.keys[order].tolist() == keys[lowest].tolist()
    np.testing.assert_array_equal(sample.rows[order], rows[lowest])


@every_case
def test_bin_rows(rows):
    low, high = np.nanmin(rows, 0), np.nanmax(rows, 0)
    lattice = Lattice.over(low, high)
    for column, mass, nodes, step in zip(
        rows.T, Grid.of(rows, low, high).mass, lattice.nodes(), lattice.step, strict=True
    ):
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        tents = np.maximum(1 - np.abs(values[:, None] - nodes) / step, 0)
        assert len(nodes) == NODES
        np.testing.assert_allclose(mass, counts @ tents, atol=1e-9 * len(rows))


@every_case
def test_pair_products(rows):
    moments = scan(rows)[0]
    gaps = np.isnan(rows)
    z = np.column_stack([np.ones(len(rows)), np.nan_to_num(rows - moments.mean), gaps[:, gaps.any(0)]])
    full = np.einsum("ni,nj,nk,nl->ijkl", z[:, :2], z[:, :2], z, z)
    expected = full[np.triu_indices(2)][:, *np.triu_indices(z.shape[1])]
    np.testing.assert_allclose(FourthMoments.of(rows, moments, 1).sums, expected, atol=1e-12 * np.abs(expected).max())


@every_case
def test_partition(rows):
    piles = RNG.integers(300, size=len(rows))
    sizes, out = np.bincount(piles, minlength=300), np.empty(rows.shape)
    engine.for_exact(rows.size).partition(rows, piles, np.cumsum(sizes) - sizes, out)
    np.testing.assert_array_equal(out, np.concatenate([rows[piles == pile] for pile in range(300)]))
