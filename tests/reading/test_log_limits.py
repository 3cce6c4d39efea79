"""The limits hold for logs too, and no bytes make their readers fail with anything but our error."""

import contextlib
import json
import struct
import tempfile
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.cells.reader import ReadOptions
from moe_stream.reading.folders import tables_in
from moe_stream.reading.formats.options import FormatOptions
from moe_stream.reading.opening import Inputs
from moe_stream.reading.source import Source
from tests import logs

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)

ITEMS = [{"item": "q1", "gold": 1, "score": 0.5}, {"item": "q2", "gold": None, "score": None}]
EDITED = logs.inspect_header(task_id="t", created="2026-01-05", config={"epochs_reducer": ["max"]}) | {
    "results": {"scores": [{"name": "a", "reducer": "max", "metrics": {"f1": {}}}]},
    "samples": [{"id": 1, "scores": {"a": {"value": {"b": 1}, "reason": "grader_failed", "history": [{"value": 1}]}}}],
}
DOWN = {"score": 0, "reason": "API error", "assertion": {"type": "similar", "metric": "{{item}}", "weight": 2}}
IN_SET = {"componentResults": [DOWN], "namedScores": {"q1": 0}, "metadata": {"assertionSet": {"threshold": 1}}}
GRADED = logs.promptfoo_result(ITEMS[0]) | {
    "testCase": {"threshold": 0.5},
    "gradingResult": {"pass": False, "componentResults": [IN_SET, DOWN, {"pass": True, "score": 1}]},
}
CHOICES = [{"finish_reason": "length", "message": {"content": "<think>"}}] * 2
CUT_SHORT = {"custom_id": "q", "response": {"body": {"choices": CHOICES, "usage": {"completion_tokens": 2}}}}
REVIEW = {"last_action": "submitted", "ground_truth": True, "reviews": [{"id": 1, "accepted": False}, {"id": 2}]}
REVIEWED = {"id": 1, "data": {}, "annotations": [logs.annotation(1) | REVIEW, logs.annotation(0)]}
LOGS = {
    "inspect, zstandard": logs.inspect_eval(ITEMS),
    "inspect, deflate": logs.inspect_eval(ITEMS, method="deflate"),
    "inspect, frames": logs.inspect_archive(map(logs.inspect_sample, ITEMS), frame_bytes=50),
    "inspect, edited": json.dumps(EDITED).encode(),
    "promptfoo, graders": logs.lines([GRADED, GRADED]),
    "openai, cut short": logs.lines([CUT_SHORT, CUT_SHORT]),
    "label studio, reviewed": json.dumps([REVIEWED]).encode(),
    "inspect": logs.inspect_json(ITEMS, None),
    "promptfoo": json.dumps(json.loads(logs.promptfoo_json(ITEMS))).encode(),
    "deepeval": logs.deepeval(ITEMS),
    "openai": logs.openai_batch(ITEMS),
    "anthropic": logs.anthropic_batch(ITEMS),
    "label studio": logs.label_studio(ITEMS),
    "lm-eval": logs.lm_eval(none=ITEMS),
    "qrels": b"q1 0 d1 2\nq1 0 d2 0\n",
    "rows": json.dumps({"a": ["\\", '"]'], "b": {"rows": [i | {"c": ['{"d": 1}']} for i in ITEMS]}, "e": 1}).encode(),
}
NAMES = ("labels.gold", "c.0.d", "c.*", "annotations.0.result.*")


def everything(content, rows="b.rows"):
    """Each column's text."""
    table = Inputs((), (), NAMES, ReadOptions(jobs=1), FormatOptions(rows)).open(Source("log", [content]))
    columns = [name for name in table.columns if table.columns.count(name) == 1]
    parts = [table.parse(block, columns) for block in table.blocks(columns)]
    return {name: [text or "" for cells in parts for text in cells.texts(name).to_pylist()] for name in columns}


def outcome(content, block_bytes):
    with mock.patch.object(limits, "BLOCK_BYTES", block_bytes), contextlib.suppress(InputError):
        return everything(content)


@pytest.mark.parametrize("kind", LOGS)
@seeded
@given(
    st.floats(0, 1),
    st.integers(0, 3) | st.just(10**6),
    st.sampled_from(list(b'"\\{}[],:\n 0')).map(chr).map(str.encode) | st.binary(max_size=4),
)
def test_any_damage_gives_one_result_or_our_error_whatever_the_block_size(kind, where, cut, inserted):
    log = LOGS[kind]
    place = int(where * len(log))
    damaged = log[:place] + inserted + log[place + cut :]
    assert outcome(damaged, 61) == outcome(damaged, 1 << 20)


LONG_SAMPLES = [
    logs.inspect_sample(item) | {"messages": ['a \\"\\' * 150, {"b": "]" * 900}], "z": "x" * 700} for item in ITEMS
]
LONG_LOGS = {
    "archive": logs.inspect_archive(LONG_SAMPLES, frame_bytes=500),
    "document": json.dumps(logs.inspect_header() | {"samples": LONG_SAMPLES}).encode(),
}


@pytest.mark.parametrize("kind", LONG_LOGS)
def test_a_long_sample_gives_the_same_row_wherever_its_blocks_end(kind):
    whole = everything(LONG_LOGS[kind])
    with mock.patch.object(limits, "LINE_BYTES", 400):
        for block_bytes in range(90, 110):
            assert outcome(LONG_LOGS[kind], block_bytes) == whole


@pytest.mark.parametrize("kind", LONG_LOGS)
@seeded
@given(st.floats(0, 1), st.integers(0, 3), st.binary(max_size=4) | st.sampled_from([b'"', b"\\", b"{", b"]"]))
def test_any_damage_to_a_long_sample_gives_a_result_or_our_error(kind, where, cut, inserted):
    log = LONG_LOGS[kind]
    place = int(where * len(log))
    with mock.patch.object(limits, "LINE_BYTES", 400):
        outcome(log[:place] + inserted + log[place + cut :], 97)


FOLDER = {
    "a.json": LOGS["inspect, edited"],
    **logs.inspect_eval_set({"a": ITEMS}),
    **logs.lm_eval_run("a", {"sums": {"none": ITEMS}}),
}


@seeded
@given(st.sampled_from(sorted(FOLDER)), st.floats(0, 1), st.integers(0, 3) | st.just(10**6), st.binary(max_size=4))
def test_a_folder_is_listed_whatever_the_damage_to_one_file(name, where, cut, inserted):
    place = int(where * len(FOLDER[name]))
    with tempfile.TemporaryDirectory() as folder:
        logs.write_files(folder, FOLDER | {name: FOLDER[name][:place] + inserted + FOLDER[name][place + cut :]})
        assert len(tables_in(folder).paths) >= 2


def test_a_log_is_recognized_after_a_block_of_blank_lines():
    assert outcome(b"\n" * 100 + LOGS["openai"], 61) == everything(LOGS["openai"])


def places(value, above=()):
    yield above
    for key, item in value.items() if type(value) is dict else enumerate(value) if type(value) is list else ():
        yield from places(item, (*above, key))


@pytest.mark.parametrize("kind", [kind for kind, log in LOGS.items() if log[:1] in b"[{"])
def test_a_value_of_another_type_anywhere_gives_a_result_or_our_error(kind):
    first, *others = LOGS[kind].splitlines()
    for *path, last in list(places(json.loads(first)))[1:]:
        for odd in None, "x", [{}], {"a": []}:
            parent = changed = json.loads(first)
            for key in path:
                parent = parent[key]
            parent[last] = odd
            outcome(b"\n".join([json.dumps(changed).encode(), *others]), 1 << 20)


def in_archive(sample):
    return logs.zipped([("samples/1.json", sample), ("header.json", json.dumps(logs.inspect_header()).encode())])


def stating(archive, size):
    """The first member claims to unpack to this size."""
    place = archive.index(b"PK\1\2") + 24
    return archive[:place] + struct.pack("<L", size) + archive[place + 4 :]


def in_list(record):
    return b'{"b": {"rows": [' + record + b"]}}"


LONG = b'{"a": "' + b"x" * (limits.LINE_BYTES + limits.BLOCK_BYTES) + b'"}'
DEEP = b'{"a": ' + b"[" * 100 + b"]" * 100 + b"}"
WIDE = json.dumps({"metadata": dict.fromkeys(map(str, range(limits.COLUMNS + 1)), 0)}).encode()
CASES = {
    "large member": (lambda: stating(in_archive(b"{}"), limits.SAMPLE_BYTES + 1), "unpacks to more than the limit"),
    "member larger than stated": (lambda: stating(in_archive(LONG), 100), "is damaged"),
    "member smaller than stated": (lambda: stating(in_archive(b"{}"), len(LONG)), "is damaged"),
    "long part of a member": (lambda: in_archive(LONG.replace(b'"a"', b'"input"')), "longer than the limit"),
    "long member cut short": (lambda: in_archive(LONG[:-5]), "cut short"),
    "long and deep member": (lambda: in_archive(LONG[:-1] + b', "b": ' + DEEP + b"}"), "nested over the limit"),
    "deep member": (lambda: in_archive(DEEP), "nested over the limit"),
    "wide member": (lambda: in_archive(WIDE), "columns, over the limit"),
    "long record": (lambda: in_list(LONG), "longer than the limit"),
    "deep record": (lambda: in_list(DEEP), "nested over the limit"),
    "wide record": (lambda: in_list(WIDE), "columns, over the limit"),
    "long list in a cell": (lambda: in_list(json.dumps({"c": [0] * (limits.COLUMNS + 1)}).encode()), "over the limit"),
    "deep JSON in a cell": (lambda: in_list(json.dumps({"c": DEEP.decode()}).encode()), "nested over the limit"),
    "cut short after the list": (lambda: LOGS["rows"][:-3], "cut short"),
    "no samples": (lambda: json.dumps(logs.inspect_header()).encode(), "no samples"),
}


@pytest.mark.parametrize("case", CASES)
def test_limit(case):
    content, message = CASES[case]
    with pytest.raises(InputError, match=message):
        everything(content())


def test_a_list_and_what_comes_before_it_may_be_longer_than_a_record(monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", 3000)
    monkeypatch.setattr(limits, "BLOCK_BYTES", 500)
    document = json.dumps({"a": list(range(5000)), "b": {"rows": [{"y": i} for i in range(2000)]}}).encode()
    assert everything(document)["y"] == list(map(str, range(2000)))
    with pytest.raises(InputError, match=r"longer than the limit.*--rows b\.rows"):
        everything(document, rows=None)
