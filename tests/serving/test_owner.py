"""The owner's page and its downloads, and what keeps others out of them."""

import csv
import io
import re
from urllib.parse import urlsplit

import pytest

import moe_stream as ms
from moe_stream.campaign.history import past_looks
from moe_stream.errors import UsageError
from moe_stream.serving.app import HEADERS
from tests.serving.helpers import Visitor, campaign_of, eventually, items, label_directly, labels_in, served

MARKUP = '<img src=x id="planted">{{ 7 * 7 }}'


def rows_of(page):
    assert page.response.headers["content-disposition"].startswith("attachment")
    return list(csv.DictReader(io.StringIO(page.response.content.decode("utf-8-sig"))))


def item_links(page):
    return [own["href"].partition("/items")[2] for _, own in page.tags if "/items/" in own.get("href", "")]


def test_the_page_and_its_report_are_anytime_even_with_no_width(serve, path):
    campaign = campaign_of(path, 400)
    label_directly(campaign, 60)
    site, state = serve(campaign), campaign.state()
    anytime, one_look = (state.mean(anytime=flag, label_range=(0, 1)) for flag in (True, False))
    for page in site.owner.get(), site.owner.get("/report.html"):
        assert f"({anytime.low:.1%} to {anytime.high:.1%})" in page.text
        assert f"({one_look.low:.1%} to {one_look.high:.1%})" not in page.text
    assert "It holds at every look" in page.text


def test_the_labels_needed_are_the_plans(serve, path):
    campaign = campaign_of(path, 3000, width=0.12)
    label_directly(campaign, 60)
    plan = campaign.state().plan(width=0.12, anytime=True, label_range=(0, 1))
    assert f"takes about {plan.more_labels:,} more labels" in serve(campaign).owner.get().text


def test_a_leaderboard_with_groups(serve, path):
    campaign = campaign_of(path, 0, by="system", width=0.3)
    for system in "old", "new":
        campaign.update(items(0, 1000) | {"system": [system] * 1000})
    for _ in range(80):
        task = campaign.next("eve")
        campaign.update(task | {"gold": int(task["item"] % 10 < {"old": 1, "new": 9}[task["system"]])}, labeler="eve")
    site, groups = serve(campaign), campaign.state()
    text = site.owner.get().text
    for row in groups.rank(anytime=True, label_range=(0, 1)).rows:
        figures = re.search(rf"{row.best_rank} {row.group} 40 of 1,000 labeled (\S+)% \((\S+)% to (\S+)%", text)
        exact = row.result.estimate, row.result.low, row.result.high
        assert [float(figure) / 100 for figure in figures.groups()] == pytest.approx(exact, abs=0.005)
    most = max(plan.more_labels for plan in groups._plans(0.3, anytime=True, label_range=(0, 1)).values())
    assert f"in every group takes about {2 * most} more labels" in text
    assert "new is the best" in site.owner.get("/report.html").text


def test_a_campaign_with_periods(serve, path):
    campaign = campaign_of(path, 0, time="at", every="day", width=0.3)
    campaign.update(items(0, 400) | {"at": ["2026-02-01", "2026-02-02"] * 200})
    label_directly(campaign, 70)
    site = serve(campaign)
    assert "2026" not in site.ann.label(site.ann.get()).text
    assert all("2026-02-02" in site.owner.get(part).text for part in ("", "/report.html", "/labels.csv"))


def test_the_history_is_kept_in_the_file(path):
    def counts():
        with campaign._database.reading() as db:
            return [look.n_labeled for look in past_looks(db)]

    campaign = campaign_of(path, 400)
    with served(path):
        for total in 20, 40:
            label_directly(campaign, 20)
            eventually(lambda total=total: total in counts())
    earlier = campaign.state().mean(anytime=True, label_range=(0, 1))
    label_directly(campaign, 20)
    with served(path) as urls:
        page = Visitor(urls[None]).get()
        assert f"40 {earlier.estimate:.1%} {earlier.low:.1%} {earlier.high:.1%}" in page.text
        assert "polygon" in dict(page.tags)
        campaign.retract(labels_in(campaign)[0][1], labeler="eve")
        eventually(lambda: counts()[-1] == 59)


def test_labelers_disputes_and_skips(serve):
    site = serve(overlap=1)
    for anns, bobs in (1, 1), (0, 0), (1, 0):
        for visitor, name, label in (site.ann, "ann", anns), (site.bob, "bob", bobs):
            disputed = visitor.get()
            site.campaign.update({"item": disputed.item, "gold": label}, labeler=name)
    skipped = site.bob.get()
    site.bob.skip(skipped, "It is cut off.")
    with site.campaign._database.writing() as db:
        db.sql.execute("UPDATE events SET time = time - 12 WHERE kind = 'offer' AND labeler = 'bob'")
    page = site.owner.get()
    assert re.search(r"ann 3 0.667 [\d.]+ s just now bob 3 0.333 1[23] s just now", page.text)
    assert "agreement is 0.444" in page.text
    assert f"item {disputed.item} answer: Answer #{disputed.item}. ann: good bob: bad" in page.text
    assert f"item {skipped.item} answer: Answer #{skipped.item}. bob: It is cut off." in page.text

    for link, item in zip(item_links(page), (disputed.item, skipped.item), strict=True):
        assert site.owner.get(f"/items{link}").item == item
        assert site.owner.post({"label": 5}, f"/items{link}").status == 400
        page = site.owner.post({"label": 0}, f"/items{link}")
    assert "No disputes No skipped items" in page.text
    counted = {int(row["item"]): row["gold"] for row in rows_of(site.owner.get("/labels.csv"))}
    assert (len(counted), counted[disputed.item], counted[skipped.item]) == (4, "0", "0")
    assert [row["labeler"] for row in rows_of(site.owner.get("/all-labels.csv"))] == ["ann", "bob"] * 3 + ["", ""]


def test_the_owner_cannot_pick_fresh_items_to_label(serve):
    site = serve()
    assert {site.owner.post({"label": 1}, f"/items/{item}").status for item in (1, 999, 10**30)} == {404}
    assert labels_in(site.campaign) == []


def test_users_text_stays_text(path):
    formula, names = "=1+" + MARKUP, {"id": f"i{MARKUP}", "label": f"l{MARKUP}", "by": f"g{MARKUP}"}
    campaign = ms.Campaign(
        path, [f"e{MARKUP}"], show=[formula], choices={MARKUP: 0, "b": 1}, instructions=MARKUP, overlap=1, **names
    )
    chat = r'[{"role": "<img>", "content": "<img> \ud800 \u0000"}]'
    for item in range(9):
        campaign.update({names["id"]: f"{formula}{item}", names["by"]: MARKUP, formula: [chat, formula][item % 2]})
    with served(path, [formula, "bob"]) as urls:
        odd, bob, owner = map(Visitor, urls.values())
        for label in 0, 1, 0, 1, 1, 0, 1:
            odd.label(odd.get(), label)
            bob.label(bob.get(), 1)
        pages = [odd.skip(odd.get(), MARKUP), owner.get(), owner.get("/links"), owner.get("/report.html")]
        pages += [owner.get(f"/items{link}") for link in item_links(pages[1])]
        tables = [owner.get(name).response.text for name in ("/labels.csv", "/all-labels.csv")]
    assert all(page.status == 200 and MARKUP in page.text and "img" not in dict(page.tags) for page in pages)
    assert any(r"<img> \ud800 \x00" in each.text.replace("&lt;", "<").replace("&gt;", ">") for each in odd.responses)
    cells = [cell for table in tables for row in csv.reader(io.StringIO(table)) for cell in row]
    assert sum(formula in cell for cell in cells) > 20
    assert not [cell for cell in cells if cell.startswith("=")]


def test_a_labelers_link_opens_nothing_of_the_owners_or_anothers(serve):
    site = serve()
    anns, as_owner = site.ann.get(), site.ann.url.replace("/label/", "/owner/")
    for part in "", f"/items/{anns.item + 1}", "/links", "/report.html", "/labels.csv", "/all-labels.csv":
        assert site.ann.get(as_owner + part).status == 404
        assert site.owner.get(part).status in (200, 409)
    assert site.ann.post({"label": 1}, f"{as_owner}/items/{anns.item + 1}").status == 404
    assert site.ann.post({"link": site.bob.url}, f"{as_owner}/links").status == 404
    for url in site.owner.url.replace("/owner/", "/label/"), site.ann.url[:-1], site.ann.url + "é":
        assert site.ann.get(url).status == 404
    assert site.bob.label(anns).status == 400
    assert site.bob.label(anns).status == 409  # By now bob has a first item too, but it is another.
    assert site.ann.post(anns.hidden | {"offer": 2, "item": 3, "label": 1}).status == 400
    assert labels_in(site.campaign) == []


def test_host_origin_and_size_are_checked_and_every_response_has_the_headers(serve):
    site = serve()
    page, own = site.ann.get(), urlsplit(site.ann.url)
    for host in "other.example", f"127.0.0.1.other.example:{own.port}":
        assert site.owner.get(headers={"Host": host}).status == 400
    assert site.ann.get(headers={"Host": f"localhost:{own.port}"}).status == 200
    for origin in "http://other.example", "null", "http://127.0.0.1:1", "":
        assert site.ann.label(page, headers={"Origin": origin}).status == 403
    assert site.ann.post(page.hidden | {"label": 1, "more": "x" * 70_000}).status == 413
    unsized = {"content": iter([b"label=1&more=", b"x" * 70_000])}
    assert site.ann.post(None, headers={"Content-Type": "application/x-www-form-urlencoded"}, **unsized).status == 413
    assert labels_in(site.campaign) == []
    assert site.ann.label(page, headers={"Origin": f"http://{own.netloc}"}).status == 200
    site.owner.get()
    for response in site.ann.responses + site.owner.responses:
        assert {name: response.headers[name] for name in HEADERS} == HEADERS
    assert not re.search(r"unsafe|\*|:", HEADERS["Content-Security-Policy"])


def test_links_survive_a_restart_and_can_be_replaced(path):
    def tokens(urls):
        return {name: url.rpartition("/")[2] for name, url in urls.items()}

    campaign_of(path).close()
    with served(path) as urls:
        first = tokens(urls)
    assert len(set(first.values())) == 3
    assert min(map(len, first.values())) >= 43
    with served(path, ["ann", " ann", "cy"]) as urls:
        assert (list(urls), tokens(urls)["ann"], tokens(urls)[None]) == (["ann", "cy", None], first["ann"], first[None])
        owner = Visitor(urls[None])
        assert owner.get(urls["ann"].replace(first["ann"], first["bob"])).status == 404
        for name in "ann", None:
            page = owner.post({"link": urls[name]}, "/links")
            assert owner.get(urls[name]).status == 404
        listed = [own["value"] for tag, own in page.tags if tag == "input"]
        assert ([owner.get(url).status for url in listed], listed[1]) == ([200] * 3, urls["cy"])
    with served(path, ["ann", "bob", "cy"], new_links=True) as urls:
        assert not set(tokens(urls).values()) & {*first.values(), *tokens(dict(enumerate(listed))).values()}
    with pytest.raises(UsageError, match="name is text"), served(path, ["ann", ""]):
        pass
