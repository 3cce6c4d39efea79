"""Nothing that could sway a labeler is in any response that their link can get."""

import re

import pytest

import moe_stream as ms
from moe_stream.serving.blindness import warnings_about_show

KEYS = {
    "in the group": {"id": "item", "by": "maker"},
    "in the id": {"id": ["item", "maker"]},
    "within one id": {"id": "run"},
}


def secret_campaign(path, keys, makers, verdict, others_label, n_others):
    """All that is passed in is secret. Every item reads the same, so that a labeler has nothing else to go by."""
    campaign = ms.Campaign(
        path, [f"{makers[0]}_critic"], show=["chat"], label_range=(0, 1), overlap=1, width=1e-6, **keys
    )
    rows = [
        {"item": 770_000 + item, "maker": maker, "run": f"{maker}/{item}", f"{makers[0]}_critic": verdict}
        | {"chat": [{"role": "assistant", "content": "Hello", "model": maker, "metadata": {"score": verdict}}]}
        for maker in makers
        for item in range(10 * len(makers))
    ]
    campaign.update(rows)
    for _ in range(n_others):
        campaign.update(campaign.next("eve") | {"label": others_label}, labeler="eve")
    campaign.skip(campaign.next("eve"), "eve", f"It sounds like {makers[0]}.")
    return campaign


def try_everything(site):
    """Returns the bytes of every response to ann, with their headers."""
    ann = site.ann
    first = page = ann.get()
    for _ in range(4):
        page = ann.label(page, 0.5)
    page = ann.undo(ann.skip(ann.label(ann.undo(page), 0.25)))
    for label in 0.5, 0.75, 7, "":
        ann.label(first, label)
        ann.post(page.hidden | {"digest": "", "label": label})
    for place in "", "0", "-1", "1", "99", "9" * 40, "770001":
        ann.post({"offer": place, "label": 1})
        ann.post({"undo": place})
        ann.get(params={"again": place})
    ann.skip(ann.get(), "")
    ann.post({"reason": "x" * 100_000})
    ann.post({}, files={"label": b"1"})
    ann.request("DELETE")
    ann.request("HEAD")
    ann.get(headers={"Host": "other.example"})
    ann.label(page, 1, headers={"Origin": "null"})
    for part in "", "/items/1", "/links", "/report.html", "/labels.csv", "/all-labels.csv":
        ann.get(ann.url.replace("/label/", "/owner/") + part)
        ann.get(part)
    for static in re.findall(r'"(/static/.*?)"', first.response.text):
        assert ann.get(ann.url.partition("/label/")[0] + static).status == 200
    sent = [
        b"%d %r %s" % (each.status_code, [pair for pair in each.headers.raw if pair[0] != b"date"], each.content)
        for each in ann.responses
    ]
    assert {each.status_code for each in ann.responses} == {200, 303, 400, 403, 404, 405, 409, 413}
    return [each.replace(ann.url.rpartition("/")[2].encode(), b"TOKEN") for each in sent]


@pytest.mark.parametrize("keys", KEYS.values(), ids=KEYS)
def test_responses_are_the_same_bytes_whatever_the_secrets(serve, tmp_path, keys):
    """So no position, count or hash can give a secret away either."""
    one = try_everything(serve(secret_campaign(tmp_path / "acme.db", keys, ["acme", "zenith"], 0.987654, 0.135791, 9)))
    other = try_everything(serve(secret_campaign(tmp_path / "b.db", keys, ["x", "y", "z"], 0.1, 0.9, 2)))
    assert one == other
    assert b"Hello" in one[0]
    assert not re.findall(rb"acme|zenith|987654|135791|7700\d\d|critic|\beve\b", b"".join(one))


def test_the_thanks_hold_no_estimate(serve, tmp_path):
    pages = []
    for label in 0.135791, 0.9:
        campaign = ms.Campaign(tmp_path / f"{label}.db", [], show=["text"], width=1)
        campaign.update({"id": range(40), "text": ["Hello"] * 40, "label": [label, label / 2] * 20})
        pages.append(serve(campaign).ann.get())
    assert "enough labels" in pages[0].text
    assert pages[0].response.content == pages[1].response.content


def test_the_system_is_shown_if_show_names_it(serve, path):
    campaign = ms.Campaign(path, [], by="maker", show=["maker"])
    campaign.update({"id": 1, "maker": "acme"})
    assert "acme" in serve(campaign).ann.get().text


def test_with_nothing_to_show_no_id_is_shown_instead(serve):
    site = serve(show=[])
    assert "nothing to label yet" in site.ann.get().text
    assert "no columns to show" in site.owner.get().text


def test_the_owner_is_warned_of_columns_that_look_like_verdicts(serve, path):
    row = {"answer": "No man is an island.", "gpt_score": "fine", "why": "Wrong: it is 4.", "p": 0.9, "ok": True}
    row["essay"] = "Let me think. " * 500 + "Rating: [[3]]"
    campaign = ms.Campaign(path, [], show=["id", *row])
    campaign.update([{"id": item} | row for item in range(5)])
    with campaign._database.reading() as db:
        warnings = warnings_about_show(db)
    assert [re.search("'(.*?)'", warning)[1] for warning in warnings] == ["gpt_score", "why", "p", "ok", "essay"]
    assert warnings[0] in serve(campaign).owner.get().text
