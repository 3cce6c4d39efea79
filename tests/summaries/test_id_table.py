"""The kernels for ids beside their twins, and the laws of the table that they serve."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from moe_stream.chunks.hashes import column_hashes, text_hashes
from moe_stream.reading import arrays, keys
from moe_stream.summaries import engine, id_table
from moe_stream.summaries.id_table import IdTable
from moe_stream.summaries.known_rows import Overlap
from moe_stream.summaries.numpy_kernels import mixed

pytestmark = pytest.mark.usefixtures("either_form")
entries = st.lists(st.tuples(st.integers(1, 30), st.sampled_from([0, 1, 2**32 - 1])), max_size=25)


def columns(pairs):
    return np.array([pair[0] for pair in pairs], np.uint64), np.array([pair[1] for pair in pairs], np.uint32)


def table_of(*chunks):
    table = IdTable()
    for chunk in chunks:
        table = table.adding(*columns(chunk))
    return table


def content(table):
    saved = IdTable.from_record(table.to_record())
    return saved.bound, list(zip(*(column.tolist() for column in saved.entries), strict=True))


@given(st.lists(st.text(max_size=12), max_size=8), st.lists(st.integers(-(2**63), 2**63 - 1), min_size=1, max_size=8))
def test_hashes_are_those_of_the_formula(texts, numbers):
    def twin(texts, seed=0):
        words = ([(seed << 40) + 256 * place + byte for place, byte in enumerate(text.encode(), 1)] for text in texts)
        return [int(mixed(np.array(own, np.uint64)).sum()) for own in words]

    assert text_hashes(texts).tolist() == keys.hashed(arrays.from_strings(texts)).tolist() == twin(texts)
    written = [str(number) for number in numbers]
    assert column_hashes([np.array(numbers)], len(numbers)).tolist() == twin(written)
    assert keys.hashed(arrays.from_strings(written), seed=3).tolist() == twin(written, 3)


@pytest.mark.parametrize("rounded", [False, True])
def test_checks_are_those_of_numpy(rounded):
    values, checks = np.array([0.0, -0.0, 0.1, -3.5, 1e50, 1e-50, np.nan]), np.full(7, 5, np.uint32)
    engine.for_exact(7).add_checks(values, np.uint64(9), rounded, checks)
    with np.errstate(over="ignore"):
        single = (values.astype(np.float32) + np.float32(0)).view(np.uint32).astype(np.uint64)
    bits = np.where(np.isnan(values), 1, (single + 64) >> 7 if rounded else (values + 0.0).view(np.uint64))
    np.testing.assert_array_equal(checks, (mixed(bits + 9) >> 32).astype(np.uint32) + 5)


@given(st.lists(entries, max_size=5), entries)
def test_matching_is_a_search_of_all_entries(chunks, wanted):
    table, pairs = table_of(*chunks), [pair for chunk in chunks for pair in chunk]
    counts, agrees = table.match(*columns(wanted))
    assert counts.tolist() == [sum(own == name for own, _ in pairs) for name, _ in wanted]
    assert agrees.tolist() == [pair in pairs for pair in wanted]
    assert table.holds(columns(wanted)[0]).tolist() == (counts > 0).tolist()


@given(entries, entries, entries, st.sampled_from([8, 40, 100]))
def test_merging_is_associative_and_commutative_and_keeps_the_lowest(a, b, c, most):
    with mock.patch.object(id_table, "MOST_IDS", most):
        x, y, z = map(table_of, (a, b, c))
        pairs = sorted(a + b + c)
        bound = pairs[most][0] if len(pairs) > most else id_table.NO_BOUND
        for total in x.merge(y).merge(z), x.merge(y.merge(z)), z.merge(IdTable()).merge(y).merge(x), table_of(a, b, c):
            assert content(total) == (bound, [pair for pair in pairs if pair[0] < bound])


@pytest.mark.parametrize("chances", [[0.5, 0.5], [0.9, 0.1], [1 / 2000] * 2000])
def test_agreement_by_chance_is_seldom_taken_for_the_same_rows(chances):
    rng, hashes = np.random.default_rng(1), np.arange(1, 201, dtype=np.uint64)
    same = 0
    for _ in range(200):
        before, after = rng.choice(len(chances), (2, 200), p=chances).astype(np.uint32)
        table = IdTable().adding(hashes, before)
        same += Overlap.of(*table.match(hashes, after), table.chance).same_rows
    assert same <= 2
