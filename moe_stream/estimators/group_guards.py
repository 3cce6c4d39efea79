"""Checks of what the questions about several groups assume. Each returns its note, if it has one, in a list.

`different-items` warns in a ranking if a group's mean over the shared clusters differs from its whole mean, at 0.5% in
all and by over half a standard error. `shared-ids` warns if the products of labels with one id in different groups add
over 10% to the variance, and are 2.6 standard errors from 0.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from moe_stream.estimators.data import ModelData
from moe_stream.estimators.guards import FEW_CLUSTERS
from moe_stream.estimators.mean import MeanFit
from moe_stream.estimators.statistics import FALSE_ALARM
from moe_stream.estimators.sums import distinct_clusters, welch_dof
from moe_stream.inference.combinations import Combinations, Differences, SharedClusters
from moe_stream.inference.intervals import NORMAL, upper_point
from moe_stream.inference.stacking import divided, smaller
from moe_stream.inference.terms import ClusterTerms
from moe_stream.results.notes import FEW_LABELS, Note
from moe_stream.summaries.arrays import CODES


def enough_together(data: ModelData, sums: Combinations) -> dict[str, Any]:
    """For each mean over groups, whether it has enough labels and enough clusters, though its groups may not.

    That goes by the degrees of freedom that it would have if all groups varied alike.
    """
    design = data.design
    if not data.options.traits.default:  # the other methods make no correction for small groups
        return {}
    labels = np.maximum(smaller(design.effective_rows, 1 / design.pool_concentration), 1.001)
    enough = {"few-labels": welch_dof(sums, 1 / labels, labels - 1) >= FEW_LABELS - 1}
    if design.clustered:
        units = np.maximum(design.effective_units, 1.001)
        enough["few-clusters"] = (
            welch_dof(sums, 1 / units, units - 1, distinct_clusters(data, sums)) >= FEW_CLUSTERS - 1
        )
    return enough


CLEARLY = 2.6
"""The products between groups are significant at this many standard errors: one false alarm in 200."""
MATERIAL = 0.1
"""The products must also be at least this share of the variance."""


def shared_ids(data: ModelData, one_sum: Combinations) -> list[Note]:
    """Note groups that were labeled on the same ids, although no cluster was named.

    It warns if taking the groups as independent makes the variance of Σ factor · mean clearly too small.
    """
    if len(one_sum.groups) < 2 or data.design.clustered:
        return []
    numbers: dict[str, int] = {}
    places, terms, means = [], [], data.stats.labeled_filled[0][-1]
    for group, factor in zip(one_sum.groups.tolist(), one_sum.factors.tolist(), strict=True):
        state = data.stats.states[group]
        for part in state.labeled, state.late:
            if part.ids:
                places += [numbers.setdefault(name, len(numbers)) for name in part.ids]
                terms.append((part.labels[list(part.ids.values())] - means[group]) * (factor / state.label_count))
    if len(places) == len(numbers):
        return []
    b = np.concatenate(terms)
    b /= np.abs(b).max() or 1.0
    counts, totals, squares, fourths = (np.bincount(places, b**power) for power in (0, 1, 2, 4))
    products, error = (totals**2 - squares).sum(), np.sqrt(2 * np.maximum(squares**2 - fourths, 0).sum())
    found = f"{np.count_nonzero(counts > 1):,} labeled ids stand in several groups, which are taken as independent"
    way_out = "If the ids are the same items, such as prompts, name that column as the cluster (--cluster)."
    if products > max(CLEARLY * error, MATERIAL * squares.sum()):
        return [Note("shared-ids", f"{found}. Their labels are correlated, so the interval is too narrow. {way_out}")]
    return [Note("shared-ids", f"{found}. {way_out}", mild=True)]


LEAST_SHIFT = 0.5
"""The clusters that another group lacks must move a mean by this many standard errors before a warning stands."""


def different_items(keys: Sequence[Hashable], data: ModelData, fit: MeanFit, pairs: Differences) -> list[Note]:
    """Note pairs of groups that share only some of their clusters.

    It warns if a group's mean over the clusters that it shares differs clearly from its mean over all its clusters.
    """
    clusters = data.stats.in_pool.clusters
    if not clusters or not len(pairs.groups):
        return []
    ours, theirs = np.concatenate(pairs.pairs), np.concatenate(pairs.pairs[::-1])
    sampled = pairs.members(clusters.share).min()
    terms = _error_by_cluster(data, fit)
    shares = (ClusterTerms(terms.runs, terms.codes, 0 * terms.known) + data.pool.cluster_terms(None)).values
    kept, runs = terms.codes < sampled * CODES, terms.runs
    present, shares, errors = (shares > 0) * kept * 1.0, shares * kept, terms.values * kept
    shares = divided(shares, runs.spread(runs.sum(shares)))
    errors = errors - shares * runs.spread(runs.sum(errors))

    # Our sums over the clusters that they have too.
    shared = SharedClusters.of(runs, terms.codes, pairs.groups)
    count, share, total, squares = (
        np.concatenate(shared.products(values, present, *pairs.pairs))
        for values in (present, shares, errors, errors**2)
    )
    own_count, own_squares = runs.sum(present)[ours], runs.dot(errors, errors)[ours]
    partly = (count > 0) & (count < own_count)
    if not partly.any():
        return []
    # The variance of that total is the larger of its estimates if the shared clusters are like the rest, and if not.
    unlike = (1 - share) ** 2 * squares + share**2 * (own_squares - squares)
    scores = divided(total**2, np.maximum(share * (1 - share) * own_squares, unlike)) ** 0.5 * partly
    shift = divided(total, share) / sampled
    clear = (scores > upper_point(FALSE_ALARM / 2 / partly.sum(), NORMAL)) & (
        shift**2 > LEAST_SHIFT**2 * fit.variance[ours]
    )
    worst = int(
        np.argmax(np.abs(shift) * clear) if clear.any() else np.argmax(partly * (1 - count / np.maximum(own_count, 1)))
    )
    a, b = keys[ours[worst]], keys[theirs[worst]]
    found = (
        f"{b!r} has only {count[worst] / sampled:,.0f} of the {own_count[worst] / sampled:,.0f} clusters that {a!r} has"
    )
    way_out = "Run every system on the same items, or keep only the items that all have (--where)."
    note = Note("different-items", f"{found}, so their means are over different items. {way_out}", mild=True)
    if not clear.any():
        return [note]
    gap = f"{abs(shift[worst]):.3g} {'higher' if shift[worst] > 0 else 'lower'}"
    effect = f"{a!r} scores {gap} on those than on all of its own. So the comparison may be unfair"
    return [Note(note.code, f"{found}, and {effect}. {way_out}")]


def _error_by_cluster(data: ModelData, fit: MeanFit) -> ClusterTerms:
    """Each cluster's part in its group's mean, less its share of that mean. Every cluster of the pool has one."""
    explained = data.controls.T @ fit.weights
    residual = np.concatenate([-explained, np.ones((1, explained.shape[1]))])
    return data.labeled.cluster_terms(residual) + data.pool.cluster_terms(explained)
