"""What a command does to be quick must not show in what it gives."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import moe_stream as ms
from moe_stream import saving
from moe_stream.feeding import inputs
from moe_stream.reading import limits
from moe_stream.reading.formats import json_table, parquet
from moe_stream.storage.format import LARGEST_HEADER
from moe_stream.storage.ledger import Entry
from moe_stream.summaries import engine
from tests.cli.conftest import refused
from tests.helpers import assert_same_records, saved_record

FLAGS = "--label gold --experts 'pred_*'"


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 4000)
    monkeypatch.setattr(parquet, "_MOST_ROWS", 50)


def write_lines(frame, path="scores.jsonl"):
    """With no key for a blank."""
    rows = ({name: value for name, value in row.items() if value == value} for row in frame.to_dict("records"))
    Path(path).write_text("".join(json.dumps(row) + "\n" for row in rows))


@pytest.mark.parametrize("flags", ["", "--id item --by team", "--cluster team,x --weight w"])
@pytest.mark.parametrize("name", ["scores.csv", "scores.jsonl", "scores.parquet"])
def test_one_state_for_any_jobs_and_either_form(run, scores, small_blocks, monkeypatch, name, flags):
    scores = scores.assign(w=1 + scores.x**2)
    scores.to_csv("scores.csv", index=False)
    scores.to_parquet("scores.parquet")
    write_lines(scores)

    def fed(path, jobs):
        run(f"update {path} {name} {FLAGS} {flags} --retained-rows 150 --jobs {jobs}")
        return saved_record(ms.load(path))

    one = fed("one.moe", 1)
    assert_same_records(one, fed("many.moe", 5))
    monkeypatch.setattr(inputs, "WORTH_COMPILING_BYTES", 0)
    monkeypatch.setattr(engine, "WORTH_COMPILING", 0)
    compiled = fed("compiled.moe", 1)
    assert_same_records(compiled, fed("compiled-many.moe", 5))
    assert_same_records(one, compiled, tolerance=1e-10)


def test_a_small_table_loads_no_numba_and_an_update_no_special_functions(run, scores):
    def loaded(line):
        script = f"import sys, shlex, moe_stream.cli as c; c.main(shlex.split({line!r}), standalone_mode=False)"
        script += "; print(*(n for n in ('numba', 'pandas', 'pyarrow.fs', 'scipy.special') if n in sys.modules))"
        return subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()[-1]

    flags = f"{FLAGS} --id item --by team --cluster x --retained-rows 100"
    assert loaded(f"update run.moe scores.csv {flags}") == ""
    assert loaded(f"quantile run.moe scores.csv {flags}") == loaded("demo --json") == "scipy.special"

    # Small files fill a buffer, and an update of many ids ends by merging their runs.
    many = scores.sample(70_000, replace=True, random_state=0).assign(item=range(70_000), x=range(70_000))
    Path("parts").mkdir()
    for part in range(14):
        many[5000 * part : 5000 * (part + 1)].to_csv(f"parts/{part:02}.csv", index=False)
    assert loaded(f"update parts.moe parts {FLAGS} --id item") == ""
    assert loaded(f"mean parts {FLAGS} --covariates x") == "scipy.special"


def test_json_lines_are_parsed_once(run, scores, small_blocks, monkeypatch):
    write_lines(scores)
    sizes, read_json = [], json_table.arrow_json.read_json
    monkeypatch.setattr(json_table.arrow_json, "read_json", lambda *a: sizes.append(len(a[0])) or read_json(*a))
    run.same(f"mean scores.jsonl {FLAGS}", f"mean scores.csv {FLAGS}")
    assert 0 < sum(sizes) - Path("scores.jsonl").stat().st_size <= limits.BLOCK_BYTES


LATE = {
    "the label": lambda frame: frame.assign(gold=frame.gold.where(frame.item > 300)),
    "an expert that a pattern names": lambda frame: frame.assign(pred_d=frame.x.where(frame.item > 400)),
    "a key that is not in use": lambda frame: frame.assign(why=frame.x.where(frame.item == 599)),
    "another type": lambda frame: frame.assign(pred_a=[0 if i < 500 else i / 7 for i in frame.item.astype(object)]),
}


@pytest.mark.parametrize("change", LATE.values(), ids=LATE)
def test_what_first_comes_late_in_json_lines_counts(run, scores, small_blocks, change):
    table = change(scores)
    table.to_csv("scores.csv", index=False)
    write_lines(table)
    run.same(f"mean scores.jsonl {FLAGS}", f"mean scores.csv {FLAGS}")
    table[:100].to_csv("first.csv", index=False)
    write_lines(table[100:])
    run(f"update run.moe first.csv {FLAGS}")
    run("update run.moe scores.jsonl")
    run.same("mean run.moe", f"mean scores.csv {FLAGS}")


def test_a_label_that_comes_late_under_another_spelling_counts(run, scores, small_blocks):
    write_lines(scores.assign(gold=scores.gold.where(scores.item < 500), Gold=scores.gold.where(scores.item >= 500)))
    run.same(f"mean scores.jsonl {FLAGS}", f"mean scores.csv {FLAGS}")


def test_late_labels_of_a_known_file_are_taken_again(run, scores, small_blocks):
    scores = scores.assign(gold=scores.gold.where(scores.item > 300))
    write_lines(scores)
    scores.assign(gold=1 - scores.gold).to_csv("wrong.csv", index=False)
    for name in "scores.jsonl", "wrong.csv", "scores.jsonl":
        run(f"update run.moe {name} {FLAGS} --id item")
    run.same("mean run.moe", f"mean scores.jsonl {FLAGS}")


def test_a_file_is_set_against_those_that_it_may_share_rows_with_alone(run, scores, monkeypatch):
    Path("parts").mkdir()
    for start in range(0, 600, 20):
        scores[start : start + 20].to_csv(f"parts/{start:03}.csv", index=False)
    scores[59:39:-1].to_parquet("again.parquet")
    compared, overlaps = [], Entry.overlaps
    monkeypatch.setattr(Entry, "overlaps", lambda *pair: compared.append(pair) or overlaps(*pair))
    run.same(f"mean parts {FLAGS}", f"mean scores.csv {FLAGS}")
    assert not compared
    assert "040.csv" in run.error(f"mean parts again.parquet {FLAGS}")
    assert len(compared) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs ulimit")
def test_more_logs_than_the_usual_limit_on_open_files(run):
    Path("runs").mkdir()
    for number in range(60):
        cases = [{"name": f"{number}-{i}", "metricsData": [{"name": "m", "score": number / 64 + i}]} for i in range(2)]
        Path(f"runs/{number}.json").write_text(json.dumps({"testCases": cases}))
    line = f"ulimit -Sn 40; {sys.executable} -m moe_stream mean runs --label scores.m --no-experts --json"
    assert json.loads(subprocess.check_output(line, shell=True))["n_labeled"] == 120


def test_an_update_is_refused_as_soon_as_it_has_too_many_groups(run, scores, small_blocks, monkeypatch):
    monkeypatch.setattr(saving, "MOST_SAVED_GROUPS", 20)
    scores = scores.assign(team=scores.item // 5)
    scores[:100].to_csv("most.csv", index=False)
    run(f"update run.moe most.csv {FLAGS} --by team")
    Path("more.csv").write_text(scores[100:].to_csv(index=False) + "a broken last line\n")
    assert "holds 20 groups that have both" in refused(run, "update run.moe more.csv")
    scores.to_csv("scores.csv", index=False)
    assert "No group has an estimate" in run.error(f"mean scores.csv {FLAGS} --by team")

    state = ms.Grouped("item", ["pred_a"], label="gold")
    state.update(scores[:40])
    assert len(ms.from_bytes(state.to_bytes())) == 40
    state.update(scores[40:41])
    with pytest.raises(ms.StateError, match="'item' gives 41 or more"):
        state.save("run.moe")


def test_the_most_groups_fit_in_a_header(run, scores):
    scores.assign(team=[f"a team's name {i // 5}" for i in range(600)]).to_csv("scores.csv", index=False)
    run(f"update run.moe scores.csv {FLAGS} --by team --id item")
    header = int.from_bytes(Path("run.moe").read_bytes()[8:16], "little")
    longer_offsets = 4 * Path("run.moe").read_bytes().count(b'"offset"')
    assert (header + longer_offsets) / 120 * saving.MOST_SAVED_GROUPS < LARGEST_HEADER
