import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

import moe_stream as ms
from tests.helpers import METHODS, assert_same, assert_same_records, codes, numbers, saved_record, simulate


def frame_of(data, groups):
    columns = {f"f{j + 1}": column for j, column in enumerate(data.f.T)}
    return pd.DataFrame(
        {**columns, "label": data.shown, "g": np.resize(groups, len(data.y)), "item": range(len(data.y))}
    )


def grouped(frame, by="g", **settings):
    groups = ms.Grouped(by, 3, **settings)
    groups.update(frame)
    return groups


FRAME = frame_of(simulate(n=300), ["b", "a", "b"])


@pytest.mark.parametrize(
    "form",
    [
        lambda f: f,
        lambda f: f.astype({"g": "category"}),
        lambda f: f.to_dict("list"),
        lambda f: pl.DataFrame(f.to_dict("list")),
        lambda f: pa.table(f.to_dict("list")),
        lambda f: pa.table(f.astype({"g": "category"})),
    ],
)
def test_each_group_is_the_accumulator_of_its_rows(form):
    groups = grouped(form(FRAME), id="item")
    groups.update(form(FRAME), seen=True)
    assert groups.keys() == ["a", "b"]
    assert (groups.n_labeled, groups.n_unlabeled) == (300, 1000)
    for key, rows in FRAME.groupby("g"):
        alone = ms.Accumulator(3)
        alone.update(rows)
        assert_same(groups[key].mean(), alone.mean())


def test_groups_merge_and_save_with_their_keys(tmp_path):
    frame = FRAME.assign(size=np.resize([10, 9], 1300))
    one, two = grouped(frame[:701], ["g", "size"]), grouped(frame[701:].astype({"size": str}), ["size", "g"])
    (one + two).save(tmp_path / "groups.moe")
    total = ms.load(tmp_path / "groups.moe")
    assert total.keys() == [("a", 9), ("a", 10), ("b", 9), ("b", 10)]
    assert_same(total.overall(), grouped(frame, ["g", "size"]).overall())
    with pytest.raises(ms.MergeError, match=r"In group .* twice"):
        total + one
    with pytest.raises(ms.MergeError, match="grouped by"):
        total + grouped(frame)


@pytest.mark.parametrize("kind", ["normal", "binary"])
@pytest.mark.parametrize(
    "options", [*({"method": m} for m in METHODS), {"anytime": True}, {"finite_pool": True}], ids=str
)
def test_the_overall_mean_of_one_group_is_its_mean(kind, options):
    data = simulate(kind=kind)
    assert_same(grouped(frame_of(data, ["all"])).overall(**options), data.fed().mean(**options))


def test_overall_weighs_groups_by_their_pools():
    frame = FRAME.assign(label=FRAME.label + 10 * (FRAME.g == "a"))
    frame.loc[(frame.g == "a") & (frame.index > 120), "label"] = np.nan
    groups, share = grouped(frame), (frame.g == "a").mean()
    a, b = groups.means(finite_pool=True).values()
    result = groups.overall(finite_pool=True)
    assert result.estimate == pytest.approx(share * a.estimate + (1 - share) * b.estimate)
    within = np.hypot(share * a.standard_error, (1 - share) * b.standard_error)
    assert within <= result.standard_error < 1.01 * within  # two groups share little bias
    assert groups.overall().standard_error ** 2 > 0.9 * 100 * share * (1 - share) / 1300


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_a_difference_of_labels_alone_is_welchs_test(alternative):
    frame = FRAME.dropna()
    mirrored = frame.assign(label=2 * frame.groupby("g").label.transform("mean") - frame.label)
    frame = pd.concat([frame, mirrored])  # skewed labels would lengthen one arm
    expected = stats.ttest_ind(*(frame.label[frame.g == key] for key in "ab"), equal_var=False, alternative=alternative)
    result = grouped(frame).difference("a", "b", alternative=alternative)
    assert (result.low, result.high) == pytest.approx(tuple(expected.confidence_interval()))
    assert result.pvalue() == pytest.approx(expected.pvalue)


def test_groups_that_all_pass_may_still_differ():
    result = grouped(FRAME.assign(label=FRAME.label * 0 + 1)).difference("a", "b")
    np.testing.assert_allclose(numbers(result), [0, -3.9 / 103.9, 3.9 / 203.9], atol=1e-3)


def test_notes_and_errors_name_their_group():
    frame = FRAME.assign(g=np.where(FRAME.index % 30 == 0, "small", "large"))
    with pytest.warns(ms.MoeStreamWarning, match="few-labels: In group 'small'"):
        assert "few-labels" in codes(grouped(frame).overall(shares="equal"))
    (note,) = (note for note in grouped(frame).overall().notes if note.code == "few-labels")
    assert not note.serious  # by its share of the pool, the small group counts for too little to matter
    frame.loc[1299, "g"] = "unlabeled"
    groups = grouped(frame)
    with pytest.raises(ms.NotEnoughDataError, match="In group 'unlabeled'"):
        groups.overall()
    with pytest.raises(KeyError, match="Did you mean 'small'"):
        groups["smal"]
    with pytest.raises(ms.InputError, match="two different groups"):
        groups.difference("small", "small")


@pytest.mark.parametrize(("column", "value"), [("g", None), ("g", " "), ("f2", np.inf)])
def test_a_bad_row_changes_no_group(column, value):
    groups, frame = grouped(FRAME), FRAME.copy()
    before = groups.to_bytes()
    frame.loc[1200, column] = value
    with pytest.raises(ms.InputError, match=f"row 1200 .*column '{column}'"):
        groups.update(frame)
    assert groups.to_bytes() == before


def test_truth_values_are_one_group_in_any_spelling():
    groups = grouped(frame_of(simulate(), np.array(["true", True, "FALSE", "TRUE"], object)))
    assert (len(groups), groups[True].n_labeled, groups["false"].n_labeled) == (2, 75, 25)


def test_many_small_groups_are_each_the_accumulator_of_its_rows():
    rng = np.random.default_rng(0)
    frame = FRAME.assign(g=rng.integers(70, size=1300), w=rng.lognormal(size=1300)).sample(frac=1, random_state=0)
    groups, settings = ms.Grouped("g", 3, id="item", weight="w"), {"id": "item", "weight": "w"}
    for start in range(0, 1300, 400):
        groups.update(frame[start : start + 400])
    for key, rows in frame.groupby("g"):
        alone = ms.Accumulator(3, **settings)
        alone.update(rows)
        records = saved_record(groups[key]), saved_record(alone)
        assert_same_records(*({k: v for k, v in each.items() if ".tallies." not in k} for each in records))


@pytest.mark.parametrize("size", [40, 60_000])
def test_a_bad_value_is_placed_in_the_whole_chunk(size):
    groups, table = ms.Grouped("g", 3), {"g": np.arange(size) % 2, **{f"f{j}": np.ones(size) for j in (1, 2, 3)}}
    table["f2"][size - 3] = np.inf
    with pytest.raises(ms.InputError, match=f"row {size - 3} .* column 'f2'"):
        groups.update(table)
    assert not groups.keys()
