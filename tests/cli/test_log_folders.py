"""The folders that evaluation tools write."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from moe_stream.cli import main
from moe_stream.feeding.inputs import Purpose
from moe_stream.feeding.watch.files import WatchedFiles
from moe_stream.reading.spec import InputSpec
from tests import logs
from tests.cli.conftest import refused

NEW, OLD = logs.simulated(60), logs.simulated(60, seed=1, chance=0.4)
JUDGE = "--label scores.judge --no-experts"
MATCH = "--label exact_match --no-experts"


@pytest.fixture
def eval_set(run):
    """`logs` holds what `clean` does, and also side files, shards, a run that was retried and one with no samples."""
    logs.write_files("logs", logs.inspect_eval_set({"new": NEW, "old": OLD}))
    logs.write_files("logs", logs.inspect_run([], "broken", "other", status="error"))
    merged = next(iter(logs.inspect_run(OLD, "old", hour=11))).removesuffix(".eval")
    logs.write_files(f"logs/{merged}.shards/0", {"part.eval": logs.inspect_eval(OLD[:9], "old")})
    logs.write_files("clean", logs.inspect_run(NEW, "new", hour=11) | logs.inspect_run(OLD, "old", hour=11))


def test_every_command_passes_over_the_same_files(run, eval_set):
    line = f"mean logs {JUDGE} --cluster id"
    run.same(line, line.replace("logs", "clean"))
    for command in line, "info logs", "sample logs --id id,model -n 5 --show input":
        assert all(why in run(command).stderr for why in ("side files", "replaces each", "have no samples"))
    assert [Path(r["path"]).name for r in run.records("info logs")] == sorted(p.name for p in Path("clean").iterdir())
    sample = "sample {} --id id,model -n 120 --show input --seed 1"
    assert run(sample.format("logs")).stdout == run(sample.format("clean")).stdout
    for _ in range(2):
        run(f"update run.moe logs {JUDGE} --cluster id")
    run.same("mean run.moe", line)
    logs.write_csv("pool.csv", [{"id": item["item"], "model": model} for item in NEW for model in ("new", "old")])
    run.same(f"mean pool.csv --id id,model --join logs {JUDGE} --cluster id", line)


def test_a_pattern_takes_the_retry_alone(run, eval_set):
    line = f"mean {{}} {JUDGE} --where model=new"
    run.same(line.format("'logs/*_sums_*.eval'"), line.format("clean"))


RETRIES = {
    "inspect": (logs.inspect_run(NEW[:30], status="error"), logs.inspect_run(NEW, hour=11), JUDGE),
    "lm-eval": (*(logs.lm_eval_run("a", {"sums": {"none": items}}, day) for day, items in [(4, OLD), (5, NEW)]), MATCH),
}


@pytest.mark.parametrize("tool", RETRIES)
def test_a_watch_takes_a_retry_in_place_of_its_run_and_a_saved_state_refuses_it(run, tool):
    first, retry, flags = RETRIES[tool]
    logs.write_files("logs", first)
    watched = WatchedFiles(InputSpec.of("logs", {"label": flags.split()[1], "experts": []}), Purpose())
    watched.read()
    run(f"update run.moe logs {flags}")
    logs.write_files("logs", retry)
    assert watched.changed()
    result = watched.read()[0].mean()
    scores = [item["score"] for item in NEW if item["score"] is not None]
    assert (result.n_labeled, result.estimate) == (len(scores), pytest.approx(sum(scores) / len(scores)))
    assert [note.code for note in result.notes].count("failed-calls") == (tool == "inspect")
    assert "repeats the run" in refused(run, "update run.moe logs")
    for name in first:
        if "results" not in name:
            Path("logs", name).unlink()
    assert "repeats the run" in refused(run, "update run.moe logs")


def numbered(items):
    return [item | {"item": number} for number, item in enumerate(items)]


TASKS = {
    "inspect": (
        logs.inspect_run(numbered(NEW), task="a") | logs.inspect_run(numbered(OLD[:40]), task="b"),
        JUDGE,
        "id",
    ),
    "lm-eval": (logs.lm_eval_run("m", {"a": {"none": NEW}, "b": {"none": OLD[:40]}}), MATCH, "doc_id"),
}


@pytest.mark.parametrize("tool", TASKS)
def test_tasks_that_number_alike_are_different_rows_and_the_advice_works(run, tool):
    files, flags, number = TASKS[tool]
    logs.write_files("logs", files)
    line = f"mean logs {flags} --cluster"
    (record,) = run.records(f"{line} {number}")
    assert record["n_labeled"] + record["n_unlabeled"] == 100
    assert f"Pass --cluster task,{number}" in run(f"{line} {number}").stderr
    assert "Pass --cluster" not in run(f"{line} task,{number}").stderr
    assert "put task into any --id" in CliRunner().invoke(main, f"mean logs {flags} --id {number}").stderr
    run.same(f"mean logs {flags} --id task,{number}", f"mean logs {flags}")


def test_the_models_of_a_folder_share_their_items(run):
    for model, items in ("new", NEW), ("old", OLD):
        logs.write_files("out", logs.lm_eval_run(model, {"sums": {"none": items}}))
    assert "Pass --cluster task,doc_id; or --by model" in run(f"mean out {MATCH} --fail-under 0.1", 3).stderr
    for flags in "--cluster task,doc_id", "--by model", "--where model=new":
        assert "repeated-ids" not in run(f"mean out {MATCH} {flags}").stderr


def test_a_retry_in_json_replaces_its_run_and_another_run_does_not(run):
    for name, task_id, hour, items in (
        ("z", "t", "11:00+02:00", OLD),
        ("a", "t", "10:00Z", NEW),
        ("m", "u", "08:00Z", OLD),
    ):
        header = logs.inspect_header(task_id=task_id, created=f"2026-01-05T{hour}")
        log = header | {"samples": list(map(logs.inspect_sample, items))}
        logs.write_files("logs", {f"{name}.json": json.dumps(log).encode()})
    assert [record["path"] for record in run.records("info logs")] == ["logs/a.json", "logs/m.json"]


def test_a_table_with_a_side_files_name_is_read(run):
    rows = logs.lines({"y": i % 2, "n": i} for i in range(10))
    logs.write_files("data", {"logs.json": rows, "results_2026-01-05T10-00-00.json": rows})
    assert len(run.records("info data")) == 2


def test_an_lm_eval_folder_gives_the_model_and_the_task_of_its_latest_runs(run):
    logs.write_files("out", logs.lm_eval_run("acme/new", {"sums": {"none": OLD}, "law_1": {"none": OLD[:30]}}, day=4))
    logs.write_files("out", logs.lm_eval_run("acme/new", {"sums": {"none": NEW}}))
    logs.write_files("out", logs.lm_eval_run("acme/old", {"sums": {"none": OLD}}))
    records = run.records(f"mean out {MATCH} --by model,task")
    scored = [[item["score"] for item in items if item["score"] is not None] for items in (OLD[:30], NEW, OLD)]
    assert [r["estimate"] for r in records[:3]] == pytest.approx([sum(each) / len(each) for each in scored])
    assert all(name in str(records[0]["group"]) for name in ("acme/new", "law_1"))
    assert "model" in run("info out").stdout


def test_an_lm_eval_folder_says_what_is_no_mean_or_has_no_samples(run):
    files = logs.lm_eval_run("new", {"sums": {"none": NEW}}, aggregation="median")
    logs.write_files("out", files)
    assert "sums 'exact_match' up by 'median'" in run(f"mean out {MATCH}").stderr
    logs.write_files("bare", {name: content for name, content in files.items() if "results" in name})
    assert "--log_samples" in run.error(f"mean bare {MATCH}")


def test_without_ids_a_log_is_known_again_as_a_plain_table(run):
    logs.write_files("logs", logs.inspect_run(NEW))
    logs.write_csv("copy.csv", [{"id": item["item"], "scores.judge": item["score"]} for item in NEW])
    run(f"update run.moe logs {JUDGE} --cluster id")
    run("update run.moe copy.csv")
    run.same("mean run.moe", f"mean logs {JUDGE} --cluster id")
