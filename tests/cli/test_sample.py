import csv
import io
import re
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

from moe_stream.reading import limits

DRAW = "sample scores.csv --id item --label gold"
ODD_IDS = ["=1+1", "+49", "-x", "@a", "-7", "007", "7", "1234567890123456789", "1234567890123456788", "é,ü"]


def drawn(run, line):
    return [row[0] for row in csv.reader(io.StringIO(run(line).stdout))][1:]


def test_it_lists_unlabeled_rows_with_an_empty_label_and_no_scores(run, scores):
    header, *rows = csv.reader(io.StringIO(run(f"{DRAW} -n 1000").stdout))
    assert header == ["item", "team", "gold"]
    assert sorted(int(item) for item, _, _ in rows) == scores.item[scores.gold.isna()].tolist()
    assert {label for _, _, label in rows} == {""}


def test_text_is_copied_and_verdicts_are_not(run):
    Path("t.csv").write_text(
        "item,answer,ok,score,why,,why2,why2,topic,gradingResult.reason\n"
        "1,Paris,yes,error,Right.,x,a,b,maps,All assertions passed\n2,,no,0.5,Wrong.,x,a,b,sums,Expected 4\n"
    )
    result = run("sample t.csv --id item -n 2")
    assert result.stdout.startswith("item,answer,topic,label\n")
    assert "may hold a verdict: 'why', 'gradingResult.reason', 'ok', 'score'." in result.stderr
    assert run("sample t.csv --id item -n 2 --experts topic").stdout.startswith("item,answer,label\n")
    assert run("sample t.csv --id item -n 2 --show score").stdout.startswith("item,score,label\n")


def test_the_order_is_fixed_by_id_and_seed(run, scores, monkeypatch):
    first = drawn(run, f"{DRAW} -n 50")
    assert first[:4] == ["348", "346", "562", "152"], "a campaign must go on after an upgrade"
    assert drawn(run, f"{DRAW} -n 80")[:50] == first
    assert len(set(drawn(run, f"{DRAW} -n 50 --seed 1")) & set(first)) < 20
    scores[:299:-1].to_parquet("a.parquet")
    scores[:300].to_csv("b.csv", index=False)
    monkeypatch.setattr(limits, "BLOCK_BYTES", 1000)
    assert drawn(run, "sample a.parquet b.csv --id item --label gold -n 50") == first


def test_the_order_has_no_trend_in_the_ids(run):
    pd.DataFrame({"item": range(20_000)}).to_csv("ids.csv", index=False)
    ids = np.array(drawn(run, "sample ids.csv --id item -n 2000"), int)
    for bins in ids // 1000, ids % 20:
        assert stats.chisquare(np.bincount(bins)).pvalue > 1e-4


def test_the_next_round_goes_on_where_the_labels_end(run, scores):
    order = drawn(run, f"{DRAW} -n 30")
    Path("round1.csv").write_text("item,gold\n" + "".join(f"{i},good\n" for i in order[:10]) + f"{order[10]},\n")
    assert drawn(run, f"{DRAW} -n 20 --join round1.csv --map good=1") == order[10:]


def test_an_id_counts_as_labeled_if_any_of_its_rows_is(run):
    Path("log.csv").write_text("item,label\na,\nb,\nb,\na,1\n")
    result = run("sample log.csv --id item -n 5")
    assert result.stdout == "item,label\nb,\n"
    assert "listed once" in result.stderr


def test_a_prefixed_label_keeps_its_own_name(run, scores):
    Path("human.csv").write_text("item,ok\n1,1\n")
    assert run("sample scores.csv --id item --label h.ok --join h=human.csv -n 1").stdout.startswith("item,team,ok\n")


@pytest.fixture
def odd(run):
    texts = ["=cmd|' /C calc'!A0", "\t@SUM(1)", "+1", "a;=1", "a\n-b", "-0.5", "\x1b[2J", "", 'say "hi"', "x"]
    pd.DataFrame({"=id": ODD_IDS, "@text": texts, "f": range(10)}).to_csv("odd.csv", index=False)
    return "odd.csv --id =id --label +gold"


@pytest.mark.parametrize("name", ["out.csv", "out.tsv"])
def test_text_files_hold_no_formula_and_join_back(run, odd, name):
    result = run(f"sample {odd} -n 10 --show @text -o {name}")
    assert "write an .xlsx file" in result.stderr
    text, delimiter = Path(name).read_text("utf-8-sig"), "," if name == "out.csv" else "\t"
    assert "\x1b" not in text
    for guess in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=guess) for cell in row]
        assert not [cell for cell in cells if re.match(r"[=+@]|-(?![0-9])", cell)]
    header, *rows = csv.reader(io.StringIO(text), delimiter=delimiter)
    with open(name, "w", encoding="utf-8", newline="") as file:
        labeled = [[*row[:2], 10 * ODD_IDS.index(row[0].strip())] for row in rows]
        csv.writer(file, delimiter=delimiter).writerows([header, *labeled])
    (record,) = run.records(f"mean {odd} --experts f --join {name}")
    assert (record["n_labeled"], record["estimate"]) == (10, pytest.approx(45))


def test_a_workbook_holds_only_text_and_joins_back(run, odd):
    run(f"sample {odd} -n 10 --show @text -o out.xlsx")
    book = openpyxl.load_workbook("out.xlsx")
    header, *rows = book.active.iter_rows()
    assert {cell.data_type for row in [header, *rows] for cell in row if cell.value} == {"s"}
    for row in rows:
        row[2].value = 10 * ODD_IDS.index(row[0].value)
    book.save("out.xlsx")
    (record,) = run.records(f"mean {odd} --experts f --join out.xlsx")
    assert (record["n_labeled"], record["estimate"]) == (10, pytest.approx(45))
    assert "10 labels" in run.error(f"sample {odd} -n 10 --show @text -o out.xlsx")


@pytest.mark.parametrize(
    "content", ["item,gold\n1,1\n", "item;gold\n1;unsure", "item,gold,mine\n1,,1\n", "item,label\n1,1\n", 'item,"go']
)
def test_it_overwrites_nothing_that_may_hold_labels(run, scores, content):
    Path("out.csv").write_text(content)
    assert "a new name" in run.error(f"{DRAW} -n 5 -o out.csv")
    assert Path("out.csv").read_text() == content


def test_it_replaces_an_unfilled_list_but_never_an_input(run, scores):
    run(f"{DRAW} -n 5 -o out.csv")
    run(f"{DRAW} -n 9 -o out.csv --show team")
    assert len(pd.read_csv("out.csv")) == 9
    assert "also an input" in run.error("sample out.csv --id item --label gold --show team -n 2 -o out.csv")


def test_refusals(run, scores):
    Path("blank.csv").write_text("item,f\n1,2\n,3\n")
    assert "line 3" in run.error("sample blank.csv --id item -n 1")
    scores.dropna().to_csv("full.csv", index=False)
    assert "no row is unlabeled" in run.error("sample full.csv --id item --label gold -n 1")
    assert "labels only" in run.error(f"{DRAW} -n 1 --join blank.csv")
    assert ".xlsx" in run.error(f"{DRAW} -n 1 -o out.parquet", status=2)
    assert "Did you mean 'gold'" in run.error("sample scores.csv --id item --label glod -n 1")
    run("update run.moe scores.csv --label gold --experts 'pred_*'")
    assert "Name the table" in run.error("sample run.moe --id item -n 1")


def test_memory_does_not_grow_with_the_table(run, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 1 << 16)
    peaks = []
    for rows in 300_000, 1_200_000:
        Path("big.csv").write_text("item,label\n" + "".join(f"{i},\n" for i in range(rows)))
        tracemalloc.start()
        run("sample big.csv --id item -n 100")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 4 * 900_000
