import io
import re

import numpy as np
import pytest
from rich.console import Console

import moe_stream as ms
from moe_stream.cli.live import LiveView
from moe_stream.cli.looks import Look, Looks


def state_of(labels, label="gold"):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=3000)
    state = ms.Accumulator(1, label=label)
    state.update(truth + 0.5 * rng.normal(size=3000), y=np.where(np.arange(3000) < labels, truth, np.nan))
    return state


def look(labels, title="", label="gold"):
    state = state_of(labels, label)
    return Look(title, labels, state.mean(anytime=True), state.plan(width=0.15, anytime=True))


def screen(looks, width=80, height=24, encoding="utf-8"):
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    Console(file=file, width=width, height=height).print(LiveView(looks, "Watching."))
    file.seek(0)
    return file.read().splitlines()


@pytest.fixture(scope="module")
def campaign():
    looks = Looks(0.15)
    for labels in range(20, 320, 20):
        looks.add([look(labels)])
    return looks


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_it_shows_the_interval_its_history_and_the_labels_needed(campaign, encoding):
    lines, (last,) = screen(campaign, encoding=encoding), campaign.latest
    assert lines[0] == last.result.summary().splitlines()[0]
    assert lines[2].rstrip().endswith(f"about {last.plan.more_labels} more labels")
    history = [line.split() for line in lines[5:15]]
    assert (history[0][0], history[-1][0]) == ("20", "300")
    assert len(history[-1][1]) < len(history[2][1])


def test_a_warning_stays_on_a_small_screen():
    looks = Looks(5)
    for labels in range(5, 25):
        looks.add([look(labels)])
    lines = screen(looks, width=60, height=14)
    assert len(lines) <= 14
    assert "few-labels" in "".join(lines)
    assert not looks.done


def test_many_groups_show_the_widest_and_names_stay_text():
    looks = Looks(0.15)
    looks.add([look(40 + 30 * i, f"[red]{i}\x1b[2J" + "long" * 9, label="[b]y") for i in range(30)])
    lines = screen(looks)
    assert len(lines) <= 24
    assert "[b]y" in lines[0]
    assert lines[3].startswith(r"[red]0\x1b[2J")
    assert lines[3].rstrip().endswith(str(looks.latest[0].plan.more_labels))
    assert any("narrower ones" in line for line in lines)


def test_clusters_no_experts_and_a_gate():
    state, looks = ms.Accumulator([], cluster="prompt"), Looks()
    state.update({"prompt": np.arange(90) // 3, "label": np.arange(90) % 7})
    looks.add([Look("", 90, state.mean(anytime=True), standing="gate: met")])
    assert screen(looks)[1:3] == ["90 labels in 30 clusters; 0 rows unlabeled", "Gate: met"]


def test_infinite_bounds():
    looks = Looks(1)
    looks.add([Look("", 40, state_of(40).quantile(0.99, anytime=True))])
    assert any("▸" in line for line in screen(looks))
    assert not looks.done


def test_history_forgets_looks_whose_labels_were_taken_out():
    looks = Looks()
    for labels in 40, 60, 80, 50:
        looks.add([look(labels)])
    assert [point.labels for point in looks.history[""]] == [40, 50]


def test_intervals_stand_where_the_scale_says(campaign):
    lines, result = screen(campaign), campaign.latest[0].result
    _, least, most, *_ = re.finditer(r"\S+", lines[4])
    values = np.linspace(float(least[0]), float(most[0]), most.end() - least.start())
    drawn = [values[lines[14].index(glyph) - least.start()] for glyph in "├●┤"]
    assert drawn == pytest.approx([result.low, result.estimate, result.high], abs=values[1] - values[0])
