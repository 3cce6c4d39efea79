"""--by as one table, --shares, and `shares`."""

import re

import pytest

import moe_stream as ms

FLAGS = "systems.csv --label gold --experts judge --by system"


def test_groups_are_one_table_with_each_note_once(run, systems):
    systems.loc[[0, 100, 101], "system"] = "new"
    systems.assign(gold=systems.gold.where(systems.prompt < 20)).to_csv("systems.csv", index=False)
    result = run(f"mean {FLAGS}")
    rows = {line.split()[0]: line.split()[1:] for line in result.stdout.splitlines()[2:7]}
    assert list(rows) == ["high", "low", "middle", "new", "overall"]
    for record in run.records(f"mean {FLAGS}"):
        size, labels, _, *figures = rows[record["group"]][:6]
        assert (int(size), int(labels)) == (record["n_labeled"] + record["n_unlabeled"], record["n_labeled"])
        expected = [record[key] for key in ("estimate", "low", "high")]
        assert [float(figure.strip("[,]")) for figure in figures] == pytest.approx(expected, abs=0.005)
        assert "!" in rows[record["group"]]
    assert rows["new"][:5] == ["3", "1", "needs", "2", "labels,"]
    codes = re.findall(r"\[([a-z-]+)\]$", result.stderr, re.MULTILINE)
    assert "few-labels" in codes
    assert len(codes) == len(set(codes))
    assert "In groups 'high', 'low', 'middle'" in result.stderr


@pytest.mark.parametrize(
    ("command", "row"),
    [("quantile -q 0.2 -q 0.8", "low, q = 0.8"), ("ols --covariates ease", "low: ease"), ("shares", "low: 1")],
)
def test_other_estimators_are_one_table_too(run, systems, command, row):
    output = run(f"{command} {FLAGS}").stdout
    assert output.count(" estimate ") == 1
    assert f"\n{row} " in output


def test_the_overall_mean_at_given_shares(run, systems):
    systems.replace("high", "new, t=1").to_csv("systems.csv", index=False)
    low, middle, high, overall = (r["estimate"] for r in run.records(f"mean {FLAGS} --shares 'new, t=1=0.7,low=0.3'"))
    assert overall == pytest.approx(0.7 * high + 0.3 * low)
    assert run.records(f"mean {FLAGS} --shares equal")[-1]["estimate"] == pytest.approx((low + middle + high) / 3)


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (f"{FLAGS} --shares low=0.5,hihg=0.5", 1, "Did you mean 'high'?"),
        (f"{FLAGS} --shares low=0.5,high=0.2", 1, "sum to 0.7"),
        (f"{FLAGS} --shares low=0.5,low=0.5", 2, "named twice"),
        (f"{FLAGS} --shares low=1,high", 2, "a=0.7,b=0.3"),
        (f"{FLAGS} --shares ''", 2, "a=0.7,b=0.3"),
        ("systems.csv --label gold --no-experts --shares equal", 2, "--by"),
    ],
)
def test_wrong_shares(run, systems, flags, status, words):
    assert words in run.error(f"mean {flags}", status)


def test_the_shares_of_a_rating(run, scores):
    scores = scores.assign(stars=(scores.x + 3).round().clip(1, 5).where(scores.gold.notna()))
    scores.to_csv("scores.csv", index=False)
    state = ms.Accumulator(["x"], label="stars")
    state.update(scores)
    (record,) = run.records("shares scores.csv --label stars --experts x")
    assert (record["names"], record["low"]) == (list("12345"), pytest.approx(state.shares().low))
    output = run("shares scores.csv --label stars --experts x").stdout
    assert output.count("●") == 5
    assert "coef" not in output
