"""`uneven-labeling` within one stream, where each `update` call is a batch."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import moe_stream as ms
from moe_stream.summaries.batches import MOST_BATCHES, UNNAMED, BatchCount, Batches
from tests.helpers import codes, mean_of


def chunk(rng, rows, labels):
    truth = rng.random(rows) < 0.6
    return {"f": rng.normal(truth, 0.5), "label": np.where(np.arange(rows) < labels, truth, np.nan), "g": [0] * rows}


def fed(batches, state=None):
    rng, state = np.random.default_rng(0), ms.Accumulator(["f"], quantiles=False) if state is None else state
    for rows, labels in batches:
        state.update(chunk(rng, rows, labels))
    return state


def warns(state):
    state = ms.from_bytes(state.to_bytes())
    return "uneven-labeling" in codes(mean_of(state))


DESIGNS = {
    "a pilot, then a stream": ([(1000, 200)] + [(1000, 20)] * 9, True),
    "labels that lag": ([(1000, 30)] * 3 + [(1000, 0)] * 4, True),
    "a slow decline": ([(1000, labels) for labels in range(45, 14, -2)], True),
    "small chunks that lag": ([(10, 1)] * 200 + [(10, 0)] * 100, True),
    "a labeled set, then a lag": ([(200, 200)] + [(100, 5)] * 70 + [(100, 0)] * 30, True),
    "steady": ([(1000, 30)] * 7, False),
    "a labeled set beside a steady stream": ([(200, 200)] + [(100, 5)] * 100, False),
    "a labeled table beside an unlabeled one": ([(200, 200), (5000, 0)], False),
    "labeled rows on top": ([(50, 50)] * 3 + [(50, 20)] + [(50, 0)] * 100, False),
    "labeled rows on top, in small chunks": ([(3, 3)] * 70 + [(3, 1)] + [(3, 0)] * 100, False),
    "single rows": ([(1, 1)] * 60 + [(1, 0)] * 300, False),
}


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize(("batches", "uneven"), DESIGNS.values(), ids=DESIGNS)
def test_designs(batches, uneven, grouped):
    assert warns(fed(batches, ms.Grouped("g", ["f"]) if grouped else None)) == uneven


@pytest.mark.parametrize(("late", "uneven"), [(5, True), (120, False), (600, False)])
def test_late_labels_may_be_for_the_batches_that_lack_them(late, uneven):
    state = fed(DESIGNS["labels that lag"][0])
    state.update(chunk(np.random.default_rng(1), late, late), seen=True)
    assert warns(state) == uneven


def test_batches_merge():
    assert warns(fed(DESIGNS["labels that lag"][0]) + fed([(7000, 90)]))
    assert not warns(fed(DESIGNS["labeled rows on top"][0]) + fed(DESIGNS["labeled rows on top"][0]))


def test_the_blocks_of_one_table_are_no_batches():
    rng, state = np.random.default_rng(0), ms.Accumulator(["f"])
    table = pa.concat_tables(pa.table(chunk(rng, *batch)) for batch in DESIGNS["labels that lag"][0])
    state.update(table.to_reader(max_chunksize=1000))
    assert not warns(state)


def test_steady_streams_seldom_warn():
    """At the designed rate of 0.5%, more than 6 alarms in 200 happen on 1 seed in 10,000."""
    rng, alarms = np.random.default_rng(2), 0
    for _ in range(200):
        sizes, rate = rng.choice([2, 5, 40, 400], 25), rng.choice([0.02, 0.2, 0.7])
        state = fed(zip(sizes, rng.binomial(sizes, rate), strict=True))
        alarms += "uneven-labeling" in codes(state.mean(method="classical"))
    assert alarms <= 6


batches = st.lists(st.tuples(st.integers(1, 3000), st.floats(0, 1)), max_size=40).map(
    lambda pairs: [BatchCount(UNNAMED, rows, round(rows * share)) for rows, share in pairs] * 3
)


@given(batches, batches)
def test_the_list_is_bounded_and_loses_no_row(first, second):
    for total in Batches().adding(first + second), Batches().adding(first).merge(Batches().adding(second)):
        assert len(total.counts) <= MOST_BATCHES
        assert total.partly_labeled == sum(batch.is_partly_labeled for batch in first + second)
        for field in "rows", "labels":
            assert sum(getattr(b, field) for b in total.counts) == sum(getattr(b, field) for b in first + second)
        assert Batches.from_record(total.to_record()) == total
