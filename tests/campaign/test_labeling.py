"""Who is offered what, and what `status` and the guards make of it."""

import time
from collections import Counter

import krippendorff
import numpy as np
import pytest

import moe_stream as ms
from moe_stream.campaign import labels

pytestmark = pytest.mark.usefixtures("unsynced")


def filled(path, count=100, **settings):
    campaign = ms.Campaign(path, ["a"], **settings)
    campaign.update({"id": range(count), "a": np.random.default_rng(0).random(count)})
    return campaign


def label(campaign, count, labeler="ann", value=lambda task: task["id"] % 2):
    tasks = []
    while len(tasks) < count and (task := campaign.next(labeler)):
        campaign.update(task | {"label": value(task)}, labeler=labeler)
        tasks.append(task)
    return tasks


def warnings_of(result):
    return {note.code for note in result.notes if note.serious}


@pytest.mark.parametrize(
    ("settings", "flags", "n"),
    [
        ({"id": "name"}, {"id": "name"}, 600),
        ({"id": ["id", "g"], "seed": 2**63}, {"id": ["id", "g"], "seed": 2**63}, 60),
        ({"id": "name", "cluster": "id"}, {"id": "name", "cluster": "id"}, 20),
        ({"id": "name", "by": "g"}, {"id": "name", "by": "g"}, 20),
        ({"id": "id", "by": "g"}, {"id": ["id", "g"], "by": "g", "cluster": "id"}, 20),
    ],
    ids=["rows", "seed", "clusters", "groups", "paired"],
)
def test_the_order_is_that_of_sample(path, settings, flags, n):
    rows = [{"id": i, "g": g, "name": f"é{i}{g}", "a": 0.5} for i in range(200) for g in "xyz"]
    campaign = ms.Campaign(path, ["a"], **settings)
    campaign.update(rows[:250])
    campaign.update(rows[250:])
    drawn = ms.sample(rows, n, **flags).to_frame()
    offered = label(campaign, len(drawn), value=lambda task: 1)
    for column in set(offered[0]) & set(drawn):
        assert [task[column] for task in offered] == list(drawn[column])


def test_a_small_group_does_not_pull_its_clusters_forward_in_a_large_one(path):
    rows = [{"id": i, "g": g, "a": 0.5} for g, size in (("large", 300), ("small", 30)) for i in range(size)]
    campaign = ms.Campaign(path, ["a"], by="g")
    campaign.update(rows)
    large = [task["id"] for task in label(campaign, 40) if task["g"] == "large"]
    assert large == list(ms.sample(rows[:300], 20, id="id").to_frame()["id"])


def test_the_group_with_the_fewest_labels_goes_next(path):
    campaign = ms.Campaign(path, ["a"], by="g", weight="w")
    campaign.update([{"id": i, "g": "old", "a": 1, "label": 1 if i < 10 else None} for i in range(50)])
    campaign.update([{"id": i, "g": g, "w": 1} for g, ids in (("old", range(50)), ("new", range(50, 99))) for i in ids])
    assert [task["g"] for task in label(campaign, 10)] == ["new"] * 10
    assert Counter(task["g"] for task in label(campaign, 10)) == {"old": 5, "new": 5}


def test_leases(path, monkeypatch):
    campaign = filled(path)
    first, second = campaign.next("ann"), campaign.next("bob")
    assert first != second
    assert ms.Campaign(path).next("ann") == first
    later = time.time() + labels.LEASE_SECONDS + 1
    monkeypatch.setattr(time, "time", lambda: later)
    assert campaign.next("bob") == second
    assert campaign.next("cy") == first
    assert campaign.next("ann") not in (first, second)
    campaign.update(second | {"label": 1})
    assert campaign.next("bob") != second


def test_skipped_and_retracted_items_go_first(path):
    campaign = filled(path)
    campaign.skip(task := campaign.next("ann"), "ann", "unclear")
    campaign.skip(task["id"], "ann")
    assert task not in label(campaign, 3, "ann")
    assert campaign.status().n_skipped == 1
    assert label(campaign, 1, "bob") == [task]
    assert campaign.status().n_skipped == 0
    with pytest.raises(ms.InputError, match="retract"):
        campaign.skip(task, "bob")
    campaign.retract(task, labeler="bob")
    assert campaign.next("bob") == task


def test_a_share_goes_to_two_labelers(path):
    campaign = filled(path, 400, overlap=0.25)
    counts = Counter()
    while tasks := [task for name in ("ann", "bob", "cy") for task in label(campaign, 1, name)]:
        counts.update(task["id"] for task in tasks)
    assert len(counts) == 400
    assert set(counts.values()) == {1, 2}
    assert 65 <= counts.total() - 400 <= 135  # four standard deviations
    assert len(label(ms.Campaign(path, overlap=1), 999, "dee")) == 800 - counts.total()


@pytest.mark.parametrize("values", [2, 5])
def test_labelers_and_their_agreement(path, values):
    campaign, rng = filled(path, 60), np.random.default_rng(values)
    assert campaign.status().agreement is None
    given = np.where(rng.random((3, 60)) < 0.7, rng.integers(values, size=60), rng.integers(values, size=(3, 60)))
    given = np.where(rng.random((3, 60)) < 0.6, given, np.nan)
    for name, own in zip("abc", given, strict=True):
        campaign.update({"id": range(60), "label": own}, labeler=name)
    status = campaign.status()
    assert status.agreement == pytest.approx(krippendorff.alpha(given), abs=1e-12)
    assert [each.n_labeled for each in status.labelers] == list(np.isfinite(given).sum(1))
    assert [each.mean for each in status.labelers] == pytest.approx(np.nanmean(given, axis=1))
    disputed = np.flatnonzero(np.fmin.reduce(given) < np.fmax.reduce(given))
    assert [dispute.item["id"] for dispute in status.disputes] == list(disputed)


def test_skipped_rows_warn_until_they_are_labeled(path):
    campaign = filled(path, 500)
    label(campaign, 57)
    found = []
    for _ in range(4):
        campaign.skip(campaign.next("ann"), "ann")
        found.append(warnings_of(campaign.state().mean()))
    assert found == [set(), set(), set(), {"skipped-rows"}]
    label(campaign, 1, "bob")
    assert not warnings_of(campaign.state().mean())


def test_items_with_nothing_to_show_warn_until_they_have_a_text(path):
    campaign = filled(path, 500, show="answer")
    campaign.update({"id": range(400), "answer": ["Paris"] * 400})
    label(campaign, 60)
    with pytest.warns(ms.MoeStreamWarning, match="skipped-rows: Items that have nothing to show.*: 100 of 500"):
        campaign.state().mean()
    campaign.update({"id": range(400, 480), "answer": ["(blank)"] * 80})
    label(campaign, 20)
    assert not warnings_of(campaign.state().mean())


def test_labels_lag_until_labeling_goes_on(path):
    campaign = filled(path, 500, width=0.9)
    label(campaign, 100)
    assert campaign.status().done
    campaign.update({"id": range(500, 800), "a": np.random.default_rng(1).random(300)})
    with pytest.warns(ms.MoeStreamWarning, match="labels-lag: The newest 300 items"):
        campaign.state().mean()
    assert not campaign.status().done
    label(campaign, 40)
    assert campaign.status().done


def test_one_days_lag_puts_only_that_day_in_doubt(path):
    campaign, scores = ms.Campaign(path, ["a"], time="day"), np.random.default_rng(0).random(800)

    def arrive(ids, day):
        campaign.update({"id": ids, "day": [day] * len(ids), "a": scores[ids]})

    arrive(range(250), "2026-02-01")
    arrive(range(250, 500), "2026-02-02")
    label(campaign, 100)
    before = campaign.state().trend().rows[0].to_dict()
    arrive(range(500, 800), "2026-02-02")
    for state in campaign.state(), ms.from_bytes(campaign.state().to_bytes()):
        first, second = state.trend().rows
        assert first.to_dict() == before
        assert (
            warnings_of(second.result) == warnings_of(state.trend()) == warnings_of(state.overall()) == {"labels-lag"}
        )
        assert [warnings_of(own.mean()) for own in state.groups.values()] == [set(), {"labels-lag"}]
        assert [warnings_of(own.copy().mean()) for own in state.groups.values()] == [set(), {"labels-lag"}]


def test_labeled_rows_on_top_of_one_table_are_one_cohort(path):
    campaign, rng = ms.Campaign(path, ["a"]), np.random.default_rng(0)
    campaign.update({"id": range(9000), "a": rng.random(9000), "label": [0, 1] * 50 + [None] * 8900})
    assert campaign.state().label_probability is None
    assert not campaign.state().mean().notes[1:]
    assert not warnings_of(campaign.state().mean())


def test_a_few_labels_after_a_pilot_are_not_hidden_in_it(path):
    campaign = filled(path, 100)
    label(campaign, 100, value=lambda task: 1)
    campaign.update({"id": range(100, 3000), "a": np.random.default_rng(1).random(2900)})
    label(campaign, 6, value=lambda task: 0)
    result = campaign.state().mean()
    assert result.estimate < 0.1
    assert "few-labels" in warnings_of(result)


def test_done_needs_every_group(path):
    campaign = ms.Campaign(path, ["a"], by="g", width=0.5)
    assert (campaign.status().result, campaign.status().done) == (None, False)
    campaign.update([{"id": i, "g": "x", "a": i % 3} for i in range(300)])
    label(campaign, 80)
    assert campaign.status().done
    campaign.update([{"id": i, "g": "y", "a": i % 3} for i in range(300)])
    assert not campaign.status().done
    label(campaign, 80)
    status = campaign.status()
    assert status.done
    assert [row.result.low for row in status.result.rows] == [
        row.result.low for row in campaign.state().rank(anytime=True).rows
    ]
