import errno
import gzip
import os
import shutil
import time
from pathlib import Path

import pandas as pd
import pytest

import moe_stream as ms
from moe_stream.feeding.scan import Scan
from moe_stream.reading import limits
from moe_stream.store import store_of
from tests.cli.conftest import refused

FLAGS = "--label gold --experts 'pred_*'"
MEAN = f"mean scores.csv {FLAGS}"


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 5000)


def append(path, text):
    with open(path, "a") as file:
        file.write(text)


def test_the_same_bytes_add_nothing(run, scores):
    run(f"update run.moe scores.csv {FLAGS}")
    Path("copy.gz").write_bytes(gzip.compress(Path("scores.csv").read_bytes()))
    for name in "scores.csv", "copy.gz", f"scores.csv {FLAGS}", "scores.csv --seen", "-":
        assert "already fed" in run(f"update run.moe {name}", stdin=Path("scores.csv").read_bytes()).stdout
    assert run.counts() == (120, 480)
    run("update run.moe scores.csv --again")
    assert run.counts() == (240, 960)


@pytest.mark.parametrize("form", ["csv", "crlf", "utf-16", "gzip", "jsonl"])
def test_a_grown_file_adds_its_new_rows(run, scores, form):
    def save(rows):
        text = scores[:rows].to_csv(index=False, lineterminator="\r\n" if form == "crlf" else "\n")
        if form == "jsonl":
            text = scores[:rows].to_json(orient="records", lines=True)
        data = text.encode("utf-16" if form == "utf-16" else "utf-8")
        Path("log").write_bytes(gzip.compress(data) if form == "gzip" else data)

    for rows in 1, 2, 300, 300, 600, 2:
        save(rows)
        run(f"update run.moe log {FLAGS} --id item")
    run.same("mean run.moe", MEAN)
    assert len(run.records("info run.moe")[0]["files"]) == 1


def test_a_header_alone_starts_a_state(run, scores):
    scores[:0].to_csv("log.csv", index=False)
    run(f"update run.moe log.csv {FLAGS}")
    scores.to_csv("log.csv", index=False)
    run("update run.moe log.csv")
    run.same("mean run.moe", MEAN)


def test_cumulative_exports_under_new_names(run, scores):
    for rows in 100, 400, 600:
        scores[:rows].to_csv(f"day{rows}.csv", index=False)
    run(f"update run.moe day100.csv day400.csv day600.csv day400.csv {FLAGS}")
    run.same("mean run.moe", MEAN)
    scores[:500].to_csv("between.csv", index=False)
    assert "begins with rows fed before" in refused(run, "update run.moe between.csv")


def test_half_a_line_waits(run, scores):
    run("update run.moe scores.csv --label gold --experts pred_a")
    append("scores.csv", "600,1,0,1,1,1,red\n601,1,0,1,1,1,r")
    assert "waits for the next update" in run("update run.moe scores.csv").stderr
    assert run.counts() == (121, 480)
    append("scores.csv", "ed\n")
    run("update run.moe scores.csv")
    assert run.counts() == (122, 480)


def test_a_last_line_that_was_fed_and_then_goes_on(run):
    Path("t.csv").write_text("gold,pred_a\n1,0.5\n0,0.2")
    assert "Check that its last value is whole" in run(f"update run.moe t.csv {FLAGS}").stderr
    append("t.csv", "\n1,0.")
    run("update run.moe t.csv")
    assert run.counts() == (3, 0)
    append("t.csv", "75\n")
    assert "half-written" in refused(run, "update run.moe t.csv")


def test_a_line_that_is_being_written_waits_on_the_first_update_too(run, monkeypatch):
    Path("t.csv").write_text("gold,pred_a\n1,0.5\n0,0.")
    with monkeypatch.context() as patch:
        patch.setattr(time, "sleep", lambda seconds: append("t.csv", "25\n"))
        run(f"update run.moe t.csv {FLAGS}")
    assert run.counts() == (1, 0)
    run("update run.moe t.csv")
    assert run.counts() == (2, 0)


def test_labels_reach_rows_that_came_after_the_label_file(run, scores):
    scores[["item", "gold"]].dropna().to_csv("labels.csv", index=False)
    for rows, join in (200, "--join labels.csv"), (600, ""), (600, "--join labels.csv"):
        scores.drop(columns="gold")[:rows].to_csv("pool.csv", index=False)
        run(f"update run.moe pool.csv {join} {FLAGS} --id item")
    run.same("mean run.moe", MEAN)
    assert "pool.csv --join labels.csv" in refused(run, "update run.moe labels.csv")


def test_label_files_add_and_correct(run, scores):
    scores.assign(gold=scores.gold.where(scores.item < 100)).to_csv("day1.csv", index=False)
    run(f"update run.moe day1.csv {FLAGS} --id item")
    Path("fix.csv").write_text(f"item,gold\n0,{1 - scores.gold[0]}\n")
    run("update run.moe day1.csv --join fix.csv")
    labels = scores[["item", "gold"]].dropna()[1:]
    for rows in 50, 120:
        labels[:rows].to_csv("labels.csv", index=False)
        run("update run.moe day1.csv --join labels.csv")
    assert "already fed" in run("update run.moe day1.csv --join labels.csv").stdout
    run.same("mean run.moe", f"{MEAN} --id item --join fix.csv")


def test_table_and_labels_grow_together(run, scores):
    for rows, labels in (200, 10), (400, 90), (600, 90), (600, 120):
        scores.drop(columns="gold")[:rows].to_csv("pool.csv", index=False)
        scores[["item", "gold"]].dropna()[:labels].to_csv("labels.csv", index=False)
        run(f"update run.moe pool.csv --join labels.csv {FLAGS} --id item")
    run.same("mean run.moe", MEAN)


@pytest.mark.parametrize("ids", ["", "--id item"])
@pytest.mark.parametrize("name", ["day1.csv", "labeled.xlsx", "sorted.csv"])
def test_a_file_saved_again_with_labels_never_doubles_the_pool(run, scores, name, ids):
    scores.assign(gold=None).to_csv("day1.csv", index=False)
    run(f"update run.moe day1.csv {FLAGS} {ids}")
    saved = scores.sort_values("x") if name == "sorted.csv" else scores
    (saved.to_excel if name.endswith("xlsx") else saved.to_csv)(name, index=False)
    if ids:
        run(f"update run.moe {name}")
        run.same("mean run.moe", MEAN)
    else:
        message = refused(run, f"update run.moe {name}")
        assert "--seen" in message
        assert "--again" in message
    for flag in "--seen", "--seen", "":
        run(f"update run.moe {name} {flag}")
    run.same("mean run.moe", MEAN)


def test_seen_cannot_double_labels_or_lose_rows(run, scores):
    scores.assign(gold=scores.gold.where(scores.item < 100))[:500].to_csv("day1.csv", index=False)
    run(f"update run.moe day1.csv {FLAGS}")
    run(f"update ids.moe day1.csv {FLAGS} --id item")
    scores.to_csv("day1.csv", index=False)
    assert "more rows than when it was fed" in run.error("update ids.moe day1.csv --seen")
    scores[:500].to_csv("day1.csv", index=False)
    assert "without ids they would count twice" in refused(run, "update run.moe day1.csv --seen")
    run("update ids.moe day1.csv --seen")
    scores.to_csv("day1.csv", index=False)
    run("update ids.moe day1.csv")
    run.same("mean ids.moe", MEAN)


def test_a_grown_file_of_seen_rows_needs_the_flag_again(run, scores):
    scores.assign(gold=None).to_csv("pool.csv", index=False)
    scores.dropna()[:50].to_csv("labeled.csv", index=False)
    run(f"update run.moe pool.csv {FLAGS}")
    run("update run.moe labeled.csv --seen")
    scores.dropna().to_csv("labeled.csv", index=False)
    assert "Pass --seen again" in refused(run, "update run.moe labeled.csv")
    run("update run.moe labeled.csv --seen")
    run.same("mean run.moe", MEAN)


def test_labels_past_the_id_limit_are_not_joined_twice(run, scores):
    ms.Accumulator(["pred_a"], label="gold", id="item", retained_rows=64).save("run.moe")
    run("update run.moe scores.csv")
    Path("labels.csv").write_text("item,gold\n0,1\n")
    assert "could count twice" in refused(run, "update run.moe scores.csv --join labels.csv")


def test_ids_that_start_again_each_day_are_refused(run, scores):
    scores[:300].to_csv("a.csv", index=False)
    scores[300:].assign(item=range(300)).to_csv("b.csv", index=False)
    run(f"update run.moe a.csv {FLAGS} --id item")
    assert "already had a label from earlier rows: 60" in refused(run, "update run.moe b.csv")


def test_a_retry_appended_after_an_update(run, scores):
    line = f"update run.moe log.csv {FLAGS} --id item --duplicates last"
    scores.assign(gold=scores.gold.where(scores.item > 0)).to_csv("log.csv", index=False)
    run(line)
    append("log.csv", scores[:2].to_csv(index=False, header=False))
    run(line)
    run.same("mean run.moe", MEAN)
    append("log.csv", "1,,0,9,9,9,red\n")
    assert "changes the value for the id '1'" in refused(run, line)


def test_days_of_a_yes_no_judge_with_equal_counts_are_different_rows(run):
    for day, verdicts in enumerate(["0011" * 20, "0101" * 20]):
        pd.DataFrame({"gold": None, "pred_a": list(verdicts)}).to_csv(f"{day}.csv", index=False)
        run(f"update run.moe {day}.csv {FLAGS}")
    assert run.counts() == (0, 160)


def test_a_failed_update_changes_nothing(run, scores, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    scores[:9].assign(pred_a=0).to_csv("a.csv", index=False)
    run(f"update run.moe a.csv {FLAGS}")
    Path("bad.csv").write_text("gold,pred_a,pred_b,pred_c\n1,1,1,x\n")
    assert "bad.csv, line 2" in refused(run, "update run.moe scores.csv bad.csv")
    assert "every update must give them all" in refused(run, "update run.moe scores.csv --experts pred_a")
    monkeypatch.setattr(os, "fsync", full)
    assert "Free some disk space" in refused(run, "update run.moe scores.csv")


def test_a_file_that_changes_while_it_is_read(run, scores, monkeypatch):
    finish, original = Scan.finish, Path("scores.csv").read_text()
    for text, status in (original.replace("red", "RED"), 1), (original + "600,1,0,1,1,1,red\n", 0):
        Path("scores.csv").write_text(original)
        monkeypatch.setattr(Scan, "finish", lambda self, t=text: Path("scores.csv").write_text(t) and finish(self))
        run(f"update run.moe scores.csv {FLAGS}", status)
    assert run.counts() == (120, 480)


def test_a_table_is_never_overwritten(run, scores):
    run(f"update run.moe scores.csv {FLAGS}")
    before = Path("scores.csv").read_bytes()
    assert "will not be overwritten" in run.error(f"update scores.csv scores.csv {FLAGS}")
    assert "will not be overwritten" in run.error("merge run.moe -o scores.csv")
    assert Path("scores.csv").read_bytes() == before


def test_a_mistyped_label_makes_no_state(run, scores):
    assert "Did you mean 'gold'?" in run.error("update run.moe scores.csv --label glod --experts pred_a")
    assert not Path("run.moe").exists()
    assert "all its rows are unlabeled" in run("update run.moe scores.csv --label human --experts pred_a").stderr


@pytest.mark.parametrize("by", ["", "--by team"])
def test_merge(run, scores, by):
    for name, rows in ("a", scores[:250]), ("b", scores[250:]):
        rows.to_csv(f"{name}.csv", index=False)
        run(f"update {name}.moe {name}.csv {FLAGS} {by}")
    assert "b.moe: 70 labeled and 280 unlabeled rows" in run("merge a.moe b.moe -o run.moe").stdout
    assert run.records("mean run.moe")[-1]["low"] == pytest.approx(run.records(f"{MEAN} {by}")[-1]["low"])
    assert "already fed" in run("update run.moe b.csv").stdout
    assert "Cannot merge b.moe" in refused(run, "merge run.moe b.moe -o run.moe")
    shutil.copy("b.csv", "copy.csv")
    run(f"update copy.moe copy.csv {FLAGS} {by}")
    assert "fed the same rows" in refused(run, "merge run.moe copy.moe -o run.moe")
    run("merge a.moe b.moe -o a.moe")
    assert run.counts("a.moe") == (120, 480)
    assert len(run.records("info a.moe")[0]["groups"]) == (2 if by else 0)


def test_checksums_are_those_of_released_states(run):
    Path("t.csv").write_text("item,gold,pred_a\nq1,1,0.5\nq2,,\n")
    run(f"update run.moe t.csv {FLAGS} --id item")
    (entry,) = store_of(ms.load("run.moe")).ledger.entries
    assert entry.digest == "79ae01fde38d32ce7f975bc7a308e654"
    assert (entry.ordered, entry.unordered) == ("45b41d85c0ab6d00", "8378b157dd857280")


@pytest.mark.parametrize("join", ["", "--join labels.csv"])
def test_appended_retries_need_the_duplicates_flag_again(run, scores, join):
    scores[["item", "gold"]].to_csv("labels.csv", index=False)
    run(f"update run.moe scores.csv {FLAGS} --id item --duplicates last {join}")
    append("scores.csv", scores[1:4].to_csv(index=False, header=False))
    assert "fed before with --duplicates last" in refused(run, f"update run.moe scores.csv {join}")
    run(f"update run.moe scores.csv --duplicates last {join}")
    assert run.counts() == (120, 480)


def test_appended_ids_are_compared_with_the_earlier_ones(run, scores):
    scores[:300].to_csv("log.csv", index=False)
    run(f"update run.moe log.csv {FLAGS} --id item --duplicates last")
    scores.to_csv("log.csv", index=False)
    assert run("update run.moe log.csv").stderr == ""
    assert run.counts() == (120, 480)
    run(f"update plain.moe log.csv {FLAGS} --id item")
    append("log.csv", scores[1:4].to_csv(index=False, header=False))
    assert "ids that stand on several rows: 3." in run("update plain.moe log.csv").stderr


def test_a_corrected_map_is_not_passed_over(run, scores):
    scores.assign(gold=scores.gold.map({1: "good", 0: "bad"})).to_csv("words.csv", index=False)
    run(f"update run.moe words.csv {FLAGS} --map good=0,bad=1,unsure=NA")
    assert "'good' mapped to 0, and --map now makes it 1" in refused(run, "update run.moe words.csv --map good=1,bad=0")
    assert "already fed" in run("update run.moe words.csv --map GOOD=0.0,bad=1,unsure=NA,fine=1").stdout


def test_another_rule_for_duplicates_corrects_joined_labels(run, scores):
    labels = scores[["item", "gold"]].dropna()
    pd.concat([labels, labels[:40].assign(gold=1)]).to_csv("labels.csv", index=False)
    files = f"scores.csv {FLAGS} --id item --join labels.csv --duplicates"
    run(f"update run.moe {files} last")
    run(f"update run.moe {files} mean")
    run.same("mean run.moe", f"mean {files} mean")
    assert "already fed" in run(f"update run.moe {files} mean").stdout


def test_deleted_labels_are_said_to_stay(run, scores):
    scores.drop(columns="gold").to_csv("pool.csv", index=False)
    notes = []
    for count in 100, 120, 113:
        scores[["item", "gold"]].dropna()[:count].to_csv("labels.csv", index=False)
        notes.append(run(f"update run.moe pool.csv {FLAGS} --id item --join labels.csv").stderr)
    assert notes[:2] == ["", ""]
    assert "no longer in these files: 7." in notes[2]
    assert run.counts() == (120, 480)


def test_a_state_from_python_cannot_know_its_rows_again(run, scores):
    state = ms.Accumulator(["pred_a", "pred_b", "pred_c"], label="gold", id="item")
    state.update(scores.assign(gold=float("nan")))
    state.save("run.moe")
    scores[["item", "gold"]].to_csv("labels.csv", index=False)
    assert "600 rows were not fed from files" in run("mean run.moe scores.csv").stderr
    assert "TABLE --join labels.csv --seen" in refused(run, "update run.moe labels.csv --seen")
    assert run("update run.moe scores.csv --join labels.csv --seen").stderr == ""
    run.same("mean run.moe", MEAN)


def test_the_advice_for_a_file_of_labels_reaches_every_table(run, scores):
    pool = scores.drop(columns="gold")
    pd.concat([pool[:300], pool[:5]]).to_csv("day 1.csv", index=False)
    pool[300:].to_csv("day 2.csv", index=False)
    scores[["item", "gold"]].to_csv("labels.csv", index=False)
    run(f"update run.moe 'day 1.csv' 'day 2.csv' {FLAGS} --id item --duplicates last")
    advice = refused(run, "update run.moe labels.csv --seen").partition("join it to the rows: ")[2]
    run(f"update run.moe {advice}")
    run.same("mean run.moe", MEAN)


def test_truth_values_are_the_same_groups_in_every_format(run, scores):
    scores = scores.assign(hard=scores.x > 0)
    state = ms.Grouped("hard", ["pred_a"], label="gold")
    state.update(scores[:150])
    state.save("run.moe")
    scores[150:300].to_json("b.jsonl", orient="records", lines=True)
    scores[300:450].to_parquet("c.parquet")
    scores[450:].assign(hard=scores.hard.map({True: "TRUE", False: "FALSE"})).to_csv("d.csv", index=False)
    run("update run.moe b.jsonl c.parquet d.csv")
    sizes = {key: group.n_labeled + group.n_unlabeled for key, group in ms.load("run.moe").groups.items()}
    assert sizes == scores.hard.value_counts().to_dict()


@pytest.mark.parametrize("update", ["scores.csv --experts pred_a,pred_b", "scores.csv --join b.csv"])
def test_a_new_expert_takes_a_new_state_and_the_advice_builds_it(run, scores, update):
    scores[["item", "pred_b"]].to_csv("b.csv", index=False)
    scores.drop(columns="gold").to_csv("scores.csv", index=False)
    scores[["item", "gold"]].to_csv("labels.csv", index=False)
    run("update run.moe scores.csv --label gold --experts pred_a --id item --join labels.csv")
    run(refused(run, f"update run.moe {update}").partition(": moe-stream ")[2])
    run.same("mean NEW.moe", "mean scores.csv --join labels.csv --id item --label gold --experts pred_a,pred_b")
    assert "no expert 'pred_b', 'pred_c'" in run(f"update run.moe scores.csv {FLAGS}").stderr
