"""`demo --serve`: a simulated campaign whose items anyone can label, and which is a few minutes from its width."""

import os
import tempfile
from typing import Any

import numpy as np
from scipy.special import ndtr

from moe_stream.campaign.campaign import Campaign
from moe_stream.cli import terminal
from moe_stream.cli.campaign import serve_page
from moe_stream.cli.commands import Given
from moe_stream.serving import check_installed

ITEMS, SIMULATED_LABELS, WIDTH = 5_000, 200, 0.07
RIGHT_SHARE, SLIP_SHARE = 0.75, 0.02
"""Of the answers, and of the simulated labels."""
INSTRUCTIONS = "Is the answer right? Only its result matters, not its wording.\nThese items are simulated."
NOTICE = (
    "All data here is simulated: the answers, the judges' scores and the labels so far. Open the first link to label, "
    "and the second to see the interval narrow. Nothing is kept."
)


def serve_demo(given: Given) -> None:
    check_installed()
    with tempfile.TemporaryDirectory() as folder:
        simulate(path := os.path.join(folder, "demo.db"))
        terminal.note([NOTICE])
        serve_page(path, ["you"], given)


def simulate(path: str) -> None:
    from moe_stream.serving.results import Results

    rng = np.random.default_rng(1)
    is_right = rng.random(ITEMS) < RIGHT_SHARE
    questions, answers = zip(*(_exercise(rng, right) for right in is_right), strict=True)
    judges = {
        "large_judge": ndtr(rng.normal(4 * is_right - 1.5)),
        "small_judge": (rng.normal(3 * is_right) > 0.8).astype(float),
    }
    settings: dict[str, Any] = {"id": "item", "label": "correct", "show": ["question", "answer"], "overlap": 0.2}
    settings |= {"choices": {"Wrong": 0, "Right": 1}, "instructions": INSTRUCTIONS, "width": WIDTH}
    with Campaign(path, list(judges), **settings) as campaign:
        campaign.update({"item": range(ITEMS), "question": questions, "answer": answers} | judges)
        results = Results(path)
        for turn in range(1, SIMULATED_LABELS + 1):
            labeler = f"simulated {turn % 2 + 1}"
            task = campaign.next(labeler)
            assert task
            label = is_right[task["item"]] ^ (rng.random() < SLIP_SHARE)
            campaign.update({"item": task["item"], "correct": float(label)}, labeler=labeler)
            if turn % 10 == 0:
                results.look()  # It keeps the interval's history.


def _exercise(rng: np.random.Generator, is_right: bool) -> tuple[str, str]:
    """A question that takes a few seconds to check, and an answer."""
    a, b, c = rng.integers(3, 10, 3).tolist()
    exercises = [
        (f"A box holds {a} pens. How many pens are in {b} boxes?", a * b, "There are {} pens in all."),
        (f"A train leaves at {a}:00 and travels for {b} hours. When does it arrive?", a + b, "It arrives at {}:00."),
        (f"I pay for {a} stamps of 10 cents with a dollar. What is my change?", 100 - 10 * a, "You get {} cents back."),
        (f"What does this print?\n```python\nxs = [{a}, {b}, {c}]\nprint(sum(xs))\n```", a + b + c, "It prints {}."),
    ]
    question, result, answer = exercises[rng.integers(len(exercises))]
    return question, answer.format(result if is_right else result + rng.choice([-2, -1, 1, 2]))
