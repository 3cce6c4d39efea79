"""The tables of one command are one table: split at random into files and formats, they give the tidy answer."""

import os

import numpy as np
import pandas as pd
import pytest

import moe_stream as ms
from tests.cli.conftest import refused
from tests.helpers import assert_same, codes, mean_of

SIZE = 150
FLAGS = "--id item --label gold --experts a,b"
WRITERS = {
    "csv": lambda rows, path: rows.to_csv(path, index=False),
    "tsv": lambda rows, path: rows.to_csv(path, index=False, sep="\t"),
    "jsonl": lambda rows, path: rows.to_json(path, orient="records", lines=True),
    "parquet": lambda rows, path: rows.to_parquet(path, index=False),
}


def tidy(seed=0, systems=("x",)):
    """The same items for each system. `a` is a score, `b` a verdict, and every third item is labeled."""
    rng, size = np.random.default_rng(seed), SIZE * len(systems)
    truth, item = (rng.random(size) < 0.6) * 1.0, np.arange(size) % SIZE
    columns = {"item": item, "system": np.repeat(systems, SIZE), "part": rng.integers(4, size=SIZE)[item]}
    columns |= {"a": rng.normal(truth, 0.5).round(3), "b": np.where(rng.random(size) < 0.8, truth, 1 - truth)}
    return pd.DataFrame(columns | {"gold": np.where(item % 3, np.nan, truth)})


def with_repeats(rng, rows, how, columns):
    """Failed calls, retries and further annotators, of which `how` makes the rows as they were."""
    if not how:
        return rows.sample(frac=1, random_state=rng)
    again, failed = (rows[rng.random(len(rows)) < 0.3] for _ in range(2))
    failed = failed.assign(**{name: np.nan for name in columns if rng.random() < 0.7})
    shifts = {"last": [0.5], "mean": [0.5, -0.25, -0.25], "min": [0.5], "max": [-0.5]}[how]
    others = [again.assign(**{name: again[name] + shift for name in columns}) for shift in shifts]
    places = pd.Series(rng.random(len(rows)), rows.index)
    # Under "last", an item's right row comes after its others.
    every = pd.concat([rows, failed, *others])
    order = [places, *(places[part.index] * rng.random(len(part)) for part in (failed, *others))]
    return every.iloc[np.argsort(np.concatenate(order))]


def as_long(rows):
    others = [name for name in rows if name not in ("a", "b")]
    return rows.melt(others, ["a", "b"], "judge", "value")


def split(rng, rows, folder):
    """The rows in their order, as a few inputs or as one folder."""
    parts = [
        rows.iloc[own] for own in np.split(np.arange(len(rows)), np.sort(rng.integers(1, len(rows), rng.integers(4))))
    ]
    parts, way = [part for part in parts if len(part)], rng.choice(["files", "folder", "frames"])
    if way == "frames":
        return [part.reset_index(drop=True) for part in parts]
    os.mkdir(folder)
    paths = [f"{folder}/{number}.{rng.choice(list(WRITERS))}" for number in range(len(parts))]
    for part, path in zip(parts, paths, strict=True):
        WRITERS[path.split(".")[1]](part, path)
    return [folder] if way == "folder" else paths


@pytest.mark.parametrize("seed", range(60))
def test_any_split_gives_the_tidy_answer(run, seed):
    rng = np.random.default_rng(seed)
    by, pivot, where, joined, named = rng.random(5) < 0.5
    how, key = rng.choice([None, "last", "mean", "min", "max"]), ["item", "system"][: 1 + by]
    rows = tidy(seed, ("x", "y") if by else ("x",))
    flags = {"id": "item", "label": "gold", "experts": ["a", "b"], "by": "system" if by else None}
    expected = ms.read(rows[rows.part > 0] if where else rows, **flags)

    flags |= {"duplicates": how, "where": "part>0" if where else None, "pivot": "judge=value" if pivot else None}
    if joined:
        labels = split(rng, with_repeats(rng, rows[[*key, "gold"]].dropna(), how, ["gold"]), "labels")
        flags |= {"join": [{"h": own} for own in labels], "label": "h.gold"} if named else {"join": labels}
        rows = rows.drop(columns="gold")
    varied = ["value"] if pivot else ["a", "b"] if joined else ["a", "b", "gold"]
    inputs = split(rng, with_repeats(rng, as_long(rows) if pivot else rows, how, varied), "pool")
    state = ms.read(inputs, **flags)
    for _ in range(2):
        found, right = mean_of(state), mean_of(expected)
        assert_same(found, right, 1e-7)
        assert {n.code for n in found.notes if n.serious} == {n.code for n in right.notes if n.serious}
        ms.read(inputs, into=state, **flags)


def save(**tables):
    for name, rows in tables.items():
        rows.to_csv(f"{name}.csv", index=False)


@pytest.mark.parametrize("experts", ["--experts a,b", "--no-experts"])
@pytest.mark.parametrize("how", ["last", "mean", "min", "max"])
def test_one_file_for_each_annotator(run, how, experts):
    rng, rows = np.random.default_rng(1), tidy().assign(gold=np.arange(SIZE) % 2)
    raters = [rows.assign(gold=rows.gold.mask(rng.random(SIZE) < 0.1, 1 - rows.gold)) for _ in range(3)]
    save(
        ann=raters[0], bob=raters[1][20:], cy=raters[2][::2], all=pd.concat([raters[0], raters[1][20:], raters[2][::2]])
    )
    flags = f"--id item --label gold {experts} --duplicates {how}"
    run.same(f"mean ann.csv bob.csv cy.csv {flags}", f"mean all.csv {flags}")
    for files in "ann.csv", "ann.csv bob.csv", "ann.csv bob.csv cy.csv", "ann.csv bob.csv cy.csv":
        run(f"update run.moe {files} {flags}")
    run.same("mean run.moe", f"mean all.csv {flags}")


def test_annotators_cannot_be_averaged_with_a_state(run):
    rows = tidy()
    save(ann=rows, bob=rows.assign(gold=rows.gold * (rows["item"] % 2)), cy=rows.assign(gold=rows.gold * 0))
    line = f"{FLAGS} --duplicates mean"
    run(f"update run.moe ann.csv {line}")
    assert "Name all the files in one command" in refused(run, f"update run.moe bob.csv {line}")
    run(f"update run.moe ann.csv bob.csv {line}")
    for files in "ann.csv", "ann.csv cy.csv":
        assert "bob.csv. Nothing was added" in refused(run, f"update run.moe {files} {line}")
    run("update run.moe cy.csv --duplicates last")
    run.same("mean run.moe", f"mean cy.csv {FLAGS}")


def test_tables_that_disagree_without_the_flag_say_so(run):
    rows = tidy()
    save(ann=rows, bob=rows.assign(gold=rows.gold * (rows["item"] % 2)))
    assert "--duplicates mean" in run(f"mean ann.csv bob.csv {FLAGS} --fail-under 0", 3).stderr
    run(f"mean ann.csv bob.csv {FLAGS} --fail-under 0 --duplicates last")


@pytest.mark.parametrize("files", ["retries.csv", "first.csv retries.csv"])
def test_retries_cannot_reach_a_state(run, files):
    rows = tidy()
    save(first=rows.assign(a=rows.a.mask(rows["item"] % 4 == 1)), retries=rows[1::4])
    run(f"update run.moe first.csv {FLAGS} --duplicates last")
    assert "uild the state again" in refused(run, f"update run.moe {files} --duplicates last")
    assert "Campaign" in run("update run.moe retries.csv").stderr
    assert run.counts() == (50, 100)


@pytest.mark.parametrize("flags", ["", "--duplicates last", "--duplicates mean"])
@pytest.mark.parametrize("form", ["wide", "long", "long folder", "long, by judge"])
def test_ids_that_start_again_stay_other_rows(run, form, flags):
    days = [tidy(1), tidy(2).assign(gold=np.nan)[:100], tidy(3).assign(gold=np.nan)]
    save(all=pd.concat(days).assign(item=range(400)))
    os.mkdir("days")
    for day, rows in enumerate(days):
        rows = rows if form == "wide" else as_long(rows)
        for part, own in rows.groupby("judge") if form == "long, by judge" else [("", rows)]:
            own.to_csv(f"days/{day}{part}.csv", index=False)
    files = "days" if form == "long folder" else "days/*.csv"
    run.same(f"mean {files} {FLAGS} {flags} {'--pivot judge=value' * (form != 'wide')}", f"mean all.csv {FLAGS}")


@pytest.mark.parametrize("flags", ["", "--duplicates last"])
def test_an_expert_that_no_file_has_does_not_hide_ids_that_start_again(run, flags):
    save(one=tidy(1).assign(b=np.nan), two=tidy(2).assign(b=np.nan, gold=np.nan))
    run(f"update run.moe one.csv two.csv {FLAGS} {flags}")
    assert run.counts() == (50, 250)


def test_scattered_rows_that_were_scored_again_are_no_new_start(run):
    rows = tidy()
    save(first=rows.assign(a=rows.a.mask(rows["item"] % 3 == 1, 7)), again=rows[1::3], all=rows)
    run.same(f"mean first.csv again.csv {FLAGS} --duplicates last", f"mean all.csv {FLAGS}")


def test_one_file_for_each_expert(run):
    rows = tidy()
    save(one=rows.assign(b=np.nan), two=rows.assign(a=np.nan, gold=np.nan), all=rows)
    run.same(f"mean one.csv two.csv {FLAGS} --duplicates last", f"mean all.csv {FLAGS}")
    assert "Campaign" in run(f"update run.moe one.csv two.csv {FLAGS}").stderr
    assert run.counts() == (50, 100)


@pytest.mark.parametrize("apart", [0, 50])
def test_a_state_without_unique_ids_takes_each_item_once(run, apart):
    rows = tidy()
    save(ann=rows[: SIZE - apart], bob=rows[apart:].assign(gold=rows.gold * 0))
    ms.Accumulator(["a", "b"], label="gold", id="item").save("run.moe")
    for files in "bob.csv", "ann.csv bob.csv", "ann.csv bob.csv":
        run(f"update run.moe {files} --duplicates mean")
    run.same("mean run.moe", f"mean ann.csv bob.csv {FLAGS} --duplicates mean")


def test_long_exports_that_overlap(run):
    rows = as_long(tidy()).sample(frac=1, random_state=0)
    save(early=rows[:200], late=rows[100:], all=rows)
    run.same(f"mean early.csv late.csv {FLAGS} --pivot judge=value", f"mean all.csv {FLAGS} --pivot judge=value")
    sheets = [run(f"sample {files} {FLAGS} --pivot judge=value -n 5") for files in ("early.csv late.csv", "all.csv")]
    assert len({(sheet.stdout, sheet.stderr.splitlines()[-1]) for sheet in sheets}) == 1
    run(f"update run.moe early.csv {FLAGS} --pivot judge=value")
    assert "--pivot cannot reach" in refused(run, "update run.moe late.csv --pivot judge=value")


def test_a_named_join_passes_over_a_column_that_only_has_the_groups_name(run):
    rows = tidy().assign(system=lambda t: np.where(t["item"] < 75, "x", "y"))
    save(pool=rows.drop(columns="b"), judge=rows[["item", "b"]].assign(system="the judge"), all=rows)
    lines = "pool.csv --join j=judge.csv --experts a,j.b", "all.csv --experts a,b"
    joined, whole = (run.records(f"mean {line} --id item --label gold --by system")[-1]["low"] for line in lines)
    assert joined == pytest.approx(whole)


def test_data_frames_are_not_taken_for_each_other():
    rows, flags = tidy(), {"id": "item", "label": "gold", "experts": ["a", "b"]}
    pool, labels = rows.drop(columns="gold"), rows[["item", "gold"]].dropna()
    state = ms.read(pool, join=[labels[:10], labels[40:]], **flags)
    ms.read(pool, join=[labels[:40], labels[40:]], into=state)
    assert_same(state.mean(), ms.read(rows, **flags).mean())

    state = ms.read(rows[:100], map={"0": 1, "1": 0, "5": 2}, **flags)
    ms.read(rows[100:].assign(gold=np.nan), into=state)
    ms.read(rows[100:].drop(columns="gold"), join=labels[40:], into=state)
    assert "recoded-label" in codes(state.mean())


@pytest.mark.parametrize("name", ["t", "renamed"])
@pytest.mark.parametrize("grown", [0, 30])
@pytest.mark.parametrize("role", ["cluster", "weight"])
@pytest.mark.parametrize("changed", [1, SIZE])
def test_other_clusters_or_weights_for_known_ids_are_said(run, name, grown, role, changed):
    rows = tidy().assign(c=np.arange(SIZE) + 1)
    save(t=rows[: SIZE - grown])
    run(f"update run.moe t.csv {FLAGS} --{role} c")
    save(**{name: rows.assign(c=rows.c.mask(rows["item"] < changed, 1000 + rows.c // 8))})
    if role == "weight" and changed == SIZE:
        assert "with other weights" in refused(run, f"update run.moe {name}.csv")
    else:
        assert "other clusters or weights" in run(f"update run.moe {name}.csv").stderr
        assert run.counts() == (50, 100)
        run("mean run.moe --fail-under 0", 3)


@pytest.mark.parametrize("experts", ["--experts a,b", "--no-experts"])
def test_other_groups_for_known_ids_are_refused(run, experts):
    rows = tidy()
    save(t=rows)
    run(f"update run.moe t.csv --id item --label gold --by system {experts}")
    for changed in 1, SIZE:
        save(t=rows.assign(system=np.where(rows["item"] < changed, "y", "x")))
        assert "in other groups" in refused(run, "update run.moe t.csv")
    save(t=tidy(1, ["y"]))
    run("update run.moe t.csv")
    assert run.counts() == (100, 200)


@pytest.mark.parametrize("form", ["parquet", "jsonl"])
def test_with_no_experts_and_no_ids_the_labels_show_a_grown_export(run, form):
    rows, flags = tidy().assign(gold=lambda t: t.b), "--label gold --no-experts"
    save(short=rows[:100], other=tidy(1).assign(gold=lambda t: t.b))
    WRITERS[form](rows, f"long.{form}")
    assert "count once" in run(f"update run.moe short.csv long.{form} {flags}").stderr
    assert run.counts() == (SIZE, 0)
    run("update run.moe other.csv")
    assert run.counts() == (2 * SIZE, 0)


@pytest.mark.parametrize("size", [25, 150])
@pytest.mark.parametrize("kind", ["raters", "runs of a judge"])
def test_related_values_show_the_same_items_though_none_is_equal(kind, size):
    rng = np.random.default_rng(0)
    items = pd.DataFrame({"item": range(size), "gold": rng.normal(size=size)})
    if kind == "raters":
        parts, flags = [items.assign(gold=rng.normal(items.gold, 0.8)) for _ in range(3)], {"experts": []}
    else:
        parts = [items[["item"]].assign(a=rng.normal(items.gold, 0.3)) for _ in range(3)]
        flags = {"experts": "a", "join": items[::2]}
    apart, together = (
        ms.read(x, id="item", label="gold", duplicates="mean", **flags) for x in (parts, pd.concat(parts))
    )
    assert_same(apart.mean(), together.mean())


def test_unrelated_labels_are_not_combined_and_the_refusal_says_how_they_can_be():
    parts = [{"item": range(400), "gold": np.random.default_rng(seed).integers(5, size=400)} for seed in range(2)]
    with pytest.raises(ms.InputError, match="put them in one table"):
        ms.read(parts, id="item", label="gold", experts=[], duplicates="mean")
