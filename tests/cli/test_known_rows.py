"""Tables that share rows: known by their ids, or without ids by the ledger's checksums."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import moe_stream as ms
from moe_stream.reading import limits
from moe_stream.summaries import id_table
from tests.cli.conftest import refused

FLAGS = "--label gold --experts 'pred_*'"
IDS = f"{FLAGS} --id item"
MEAN = f"mean scores.csv {FLAGS}"


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 9000)


def save(**tables):
    """`day_csv=rows` writes day.csv."""
    for name, rows in tables.items():
        path = ".".join(name.rsplit("_", 1))
        if path.endswith("json"):
            rows.to_json(path, orient="records")
        else:
            getattr(rows, "to_" + path.split(".")[1].replace("xlsx", "excel"))(path, index=False)


def notes(run, line):
    return {note["code"] for note in run.records(line)[-1]["notes"]}


def without_unique_ids(**settings):
    ms.Accumulator(["pred_a", "pred_b", "pred_c"], label="gold", id="item", **settings).save("run.moe")


@pytest.mark.parametrize("form", ["parquet", "xlsx", "json"])
def test_a_grown_table_is_known_without_ids(run, scores, form):
    save(**{f"day{rows}_{form}": scores[:rows] for rows in (70, 200, 600)})
    run.same(f"mean day70.{form} day200.{form} day600.{form} {FLAGS}", MEAN)
    for rows in 70, 200, 600, 200:
        shutil.copy(f"day{rows}.{form}", f"export.{form}")
        run(f"update run.moe export.{form} {FLAGS}")
    run.same("mean run.moe", MEAN)
    run(f"update other.moe day200.{form} {FLAGS}")
    assert "fed the same rows" in refused(run, "merge run.moe other.moe -o run.moe")


def test_a_table_may_grow_in_one_format_and_then_in_another(run, scores):
    save(a_csv=scores[:100], b_parquet=scores[:300], c_csv=scores[:500], d_csv=scores[:400], e_json=scores)
    run(f"update run.moe a.csv b.parquet c.csv {FLAGS}")
    assert "Leave out the rows" in refused(run, "update run.moe d.csv")
    run("update run.moe e.json")
    run.same("mean run.moe", MEAN)


def test_without_ids_the_first_rows_give_labels_only_once(run, scores):
    save(bare_parquet=scores[:300].assign(gold=np.nan), some_parquet=scores[:400], all_parquet=scores)
    save(edited_parquet=scores.assign(gold=1 - scores.gold))
    run(f"update run.moe bare.parquet some.parquet {FLAGS}")
    assert "with other labels" in refused(run, "update run.moe edited.parquet")
    assert "more rows than when it was fed" in refused(run, "update run.moe all.parquet --seen")
    run("update run.moe all.parquet")
    run.same("mean run.moe", MEAN)


@pytest.mark.parametrize("flags", [FLAGS, IDS])
@pytest.mark.parametrize("grown", [0, 30])
def test_a_rotated_log(run, scores, flags, grown):
    save(app_csv=scores[:200])
    run(f"update run.moe app.csv {flags}")
    for start in 200, 400:
        save(old_csv=scores[start - 200 + grown * (start > 200) : start + grown])
        save(app_csv=scores[start + grown : start + 200])
        run("update run.moe old.csv app.csv")
    run.same("mean run.moe", MEAN)


@pytest.mark.parametrize("flags", ["", "--duplicates last", "--by team"])
def test_windows_that_overlap(run, scores, flags):
    save(a_csv=scores[:320], b_parquet=scores[280:][::-1], labeled_csv=scores.dropna())
    found, tidy = (run.records(f"mean {t} {IDS} {flags}")[-1] for t in ("a.csv b.parquet labeled.csv", "scores.csv"))
    assert [found[key] for key in ("low", "n_unlabeled", "notes")] == [pytest.approx(tidy["low"]), 480, tidy["notes"]]


def test_states_that_share_rows_do_not_merge_and_the_advice_works(run, scores):
    save(a_csv=scores[:400], b_csv=scores[200:])
    run(f"update run.moe a.csv {IDS}")
    run(f"update b.moe b.csv {IDS}")
    assert "Feed one state's tables to the other" in refused(run, "merge run.moe b.moe -o run.moe")
    run("update run.moe b.csv")
    run.same("mean run.moe", MEAN)


@pytest.mark.parametrize("verdicts", [False, True])
def test_ids_that_start_again_are_other_rows(run, scores, verdicts):
    rows = scores.assign(gold=scores.gold.where(scores["item"] < 100), item=scores["item"] % 100)
    rows = rows.assign(pred_a=rows.pred_a > 0.5) if verdicts else rows
    save(**{f"day{i}_csv": rows[100 * i : 100 * i + 100] for i in range(6)})
    for day in range(6):
        run(f"update {'run' if day < 5 else 'last'}.moe day{day}.csv --label gold --experts pred_a --id item")
    assert "shares ids" in run("merge run.moe last.moe -o run.moe").stderr
    assert run.counts() == (20, 580)
    assert [note.serious for note in ms.load("run.moe").mean().notes if note.code == "repeated-ids"] == [False]


@pytest.mark.parametrize("verdicts", [False, True])
def test_a_few_changed_predictions_leave_the_same_rows(run, scores, verdicts):
    first = scores.assign(pred_a=(scores.pred_a > 0.5) * 1) if verdicts else scores
    save(a_csv=first, b_csv=first.assign(pred_a=first.pred_a.mask(first["item"] % 20 == 1, 1 - first.pred_a)))
    line = "--label gold --experts pred_a --id item"
    run.same(f"mean a.csv b.csv {line}", f"mean a.csv {line}")
    assert "other predictions for 30 of the 600" in run(f"mean a.csv b.csv {line} --fail-under 0").stderr


def test_new_labels_on_rows_that_were_scored_again_warn(run, scores):
    save(a_csv=scores.assign(gold=None), b_csv=scores.assign(pred_a=scores.pred_a + (scores["item"] < 200) / 100))
    assert "[repeated-ids]" in run(f"mean a.csv b.csv {IDS} --fail-under 0", 3).stderr


def test_without_predictions_labels_tell_whether_ids_start_again(run, scores):
    save(a_csv=scores[:400], b_csv=scores[200:], c_csv=scores[300:].assign(item=range(300))[::-1])
    run("update run.moe a.csv b.csv --label gold --no-experts --id item")
    assert run.counts() == (120, 480)
    assert "give them different ids" in refused(run, "update run.moe c.csv")


def test_seen_cannot_keep_new_rows_out(run, scores):
    save(pool_csv=scores[:400].assign(gold=None), labeled_csv=scores.dropna())
    run(f"update run.moe pool.csv {IDS}")
    assert "Leave out --seen" in refused(run, "update run.moe scores.csv --seen")
    run("update run.moe labeled.csv --seen")
    assert "ids that the pool does not have: 40" in run.error("mean run.moe")
    run("update run.moe labeled.csv")
    assert run.counts() == (120, 320)
    run("update run.moe scores.csv")
    run.same("mean run.moe", MEAN)


def test_labels_may_come_before_their_rows_or_in_another_state(run, scores):
    save(labeled_csv=scores.dropna(), pool_csv=scores.assign(gold=None))
    for state in "run", "labels":
        run(f"update {state}.moe labeled.csv --seen {IDS}")
    run("update run.moe scores.csv")
    run.same("mean run.moe", MEAN)
    run(f"update pool.moe pool.csv {IDS}")
    run.same("mean labels.moe pool.moe", MEAN)


def test_a_table_that_gave_only_labels_can_still_give_its_rows(run, scores):
    save(pool_csv=scores.assign(gold=None))
    for flag in "--seen", "":
        run(f"update run.moe pool.csv {IDS} {flag}")
    assert run.counts() == (0, 600)


def test_rows_with_no_id_cannot_be_known(run, scores):
    rows = scores.assign(item=scores["item"].where(scores.gold.notna()))
    save(a_parquet=rows[:400], b_parquet=rows[200:], c_parquet=rows)
    run(f"update run.moe a.parquet {IDS}")
    assert "with no id" in refused(run, "update run.moe b.parquet")
    run("update run.moe c.parquet")
    run.same("mean run.moe", MEAN)


@pytest.mark.parametrize(("unique", "flag"), [(True, ""), (True, "--seen"), (False, "--seen")])
def test_an_edit_can_be_undone(run, scores, unique, flag):
    if not unique:
        without_unique_ids()
    run(f"update run.moe scores.csv {IDS}")
    for rows in scores.assign(gold=scores.gold * 0), scores:
        save(scores_csv=rows)
        run(f"update run.moe scores.csv {flag}")
    run.same("mean run.moe", MEAN)
    assert "already fed" in run("update run.moe scores.csv").stdout


def test_raters_joined_one_by_one_and_then_together(run, scores):
    labels = scores[["item", "gold"]].dropna()
    save(pool_csv=scores.drop(columns="gold"), a_csv=labels, b_csv=labels.assign(gold=1))
    for joins in "--join a.csv", "--join b.csv", "--join a.csv --join b.csv":
        run(f"update run.moe pool.csv {IDS} --duplicates mean {joins}")
        run.same("mean run.moe", f"mean pool.csv {IDS} --duplicates mean {joins}")


@pytest.mark.parametrize("unique", [True, False])
def test_deleted_labels_are_noticed_among_added_ones(run, scores, unique):
    if not unique:
        without_unique_ids()
    labels = scores[["item", "gold"]].dropna()
    for rows in labels[:80], labels[20:]:
        save(pool_csv=scores.drop(columns="gold"), labels_csv=rows)
        said = run(f"update run.moe pool.csv {IDS} --join labels.csv").stderr
    assert "no longer in these files: 20." in said


def test_more_labels_than_retained_rows(run, scores):
    save(a_csv=scores[:400], b_parquet=scores[100:], edited_csv=scores.assign(gold=1 - scores.gold))
    assert "id-limit" not in notes(run, f"mean scores.csv {IDS} --retained-rows 32")
    run(f"update run.moe a.csv b.parquet scores.csv {IDS} --retained-rows 32")
    assert (run.counts(), ms.load("run.moe").retained_rows) == ((120, 480), 32)
    run("mean run.moe --fail-under 0.2")
    assert "larger --retained-rows" in refused(run, "update run.moe edited.csv")
    assert "made with --retained-rows 32" in refused(run, "update run.moe edited.csv --retained-rows 200")
    save(labeled_csv=scores.dropna())
    run(f"update labels.moe labeled.csv --seen {IDS} --retained-rows 32")
    assert "labels for the same ids" in refused(run, "merge run.moe labels.moe -o run.moe")


def test_past_the_bound_the_ledger_decides(run, scores, monkeypatch):
    monkeypatch.setattr(id_table, "MOST_IDS", 150)
    pool = scores.assign(gold=np.nan)
    save(a_csv=pool[:300], window_csv=pool[200:500], grown_parquet=pool[:400], rest_csv=pool[400:])
    save(labels_csv=scores[["item", "gold"]].dropna(), labeled_csv=scores.dropna())
    run(f"update run.moe a.csv {IDS}")
    size = os.path.getsize("run.moe")
    assert "Leave out the rows that were fed before" in refused(run, "update run.moe window.csv")
    run("update run.moe grown.parquet rest.csv")
    assert run.counts() == (0, 600)
    assert os.path.getsize("run.moe") - size < 300 * (3 * 8 + 8 + 12)
    assert "with --seen" in refused(run, "update run.moe labeled.csv")
    run.same("mean run.moe labeled.csv --seen", MEAN)
    run("update run.moe grown.parquet rest.csv --join labels.csv")
    run.same("mean run.moe", MEAN)
    run(f"update other.moe window.csv {IDS}")
    assert "same rows" in refused(run, "merge run.moe other.moe -o run.moe")


def test_a_state_without_unique_ids_goes_by_the_ledger_and_so_does_a_sum_with_it(run, scores):
    without_unique_ids()
    save(a_parquet=scores[:200], b_parquet=scores[:400], window_csv=scores[300:], rest_csv=scores[400:])
    run("update run.moe a.parquet b.parquet")
    message = refused(run, "update run.moe window.csv")
    assert "leave those out" in message
    assert "--duplicates" not in message
    run(f"update rest.moe rest.csv {IDS}")
    assert "does not remember" in run("merge rest.moe run.moe -o run.moe").stderr
    assert not ms.load("run.moe").unique_ids
    run.same("mean run.moe", MEAN)


@pytest.mark.parametrize("ids", ["", "--id item"])
def test_files_labeled_at_different_rates(run, scores, ids):
    truth = scores.assign(gold=(scores.x > 0) * 1.0)
    dense = truth.assign(gold=truth.gold.where(truth["item"] % 2 == 0))
    sparse = truth.assign(gold=truth.gold.where(truth["item"] % 20 == 0))
    save(a_csv=dense[:300], b_csv=sparse[300:], even_csv=dense[300:], labels_csv=dense[["item", "gold"]].dropna())
    assert "uneven-labeling" in notes(run, f"mean a.csv b.csv {FLAGS} {ids}")
    assert "uneven-labeling" not in notes(run, f"mean a.csv even.csv {FLAGS} {ids}")
    for name in "a", "b":
        run(f"update run.moe {name}.csv {FLAGS} {ids}")
    run("mean run.moe --fail-under 0", 3)
    for more in ["b.csv --join labels.csv", "even.csv"] if ids else []:
        assert "uneven-labeling" not in notes(run, f"mean run.moe {more}")


def test_late_labels_count_toward_their_files_rate(run, scores):
    pool, labels = scores.drop(columns="gold"), scores[["item"]].assign(gold=(scores.x > 0) * 1)
    save(a_csv=pool[:300], b_csv=pool[300:], labels_csv=pd.concat([labels[:300:2], labels[300::20]]))
    run(f"update run.moe a.csv b.csv {IDS}")
    assert "uneven-labeling" in notes(run, "mean run.moe a.csv b.csv --join labels.csv")


def test_a_label_file_with_the_group_is_joined_by_it(run, scores):
    rows = scores.assign(item=scores["item"] % 300)
    save(pool_csv=rows.drop(columns="gold"), labels_csv=rows[["item", "team", "gold"]].dropna())
    joined, tidy = (run.records(f"mean {t} {IDS} --by team") for t in ("pool.csv --join labels.csv", "scores.csv"))
    assert [record["low"] for record in joined] == pytest.approx([record["low"] for record in tidy])


def test_a_join_by_row_numbers_beside_a_real_key_is_refused(run, scores):
    rows = scores.assign(item="q" + scores["item"].astype(str), id=range(600), tags=[[1]] * 600)
    save(pool_json=rows.drop(columns="gold"), labels_json=rows[["item", "gold", "tags"]].dropna().assign(id=range(120)))
    line = f"mean pool.json --join labels.json {FLAGS} --id"
    assert "pass --id item" in run.error(f"{line} id")
    run.same(f"{line} item", MEAN)


def test_items_averaged_from_some_of_their_rows_are_no_finite_pool(run, scores):
    save(t_csv=scores.assign(item=scores["item"] // 10), raters_csv=pd.concat([scores, scores.assign(gold=None)]))
    line = f"{IDS} --duplicates mean --fail-under 0"
    assert "--cluster" in run(f"mean t.csv {line} --finite-pool", 3).stderr
    run(f"mean t.csv {line}")
    run(f"mean raters.csv {line} --finite-pool")


def test_times_and_accents_match_across_formats(run, scores):
    times = pd.date_range("2024-01-01", periods=600, freq="30min", tz="Europe/Paris")
    rows = scores.assign(item=times, team=np.where(scores["item"] < 300, "é", "e\u0301"))
    save(pool_parquet=rows.assign(gold=np.nan, item=times.as_unit("ns")), labeled_csv=rows.dropna())
    Path("utc.json").write_text(rows.to_json(orient="records", date_format="iso"))
    run(f"update run.moe pool.parquet labeled.csv utc.json {IDS} --by team")
    assert (run.counts(), ms.load("run.moe").keys()) == ((120, 480), ["é"])


def test_the_same_bytes_read_another_way_are_other_rows(run, scores):
    run(f"update run.moe scores.csv {FLAGS} --where team=blue")
    assert "is now read with no such flag" in refused(run, "update run.moe scores.csv")
    run("update run.moe scores.csv --where team=red --again")
    run(f"update ids.moe scores.csv {IDS} --where team=red")
    assert "was fed with --where" in run("update ids.moe scores.csv").stderr
    for state in "run.moe", "ids.moe":
        run.same(f"mean {state}", MEAN)


def test_an_id_that_stands_for_several_rows_loses_none(run, scores):
    pool = scores.assign(item=scores["item"] % 250, gold=np.nan)
    save(a_parquet=pool[:250], b_parquet=pool[:400], window_parquet=pool[100:500], rest_csv=pool[400:])
    run(f"update run.moe a.parquet b.parquet {IDS}")
    assert "An id stands for several rows" in refused(run, "update run.moe window.parquet")
    run("update run.moe rest.csv")
    assert run.counts() == (0, 600)


def test_a_table_that_grows_from_a_few_scores(run, scores):
    save(a_parquet=scores[:4], b_parquet=scores)
    run.same(f"mean a.parquet b.parquet {FLAGS}", MEAN)


def test_again_vouches_only_for_the_file_that_it_came_with(run, scores):
    save(a_csv=scores[:400].assign(gold=None), b_csv=scores[200:].assign(gold=None))
    run(f"update run.moe a.csv {IDS}")
    for name in "a", "b":
        run(f"update {name}.moe {name}.csv {IDS} --again")
    assert "same rows" in refused(run, "merge run.moe b.moe -o run.moe")
    run("merge run.moe a.moe -o run.moe")
