"""The state file."""

import hashlib
import json
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import moe_stream as ms
from moe_stream.storage.format import LARGEST_ARRAYS, LARGEST_HEADER, MAGIC
from tests.helpers import codes, numbers

RELEASED = Path(__file__).parents[1] / "data"
SAVED = (RELEASED / "format-1.moe").read_bytes()
GROUPED = (RELEASED / "format-1-grouped.moe").read_bytes()


def frame(header_size, arrays_size):
    start = struct.pack("<8sQQ", MAGIC, header_size, arrays_size)
    return start + struct.pack("<I", zlib.crc32(start))


def opened(data):
    """A file's header and arrays, by the layout in moe_stream/storage/format.py."""
    end = 28 + int.from_bytes(data[8:16], "little")
    return json.loads(data[28:end]), data[end:-32]


def sealed(header, arrays=b""):
    text = header if isinstance(header, bytes) else json.dumps(header).encode()
    body = frame(len(text), len(arrays)) + text + arrays
    return body + hashlib.sha256(body).digest()


def released_rows():
    """The rows in the files of format 1, which are never written again."""
    i = np.arange(300)
    label = (i * 37 % 101) / 100
    a, b = label + (i * 11 % 17) / 40, np.where(i % 9 == 0, np.nan, 50 * label + i * 5 % 13)
    return {"a": a, "b": b, "length": i * 7 % 23 * 1.0, "gold": label, "item": i, "system": np.where(i % 2, "x", "y")}


def released_state(kind, *by):
    rows, state = (
        released_rows(),
        kind(*by, ["a", "b"], ["length"], label="gold", id="item", retained_rows=32, quantiles=not by),
    )
    state.update({**rows, "gold": np.where(rows["item"] < 50, rows["gold"], np.nan)})
    state.update({name: column[50:70] for name, column in rows.items()}, seen=True)
    return state


def test_a_file_of_format_1_opens_whole():
    old, new = ms.from_bytes(SAVED), released_state(ms.Accumulator)
    assert (old.experts, old.covariates, old.label, old.id, old.retained_rows) == (
        ["a", "b"],
        ["length"],
        "gold",
        "item",
        32,
    )
    assert (old.n_labeled, old.n_unlabeled) == (70, 230)
    for state in (old, new):
        state.update({"a": 1.0, "b": 2.0, "length": 3.0, "gold": 0.5, "item": 60}, seen=True)
        state.update({name: column[100:] for name, column in released_rows().items() if name != "gold"})
    assert old.n_labeled == 70
    assert "id-limit" in codes(old.mean())
    for ask in (ms.Accumulator.mean, ms.Accumulator.ols, ms.Accumulator.logistic, lambda state: state.quantile(0.5)):
        np.testing.assert_allclose(numbers(ask(old)), numbers(ask(new)), rtol=1e-8)


def test_a_grouped_file_of_format_1_opens_whole():
    old = ms.from_bytes(GROUPED)
    assert (old.by, old.keys(), old["x"].n_labeled) == (("system",), ["x", "y"], 35)
    np.testing.assert_allclose(numbers(old.overall()), numbers(released_state(ms.Grouped, "system").overall()))


def test_a_file_cut_at_any_length_says_so():
    for size in [*range(200), *range(200, len(SAVED), 97), len(SAVED) - 1]:
        with pytest.raises(ms.StateError, match="cut short"):
            ms.from_bytes(SAVED[:size])


def test_a_file_altered_anywhere_says_so():
    for place in [*range(200), *range(200, len(SAVED), 97), len(SAVED) - 1]:
        with pytest.raises(ms.StateError, match="altered"):
            ms.from_bytes(SAVED[:place] + bytes([SAVED[place] ^ 1]) + SAVED[place + 1 :])
    with pytest.raises(ms.StateError, match="altered"):
        ms.from_bytes(SAVED + b"\n")


@pytest.mark.parametrize("change", [{"format": 2}, {"features": ["row-weights"]}])
def test_a_newer_file_asks_for_an_upgrade(change):
    header, arrays = opened(SAVED)
    with pytest.raises(ms.StateError, match=r"newer.*Upgrade moe-stream"):
        ms.from_bytes(sealed(header | change, arrays))


@pytest.mark.parametrize("sizes", [(LARGEST_HEADER + 1, 0), (10, LARGEST_ARRAYS + 1)])
def test_sizes_past_the_limits_are_refused_unread(sizes):
    with pytest.raises(ms.StateError, match="over the limit"):
        ms.from_bytes(frame(*sizes))


def test_errors_name_the_file(tmp_path):
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    for name, words in (("table.csv", "not a moe-stream state"), ("absent.moe", "Check the path"), ("", "Cannot read")):
        with pytest.raises(ms.StateError, match=words) as caught:
            ms.load(tmp_path / name)
        assert str(tmp_path / name) in str(caught.value)


def test_names_that_look_like_the_formats_own_survive():
    acc = ms.Accumulator(["dtype", "shape\udc80"], label='"\n')
    acc.update([[1, 2], [3, 4]], y=[0, 1], ids=["dtype", "\x00"])
    assert ms.from_bytes(acc.to_bytes()).to_bytes() == acc.to_bytes()


def said(ask, *arguments):
    """An answer as plain values, or the words of our own error."""
    try:
        return ask(*arguments).to_dict()
    except ms.MoeStreamError as error:
        return str(error)


def answers(state):
    if isinstance(state, ms.Grouped):
        return [said(state.overall), *(answers(state[key]) for key in state.keys())]  # noqa: SIM118
    return [state.n_labeled, state.n_unlabeled, said(state.mean), said(state.ols), said(state.quantile, 0.5)]


def loads_or_refuses(data, ask=answers):
    """What loads must save and load again, and answer alike before and after."""
    try:
        state = ms.from_bytes(data)
    except ms.StateError:
        return
    assert ask(ms.from_bytes(state.to_bytes())) == ask(state)


@given(st.binary(max_size=200), st.sampled_from([bytes, MAGIC.__add__, sealed, lambda b: sealed(b"[" * 99_999 + b)]))
def test_arbitrary_bytes_are_refused(data, wrap):
    with pytest.raises(ms.StateError):
        ms.from_bytes(wrap(data))


VALUES = st.sampled_from(
    [None, True, -1, 0, 1, 3, 10**9, 2**70, 1.5, "", "<f8", "|O", [], {}, [2**40, 2**40], [[]], {"dtype": 1}]
)


@given(st.sampled_from([SAVED, GROUPED]), st.lists(st.integers(0, 50), min_size=1, max_size=7), VALUES)
@settings(max_examples=1000)
def test_any_header_with_a_right_checksum_loads_or_is_refused(data, path, value):
    header, arrays = opened(data)
    holder, key = header, "state"
    for step in path:
        if isinstance(holder[key], dict | list) and holder[key]:
            holder = holder[key]
            key = (list(holder) if isinstance(holder, dict) else range(len(holder)))[step % len(holder)]
    holder[key] = value
    loads_or_refuses(sealed(header, arrays))


def with_junk(place, junk):
    header, arrays = opened(GROUPED)
    place %= len(arrays) - len(junk)
    return sealed(header, arrays[:place] + junk + arrays[place + len(junk) :])


@given(st.integers(0, 10**6), st.binary(min_size=8, max_size=64))
@settings(max_examples=300)
def test_any_arrays_with_a_right_checksum_load_or_are_refused(place, junk):
    loads_or_refuses(with_junk(place, junk), ask=ms.Grouped.to_bytes)


@given(st.integers(0, 10**6), st.binary(min_size=8, max_size=64))
@example(0, struct.pack("<d", 1e200))
@settings(max_examples=300)
def test_any_arrays_that_load_can_be_asked(place, junk):
    loads_or_refuses(with_junk(place, junk))
