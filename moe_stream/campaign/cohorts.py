"""Labeling rates that change while a pool grows, as when a stream follows a densely labeled pilot.

A group's items are cut, in the order of their arrival, into cohorts of about 20 labels. Within a cohort the labeled
items are a random sample. If the cohorts' rates differ, each label stands for the items of its own cohort.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from moe_stream.summaries.arrays import Floats, Integers

COHORT_LABELS = 20
SIGNIFICANCE = 0.05
LAGGING_SHARE, LAGGING_LABELS = 0.02, 5
"""Labels lag if the items since the last labeled one are over this share, and would have had over so many labels."""


@dataclass(frozen=True)
class Cohorts:
    """The `labels` and `items` of each cohort of one group, oldest first.

    `unreached` items came after the last update that has a label, and belong to the last cohort. Labels come
    `together` at a time where whole clusters are labeled, and are then so many times fewer draws.
    """

    labels: Integers
    items: Integers
    unreached: int
    together: float

    @classmethod
    def of(cls, stops: Integers, n_items: int, together: float = 1.0) -> "Cohorts":
        """`stops` has, for each label in order, the size of the group after the update that brought its item.

        >>> cohorts = Cohorts.of(np.repeat([50, 1050], [40, 25]), 1100)
        >>> cohorts.labels.tolist(), cohorts.items.tolist(), cohorts.unreached, cohorts.rates_differ
        ([40, 25], [50, 1050], 50, True)
        """
        size, ends = math.ceil(COHORT_LABELS * together), [0]
        while ends[-1] < len(stops):
            last = stops[min(ends[-1] + size, len(stops)) - 1]
            ends.append(int(np.searchsorted(stops, last, "right")))
        labels = np.diff(ends)
        items = np.diff([0, *stops[np.array(ends[1:-1], int) - 1], n_items])
        # A few labels at the end join the cohort before them, unless that would hide a change of rate.
        if len(labels) > 1 and labels[-1] < size / 2 and not _rates_differ(labels[-2:], items[-2:], together):
            labels, items = (np.append(counts[:-2], counts[-2:].sum()) for counts in (labels, items))
        return cls(labels, items, n_items - int(stops[-1]), together)

    @property
    def rates_differ(self) -> bool:
        return _rates_differ(self.labels, self.items, self.together)

    @property
    def probabilities(self) -> Floats:
        """For each label, its cohort's rate if those differ, and else the group's."""
        if self.rates_differ:
            return np.repeat(self.labels / self.items, self.labels)
        return np.full(self.labels.sum(), self.labels.sum() / self.items.sum())

    def lags(self, n_groups: int) -> bool:
        """Whether the newest items are too many to have had no label by chance. The groups share that chance."""
        latest_rate = self.labels[-1] / (self.items[-1] - self.unreached)
        expected = latest_rate * self.unreached / self.together
        is_material = self.unreached > LAGGING_SHARE * self.items.sum()
        return bool(is_material and expected > LAGGING_LABELS + math.log(n_groups))


def _rates_differ(labels: Integers, items: Integers, together: float) -> bool:
    """Pearson's χ² test of equal proportions."""
    rate = labels.sum() / items.sum()
    if len(labels) < 2 or rate == 1:
        return False
    statistic = ((labels - rate * items) ** 2 / (items * rate * (1 - rate))).sum() / together
    return bool(scipy.special.chdtrc(len(labels) - 1, statistic) < SIGNIFICANCE)
