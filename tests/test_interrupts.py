"""Ctrl-C at any line of an update leaves all of it or none, and what follows counts once."""

import itertools
import os
import sys

import numpy as np
import pyarrow as pa
import pytest

import moe_stream as ms
from moe_stream.chunks import chunk, staging
from tests.helpers import saved_record

CHANGING = ("store.py", "staging.py", "rule.py", "api.py")
"""The files whose lines are interrupted. The others only compute values, so an error there comes out in these."""


def rows(start, stop, labels=0.0):
    i = np.arange(start, stop)
    return {"item": i, "team": i % 2, "f": i * 7 % 31 / 8, "label": np.where(i % 3, np.nan, i % 2 + labels)}


def is_interrupted(update, line):
    """Run the update, and raise KeyboardInterrupt at this line or call of it, if it has so many."""
    events = itertools.count()

    def trace(frame, event, _):
        if os.path.basename(frame.f_code.co_filename) not in CHANGING:
            return None
        if event in ("call", "line") and next(events) == line:
            raise KeyboardInterrupt
        return trace

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        update()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(earlier)
    return False


def content(state):
    """Sums are rounded, since they depend on when a buffer was emptied."""
    counts, found = (state.n_labeled, state.n_unlabeled), {k: np.asarray(v) for k, v in saved_record(state).items()}
    return counts, {key: repr((v.round(9) + 0 if v.dtype.kind == "f" else v).tolist()) for key, v in found.items()}


def stream(table):
    return pa.table(table).to_reader(max_chunksize=5)


UPDATES = {
    "one row": ({}, lambda state: state.update({"item": 9, "f": 0.5, "label": 1.0})),
    "a buffer that fills": ({}, lambda state: state.update(rows(6, 14))),
    "a large chunk": ({}, lambda state: state.update(rows(6, 30))),
    "late labels": ({}, lambda state: state.update(rows(0, 6, labels=1), seen=True)),
    "a stream": ({}, lambda state: state.update(stream(rows(6, 14)))),
    "groups": ({"by": "team"}, lambda state: state.update(rows(6, 12) | {"team": np.arange(6) % 3})),
    "groups that wait": ({"by": "team"}, lambda state: state.update(rows(6, 12, np.nan) | {"team": np.arange(6) % 3})),
    "known rows": ({"by": "team", "unique_ids": True}, lambda state: state.update(rows(3, 10, labels=1))),
    "one group": ({"by": "team", "unique_ids": True}, lambda state: state[0].update(rows(3, 7))),
    "a frame": ({"unique_ids": True}, lambda state: ms.read(rows(3, 10), into=state, jobs=1)),
}


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # in a generator that is being closed
@pytest.mark.parametrize(("settings", "update"), UPDATES.values(), ids=UPDATES)
def test_an_update_is_all_or_nothing(settings, update, monkeypatch):
    monkeypatch.setattr(chunk, "SMALL_CELLS", 16)
    monkeypatch.setattr(staging, "MOST_CELLS", 24)

    def started():
        state = (ms.Grouped if "by" in settings else ms.Accumulator)(experts=["f"], id="item", **settings)
        state.update(rows(0, 6))
        return state

    def outcomes(updated):
        """Looking empties the buffers, so it comes last."""
        state = started()
        interrupted = updated(state)
        state.update(rows(40, 42) | {"label": [np.nan, np.nan]})
        return interrupted, content(state)

    none, whole = outcomes(lambda state: None)[1], outcomes(update)[1]
    assert none != whole
    found = set()
    for line in itertools.count():
        interrupted, now = outcomes(lambda state, line=line: is_interrupted(lambda: update(state), line))
        assert now in (none, whole), f"half an update after line {line}"
        found.add(now == whole)
        if not interrupted:
            break
    assert found == {False, True}
