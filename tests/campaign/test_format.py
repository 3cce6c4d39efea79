"""A campaign of format 1 opens whole in every release. Its file is never written again."""

import shutil
from pathlib import Path

import pytest

import moe_stream as ms

KEPT = Path(__file__).parent.parent / "data" / "campaign-format-1.db"


def test_format_1_opens_and_goes_on(path):
    shutil.copy(KEPT, path)
    columns = {"id": "item", "label": "gold", "by": "system", "weight": "w"}
    campaign = ms.Campaign(path, **columns, choices={"bad": 0, "good": 1}, seed=5)
    status, frame, state = campaign.status(), campaign.to_frame(), campaign.state()
    assert (status.n_items, status.n_labeled, status.n_skipped, status.n_incomplete) == (201, 63, 1, 1)
    assert (status.missing, status.width, len(status.disputes)) == ({"a": 1, "b": 199}, 0.2, 4)
    assert [(each.name, each.n_labeled) for each in status.labelers] == [("ann", 43), ("bob", 42)]
    assert status.agreement == pytest.approx(0.6324786324786326)
    assert list(frame[["a", "w", "gold"]].sum()) == pytest.approx([90, 398, 36])
    assert (state.keys(), state.n_unlabeled, state.label_probability) == (["new", "older"], 137, "label_probability")

    tasks = [campaign.next(name) for name in "wxyz"]
    assert tasks[0] == {"item": 47, "system": "older", "q": [{"role": "user", "content": "é 47"}]}
    assert [task["item"] for task in tasks] == [47, 41, 41, 79]
    campaign.update([task | {"gold": "good", "b": 1} for task in tasks])
    campaign.update({"item": "100", "system": "new", "w": 1})
    assert (campaign.state().n_labeled, campaign.state().n_unlabeled) == (67, 134)
