"""What `update`, `retract` and the constructor take and refuse."""

import pickle
import sqlite3

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import moe_stream as ms
from moe_stream.campaign import batch, database
from tests.campaign.helpers import dump

TABLE = {"id": [1, 2, 3], "q": ["x", None, "z"], "a": [0.5, None, 1.0], "label": [1, None, 0]}


def records(campaign):
    frame = campaign.to_frame().astype(object)
    return frame.where(frame.notna(), None).to_dict("list")


@pytest.mark.parametrize(
    "form",
    [
        dict,
        pd.DataFrame,
        lambda table: pd.DataFrame(table, index=[7, 5, 6]).convert_dtypes(),
        pl.DataFrame,
        pa.table,
        lambda table: pa.table(table).to_reader(2),
        lambda table: pa.table(table).to_pylist(),
        lambda table: {name: np.array(values) for name, values in table.items()},
    ],
)
def test_every_kind_of_table(path, form, monkeypatch):
    monkeypatch.setattr(batch, "BATCH_ROWS", 2)
    campaign = ms.Campaign(path, ["a"], show="q", choices=[0, 1])
    campaign.update(form(TABLE))
    assert records(campaign) == TABLE


def test_a_value_replaces_and_a_null_leaves(path):
    campaign = ms.Campaign(path, ["a", "b"])
    campaign.update({"id": 7, "a": 1, "other": "ignored"})
    campaign.update([{"id": "7", "a": None, "b": 0.2}, {"id": 7.0, "b": 0.4}, {"id": "007", "a": True}])
    campaign.update(pd.Series({"id": "007", "a": np.nan, "b": 0}))
    assert records(campaign) == {"id": [7, "007"], "a": [1, 1], "b": [0.4, 0], "label": [None, None]}
    assert campaign.status().missing == {"a": 0, "b": 0}


def test_the_label_that_counts(path):
    campaign = ms.Campaign(path, ["a"], choices={"bad": 0, "so so": 0.5, "good": 1})
    campaign.update({"id": 1, "a": 1})

    def after(label, labeler):
        if label is None:
            campaign.retract(1, labeler=labeler)
        else:
            campaign.update({"id": 1, "label": label}, labeler=labeler)
        return records(campaign)["label"][0], len(campaign.status().disputes)

    assert after("good", "ann") == (1, 0)
    assert after(0, "bob") == (1, 1)
    assert after(0.5, "ann") == (0.5, 1)
    assert after(1, None) == (1, 0)
    assert after(None, None) == (0.5, 1)
    assert after(None, "ann") == after(None, "ann") == (0, 0)
    assert after(1, "ann") == (0, 1)
    with pytest.raises(ms.InputError, match=r"no label from 'cy'\. Its labelers are 'bob', 'ann'"):
        campaign.retract(1, labeler="cy")


def test_an_item_waits_for_what_it_lacks(path):
    campaign = ms.Campaign(path, ["a"], show="q", cluster="user", weight="w")
    steps = []
    for row in {"a": 1}, {"user": "u"}, {"w": 2}, {"q": [{"role": "user", "content": "é"}]}:
        campaign.update({"id": 1} | row)
        steps.append((campaign.state().n_unlabeled, campaign.status().n_incomplete, campaign.next("ann")))
    task = {"id": 1, "q": [{"role": "user", "content": "é"}]}
    assert steps == [(0, 1, None), (0, 1, None), (1, 1, None), (1, 0, task)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"a": 1}, "no column 'id'"),
        ({"id": None, "a": 1}, "the id is blank"),
        ([{"id": 5, "a": 1}, {"a": 1}], "row 1 .* no column 'id'"),
        ({"id": 5}, "Beside the id there is nothing"),
        ({"id": 5, "lable": 1}, "Did you mean 'label'"),
        ({"id": [1, 5], "label": [0, 1]}, "row 1 .* no item '5'"),
        ({"id": [5, 6], "a": [1, 1], "label": [0, 2]}, "row 1 .* 2 is not among the choices"),
        ({"id": 1, "label": "maybe"}, "'maybe' is not among the choices"),
        ({"id": 5, "a": "yes"}, "expected a number"),
        ({"id": 5, "a": [1, 2]}, "one number for each row"),
        ({"id": 5, "a": np.inf}, "finite"),
        ({"id": 5, "a": 10**400}, "finite"),
        ({"id": [5, 6], "a": [1]}, "a value for each"),
        ({"id": [5, 6], "q": "ab"}, "a value for each"),
        ({"id": 5, "w": 0}, "positive weight"),
        ({"id": 5, "q": "x" * 1_000_001}, "a cell holds 1,000,000"),
        ({"id": 5, "q": "\ud83d"}, "half of a Unicode character"),
        ("rows.csv", "campaign add"),
        (np.ones((2, 2)), "takes a dict"),
    ],
    ids=range(19),
)
def test_bad_rows_change_nothing(path, rows, message):
    campaign = ms.Campaign(path, ["a"], show="q", weight="w", choices=[0, 1])
    campaign.update(TABLE)
    before = dump(path)
    with pytest.raises(ms.InputError, match=message):
        campaign.update(rows)
    assert dump(path) == before


def test_an_interrupt_changes_nothing(path):
    campaign = ms.Campaign(path, ["a"])

    class Interrupting(dict):
        def get(self, name):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        campaign.update([{"id": n, "a": 1} for n in range(batch.BATCH_ROWS)] + [Interrupting(id=-1, a=1)])
    campaign.update({"id": 1, "a": 1})
    assert campaign.status().n_items == 1


def test_names_and_text_are_never_sql(path):
    evil = '"); DROP TABLE items; --\x1b[31m\0'
    campaign = ms.Campaign(path, [evil + "a"], id=evil, by=evil + "g", label=evil + "l", show=evil + "q")
    campaign.update(dict.fromkeys((evil, evil + "g", evil + "q"), evil) | {evil + "a": 1})
    campaign.update(campaign.next(evil) | {evil + "l": 1}, labeler=evil)
    assert list(records(campaign).values()) == [[evil], [evil], [evil], [1], [1]]
    assert "\x1b" not in str(campaign.status())


def test_settings_that_may_change_and_those_that_may_not(path):
    ms.Campaign(path, ["a"], id="item", show="q", overlap=0.5, width=0.1, choices=[0, 1], seed=3).close()
    with ms.Campaign(path, ["b"], id="item", show=["r"], choices=[1, 0], width=0.2) as campaign:
        campaign.update({"item": 1, "q": "not kept", "a": 1})
        assert campaign.next("ann") is None
        campaign.update({"item": 1, "r": "text"})
    campaign = pickle.loads(pickle.dumps(campaign))
    assert (campaign.state().experts, campaign.status().width) == (["a", "b"], 0.2)
    assert campaign.next("ann") == {"item": 1, "r": "text"}
    before = dump(path)
    for change in {"id": "id"}, {"label": "y"}, {"by": "g"}, {"seed": 0}, {"choices": [0, 1, 2]}, {"weight": "w"}:
        with pytest.raises(ms.InputError, match=f"made with.* {next(iter(change))}=.* cannot change"):
            ms.Campaign(path, ["c"], **change)
    assert dump(path) == before


@pytest.mark.parametrize(
    "settings",
    [
        {"show": "a"},
        {"label": "a"},
        {"by": "a"},
        {"id": []},
        {"overlap": 2},
        {"width": 0},
        {"seed": -1},
        {"choices": [1]},
        {"choices": ["good", "bad"]},
        {"choices": [0, 1], "label_range": (0, 5)},
    ],
    ids=str,
)
def test_bad_settings_make_no_file(path, settings):
    with pytest.raises(ms.InputError):
        ms.Campaign(path, ["a"], **settings)
    assert not list(path.parent.iterdir())


def test_changing_the_state_leaves_the_campaign(path):
    campaign = ms.Campaign(path, ["a"])
    campaign.update(TABLE)
    campaign.state().update({"id": 9, "a": 1.0, "label": 1})
    assert (campaign.state().n_labeled, campaign.state().n_unlabeled) == (2, 1)
    with pytest.raises(ms.MergeError, match="share a history"):
        campaign.state() + ms.Campaign(path).state()


def run_sql(path, statement):
    with sqlite3.connect(path) as sql:
        sql.execute(statement)
    sql.close()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("id,a\n" * 100), "not a campaign"),
        (lambda path: run_sql(path, "PRAGMA application_id = 0"), "not a campaign"),
        (lambda path: run_sql(path, "PRAGMA user_version = 2"), "newer release.*Upgrade"),
        (lambda path: run_sql(path, "UPDATE campaign SET settings = '{\"new\": 1}'"), "newer release.*Upgrade"),
        (lambda path: run_sql(path, "UPDATE campaign SET settings = '{'"), "damaged"),
        (lambda path: run_sql(path, "DROP TABLE progress"), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-1]), "damaged.*cut short"),
        (lambda path: path.write_text("\n"), "not a campaign"),
    ],
)
def test_files_that_cannot_be_used(path, spoil, message):
    with ms.Campaign(path, ["a"]) as campaign:
        campaign.update(TABLE)
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(ms.StateError, match=message), ms.Campaign(path, ["a"]) as campaign:
        campaign.status()
    assert path.read_bytes() == before


def test_a_row_whose_key_is_damaged(path):
    ms.Campaign(path, ["a"]).update(TABLE)
    run_sql(path, "UPDATE items SET key = '?'")
    with pytest.raises(ms.StateError, match="damaged"):
        ms.Campaign(path).to_frame()


def test_an_index_that_names_a_lost_row(path):
    with ms.Campaign(path, ["a"]) as campaign:
        campaign.update({"id": "lost", "a": 1})
    sql = sqlite3.connect(path)
    query = "SELECT (rootpage - 1) * page_size FROM sqlite_schema, pragma_page_size WHERE name = 'items'"
    (start,) = sql.execute(query).fetchone()
    sql.close()
    with path.open("r+b") as file:
        file.seek(start + 3)  # The page's number of rows.
        file.write(bytes(2))
    with pytest.raises(ms.StateError, match="damaged"):
        ms.Campaign(path).update({"id": "lost", "label": 1})


def test_nothing_is_written_to_a_file_that_was_deleted(path):
    campaign = ms.Campaign(path, ["a"])
    campaign.update(TABLE)
    path.unlink()
    with pytest.raises(ms.StateError, match="Nothing was changed"):
        campaign.update({"id": 2, "label": 1})


def test_a_campaign_may_start_with_no_experts(path):
    ms.Campaign(path, show="q").update(TABLE)
    assert ms.Campaign(path, ["a"]).status().missing == {"a": 3}


def test_a_blank_label_makes_no_item(path):
    campaign = ms.Campaign(path, ["a"])
    campaign.update(TABLE)
    with pytest.raises(ms.InputError, match="no item '4'"):
        campaign.update({"id": [2, 4], "label": [1, None]})


@pytest.mark.parametrize("form", [dict, lambda row: [row], lambda row: pd.DataFrame([row])])
def test_a_labelers_label_under_another_name_is_not_lost(path, form):
    campaign = ms.Campaign(path, ["a"], show="q")
    campaign.update(TABLE)
    with pytest.raises(ms.InputError, match=r"no column 'label'.*'gold'"):
        campaign.update(form({"id": 2, "q": "y", "gold": 1}), labeler="ann")


def test_paths_that_hold_no_campaign(path):
    with pytest.raises(ms.StateError, match="no campaign at"):
        ms.Campaign(path)
    for other in path.parent, path / "deeper.db":
        with pytest.raises(ms.StateError, match="Check that the"):
            ms.Campaign(other, ["a"])
    assert not list(path.parent.iterdir())


def test_a_full_disk(path, monkeypatch):
    monkeypatch.setattr(database, "_PRAGMAS", ("max_page_count = 60",))
    campaign = ms.Campaign(path, ["a"], show="q")
    with pytest.raises(ms.StateError, match=r"Nothing was changed\. Free some disk space"):
        campaign.update({"id": range(100), "q": ["x" * 10_000] * 100})
    campaign.update(TABLE)
    assert campaign.status().n_items == 3


def test_a_lock_that_does_not_clear(path, monkeypatch):
    monkeypatch.setattr(database, "LOCK_SECONDS", 0.05)
    campaign, other = ms.Campaign(path, ["a"]), sqlite3.connect(path)
    other.execute("BEGIN IMMEDIATE")
    with pytest.raises(ms.StateError, match="still locked"):
        campaign.update(TABLE)
    assert ms.Campaign(path).status().n_items == 0
    other.close()
    campaign.update(TABLE)
