"""Threads, forks, other processes and kills."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import moe_stream as ms

if sys.platform == "win32":
    pytest.skip("These tests fork.", allow_module_level=True)

from tests.campaign import stress
from tests.campaign.helpers import items_seen_by_another_process

pytestmark = pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")


def test_kills_lose_no_acknowledged_write(path):
    acknowledged, lost, half_written = stress.kill_writers(path, 8)
    assert acknowledged >= 7
    assert (lost, half_written) == (0, 0)


def test_racing_processes(path):
    assert stress.race_writers(path, 4, 15) == (0, 0)


def test_threads_share_one_campaign(path):
    campaign = ms.Campaign(path, [f"judge{worker}" for worker in range(4)], show="q")
    with ThreadPoolExecutor(4) as threads:
        offered = list(threads.map(lambda worker: stress.work(campaign, worker, 15), range(4)))
    assert stress.faults_after(path, offered, 15) == (0, 0)


def test_a_forked_child_goes_on_after_its_parent_has_closed(path):
    campaign, (ours, theirs) = ms.Campaign(path, ["a"]), stress.FORK.Pipe()
    campaign.update({"id": 1, "a": 1})

    def child():
        for item in 2, 3:
            campaign.update({"id": item, "a": 1})
            theirs.send("written")
            theirs.recv()

    process = stress.FORK.Process(target=child, daemon=True)
    process.start()
    for count in 2, 3:
        assert ours.poll(60)
        ours.recv()
        assert campaign.status().n_items == count
        campaign.close()
        ours.send("closed")
    process.join()


def test_writes_are_kept_after_this_process_has_read_the_file_as_bytes(path):
    campaign = ms.Campaign(path, ["a"])
    for count in 1, 2, 3:
        campaign.update({"id": count, "a": 1})
        assert campaign.status().n_items == count
        path.read_bytes()
        assert items_seen_by_another_process(path) == count
