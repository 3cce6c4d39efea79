"""The same rows give the same state by NumPy and by the compiled loops."""

import numpy as np
import pytest

import moe_stream as ms
from moe_stream.summaries import engine, kernels, numpy_kernels
from tests.helpers import assert_same_records, saved_record

SETTINGS = {
    "plain": {},
    "sampled": {"retained_rows": 200},
    "ids": {"id": "item", "unique_ids": True, "retained_rows": 1000},
    "drawn": {"cluster": "prompt", "weight": "w", "label_probability": "p", "retained_rows": 200},
}


def table(size=4000):
    rng = np.random.default_rng(0)
    return {
        "item": np.arange(size) - 50,
        "prompt": rng.integers(700, size=size),
        "w": rng.lognormal(size=size),
        "p": np.full(size, 0.1),
        "x": 1e4 + rng.normal(size=size),
        "score": np.where(rng.random(size) < 0.1, np.nan, rng.normal(size=size)),
        "verdict": np.where(rng.random(size) < 0.5, -0.0, 1.0),
        "constant": np.full(size, 0.1),
        "label": np.where(rng.random(size) < 0.1, rng.normal(size=size), np.nan),
    }


@pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
def test_both_forms_give_one_state(settings, monkeypatch):
    def fed(form):
        monkeypatch.setattr(engine, "for_sums", lambda values: form)
        state = ms.Accumulator(["score", "verdict", "constant"], ["x"], **settings)
        for rows in slice(1500), slice(1000, 1001), slice(1000, None):
            state.update({name: column[rows] for name, column in table().items()})
            state = ms.from_bytes(state.to_bytes())  # or the buffer would make one chunk of the three
        return saved_record(state)

    assert_same_records(fed(numpy_kernels), fed(kernels), tolerance=1e-9)


def test_the_form_for_sums_goes_by_their_size_alone():
    assert engine.for_sums(engine.WORTH_COMPILING - 1) is numpy_kernels
    assert engine.for_sums(engine.WORTH_COMPILING) is engine.for_exact(1) is kernels
    with engine.without_numba():
        assert engine.for_sums(10**9) is engine.for_exact(10**9) is numpy_kernels
    assert engine.for_sums(10**9) is kernels
