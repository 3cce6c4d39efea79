"""--categorical, --levels and products."""

from pathlib import Path

import numpy as np
import pytest

import moe_stream as ms
from moe_stream.feeding.inputs import Purpose, gather
from moe_stream.feeding.watch.files import WatchedFiles
from moe_stream.reading.spec import InputSpec
from tests.cli.conftest import refused
from tests.helpers import assert_same

FLAGS = "--label gold --experts judge --covariates ease,system,ease:system,ease:size"
FOUND = f"{FLAGS} --categorical system"
DECLARED = f"{FLAGS} --levels system=high,low,middle"


@pytest.fixture
def table(systems):
    frame = systems.assign(item=range(600), size=np.arange(600) % 7)
    frame.to_csv("t.csv", index=False)
    return frame


def in_python(table, **settings):
    covariates, levels = ["ease", "system", "ease:system", "ease:size"], {"system": ["high", "low", "middle"]}
    state = ms.Accumulator(["judge"], covariates, label="gold", categories=levels, **settings)
    state.update(table)
    return state


def assert_fits(run, line, expected):
    record = run.records(line)[-1]
    assert record["names"] == list(expected.names)
    np.testing.assert_allclose([record["low"], record["high"]], [expected.low, expected.high], rtol=1e-8)


def test_every_way_to_read_gives_the_answer_of_python(run, table):
    expected = in_python(table).ols()
    table.astype({"system": "category"}).to_parquet("t.parquet")
    table.to_json("t.jsonl", orient="records", lines=True)
    table[["item", "ease", "judge", "gold"]].to_csv("pool.csv", index=False)
    Path("more.csv").write_text(table[["item", "system", "size"]].to_csv(index=False) + "999,unmatched,1\n")
    table[:200].to_csv("a.csv", index=False)
    table[200:].to_csv("b.csv", index=False)
    for inputs in "t.csv", "t.parquet", "t.jsonl", "a.csv b.csv", "pool.csv --join more.csv --id item":
        assert_fits(run, f"ols {inputs} {FOUND}", expected)
    assert_fits(run, f"ols t.csv {DECLARED}", expected)
    assert_fits(run, f"ols t.csv {FOUND} --outcome ease", in_python(table).ols(outcome="ease"))


def test_levels_are_sorted_as_groups_are_unless_declared(run, table):
    table.assign(system=table.system.map({"low": "10", "high": "9.0", "middle": "a,b"})).to_csv("t.csv", index=False)
    line = "ols t.csv --label gold --experts judge --covariates System"
    assert run.records(f"{line} --categorical system")[0]["names"][1:] == ["system[10]", "system[a,b]"]
    assert run.records(f"""{line} --levels 'system="a,b",10,9'""")[0]["names"][1:] == ["system[10]", "system[9]"]


def test_a_column_comes_before_a_product(run, table):
    table = table.assign(**{"ease:size": table.prompt % 5})
    table.to_csv("t.csv", index=False)
    assert_fits(run, f"ols t.csv {FOUND}", in_python(table).ols())
    run(f"update run.moe t.csv {FOUND}")
    table.drop(columns="size").to_csv("other.csv", index=False)
    run("update run.moe other.csv --again")


@pytest.mark.parametrize("ids", ["", "--id item"])
def test_a_state_takes_each_row_once(run, table, ids):
    for name, rows in ("a", table[:200]), ("b", table[200:]):
        rows.to_csv(f"{name}.csv", index=False)
        run(f"update {name}.moe {name}.csv {DECLARED} {ids}")
    assert_fits(run, "ols a.moe b.moe", in_python(table).ols())
    run(f"update run.moe a.csv {DECLARED} {ids}")
    assert "No labeled row has the level 'system[high]', 'system[middle]'" in run.error("ols run.moe")
    table.to_parquet("grown.parquet")
    run(f"update run.moe grown.parquet {FOUND}")
    assert_fits(run, "ols run.moe", in_python(table).ols())
    table[:3].assign(item=[700, 701, 702], system=["low", "lwo", "low"]).to_csv("new.csv", index=False)
    message = refused(run, "update run.moe new.csv")
    assert "line 3, column 'system': 'lwo' is not among the levels" in message
    assert "--levels system=" in message
    assert "made with the levels" in refused(run, "update run.moe t.csv --levels system=low,high,middle")
    assert "made without --categorical" in refused(run, "update run.moe t.csv --categorical ease")


def test_rows_that_differ_only_in_their_level_are_other_rows(run, table):
    table.assign(system=table.system[::-1].to_numpy()).to_csv("other.csv", index=False)
    run(f"update run.moe t.csv other.csv {FOUND}")
    assert run.counts() == (360, 840)


def test_rows_fed_in_python_are_known_again(run, table):
    in_python(table[:450], id="item", unique_ids=True).save("run.moe")
    assert "other predictions" not in run("update run.moe t.csv").stderr
    assert_fits(run, "ols run.moe", in_python(table).ols())


def test_repeated_ids_have_one_level(run, table):
    retry = table[100:101].assign(system="high").to_csv(index=False, header=False)
    run(f"update run.moe t.csv {FOUND} --id item --duplicates last")
    Path("t.csv").write_text(Path("t.csv").read_text() + retry)
    assert "changes the value for the id '100'" in refused(run, "update run.moe t.csv --duplicates last")
    assert "have different levels" in run.error(f"ols t.csv {FOUND} --id item --duplicates mean")
    table.loc[100, "system"] = "high"
    assert_fits(run, f"ols t.csv {FOUND} --id item --duplicates last", in_python(table).ols())


def test_a_saved_state_is_asked_by_the_names_that_it_was_given(run, table):
    run(f"update run.moe t.csv {FOUND} --experts size --categorical size".replace(",ease:size", ""))
    (record,) = run.records("ols run.moe --covariates system --experts size")
    assert record["names"] == ["intercept", "system[low]", "system[middle]"]
    assert list(record["expert_weights"]) == [f"size[{level}]" for level in range(1, 7)]
    assert run.records("ols run.moe --covariates ease --no-experts")[0]["names"] == ["intercept", "ease"]
    assert "Name 'ease' too" in run.error("ols run.moe --covariates ease:system")
    assert run.records("info run.moe")[0]["categories"]["system"] == ["high", "low", "middle"]
    assert "high (base), low, middle" in run("info run.moe").stdout
    for command in "compare", "audit":
        assert "size" in run(f"{command} run.moe").stdout
    run("report run.moe --of ols -o page.html")
    assert "ease:system[low]" in Path("page.html").read_text("utf-8")


def test_names_stay_text_on_a_terminal(run, table, monkeypatch):
    table.assign(system=table.system.map({"low": "b", "high": "/a", "middle": "/red"})).to_csv("t.csv", index=False)
    for name in "FORCE_COLOR", "TTY_COMPATIBLE":
        monkeypatch.setenv(name, "1")
    for watch in "", "--until-width 99":
        shown = run(f"ols t.csv {FOUND} {watch} --ignore extrapolation").stdout
        assert "system[b]" in shown
        assert "system[/red]" in shown


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--covariates system", 1, "pass --categorical system"),
        ("--covariates ease --experts system", 1, "pass --categorical system"),
        ("--covariates ease --categorical system", 1, "neither a covariate nor an expert"),
        ("--covariates ease:sise", 1, "its factor 'sise' matches no column"),
        ("--covariates ease:gold", 1, "a product with the label"),
        ("--covariates system --categorical system --where system=low", 1, "only the level 'low'"),
        ("--covariates system --levels system=low,high", 1, "line 402, column 'system': 'middle'"),
        ("--covariates system --levels system", 2, "as in system=a,b"),
        ("--covariates system --levels system=a,b --levels system=c,d", 2, "only once"),
    ],
)
def test_refusals(run, table, flags, status, words):
    assert words in run.error(f"ols t.csv --label gold --experts judge {flags}", status)


def test_a_category_of_parquet_used_as_a_number_is_noted(run, table):
    table.astype({"size": "category"}).to_parquet("t.parquet")
    line = "ols t.parquet --label gold --experts judge --covariates size"
    assert [note["code"] for note in run.records(line)[0]["notes"]] == ["category-as-number"]
    assert "category-as-number" not in run(f"{line} --categorical size").output


@pytest.mark.parametrize("joined", [False, True])
def test_a_watch_finds_a_new_level(run, table, joined):
    flags = {"label": "gold", "experts": ("judge",), "covariates": ("system,ease:size",), "categorical": ("system",)}
    table.drop(columns="system").to_csv("pool.csv", index=False)
    spec = InputSpec.of("pool.csv" if joined else "t.csv", {"id": "item", "join": ["t.csv"] * joined} | flags)
    files = WatchedFiles(spec, Purpose(quantiles=False, needs_covariates=True))
    for rows, coefficients in (400, 3), (600, 4), (400, 3):
        version = table.assign(system=table.system.where(table.item < rows, "low")) if joined else table[:rows]
        version.to_csv("t.csv", index=False)
        result = files.read()[0].ols()
        assert len(result.names) == coefficients
        assert_same(result, gather(spec).state.ols())


def test_the_advice_for_a_new_expert_keeps_the_levels(run, table):
    run(f"update run.moe t.csv {FLAGS} --levels system=low,high,middle,later")
    advice = refused(run, "update run.moe t.csv --experts prompt").partition("moe-stream ")[2]
    run(advice)
    assert run.records("info NEW.moe")[0]["categories"] == {"system": ["low", "high", "middle", "later"]}
