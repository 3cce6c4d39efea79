"""Anytime intervals, guards, plans and comparisons."""

import json

import numpy as np
import pytest

import moe_stream as ms
from tests.helpers import METHODS, assert_same, codes, huber_gradient, simulate

QUESTIONS = {
    "mean": {},
    "quantile": {"q": 0.5},
    "ols": {},
    "logistic": {},
    "poisson": {},
    "m_estimate": {"gradient": huber_gradient, "start": [0, 0, 0]},
}


def width(result):
    return result.high - result.low


def state_for(name, n):
    return simulate(n=n, kind={"logistic": "binary", "poisson": "counts"}.get(name, "normal"), covariates=2).fed()


@pytest.mark.parametrize("name", QUESTIONS)
def test_anytime_costs_about_half_again_at_the_planned_labels(name):
    ask = getattr(state_for(name, 500), name)
    ratio = width(ask(anytime=True, **QUESTIONS[name])) / width(ask(**QUESTIONS[name]))
    assert ratio == pytest.approx(1.55, abs=0.3 if name == "quantile" else 0.01)


def test_anytime_is_tightest_where_planned():
    acc = simulate(n=200).fed()
    widths = {planned: width(acc.mean(anytime=True, planned_labels=planned)) for planned in (20, 100, 200, 400, 5000)}
    assert min(widths, key=widths.get) == 200


@pytest.mark.parametrize("column", ["f2", "x1"])
def test_labeling_the_hardest_rows_is_not_representative(column):
    data = simulate(covariates=1)
    data.f[:100, 1] -= 0.8 * (column == "f2")
    data.x[:100] -= 0.8 * (column == "x1")
    with pytest.warns(ms.MoeStreamWarning, match=f"not-representative.*'{column}'"):
        result = data.fed().mean()
    assert "not-representative" in codes(result.labels_only)


def test_random_labels_are_seldom_called_unrepresentative():
    """At the designed rate of 0.5%, more than 11 alarms in 600 happen on 1 seed in 10,000."""
    assert (
        sum("not-representative" in codes(simulate(seed, 50, 300, "binary").fed().mean()) for seed in range(600)) <= 11
    )


@pytest.mark.parametrize(
    ("shards", "uneven"),
    [
        ([(200, 800), (20, 980)], True),
        ([(200, 800), (20, 980), (0, 50_000)], True),
        ([(100, 900), (110, 890)], False),
        ([(100, 900), (100, 900), (0, 50_000)], True),
        ([(200, 0), (0, 5000)], False),
        ([(1, 19)] * 10 + [(0, 20)] * 190 + [(50, 20_000)], False),
    ],
)
def test_uneven_labeling(shards, uneven):
    total = ms.merge(simulate(seed, *counts).fed() for seed, counts in enumerate(shards))
    assert ("uneven-labeling" in codes(ms.from_bytes(total.to_bytes()).mean())) == uneven


@pytest.mark.parametrize("kind", ["normal", "binary"])
@pytest.mark.parametrize("options", [{}, {"finite_pool": True}, {"anytime": True}, {"method": "moe+"}], ids=str)
def test_labeling_as_planned_gives_the_planned_width(kind, options):
    ratios = []
    for seed in range(12):
        data = simulate(seed, 200, 5000, kind)
        pilot = data.fed()
        aim = 0.7 * width(pilot.mean(**options))
        plan = pilot.plan(width=aim, **options)
        assert plan.more_labels == plan.labels_needed - 200 > 0
        assert plan.labels_needed_alone > plan.labels_needed
        ratios.append(width(data.but(n=plan.labels_needed).fed().mean(**options)) / aim)
    assert np.mean(ratios) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(("alternative", "z"), [("two-sided", 1.95996), ("greater", 1.64485)])
def test_a_plan_for_power_follows_the_textbook(alternative, z):
    data = simulate(n=200, unlabeled=5000)
    plan = data.fed().plan(effect=0.1, power=0.9, method="classical", alternative=alternative)
    assert plan.labels_needed == np.ceil(((z + 1.28155) / 0.1) ** 2 * data.y[:200].var())
    assert f"{plan.labels_needed:,} labels" in str(plan)


def test_an_aim_out_of_the_pools_reach():
    acc = simulate().fed()
    plan = acc.plan(width=0.01)
    assert (plan.labels_needed, plan.more_labels, plan.labels_needed_alone) == (None, None, None)
    assert "out of reach" in str(plan)
    assert 1000 < acc.plan(width=0.01, finite_pool=True).labels_needed <= 1100
    assert (acc.plan(width=5).labels_needed, acc.plan(width=5).more_labels) == (30, 0)


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"width": 1, "effect": 1},
        {"width": 0},
        {"effect": 0},
        {"effect": 1, "power": 80},
        {"width": 1, "power": 0.9},
        {"width": 1, "alternative": "less"},
    ],
)
def test_bad_plans(arguments):
    with pytest.raises(ms.InputError):
        simulate().fed().plan(**arguments)


@pytest.mark.parametrize("name", QUESTIONS)
def test_each_row_of_a_comparison_is_that_question_asked(name):
    acc, arguments = state_for(name, 100), QUESTIONS[name]
    table, ask = acc.compare(name, **arguments), getattr(acc, name)
    rows = {row.name: row.result for row in table.rows}
    assert len(rows) == 9
    assert_same(rows["mixture"], ask(**arguments))
    assert_same(rows["labels alone"], rows["mixture"].labels_only)
    assert_same(rows["f2 alone"], ask(experts=["f2"], **arguments))
    assert_same(rows["mixture without f1"], ask(experts=["f2", "f3"], **arguments))
    assert "mixture without f3" in str(table)
    json.dumps(table.to_dict(), allow_nan=False)


@pytest.mark.parametrize("method", METHODS)
def test_the_plain_average_is_one_expert(method):
    data = simulate()
    rows = {row.kind: row.result for row in data.fed().compare(method=method).rows}
    # The default's correction for outliers reads the range, and a state does not know the average's.
    tolerance = 1e-4 if method == "ridge" else 1e-9
    assert_same(rows["average"], data.but(f=data.f.mean(1, keepdims=True)).fed().mean(method=method), tolerance)


@pytest.mark.parametrize(("name", "arguments"), [("quantile", {}), ("mean", {"q": 0.5}), ("median", {})])
def test_compare_checks_its_arguments(name, arguments):
    with pytest.raises(ms.InputError, match=name):
        simulate().fed().compare(name, **arguments)


def test_labels_that_come_after_a_merge_count_toward_no_shards_rate():
    total, more = simulate(0, 50, 950).fed() + simulate(1, 50, 950).fed(), simulate(2, 300, 700)
    total.update(more.f, y=more.but(n=50).shown)
    total.update(more.f[50:300], y=more.y[50:300], seen=True)
    assert "uneven-labeling" not in codes(total.mean())
