"""A campaign against a plain model of it, whatever the order in which things come."""

import math
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from hypothesis.stateful import run_state_machine_as_test as run
from scipy.stats import chi2_contingency

import moe_stream as ms
from moe_stream.campaign import cohorts, items, pool

COHORT = 4
DESIGNS = [{}, {"by": "g"}, {"weight": "w"}, {"cluster": "c"}, {"by": "g", "cluster": "c", "weight": "w"}]
LABELERS = st.sampled_from([None, "ann", "bob"])
SEEDS = st.integers(0, 999)


def twin_rates(rows):
    """The rate of each labeled row of one group, and whether the rates differ. `rows` have "call" and "label"."""
    labeled = [row for row in rows if row["label"] is not None]
    if not labeled:
        return [], False
    sizes = np.unique([row.get("c", row["id"]) for row in labeled], return_counts=True)[1]
    together = (sizes**2).sum() / sizes.sum()
    size, table = math.ceil(COHORT * together), [[0, 0]]
    for call in sorted({row["call"] for row in rows}):
        if table[-1][0] >= size:
            table.append([0, 0])
        for row in (row for row in rows if row["call"] == call):
            table[-1][row["label"] is None] += 1

    def differ(table):
        if len(table) < 2 or not np.sum(table, axis=0).all():
            return False
        return chi2_contingency(np.array(table) / together, correction=False).pvalue < 0.05

    if not table[-1][0]:
        table[-2:] = [np.sum(table[-2:], axis=0)]
    if len(table) > 1 and table[-1][0] < size / 2 and not differ(table[-2:]):
        table[-2:] = [np.sum(table[-2:], axis=0)]
    if not (uneven := differ(table)):
        table = [np.sum(table, axis=0)]
    return [labels / (labels + others) for labels, others in table for _ in range(labels)], uneven


class CampaignMachine(RuleBasedStateMachine):
    uneven_looks = answered_looks = 0

    @initialize(design=st.sampled_from(DESIGNS), seed=SEEDS)
    def create(self, design, seed):
        self.folder = tempfile.TemporaryDirectory()
        self.path, self.design, self.experts = Path(self.folder.name, "run.db"), design, ["a"]
        # One writes, and the other must notice.
        self.campaign = ms.Campaign(self.path, self.experts, **design)
        self.watcher = ms.Campaign(self.path)
        self.items, self.labels, self.calls = {}, {}, 0
        self.arrive(seed, 12, 0.5)

    def teardown(self):
        if hasattr(self, "folder"):
            self.campaign.close()
            self.watcher.close()
            self.folder.cleanup()

    def named(self, key):
        return {"id": key[0]} | ({"g": key[1]} if "by" in self.design else {})

    def row(self, key, rng):
        values = {name: rng.random() for name in self.experts} | {"w": 1 + rng.random(), "c": int(rng.integers(40))}
        used = [*self.experts, *(name for name in "wc" if name in self.design.values())]
        return self.named(key) | {name: values[name] if rng.random() < 0.85 else None for name in used}

    def send(self, rows, labeler=None):
        self.campaign.update(rows[0] if len(rows) == 1 else rows, labeler=labeler)
        self.calls += 1
        for row in rows:
            key = int(float(row["id"])), row.get("g")
            item = self.items.setdefault(key, dict.fromkeys(self.experts))
            item |= {name: value for name, value in row.items() if value is not None} | {"id": key[0]}
            if row.get("label") is not None:
                self.labels.setdefault(key, {})[labeler] = row["label"]
            if all(name in item for name in "wc" if name in self.design.values()):
                item.setdefault("call", self.calls)

    def some_keys(self, rng, count):
        keys = list(self.items)
        return [keys[i] for i in rng.integers(len(keys), size=count)]

    @rule(seed=SEEDS, count=st.sampled_from([1, 9, 30]), rate=st.sampled_from([0, 0.15, 0.9]))
    def arrive(self, seed, count, rate):
        rng, width = np.random.default_rng(seed), 2 if "by" in self.design else 1
        keys = [
            (n // width, "xy"[n % 2] if width > 1 else None) for n in range(len(self.items), len(self.items) + count)
        ]
        self.send([self.row(key, rng) | {"label": rng.random() if rng.random() < rate else None} for key in keys])

    @rule(seed=SEEDS, count=st.sampled_from([1, 6]), as_text=st.booleans())
    def verdicts_come_late_or_again(self, seed, count, as_text):
        rng = np.random.default_rng(seed)
        self.send(
            [self.row(key, rng) | {"id": f"{key[0]}.0" if as_text else key[0]} for key in self.some_keys(rng, count)]
        )

    @rule(seed=SEEDS, labeler=LABELERS)
    def label_or_correct(self, seed, labeler):
        rng = np.random.default_rng(seed)
        self.send([self.named(key) | {"label": rng.random()} for key in self.some_keys(rng, 3)], labeler)

    @rule(seed=SEEDS, labeler=st.sampled_from(["ann", "bob"]))
    def label_the_next(self, seed, labeler):
        if task := self.campaign.next(labeler):
            assert not self.labels.get((task["id"], task.get("g")))
            self.send([task | {"label": seed / 1000}], labeler)

    @precondition(lambda self: any(self.labels.values()))
    @rule(seed=SEEDS)
    def retract(self, seed):
        given = [(key, labeler) for key, labels in self.labels.items() for labeler in labels]
        key, labeler = given[seed % len(given)]
        self.campaign.retract(self.named(key), labeler=labeler)
        del self.labels[key][labeler]

    @rule(seed=SEEDS)
    def fail(self, seed):
        rng = np.random.default_rng(seed)
        rows = [self.row(key, rng) | {"label": 0.5} for key in self.some_keys(rng, 2)]
        with pytest.raises(ms.InputError, match="no item"):
            self.campaign.update([*rows, self.named((10**6, "x")) | {"label": 1}])

    @rule(adds_judge=st.booleans())
    def reopen(self, adds_judge):
        self.campaign.close()
        self.experts = self.experts + [f"judge {len(self.experts)}"] * (adds_judge and len(self.experts) < 3)
        self.campaign = ms.Campaign(self.path, self.experts[-1:])

    def tidy_state(self):
        rows = []
        for key, item in self.items.items():
            labels = self.labels.get(key, {})
            label = labels.get(None, next(iter(labels.values()), None))
            rows += [dict.fromkeys(self.experts) | item | {"label": label}] * ("call" in item)
        rows.sort(key=lambda row: row["call"])
        uneven = False
        for group in {row.get("g") for row in rows}:
            own = [row for row in rows if row.get("g") == group]
            rates, differ = twin_rates(own)
            uneven |= differ
            for row, rate in zip([row for row in own if row["label"] is not None], rates, strict=True):
                row["p"] = rate
        CampaignMachine.uneven_looks += uneven
        design = dict(self.design)
        if "by" in design:
            design.setdefault("cluster", "id")
        make = ms.Grouped if "by" in design else ms.Accumulator
        state = make(experts=self.experts, id="id", label_probability="p" if uneven else None, **design)
        if rows:
            state.update(rows)
        return state

    @invariant()
    def answers_as_the_tidy_table(self):
        found, expected = self.watcher.state(), self.tidy_state()
        assert (found.n_labeled, found.n_unlabeled) == (expected.n_labeled, expected.n_unlabeled)
        question = "overall" if "by" in self.design else "mean"
        try:
            wanted = getattr(expected, question)()
        except ms.NotEnoughDataError:
            with pytest.raises(ms.NotEnoughDataError):
                getattr(found, question)()
            return
        result = getattr(found, question)()
        CampaignMachine.answered_looks += 1
        for name in "estimate", "low", "high":
            assert getattr(result, name) == pytest.approx(getattr(wanted, name), rel=1e-9, abs=1e-9)


@pytest.mark.usefixtures("unsynced")
def test_state_is_that_of_the_tidy_table(monkeypatch):
    """Blocks and cohorts are made small, so that a few dozen items cross many of each."""
    monkeypatch.setattr(cohorts, "COHORT_LABELS", COHORT)
    for module in items, pool:
        monkeypatch.setattr(module, "BLOCK_ITEMS", 4)
    run(CampaignMachine, settings=settings(max_examples=30, stateful_step_count=20))
    assert 30 < CampaignMachine.uneven_looks < CampaignMachine.answered_looks - 30
