import gzip
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import moe_stream as ms
from moe_stream.reading import limits

FLAGS = "--label gold --experts 'pred_*'"
MEAN = f"mean scores.csv {FLAGS}"


@pytest.fixture
def state(scores):
    state = ms.Accumulator(["pred_a", "pred_b", "pred_c"], ["x"], label="gold")
    state.update(scores)
    return state


@pytest.mark.parametrize(
    ("command", "arguments"),
    [
        ("mean", {}),
        ("mean --method moe+ --confidence-level 0.9", {"method": "moe+", "confidence_level": 0.9}),
        ("mean --anytime --planned-labels 90", {"anytime": True, "planned_labels": 90}),
        ("mean --finite-pool --alternative less", {"finite_pool": True, "alternative": "less"}),
        ("quantile -q 0.25", {"q": 0.25}),
        ("ols", {}),
        ("logistic", {}),
        ("poisson", {}),
    ],
)
def test_commands_agree_with_python(run, state, command, arguments):
    (found,) = run.records(f"{command} scores.csv {FLAGS} --covariates x")
    expected = getattr(state, command.split()[0])(**arguments).to_dict()
    assert found.keys() - {"q"} == expected.keys()
    for key in "estimate", "low", "high", "n_labeled", "n_unlabeled":
        assert found[key] == pytest.approx(expected[key], rel=1e-9)


def test_each_form_of_a_table_gives_one_result(run, scores):
    scores.to_parquet("t.parquet")
    scores.to_excel("t.xlsx", index=False)
    scores.to_json("t.jsonl", orient="records", lines=True)
    scores.to_json("t.json", orient="records")
    scores.rename(columns=str.upper).to_csv("t.txt.gz", sep=";", decimal=",", index=False, encoding="utf-16")
    for name in "t.parquet", "t.xlsx", "t.jsonl", "t.json", "t.txt.gz":
        run.same(f"mean {name} {FLAGS}", MEAN)
        run.same(f"mean - {FLAGS}", MEAN, stdin=Path(name).read_bytes())


def test_jobs_do_not_change_a_digit(run, scores, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 1000)
    assert run.records(f"{MEAN} --jobs 1") == run.records(f"{MEAN} --jobs 5")


def test_states_and_tables_mix(run, scores):
    scores[:200].to_csv("a.csv", index=False)
    scores[200:].to_csv("b.csv", index=False)
    run(f"update a.moe a.csv {FLAGS}")
    run.same("mean b.csv a.moe", MEAN)
    run.same("mean - b.csv", MEAN, stdin=gzip.compress(Path("a.moe").read_bytes()))
    run.same("mean a.moe b.csv --experts pred_a,PRED_C", "mean scores.csv --label gold --experts pred_a,pred_c")
    run.same("mean a.moe a.csv b.csv b.csv", MEAN)
    assert "count once" in run("mean a.moe a.csv").stderr
    assert "made with --label 'gold'" in run.error("mean a.moe --label x")
    assert "made without --by" in run.error("mean a.moe --by team")


def test_a_table_without_the_label_is_unlabeled(run, scores):
    scores[scores.gold.isna()].drop(columns="gold").to_csv("pool.csv", index=False)
    scores.dropna().to_csv("labeled.csv", index=False)
    run.same(f"mean pool.csv labeled.csv {FLAGS}", MEAN)


def test_a_pattern_never_takes_in_the_label(run, scores):
    scores.drop(columns="team").to_csv("t.csv", index=False)
    (found,) = run.records("mean t.csv --label gold --experts '*' --id item --covariates x")
    assert list(found["expert_weights"]) == ["pred_a", "pred_b", "pred_c"]
    assert "named by another flag" in run.error("mean t.csv --label gold --experts gold,pred_a")


def test_without_flags_the_error_offers_a_command_that_works(run, scores):
    message = run.error("ols scores.csv", 2)
    assert "'pred_c', 'team'" in message
    offer = message.splitlines()[-1].strip()
    assert offer == f"moe-stream ols scores.csv {FLAGS} --covariates x"
    run(offer.removeprefix("moe-stream"))


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("mean scores.csv --label glod --experts pred_a", 1, "Did you mean 'gold'?"),
        ("mean scores.csv --label gold --experts 'judge*'", 1, "matches no column"),
        ("mean scores.csv --label team --experts pred_a --unreadable missing", 1, "line 2, column 'team'"),
        ("ols scores.csv --label x --experts pred_a --covariates gold", 1, "line 3, column 'gold': the covariate"),
        (f"mean score.csv {FLAGS}", 1, "does not exist. Did you mean 'scores.csv'?"),
        (f"{MEAN} --anytime --method moe", 2, "ridge only"),
        (f"{MEAN} --planned-labels 9", 2, "goes with --anytime"),
        (f"{MEAN} --confidence-level 95", 2, "not in the range"),
        (f"{MEAN} --fail-under nan", 2, "not a finite number"),
        (f"{MEAN} --map good", 2, "WORD=NUMBER"),
        (f"{MEAN} --join scores.csv", 2, "needs --id"),
        (f"mean - - {FLAGS}", 2, "only once"),
    ],
)
def test_errors(run, scores, line, status, message):
    assert message in run.error(line, status)


def test_header_and_no_rows(run, scores):
    scores[:0].to_csv("scores.csv", index=False)
    assert "label" in run.error(MEAN)


def test_groups(run, scores):
    red, blue = ({r["group"]: r for r in run.records(f"{MEAN} --by team")}[team] for team in ("red", "blue"))
    scores[:300].to_csv("red.csv", index=False)
    groups = ms.read("scores.csv", label="gold", experts="pred_*", by="team")
    assert (red["low"], blue["low"]) == pytest.approx([groups.means()[team].low for team in ("red", "blue")])
    assert groups["red"].mean().low == pytest.approx(run.records(f"mean red.csv {FLAGS}")[0]["low"])
    overall = run.records(f"{MEAN} --by team")[-1]
    assert overall["group"] is None
    assert overall["estimate"] == pytest.approx((red["estimate"] + blue["estimate"]) / 2)
    found = run.records(f"quantile scores.csv {FLAGS} --by team -q 0.2 -q 0.8")
    assert sorted((r["group"], r["q"]) for r in found) == [("blue", 0.2), ("blue", 0.8), ("red", 0.2), ("red", 0.8)]


def test_a_group_without_labels_stops_no_other(run, scores):
    scores.loc[1:3, "team"] = "new"
    scores.to_csv("scores.csv", index=False)
    assert {record["group"] for record in run.records(f"{MEAN} --by team")} == {"red", "blue"}
    assert "team = new: no estimate" in run(f"{MEAN} --by team").stderr
    run(f"{MEAN} --by team --fail-under 0", 3)


def test_gate_uses_the_one_sided_bound(run, state):
    low, high = state.mean(alternative="greater").low, state.mean(alternative="less").high
    run(f"{MEAN} --fail-under {low - 1e-6} --fail-over {high + 1e-6}")
    assert "lower bound" in run(f"{MEAN} --fail-under {low + 1e-6}", 3).stderr
    assert len(run.records(f"{MEAN} --fail-over {high - 1e-6}", status=3)) == 1


def test_gate_fails_on_a_validity_note(run, scores):
    scores[:100].to_csv("scores.csv", index=False)
    result = run(f"{MEAN} --fail-under 0", 3)
    assert "in doubt (few-labels" in result.stderr
    assert "few-labels" not in result.stdout


def test_users_text_cannot_steer_the_terminal(run, scores):
    scores = scores.rename(columns={"pred_a": "pred_[red]\x1b[2J"}).replace("red", "\x1b]0;x\x07\nfake")
    scores.to_csv("scores.csv", index=False)
    for line in f"{MEAN} --by team", f"update run.moe scores.csv {FLAGS} --by team", "info run.moe":
        output = run(line).output
        assert "\x1b" not in output
        assert "\nfake" not in output
    assert r"pred_[red]\x1b[2J" in output


def python(*arguments, **options):
    return subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)


def test_help_imports_nothing_heavy():
    output, imports = python("-X", "importtime", "-m", "moe_stream", "--help").communicate()
    assert b"quantile" in output
    assert not {b"numpy", b"numba", b"pyarrow", b"rich"} & set(imports.split())


def test_closed_output_is_no_traceback_and_pandas_is_not_imported(run, scores):
    with python("-X", "importtime", "-m", "moe_stream", *shlex.split(f"{MEAN} --id item --by team")) as process:
        process.stdout.close()
        errors = process.stderr.read()
    assert b"pyarrow.csv" in errors or b"pyarrow._csv" in errors
    assert not {b"Traceback", b"BrokenPipeError:", b"pandas"} & set(errors.split())


def test_columns_are_listed_though_the_rows_are_short_and_hold_commas(run):
    with open("judge.tsv", "w") as file:
        file.write("id\tquestion\tanswer\tverdict\n" + "1\twhere\tYes, it is.\n" * 5)
    assert "The columns are 'id', 'question', 'answer', 'verdict'." in run.error("mean judge.tsv", 2)


def test_a_report_gives_its_answer_as_json(run, scores):
    flags = "scores.csv --label gold --experts 'pred_*'"
    run.same(f"report {flags} -o out.html", f"mean {flags}")
    assert "standard output" in run.error(f"report {flags} -o - --json", status=2)


def test_the_label_as_a_regressor(run, scores):
    flags = "scores.csv --label gold --experts pred_a --covariates x,pred_b"
    acc = ms.Accumulator(["pred_a"], ["x", "pred_b"], label="gold")
    acc.update(scores)
    printed = run(f"ols {flags} --outcome X").stdout
    assert printed.strip() == acc.ols(outcome="x").summary()
    assert printed.startswith("Least squares of x")
    assert "--covariates" in run.error(f"ols {flags} --outcome team")
