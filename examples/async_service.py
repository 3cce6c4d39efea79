"""A service whose three judges answer at different times, fail and are retried, while two people label.

Each result goes into the campaign as it comes, so the service keeps no table of its own.
"""

import asyncio
import random
import tempfile
from pathlib import Path

import moe_stream as ms

REQUESTS, ATTEMPTS = 400, 3
JUDGES = {"large": 0.95, "medium": 0.85, "small": 0.7}
"""How often each is right."""

rng = random.Random(0)
PASSED = [rng.random() < 0.75 for _ in range(REQUESTS)]


async def call_judge(judge: str, item: int) -> bool:
    """Stands in for a call to a model."""
    await asyncio.sleep(rng.uniform(0, 0.02))
    if rng.random() < 0.3:
        raise TimeoutError
    return PASSED[item] == (rng.random() < JUDGES[judge])


async def score(campaign: ms.Campaign, judge: str, item: int) -> None:
    """After the last attempt the verdict stays missing, and `status` counts it."""
    for _ in range(ATTEMPTS):
        try:
            verdict = await call_judge(judge, item)
        except TimeoutError:
            continue
        campaign.update({"item": item, judge: verdict})
        return


async def serve(campaign: ms.Campaign, item: int) -> None:
    campaign.update({"item": item, "answer": f"The answer to request {item}"})
    await asyncio.gather(*(score(campaign, judge, item) for judge in JUDGES))


async def label(campaign: ms.Campaign, labeler: str) -> None:
    """Stands in for a person. An answer takes longer than a write, so it is asked for in a thread."""
    while not (await asyncio.to_thread(campaign.status)).done and (task := campaign.next(labeler)):
        campaign.update({"item": task["item"], "gold": "pass" if PASSED[task["item"]] else "fail"}, labeler=labeler)


async def main(path: Path) -> None:
    settings = {"choices": {"fail": 0, "pass": 1}, "overlap": 0.1, "width": 0.25}
    with ms.Campaign(path, list(JUDGES), id="item", label="gold", show=["answer"], **settings) as campaign:
        await asyncio.gather(*(serve(campaign, item) for item in range(REQUESTS)))
        await asyncio.gather(label(campaign, "first"), label(campaign, "second"))
        print(campaign.status())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(main(Path(folder, "run.db")))
