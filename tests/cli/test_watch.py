import json
import os
import re
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest

from moe_stream.cli import watch
from moe_stream.feeding.watch import files as watched_files

FLAGS = "pool.csv --id item --join labels.csv --label gold --experts 'pred_*'"


def append(text):
    with open("labels.csv", "a") as file:
        file.write(text)


@pytest.fixture
def labels(scores):
    """Writes an unlabeled pool and an empty label file. Returns a step that appends some of the 120 labels."""
    scores.drop(columns="gold").to_csv("pool.csv", index=False)
    Path("labels.csv").write_text("item,gold\n")
    lines = scores.dropna().sample(frac=1, random_state=0)[["item", "gold"]]
    return lambda start, stop: partial(append, lines[start:stop].to_csv(index=False, header=False))


@pytest.fixture
def steps(monkeypatch):
    """Whenever the watch is idle, the next step is taken. After the last comes Ctrl-C."""
    waiting = []

    def idle(seconds):
        if not waiting:
            raise KeyboardInterrupt
        waiting.pop(0)()

    monkeypatch.setattr(watch, "time", SimpleNamespace(sleep=idle))
    monkeypatch.setattr(watched_files, "SETTLING_SECONDS", 0)
    return waiting


def counts(result):
    return [json.loads(line)["n_labeled"] for line in result.stdout.splitlines()]


def test_it_waits_for_labels_and_stops_at_the_width(run, labels, steps):
    steps += [labels(0, 1), labels(1, 40), labels(40, 100), labels(100, 120)]
    result = run(f"mean {FLAGS} --until-width 0.3 --json")
    assert counts(result) == [40, 100]
    assert "no estimate yet" in result.stderr
    first, last = map(json.loads, result.stdout.splitlines())
    assert first["high"] - first["low"] > 0.3 >= last["high"] - last["low"]
    assert [last["low"], last["high"], 100, 500] == run.interval(f"mean {FLAGS} --anytime")


def test_lines_say_how_many_labels_are_still_needed(run, labels, steps):
    steps += [labels(0, 60)]
    result = run(f"mean {FLAGS} --until-width 0.25", status=130)
    (plan,) = run.records(f"plan {FLAGS} --width 0.25 --anytime")
    line, summary = result.stdout.split("\n", 1)
    assert line.startswith("60 labels, ")
    assert line.endswith(f"about {plan['more_labels']} more labels")
    assert summary == run(f"mean {FLAGS} --anytime").stdout


def test_a_groups_forecast_goes_with_the_interval_that_is_shown(run, scores, steps):
    # Blue's own five labels cannot weigh the judges, but its interval starts from the weights that red suggests.
    scores.loc[scores["item"] >= 325, "gold"] = None
    scores.to_csv("scores.csv", index=False)
    flags = "scores.csv --label gold --experts 'pred_*' --by team"
    own = next(plan for plan in run.records(f"plan {flags} --width 0.3 --anytime") if plan["group"] == "blue")
    lines = run(f"mean {flags} --until-width 0.3", status=130).stdout
    more = int(re.search(r"team = blue.*about (\d+) more labels", lines)[1])
    assert more < own["more_labels"]


def test_a_touched_file_prints_nothing_and_half_a_line_waits(run, labels, steps):
    steps += [labels(0, 40), Path("labels.csv").touch, partial(append, "1,0"), partial(append, ".5\n")]
    result = run(f"mean {FLAGS} --watch --json")
    assert counts(result) == [40, 41, 41]
    assert result.stderr.count("no line end") == 1
    last = json.loads(result.stdout.splitlines()[-1])
    assert [last["low"], last["high"], 41, 559] == run.interval(f"mean {FLAGS} --anytime")


def test_it_survives_a_file_that_is_missing_empty_or_broken(run, labels, steps):
    path = Path("labels.csv")
    steps += [labels(0, 40), partial(os.rename, path, "backup"), path.touch, partial(append, "item,gold\n1,maybe\n")]
    steps += [partial(os.replace, "backup", path), labels(40, 50)]
    result = run(f"mean {FLAGS} --watch --json")
    assert counts(result) == [40, 50, 50]
    assert all(words in result.stderr for words in ("does not exist", "is empty", "found 'maybe'"))


def test_an_empty_file_at_the_start_is_waited_for_and_a_mistyped_one_is_not(run, labels, steps):
    Path("labels.csv").write_text("")
    steps += [partial(append, "item,gold\n"), labels(0, 40)]
    assert counts(run(f"mean {FLAGS} --watch --json")) == [40, 40]
    steps += [pytest.fail]
    assert "does not exist" in run.error(f"mean {FLAGS} --join lables.csv --watch")


def test_ctrl_c_on_broken_files_passes_no_gate(run, labels, steps):
    steps += [labels(0, 60), partial(append, "1,maybe\n")]
    result = run(f"mean {FLAGS} --watch --fail-under 0", status=1)
    assert "Mean of gold" in result.stdout
    assert "gate met" not in result.stderr


def test_ctrl_c_with_no_result_says_why(run, labels, steps):
    assert "at least 2 labels" in run.error(f"mean {FLAGS} --watch")


def test_a_serious_note_keeps_it_going(run, labels, steps):
    steps += [labels(0, 29), labels(29, 30), labels(30, 31)]
    result = run(f"mean {FLAGS} --until-width 5 --json")
    assert counts(result) == [29, 30]
    assert "few-labels" in result.stderr


def test_every_group_must_be_narrow(run, scores, labels, steps):
    known = scores.dropna()[["item", "gold"]]
    steps += [partial(append, half.to_csv(index=False, header=False)) for half in (known[:60], known[60:])]
    records = run.records(f"mean {FLAGS} --by team --until-width 5")
    assert [record["group"] for record in records] == ["red", "blue", "red", None]


@pytest.mark.parametrize(("limit", "status"), [(0.2, 0), (0.6, 3)])
def test_the_gate_judges_the_last_result(run, labels, steps, limit, status):
    steps += [labels(0, 10), labels(10, 120)]
    run(f"mean {FLAGS} --until-width 0.3 --fail-under {limit}", status=status)


def test_a_difference_is_watched_with_its_gate(run, labels, steps):
    steps += [labels(0, 20), labels(20, 120)]
    line = f"diff {FLAGS} --by team --groups red,blue --fail-under -0.5"
    records = run.records(f"{line} --watch")
    assert [record["gate"] for record in records] == ["in-doubt", "met", "met"]
    assert records[-1]["low"] == pytest.approx(run.records(f"{line} --anytime")[0]["low"])


def test_a_ranking_is_watched(run, labels, steps):
    steps += [labels(0, 120)]
    output = run(f"rank {FLAGS} --by team --watch").stdout
    assert output.count("; rank 1-2\n") == 2
    assert output.endswith(run(f"rank {FLAGS} --by team --anytime").stdout)


def test_an_ignored_warning_does_not_keep_it_going(run, labels, steps):
    steps += [labels(0, 20), labels(20, 30)]
    assert counts(run(f"mean {FLAGS} --until-width 5 --ignore few-labels --json")) == [20]


def test_skipped_rows_keep_it_going_until_they_are_labeled(run, scores, labels, steps):
    order = [int(line.split(",")[0]) for line in run("sample pool.csv --id item -n 50").stdout.splitlines()[1:]]

    def fill(skipped):
        rows = (f"{item},{'' if i in skipped else int(scores.x[item] > 0)}\n" for i, item in enumerate(order))
        Path("labels.csv").write_text("item,gold\n" + "".join(rows))

    steps += [partial(fill, range(0, 20, 2)), partial(fill, ())]
    result = run(f"mean {FLAGS} --until-width 5 --json")
    assert counts(result) == [40, 50]
    assert "skipped-rows" in result.stderr


@pytest.mark.parametrize(
    "command", ["shares", "quantile -q 0.3 -q 0.7", *(f"{c} --covariates x" for c in ("ols", "logistic"))]
)
def test_other_estimators(run, labels, steps, command):
    steps += [labels(0, 2), labels(2, 120)]
    watched = run.records(f"{command} {FLAGS} --watch")[-1]
    fresh = run.records(f"{command} {FLAGS} --anytime")[-1]
    assert watched["high"] == pytest.approx(fresh["high"], rel=1e-6)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{FLAGS} --watch --method moe", "ridge only"),
        (f"{FLAGS} --until-width 0.1 --alternative less", "no width"),
        (f"{FLAGS} --until-width 0", "--until-width"),
        ("- --label gold --experts f --watch", "stream"),
    ],
)
def test_wrong_usage(run, labels, steps, line, words):
    assert words in run.error(f"mean {line}", status=2)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_in_a_terminal_it_redraws_and_a_real_ctrl_c_prints_the_result(labels):
    labels(0, 40)()
    ours, theirs = os.openpty()
    process = subprocess.Popen(
        [sys.executable, "-m", "moe_stream", "mean", *FLAGS.replace("'", "").split(), "--watch"],
        stdout=theirs,
        env={**{k: v for k, v in os.environ.items() if not k.startswith("TTY_")}, "TERM": "xterm", "COLUMNS": "80"},
        preexec_fn=lambda: (signal.signal(signal.SIGINT, signal.SIG_DFL), signal.alarm(120)),
    )
    os.close(theirs)

    def read_until(words):
        screen = b""
        while words not in screen:
            screen += os.read(ours, 4096) or pytest.fail(f"The command ended with {screen!r}")
        return screen

    try:
        read_until(b"40 labels, worth")
        labels(40, 70)()
        read_until(b"70 labels, worth")
        process.send_signal(signal.SIGINT)
        assert b"\x1b[?25h" in read_until(b"70 labels and 530 unlabeled rows"), "the cursor must come back"
        assert process.wait() == 0
    finally:
        process.kill()
        os.close(ours)
