"""How well labelers agree."""

from collections.abc import Iterable, Sequence

import numpy as np


def krippendorff_alpha(items: Iterable[Sequence[float]]) -> float | None:
    """Krippendorff's alpha for interval data, from each item's labels. With two values it is also the nominal alpha.

    It is one less the variance within items over the variance of all labels, both among the items that have two labels
    or more. It is None if there are no such items, or if their labels are all equal.

    >>> round(krippendorff_alpha([[1, 1], [0, 0], [0, 1], [1]]), 4)
    0.4444
    """
    paired = [labels for labels in items if len(labels) > 1]
    values = np.array([label for labels in paired for label in labels], np.float64)
    if not paired or values.min() == values.max():
        return None
    sizes = np.array(list(map(len, paired)))
    item = np.repeat(np.arange(len(paired)), sizes)
    deviations = values - (np.bincount(item, values) / sizes)[item]
    variances = np.bincount(item, deviations**2) / (sizes - 1)
    return float(1 - np.average(variances, weights=sizes) / values.var(ddof=1))
