import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from moe_stream.reading import keys, limits

FLAGS = "--label gold --experts 'pred_*'"
MEAN = f"mean scores.csv {FLAGS}"


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 5000)


@pytest.fixture
def judges(scores):
    """One file for each judge, shuffled, with gaps, failed calls and retries. scores.csv gets the same gaps."""
    rng = np.random.default_rng(5)
    for name, spell in ("a", int), ("b", str), ("c", float):
        scores.loc[rng.choice(600, 30, replace=False), f"pred_{name}"] = np.nan
        lines = []
        for item in rng.permutation(600).tolist():
            score, failed = scores[f"pred_{name}"][item], {"item": spell(item), "error": "timeout"}
            good = [] if np.isnan(score) else [{"item": spell(item), "out": {"score": score}}]
            lines += [failed] * (item % 7 == 0) + good + [failed] * (item % 11 == 0)
        Path(f"{name}.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    scores.to_csv("scores.csv", index=False)
    scores[["item"]].to_csv("items.csv", index=False)
    labels = scores[["item", "gold"]].dropna().replace({"gold": {1: "Yes", 0: "No"}})
    labels.rename(columns=str.title).to_csv("labels.csv", sep=";", index=False, encoding="utf-8-sig")
    return "--join a=a.jsonl --join b=b.jsonl --join c=c.jsonl"


def test_judges_and_a_label_sheet_give_the_tidy_result(run, judges):
    line = f"mean items.csv --id item {judges} --join labels.csv --label gold --experts '*.score'"
    assert "is also on line" in run.error(line)
    run.same(f"{line} --duplicates last", MEAN)
    assert "a.jsonl has no entry for" in run(f"{line} --duplicates last").stderr


def test_labels_that_come_a_day_later(run, judges):
    run(f"update run.moe items.csv --id item {judges} --duplicates last --label gold --experts '*.score'")
    assert "--join a=" in run.error("update run.moe items.csv --join labels.csv")
    run(f"update run.moe items.csv {judges} --duplicates last --join labels.csv")
    run.same("mean run.moe", MEAN)


def test_predictions_that_change_later_are_refused(run, judges):
    line = f"update run.moe items.csv --id item {judges} --duplicates last --label gold --experts '*.score'"
    run(line)
    with open("a.jsonl", "a") as file:
        file.write('{"item": 3, "out": {"score": 9}}\n')
    assert "other predictions" in run.error(line)


def test_judges_given_as_inputs_instead_of_joined_get_a_note(run, judges):
    flags = "--id item --label gold --experts out.score --duplicates last"
    assert "b.jsonl shares ids with" in run(f"update run.moe a.jsonl b.jsonl {flags}").stderr
    Path("later.jsonl").write_text('{"item": 600, "out": {"score": 1}}\n')
    assert "shares ids" not in run("update run.moe later.jsonl").stderr


def test_retries_in_the_main_table_count_once(run, scores):
    pd.concat([scores[::3].assign(pred_a=9.0), scores, scores[::4].assign(gold=None)]).to_csv("t.csv", index=False)
    run.same(f"mean t.csv {FLAGS} --id item --duplicates last", MEAN)


def test_repeated_ids_in_the_main_table(run, scores):
    pd.concat([scores, scores[5:6]]).to_csv("t.csv", index=False)
    assert "line 602, column 'item': the id '5' is also on line 7" in run.error(f"mean t.csv {FLAGS} --id item")
    pd.concat([scores, scores[6:7]]).to_csv("t.csv", index=False)
    assert "ids that stand on several rows: 1" in run(f"mean t.csv {FLAGS} --id item").stderr


def test_annotators_are_averaged(run, scores):
    first, second = scores.assign(gold=scores.gold - 0.25), scores.assign(gold=scores.gold + 0.25)
    pd.concat([first, second.dropna()]).to_csv("both.csv", index=False)
    run.same(f"mean both.csv {FLAGS} --id item --duplicates mean", MEAN)
    scores.drop(columns="gold").to_csv("pool.csv", index=False)
    run.same(f"mean pool.csv {FLAGS} --id item --join both.csv --duplicates mean", MEAN)
    first.to_csv("first.csv", index=False)
    second.to_csv("second.csv", index=False)
    line = f"mean pool.csv {FLAGS} --id item --join first.csv --join second.csv"
    assert "disagree: for the id '0'" in run.error(line)
    run.same(f"{line} --duplicates mean", MEAN)


def test_ids_of_two_columns_and_one_id_in_two_groups(run, scores):
    scores.assign(item=scores.item % 300).drop(columns="gold").to_csv("pool.csv", index=False)
    scores.assign(item=scores.item % 300)[["team", "item", "gold"]].to_csv("labels.csv", index=False)
    run.same(f"mean pool.csv {FLAGS} --id item,team --join labels.csv", MEAN)
    scores.assign(item=scores.item % 300).to_csv("t.csv", index=False)
    overall = run.records(f"mean t.csv {FLAGS} --id item --by team")[-1]
    assert overall["low"] == pytest.approx(run.records(f"{MEAN} --by team")[-1]["low"], rel=1e-9)


def test_unmatched_ids_are_shown(run, scores):
    Path("labels.csv").write_text("item,gold\n007,1\n7.0,1\n999,0\n,\n")
    line = f"{MEAN} --id item --join labels.csv"
    assert "2 of its 3 ids match no row, such as '007', '999'" in run(line).stderr
    assert run.records(line)[0]["n_labeled"] == 121


def test_ids_whose_hashes_collide_stay_apart(run, scores, monkeypatch):
    hashed = keys.hashed
    monkeypatch.setattr(
        keys, "hashed", lambda texts, seed=0: hashed(texts, seed) % np.uint64(50 if seed < 1 else 2**63)
    )
    scores[["item", "gold"]].dropna().to_csv("labels.csv", index=False)
    scores.drop(columns="gold").to_csv("pool.csv", index=False)
    run.same(f"mean pool.csv {FLAGS} --id item --join labels.csv --duplicates last", MEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("items,gold\n1,1\n", "no id column 'item' to be joined by. Did you mean 'items'?"),
        ("item,golds\n1,1\n", "none of the columns in use. Did you mean 'golds'?"),
        ("item,gold\n1,1\n,0\n", "line 3, column 'item': the id is blank"),
        ("item,pred_a\n1,77\n", "Two files have the column 'pred_a' and disagree"),
        ("item,pred_z\nq1,77\n", "none of its ids, such as 'q1', is in the main table"),
    ],
)
def test_refusals(run, scores, content, message):
    Path("more.csv").write_text(content)
    assert message in run.error(f"{MEAN} --id item --join more.csv")


def test_worded_verdicts_with_repeated_question_ids(run):
    rows = [
        "1\tx\tYes\tYes, it is.",
        '1\ty "z"\tNo\tNo, it is not.',
        "2\tx\tYes\tThe candidate is right.",
        "2\ty\t\tyes",
    ]
    Path("t.tsv").write_text("\n".join(["id\tModel answer\tAcceptable?\tgpt-4", *rows]))
    line = "mean t.tsv --label Acceptable? --experts gpt-4"
    assert "--map 'Yes*=NUMBER'" in run.error(line)
    line += " --map 'Yes*=1,No*=0'"
    assert "line 4, column 'gpt-4'" in run.error(line)
    line += " --unreadable missing"
    assert "name every column of the id" in run.error(f"{line} --id id")
    (found,) = run.records(f"{line} --id 'id,model answer' --method classical")
    assert (found["estimate"], found["n_unlabeled"]) == (pytest.approx(2 / 3), 1)


def test_groups_that_sample_guarded_or_a_spreadsheet_respelled_join_back(run, scores):
    names = np.array(["@home", "+1", "a,-b", "true"])
    scores.assign(team=names[scores["item"] % 4]).to_csv("tidy.csv", index=False)
    scores.assign(team=names[scores["item"] % 4], gold=None).to_csv("pool.csv", index=False)
    run("sample pool.csv --id item --label gold --show team -n 600 -o labels.csv")
    drawn = pd.read_csv("labels.csv").replace({"team": {"true": "TRUE"}})
    drawn.assign(gold=scores.gold[drawn["item"]].to_numpy()).to_csv("labels.csv", index=False)
    joined, tidy = (
        {record["group"]: record["low"] for record in run.records(f"mean {files} {FLAGS} --id item --by team")}
        for files in ("pool.csv --join labels.csv", "tidy.csv")
    )
    assert joined == pytest.approx(tidy)
    assert set(joined) == {"@home", "+1", "a,-b", "True", None}


def test_repeats_are_found_in_groups_of_truth_values(run, scores):
    scores = scores.assign(hard=scores.x > 0)
    pd.concat([scores, scores[:20]]).to_json("log.jsonl", orient="records", lines=True)
    line = f"update run.moe log.jsonl {FLAGS} --id item --by hard"
    assert "ids repeated among labeled rows: 4." in run.error(line)
    run(f"{line} --duplicates last")
    assert run.counts() == (120, 480)
