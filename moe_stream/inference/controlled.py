"""A mean with control variates, from second moments alone."""

from dataclasses import dataclass

import numpy as np

from moe_stream.inference.design import Held
from moe_stream.inference.expert_weights import Ridge
from moe_stream.inference.level import Level
from moe_stream.inference.residuals import left_out
from moe_stream.inference.variance import from_sums
from moe_stream.summaries.arrays import Floats


@dataclass(frozen=True)
class Controlled:
    """With n independent labels the variance is total/M + (1/n − 1/M)·residual, where the residual variance is `noise`
    inflated for the degrees of freedom that the weights spend."""

    estimate: float
    total: float
    noise: float
    ridge: Ridge

    @classmethod
    def of(
        cls, mean: float, covariance: Floats, n: float, shift: Floats, scale: Floats, kin: Floats, noise: Floats
    ) -> "Controlled":
        """`covariance` is that of (controls, label) over n rows; `shift` is the controls' mean in the pool less their
        mean there, `scale` their spread in the pool, and `noise` the covariance of any error in them."""
        dof = max(n - 1, 1)
        ridge = Ridge.of(n * covariance, dof, scale, kin, n * noise)
        total = n * max(covariance[-1, -1], 0) / dof
        return cls(float(mean + ridge.weights @ shift), float(total), ridge.left / (dof - ridge.df), ridge)

    @classmethod
    def without_controls(cls, mean: float, variance: float, n: float) -> "Controlled":
        squares = max(float(n * variance), 0.0)
        return cls(float(mean), squares / max(n - 1, 1), squares / max(n - 1, 1), Ridge.without_controls(squares))

    def dof(self, level: Level) -> float:
        return max(level.labels - 1 - self.ridge.df, (level.labels - 1) / 2)

    def variance(self, level: Level) -> float:
        residual = self.noise * (level.labels - 1) / self.dof(level)
        return from_sums(self.total / level.labels, residual / level.labels, level)

    def leverage(self, residuals: Floats, unseen: float, level: Level) -> float:
        """The factor on `noise`, from 1 up, for large errors at far predictions, which the fit absorbs.

        The sums miss them, but the left-out `residuals` do not. `unseen` is the part of `noise` that no row shows.
        """
        left_out = float(residuals @ residuals) / len(residuals) + unseen
        return max(left_out * self.dof(level) / (level.labels - 1) / self.noise, 1.0) if self.noise else 1.0

    def residuals(self, lines: Floats, n: float, held: Held) -> Floats:
        """The left-out residuals of the held rows. `lines` are their centred controls and label."""
        controls, ridge = lines[:-1], self.ridge
        ones = np.ones((1, held.size))
        fitted_by = np.concatenate([ones, controls])
        solver = np.concatenate([ones, n * ridge.solver @ controls]) * (held.shares * held.share)
        return left_out(lines[-1] - ridge.weights @ controls, fitted_by, solver, held)
