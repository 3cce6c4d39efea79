"""The labeling page: the time from a label to the next item, while the owner's page is open.

Labelers post the form and follow its redirect, as a browser does. The peer is the same server, in the same run, sending
its icon twice to each labeler while nothing else goes on.
"""

import argparse
import http.client
import json
import re
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import numpy as np
from common import markdown, markdown_row

import moe_stream as ms

JUDGES = ["a", "b", "c"]
CHUNK = 20_000
ICON = "/static/icon.svg"
OWNER_SECONDS = 2
"""The pause between the requests of the owner's page."""


def create(path: Path, items: int, groups: int) -> None:
    rng = np.random.default_rng(0)
    settings = {"show": ["answer"], "choices": [0, 1], "overlap": 0.1, "width": 0.001, "by": "g" if groups else None}
    with ms.Campaign(path, JUDGES, **settings) as campaign:
        for start in range(0, items, CHUNK):
            ids = np.arange(start, min(start + CHUNK, items))
            good = (rng.random(len(ids)) < 0.7).astype(int)
            table = {"id": ids // groups, "g": ids % groups} if groups else {"id": ids}
            table["answer"] = [f"An answer of quality {quality}." for quality in good.tolist()]
            campaign.update(table | {judge: rng.normal(good, 0.4) for judge in JUDGES})


class Client:
    """One connection that is kept open."""

    def __init__(self, url: str) -> None:
        self.path, self._connection = urlsplit(url).path, http.client.HTTPConnection(urlsplit(url).netloc)

    def send(self, path: str, form: dict | None = None) -> str:
        headers = {"Content-Type": "application/x-www-form-urlencoded"} if form else {}
        self._connection.request("POST" if form else "GET", path, form and urlencode(form), headers)
        response = self._connection.getresponse()
        text = response.read().decode()
        assert response.status == (303 if form else 200), text
        return text


def label(url: str, seed: int, pause: float, seconds: float, *, as_peer: bool) -> list[float]:
    """For each label, the milliseconds to the next item."""
    client, rng, delays = Client(url), np.random.default_rng(seed), []
    page, end = client.send(client.path), time.monotonic() + seconds
    while time.monotonic() < end:
        form = dict(re.findall(r'type="hidden" name="(\w+)" value="(\w+)"', page))
        form["label"] = re.search(r"quality (\d)", page)[1]
        time.sleep(rng.uniform(0, 2 * pause))
        start = time.perf_counter()
        if as_peer:
            client.send(ICON)
            client.send(ICON)
        else:
            client.send(client.path, form)
            page = client.send(client.path)
        delays.append(1000 * (time.perf_counter() - start))
    return delays


def watch(url: str, stop: threading.Event) -> list[float]:
    times = []
    while not stop.is_set():
        start = time.perf_counter()
        Client(url).send(urlsplit(url).path)
        times.append(time.perf_counter() - start)
        stop.wait(OWNER_SECONDS)
    return times


def measure(owner: str, labelers: list[str], pause: float, seconds: float) -> list[str]:
    def delays(seconds: float, *, as_peer: bool) -> np.ndarray:
        work = [pool.submit(label, url, seed, pause, seconds, as_peer=as_peer) for seed, url in enumerate(labelers)]
        return np.concatenate([each.result() for each in work])

    stop = threading.Event()
    with ThreadPoolExecutor(len(labelers) + 1) as pool:
        watching = pool.submit(watch, owner, stop)
        try:
            own = delays(seconds, as_peer=False)
        finally:
            stop.set()
        refresh = np.median(watching.result())
        peer = delays(seconds / 4, as_peer=True)
    quantiles = [f"{delay:.0f} ms" for delay in (np.median(own), np.quantile(own, 0.95), np.quantile(peer, 0.95))]
    return [f"{pause:g} s", f"{len(own):,}", *quantiles, f"{np.mean(own <= 100):.1%}", f"{refresh:.2f} s"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=1_000_000)
    parser.add_argument("--labelers", type=int, default=20)
    parser.add_argument("--groups", type=int, default=0)
    parser.add_argument(
        "--pauses", type=float, nargs="+", default=[1, 0.25, 0], help="mean seconds between one's labels"
    )
    parser.add_argument("--seconds", type=float, default=20, help="for each pause")
    arguments = parser.parse_args()
    names = [f"labeler {number}" for number in range(arguments.labelers)]
    with tempfile.TemporaryDirectory() as folder:
        create(path := Path(folder) / "run.db", arguments.items, arguments.groups)
        words = ["campaign", "serve", str(path), "--labelers", ",".join(names), "--port", "0", "--json"]
        with subprocess.Popen([sys.executable, "-m", "moe_stream", *words], stdout=subprocess.PIPE) as server:
            try:
                *labelers, owner = (json.loads(server.stdout.readline())["url"] for _ in range(len(names) + 1))
                Client(owner).send(urlsplit(owner).path)  # It waits for the first answer.
                print(markdown(["pause", "labels", "median", "95%", "peer's 95%", "within 100 ms", "owner's page"]))
                for pause in arguments.pauses:
                    print(markdown_row(measure(owner, labelers, pause, arguments.seconds)), flush=True)
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
