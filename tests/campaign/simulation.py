"""Campaigns in which quality drifts, unseen by the judges, while labels come by `next`. bench/ runs many."""

import numpy as np

import moe_stream as ms

DESIGNS = {
    "steady": [(200, 8)] * 20,
    "pilot": [(200, 80)] + [(200, 4)] * 20,
    "tripled": [(100, 8)] * 10 + [(300, 8)] * 10,
    "stopped": [(200, 16)] * 10 + [(200, 0)] * 10,
}
"""For each day, the items that arrive and the labels that are then given."""


def run(path, design, seed):
    """Whether the interval covers, whether it warns, and its width; then the first and last with no cohorts."""
    rng, days = np.random.default_rng([seed, len(design)]), DESIGNS[design]
    sizes = [size for size, _ in days]
    rates = np.repeat(np.linspace(0.85, 0.55, len(days)), sizes)
    truth = (rng.random(len(rates)) < rates).astype(float)
    judges = {name: truth + rng.normal(0, 0.8, len(truth)) - rates for name in "ab"}
    labels, start = np.full(len(truth), np.nan), 0
    with ms.Campaign(path, list(judges), seed=seed) as campaign:
        for size, count in days:
            today = np.arange(start, start := start + size)
            campaign.update({"id": today} | {name: scores[today] for name, scores in judges.items()})
            for _ in range(count):
                item = campaign.next("ann")["id"]
                labels[item] = truth[item]
                campaign.update({"id": item, "label": truth[item]}, labeler="ann")
        result = campaign.state().mean()
    path.unlink()
    plain = ms.Accumulator(list(judges))
    plain.update(judges | {"label": labels})
    (covers, width), naive = ((r.low <= rates.mean() <= r.high, r.high - r.low) for r in (result, plain.mean()))
    return covers, any(note.serious for note in result.notes), width, *naive
