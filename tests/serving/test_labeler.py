"""A labeler's page through HTTP, as with scripts off."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from click.testing import CliRunner

import moe_stream as ms
from moe_stream.campaign import database, labels
from moe_stream.campaign.settings import CampaignSettings, checked_arguments
from moe_stream.cli import main
from moe_stream.serving.choices import choices_of
from moe_stream.serving.content import laid_out, turns_of
from tests.serving.helpers import campaign_of, eventually, is_good, items, label_directly, labels_in


def test_items_come_in_the_order_of_sample(serve):
    site = serve(instructions="Be strict.")
    page, seen = site.ann.get(), []
    assert ("form", {"method": "post"}) in page.tags
    assert page.buttons["label"] == ["0", "1"]
    assert "Be strict." in page.text
    for count in range(8):
        assert f"ann · {count} labeled" in page.text
        seen.append(page.item)
        page = site.ann.label(page)
    assert seen == list(ms.sample(items(0, 50), 8, id="item", show="answer").to_frame().item)
    assert labels_in(site.campaign) == [("ann", item, is_good(item)) for item in seen]


def test_a_form_that_is_sent_again_records_one_label(serve):
    site = serve()
    page = site.ann.get()
    assert site.ann.get().hidden == page.hidden
    with ThreadPoolExecutor(4) as pool:
        pages = list(pool.map(lambda _: site.ann.label(page, 1), range(4)))
    assert {(each.status, each.item) for each in pages} == {(200, site.ann.get().item)}
    for other in site.ann.label(page, 0), site.ann.skip(page):
        assert (other.status, other.item) == (409, pages[0].item)
        assert "already answered that item (good)" in other.text
    assert labels_in(site.campaign) == [("ann", page.item, 1)]


def test_undo_withdraws_answers_one_by_one(serve):
    site = serve()
    first = site.ann.get()
    assert "undo" not in first.buttons
    second = site.ann.label(first, 1)
    third = site.ann.skip(second)
    assert "Last: skipped" in third.text
    again = site.ann.undo(third)
    assert (again.item, site.ann.undo(third).item) == (second.item, second.item)  # A double click undoes one.
    again = site.ann.undo(again)
    assert (again.item, site.campaign.status().n_labeled) == (first.item, 0)
    assert site.ann.label(first, 1).status == 409  # The form from before the undo is dead.
    site.ann.label(again, 0)
    assert site.campaign.to_frame().set_index("item").gold.dropna().to_dict() == {first.item: 0}
    # No item that was offered is passed over.
    assert {site.ann.get().item, site.bob.get().item} == {second.item, third.item}


def test_an_item_can_be_skipped_again_after_an_undo(serve):
    site = serve()
    page = site.ann.get()
    again = site.ann.undo(site.ann.skip(page, "first"))
    assert site.ann.skip(again, "second").item != page.item
    assert "ann: second" in site.owner.get().text


def test_a_skip_that_was_undone_does_not_count(serve):
    site = serve()
    first = site.ann.get()
    second = site.ann.label(first, 1)
    again = site.ann.undo(site.ann.skip(second, "by mistake"))
    assert site.campaign.status().n_skipped == 0
    assert "by mistake" not in site.owner.get().text
    assert site.ann.label(site.ann.undo(again), 0).item == second.item


def test_an_undo_works_on_an_item_that_needs_no_more_labels(serve):
    site = serve()
    page = site.ann.get()
    after = site.ann.label(page, 1)
    site.campaign.update({"item": page.item, "gold": 1})
    again = site.ann.undo(after)
    assert again.item == page.item
    assert site.ann.label(again, 0).item == after.item


def test_a_skip_needs_a_reason_and_passes_the_item_on(serve):
    site = serve()
    page = site.ann.get()
    for reason in " ", "x" * 1001:
        refused = site.ann.skip(page, reason)
        assert (refused.status, refused.item, site.campaign.status().n_skipped) == (400, page.item, 0)
    assert site.ann.skip(page, "😀" * 1000).item != page.item
    assert site.bob.get().item == page.item


@pytest.mark.parametrize(
    ("settings", "refused", "taken"),
    [
        ({}, ["2", "0.5", "", "nan", "good"], 1),
        ({"choices": None, "label_range": (1, 5)}, ["0", "5.5", "nan", "1,5"], 2.5),
        ({"choices": None}, ["inf", "1e300", "x"], -1e6),
    ],
)
def test_only_labels_that_are_allowed_are_taken(serve, settings, refused, taken):
    site = serve(**settings)
    page = site.ann.get()
    assert any(attributes.get("type") == "number" for _, attributes in page.tags) == bool(settings)
    for label in refused:
        answer = site.ann.label(page, label)
        assert (answer.status, answer.item, "Nothing was saved" in answer.text) == (400, page.item, True)
    site.ann.label(page, taken)
    assert labels_in(site.campaign) == [("ann", page.item, taken)]


@pytest.mark.parametrize("bob_is_first", [False, True])
def test_a_label_is_kept_after_its_lease_has_expired(serve, monkeypatch, bob_is_first):
    site = serve()
    with monkeypatch.context() as patch:
        patch.setattr(labels, "LEASE_SECONDS", -1)
        anns = site.ann.get()
    bobs = site.bob.get()
    assert bobs.item == anns.item
    turns = [(site.ann, anns, 1), (site.bob, bobs, 0)][:: -1 if bob_is_first else 1]
    following = [visitor.label(page, label) for visitor, page, label in turns]
    assert [page.status for page in following] == [200, 200]
    assert len({anns.item, *(page.item for page in following)}) == 3
    assert site.campaign.status().disputes[0].labels == {"ann": 1, "bob": 0}
    assert list(site.campaign.to_frame().gold.dropna()) == [turns[0][2]]


def test_another_process_adds_items_and_verdicts_meanwhile(serve, path):
    site = serve(n_items=1)
    page = site.ann.get()
    assert site.bob.get().item is None
    rows = [{"item": 0, "judge": 0.5, "late": 1}, {"item": 1, "answer": "Answer #1."}]
    code = f"import sys, moe_stream as ms; ms.Campaign(sys.argv[1], ['late']).update({rows})"
    subprocess.run([sys.executable, "-c", code, path], check=True)
    assert site.ann.label(page).item == 1
    assert "1 of 2 items labeled. judge has not scored 1. late has not scored 1." in site.owner.get().text


def test_a_label_for_text_that_has_changed_is_not_saved(serve):
    site = serve()
    page = site.ann.get()
    site.campaign.update({"item": page.item, "answer": f"A retry. Answer #{page.item}."})
    fresh = site.ann.label(page)
    assert (fresh.status, "A retry." in fresh.text, labels_in(site.campaign)) == (409, True, [])
    assert site.ann.label(fresh).status == 200


def test_no_items_and_then_all_labeled(serve):
    site = serve(n_items=0, width=0.1)
    assert "nothing to label yet" in site.ann.get().text
    assert "no items yet" in site.owner.get().text
    assert "too few labels for a report" in site.owner.get("/report.html").text
    site.campaign.update(items(6, 8))
    last = site.ann.label(site.ann.label(site.ann.get()))
    assert ("That is all for now" in last.text, last.hidden) == (True, {})
    assert "out of reach" in site.owner.get().text
    assert site.ann.undo(last).item in (6, 7)


def test_labelers_stop_at_the_width_and_go_on_when_it_reopens(serve, path):
    campaign = campaign_of(path, 400, width=0.6)
    label_directly(campaign, 29)
    site = serve(campaign)
    assert "about 1 more label." in site.owner.get().text  # It is narrow, but few-labels stands.
    slow = site.bob.get()
    site.ann.label(site.ann.get())
    eventually(lambda: "enough labels" in site.ann.get().text)
    assert campaign.status().done
    assert "Done: the width of 0.6 is reached" in site.owner.get().text
    assert "enough labels" in site.bob.label(slow).text
    assert campaign.status().n_labeled == 31

    ms.Campaign(path, width=0.05).close()
    assert site.ann.get().item is not None
    ms.Campaign(path, width=0.6).close()
    eventually(lambda: site.ann.get().item is None)
    campaign.update(items(400, 2000))
    assert site.bob.get().item is not None
    assert "Warning (labels-lag)" in site.owner.get().text


def test_a_campaign_that_is_done_offers_nothing_from_the_start(serve, path):
    campaign = campaign_of(path, 400, width=0.6)
    label_directly(campaign, 40)
    assert "enough labels" in serve(campaign).ann.get().text


def test_a_locked_file_saves_nothing_and_says_so(serve, path, monkeypatch, caplog):
    monkeypatch.setattr(database, "LOCK_SECONDS", 0.05)
    site = serve()
    page = site.ann.get()
    with site.campaign._database.writing():
        refused = site.ann.label(page)
    assert (refused.status, "Nothing was saved" in refused.text, path.name in refused.text) == (503, True, False)
    assert "locked by another writer" in caplog.text
    assert site.ann.label(page).status == 200


@pytest.mark.parametrize(
    ("choices", "keys"),
    [
        ({"good": 1, "bad": 0}, "10"),
        ({"A": 1, "tie": 0.5, "B": 0}, "123"),
        ([-1, 0, 1], "abc"),
        (range(30), "abcdefghijklmnopqrtvwxyz"),
    ],
)
def test_no_key_chooses_another_number_than_its_own(choices, keys):
    found = choices_of(CampaignSettings.new(checked_arguments({"choices": choices})))
    assert ("".join(choice.key for choice in found), len(found)) == (keys, len(choices))


@pytest.mark.parametrize(
    "text",
    ["a\n```py\n  b\n```\nc", "```\r\nb\r\n```\r\n", "```\nopen", "```\n```", "`` ```x``` ", "[1, 2]", "[" * 9999],
    ids=range(7),
)
def test_text_loses_no_character(text):
    (turn,) = turns_of(text)
    assert "".join(passage.text.join(passage.fences) for passage in turn.passages) == text


def test_chats_in_their_usual_forms():
    call = {"role": "assistant", "content": None, "tool_calls": [{"name": "add"}]}
    chat = [{"role": "user", "content": [{"type": "text", "text": "Hi"}]}, call, {"from": "gpt", "value": "2"}]
    for value in chat, json.dumps(chat), str(chat), {"messages": chat}:
        said = [(turn.role, "".join(turn.passages[0].text.split())) for turn in turns_of(value)]
        assert said == [("user", "Hi"), ("assistant", '[{"name":"add"}]'), ("gpt", "2")]
    for value in [*chat, "no message"], str(chat)[:-1], "[{'role': 'user', 'content': {1}}]":
        assert [turn.role for turn in turns_of(value)] == [""]
    rows = laid_out(dict.fromkeys(["prompt", "output_a", "output_b", "output_c"], "text"))
    assert [[field.name for field in row] for row in rows] == [["prompt"], ["output_a", "output_b"], ["output_c"]]


@pytest.mark.parametrize("kind", ["json", "csv", "parquet"])
def test_a_chat_from_a_file_is_a_conversation(serve, path, kind):
    chat = [{"role": "user", "content": "Hi\nthere"}, {"role": "assistant", "content": "Hello", "model": "secret"}]
    frame, table = pd.DataFrame([{"id": 1, "chat": chat, "judge": 1}]), path.with_name(f"items.{kind}")
    getattr(frame, f"to_{kind}")(table, **({"orient": "records"} if kind == "json" else {}))
    added = CliRunner().invoke(main, ["campaign", "add", str(path), str(table), "--id", "id", "--show", "chat"])
    assert added.exit_code == 0, added.output
    text = serve(ms.Campaign(path)).ann.get().text
    assert "chat user Hi there assistant Hello" in text
    assert "secret" not in text
