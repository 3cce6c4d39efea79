"""Simultaneous confidence intervals for the groups' ranks.

Every pair's difference is tested, and Holm's method keeps the probability of any wrong conclusion within the level. A
group's best rank is 1 plus the number of groups that significantly beat it. Its worst rank is the number of groups less
those that it significantly beats.

>>> holm(np.array([0.01, 0.04, 0.03])).round(2)
array([0.03, 0.06, 0.06])
"""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np

from moe_stream.estimators.columns import EstimateColumns
from moe_stream.estimators.group_guards import different_items, shared_ids
from moe_stream.estimators.group_stack import GroupStack
from moe_stream.estimators.groups import GroupFits
from moe_stream.inference.combinations import Combinations, Differences
from moe_stream.results.notes import Note, across_groups, serious_first
from moe_stream.results.ranking import Pair, Ranking, RankRow
from moe_stream.results.result import OnDemand
from moe_stream.summaries.arrays import Floats

PAIRING = (
    "Labeled ids stand in several groups, which are taken as independent. If the ids are the same items, such as "
    "prompts, name that column as the cluster (--cluster): paired differences settle more ranks."
)


def rank(stack: GroupStack, lower_is_better: bool) -> Ranking:
    """Groups that have too few labels come last, and may hold any rank."""
    keys, total, sign = stack.keys, len(stack.all_keys), 1 if lower_is_better else -1
    fits = GroupFits(keys, stack.data(), tests=len(keys))
    means = fits.each()
    order = np.argsort(sign * means.estimates(), kind="stable")
    pairs = Differences.between(*(order[side] for side in np.triu_indices(len(keys), 1)))
    beaten_by, beats = np.zeros((2, len(keys)), np.int64)
    listed_pairs = OnDemand(list[Pair]().__getitem__, 0)
    if len(keys) > 1:
        differences = fits.differences(pairs)
        adjusted = holm(differences.pvalues())
        # A difference that does without the experts may point the other way than the two means do.
        winners, losers = np.where(sign * differences.estimates() <= 0, pairs.pairs, pairs.pairs[::-1])
        settled = adjusted < 1 - stack.options.confidence_level
        beaten_by, beats = (np.bincount(side[settled], minlength=len(keys)) for side in (losers, winners))
        listed_pairs = OnDemand(partial(_pair, keys, pairs, differences, adjusted), len(adjusted))

    rows = []
    for group in order.tolist():
        result, ranks = means.estimate(group), (1 + int(beaten_by[group]), total - int(beats[group]))
        rows.append(RankRow(keys[group], result, *ranks, result.n_labeled, result.n_unlabeled))
    notes = across_groups({row.group: row.result.notes for row in rows if row.result})
    notes += different_items(keys, *fits.mixed, pairs)
    # Labels that are alike across groups only make differences more certain than is claimed here.
    notes += [Note(note.code, PAIRING, mild=True) for note in shared_ids(fits.data, Combinations.of([order]))]
    for key, lacking in stack.lacking.items():
        rows.append(RankRow(key, None, 1, total, lacking.n_labeled, lacking.n_unlabeled, lacking.problem))
    return Ranking(tuple(rows), listed_pairs, lower_is_better, serious_first(notes))


def _pair(keys: Sequence[Hashable], pairs: Differences, results: EstimateColumns, pvalues: Floats, place: int) -> Pair:
    a, b = (keys[side[place]] for side in pairs.pairs)
    return Pair(a, b, results.estimate(place), float(pvalues[place]))


def holm(pvalues: Floats) -> Floats:
    """Holm's adjusted p-values."""
    order = np.argsort(pvalues, kind="stable")
    adjusted = np.empty(len(pvalues))
    adjusted[order] = np.minimum(np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1)), 1.0)
    return adjusted
