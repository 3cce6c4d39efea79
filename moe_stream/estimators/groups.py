"""The mean over several groups, and the difference of two.

With shares s of the pool, and each group's own mean m and variance v, for groups that are independent:

    overall    = Σ s m,      with variance Σ s² v + Σ s (m − overall)² / M
    difference = m_a − m_b,  with variance v_a + v_b

Where groups share clusters, their terms are added cluster by cluster before they are squared.

>>> from moe_stream import Grouped
>>> groups = Grouped("g", ["f"])
>>> groups.update({"g": ["a"] * 6 + ["b"] * 2, "f": [0] * 8, "label": [1, 3, None, None, None, None, 5, 7]})
>>> groups.overall().estimate, groups.difference("b", "a").estimate
(3.0, 4.0)
"""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from moe_stream.estimators.guards.shared_ids import shared_ids
from moe_stream.estimators.strata import Strata, Stratum, Sum, pool_shares
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.inference.intervals import Spread
from moe_stream.results.estimate import Estimate
from moe_stream.results.notes import Note


def overall(groups: Mapping[Hashable, Evidence], shares: Sequence[float] | None = None) -> Estimate:
    """At the groups' shares of the pool, or at given `shares`."""
    strata = Strata(groups, with_bias=True)
    note = shared_ids(list(groups.values()), shares or pool_shares(list(strata.mixed.values())).tolist())
    combine = at_pool_shares if shares is None else lambda each: Sum(each, shares).as_mean()
    return strata.answer(list(groups), ("Overall mean of", strata.label), "mean", combine, [note])


def at_pool_shares(strata: Sequence[Stratum]) -> Spread:
    shares, means = pool_shares(strata), np.array([stratum.fit.estimate for stratum in strata])
    return Sum(strata, shares.tolist(), departures=(shares * (means - shares @ means)).tolist()).as_mean()


def difference(groups: Mapping[Hashable, Evidence]) -> Estimate:
    a, b = groups
    return difference_in(Strata(groups), a, b, shared_ids(list(groups.values()), [1.0, -1.0]))


def difference_in(strata: Strata, a: Hashable, b: Hashable, note: Note | None = None) -> Estimate:
    subject = "Mean of", f"{strata.label}, {a} less {b}"
    return strata.answer([a, b], subject, "difference", lambda pair: Sum(pair, [1.0, -1.0]).as_contrast(), [note])
