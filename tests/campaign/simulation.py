"""Campaigns in which quality drifts, unseen by the judges, while labels come by `next`. bench/ runs many."""

import numpy as np

import moe_stream as ms
from tests.helpers import mean_of

DESIGNS = {
    "steady": [(200, 8)] * 20,
    "pilot": [(200, 80)] + [(200, 4)] * 20,
    "tripled": [(100, 8)] * 10 + [(300, 8)] * 10,
    "trickle": [(25, 1)] * 160,
    "groups": [(200, 80)] + [(200, 12)] * 20,
    "clusters": [(200, 160)] + [(200, 16)] * 20,
    "stopped": [(200, 16)] * 10 + [(200, 0)] * 10,
}
"""For each day, the items that arrive and the labels that are then given."""
SETTINGS = {"groups": {"by": "group", "cluster": "cluster"}, "clusters": {"cluster": "cluster"}}
"""Two groups that share clusters of two items, or clusters of four items. Labels are correlated in a cluster."""


def run(path, design, seed):
    """Whether the interval covers, whether it warns, and its width; then the first and last with no cohorts."""
    rng, days = np.random.default_rng([seed, len(design)]), DESIGNS[design]
    sizes = [size for size, _ in days]
    rates = np.repeat(np.linspace(0.85, 0.55, len(days)), sizes)
    settings, items, draws = SETTINGS.get(design, {}), np.arange(len(rates)), rng.random(len(rates))
    keys = {"group": items % 2, "cluster": items // (2 if "by" in settings else 4)}
    if settings:
        draws = np.where(rng.random(len(rates)) < 0.5, draws, rng.random(len(rates))[keys["cluster"]])
    truth = (draws < rates).astype(float)
    judges = {name: truth + rng.normal(0, 0.8, len(truth)) - rates for name in "ab"}
    labels, start = np.full(len(truth), np.nan), 0
    with ms.Campaign(path, list(judges), seed=seed, **settings) as campaign:
        for size, count in days:
            today = np.arange(start, start := start + size)
            campaign.update({"id": today} | {name: column[today] for name, column in (judges | keys).items()})
            for _ in range(count):
                task = campaign.next("ann")
                labels[task["id"]] = truth[task["id"]]
                campaign.update(task | {"label": truth[task["id"]]}, labeler="ann")
        result = mean_of(campaign.state())
    path.unlink()
    plain = (ms.Grouped if "by" in settings else ms.Accumulator)(experts=list(judges), **settings)
    plain.update(judges | keys | {"label": labels})
    (covers, width), naive = ((r.low <= rates.mean() <= r.high, r.high - r.low) for r in (result, mean_of(plain)))
    return covers, any(note.serious for note in result.notes), width, *naive
