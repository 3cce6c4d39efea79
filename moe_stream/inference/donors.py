"""Which groups' labels give each group its starting weights for the experts."""

from dataclasses import dataclass

import numpy as np

from moe_stream.summaries.arrays import Floats, Integers

MOST_FOLDS = 32


@dataclass(frozen=True)
class Donors:
    """`sets` is a matrix of (sets, groups) that is 1 for each set's members. Each group starts from its `chosen` set.

    A group must be no member of its own set, so that its starting weights do not depend on its labels. For example,
    `Donors(np.tri(count, k=-1), np.arange(count))` starts each group from the earlier ones only.

    >>> Donors.others(3).given(np.array([1.0, 10.0, 100.0]))
    array([110., 101.,  11.])
    """

    sets: Floats
    chosen: Integers

    @classmethod
    def others(cls, count: int) -> "Donors":
        """All the other groups. Many groups are dealt into folds, and each starts from all the other folds."""
        folds = np.arange(count) % MOST_FOLDS
        return cls((np.arange(min(count, MOST_FOLDS))[:, None] != folds) * 1.0, folds)

    def pooled(self, values: Floats) -> Floats:
        """Each set's sum of its members' values."""
        return values @ self.sets.T

    def given(self, values: Floats) -> Floats:
        """Each group's sum of its donors' values."""
        return self.pooled(values)[..., self.chosen]
