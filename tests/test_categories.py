"""Categories and products, from Python."""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf

import moe_stream as ms
from moe_stream.dask import accumulate
from moe_stream.store import store_of
from tests.helpers import assert_same, codes

LEVELS = {"system": ["a", "b", "c"], "topic": ["u", "v"]}


def simulated(size=1200):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"item": range(size), "x": rng.normal(size=size), "z": rng.normal(1, size=size)})
    frame = frame.assign(**{name: rng.choice(levels, size) for name, levels in LEVELS.items()})
    quality = frame.x * (frame.system == "b") / 2 + (frame.topic == "v") + rng.normal(size=size) / 2
    label = rng.random(size) < 1 / (1 + np.exp(1 - 2 * quality))
    return frame.assign(judge=label + rng.normal(size=size), label=np.where(frame.item % 3, np.nan, label))


FRAME = simulated()
TERMS = ["x", "system", "x:system"]


def empty(covariates=TERMS, experts=("judge",), levels=LEVELS, **settings):
    used = {factor for name in [*covariates, *experts] for factor in name.split(":")}
    return ms.Accumulator(experts, covariates, categories={n: levels[n] for n in levels if n in used}, **settings)


def fed(*arguments, table=FRAME, **settings):
    state = empty(*arguments, **settings)
    state.update(table)
    return state


def assert_as_statsmodels(result, fit):
    """Those may order the factors of a product otherwise."""
    names = [sorted(name.replace("[T.", "[").replace("Intercept", "intercept").split(":")) for name in fit.params.index]
    order = [names.index(sorted(name.split(":"))) for name in result.names]
    assert len(order) == len(names)
    np.testing.assert_allclose(result.estimate, fit.params.to_numpy()[order], rtol=0, atol=1e-7)
    np.testing.assert_allclose(result.covariance, fit.cov_params().to_numpy()[np.ix_(order, order)], rtol=0, atol=1e-7)
    np.testing.assert_allclose(result.low, fit.conf_int().to_numpy()[order, 0], rtol=0, atol=1e-7)


@pytest.mark.parametrize("estimator", ["ols", "logistic", "poisson"])
@pytest.mark.parametrize(
    "formula",
    [
        "x + system + x:system",
        "x:z + topic",
        "z + x:system",
        "system + topic + system:topic",
        "topic + system:topic",
        "x + z + x:z + x:z:topic",
    ],
)
def test_classical_is_statsmodels(estimator, formula):
    result = getattr(fed(formula.split(" + ")), estimator)(method="classical")
    model = {"ols": smf.ols, "logistic": smf.logit, "poisson": smf.poisson}[estimator](f"label ~ {formula}", FRAME)
    assert_as_statsmodels(result, model.fit(cov_type="HC0", **({} if estimator == "ols" else {"disp": 0})))


def test_the_label_as_a_regressor_beside_categories():
    state = fed(["z", "system", "topic", "x:system"])
    fit = smf.ols("z ~ system + topic + x:system + label", FRAME).fit(cov_type="HC0")
    assert_as_statsmodels(state.ols(outcome="z", method="classical"), fit)
    assert state.logistic(outcome="topic", covariates=["system"]).names[1:] == ("system[b]", "system[c]", "label")
    with pytest.raises(ms.InputError, match="more than two levels"):
        state.ols(outcome="system")


def test_a_product_of_categories_alone_has_a_coefficient_for_each_cell_but_the_first():
    result = fed(["system:topic"]).ols(method="classical")
    means = FRAME.groupby(["system", "topic"]).label.mean().to_numpy()
    assert result.names[1:3] == ("system[a]:topic[v]", "system[b]:topic[u]")
    np.testing.assert_allclose(result.estimate, [means[0], *(means[1:] - means[0])])


@pytest.mark.parametrize("retained_rows", [100, 2000])
def test_the_default_is_that_of_columns_made_by_hand(retained_rows):
    columns = {"b": FRAME.system == "b", "c": FRAME.system == "c", "v": FRAME.topic == "v"}
    table = FRAME.assign(**columns, xb=FRAME.x * columns["b"] + 0.0, xc=FRAME.x * columns["c"] + 0.0)
    by_hand = fed(["x", "b", "c", "xb", "xc"], ["judge", "v"], table=table, retained_rows=retained_rows)
    state = fed(TERMS, ["judge", "topic"], retained_rows=retained_rows)
    for question in "mean", "ols":
        ours, theirs = getattr(state, question)(), getattr(by_hand, question)()
        np.testing.assert_allclose([ours.low, ours.high], [theirs.low, theirs.high], rtol=1e-9)
    assert list(ours.expert_weights) == ["judge", "topic[v]"]


def test_every_kind_of_chunk_gives_one_answer():
    expected = fed().ols()
    typed = FRAME.astype({"system": pd.CategoricalDtype(["c", "z", "b", "a"])})
    columns = FRAME.to_dict("list")
    tables = [
        typed,
        pa.table(typed),
        pa.table(columns),
        columns,
        pl.DataFrame(columns).cast({"system": pl.Categorical}),
    ]
    for table in tables:
        assert_same(fed(table=table).ols(), expected)
    for x in FRAME[["x", "system"]], FRAME[["x", "system"]].to_numpy(), FRAME[["x", "system"]].to_numpy().tolist():
        state = empty()
        state.update(FRAME.judge.to_numpy(), x=x, y=FRAME.label)
        assert_same(state.ols(), expected)
    state = fed(table=FRAME[20:])
    for row in FRAME[:10].to_dict("records"):
        state.update(row)
    for row in FRAME[10:20].itertuples():
        state.update(row.judge, x=[row.x, row.system], y=row.label)
    state.update(FRAME[:0])
    assert_same(state.ols(), expected)
    with dask.config.set(scheduler="synchronous"):
        terms = [*TERMS, "x:z"]
        assert_same(accumulate(dd.from_pandas(FRAME, npartitions=3), empty(terms)).ols(), fed(terms).ols())


def test_a_column_comes_before_a_product():
    plain = fed(["x", "z"]).ols().estimate
    np.testing.assert_allclose(fed(["x", "x:z"], table=FRAME.assign(**{"x:z": FRAME.z})).ols().estimate, plain)
    given, made = empty(["x", "x:z"]), empty(["x", "z", "x:z"])
    for state in given, made:
        state.update(FRAME.judge, x=FRAME[["x", "z"]].to_numpy(), y=FRAME.label)
    np.testing.assert_allclose(given.ols().estimate, plain)
    assert_same(made.ols(), fed(["x", "z", "x:z"]).ols())
    square = empty(["x", "x:x"])
    for rows in FRAME[:2], FRAME[2:]:
        square.update(rows.judge, x=rows.x, y=rows.label)
    assert_same(square.ols(), fed(["x", "x:x"]).ols())


def test_levels_match_as_ids_do():
    levels = {"system": [7, True, "é"]}
    a, b = (FRAME.system.map(dict(zip("abc", own, strict=True))) for own in ([7.0, 1, "é"], [" 7", "TRUE", "e\u0301"]))
    first = fed(table=FRAME.assign(system=a)[:600], levels=levels, id="item", unique_ids=True)
    settings = {"levels": {"system": ["7.0", "é", 1]}, "id": "item", "unique_ids": True}
    total = first + fed(table=FRAME.assign(system=b)[600:], **settings)
    assert total.ols().names[2:4] == ("system[True]", "system[é]")
    np.testing.assert_allclose(total.ols().low, fed().ols().low)
    with pytest.raises(ms.MergeError, match="the same rows"):
        first + fed(table=FRAME.assign(system=b)[500:], **settings)


@pytest.mark.parametrize("levels", [["b", "a", "c"], ["a", "b", "c", "d"]])
def test_states_merge_only_with_the_same_levels_and_base(levels):
    with pytest.raises(ms.MergeError, match=r"levels of 'system'.*--levels"):
        fed() + empty(levels={"system": levels})


def test_a_name_selects_all_its_columns():
    state = pickle.loads(pickle.dumps(fed(["x", "topic", "x:topic"], ["judge", "system"])))
    assert (state.covariates, state.experts, state.categories) == (
        ["x", "topic", "x:topic"],
        ["judge", "system"],
        LEVELS,
    )
    assert_same(state.ols(covariates=["topic"], experts=["system"]), fed(["topic"], ["system"]).ols())
    assert list(state.mean(experts=["system[c]"]).expert_weights) == ["system[c]"]
    with pytest.raises(ms.InputError, match="differences from 'x'"):
        state.ols(covariates=["x:topic"])
    with pytest.raises(ms.InputError, match="Keep the intercept"):
        state.ols(intercept=False)


def test_groups():
    groups = ms.Grouped("topic", ["judge"], TERMS, categories={"system": LEVELS["system"]})
    groups.update(FRAME)
    assert_same(ms.from_bytes(groups.to_bytes())["v"].ols(), fed(table=FRAME[FRAME.topic == "v"]).ols())


def test_a_blank_level_of_an_expert_is_a_missing_prediction():
    table = FRAME.assign(system=FRAME.system.where(FRAME.item % 10 > 0))
    results = [fed([], ["system"], table=own).mean() for own in (table, pa.table(table.astype({"system": "category"})))]
    assert_same(*results)
    assert "missing-predictions" in codes(results[0])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"system": "bb"}, r"row 4 .*'system': 'bb' is not among the levels 'a', 'b', 'c'.*categories="),
        ({"system": None}, r"row 4 .*'system': the covariate is missing"),
        ({"z": np.nan}, r"row 4 .*'z': the covariate is missing"),
        ({"x": 1e40, "z": 1e40}, r"row 4 .*'x:z'.*larger"),
    ],
)
def test_a_bad_row_changes_nothing(changes, words):
    state, table = fed(["system", "x:z"]), FRAME[:9].copy()
    before = state.to_bytes()
    table.loc[4, list(changes)] = list(changes.values())
    with pytest.raises(ms.InputError, match=words):
        state.update(table)
    assert state.to_bytes() == before
    state.update(table, seen=True)  # That row has no label, so it is skipped.


@pytest.mark.parametrize(
    ("covariates", "categories", "words"),
    [
        (["system"], ["system"], "each column's levels"),
        (["system"], {"system": "ab"}, "must be a list"),
        (["system"], {"system": {"a", "b"}}, "base first"),
        (["system"], {"system": ["a"]}, "two levels"),
        (["system"], {"system": ["a", None]}, "blank"),
        (["system"], {"system": [7, "7.0"]}, "are the same"),
        (["system"], {"system": range(300)}, "Each level"),
        (["x"], {"system": ["a", "b"]}, "neither a covariate nor an expert"),
        (["x"], {"label": ["a", "b"]}, "one role"),
        (["system", "system[b]"], {"system": ["a", "b"]}, "more than once"),
        (["system:system"], {"system": ["a", "b"]}, "by itself"),
        (["system:label"], {"system": ["a", "b"]}, "with the label"),
    ],
)
def test_bad_settings(covariates, categories, words):
    with pytest.raises(ms.InputError, match=words):
        ms.Accumulator(["judge"], covariates, categories=categories)


def test_bad_columns():
    for covariates, table, words in [
        (["x:w"], FRAME, "no column 'x:w'.*nor 'w'"),
        (["x:label"], FRAME, "with the label"),
        (TERMS, FRAME.assign(**{"x:system": 1}), "Rename"),
    ]:
        with pytest.raises(ms.InputError, match=words):
            fed(covariates, table=table)
    for table in FRAME, pl.DataFrame(FRAME.to_dict("list")).cast({"system": pl.Categorical}):
        with pytest.raises(ms.InputError, match="categories="):
            fed(["system"], table=table, levels={})


@pytest.mark.parametrize("level", ["a", "c"])
@pytest.mark.parametrize("arguments", [{}, {"outcome": "x"}])
def test_a_rare_level_warns_and_an_unlabeled_one_is_refused(level, arguments):
    def with_labels(count):
        dropped = FRAME.index[(FRAME.system == level) & FRAME.label.notna()][count:]
        return fed(["x", "system"], table=FRAME.assign(label=FRAME.label.drop(dropped)))

    assert "extrapolation" not in codes(with_labels(60).ols(**arguments))
    for count in 1, 9:
        (note,) = (note for note in with_labels(count).ols(**arguments).notes if note.code == "extrapolation")
        assert f"'system[{level}]': as few as {count}," in note.message
    with pytest.raises(ms.NotEnoughDataError, match=rf"No labeled row has the level 'system\[{level}\]'"):
        with_labels(0).ols(**arguments)
    assert "extrapolation" not in codes(with_labels(0).ols(covariates=["x"]))


def test_a_category_used_as_a_number_is_noted():
    plain = FRAME.assign(grade=FRAME.item % 4)
    table = plain.astype({"grade": "category"})
    states = [fed(["grade"], table=table), fed([], ["grade"], table=pa.table(table)), fed(["x:grade"], table=table)]
    states += [empty(["grade"]), ms.Grouped("topic", ["judge"], ["grade"])]
    states[-2].update(table.judge, x=table.grade, y=table.label)
    states[-1].update(table)
    for state in *states[:-1], states[-1]["u"]:
        (note,) = (note for note in state.copy().ols().notes if note.code == "category-as-number")
        assert not note.serious
        assert "'grade'" in note.message
    assert not store_of(fed(["grade"], table=plain)).notes
    assert not store_of(fed(["grade"], table=table, levels={"grade": range(4)})).notes


def test_a_category_is_one_expert():
    state = fed([], ["judge", "system"])
    rows = {row.name: row.result for row in state.compare().rows}
    assert_same(rows["system alone"], state.mean(experts=["system"]))
    assert_same(rows["mixture without system"], state.mean(experts=["judge"]))
    assert all((row.bias is None) == (row.expert != "judge") for row in state.audit().rows)
    with pytest.raises(ms.InputError, match="as free"):
        state.plan(width=0.1, costs={"label": 1, "system": 1})
    state = fed([], ["system"], table=FRAME.assign(system=FRAME.system.where(FRAME.item % 3 < 2)))
    assert_same(state.mean(partial=["system"]), state.mean(partial=["system[b]", "system[c]"]))


def test_a_level_is_no_measure_of_the_labels_scale():
    table = FRAME.assign(label=100 + 0 * FRAME.label, judge=20 * FRAME.judge)
    assert_same(*(fed([], experts, table=table).mean().labels_only for experts in (["judge"], ["judge", "system"])))
