"""The share of labels for which something holds: a hard indicator's mean, with soft ones as controls."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from moe_stream.caching import cached_property
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.estimators.view.indicators import Binned, Indicators, shares
from moe_stream.inference.allowances import VERDICTS, Allowance, unseen_variance
from moe_stream.inference.controlled import Controlled
from moe_stream.inference.intervals import Spread, Wald
from moe_stream.inference.level import NORMAL, Level
from moe_stream.inference.variance import Cumulants, Linearization, degrees_of_freedom, sandwich
from moe_stream.summaries.arrays import Floats
from moe_stream.summaries.grid import Lattice

RARE = 20
"""An event on fewer labeled rows than this may be fitted by chance, through those rows' own predictions."""

Event: TypeAlias = Callable[[Floats], NDArray[np.bool_]]


@dataclass(frozen=True)
class EventShare:
    """`residuals` are those of the labeled rows that are held."""

    spread: Spread
    weights: Floats
    residuals: Floats


class EventShares:
    def __init__(self, evidence: Evidence, bandwidth: float | None = None) -> None:
        self.evidence, self.design, self.indicators = evidence, evidence.design, Indicators.of(evidence, bandwidth)
        self.held = Level(evidence.options, len(evidence.labels), evidence.pool_size)
        self.label_grid: tuple[Floats, Binned, Floats] | None = None
        if self.indicators.labeled is not None:
            moments = evidence.labeled.moments
            lattice = Lattice.over(moments.low[-1:], moments.high[-1:])
            mass = shares(evidence.labeled, np.array([len(moments.mean) - 1]), lattice)
            self.label_grid = lattice.nodes(), Binned(*lattice.locate(evidence.labels[None])), mass

    @property
    def sampled(self) -> bool:
        """Whether a sample stands in for some rows."""
        evidence = self.evidence
        for_clusters = self.design.clustered and evidence.k > 0 and not evidence.pool.complete
        return not evidence.labeled.complete or self.indicators.sample_size < evidence.pool_size or for_clusters

    def share(self, event: Event, nodes: Floats, tested: float | None = None) -> EventShare:
        """`nodes` are the controls on the lattice. A quantile asks only whether the share is the one `tested`.

        So method "classical" then takes the variance at that share, and a rare event needs no allowance.
        """
        evidence, indicators, held = self.evidence, self.indicators, self.design.labeled
        lines = np.vstack([indicators.sample.read(nodes), event(evidence.labels)])
        means = held.weighted(lines).mean(1)
        lines -= means[:, None]
        covariance, level, unheld = held.weighted(lines) @ lines.T / held.size, self.held, 0.0
        if self.label_grid and indicators.labeled is not None:
            means[:-1], level = (nodes * indicators.labeled).sum(1), evidence.level
            move, unheld = self._unheld_labels(event, lines[-1])
            means[-1] += move

        in_pool = (nodes * indicators.pool).sum(1)
        scale = np.sqrt(((nodes - in_pool[:, None]) ** 2 * indicators.pool).sum(1))
        scale *= scale > 1e-7
        noise = self._sampling_noise(covariance[:-1, :-1], level)
        noise += np.diag(evidence.gap_noise * scale**2)
        rare = tested is None and min(means[-1], 1 - means[-1]) * held.size < RARE
        if rare:
            noise += np.diag(unseen_variance(covariance.diagonal()[:-1], scale**2))
        fit = Controlled.of(
            means[-1], covariance, evidence.held_worth, in_pool - means[:-1], scale, evidence.kin, noise
        )
        weights = fit.ridge.weights
        residuals, unseen = lines[-1] - weights @ lines[:-1], float(weights @ noise @ weights)
        if not level.options.traits.default:
            return EventShare(self._classical(fit.estimate, residuals, tested, level, unheld), weights, residuals)
        if self.design.plain:
            if rare and evidence.k and evidence.labeled.complete:
                left = fit.residuals(lines, held.size, held)
                fit = replace(fit, noise=fit.noise * fit.leverage(left, unseen, level))
            spread = Allowance.at(level).spread(
                fit.estimate, fit.variance(level) + unheld, fit.dof(self.held), VERDICTS
            )
        else:
            spread = self._under_design(fit, lines, unseen, nodes - in_pool[:, None])
        return EventShare(spread, weights, residuals)

    def _unheld_labels(self, event: Event, hard: Floats) -> tuple[float, float]:
        """What the labels beyond the sample add to the share, and the variance of that.

        Their binned indicator is a control for the hard one, which only the sample has.
        """
        assert self.label_grid
        (places, binned, mass), size = self.label_grid, len(hard)
        soft = binned.read(event(places) * 1.0)[0]
        slope = soft @ hard / size / soft.var() if soft.var() > 0 else 0.0
        left = (hard - slope * soft).var() + 1 / size
        return slope * (mass[event(places)].sum() - soft.mean()), (1 / size - 1 / self.evidence.n) * left

    def _sampling_noise(self, covariance: Floats, level: Level) -> Floats:
        """The error of the controls whose mean over the pool comes from the row sample, as noise in each label's."""
        sampled, pool = self.indicators.sampled, self.evidence.pool
        if not sampled.any() or pool.complete:
            return np.zeros_like(covariance)
        held = pool.held
        error = pool.clumping * (1 - held.share) * held.scale_up / held.share * float(held.shares @ held.shares)
        per_label = 1 / level.labels - 1 / level.pool if self.design.plain else self.design.unknown / self.design.size
        return covariance * sampled[:, None] * sampled * (error / max(per_label, 1 / level.pool**2))

    def _classical(self, estimate: float, residuals: Floats, tested: float | None, level: Level, unheld: float) -> Wald:
        design, held, at = self.design, self.design.labeled, estimate if tested is None else tested
        if design.plain:
            return Wald(estimate, at * (1 - at) / level.labels + unheld, NORMAL)
        # Where no label differs from the others, they show nothing of what the design costs.
        lines = residuals / np.sqrt(estimate * (1 - estimate)) if np.ptp(residuals) else np.ones(held.size)
        cost = sandwich(lines[None], design)[0, 0] + self._thinning(lines)
        return Wald(estimate, at * (1 - at) * cost, NORMAL)

    def _under_design(self, fit: Controlled, lines: Floats, noise: float, centred_nodes: Floats) -> Spread:
        evidence, design, spent = self.evidence, self.design, 1 + fit.ridge.df
        residuals = fit.residuals(lines, evidence.held_worth, replace(design.labeled, count=design.labeled.size))
        linearized = Linearization(
            np.array([fit.estimate]),
            np.ones((1, 1)),
            residuals,
            spent,
            alone=lines[-1],
            explained=(lambda: (fit.ridge.weights @ self._pool.read(centred_nodes))[None]) if evidence.k else None,
            noise=noise,
            sampling=self._thinning(residuals),
        )
        variance = float(Cumulants.of(linearized, design).covariance[0, 0])
        allowance = Allowance.under(design, residuals, VERDICTS)
        if not evidence.labeled.complete:  # the labels that are not held show nothing here
            allowance = Allowance.at(self.held, max(design.hidden(residuals, 1.0), 1 / evidence.held_worth))
        return allowance.spread(fit.estimate, variance, degrees_of_freedom(design, spent), VERDICTS)

    def _thinning(self, residuals: Floats) -> float:
        """The variance from reading only the labeled rows that are held."""
        held = self.design.labeled
        return (1 - held.share) * float(np.sum((residuals * held.shares) ** 2))

    @cached_property
    def _pool(self) -> Binned:
        evidence = self.evidence
        return Binned(*self.indicators.lattice.locate(evidence.pool.z[evidence.f] + evidence.origin[evidence.f, None]))
