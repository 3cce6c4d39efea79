"""Arithmetic that works alike on one state's statistics and on many groups', which have the groups on their last axis.

`larger`, `smaller`, `where` and `anywhere` are NumPy's `maximum`, `minimum`, `where` and `any`. On plain numbers they
skip NumPy, whose cost for each call would be most of the time that one mean takes.
"""

from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy import ndarray

from moe_stream.caching import cached_property
from moe_stream.inference.numerics import identity
from moe_stream.summaries.arrays import Floats, Integers, symmetric_product

_Stacked = TypeVar("_Stacked")


def plain(value: Any) -> Any:
    """An array as it is, and a NumPy number as a Python float, whose arithmetic is quicker."""
    return value if type(value) is ndarray else float(value)


def larger(a: Any, b: Any) -> Any:
    return np.maximum(a, b) if type(a) is ndarray or type(b) is ndarray else b if b > a else a


def smaller(a: Any, b: Any) -> Any:
    return np.minimum(a, b) if type(a) is ndarray or type(b) is ndarray else b if b < a else a


def where(condition: Any, a: Any, b: Any) -> Any:
    return np.where(condition, a, b) if type(condition) is ndarray else a if condition else b


def anywhere(condition: Any) -> bool:
    return bool(np.count_nonzero(condition) if type(condition) is ndarray else condition)


def everywhere(condition: Any) -> bool:
    return bool(np.count_nonzero(condition) == condition.size if type(condition) is ndarray else condition)


def divided(a: Any, b: Any) -> Any:
    """Return a / b where b is positive, and 0 elsewhere."""
    return a / (np.where(b > 0, b, np.inf) if type(b) is ndarray else b if b > 0 else np.inf)


def dot(vector: Floats, other: Floats) -> Any:
    """Return `vector @ other` for each group, where `other` is a vector or a matrix."""
    return plain(vector.dot(other)) if vector.ndim == 1 else np.einsum("ig,i...g->...g", vector, other)


def diagonal(matrix: Floats) -> Floats:
    return matrix.diagonal().T


def diagonal_matrix(vector: Floats) -> Floats:
    size = len(vector)
    matrix = np.zeros((size * size, *vector.shape[1:]))
    matrix[:: size + 1] = vector
    return matrix.reshape(size, *vector.shape)


def transformed(change: Floats, covariance: Floats) -> Floats:
    """Return `change @ covariance @ change.T` for each group."""
    if change is identity(len(change)):
        return covariance
    return change @ (change @ covariance).swapaxes(0, 1)


def take(stacked: _Stacked, groups: Any) -> _Stacked:
    """The figures of one group, or of some. It looks inside tuples and dataclasses, but not functions.

    None takes all.
    """
    value: Any = stacked
    if groups is None:
        return stacked
    if type(value) is ndarray:
        value = value[groups] if value.ndim == 1 else value[..., groups]
    elif isinstance(value, tuple):
        value = tuple(take(each, groups) for each in value)
    elif is_dataclass(value) and not callable(value):
        value = replace(value, **{field.name: take(getattr(value, field.name), groups) for field in fields(value)})
    return value


def groups_where(condition: Any) -> list[Any]:
    """The groups for which the condition holds, as `take` wants them. One state that is no group is None."""
    return condition.nonzero()[0].tolist() if type(condition) is ndarray else [None] * bool(condition)


@dataclass(frozen=True)
class Runs:
    """Entries, such as rows or clusters, that lie end to end with one run for each group. A run may be empty.

    >>> runs = Runs(np.array([2, 0, 1]))
    >>> runs.sum(np.array([1.0, 2.0, 5.0])), runs.spread(np.array([7, 8, 9]))
    (array([3., 0., 5.]), array([7, 7, 9]))
    """

    sizes: Any

    @staticmethod
    def of(sizes: Any) -> "Runs":
        return Runs(sizes) if type(sizes) is ndarray else OneRun(sizes)

    @cached_property
    def starts(self) -> Any:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def groups(self) -> Integers:
        """Each entry's group."""
        return np.repeat(np.arange(np.size(self.sizes)), self.sizes)

    def of_group(self, values: Any, group: int | None) -> Any:
        return values if group is None else values[..., self.starts[group] : self.starts[group] + self.sizes[group]]

    def _reduced(self, operation: np.ufunc, values: Any) -> Any:
        filled = self.sizes > 0
        if filled.all():
            return operation.reduceat(values, self.starts, axis=-1)
        each = operation.reduceat(values, self.starts[filled], axis=-1)
        reduced = np.zeros((*values.shape[:-1], len(filled)), each.dtype)
        reduced[..., filled] = each
        return reduced

    def sum(self, values: Any) -> Any:
        return self._reduced(np.add, values)

    def count(self, condition: Any) -> Any:
        return self.sum(condition.astype(np.int64))

    def max(self, values: Any) -> Any:
        return self._reduced(np.maximum, values)

    def dot(self, left: Floats, right: Floats) -> Any:
        """Each group's sum of products."""
        return self.sum(left * right)

    def products(self, left: Floats, right: Floats) -> Any:
        """As `dot`. But for the arrays of (coefficients, entries) of a single state, it is the whole matrix."""
        return self.dot(left, right)

    def spread(self, values: Any) -> Any:
        """Give each entry its group's value."""
        return np.repeat(values, self.sizes, axis=-1) if type(values) is ndarray else values

    def mix(self, weights: Floats, variables: Floats) -> Floats:
        """Return `weights @ variables`, each entry by its own group's weights, which are a vector or a matrix."""
        if weights.ndim == 3:
            return np.array([self.mix(line, variables) for line in weights]).reshape(len(weights), variables.shape[-1])
        return np.einsum("ij,ij->j", self.spread(weights), variables)

    def keys(self, values: Floats) -> Any:
        """Keys that sort by group and then by value, which is how NumPy sorts complex numbers."""
        return self.groups + 1j * values

    def having(self, groups: Any) -> "Runs":
        """The runs of other entries, whose `groups` are in order."""
        return Runs(np.bincount(groups.astype(np.int64), minlength=len(self.sizes)))

    def places(self, groups: Integers) -> Integers:
        """The places of all these groups' entries, group after group."""
        chosen = Runs(self.sizes[groups])
        return np.arange(chosen.sizes.sum()) + chosen.spread(self.starts[groups] - chosen.starts)


class OneRun(Runs):
    """The entries of a single state. Its statistics have no axis for groups, and `sizes` is one number."""

    starts = 0

    def _reduced(self, operation: np.ufunc, values: Any) -> Any:
        return operation.reduce(values, axis=-1)

    def count(self, condition: Any) -> Any:
        return np.count_nonzero(condition) if condition.ndim == 1 else condition.sum(-1)

    def dot(self, left: Floats, right: Floats) -> Any:
        return plain(left.dot(right)) if right.ndim == 1 else np.vecdot(left, right)

    def products(self, left: Floats, right: Floats) -> Any:
        return left.dot(right) if right.ndim == 1 else symmetric_product(left, right)

    def spread(self, values: Any) -> Any:
        return values[..., None] if type(values) is ndarray else values

    def mix(self, weights: Floats, variables: Floats) -> Floats:
        return weights @ variables

    def keys(self, values: Floats) -> Any:
        return values

    def having(self, groups: Any) -> Runs:
        return OneRun(len(groups))
