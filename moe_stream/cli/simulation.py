"""The demo's campaign: a pilot, a plan, labels until the interval is narrow, the judges' worth, a leaderboard."""

import contextlib
import time
from collections.abc import Iterator

import numpy as np
from rich.console import Console
from scipy.special import ndtr

from moe_stream.accumulator import Accumulator
from moe_stream.cli import terminal
from moe_stream.cli.live import LiveView, can_redraw, live
from moe_stream.cli.looks import Look, Looks
from moe_stream.grouped import Grouped
from moe_stream.summaries.engine import without_numba

ROWS, PILOT, BATCH, AIM = 50_000, 100, 25, 0.06
PASS_MARK = -0.6
"""An answer passes if its quality, a standard normal, is over this."""
NOTICE = "All data here is simulated: the answers, the judges' scores and the labels."
FRAME_SECONDS = 0.08
PROMPTS, LABELED_PROMPTS = 2_000, 200
SYSTEMS = {"large": (1.1, 0.0), "medium": (0.65, 0.0), "wordy": (0.6, 0.7), "small": (0.2, 0.0), "tiny": (-0.3, 0.0)}
"""Each one's skill, and what its style adds in the judge's eyes."""


@without_numba()
def run_campaign(*, as_json: bool) -> None:
    rng = np.random.default_rng(1)
    quality = rng.normal(size=ROWS)
    noise = rng.normal(size=(4, ROWS))
    judges = {
        "large_judge": ndtr(3 * (quality - PASS_MARK + 0.25 * noise[0]) + 0.8),
        "small_judge": (quality - PASS_MARK + 0.3 * noise[1] > -0.2).astype(float),
        "rubric_1to5": np.clip(np.round(3.8 + 2 * (quality + 0.45 * noise[2])), 1, 5),
        "length": np.exp(5 + 0.5 * noise[3]),
    }
    state = Accumulator(list(judges), label="passed", quantiles=False)
    state.update(judges)
    table, order = judges | {"passed": quality > PASS_MARK}, rng.permutation(ROWS)

    def looks() -> Iterator[Look]:
        for rows in np.split(order, range(PILOT, ROWS, BATCH)):
            state.update({name: column[rows] for name, column in table.items()}, seen=True)
            yield Look("", state.n_labeled, state.mean(anytime=True), state.plan(width=AIM, anytime=True))

    if as_json:
        _print_records(looks())
    else:
        _tell_story(state, looks(), float(judges["small_judge"].mean()))


def _print_records(arriving: Iterator[Look]) -> None:
    terminal.note([NOTICE])
    for look in arriving:
        assert look.result
        terminal.show_json({"simulated": True} | look.result.to_dict())
        if Looks(AIM, [look]).done:
            return


def _tell_story(state: Accumulator, arriving: Iterator[Look], judged_rate: float) -> None:
    looks, pilot = Looks(AIM), next(arriving)
    assert pilot.plan
    looks.add([pilot])
    terminal.show(
        f"{NOTICE}\n\n"
        f"How often does a model's answer pass? There are {ROWS:,} answers, each with\n"
        f"{len(state.experts)} cheap scores. The small judge passes {judged_rate:.1%}, but can it be trusted?\n\n"
        f"1. Label {PILOT} answers drawn at random (sample), and ask what it takes (plan).\n\n"
        f"{pilot.plan.summary()}\n\n"
        "2. Go on labeling, and stop when the interval is narrow (mean --until-width).\n"
    )
    animated = can_redraw()
    with live(looks, "Simulated labels are arriving.") if animated else contextlib.nullcontext(lambda: None) as redraw:
        while not looks.done:
            looks.add([next(arriving)])
            redraw()
            time.sleep(FRAME_SECONDS * animated)
    Console().print(LiveView(looks))
    result, truth = looks.latest[0].result, float(ndtr(-PASS_MARK))
    assert result
    verdict = {True: "inside", False: "outside"}
    terminal.show(
        "\n3. See which judges earn their cost (compare).\n\n"
        f"{state.compare(anytime=True).summary()}\n\n"
        f"The simulation's true rate is {truth:.1%}, {verdict[result.contains(truth)]} the interval.\n"
        f"The small judge's own {judged_rate:.1%} is {verdict[result.contains(judged_rate)]} it.\n\n"
        f"{_leaderboard()}\n\n"
        "On your own table:\n"
        "  moe-stream mean scores.csv --label gold --experts 'pred_*'\n"
        "  moe-stream rank scores.csv --label gold --experts 'pred_*' \\\n"
        "      --by system --cluster prompt"
    )


def _leaderboard() -> str:
    rng = np.random.default_rng(2)
    ease, labeled = rng.normal(size=PROMPTS), np.arange(PROMPTS) < LABELED_PROMPTS
    groups, judged = Grouped("system", ["judge"], label="passed", cluster="prompt", quantiles=False), {}
    for system, (skill, charm) in SYSTEMS.items():
        quality = skill + ease + 0.5 * rng.normal(size=PROMPTS)
        judge = ndtr(3 * (quality + charm + 0.3 * rng.normal(size=PROMPTS)))
        passed, judged[system] = np.where(labeled, quality > 0, np.nan), judge.mean()
        groups.update({"system": [system] * PROMPTS, "prompt": np.arange(PROMPTS), "judge": judge, "passed": passed})
    return (
        f"4. Which of {len(SYSTEMS)} systems is best? Label {LABELED_PROMPTS} of their {PROMPTS:,} "
        f"prompts (rank).\n\n{groups.rank().summary()}\n\n"
        f"The judge alone would put {max(judged, key=judged.__getitem__)} first. The simulation's true order is\n"
        f"{', '.join(sorted(SYSTEMS, key=lambda system: -SYSTEMS[system][0]))}."
    )
