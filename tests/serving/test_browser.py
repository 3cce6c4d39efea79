"""The pages in Chromium, by mouse and by keyboard."""

import contextlib
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

import moe_stream as ms
from tests.browser import chromium
from tests.serving.helpers import campaign_of, command, item_in, items, label_directly, labels_in

PHONE = {"viewport": {"width": 360, "height": 700}, "has_touch": True, "is_mobile": True}


@pytest.fixture(scope="module")
def browser():
    path = chromium()
    expect.set_options(timeout=20_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@pytest.fixture
def visit(browser):
    """Opens a link. Afterwards, no page may have had a script error, broken its policy, or let its token out."""
    problems, requests, origins = [], [], set()
    with contextlib.ExitStack() as contexts:

        def open_page(url, **options):
            page = contexts.enter_context(browser.new_context(**options)).new_page()
            page.on("pageerror", problems.append)
            page.on("console", lambda message: "Policy" in message.text and problems.append(message.text))
            page.on("request", lambda request: requests.append((request.url, request.headers.get("referer", ""))))
            origins.add(urlsplit(url).netloc)
            page.goto(url)
            return page

        yield open_page
    assert problems == []
    assert {urlsplit(url).netloc for url, _ in requests} == origins
    assert {urlsplit(referrer).path for _, referrer in requests} <= {"", "/"}


def shown(page):
    return item_in(page.inner_text("main"))


def has_labeled(page, count):
    expect(page.locator("#progress")).to_contain_text(f"· {count} labeled")


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def test_keys_choose_skip_and_undo(serve, visit):
    site = serve(instructions="Be strict.")
    page = visit(site.ann.url)
    first = shown(page)
    page.get_by_text("Instructions").click()
    page.keyboard.press("Control+0")
    page.keyboard.down("1")
    has_labeled(page, 1)
    page.keyboard.down("1")  # The key repeats while it is held.
    page.keyboard.up("1")
    expect(page.get_by_role("heading", level=1)).to_be_focused()
    expect(page.get_by_text("Be strict.")).to_be_hidden()
    page.keyboard.press("u")
    has_labeled(page, 0)
    assert shown(page) == first
    page.keyboard.press("0")
    has_labeled(page, 1)

    page.keyboard.press("s")
    page.keyboard.press("Escape")
    expect(page.get_by_label("Why can you not label")).to_be_hidden()
    page.keyboard.press("s")
    page.keyboard.type("1 or 0? Unsure.\n")
    expect(page.get_by_text("Last: skipped")).to_be_visible()
    assert labels_in(site.campaign) == [("ann", first, 1), ("ann", first, 0)]
    assert "ann: 1 or 0? Unsure." in site.owner.get().text


def test_a_number_is_typed(serve, visit):
    site = serve(choices=None, label_range=(-5, 5))
    page = visit(site.ann.url)
    page.keyboard.type("-2.5\n")
    has_labeled(page, 1)
    page.keyboard.type("9\n")
    assert page.get_by_label("A number from -5 to 5").evaluate("field => field.validity.rangeOverflow")
    page.get_by_label("A number from -5 to 5").fill("3")
    button(page, "Save").click()
    has_labeled(page, 2)
    assert [label for *_, label in labels_in(site.campaign)] == [-2.5, 3]


@pytest.mark.parametrize("scripts", [True, False], ids=["scripts", "no scripts"])
def test_double_click_back_reload_and_two_tabs_record_one_label(serve, visit, scripts):
    site = serve()
    page = visit(site.ann.url, java_script_enabled=scripts)
    tab = page.context.new_page()
    tab.goto(site.ann.url)
    first = shown(page)
    assert shown(tab) == first
    page.bring_to_front()
    page.wait_for_timeout(600)
    button(page, "good").dblclick()
    has_labeled(page, 1)
    second = shown(page)
    page.reload()
    page.goto("about:blank")
    page.go_back()
    assert shown(page) == second
    if not scripts:
        page.go_back()  # To the form that was posted.
        assert shown(page) == second
    tab.bring_to_front()
    button(tab, "bad").press("Enter")
    expect(tab.get_by_role("alert")).to_contain_text("already answered that item (good)")
    tab.reload()
    assert shown(tab) == second
    assert labels_in(site.campaign) == [("ann", first, 1)]


def test_the_second_click_of_a_slow_double_click_misses_the_next_item(serve, visit):
    site = serve()
    page = visit(site.ann.url)
    box = button(page, "good").bounding_box()
    clock = page.context.new_cdp_session(page)
    button(page, "good").hover()
    clock.send("Animation.setPlaybackRate", {"playbackRate": 0})  # However slow this machine is, no time passes.
    page.mouse.click(box["x"] + 9, box["y"] + 9)
    has_labeled(page, 1)
    page.mouse.click(box["x"] + 9, box["y"] + 9, click_count=2)
    clock.send("Animation.setPlaybackRate", {"playbackRate": 1})
    button(page, "bad").click()
    expect(page.get_by_text("Last: bad")).to_be_visible()
    assert [label for *_, label in labels_in(site.campaign)] == [1, 0]


def test_skip_and_undo_on_a_phone_with_scripts_off(serve, visit):
    site = serve()
    page = visit(site.ann.url, java_script_enabled=False, **PHONE)
    first = shown(page)
    page.wait_for_timeout(600)
    page.locator("#skip summary").tap()
    page.get_by_label("Why can you not label").fill("unclear")
    button(page, "Skip this item").tap()
    expect(page.get_by_text("Last: skipped")).to_be_visible()
    page.wait_for_timeout(600)
    button(page, "Undo").tap()
    expect(page.locator("main")).to_contain_text(f"#{first}.")


def test_the_network_drops(serve, visit):
    site = serve()
    page = visit(site.ann.url)
    first = shown(page)
    page.context.set_offline(True)
    page.keyboard.press("1")
    expect(page.get_by_role("alert")).to_contain_text("Nothing was saved")
    assert (shown(page), labels_in(site.campaign)) == (first, [])
    page.context.set_offline(False)

    site.ann.label(site.ann.get(), 1)  # As if the label had arrived after all, and only the reply was lost.
    page.keyboard.press("1")
    has_labeled(page, 1)
    expect(page.locator("#alert")).to_be_empty()
    assert labels_in(site.campaign) == [("ann", first, 1)]


def test_the_server_is_killed_in_the_middle_of_an_item(path, visit):
    campaign, words = campaign_of(path), ("campaign", "serve", path, "--labelers", "ann", "--port")
    with command(*words, 0, n_links=2) as (process, urls):
        page = visit(urls["ann"])
        first = shown(page)
        process.kill()
        process.communicate(timeout=30)  # The pipes close only once the worker has ended too.
    page.keyboard.press("1")
    expect(page.get_by_role("alert")).to_contain_text("Nothing was saved")
    with command(*words, urlsplit(urls["ann"]).port, n_links=2) as (_, urls_again):
        assert urls_again == urls
        page.keyboard.press("1")
        has_labeled(page, 1)
    assert labels_in(campaign) == [("ann", first, 1)]


def test_odd_text_is_shown_as_it_is_on_wide_and_narrow_screens(serve, visit, path):
    row = {
        "markup": '<script>document.title = "run"</script><img src="/planted">',
        "arabic": "مرحبا بالعالم!\u202e",
        "chat": [{"role": "user", "content": "Hi"}, {"role": "assistant", "content": "```\n" + "y" * 500 + "\n```"}],
        "answer_a": "one\n\n    two",
        "answer_b": "x" * 100_000,
    }
    campaign = ms.Campaign(path, [], show=list(row), choices=range(1, 8))
    campaign.update({"id": 1} | row)
    site = serve(campaign)
    for options, is_wide in ({}, True), (PHONE, False):
        page = visit(site.ann.url, color_scheme="light" if is_wide else "dark", **options)
        texts = page.locator(".field > .text")
        assert texts.all_inner_texts() == [text for text in row.values() if isinstance(text, str)]
        assert (page.title(), page.locator("img").count()) == ("Labeling", 0)
        directions = texts.evaluate_all("texts => texts.map(text => getComputedStyle(text).direction)")
        assert directions == ["ltr", "rtl", "ltr", "ltr"]
        assert page.get_by_role("listitem").get_by_role("heading").all_inner_texts() == ["user", "assistant"]
        assert (texts.nth(2).bounding_box()["y"] == texts.nth(3).bounding_box()["y"]) == is_wide
        assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]
        expect(button(page, "7")).to_be_in_viewport()
        red = page.evaluate("parseInt(getComputedStyle(document.body).backgroundColor.slice(4))")
        assert (red > 128) == is_wide
    site.ann.skip(site.ann.get(), "z" * 1000)
    owner = visit(site.owner.url, **PHONE)
    assert owner.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]


def test_pages_update_by_themselves_and_the_owner_settles_a_dispute(serve, visit):
    site = serve(n_items=0)
    labeler, owner = visit(site.ann.url), visit(site.owner.url)
    expect(owner.get_by_text("no items yet")).to_be_visible()
    site.campaign.update(items(0, 200))
    label_directly(site.campaign, 35)
    _, item, label = labels_in(site.campaign)[0]
    site.campaign.update({"item": item, "gold": 1 - label}, labeler="bob")
    expect(owner.locator("#figure")).to_contain_text("anytime interval")
    expect(button(labeler, "good")).to_be_visible()

    button(owner.locator("#disputes"), "bad" if label else "good").click()
    expect(owner.get_by_role("heading", name="No disputes")).to_be_visible()
    owner.get_by_role("link", name="Change it").click()
    button(owner, "good" if label else "bad").press("Enter")
    expect(owner.get_by_role("status")).to_be_visible()
    assert labels_in(site.campaign)[-2:] == [("", item, 1 - label), ("", item, label)]
    with owner.expect_download() as download:
        owner.get_by_role("link", name="Labels", exact=True).click()
    assert len(download.value.path().read_text("utf-8").splitlines()) == 36
    owner.context.set_offline(True)
    expect(owner.get_by_role("alert")).to_contain_text("not up to date")
