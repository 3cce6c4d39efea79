import json
import re
import socket
from pathlib import Path

import pytest
from distributed import LocalCluster

import moe_stream as ms
from moe_stream.feeding import scan, scheduler
from moe_stream.reading import limits
from moe_stream.store import store_of
from tests.helpers import assert_same_records, saved_record

FLAGS = "--label gold --experts 'pred_*' --id item"


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    options = {"processes": True, "host": "127.0.0.1", "dashboard_address": None}
    folder, http = str(tmp_path_factory.mktemp("dask")), {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(
        n_workers=1, threads_per_worker=2, local_directory=folder, scheduler_kwargs=http, **options
    ) as started:
        yield started


def test_a_cluster_gives_what_one_process_does(run, scores, local):
    there = f"--scheduler {local.scheduler_address}"
    for name, rows in (("a", scores[:250]), ("b", scores[250:])):
        rows.drop(columns="gold").to_csv(f"{name}.csv", index=False)
    scores[["item", "gold"]].dropna().to_csv("labels.csv", index=False)
    with open("labels.csv", "a") as file:
        file.write("9999,1\n")

    line = f"mean a.csv b.csv --join labels.csv {FLAGS}"
    before = local.scheduler.n_tasks
    run.same(f"{line} {there}", line)
    assert local.scheduler.n_tasks == before + 2
    assert "1 of its 121 ids match no row" in run(f"{line} {there}").stderr
    grouped = [run.records(f"{line} --by team {extra}")[-1]["low"] for extra in (there, "")]
    assert grouped[0] == pytest.approx(grouped[1], rel=1e-9)

    # Repeats, copies and later labels follow the rules of updates.
    scores[250:].drop(columns="gold").to_csv("copy.csv", index=False)
    run(f"update run.moe a.csv b.csv copy.csv a.csv {FLAGS} {there}")
    assert run.counts() == (0, 600)
    run(f"update run.moe a.csv b.csv --join labels.csv {there}")
    run.same("mean run.moe", line)
    scores[:5].to_csv("repeat.csv", index=False)
    run(f"update run.moe repeat.csv {there}")
    run.same("mean run.moe", line)

    scores[:9].to_csv("grown.csv", index=False)
    run(f"update short.moe repeat.csv grown.csv --label gold --experts 'pred_*' {there}")
    assert run.counts("short.moe") == (2, 7)

    with open("a.csv", "a") as file:
        file.write("700,0,oops,0,0,red\n")
    assert "line 252, column 'pred_a'" in run.error(f"{line} {there}")


def test_workers_share_the_levels_and_the_products(run, scores, local):
    for name, rows in scores.groupby("team"):
        rows.to_csv(f"{name}.csv", index=False)
    line = f"ols red.csv blue.csv {FLAGS} --covariates team,x:item --categorical team"
    (there,), (here,) = run.records(f"{line} --scheduler {local.scheduler_address}"), run.records(line)
    assert there["names"] == ["intercept", "team[red]", "x:item"]
    assert there["low"] == pytest.approx(here["low"], rel=1e-9)


@pytest.fixture
def both_ways(run, local, monkeypatch):
    """Runs a line with the files in sections, and without a cluster. It must say the same."""
    monkeypatch.setattr(scan, "SMALLEST_SECTION", 4000)
    monkeypatch.setattr(limits, "BLOCK_BYTES", 4000)

    def both_ways(line, status=0):
        before = local.scheduler.n_tasks
        there = run(f"{line.format('there')} --scheduler {local.scheduler_address}", status)
        assert status or local.scheduler.n_tasks >= before + 3
        here = run(line.format("here"), status)
        said = re.sub(r"A worker could not read \S+ |\nWorkers need this .*", "", there.output)
        assert said == here.output.replace("here.moe", "there.moe")
        return here.output

    return both_ways


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False, lineterminator="\r\n"),
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "parquet": lambda frame, path: frame.to_parquet(path, row_group_size=50),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("flags", ["", "--id item --by team --where 'x>-1'"])
def test_sections_give_the_state_and_the_ledger_of_one_process(run, scores, both_ways, kind, flags):
    table = scores.assign(text='two\nlines, "quoted"', gold=scores.gold.where((scores.item < 300) | (scores.x > 1)))
    WRITERS[kind](table, f"big.{kind}")
    flags = f"--label gold --experts 'pred_*' {flags}"
    assert "uneven-labeling" not in both_ways(f"mean big.{kind} {flags}")
    both_ways(f"update {{}}.moe big.{kind} {flags}")

    # A row's key depends on the rows before it in its shard, and a ledger's batch is drawn at random.
    states = [ms.load(f"{name}.moe") for name in ("here", "there")]
    here, there = ({k: v for k, v in saved_record(s).items() if not k.endswith((".keys", ".run"))} for s in states)
    assert_same_records(here, there, tolerance=1e-10)
    here, there = (store_of(state).ledger.to_json()[0] | {"batch": 0} for state in states)
    assert here == there


def test_sections_share_the_checks_of_a_whole_file(run, scores, both_ways):
    def written(**changes):
        table = scores.astype(object)
        for column, cells in changes.items():
            table.loc[list(cells), column] = list(cells.values())
        table.to_csv("big.csv", index=False)
        return f"mean big.csv {FLAGS}"

    assert "line 502, column 'pred_a'" in both_ways(written(pred_a={500: "oops", 590: "later"}), 1)
    assert "line 597, column 'item': the id '0' is also on line 2" in both_ways(written(item={595: 0}), 1)
    assert "also on line 2" in both_ways(written(item={595: 0}, gold={0: 0, 595: 1}), 1)
    assert "has no % sign" in both_ways(written(pred_a={599: "50%"}), 1)
    line = written(item={599: 1}, pred_b={10: "timeout", 580: "error"}, pred_c=dict(enumerate([2] * 590 + [-1] * 10)))
    said = both_ways(f"{line} --unreadable missing")
    assert re.search("2 unreadable .* line 12.*-1 counts as a score.*several rows: 1", said, re.DOTALL)

    scores.drop(columns="gold").to_csv("big.csv", index=False)
    Path("labels.csv").write_text("item,gold\n" + "".join(f"{i},{i % 2}\n" for i in range(1, 640, 15)))
    assert "3 of its 43 ids match no row" in both_ways(f"mean big.csv --join labels.csv {FLAGS}")


def test_a_key_in_the_last_section_counts(run, scores, both_ways):
    WRITERS["jsonl"](scores, "big.jsonl")
    with open("big.jsonl", "a") as file:
        file.write(json.dumps({"item": 600, "pred_late": 1}) + "\n")
    assert "pred_late" in both_ways(f"mean big.jsonl {FLAGS}")


def test_no_scheduler_at_the_address(run, scores, monkeypatch):
    monkeypatch.setattr(scheduler, "CONNECT_SECONDS", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        there = f"--scheduler tcp://127.0.0.1:{held.getsockname()[1]}"
        assert "Cannot reach a Dask scheduler" in run.error(f"mean scores.csv {FLAGS} {there}")
        assert "Leave out --scheduler" in run.error(f"mean scores.csv {FLAGS} --watch {there}", status=2)
    assert "is empty" in run.error(f"mean scores.csv {FLAGS} --scheduler ''")


def test_workers_cut_periods_and_pass_over_old_rows(run, scores, local):
    scores.assign(ts=1_770_000_000 + 600 * scores.item).to_csv("timed.csv", index=False)
    line = f"trend timed.csv {FLAGS} --time ts --timezone Asia/Tokyo --since 2026-02-04"
    there, here = (run.records(f"{line} {extra}") for extra in (f"--scheduler {local.scheduler_address}", ""))
    assert [each["period"] for each in there] == ["2026-02-04", "2026-02-05", "2026-02-06"]
    assert [each["low"] for each in there] == pytest.approx([each["low"] for each in here])
