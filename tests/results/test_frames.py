"""`to_frame()` gives each result's own numbers, a row for each thing estimated."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import moe_stream as ms

BOUNDS = ["estimate", "low", "high"]


def bounds(result):
    return [getattr(result, name) for name in BOUNDS]


def grouped(keys, by="system"):
    """Each key's rows have a higher mean than those of the key before it."""
    rng = np.random.default_rng(0)
    groups = ms.Grouped(by, ["j"], label="y")
    for mean, key in enumerate(keys):
        y = rng.normal(mean, 0.3, 400)
        columns = dict(zip(by, key, strict=True)) if isinstance(by, list) else {by: key}
        columns = {name: [value] * 400 for name, value in columns.items()}
        groups.update(columns | {"j": y + rng.normal(0, 0.1, 400), "y": np.where(np.arange(400) < 40, y, np.nan)})
    return groups


@pytest.mark.parametrize("kind", ["mean", "one-sided", "quantile", "shares", "ols", "difference"])
def test_an_estimate_has_a_row_for_each_name(results, kind):
    result = results[kind]
    frame = result.to_frame()
    assert tuple(frame.index) == result.names
    np.testing.assert_array_equal(frame[BOUNDS], np.column_stack(bounds(result)))


def test_a_ranking_is_best_first_and_keeps_a_group_without_labels(results):
    ranking = results["ranking"]
    frame = ranking.to_frame()
    assert list(frame)[:6] == ["group", *BOUNDS, "best_rank", "worst_rank"]
    assert (frame.group[0], frame.group[3]) == ("b", "unlabeled")
    assert frame[BOUNDS][:3].to_numpy().tolist() == [bounds(row.result) for row in ranking.rows[:3]]
    for name in "group", "best_rank", "worst_rank", "n_labeled", "n_unlabeled":
        assert frame[name].tolist() == [getattr(row, name) for row in ranking.rows]
    assert frame.loc[3, BOUNDS].isna().all()
    assert frame.in_doubt.tolist() == [False, False, False, True]
    assert (frame.estimate.dtype, frame.best_rank.dtype) == (np.float64, np.int64)


@pytest.mark.parametrize(
    ("by", "keys"),
    [
        ("system", [7, 2**60 + 1]),
        ("system", [False, True]),
        ("system", ["007", "$b$"]),
        ("system", [1, 2.5]),
        ("system", [1, "b"]),
        (["system", "shots"], [("a", 0), ("a", 5)]),
    ],
)
def test_a_frames_keys_are_the_groups_own(by, keys):
    groups = grouped(keys, by)
    own = list(groups)
    assert own == keys
    for result, expected in (groups.rank(), own[::-1]), (groups.plan(budget=200), own):
        found = result.to_frame().group.tolist()
        assert [(key, type(key)) for key in found] == [(key, type(key)) for key in expected]


def test_metrics(results):
    metrics = results["metrics"]
    frame = metrics.to_frame()
    assert frame.metric.tolist() == list(metrics)
    assert frame[BOUNDS].to_numpy().tolist() == [bounds(result) for result in metrics.values()]


def test_a_comparison(results):
    rows, frame = results["comparison"].rows, results["comparison"].to_frame()
    assert frame[["name", "kind", *BOUNDS, "width"]].to_numpy().tolist() == [
        [row.name, row.kind, *bounds(row.result), row.width] for row in rows
    ]


def test_a_comparison_of_regressions_has_a_row_for_each_coefficient(results):
    rows, frame = results["ols comparison"].rows, results["ols comparison"].to_frame().set_index(["name", "term"])
    assert len(frame) == 2 * len(rows)
    for row in rows:
        assert frame.loc[(row.name, "x"), BOUNDS].tolist() == [values[1] for values in bounds(row.result)]


def test_an_audit(results):
    audit = results["audit"]
    assert audit.to_frame().to_dict("records") == [row.to_dict() for row in audit.rows]


def test_a_measure_that_does_not_apply_is_nan():
    frame = grouped(["a"])["a"].audit().to_frame()
    assert frame.kappa.dtype == np.float64
    assert frame.kappa.isna().all()


def test_a_plan_is_one_row():
    plan = grouped(["a"])["a"].plan(width=0.1, costs={"y": 1, "j": 0.01})
    (row,) = plan.to_frame().to_dict("records")
    assert (row["labels_needed"], row["cost"], row["width"]) == (plan.labels_needed, plan.cost, 0.1)
    assert row["rows_needed_j"] == plan.rows_needed["j"] > 0
    assert pd.isna(row["power"])


def test_a_plan_for_groups_has_a_row_for_each():
    plan = grouped(["a", "b"]).plan(budget=200, costs={"y": 1, "j": 0.01})
    assert plan.to_frame()[["group", "labels_needed", "rows_needed_j"]].to_numpy().tolist() == [
        [each.group, each.labels_needed, each.rows_needed["j"]] for each in plan.groups
    ]


def test_without_pandas_the_error_gives_the_way_out(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    for result in results.values():
        with pytest.raises(ImportError, match="pip install pandas"):
            result.to_frame()


def test_an_answer_loads_neither_pandas_nor_matplotlib():
    script = """
import sys, moe_stream as ms
groups = ms.Grouped("g", [], label="y")
groups.update({"g": ["a", "b"] * 40, "y": list(range(80))})
groups.rank()._repr_html_()
print(sorted({"pandas", "matplotlib"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"
