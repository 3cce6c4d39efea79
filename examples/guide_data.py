"""Simulated files for following the README and the guides. Copy this script into an empty folder, and run it there.

python guide_data.py               writes the files
python guide_data.py fill SHEET    fills in the last column of a sheet, as a labeler or a costly judge would
"""

import csv
import json
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

ITEMS, PROMPTS = 20_000, 1_000
SKILL = {"new": 0.95, "old": 0.85, "small": 0.3, "tiny": -0.2}


def simulate_systems() -> tuple[np.ndarray, np.ndarray]:
    """The quality of each system's answer to each prompt, and a judge's score of it. An answer passes above 0."""
    rng = np.random.default_rng(0)
    ease = rng.normal(size=PROMPTS)
    luck, judges_error = rng.normal([0, 0.5], [0.5, 1], (PROMPTS, len(SKILL), 2)).T
    quality = np.array([skill + ease for skill in SKILL.values()]) + luck
    return quality, (1 / (1 + np.exp(-3 * quality - judges_error))).round(3)


QUALITY, JUDGE = simulate_systems()
PASSES = np.random.default_rng(1).random(ITEMS) < 0.7
"""Each item's true label."""


def write(path: str, columns: Mapping[str, ArrayLike]) -> None:
    Path(path).parent.mkdir(exist_ok=True)
    with open(path, "w", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])


def blank_unless(labeled: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return np.where(labeled, labels.astype(int).astype(str), "")


def write_items(rng: np.random.Generator) -> None:
    """items.csv has no labels. scores.csv has some, and the shards are its two halves."""
    items = {
        "item": np.arange(ITEMS),
        "answer": np.array([f"Answer {item}" for item in range(ITEMS)]),
        "pred_large": rng.normal(PASSES, 0.4).round(3),
        "pred_small": rng.normal(PASSES + 0.2, 0.6).round(3),
    }
    scores = items | {"gold": blank_unless(rng.random(ITEMS) < 0.02, PASSES)}
    write("items.csv", items)
    write("scores.csv", scores)
    for shard, rows in enumerate(np.array_split(np.arange(ITEMS), 2), 1):
        write(f"shard-{shard}.csv", {name: column[rows] for name, column in scores.items()})


def write_systems() -> None:
    """answers.csv has labels for 150 prompts. logs/ has the same scores, with no labels, in Inspect's JSON form."""
    prompt, system = np.meshgrid(np.arange(PROMPTS), list(SKILL))
    answers = {"prompt": prompt, "system": system, "judge": JUDGE, "passed": blank_unless(prompt < 150, QUALITY > 0)}
    write("answers.csv", {name: column.ravel() for name, column in answers.items()})

    Path("logs").mkdir(exist_ok=True)
    for model, scores in zip(SKILL, JUDGE.tolist(), strict=True):
        samples = [
            {"id": i, "epoch": 1, "input": f"Question {i}", "output": {"completion": f"Answer {i}"}}
            | {"scores": {"judge": {"value": score}}}
            for i, score in enumerate(scores)
        ]
        run = {"run_id": model, "task": "quiz", "model": model}
        log = {"version": 2, "status": "success", "eval": run, "samples": samples}
        Path(f"logs/{model}.json").write_text(json.dumps(log))


def write_days(rng: np.random.Generator) -> None:
    """March's traffic, with 30 labels a day. On the 21st the true pass rate falls from 0.88 to 0.65."""
    for day in range(1, 32):
        passes, date = rng.random(500) < (0.88 if day < 21 else 0.65), f"2026-03-{day:02}"
        columns = {
            "item": [f"{date}-{row}" for row in range(500)],
            "ts": [f"{date}T{hour:02}:00:00Z" for hour in np.sort(rng.integers(24, size=500))],
            "judge": rng.normal(passes, 0.3).round(3),
            "gold": blank_unless(rng.permutation(500) < 30, passes),
        }
        write(f"days/{date}.csv", columns)


def write_posts(rng: np.random.Generator) -> None:
    """Ten posts by each of 2,000 authors, of whom 150 were checked. A hostile post gets 1.5 more replies."""
    author = np.repeat(np.arange(2_000), 10)
    topic, length = rng.choice(["sport", "health", "politics"], len(author)), rng.normal(size=len(author))
    hostile = rng.random(len(author)) < np.where(topic == "politics", 0.5, 0.2)
    noise = rng.normal(size=len(author)) + rng.normal(0, 0.5, 2_000)[author]
    replies = 5 + 1.5 * hostile + (topic == "politics") + 0.4 * length + noise
    posts = {"author": author, "topic": topic, "length": length.round(3), "replies": replies.round(3)}
    posts["llm"] = (hostile ^ (rng.random(len(author)) < 0.05)).astype(int)
    posts["hostile"] = blank_unless(np.isin(author, rng.choice(2_000, 150, replace=False)), hostile)
    write("posts.csv", posts)


def fill(path: str) -> None:
    """The column `gpt` is a judge that is wrong on 4% of the items. Any other gets the true label."""
    with open(path, newline="", encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    sheet = dict(zip(header, zip(*rows, strict=True), strict=True))
    if "model" in sheet:
        labels = QUALITY[[list(SKILL).index(model) for model in sheet["model"]], np.array(sheet["id"], int)] > 0
    else:
        wrong = np.random.default_rng(2).random(ITEMS) < 0.04 * (header[-1] == "gpt")
        labels = (PASSES ^ wrong)[np.array(sheet["item"], int)]
    write(path, sheet | {header[-1]: np.array(labels, int)})


def main(arguments: list[str]) -> None:
    match arguments:
        case []:
            write_systems()
            for seed, write_files in enumerate([write_items, write_days, write_posts], 10):
                write_files(np.random.default_rng(seed))
        case ["fill", path]:
            fill(path)
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main(sys.argv[1:])
