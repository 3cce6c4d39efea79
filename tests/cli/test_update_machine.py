"""Random overlapping slices of one table, in any format and order, by the command line and in Python.

The model of each state is a dict by item, of the first prediction and the latest label, and a list of rows with no id.
"""

import contextlib
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import moe_stream as ms
from moe_stream.cli import main
from tests.cli.conftest import Shell
from tests.helpers import assert_same, codes

SIZE = 60
WRITERS = {
    "csv": lambda rows, path: rows.to_csv(path, index=False),
    "jsonl": lambda rows, path: rows.to_json(path, orient="records", lines=True, date_format="iso"),
    "json": lambda rows, path: rows.to_json(path, orient="records", date_format="iso"),
    "parquet": lambda rows, path: rows.to_parquet(path),
    "xlsx": lambda rows, path: rows.to_excel(path, index=False),
}
IDS = {
    "numbers": np.arange(SIZE),
    "texts": [f"é{i}" for i in range(SIZE)],
    "times": pd.date_range("2024-01-01", periods=SIZE, freq="7h"),
}

states = st.sampled_from(["a.moe", "a.moe", "b.moe"])
windows = st.tuples(st.sampled_from([0, 0, 10, 29, 30, 45]), st.sampled_from([1, 8, 15, 30, 60]))
orders = st.sampled_from([None, None, 1, 2])
names = st.sampled_from(["log", "log", "export", "other"])
forms = st.sampled_from(["csv"] * 4 + list(WRITERS))
failures = st.sampled_from([False, False, True])


@dataclass
class Model:
    items: dict = field(default_factory=dict)
    unnamed: list = field(default_factory=list)
    is_exact: bool = True
    """Whether every row has always come with the same prediction."""


class Updates(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.stack, self.run, self.models = contextlib.ExitStack(), Shell(), {}
        self.stack.enter_context(contextlib.chdir(self.stack.enter_context(tempfile.TemporaryDirectory())))

    def teardown(self):
        self.stack.close()

    @initialize(
        ids=st.sampled_from(list(IDS)),
        experts=st.sampled_from(["scores", "scores", "verdicts", None]),
        by=st.booleans(),
        blanks=st.sampled_from([False, False, True]),
    )
    def make_table(self, ids, experts, by, blanks):
        """With groups, each id is in both."""
        rng, places = np.random.default_rng(0), np.arange(SIZE)
        self.truth = (rng.random(SIZE) < 0.6) * 1.0
        scores = rng.normal(self.truth, 0.5).round(4)
        self.table = pd.DataFrame({"item": pd.Series(IDS[ids])[places // 2 if by else places].array})
        self.table["pred"], self.table["hard"] = (
            (scores > 0.5) * 1.0 if experts == "verdicts" else scores,
            places % 2 > 0,
        )
        self.gold = np.where(places % 3, np.nan, self.truth)
        self.experts, self.by, self.blanks = ["pred"] * bool(experts), by, blanks
        self.flags = f"--id item {'--experts pred' if experts else '--no-experts'}" + " --by hard" * by

    @rule(start=st.integers(0, 3), change=st.sampled_from(["add", "correct", "restore", "blank"]))
    def edit_labels(self, start, change):
        rows, gold = slice(start, None, 5), self.gold
        restored = np.where(np.isnan(gold), np.nan, self.truth)
        gold[rows] = {"add": self.truth, "correct": 1 - gold, "restore": restored, "blank": gold * np.nan}[change][rows]

    def slice_of(self, window, order, failed=False):
        """If some calls have `failed`, their predictions are missing."""
        rows = self.table.assign(gold=self.gold)[window[0] : sum(window)]
        rows = rows.assign(pred=rows.pred.mask(rows.index % 4 == 1)) if failed else rows
        return rows if order is None else rows.sample(frac=1, random_state=order)

    def model(self, state):
        return self.models.get(state) or Model()

    def changes_predictions(self, state, rows):
        known = self.model(state).items
        return bool(self.experts) and any(
            p in known and np.isnan(known[p][0]) != np.isnan(f) for p, f in rows.pred.items()
        )

    def may_be_refused(self, state, rows):
        """With no experts, ten changed labels look like ids that start again."""
        known = self.model(state).items
        changed = sum(abs(known[place][1] - label) > 0 for place, label in rows.gold.items() if place in known)
        return not self.experts and changed >= 10

    def expect(self, state, rows):
        model = self.models.setdefault(state, Model())
        model.is_exact &= not self.changes_predictions(state, rows)
        for place, pred, label in zip(rows.index, rows.pred, rows.gold, strict=True):
            pred, earlier = model.items.get(place, (pred, np.nan))
            model.items[place] = pred, earlier if np.isnan(label) else label

    def command(self, state, line, tables, may_be_refused=False):
        """A state that has rows with no id goes by its ledger, which refuses a path with other content."""
        may_be_refused |= bool(self.model(state).unnamed) or any(self.may_be_refused(state, rows) for rows in tables)
        before = Path(state).read_bytes() if state in self.models else None
        result = CliRunner().invoke(main, f"update {state} {line} {self.flags}".split(), catch_exceptions=False)
        if result.exit_code:
            assert may_be_refused, result.output
            assert Path(state).read_bytes() == before
        for rows in () if result.exit_code else tables:
            self.expect(state, rows)

    @rule(state=states, slices=st.lists(st.tuples(windows, orders, failures, names, forms), min_size=1, max_size=2))
    def update(self, state, slices):
        files = {f"{name}.{form}": (form, self.slice_of(*drawn)) for *drawn, name, form in slices}
        for path, (form, rows) in files.items():
            WRITERS[form](rows, path)
        self.command(state, f"{' '.join(files)} --label h.gold --rename gold=h.gold", [t for _, t in files.values()])

    @rule(state=states, window=windows, order=orders, form=forms, named=st.booleans())
    def update_with_joined_labels(self, state, window, order, form, named):
        rows = self.slice_of(window, order)
        WRITERS[form](rows.drop(columns="gold"), f"pool.{form}")
        labels = self.slice_of((0, SIZE), None)[["item", "hard", "gold"]].dropna()
        (labels if named else labels.rename(columns={"gold": "h.gold"})).to_csv("labels.csv", index=False)
        self.command(state, f"pool.{form} --join {'h=' * named}labels.csv --label h.gold", [rows])

    @rule(state=states, window=windows, order=orders, first=forms, second=forms)
    def update_with_retries_in_a_second_file(self, state, window, order, first, second):
        rows = self.slice_of(window, order)
        WRITERS[first](self.slice_of(window, order, failed=True), f"first.{first}")
        WRITERS[second](rows[(rows.index % 4 == 1) | (rows.index == rows.index[0])], f"retries.{second}")
        line = f"first.{first} retries.{second} --duplicates last --label h.gold --rename gold=h.gold"
        self.command(state, line, [rows], may_be_refused=self.changes_predictions(state, rows))

    def opened(self, state):
        if state in self.models:
            return ms.load(state)
        settings = {"experts": self.experts, "label": "h.gold", "id": "item", "unique_ids": True}
        return ms.Grouped("hard", **settings) if self.by else ms.Accumulator(**settings)

    @rule(
        state=states,
        window=windows,
        order=orders,
        failed=failures,
        way=st.sampled_from(["chunk", "seen", "row by row", "by group", "read"]),
    )
    def update_in_python(self, state, window, order, failed, way):
        rows, opened, model = self.slice_of(window, order, failed), self.opened(state), self.model(state)
        rows = rows[rows.index.isin(model.items)] if way == "seen" else rows[:8] if way == "row by row" else rows
        if rows.empty:
            return
        table = rows.assign(hard=rows.hard * 1).rename(columns={"gold": "h.gold"})
        try:
            if way == "read":
                ms.read(table, into=opened)
            elif way == "row by row":
                for row in table.to_dict("records"):
                    opened.update(row)
            elif way == "by group" and self.by:
                for key, own in table.groupby("hard"):
                    opened[key].update(own.drop(columns="hard")) if key in opened else opened.update(own)
            else:
                opened.update(table, seen=way == "seen")
        except ms.InputError:
            assert self.may_be_refused(state, rows) or (way == "read" and model.unnamed)
            return
        opened.save(state)
        self.expect(state, rows)

    @precondition(lambda self: self.blanks)
    @rule(state=states, window=windows)
    def update_with_blank_ids(self, state, window):
        rows, opened = self.slice_of(window, None), self.opened(state)
        blank = self.table[:3].assign(item=None, gold=np.nan)
        table = pd.DataFrame(rows.to_dict("records") + blank.to_dict("records")).rename(columns={"gold": "h.gold"})
        if rows.index.isin(self.model(state).items).any():
            with pytest.raises(ms.InputError, match=r"with no id|already had a label"):
                opened.update(table)
        else:
            opened.update(table)
            self.expect(state, rows)
            self.models[state].unnamed.append(blank)
        opened.save(state)

    @precondition(lambda self: len(self.models) == 2)
    @rule()
    def merge(self):
        a, b, before = self.models["a.moe"], self.models["b.moe"], Path("a.moe").read_bytes()
        shared = a.items.keys() & b.items.keys()
        self.run("merge a.moe b.moe -o a.moe", status=int(bool(shared)))
        if shared:
            assert Path("a.moe").read_bytes() == before
        else:
            self.models = {"a.moe": Model(a.items | b.items, a.unnamed + b.unnamed, a.is_exact and b.is_exact)}
            Path("b.moe").unlink()

    @invariant()
    def each_state_is_its_model(self):
        for state, model in self.models.items():
            values = pd.DataFrame.from_dict(model.items, "index", columns=["pred", "gold"])
            named, found = values.assign(hard=self.table.hard), ms.load(state)
            rows = pd.concat([named, *(blank[named.columns] for blank in model.unnamed)])
            groups = rows.groupby("hard") if self.by else [(None, rows)]
            assert not self.by or len(found) == len(groups)
            for key, own in groups:
                expected, group = ms.Accumulator(self.experts, label="gold"), found[key] if self.by else found
                expected.update(own)
                assert (group.n_labeled, group.n_unlabeled) == (expected.n_labeled, expected.n_unlabeled)
                if group.n_labeled >= 2:
                    # A label may have come with a prediction that the pool lacks.
                    method = "ridge" if model.is_exact else "classical"
                    result = group.mean(method=method)
                    assert_same(result, expected.mean(method=method), 1e-7)
                    assert not (self.experts and model.is_exact and "repeated-ids" in codes(result))


TestUpdates = Updates.TestCase
TestUpdates.settings = settings(max_examples=25, stateful_step_count=20)
