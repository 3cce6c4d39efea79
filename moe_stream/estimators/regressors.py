"""The regressors of a regression: checked, put in well-conditioned coordinates, and guarded against extrapolation."""

from dataclasses import dataclass, field

import numpy as np

from moe_stream.errors import InputError, NotEnoughDataError
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.guards import FEW_EVEN_CLUSTERS
from moe_stream.estimators.rows import RowSet
from moe_stream.estimators.statistics import SufficientStatistics
from moe_stream.inference.corrections import UNSEEN_ERRORS, unseen_variance
from moe_stream.inference.numerics import ratio, scaled_inverse
from moe_stream.results.notes import Note
from moe_stream.summaries.arrays import Floats, Mask
from moe_stream.summaries.moments import Moments
from moe_stream.text import listed

COLLINEAR = 1e-11


@dataclass(frozen=True)
class Regressors:
    """Linear maps from a = (1, centred covariates) to the regressors.

    `raw @ a` are the regressors as the user means them. `white @ a` are the same, whitened: orthonormal over the
    labeled rows. `back` takes coefficients of the whitened regressors to those of the raw ones.
    """

    names: tuple[str, ...]
    raw: Floats
    white: Floats
    back: Floats
    _inverses: dict[int, tuple[Moments, Floats]] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, data: ModelData, intercept: bool) -> "Regressors":
        names = [data.stats.covariates[j] for j in data.covariates]
        return cls.among(data, list(range(1, len(names) + 1)), names, intercept)

    @classmethod
    def among(cls, data: ModelData, entries: list[int], covariates: list[str], intercept: bool) -> "Regressors":
        """Use these `entries` of z as regressors. `covariates` are their names."""
        if not isinstance(intercept, bool | np.bool_):
            raise InputError(f"intercept must be True or False, not {intercept!r}.")
        d = len(entries)
        names = ("intercept", *covariates) if intercept else tuple(covariates)
        if not names:
            raise InputError("There is nothing to fit: no covariates and no intercept. Ask for at least one.")
        if data.n <= len(names):
            raise NotEnoughDataError(
                f"{len(names)} coefficients take more than {len(names)} labels, and there are {data.n}. "
                "Label more rows, or use fewer covariates."
            )
        _check_levels(data.stats, covariates, intercept)
        raw = np.eye(d + 1)
        raw[1:, 0] = centre = data.origin[entries]
        covariance = data.labeled.covariance[np.ix_(entries, entries)]
        if not intercept:
            root = _whitener(covariance + centre[:, None] * centre, covariates, "zero")
            return cls(names, raw[1:], root @ raw[1:], root.T)
        white = np.eye(d + 1)
        white[1:, 1:] = _whitener(covariance, covariates, "constant")
        back = white.T.copy()
        back[0, 1:] = -white[1:, 1:] @ centre
        return cls(names, raw, white, back)

    def padded(self, size: int) -> Floats:
        """`white`, as a map from a z of this length."""
        regressors = np.zeros((len(self.white), size))
        regressors[:, : self.white.shape[1]] = self.white
        return regressors

    def _second(self, rows: RowSet) -> Floats:
        size = self.white.shape[1]
        return self.white @ rows.second[:size, :size] @ self.white.T

    def inverse_second(self, rows: RowSet) -> Floats:
        """The inverse second moments of the whitened regressors, cached since they do not depend on the experts."""
        if id(rows.moments) not in self._inverses:
            self._inverses[id(rows.moments)] = rows.moments, scaled_inverse(self._second(rows))
        return self._inverses[id(rows.moments)][1]

    def bread(self, rows: RowSet) -> Floats:
        """The bread of the sandwich. It takes a to Σ⁻¹x, where Σ is the mean of x xᵀ over these rows."""
        return self.back @ self.inverse_second(rows) @ self.white

    def labeled_sample(self, data: ModelData) -> tuple[Floats, Floats]:
        """The whitened regressors and the labels of the retained labeled rows."""
        x = self.white @ data.labeled.z[: self.white.shape[1]]
        if not data.labeled.complete and (x.shape[1] <= len(x) or np.linalg.eigvalsh(x @ x.T)[0] < 1e-6):
            raise NotEnoughDataError(
                f"The {x.shape[1]:,} labeled rows that this state retains cannot tell {len(x)} coefficients apart. "
                "Leave out a rare covariate, or feed the rows to a state with a larger retained_rows."
            )
        return x, data.labels

    def check_spans(self, unlabeled: RowSet, method: str) -> None:
        values = np.linalg.eigvalsh(self._second(unlabeled))
        if values[0] <= COLLINEAR * min(values[-1], 1.0):
            raise NotEnoughDataError(
                f'Method "{method}" fits {listed(self.names)} on the {unlabeled.count:,} rows fed without a label, '
                "where they are constant or collinear. Feed more such rows, or use the default method."
            )


def _check_levels(stats: SufficientStatistics, covariates: list[str], intercept: bool) -> None:
    for name, predictor in () if intercept else stats.covariates.predictors.items():
        if "" in predictor.margins and set(predictor.columns) <= set(covariates):
            raise InputError(
                f"The intercept stands for the first level of {name!r}, which without it would be fixed at 0. "
                "Keep the intercept."
            )
    if empty := [level for level, count in stats.labels_by_level(covariates).items() if not count]:
        raise NotEnoughDataError(
            f"No labeled row has the level {listed(empty, 5)}, so it cannot be set against the others. Label more "
            "rows, or leave the category out. Or build the state again, with a rare level made part of another, and "
            "without levels that no row has."
        )


def _whitener(second: Floats, names: list[str], flat: str) -> Floats:
    """The matrix W that makes W @ second @ Wᵀ the identity. `flat` is the word for a covariate with no spread."""
    scale = np.sqrt(np.maximum(second.diagonal(), 0))
    if not scale.all():
        raise InputError(
            f"The covariate {listed(name for name, s in zip(names, scale, strict=True) if not s)} is {flat} in the "
            "labeled rows, so it has no coefficient. Leave it out, or label rows in which it varies."
        )
    values, vectors = np.linalg.eigh(second / scale[:, None] / scale)
    tied = np.abs(vectors[:, values < COLLINEAR]).max(1, initial=0) > 1e-4
    if tied.any():
        raise InputError(
            f"The covariates {listed(name for name, t in zip(names, tied, strict=True) if t)} are collinear in the "
            "labeled rows, so their coefficients cannot be told apart. Leave one of them out."
        )
    return (vectors / np.sqrt(values)).T / scale


LABELS_PER_KURTOSIS = 10
HEAVY_KURTOSIS = 9
"""The kurtosis of the exponential distribution."""
FEWEST_KURTOSIS_ROWS = 4096
FEWEST_CLUSTERS = 5
FEWEST_AT_A_LEVEL = 10


def extrapolation(data: ModelData, regressors: Regressors, labels: int) -> Note | None:
    """Warn if a few rows or clusters decide a coefficient, as with a heavy-tailed or rare covariate.

    No method reaches its coverage there. `labels` is the number that the fit reads: all of them, or those retained.
    """
    if not data.covariates:
        return None
    if note := _rare_level(data, regressors) or _few_deciding_clusters(data, regressors):
        return note
    per_kurtosis = LABELS_PER_KURTOSIS * data.n / data.design.kish_size
    if data.design.simple and labels >= per_kurtosis * _most_kurtosis(data, regressors):
        return None
    # A value that is rare enough to matter is in about 10 of n rows, so a few times n rows are enough to show it.
    rows = data.pool.some_a(max(FEWEST_KURTOSIS_ROWS, 4 * labels))
    needed = per_kurtosis * _kurtosis(data, regressors, rows)
    if labels >= needed.max() or not data.level.fpc:
        return None
    names = [name for name, wanted in zip(regressors.names, needed, strict=True) if wanted > labels]
    kind = "labels" if labels == data.n else "labels within retained_rows"
    return Note(
        "extrapolation",
        f"A few rows decide the coefficient of {listed(names, 5)}, so its interval may miss too often: that takes "
        f"about {needed.max():,.0f} {kind}. Transform a heavy-tailed covariate, by a logarithm for example, or leave "
        "out a rare one.",
    )


def heavy_tailed(data: ModelData, regressors: Regressors) -> Mask:
    """Mark the coefficients that depend heavily on a covariate's extreme values."""
    if not data.covariates:
        return np.zeros(len(regressors.names), bool)
    step = max(data.pool.a.shape[1] // FEWEST_KURTOSIS_ROWS, 1)
    return _kurtosis(data, regressors, data.pool.a[:, ::step].copy()) > HEAVY_KURTOSIS


def _most_kurtosis(data: ModelData, regressors: Regressors) -> float:
    """A bound on `_kurtosis` from the ranges alone: a kurtosis is at most the greatest square over the mean one."""
    pool, size = data.pool, regressors.white.shape[1]
    bread, farthest = regressors.bread(pool), _farthest(data)
    greatest = np.abs(bread @ pool.mean[:size]) + np.abs(bread[:, 1:]) @ farthest
    return float(ratio(greatest**2, np.vecdot(bread @ pool.second[:size, :size], bread).clip(0)).max())


def _kurtosis(data: ModelData, regressors: Regressors, a: Floats) -> Floats:
    """The kurtosis of each entry of Σ⁻¹x over the pool, from the (1, x) of some of its rows."""
    pool, size = data.pool, regressors.white.shape[1]
    squares = np.square(regressors.bread(pool) @ a)
    squares /= np.maximum(squares.mean(1, keepdims=True), np.finfo(float).tiny)
    kurtosis = np.vecdot(squares, squares) / squares.shape[1]
    # The sample may have missed rare values. The range shows the farthest, and the exact variance the rest.
    variance, farthest = np.maximum(pool.variance[1:size], np.finfo(float).tiny), _farthest(data)
    missed = (farthest > 0) * unseen_variance(a[1:].var(1), variance) / variance
    least = np.maximum((farthest**2 / variance) ** 2 / pool.count, missed**2 * a.shape[1] / UNSEEN_ERRORS)
    kurtosis[-len(least) :] = np.maximum(kurtosis[-len(least) :], least)
    return kurtosis


def _farthest(data: ModelData) -> Floats:
    """Each covariate's greatest distance from its mean in the pool."""
    moments = data.pool.moments
    return np.maximum(moments.high - moments.mean, moments.mean - moments.low)[list(data.covariates)]


def _rare_level(data: ModelData, regressors: Regressors) -> Note | None:
    counts = data.stats.labels_by_level(regressors.names)
    rare = sorted((level for level in counts if counts[level] < FEWEST_AT_A_LEVEL), key=counts.__getitem__)
    if not rare or not data.level.fpc:
        return None
    return Note(
        "extrapolation",
        f"Few labeled rows have the level {listed(rare, 5)}: as few as {counts[rare[0]]}, where it takes "
        f"{FEWEST_AT_A_LEVEL} or more. The intervals that rest on them may miss too often. Label more rows, or make a "
        "rare level part of another.",
    )


def _few_deciding_clusters(data: ModelData, regressors: Regressors) -> Note | None:
    """Warn of a covariate that varies in few clusters, even if in many rows."""
    design = data.design
    if not design.clustered or not design.fpc or design.effective_units < FEW_EVEN_CLUSTERS:
        return None
    terms = regressors.bread(data.labeled) @ data.labeled.a * design.labeled.shares
    parts = design.labeled.clusters.sum(terms**2)
    deciding = 1 / ((parts / parts.sum(1, keepdims=True)) ** 2).sum(1)
    if names := [name for name, count in zip(regressors.names, deciding, strict=True) if count < FEWEST_CLUSTERS]:
        return Note(
            "extrapolation",
            f"A few clusters decide the coefficient of {listed(names, 5)}, so its interval may miss too often. "
            "Label more clusters, or leave out a covariate that varies in few of them.",
        )
    return None
