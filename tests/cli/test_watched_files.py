"""Whatever happens to the files, a watch has the state that a fresh run would give."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from moe_stream import InputError
from moe_stream.feeding.inputs import Purpose, gather
from moe_stream.feeding.watch import files as watched_files
from moe_stream.feeding.watch import pool as watched_pool
from moe_stream.feeding.watch.files import WatchedFiles
from moe_stream.reading.formats.delimited import Delimited
from moe_stream.reading.spec import InputSpec
from tests.helpers import assert_same, mean_of


def append(path, text):
    with open(path, "a") as file:
        file.write(text)


def follow(*inputs, **flags):
    spec = InputSpec.of(inputs, {"label": "gold", "experts": ("pred_*",), "id": ("item",)} | flags)
    return spec, WatchedFiles(spec, Purpose(quantiles=False, needs_covariates=False))


def outcome(read):
    try:
        state = read()
    except InputError as error:
        return str(error)
    result = mean_of(state)
    return [result.n_labeled, result.n_unlabeled, result.low, result.high]


def assert_as_fresh(spec, files):
    fresh = outcome(lambda: gather(spec, whole_lines=True).state)
    assert outcome(lambda: files.read()[0]) == (fresh if isinstance(fresh, str) else pytest.approx(fresh, rel=1e-9))
    return fresh


class Files:
    """Two tables, a judge's file and a label file, which change at random."""

    def __init__(self, seed, *, repeats):
        self.rng, self.repeats, self.next_id = np.random.default_rng(seed), repeats, 0
        self.unlabeled = []
        Path("labels.csv").write_text("item,gold\n")
        Path("judge.jsonl").write_text("")
        for name in "a.csv", "b.csv":
            Path(name).write_text("item,team,pred_a,gold\n")
            for _ in range(40):
                self.add_row(name)

    def add_row(self, name=None):
        item, self.next_id = self.next_id, self.next_id + 1
        label = self.rng.choice(["0", "1", "", "", ""])
        append(name or self.rng.choice(["a.csv", "b.csv"]), f"{item},t{item % 2},{self.rng.random():.3f},{label}\n")
        if self.rng.random() < 0.9:
            append("judge.jsonl", json.dumps({"item": item, "pred_b": self.rng.random()}) + "\n")
        self.unlabeled += [] if label else [item]

    def add_label(self):
        append("labels.csv", f"{self.unlabeled.pop(self.rng.integers(len(self.unlabeled)))},{self.rng.integers(2)}\n")

    def repeat_row(self):
        item = self.rng.integers(40)
        if self.repeats:
            append("a.csv", f"{item},t{item % 2},{self.rng.choice(['', '0.5'])},{self.rng.choice(['', '1'])}\n")
            append("labels.csv", f"{self.rng.integers(40)},0\n")

    def delete_label(self):
        header, *lines = Path("labels.csv").read_text().splitlines(keepends=True)
        Path("new").write_text(header + "".join(lines[1:]))
        os.replace("new", "labels.csv")

    def rewrite_in_place_and_grow(self):
        old, new = self.rng.permutation([",0\n", ",1\n"])
        Path("a.csv").write_text(Path("a.csv").read_text().replace(old, new, 1))
        self.add_row("a.csv")

    def change(self):
        changes = [self.add_row, self.add_label, self.repeat_row, self.delete_label, self.rewrite_in_place_and_grow]
        changes[self.rng.choice(5, p=[0.3, 0.3, 0.2, 0.1, 0.1])]()


@pytest.mark.parametrize(
    ("inputs", "flags"),
    [
        (["a.csv"], {"id": ()}),
        (["a.csv"], {"join": ("labels.csv",)}),
        (["a.csv", "b.csv"], {"join": ("judge.jsonl", "labels.csv"), "by": ("team",)}),
        (["a.csv", "b.csv"], {"id": ()}),
        (["a.csv"], {"join": ("judge.jsonl", "labels.csv"), "duplicates": "last"}),
        (["a.csv"], {"join": ("labels.csv",), "duplicates": "mean", "by": ("team",)}),
    ],
)
def test_random_changes(run, inputs, flags):
    world = Files(len(str(flags)), repeats="duplicates" in flags)
    spec, files = follow(*inputs, **flags)
    seen = set()
    for look in range(15):
        seen.add(tuple(assert_as_fresh(spec, files)))
        world.change()
        if look % 3 == 0:
            world.add_row("a.csv")
    assert len(seen) > 5
    assert all(len(result) == 4 for result in seen)


def test_the_pool_is_not_parsed_again(scores, monkeypatch):
    Path("labels.csv").write_text("item,gold\n")
    _, files = follow("scores.csv", join=("labels.csv",))
    files.read()
    parsed, parse = [], Delimited.parse
    monkeypatch.setattr(Delimited, "parse", lambda t, block, *rest: parsed.append(block.data) or parse(t, block, *rest))
    append("labels.csv", "1,1\n")
    assert files.read()[0].n_labeled == 121
    append("scores.csv", "600,1,0,1,1,1,red\n")
    assert files.read()[0].n_labeled == 122
    assert parsed == [b"1,1\n", b"600,1,0,1,1,1,red\n"]


@pytest.mark.parametrize(
    "line",
    ["0,1,0,1,1,1,red\n", "600,maybe,0,1,1,1,red\n", "600,1,0\n", "600,,,1,1,1,red\n", ",1,0,1,1,1,red\n"],
    ids=["repeated id", "word", "short row", "blank covariate", "blank id"],
)
def test_a_bad_row_is_refused_with_its_line_until_it_is_mended(scores, line):
    spec, files = follow("scores.csv", covariates=("x",))
    good, before = Path("scores.csv").read_text(), assert_as_fresh(spec, files)
    append("scores.csv", line)
    assert "line 602" in assert_as_fresh(spec, files)
    Path("scores.csv").write_text(good)
    assert assert_as_fresh(spec, files) == before


def test_appended_rows_may_label_change_and_add_items_at_once(scores):
    spec, files = follow("scores.csv", duplicates="last")
    files.read()
    append("scores.csv", "1,1,,,,,\n600,,0,9,1,1,red\n600,0,,,,,\n")
    assert assert_as_fresh(spec, files)[:2] == [122, 479]
    append("scores.csv", "2,,,5,,,\n601,,0,1,1,1,red\n")
    assert assert_as_fresh(spec, files)[:2] == [122, 480]


def test_a_labeled_id_that_comes_to_stand_in_two_tables_is_refused(scores):
    scores[:300].to_csv("a.csv", index=False)
    scores[300:].to_csv("b.csv", index=False)
    spec, files = follow("a.csv", "b.csv")
    assert_as_fresh(spec, files)
    append("b.csv", "0,1,0,1,1,1,red\n")
    assert "already had a label" in assert_as_fresh(spec, files)


def test_one_file_twice_counts_once(scores):
    assert assert_as_fresh(*follow("scores.csv", "scores.csv"))[:2] == [120, 480]


def test_a_saved_state_is_loaded_again(run, scores):
    scores[:300].to_csv("day.csv", index=False)
    run("update run.moe day.csv --label gold --experts 'pred_*' --id item")
    _, files = follow("run.moe")
    assert files.read()[0].n_labeled == 60
    scores.to_csv("day.csv", index=False)
    run("update run.moe day.csv")
    assert files.changed()
    assert files.read()[0].n_labeled == 120


def test_a_json_key_that_first_appears_in_an_appended_line_is_read(scores):
    scores.to_json("scores.jsonl", orient="records", lines=True)
    spec, files = follow("scores.jsonl")
    files.read()
    append("scores.jsonl", '{"item": 600, "Gold": 1, "pred_a": 1}\n')
    assert assert_as_fresh(spec, files)[:2] == [121, 480]


def test_parquet_is_read_again(scores):
    scores[:300].to_parquet("scores.parquet")
    spec, files = follow("scores.parquet")
    files.read()
    scores.to_parquet("scores.parquet")
    assert assert_as_fresh(spec, files)[:2] == [120, 480]


def test_a_label_file_that_also_has_predictions(scores):
    scores.drop(columns=["gold", "pred_c"]).to_csv("pool.csv", index=False)
    scores[["item", "gold", "pred_c"]][:500].to_csv("more.csv", index=False)
    spec, files = follow("pool.csv", join=("more.csv",))
    assert assert_as_fresh(spec, files)[0] == 100
    append("more.csv", "501,1,0.9\n")
    assert assert_as_fresh(spec, files)[0] == 101


def test_notes_are_those_of_a_fresh_run(scores):
    Path("labels.csv").write_text("item,gold\n0,7\n9999,1\n")
    append("scores.csv", "1,,0,oops,1,1,red\n")
    spec, files = follow("scores.csv", join=("labels.csv",), unreadable="missing")
    notes = sorted(gather(spec).notes)
    assert len(notes) == 4
    assert sorted(files.read()[1]) == notes


def test_a_file_that_has_just_shrunk_is_left_to_settle(scores, monkeypatch):
    monkeypatch.setattr(watched_files, "SETTLING_SECONDS", 3600)
    _, files = follow("scores.csv")
    files.read()
    assert not files.changed()
    scores[:300].to_csv("scores.csv", index=False)
    assert not files.changed()
    os.utime("scores.csv", (0, 0))
    assert files.changed()


@pytest.mark.parametrize("flags", [{}, {"duplicates": "last"}, {"by": ("team",)}])
def test_a_sampled_pool_has_the_samples_of_a_fresh_run(scores, monkeypatch, flags):
    monkeypatch.setattr(watched_pool, "BLOCK_ROWS", 128)
    Path("labels.csv").write_text("item,gold\n7,\n")
    spec, files = follow("scores.csv", join=("labels.csv",), covariates=("x",), retained_rows=160, **flags)
    repeat = "3,,0,1,1,1,red\n" * ("duplicates" in flags)
    for path, line in ("labels.csv", ""), ("labels.csv", "1,1\n301,0\n"), ("scores.csv", f"{repeat}600,,0,1,1,1,red\n"):
        append(path, line)
        watched, fresh = (s["red"] if "by" in flags else s for s in (files.read()[0], gather(spec).state))
        for ask in lambda s: s.logistic(), lambda s: s.poisson(), lambda s: s.quantile(0.3), lambda s: s.ols():
            assert_same(ask(watched), ask(fresh))
