"""`sample` by group and by cluster, the workbook, and the rows that labelers skip."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from moe_stream.feeding.skips import MOST_SKIPPED, not_reached
from moe_stream.reading import limits

DRAW = "sample systems.csv --id prompt,system --label gold"
MEAN = "mean pool.csv --id item --label gold --no-experts"


def sheet(run, line):
    return pd.read_csv(io.StringIO(run(line).stdout))


def test_so_many_of_each_group_take_turns_and_the_group_is_not_shown(run, scores, monkeypatch):
    scores.loc[:539, "team"] = "red"
    scores.to_csv("scores.csv", index=False)
    line = "sample scores.csv --id item --label gold --by team"
    drawn = sheet(run, f"{line} -n 20")
    assert list(drawn) == ["item", "draw_order", "gold"]
    turns = scores.team[drawn.item].to_numpy().reshape(20, 2)
    assert (turns[:, 0] != turns[:, 1]).all()
    assert set(turns[:, 0]) == {"red", "blue"}
    assert scores.gold[drawn.item].isna().all()
    monkeypatch.setattr(limits, "BLOCK_BYTES", 1000)
    assert sheet(run, f"{line} -n 60").item[:40].tolist() == drawn.item.tolist()
    assert "48 to 60 rows of each of 2 groups" in run(f"{line} -n 60").stderr


@pytest.mark.parametrize("by", ["", "--by system"])
def test_whole_clusters_stand_together(run, systems, by, monkeypatch):
    drawn = sheet(run, f"{DRAW} --cluster prompt -n 10 {by}")
    prompts = drawn.prompt.to_numpy().reshape(10, 3)
    assert (prompts == prompts[:, :1]).all()
    assert len(set(prompts[:, 0])) == 10
    assert prompts.min() >= 60
    assert drawn.system[::3].nunique() > 1, "no system may always come first"
    drawn.assign(gold=1)[:14].to_csv("round1.csv", index=False)
    monkeypatch.setattr(limits, "BLOCK_BYTES", 1000)
    rest = sheet(run, f"{DRAW} --cluster prompt -n 6 --join round1.csv")
    assert rest[["prompt", "system"]].to_numpy().tolist() == drawn[["prompt", "system"]][14:].to_numpy().tolist()


def test_an_id_that_groups_share_is_refused(run, systems):
    assert "--id prompt,system" in run.error("sample systems.csv --id prompt --label gold --by system -n 5")


def test_the_workbook_is_made_for_a_labeler(run):
    texts = ["<b>[red]=1+1 " * 15, "Short.", "word " * 2000]
    pd.DataFrame({"item": [1, 2, 3], "question": "Why? " * 30, "answer": texts}).to_csv("t.csv", index=False)
    line = """sample t.csv --id item -n 3 --choices '-1,0,say "no"' --instructions '=Be fair.' -o out.xlsx"""
    errors = run(line).stderr
    assert "tallest row shows: 1." in errors
    assert """give 'say "no"' numbers with --map""" in errors
    run(line)
    book = openpyxl.load_workbook("out.xlsx")
    rows, guide = book["to label"], book.active
    assert (guide["A2"].value, guide["A2"].data_type) == ("=Be fair.", "s")
    (menu,) = rows.data_validations.dataValidation
    assert (menu.type, menu.formula1, str(menu.sqref)) == ("list", '"-1,0,say ""no"""', "D2:D4")
    assert rows.freeze_panes == "A2"
    assert sum(column.width for column in rows.column_dimensions.values()) <= 125
    heights = {cell.value: rows.row_dimensions[cell.row].height for cell in rows["C"] if cell.alignment.wrap_text}
    assert heights["answer"] < heights[texts[1]] < heights[texts[0]] < heights[texts[2]] <= 409
    rows["D2"], rows["D3"] = 0, 1
    book.save("out.xlsx")
    assert run.records("mean t.csv --id item --join out.xlsx --label label --no-experts")[0]["n_labeled"] == 2
    assert "sheet" not in run("mean t.csv --id item --join out.xlsx --label label --no-experts").stderr
    book.create_sheet("round 2").append(["more"])
    book.save("more.xlsx")
    assert "the only sheet read" in run("mean t.csv --id item --join more.xlsx --label label --no-experts").stderr
    assert "2 labels" in run.error(line)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--choices 0,1 -o out.csv", ".xlsx"),
        ("--instructions Hello", ".xlsx"),
        ("--choices 0 -o out.xlsx", "two or more"),
        ("--choices 0,=A1 -o out.xlsx", "formula"),
        (f"--choices 0,{'a' * 300} -o out.xlsx", "255"),
    ],
)
def test_wrong_usage(run, systems, flags, words):
    assert words in run.error(f"{DRAW} -n 5 {flags}", 2)


def test_reading_flags_are_checked(run, systems):
    assert "matches no column" in run.error(f"{DRAW} -n 5 --where sytem=low")
    assert "by the label" in run.error(f"{DRAW} -n 5 --where gold!=1")


@pytest.mark.skipif(sys.platform == "win32", reason="needs ulimit")
def test_a_limit_on_file_size_is_a_clear_error(run, systems):
    command = f'ulimit -f 8; exec "$0" -B -m moe_stream {DRAW} -n 400 -o out.xlsx'
    done = subprocess.run(["sh", "-c", command, sys.executable], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "File too large" in done.stderr
    assert not Path("out.xlsx").exists()


@pytest.fixture
def filled(run, scores):
    """Draws 100 rows, and labels the first 80 but for some."""
    scores.drop(columns="gold").to_csv("pool.csv", index=False)

    def fill(skipped, flags=""):
        drawn = sheet(run, f"sample pool.csv --id item --label gold -n 100 {flags}")
        drawn["gold"] = np.where((drawn.index < 80) & ~drawn.index.isin(skipped), drawn.item % 2, np.nan)
        drawn.to_csv("round1.csv", index=False)
        return drawn

    return fill


@pytest.mark.parametrize("flags", ["", "--seed 123456", "--by team", "--cluster x"])
def test_over_one_skipped_row_in_twenty_warns(run, filled, flags):
    filled(range(3, 7), flags)
    assert "skipped-rows" not in run(f"{MEAN} --join round1.csv").stderr
    filled(range(3, 8), flags)
    errors = run(f"{MEAN} --by team --join round1.csv --fail-under 0", 3).stderr
    assert "round1.csv: 5 of the 80 rows drawn up to the last label have none, the first in line 5." in errors


def test_other_files_with_gaps_do_not_warn(run, filled):
    filled(range(20)).sort_values("item").to_csv("own.csv", index=False)
    assert "skipped-rows" not in run(f"{MEAN} --join own.csv").stderr
    filled((), "--by team").sort_values("item").to_csv("sorted.csv", index=False)
    assert "skipped-rows" not in run(f"{MEAN} --join sorted.csv").stderr


def test_the_warning_is_saved_and_ends_once_another_file_fills_the_gaps(run, filled):
    filled(range(0, 20, 2))[:20:2].assign(gold=1).to_csv("round2.csv", index=False)
    run(MEAN.replace("mean", "update run.moe") + " --join round1.csv")
    assert "skipped-rows" in run("mean run.moe").stderr
    run("update run.moe pool.csv --join round1.csv --join round2.csv")
    assert "skipped-rows" not in run("mean run.moe").stderr


@pytest.mark.parametrize("flags", ["", "--by team"])
def test_people_who_work_down_their_own_blocks_skip_nothing(run, filled, flags):
    waiting = [*range(10), *range(22, 40), *range(52, 60)]
    filled(waiting, flags)
    assert "skipped-rows" not in run(f"{MEAN} --join round1.csv").stderr
    filled([*waiting, 62, 65, 70], flags)
    assert "3 of the 44 rows up to each block's last label have none" in run(f"{MEAN} --join round1.csv").stderr


@pytest.mark.parametrize("rate", [0.15, 0.5, 0.8, 0.95])
def test_skipping_at_any_rate_is_not_taken_for_blocks(rate):
    for labeled in np.random.default_rng(1).random((200, 300)) > rate:
        assert (~labeled[~not_reached(labeled, np.arange(300))]).mean() > MOST_SKIPPED


@pytest.mark.parametrize(("id", "flags"), [("prompt,system", ""), ("item", "--cluster prompt")])
def test_a_large_cluster_that_is_skipped_whole_is_no_end_of_a_block(run, id, flags):
    pool = pd.DataFrame({"item": range(400), "prompt": np.arange(400) // 8, "system": np.arange(400) % 8})
    pool.to_csv("pool.csv", index=False)
    drawn = sheet(run, f"sample pool.csv --id {id} --label gold --cluster prompt -n 30")
    line = f"mean pool.csv --id {id} --label gold --no-experts --join round1.csv {flags}"

    def errors(blank):
        drawn.assign(gold=np.where(np.isin(drawn.index // 8, blank), np.nan, drawn.index % 2)).to_csv("round1.csv")
        return run(line).stderr

    assert "16 of the 240 rows" in errors([8, 20])
    assert ("skipped-rows" in errors(range(8, 15))) == bool(flags), "blocks are known where the id shows the clusters"


def test_the_sheets_in_a_joined_folder_are_checked(run, filled):
    drawn = filled(range(1, 20, 2))
    Path("sheets").mkdir()
    drawn[:50].to_csv("sheets/ann.csv", index=False)
    drawn[50:].to_csv("sheets/bob.csv", index=False)
    assert "ann.csv: 10 of the 50 rows drawn up to the last label" in run(f"{MEAN} --join sheets").stderr
    drawn[1:20:2].assign(gold=1).to_csv("sheets/late.csv", index=False)
    assert "skipped-rows" not in run(f"{MEAN} --join sheets --duplicates last").stderr


@pytest.mark.parametrize("command", ["mean {} --no-experts", "update run.moe {} --no-experts", "sample {} -n 5"])
def test_two_labels_are_refused_unless_a_column_has_that_name(run, scores, command):
    line = command.format("scores.csv --id item --label gold,x")
    assert "--label takes one column, and none is named 'gold,x'" in run.error(line)
    scores.rename(columns={"gold": "gold,x"}).to_csv("scores.csv", index=False)
    run(line)
