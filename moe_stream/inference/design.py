"""The sampling design: the rows' weights, their probabilities of being labeled, and their clusters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from moe_stream.inference.catalog import DEFAULT_METHOD
from moe_stream.inference.intervals import Level
from moe_stream.inference.numerics import at_least
from moe_stream.inference.terms import ClusterTerms, cluster_sampling_share, totals_by
from moe_stream.summaries.arrays import Floats, Integers, symmetric_product


@dataclass(frozen=True)
class RetainedSample:
    """The `size` rows that a state retains out of `count`: all of them, or a simple random sample.

    `weights` average 1, and are None if all are equal. `codes` identify the rows' clusters, if they have any.
    `concentration` is the sum of the squared shares of the weight over all `count` rows, the inverse of Kish's
    effective sample size.
    """

    size: int
    count: int
    concentration: float
    weights: Floats | None = None
    codes: Floats | None = None

    @property
    def share(self) -> float:
        return self.size / self.count

    @property
    def complete(self) -> bool:
        return self.size == self.count

    @cached_property
    def shares(self) -> Floats:
        """Each row's share of the weight. They sum to 1."""
        return np.full(self.size, 1 / self.size) if self.weights is None else self.weights / self.size

    def weighted(self, values: Floats) -> Floats:
        """Multiply by the weights. With no weights this returns `values` itself, not a copy."""
        return values if self.weights is None else values * self.weights

    @cached_property
    def scale_up(self) -> float:
        """The factor that turns a sum of squared terms over the retained rows into that over all rows.

        It is larger than the retained share if the sample has missed some heavy rows.
        """
        if self.weights is None or self.complete:
            return self.share
        return max(self.share, self.concentration / float(self.shares @ self.shares))

    @cached_property
    def clusters(self) -> tuple[Floats, Integers]:
        """The distinct cluster codes, and each row's index among them."""
        assert self.codes is not None
        return np.unique(self.codes, return_inverse=True)

    def totals(self, terms: Floats) -> ClusterTerms:
        """Sum an array of (quantities, rows) by cluster."""
        codes, places = self.clusters
        return ClusterTerms(codes, totals_by(places, terms, len(codes)))

    @cached_property
    def unit_shares(self) -> Floats:
        """The share of the weight in each independent unit: a cluster, or else a row."""
        return self.shares if self.codes is None else self.totals(self.shares[None]).values[0]

    def squares(self, terms: Floats) -> Floats:
        """The cluster-robust covariance of a sum over all rows, from the retained rows' `terms` in its estimate.

        A row's own square is scaled by `scale_up`. Products of two rows in one cluster need no scaling, since the
        weights of the retained rows already make up for the pairs that are missing.
        """
        own = symmetric_product(terms, terms)
        if self.codes is None:
            return self.scale_up * own
        totals = self.totals(terms).values
        pairs = totals @ totals.T - own
        return self.scale_up * own + (pairs if self.complete else at_least(pairs, 0.0))


@dataclass(frozen=True)
class Design:
    """How the pool and its labeled rows were drawn.

    In a `simple` design the rows are independent and have equal weights, and the labeled ones are a simple random
    sample. `probabilities` are the declared label probabilities of the retained labeled rows. `pool` is a function
    because the pool's sample is costly to read and seldom needed. `pool_concentration` is as in `RetainedSample`. With
    clusters, `pool_sizes` holds each cluster's number of rows and its share of the weight.
    """

    level: Level
    simple: bool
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
    def kish_size(self) -> float:
        """Kish's effective sample size of the labeled rows."""
        return self.level.labels if self.labeled.weights is None else 1 / self.labeled.concentration

    @cached_property
    def effective_units(self) -> float:
        """The number of equal, independent units that would estimate a variance as precisely as the labeled ones do."""
        if self.simple:
            return self.level.labels
        squares = self.labeled.unit_shares**2
        return float(squares.sum() ** 2 / (squares @ squares))

    @cached_property
    def inclusion(self) -> Any:
        """Each labeled row's inclusion probability. Declared ones are scaled down if they imply too many labels."""
        rate = self.level.labels / self.level.pool
        if self.probabilities is None:
            return rate
        return self.probabilities * min(1.0, rate * float(np.mean(1 / self.probabilities)))

    @cached_property
    def unlabeled_share(self) -> float:
        """One minus the inclusion probability, averaged with the weights that the rows have in a variance."""
        if self.probabilities is None:
            return 1 - self.inclusion
        return float(np.average(1 - self.inclusion, weights=self.labeled.shares**2))

    @property
    def fpc(self) -> float:
        """The finite population correction. It is 1 unless the pool itself is the target."""
        return self.unlabeled_share if self.finite else 1.0

    @cached_property
    def expansion_weights(self) -> Floats:
        """The number of pool rows that each retained labeled row represents."""
        inverse = np.ones(self.labeled.size) if self.probabilities is None else 1 / self.probabilities
        return inverse * (self.level.pool / inverse.sum())

    @cached_property
    def cluster_sampling(self) -> float:
        """A share from 0, if single rows were drawn for labeling, to 1, if whole clusters were."""
        if self.pool_sizes is None:
            return 0.0
        counts, totals = self.pool_sizes.values[0], self.labeled.totals(self.expansion_weights[None]).values[0]
        in_pool = float(counts @ (counts - 1)) / self.pool_sizes.share
        return cluster_sampling_share(
            float(totals @ totals - self.expansion_weights @ self.expansion_weights), in_pool, self.unlabeled_share
        )

    @cached_property
    def heavy_unit_factor(self) -> float:
        """The variance added by heavy rows or clusters that have no label, as a multiple of the labeled rows' variance.

        Such units have errors of their own, which move the target although no label shows them.
        """
        if self.simple:
            return 0.0
        factor = self.pool_concentration * self.kish_size - (1 - self.unlabeled_share)
        if self.pool_sizes is not None:
            if self.pool_sizes.share == 1:
                in_pool = float(self.pool_sizes.values[1] @ self.pool_sizes.values[1])
            else:
                pool = self.pool()
                in_pool = float(pool.squares(pool.shares[None])[0, 0])
            factor = max(factor, in_pool / self._cluster_concentration - 1)
        return max(factor, 0.0)

    @cached_property
    def _cluster_concentration(self) -> float:
        return float(self.labeled.squares(self.labeled.shares[None])[0, 0])

    def effect(self, errors: Floats) -> float:
        """The design effect of clustering on the mean of these residuals, and at least 1."""
        if not self.clustered:
            return 1.0
        terms = (errors * self.labeled.shares)[None]
        alone = self.labeled.scale_up * float(terms[0] @ terms[0])
        return max(float(self.labeled.squares(terms)[0, 0]) / alone, 1.0) if alone > 0 else 1.0

    def error_clusters(self, errors: Floats, step: float) -> Floats:
        """The codes of the clusters that have a residual of more than half a `step`."""
        assert self.labeled.codes is not None
        return np.unique(self.labeled.codes[np.abs(errors) > step / 2])

    def unseen_share(self, errors: Floats, step: float) -> float:
        """The share of the weight that one unseen error of size `step` would have.

        Without clusters it is one row's share. With them, errors may come a whole cluster at a time, so it is nearer a
        cluster's share the fewer clusters show such `errors`.
        """
        if not self.clustered:
            return 1 / self.kish_size
        seen = len(self.error_clusters(errors, step))
        rows = max(self._cluster_concentration * self.kish_size, 1.0)
        return max(1 + (rows - 1) / (1 + seen), min(self.effect(errors), rows)) / self.kish_size
