"""The experts' weights that other groups suggest for each group:

    a group's weights = those of its donors + a ridge fit, within the group, of what those leave of the label

A group with few labels keeps its donors' weights, which carry no bias from its own rows. One with many labels, or one
in which an expert behaves otherwise, departs from them.

The donors' residual variance counts as 30 labels in that decision. Where groups share clusters, a row's leave-one-out
residual also leaves its cluster out of the donors' fit. Beyond 128 groups, they are dealt into 32 folds in the order of
their keys, and each starts from the other folds.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from moe_stream.estimators.data import ModelData
from moe_stream.inference.combinations import SharedClusters
from moe_stream.inference.donors import Donors
from moe_stream.inference.expert_weights import Ridge, StartingWeights, expert_similarity
from moe_stream.inference.stacking import diagonal, divided, dot
from moe_stream.summaries.arrays import Floats

PRIOR_LABELS = 30
"""The donors' residual variance counts as that of at most this many of the group's own labels."""


@dataclass(frozen=True)
class DonorFit:
    """`solver` is that of the ridge fit on each group's donors. `residuals` are those that the start leaves."""

    data: ModelData
    donors: Donors
    start: StartingWeights
    solver: Floats
    residuals: Floats

    @classmethod
    def of(cls, data: ModelData) -> "DonorFit":
        """Fit each set of donors to its members' cross-products, each about its own group's means."""
        donors, n = data.donors, data.effective_n
        assert donors
        own = data.labeled.covariance[data.f.start :, data.f.start :]
        sums, dof = donors.pooled(n * own), donors.pooled(n - 1.0)
        scale = divided(np.maximum(diagonal(sums)[:-1], 0), dof) ** 0.5
        # Correlations are pooled, since one outlier in one group's pool would swamp the covariances.
        inverse = divided(1.0, data.control_sd)
        correlations = donors.pooled(data.pool_covariance * inverse[:, None] * inverse * data.pool_size)
        ridge = Ridge.of(sums, dof, scale, expert_similarity(correlations), 0.0, usable=scale > 0)

        # An expert with outlying or missing predictions in a group's pool loses weight there, as it would in any fit.
        trusted = divided(data.labeled_variance, data.labeled_variance + data.noise)
        weights = (
            ridge.weights[:, donors.chosen] * trusted * (1 if data.usable_controls is None else data.usable_controls)
        )
        rows = data.design.labeled
        fitted = rows.runs.mix(weights, data.labeled.z[data.f])
        residuals = data.centred_labels - fitted

        # The donors' labels may be on a larger scale, so their variance is capped by what this group's could be.
        largest = own[-1, -1] + dot(weights, dot(weights, data.pool_covariance))
        variance = np.minimum(divided(ridge.rss, dof - ridge.df)[donors.chosen], largest)
        # A slope rests on the rows with extreme predictions, such as the few flagged ones, whose residuals vary more.
        squares, leverage = residuals * residuals, fitted * fitted
        means = [
            rows.mean_product(squares, leverage),
            rows.mean_product(residuals, residuals),
            rows.mean_product(fitted, fitted),
        ]
        both, of_squares, of_leverage = divided(donors.given(np.array(means) * n), donors.given(n))
        variance *= np.maximum(divided(both, of_squares * of_leverage), 1.0)
        start = StartingWeights(weights, variance, np.minimum(dof[donors.chosen], PRIOR_LABELS))
        return cls(data, donors, start, ridge.solver[..., donors.chosen], residuals)

    def without_own_cluster(self) -> Any:
        """How each labeled row's residual would change if its donors' fit had left out their rows of its cluster.

        Systems that answer one prompt share some of their error, which the donors' fit has partly absorbed.
        """
        data, rows = self.data, self.data.design.labeled
        clusters, controls = rows.clusters, data.labeled.z[data.f]
        shared = SharedClusters.of(clusters.runs, clusters.codes)
        if not len(shared.entries):
            return 0.0
        scores = clusters.sum(
            controls * (self.residuals * rows.shares * rows.runs.spread(data.effective_n * rows.share))
        )
        of_donors = np.zeros_like(scores)
        for line, own in zip(of_donors, scores, strict=True):
            by_set = self.donors.sets @ shared.matrix(own)
            line[shared.entries] = by_set[self.donors.chosen[shared.rows], shared.columns]
        change = clusters.runs.mix(self.solver, of_donors)
        if data.usable_controls is not None:
            change *= clusters.runs.spread(data.usable_controls)
        return np.einsum("ij,ij->j", change[:, clusters.places], controls)
