"""The mean label: the labels' own mean, plus weights times (controls on the pool - controls on the labeled rows)."""

import math
from dataclasses import dataclass

import numpy as np

from moe_stream.estimators.evidence import Evidence
from moe_stream.estimators.intervals import Fit, Proportion, Spread, Wald
from moe_stream.estimators.level import NORMAL, Level
from moe_stream.estimators.unseen import UNSEEN_ERRORS
from moe_stream.estimators.weights import ridge_map
from moe_stream.summaries.arrays import Floats


@dataclass(frozen=True)
class Controlled:
    """A mean with controls. With n labels its variance is total/M + (1/n - 1/M) * residual, where the residual
    variance is `noise` inflated for the `df` degrees of freedom that the weights spend."""

    estimate: float
    total: float
    noise: float
    df: float
    weights: Floats
    solver: Floats
    """Takes the controls' sums of products with the label to the weights."""

    @classmethod
    def of(
        cls, mean: float, covariance: Floats, n: int, shift: Floats, scale: Floats, kin: Floats, noise: Floats
    ) -> "Controlled":
        """`covariance` is that of (controls, label) over n rows; `shift` is the controls' mean in the pool less their
        mean there, `scale` their spread in the pool, and `noise` the covariance of any error in them."""
        gram, cross, total = n * (covariance[:-1, :-1] + noise), n * covariance[-1, :-1], n * max(covariance[-1, -1], 0)
        g, df = ridge_map(gram, cross, total, n - 1, scale, kin)
        weights = g @ cross
        left = max(float(total - 2 * weights @ cross + weights @ gram @ weights), 0.0)
        return cls(float(mean + weights @ shift), float(total / (n - 1)), float(left / (n - 1 - df)), df, weights, g)

    def dof(self, level: Level) -> float:
        return max(level.labels - 1 - self.df, (level.labels - 1) / 2)

    def variance(self, level: Level) -> float:
        residual = self.noise * (level.labels - 1) / self.dof(level)
        own = 0.0 if level.options.finite_pool else self.total / level.pool
        return own + (1 / level.labels - 1 / level.pool) * residual


@dataclass(frozen=True)
class Allowance:
    """Room for what few labels have not shown yet.

    One label moves the estimate by the root of `unit` times its error. Wilson's interval counts at least `size`
    labels. `slack` is half a row of a finite pool, whose mean moves in whole rows.
    """

    unit: float
    size: float
    slack: float

    @classmethod
    def at(cls, level: Level) -> "Allowance":
        if not level.unknown:
            return cls(0.0, math.inf, 0.0)
        slack = 0.5 / level.pool if level.options.finite_pool else 0.0
        return cls(level.unknown / level.labels**2, level.labels / level.unknown, slack)

    def proportion(self, estimate: float, variance: float, dof: float, base: float = 0, span: float = 1) -> Proportion:
        return Proportion.around(
            estimate, variance + self.unit * span**2, dof, self.size, base, span, self.slack * span
        )

    def spread(self, estimate: float, variance: float, dof: float, evidence: Evidence) -> Spread:
        """The intervals for a mean of labels like these."""
        levels = evidence.levels.tolist()
        if set(levels) <= {0, 1}:
            return self.proportion(estimate, variance, dof)
        if len(levels) == 2 and evidence.step <= 1.01 * (levels[1] - levels[0]):
            return self.proportion(estimate, variance, dof, levels[0], levels[1] - levels[0])
        return Wald(estimate, max(variance, UNSEEN_ERRORS * evidence.step**2 * self.unit), dof)


def controlled_mean(evidence: Evidence) -> Controlled:
    f, labeled, pool = evidence.f, evidence.labeled, evidence.pool
    covariance, scale = labeled.covariance[f.start :, f.start :], np.sqrt(pool.variance[f])
    noise = np.diag(evidence.noise)
    return Controlled.of(evidence.origin[-1], covariance, evidence.n, pool.mean[f], scale, evidence.kin, noise)


def spread_at(fit: Controlled, level: Level, evidence: Evidence) -> Spread:
    return Allowance.at(level).spread(fit.estimate, fit.variance(level), fit.dof(level), evidence)


def ridge(evidence: Evidence) -> Fit:
    fit = controlled_mean(evidence)
    return Fit.of(spread_at(fit, evidence.level, evidence), evidence.level, fit.weights)


def classical(evidence: Evidence) -> Fit:
    spread = Wald(evidence.origin[-1], evidence.labeled.variance[-1] / evidence.n, NORMAL)
    return Fit.of(spread, evidence.level, np.empty(0))


def fitting_bias(fit: Controlled, evidence: Evidence) -> float:
    """The bias, of order 1/n, from fitting the weights on the rows that they correct.

    It is the estimate less the one in which each row is corrected by weights fitted without it.
    """
    labeled = evidence.labeled
    if not evidence.k or not labeled.complete:
        return 0.0
    controls = labeled.z[evidence.f]
    pulled = fit.solver @ controls
    leverage = np.einsum("ij,ij->j", pulled, controls)
    residuals = (labeled.z[-1] - fit.weights @ controls) / np.maximum(1 - 1 / evidence.n - leverage, 1 / evidence.n)
    return -float(np.mean(residuals * (leverage - evidence.pool.mean[evidence.f] @ pulled)))
