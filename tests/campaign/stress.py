"""Writers that are killed, and writers that race. The tests run a few of each, and bench/ runs many."""

import multiprocessing
import os
import random
import signal
import time
from collections import Counter

import moe_stream as ms

FORK = multiprocessing.get_context("fork")
ROWS = 50


def _write_for_ever(path, first, pipe):
    campaign = ms.Campaign(path, ["a"], show="q")
    for call in range(first, first + 10**6):
        ids = range(call * ROWS, (call + 1) * ROWS)
        campaign.update({"id": ids, "q": ["text"] * ROWS, "a": [call] * ROWS, "label": [1] + [None] * (ROWS - 1)})
        pipe.send(call)


def kill_writers(path, kills, seed=0):
    """Returns the number of updates that were acknowledged, of those that are lost, and of those half written."""
    rng, acknowledged = random.Random(seed), set()
    for kill in range(kills):
        ours, theirs = FORK.Pipe(duplex=False)
        writer = FORK.Process(target=_write_for_ever, args=(path, kill * 10**6, theirs))
        writer.start()
        theirs.close()
        if kill % 10:  # Every tenth may be killed while it creates or opens the file.
            acknowledged.add(ours.recv())
        time.sleep(rng.uniform(0, 0.015))
        os.kill(writer.pid, signal.SIGKILL)
        writer.join()
        assert writer.exitcode == -signal.SIGKILL
        try:
            while True:
                acknowledged.add(ours.recv())
        except EOFError:
            ours.close()
    with ms.Campaign(path) as campaign:
        calls = campaign.to_frame().groupby("a")[["q", "label"]].count()
        assert campaign.state().n_unlabeled == len(calls) * (ROWS - 1)
    broken = (calls["q"] != ROWS) | (calls["label"] != 1)
    return len(acknowledged), len(acknowledged - set(calls.index)), int(broken.sum())


def work(campaign, worker, rounds):
    """Add items, score those of all workers, ask, and label. Returns the items that it was offered."""
    offered = []
    for step in range(rounds):
        campaign.update({"id": f"{worker}-{step}", "q": "text"})
        campaign.update({"id": f"shared-{step}", "q": "text", f"judge{worker}": step})
        if task := campaign.next(f"labeler{worker}"):
            campaign.update({"id": task["id"], "label": step % 2}, labeler=f"labeler{worker}")
            offered.append(task["id"])
        if step % 10 == 0:
            assert campaign.state().n_labeled >= len(offered)
    return offered


def _open_and_work(path, worker, rounds):
    return work(ms.Campaign(path, [f"judge{worker}"], show="q"), worker, rounds)


def faults_after(path, offered, rounds):
    """The number of writes that are lost, and of items that went to two labelers."""
    counts = Counter(item for own in offered for item in own)
    with ms.Campaign(path) as campaign:
        status = campaign.status()
    lost = (len(offered) + 1) * rounds - status.n_items + len(counts) - status.n_labeled
    lost += sum(missing - (status.n_items - rounds) for missing in status.missing.values())
    assert len(status.missing) == len(offered)
    assert len(counts) > rounds
    return lost, counts.total() - len(counts)


def race_writers(path, workers, rounds):
    """The processes also race to create the campaign, each with a judge of its own."""
    with FORK.Pool(workers) as processes:
        offered = processes.starmap(_open_and_work, [(path, worker, rounds) for worker in range(workers)], 1)
    return faults_after(path, offered, rounds)
