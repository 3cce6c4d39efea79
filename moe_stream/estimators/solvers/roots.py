"""A user's estimating equation: checked calls of its gradient, and its root on the labeled rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from moe_stream.errors import InputError, NotEnoughDataError
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.estimators.view.rows import RowSet
from moe_stream.inference.design import Held
from moe_stream.summaries.arrays import Floats

Gradient: TypeAlias = Callable[[Floats, Floats, Floats], ArrayLike]
Function: TypeAlias = Callable[[Floats], Floats]


class NotFiniteError(InputError):
    """The gradient is NaN or infinite. A search may meet this far from the root, and step back."""


@dataclass(frozen=True)
class Equation:
    gradient: Gradient
    start: Floats

    @classmethod
    def of(cls, gradient: Gradient, start: ArrayLike, evidence: Evidence) -> "Equation":
        if not callable(gradient):
            raise InputError(f"gradient must be a function of (theta, x, y), not {gradient!r}.")
        try:
            theta = np.atleast_1d(np.array(start, np.float64))
        except (TypeError, ValueError):
            theta = np.empty(0)
        if theta.ndim != 1 or not len(theta) or not np.isfinite(theta).all():
            raise InputError(f"start must be a finite number for each parameter, not {start!r}.")
        if len(evidence.labels) <= len(theta):
            raise NotEnoughDataError(
                f"{len(theta)} parameters take more than {len(theta)} labels, and this state retains "
                f"{len(evidence.labels)}. Label more rows, or fit fewer parameters."
            )
        return cls(gradient, theta)

    def __call__(self, theta: Floats, x: Floats, y: Floats) -> Floats:
        """The gradient, as parameters by rows. It gets copies, so it may write to them."""
        with np.errstate(all="ignore"):
            returned = self.gradient(theta.copy(), x.copy(), y.copy())
        try:
            values = np.asarray(returned, np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"gradient must return an array of numbers, rows by parameters: {error}") from None
        if values.shape != (len(y), len(theta)) and (values.shape, len(theta)) != ((len(y),), 1):
            raise InputError(
                f"gradient returned shape {values.shape}, but must return {(len(y), len(theta))}: a row for each row "
                "of x, and a column for each entry of start."
            )
        values = values.reshape(len(y), len(theta))
        if not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values).all(1)))
            raise NotFiniteError(
                f"gradient returned NaN or infinity at theta={theta}, x={x[row]}, y={y[row]:g}. It must be finite for "
                "every label and every prediction; clip its inputs, or choose another start."
            )
        return values.T


def covariates_of(rows: RowSet) -> Floats:
    """The sample's covariates as fed, rows by columns."""
    return np.ascontiguousarray(rows.stored(rows.covariates))


def jacobian(function: Function, theta: Floats, steps: Floats) -> Floats:
    """By central differences."""
    moves = np.diag((theta + steps) - theta)
    return np.column_stack([(function(theta + m) - function(theta - m)) / (2 * m[j]) for j, m in enumerate(moves)])


@dataclass(frozen=True)
class Root:
    """`bread` is minus the inverse of the mean gradient's derivative; `error` is the rough standard error."""

    theta: Floats
    bread: Floats
    error: Floats

    @property
    def steps(self) -> Floats:
        """Small enough for a smooth function, and large enough not to drown in rounding."""
        return 1e-3 * self.error + 1e-9 * np.abs(self.theta) + 1e-100


def labels_root(equation: Equation, x: Floats, y: Floats, held: Held) -> Root:
    """Powell's method first. It stalls where the gradient is flat, as Huber's is far from the root, so then descend
    on the loss whose gradient this is, or whose negative gradient."""
    from scipy.optimize import root

    def mean(theta: Floats) -> Floats:
        return held.weighted(equation(theta, x, y)).mean(1)

    mean(equation.start)
    searches: list[Callable[[], Floats]] = [
        lambda: root(mean, equation.start, method="hybr").x,
        lambda: _descend(mean, equation.start),
        lambda: _descend(lambda theta: -mean(theta), equation.start),
    ]
    for search in searches:
        try:
            with np.errstate(all="ignore"):
                found = _polished(lambda theta: held.weighted(equation(theta, x, y)), search())
        except (NotFiniteError, np.linalg.LinAlgError):
            continue
        if found:
            return found
    raise InputError(
        f"The solver did not converge: from start={equation.start} it found no single theta at which the gradient "
        "averages zero over the labeled rows. Check the gradient, that it is smooth in theta, and that the covariates "
        "are not collinear; or start closer."
    )


def _polished(gradients: Function, theta: Floats) -> Root | None:
    """Newton's steps, until one is negligible beside the standard error."""
    steps: Floats = 1e-6 * np.abs(theta) + 1e-8
    for turn in range(8):
        values = gradients(theta)
        slope = jacobian(lambda t: gradients(t).mean(1), theta, steps)
        balanced = slope / np.abs(slope).max(1, keepdims=True)
        balanced /= np.abs(balanced).max(0)
        if not np.isfinite(balanced).all() or np.linalg.cond(balanced) > 1e10:
            return None
        bread = -np.linalg.inv(slope)
        influence = bread @ values
        move, error = influence.mean(1), influence.std(1) / np.sqrt(values.shape[1])
        root = Root(theta + move, bread, error)
        if turn and (np.abs(move) <= 1e-6 * error + 1e-12 * np.abs(theta).max()).all():
            return root
        theta, steps = root.theta, root.steps if error.all() else steps
    return None


def _descend(gradient: Function, theta: Floats) -> Floats:
    """BFGS with no values of the loss: each line search finds where the slope along it turns."""
    from scipy.optimize import brentq

    inverse, slope = np.eye(len(theta)), gradient(theta)
    for _ in range(50 + 10 * len(theta)):
        direction = -inverse @ slope

        def along(length: float, start: Floats = theta, direction: Floats = direction) -> Any:
            try:
                return direction @ gradient(start + length * direction)
            except NotFiniteError:
                return 1e300

        far = next((4.0**i for i in range(40) if along(4.0**i) > 0), None)
        if far is None or not direction @ slope < 0:
            break
        move = direction * brentq(along, 0, far, xtol=1e-14, rtol=1e-4, disp=False)
        theta, before, slope = theta + move, slope, gradient(theta + move)
        turned = slope - before
        if not move @ turned > 0 or np.abs(move).max() <= 1e-10 * np.abs(theta).max():
            break
        keep = np.eye(len(theta)) - np.outer(move, turned) / (move @ turned)
        inverse = keep @ inverse @ keep.T + np.outer(move, move) / (move @ turned)
    return theta
