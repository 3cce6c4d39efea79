"""`campaign serve` and `demo --serve`."""

import asyncio
import json
import os
import signal
import socket
import sys
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import pytest
from click.testing import CliRunner

from moe_stream.cli import main
from moe_stream.serving import server
from moe_stream.serving.monitor import Monitor
from tests.serving.helpers import Visitor, campaign_of, command, label_directly


@pytest.fixture
def run(path, monkeypatch):
    """Runs the command in this process, where it ends as soon as it has printed its links."""
    campaign_of(path).close()
    monkeypatch.setattr(server.Server, "run", lambda self: None)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    return lambda *words: CliRunner().invoke(main, ["campaign", "serve", *map(str, words)], catch_exceptions=False)


def test_three_labelers_take_a_campaign_to_its_width(path):
    def work(url):
        labeler = Visitor(url)
        page = labeler.get()
        while page.item is not None:
            page = labeler.label(page)
        return page.text

    campaign = campaign_of(path, 5000, width=0.16, overlap=0.1)
    words = "campaign", "serve", path, "--labelers", "ann,bob,cy", "--port", 0
    with command(*words, n_links=4, start_new_session=True) as (process, urls):
        assert list(urls) == ["ann", "bob", "cy", None]
        assert all(url.startswith("http://127.0.0.1:") for url in urls.values())
        with ThreadPoolExecutor(3) as pool:
            assert all("enough labels" in text for text in pool.map(work, list(urls.values())[:3]))
        text = Visitor(urls[None]).get().text
        os.killpg(process.pid, signal.SIGINT)  # As Ctrl-C does, to the worker too.
        rest = process.communicate(timeout=30)
    assert (process.returncode, *rest) == (0, "", "Give each labeler only their own link. Ctrl-C stops.\n")
    status = campaign.status()
    assert status.done
    assert (status.n_labeled < 500, len(status.labelers)) == (True, 3)
    printed = CliRunner().invoke(main, ["mean", str(path)]).stdout.splitlines()[0]
    assert "anytime interval" in printed
    assert printed in text


def test_the_demo_can_be_labeled_at_once_and_leaves_no_file(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with command("demo", "--serve", "--port", 0, n_links=2, env=environment) as (process, urls):
        you = Visitor(urls["you"])
        assert "you · 1 labeled" in you.label(you.get(), 1).text
        text = Visitor(urls[None]).get().text
        assert all(words in text for words in ("more labels", "as the labels came in", "agreement is"))
        assert "Warning" not in text
        process.terminate()
        assert "simulated" in process.communicate(timeout=30)[1]
    assert (process.returncode, list(tmp_path.iterdir())) == (0, [])


def test_links_are_printed_with_names_as_text(run, path):
    done = run(path, "--labelers", "ann,\x1b[31m", "--labelers", "bob", "--port", 0)
    names = [line.partition(": http://127.0.0.1:")[0] for line in done.stdout.splitlines()]
    assert names == ["Labeler ann", r"Labeler \x1b[31m", "Labeler bob", "The owner"]
    assert "warning" not in done.stderr
    again = run(path, "--labelers", "ann", "--port", 0, "--new-links", "--json")
    assert not any(json.loads(line)["url"][-43:] in done.stdout for line in again.stdout.splitlines())


def test_a_column_that_looks_like_a_verdict_is_warned_of(run, path):
    campaign_of(path, show=["answer", "grade"]).close()
    assert "warning: Labelers are shown the column 'grade'" in run(path, "--labelers", "ann", "--port", 0).stderr


@pytest.mark.parametrize(
    ("host", "in_link"), [("192.0.2.7", "192.0.2.7"), ("2001:db8::7", "[2001:db8::7]"), ("0.0.0.0", None)]
)
def test_another_host_says_what_it_exposes(run, path, monkeypatch, host, in_link):
    monkeypatch.setattr(server, "_listen", lambda *_: socket.create_server(("127.0.0.1", 0)))
    done = run(path, "--labelers", "ann", "--host", host)
    assert f"warning: With --host {host}, anyone who can reach" in done.stderr
    assert f"http://{in_link or socket.gethostname().lower()}:" in done.stdout


def test_a_port_that_is_taken(run, path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run(path, "--labelers", "ann", "--port", port := taken.getsockname()[1])
    assert (done.exit_code, done.stdout) == (1, "")
    assert f"Port {port} of 127.0.0.1 is in use" in done.stderr


@pytest.mark.parametrize("module", ["starlette", "uvicorn", "jinja2", "python_multipart"])
def test_the_extra_is_missing(run, path, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    for done in run(path, "--labelers", "ann", "--port", 0), CliRunner().invoke(main, ["demo", "--serve", "--port=0"]):
        assert (done.exit_code, done.stdout) == (1, "")
        assert f"needs {module.replace('_', '-')}. Install the extra moe-stream[serve]" in done.stderr


def test_wrong_usage(run, path):
    assert [run(path, "--port", 0, *words).exit_code for words in ([], ["--labelers", "ann,,bob"])] == [2, 2]
    absent = path.with_name("absent.db")
    assert "There is no campaign" in run(absent, "--labelers", "ann", "--port", 0).stderr
    assert not absent.exists()


def test_a_worker_that_has_ended_is_replaced(path, caplog):
    class Ended(ThreadPoolExecutor):
        def submit(self, *_):
            raise BrokenExecutor

    async def two_looks():
        async with monitor.running():
            first = await monitor.is_done()
        async with monitor.running():
            return first, await monitor.is_done()

    label_directly(campaign_of(path, 400, width=0.6), 40)
    monitor = Monitor(str(path), iter([Ended(), ThreadPoolExecutor(1)]).__next__)
    assert asyncio.run(two_looks()) == (False, True)
    assert "has ended" in caplog.text
    monitor.close()
