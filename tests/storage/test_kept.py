"""Released states with every feature open, answer as they did, go on taking rows, and know the files that they had."""

import json
import pickle
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest

import moe_stream as ms
from tests.cli.conftest import Shell
from tests.storage import kept
from tests.storage.kept import FED, FOLDER, GROWN_ROWS, LEDGERS, PICKLED, SAVED_ROWS, counts

ANSWERS = json.loads(kept.ANSWERS.read_text())
DIGESTS = ["size", "digest", "marks", "ordered", "unordered", "labeled", "prefixes", "lowest_ids", "reading", "words"]
FED_FILES = [(name, file) for name, (_, files) in LEDGERS.items() for file in files]


def each_form(names):
    forms = [(name, "moe") for name in names] + [(name, "pickle") for name in names if name in PICKLED]
    return pytest.mark.parametrize(("name", "form"), forms)


def opened(name, form):
    path = FOLDER / f"{name}.{form}"
    return pickle.loads(path.read_bytes()) if form == "pickle" else ms.load(path)


def header(data):
    return json.loads(data[28 : 28 + struct.unpack_from("<Q", data, 8)[0]])


def assert_answers(state, case):
    found, expected = kept.answers(state), ANSWERS[case]
    assert found.keys() == expected.keys()
    for question, answer in found.items():
        assert answer["notes"] == expected[question]["notes"], question
        np.testing.assert_allclose(answer["numbers"], expected[question]["numbers"], 1e-7, 1e-9, err_msg=question)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Shell()


@each_form([*FED, *LEDGERS])
def test_it_answers_as_it_did_and_loses_nothing_when_saved_again(name, form):
    state = opened(name, form)
    assert_answers(state, name)
    before, after = header((FOLDER / f"{name}.moe").read_bytes()), header(state.to_bytes())
    assert (after["features"], after["state"].keys()) == (before["features"], before["state"].keys())
    assert after["state"]["settings"] == before["state"]["settings"]
    assert after["state"].get("notes") == before["state"].get("notes")
    for old, new in zip(before["ledger"], after["ledger"], strict=True):
        assert old.items() <= new.items()
    assert_answers(ms.from_bytes(state.to_bytes()), name)


@each_form(FED)
def test_it_goes_on_taking_rows(name, form):
    state, case = opened(name, form), FED[name]
    assert header(state.to_bytes())["features"] == case.features
    assert counts(state) == case.counts[0]
    case.go_on(state)
    assert counts(state) == case.counts[1]
    assert_answers(state, f"{name}, later")


@pytest.mark.parametrize("name", FED)
def test_a_new_state_of_the_same_rows_answers_alike(name):
    assert_answers(FED[name].make(), name)


@pytest.mark.parametrize(("name", "file"), FED_FILES)
def test_a_ledger_knows_a_file_and_takes_only_its_new_rows(run, name, file):
    shutil.copy(FOLDER / f"{name}.moe", "run.moe")
    before = SAVED_ROWS * len(LEDGERS[name][1])
    assert "already fed" in run(f"update run.moe {kept.written(file, SAVED_ROWS)}").stdout
    assert counts(ms.load("run.moe")) == (before // 4, before)

    # From the released state again, since that update may have brought the ledger up to date.
    shutil.copy(FOLDER / f"{name}.moe", "run.moe")
    run(f"update run.moe {kept.written(file, GROWN_ROWS)}")
    after = before + GROWN_ROWS - SAVED_ROWS
    assert counts(ms.load("run.moe")) == (after // 4, after)


@pytest.mark.parametrize("name", LEDGERS)
def test_a_new_state_of_the_same_files_has_the_same_ledger_and_answers(run, name):
    """Where the digests differ, a merge of an old state with a new one counts their files twice."""
    kept.feed_files(name, "run.moe", SAVED_ROWS)
    old, new = (header(path.read_bytes())["ledger"] for path in (FOLDER / f"{name}.moe", Path("run.moe")))
    for before, after in zip(old, new, strict=True):
        assert {key: after[key] for key in DIGESTS} == {key: before[key] for key in DIGESTS}, before["path"]
    assert_answers(ms.load("run.moe"), name)
    with pytest.raises(ms.MergeError, match="same rows"):
        opened(name, "moe") + ms.load("run.moe")


@each_form(LEDGERS)
def test_a_state_whose_files_all_grew_answers_as_it_did(run, name, form):
    opened(name, form).save("run.moe")
    files = run.records("info run.moe")[0]["files"]
    assert [Path(file["path"]).name for file in files] == list(LEDGERS[name][1])
    kept.feed_files(name, "run.moe", GROWN_ROWS)
    state = ms.load("run.moe")
    assert counts(state) == (GROWN_ROWS * len(files) // 4, GROWN_ROWS * len(files))
    assert "grouped" not in name or set(state.keys()) == set(kept.SYSTEMS)
    assert_answers(state, f"{name}, later")


@pytest.mark.parametrize("file", ["windows-1252.csv", "utf-16.tsv", "joined.csv"])
@pytest.mark.parametrize("name", ["ledger-ids", "ledger-ids-grouped"])
def test_ids_with_accents_are_known_again_in_python(name, file):
    """These are the last rows of the file and four more, which no ledger could tell."""
    state, end = opened(name, "moe"), 100 * list(kept.FILES).index(file) + SAVED_ROWS
    labels, rows = counts(state)
    state.update(kept.rows(end - 30, end + 4))
    assert counts(state) == (labels + 1, rows + 4)
