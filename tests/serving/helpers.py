"""Campaigns to serve, servers on 127.0.0.1, and a client that fills in forms as a browser with no scripts does."""

import contextlib
import json
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser

import httpx
import numpy as np

import moe_stream as ms
from moe_stream.serving.server import Server

SETTINGS = {"id": "item", "label": "gold", "show": ["answer"], "choices": {"bad": 0, "good": 1}}


def is_good(item):
    return int(item % 10 < 7)


def items(start, stop):
    """Their text has their id, so that a simulated labeler knows the truth."""
    ids = np.arange(start, stop)
    judge = np.random.default_rng(start).normal([is_good(item) for item in ids], 0.3)
    return {"item": ids, "answer": [f"Answer #{item}." for item in ids], "judge": judge}


def campaign_of(path, n_items=50, **settings):
    campaign = ms.Campaign(path, ["judge"], **SETTINGS | settings)
    if n_items:
        campaign.update(items(0, n_items))
    return campaign


def label_directly(campaign, count, labeler="eve"):
    for _ in range(count):
        task = campaign.next(labeler)
        campaign.update(task | {"gold": is_good(task["item"])}, labeler=labeler)


def item_in(text):
    found = re.search(r"Answer #(\d+)\.", text)
    return found and int(found[1])


def labels_in(campaign):
    """Every label that was ever given, as (labeler, item, label)."""
    with campaign._database.reading() as db:
        found = db.sql.execute(
            "SELECT labeler, key, label FROM events JOIN items ON items.number = item WHERE kind = 'label' "
            "ORDER BY events.number"
        )
        return [(labeler, json.loads(f"[{key}]")[0], label) for labeler, key, label in found]


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "It never came true."
        time.sleep(0.05)
    return found


@contextlib.contextmanager
def served(path, labelers=("ann", "bob"), **options):
    """The links of a server in this process. Its results come from a thread, which starts faster than a process."""
    with Server(str(path), labelers, new_worker=lambda: ThreadPoolExecutor(1), **options) as server:
        thread = threading.Thread(target=server.run)
        thread.start()
        try:
            yield server.urls
        finally:
            server.stop()
            thread.join()


@contextlib.contextmanager
def command(*words, n_links, **options):
    """The real command's process, and its links."""
    line = [sys.executable, "-m", "moe_stream", *map(str, words), "--json"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            lines = [process.stdout.readline() for _ in range(n_links)]
            assert all(lines), process.stderr.read()
            yield process, {record["labeler"]: record["url"] for record in map(json.loads, lines)}
        finally:
            process.terminate()


class Page(HTMLParser):
    """A response, with its visible `text`, its `tags`, and the `hidden` fields and `buttons` of its forms."""

    def __init__(self, response):
        super().__init__()
        self.response, self.status, self.tags, self.hidden, self.buttons = response, response.status_code, [], {}, {}
        self._texts = []
        self.feed(response.text)
        self.text = " ".join("".join(self._texts).split())
        self.item = item_in(self.text)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append((tag, attributes))
        if tag in ("td", "th"):
            self._texts.append(" ")
        if attributes.get("type") == "hidden":
            self.hidden[attributes["name"]] = attributes["value"]
        elif tag == "button" and "name" in attributes:
            self.buttons.setdefault(attributes["name"], []).append(attributes["value"])

    def handle_data(self, data):
        self._texts.append(data)


class Visitor:
    """Someone with a link. `responses` has all that they were ever sent, redirects included."""

    def __init__(self, url):
        self.url, self.responses = url, []
        # Plain HTTP needs no certificates, and loading them takes longer than most tests.
        self.http = httpx.Client(follow_redirects=True, timeout=60, trust_env=False, verify=False)

    def request(self, method, path="", **options):
        response = self.http.request(method, path if "://" in path else self.url + path, **options)
        self.responses += [*response.history, response]
        return Page(response)

    def get(self, path="", **options):
        return self.request("GET", path, **options)

    def post(self, data, path="", **options):
        return self.request("POST", path, data=data, **options)

    def label(self, page, label=None, **options):
        return self.post(page.hidden | {"label": is_good(page.item) if label is None else label}, **options)

    def skip(self, page, reason="unclear"):
        return self.post(page.hidden | {"skip": 1, "reason": reason})

    def undo(self, page):
        return self.post({"undo": page.buttons["undo"][0]})
