"""Page's CUSUM, which adds up each period's evidence that a mean is past a threshold:

    z = Φ⁻¹(1 − p),    S = min(max(S + z − 0.5, 0), 7)

Here p is the period's own one-sided p-value. An alert begins when S passes 4.6, and ends when S is back at 0. At the
threshold z is about standard normal, and a false alert then begins once in some 620 periods.
"""

from collections.abc import Iterable

import numpy as np
import scipy

from moe_stream.summaries.arrays import Floats

ALLOWANCE, LIMIT = 0.5, 4.6
CAP = 7.0
"""So that a long alert ends as soon after a recovery as a short one."""


def evidence_of(pvalues: Floats) -> list[float]:
    """Each period's z. A mean that is known to be exactly at the threshold has no p-value, and is no evidence."""
    return np.nan_to_num(-scipy.special.ndtri(pvalues)).tolist()


def alert_starts(evidence: Iterable[float]) -> list[int | None]:
    """For each period, the place of the one in which the alert that stands began, or None.

    >>> alert_starts([2, 2, 3, 0, -2, -3, 1])
    [None, None, 2, 2, 2, None, None]
    """
    total, start, starts = 0.0, None, list[int | None]()
    for place, z in enumerate(evidence):
        total = min(max(total + z - ALLOWANCE, 0.0), CAP)
        if total == 0:
            start = None
        elif total > LIMIT and start is None:
            start = place
        starts.append(start)
    return starts
