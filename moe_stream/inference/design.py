"""How the rows were drawn: their weights, their chances of a label, and their clusters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.inference.catalog import DEFAULT_METHOD
from moe_stream.inference.intervals import Level
from moe_stream.inference.numerics import at_least
from moe_stream.inference.terms import ClusterTerms, cluster_sampling_share, totals_by
from moe_stream.summaries.arrays import Floats, Integers, symmetric_product


@dataclass(frozen=True)
class RetainedSample:
    """The `size` rows that a state holds of `count`: all of them, or a simple random sample.

    `weights` average 1, and are None if all are alike. `codes` are the rows' clusters, if they have any.
    `concentration` is the sum, over all `count` rows, of the square of each one's share of the weight.
    """

    size: int
    count: int
    concentration: float
    weights: Floats | None = None
    codes: Floats | None = None

    @property
    def share(self) -> float:
        return self.size / self.count

    @cached_property
    def shares(self) -> Floats:
        """Of the weight; they sum to 1."""
        return np.full(self.size, 1 / self.size) if self.weights is None else self.weights / self.size

    def weighted(self, values: Floats) -> Floats:
        """The values themselves, not a copy, where there are no weights."""
        return values if self.weights is None else values * self.weights

    @cached_property
    def scale_up(self) -> float:
        """Takes a sum of squared terms from the held rows to all. It makes up for heavy rows that are not held."""
        if self.weights is None or self.size == self.count:
            return self.share
        return max(self.share, self.concentration / float(self.shares @ self.shares))

    @cached_property
    def clusters(self) -> tuple[Floats, Integers]:
        """The distinct codes, and each row's place among them."""
        assert self.codes is not None
        return np.unique(self.codes, return_inverse=True)

    def totals(self, terms: Floats) -> ClusterTerms:
        """Lines of terms for the rows, summed by cluster."""
        codes, places = self.clusters
        return ClusterTerms(codes, totals_by(places, terms, len(codes)))

    @cached_property
    def unit_shares(self) -> Floats:
        """The share of the weight in each independent unit: a cluster, or else a row."""
        return self.shares if self.codes is None else self.totals(self.shares[None]).values[0]

    def squares(self, terms: Floats) -> Floats:
        """The covariance of a sum over all the rows, from lines of `terms` that estimate that sum from those held.

        Each row's own square scales up once, and the products of pairs in one cluster twice.
        """
        own = symmetric_product(terms, terms)
        if self.codes is None:
            return self.scale_up * own
        totals = self.totals(terms).values
        pairs = totals @ totals.T - own
        return self.scale_up * own + (pairs if self.size == self.count else at_least(pairs, 0.0))


@dataclass(frozen=True)
class Design:
    """`plain` rows are independent and equal, and the labeled ones a simple random sample.

    `probabilities` go with the labeled rows that are held. `pool_concentration` is as in `RetainedSample`.
    With clusters, `pool_sizes` has two lines: each cluster's count of rows, and its share of the weight.
    """

    level: Level
    plain: bool
    labeled: RetainedSample
    probabilities: Floats | None
    pool: Callable[[], RetainedSample]
    pool_concentration: float
    pool_sizes: ClusterTerms | None

    @property
    def clustered(self) -> bool:
        return self.pool_sizes is not None

    @property
    def finite(self) -> bool:
        return self.level.options.finite_pool

    def as_finite(self) -> "Design":
        """The same rows, with the pool itself as the target."""
        options = replace(self.level.options, finite_pool=True, method=DEFAULT_METHOD)
        return self if self.finite else replace(self, level=replace(self.level, options=options))

    @cached_property
    def size(self) -> float:
        """The number of equal labels that would weigh as these do (Kish)."""
        return self.level.labels if self.labeled.weights is None else 1 / self.labeled.concentration

    @cached_property
    def units(self) -> float:
        """The number of equal, independent units whose variance would be as well known as that of these."""
        if self.plain:
            return self.level.labels
        squares = self.labeled.unit_shares**2
        return float(squares.sum() ** 2 / (squares @ squares))

    @cached_property
    def chances(self) -> Any:
        """Each labeled row's chance of a label. Those given are scaled down if they promise more labels than came."""
        rate = self.level.labels / self.level.pool
        if self.probabilities is None:
            return rate
        return self.probabilities * min(1.0, rate * float(np.mean(1 / self.probabilities)))

    @cached_property
    def unlabeled(self) -> float:
        """One less the labeled rows' mean chance, as it counts in a variance."""
        if self.probabilities is None:
            return 1 - self.chances
        return float(np.average(1 - self.chances, weights=self.labeled.shares**2))

    @property
    def unknown(self) -> float:
        """The share of the labels' variance that is the estimate's."""
        return self.unlabeled if self.finite else 1.0

    @cached_property
    def stands_for(self) -> Floats:
        """The rows of the pool that each held label stands for."""
        inverse = np.ones(self.labeled.size) if self.probabilities is None else 1 / self.probabilities
        return inverse * (self.level.pool / inverse.sum())

    @cached_property
    def wholeness(self) -> float:
        """0 where single rows were drawn for labeling, and 1 where whole clusters were."""
        if self.pool_sizes is None:
            return 0.0
        counts, totals = self.pool_sizes.values[0], self.labeled.totals(self.stands_for[None]).values[0]
        in_pool = float(counts @ (counts - 1)) / self.pool_sizes.share
        return cluster_sampling_share(
            float(totals @ totals - self.stands_for @ self.stands_for), in_pool, self.unlabeled
        )

    @cached_property
    def missed(self) -> float:
        """Heavy rows or clusters of the pool have errors of their own, which count even if no label shows them.

        This is their variance, as a multiple of the labeled rows'.
        """
        if self.plain:
            return 0.0
        missed = self.pool_concentration * self.size - (1 - self.unlabeled)
        if self.pool_sizes is not None:
            if self.pool_sizes.share == 1:
                in_pool = float(self.pool_sizes.values[1] @ self.pool_sizes.values[1])
            else:
                pool = self.pool()
                in_pool = float(pool.squares(pool.shares[None])[0, 0])
            missed = max(missed, in_pool / self._cluster_concentration - 1)
        return max(missed, 0.0)

    @cached_property
    def _cluster_concentration(self) -> float:
        return float(self.labeled.squares(self.labeled.shares[None])[0, 0])

    def effect(self, errors: Floats) -> float:
        """The factor by which clusters raise the variance of the mean of these errors, from 1 up."""
        if not self.clustered:
            return 1.0
        terms = (errors * self.labeled.shares)[None]
        alone = self.labeled.scale_up * float(terms[0] @ terms[0])
        return max(float(self.labeled.squares(terms)[0, 0]) / alone, 1.0) if alone > 0 else 1.0

    def showing(self, errors: Floats, step: float) -> Floats:
        """The codes of the clusters in which an error of about `step` is seen."""
        assert self.labeled.codes is not None
        return np.unique(self.labeled.codes[np.abs(errors) > step / 2])

    def hidden(self, errors: Floats, step: float) -> float:
        """The share of the weight that one error of `step` would have, had the labels shown it.

        It is a row's. But while few clusters show such `errors`, a whole cluster of them may be hiding.
        """
        if not self.clustered:
            return 1 / self.size
        showing = len(self.showing(errors, step))
        rows = max(self._cluster_concentration * self.size, 1.0)
        return max(1 + (rows - 1) / (1 + showing), min(self.effect(errors), rows)) / self.size
