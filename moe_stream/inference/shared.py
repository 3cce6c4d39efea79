"""The error of a mean over clusters, in a form that adds up across groups that share them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from moe_stream.inference.design import wholeness
from moe_stream.inference.terms import ClusterError, Terms
from moe_stream.summaries.arrays import Floats
from moe_stream.summaries.constants import CODES


@dataclass(frozen=True)
class Labeling:
    """What a finite pool needs beside the terms. `by_row` is the variance had single rows been drawn.

    `labeled` has the rows that each cluster's labels stand for, and `pool` each cluster's count of rows.
    """

    by_row: float
    wholeness: float
    unlabeled: float
    labeled: Terms
    pool: Terms


@dataclass(frozen=True)
class SharedError:
    """The first line of `error` is each cluster's term, and the second its share of the pool's weight.

    `own` is a variance that no other group shares. `labels` has the mean label of each labeled cluster, and
    `showing` the codes of those that show an error. In a finite pool, `subset` has the terms of partial experts.
    """

    error: ClusterError
    own: float
    labels: Terms
    showing: Floats
    labeling: Labeling | None = None
    subset: Terms | None = None

    def cumulants(self) -> tuple[float, float, float]:
        """As `ClusterError.cumulants`."""
        return combined([self], [(1.0, 0.0)])


def combined(parts: Sequence[SharedError], factors: Sequence[tuple[float, float]]) -> tuple[float, float, float]:
    """The cumulants of a sum. Each part has a factor on its error, and one on its share of the pool's weight."""
    total = ClusterError.total([part.error.mixed(factor) for part, factor in zip(parts, factors, strict=True)])
    variance, third, doubt = total.cumulants()
    squares = [factor[0] ** 2 for factor in factors]
    own = sum(square * part.own for square, part in zip(squares, parts, strict=True))
    labelings = [part.labeling for part in parts if part.labeling]
    if not labelings:
        return variance + own, third, doubt
    # In a finite pool, terms of one cluster add up only as far as its rows were drawn for labeling together.
    across = _wholeness_across(labelings) if len(parts) > 1 else labelings[0].wholeness
    for square, part, labeling in zip(squares, parts, labelings, strict=True):
        within = max(labeling.wholeness, across)
        own += square * ((1 - within) * labeling.by_row + (within - across) * part.error.cumulants()[0])
    if subsets := [part.subset.mixed(factor[:1]) for part, factor in zip(parts, factors, strict=True) if part.subset]:
        own += float(Terms.total(subsets).powers()[0, 0])
    drawn = across * variance + own
    scale = min(drawn / variance, 1.0) if variance > 0 else 0.0
    return drawn, third * scale**1.5, doubt * across**2


def _wholeness_across(labelings: Sequence[Labeling]) -> float:
    def pairs(counts: Sequence[Terms]) -> float:
        """Of rows in one cluster and in different groups."""
        total = Terms.total(counts)
        known = (each.values[0, : np.searchsorted(each.codes, total.share * CODES)] for each in counts)
        return float(total.values[0] @ total.values[0] - sum(line @ line for line in known)) / total.share

    labeled, in_pool = pairs([each.labeled for each in labelings]), pairs([each.pool for each in labelings])
    return wholeness(labeled, in_pool, max(each.unlabeled for each in labelings))


def with_doubt(dof: float, variance: float, doubt: float) -> float:
    """Fewer degrees of freedom, for a variance that has the variance `doubt` from a sample of clusters."""
    return max(1 / (1 / dof + doubt / variance / (2 * variance)), 1.0) if doubt > 0 and variance > 0 else dof
