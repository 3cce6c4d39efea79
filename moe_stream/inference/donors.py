"""Which groups' labels give each group its starting weights for the experts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from moe_stream.summaries.arrays import Floats, Integers

MOST_SETS, FOLDS = 128, 32


@dataclass(frozen=True)
class Donors:
    """`sets` is a matrix of (sets, groups) that is 1 for each set's members. Each group starts from its `chosen` set.

    A group must be no member of its own set, so that its starting weights do not depend on its labels. The matrix may
    be sparse.

    >>> Donors.others(3).given(np.array([1.0, 10.0, 100.0]))
    array([110., 101.,  11.])
    """

    sets: Any
    chosen: Integers

    @classmethod
    def others(cls, count: int) -> "Donors":
        """All the other groups. For speed, very many are dealt into folds, and each starts from the other folds."""
        sets = count if count <= MOST_SETS else FOLDS
        folds = np.arange(count) % sets
        return cls((np.arange(sets)[:, None] != folds) * 1.0, folds)

    @classmethod
    def named(cls, members: Sequence[Sequence[int]]) -> "Donors":
        """Each group has a set of its own, of the groups at these places.

        >>> Donors.named([[], [0], [0, 1]]).given(np.array([1.0, 10.0, 100.0]))
        array([ 0.,  1., 11.])
        """
        count, places = len(members), np.array([place for own in members for place in own], np.int64)
        bounds = np.cumsum([0, *map(len, members)])
        return cls(scipy.sparse.csr_array((np.ones(len(places)), places, bounds), (count, count)), np.arange(count))

    def pooled(self, values: Floats) -> Floats:
        """Each set's sum of its members' values."""
        lines = values.reshape(-1, values.shape[-1]) @ self.sets.T
        return lines.reshape(*values.shape[:-1], self.sets.shape[0])

    def given(self, values: Floats) -> Floats:
        """Each group's sum of its donors' values."""
        return self.pooled(values)[..., self.chosen]
