"""Simultaneous confidence intervals for the groups' ranks.

Every pair's difference is tested, and Holm's method keeps the probability of any wrong conclusion within the level. A
group's best rank is 1 plus the number of groups that significantly beat it. Its worst rank is the number of groups less
those that it significantly beats.

>>> holm(np.array([0.01, 0.04, 0.03])).round(2)
array([0.03, 0.06, 0.06])
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from moe_stream.estimators.data import ModelData
from moe_stream.estimators.groups import Strata, Stratum, difference_in
from moe_stream.estimators.guards import shared_ids
from moe_stream.results.notes import Note, across_groups
from moe_stream.results.ranking import Pair, Ranking, RankRow
from moe_stream.summaries.arrays import Floats

ALIGNED_TERMS = 10**7
"""Up to this many terms in all, every group is padded to have one for every cluster, so that pairs add quickly."""


PAIRING = (
    "Labeled ids stand in several groups, which are taken as independent. If the ids are the same items, such as "
    "prompts, name that column as the cluster (--cluster): paired differences settle more ranks."
)


def rank(
    groups: Mapping[Hashable, ModelData], unanswered: Sequence[RankRow], lower_is_better: bool, level: float
) -> Ranking:
    """`unanswered` are the groups that have too few labels. They may hold any rank."""
    strata, total = Strata(groups), len(groups) + len(unanswered)
    for fitted in strata.mixed, strata.alone:
        fitted.update(_aligned(fitted))
    subject = "Mean of", strata.label
    results = {key: strata.answer([key], subject, "mean", lambda one: one[0].intervals) for key in groups}
    order = sorted(groups, key=lambda key: results[key].estimate * (1 if lower_is_better else -1))

    differences = {pair: difference_in(strata, *pair) for pair in combinations(order, 2)}
    adjusted = holm(np.array([result.pvalue() for result in differences.values()])).tolist()
    pairs = [Pair(a, b, result, p) for ((a, b), result), p in zip(differences.items(), adjusted, strict=True)]
    best, worst = dict.fromkeys(order, 1), dict.fromkeys(order, total)
    for pair in pairs:
        if pair.pvalue < 1 - level:
            worst[pair.a] -= 1
            best[pair.b] += 1

    rows = [
        RankRow(key, results[key], best[key], worst[key], groups[key].n, groups[key].pool_size - groups[key].n)
        for key in order
    ]
    notes = across_groups({key: results[key].notes for key in order})
    # Labels that are alike across groups only make differences more certain than is claimed here.
    if note := shared_ids(list(groups.values()), [1.0] * len(groups)):
        notes.append(Note(note.code, PAIRING, mild=True))
    rows += [replace(row, best_rank=1, worst_rank=total) for row in unanswered]
    return Ranking(tuple(rows), tuple(pairs), lower_is_better, tuple(sorted(notes, key=lambda note: not note.serious)))


def holm(pvalues: Floats) -> Floats:
    """Holm's adjusted p-values."""
    order = np.argsort(pvalues, kind="stable")
    adjusted = np.empty(len(pvalues))
    adjusted[order] = np.minimum(np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1)), 1.0)
    return adjusted


def _aligned(strata: Mapping[Hashable, Stratum]) -> dict[Hashable, Stratum]:
    errors = {key: stratum.fit.clusters for key, stratum in strata.items() if stratum.fit.clusters}
    if not errors:
        return {}
    codes = np.unique(np.concatenate([shared.error.known.codes for shared in errors.values()]))
    if len(codes) * len(errors) > ALIGNED_TERMS:
        return {}
    aligned = {}
    for key, shared in errors.items():
        wide = replace(shared, error=replace(shared.error, known=shared.error.known.over(codes)))
        aligned[key] = replace(strata[key], fit=replace(strata[key].fit, clusters=wide))
    return aligned
