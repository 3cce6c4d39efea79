"""The regressors of a regression, checked and put in well-conditioned coordinates."""

from dataclasses import dataclass, field

import numpy as np

from moe_stream.errors import InputError, NotEnoughDataError
from moe_stream.estimators.view.census import Census
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.estimators.view.rows import RowSet
from moe_stream.inference.matrices import scaled_inverse
from moe_stream.summaries.arrays import Floats
from moe_stream.summaries.moments import Moments
from moe_stream.text import listed

COLLINEAR = 1e-11


@dataclass(frozen=True)
class Regressors:
    """With a = (1, centred covariates): `raw @ a` are the regressors as the user means them, and `white @ a` the same
    regressors made orthonormal over the labeled rows. `back` takes coefficients of the second to those of the first.
    """

    names: tuple[str, ...]
    raw: Floats
    white: Floats
    back: Floats
    _inverses: dict[int, tuple[Moments, Floats]] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, evidence: Evidence, intercept: bool) -> "Regressors":
        names = [evidence.census.covariates[j] for j in evidence.covariates]
        return cls.among(evidence, list(range(1, len(names) + 1)), names, intercept)

    @classmethod
    def among(cls, evidence: Evidence, lines: list[int], covariates: list[str], intercept: bool) -> "Regressors":
        """With these entries of z as the `covariates`."""
        if not isinstance(intercept, bool | np.bool_):
            raise InputError(f"intercept must be True or False, not {intercept!r}.")
        d = len(lines)
        names = ("intercept", *covariates) if intercept else tuple(covariates)
        if not names:
            raise InputError("There is nothing to fit: no covariates and no intercept. Ask for at least one.")
        if evidence.n <= len(names):
            raise NotEnoughDataError(
                f"{len(names)} coefficients take more than {len(names)} labels, and there are {evidence.n}. "
                "Label more rows, or use fewer covariates."
            )
        _check_levels(evidence.census, covariates, intercept)
        raw = np.eye(d + 1)
        raw[1:, 0] = centre = evidence.origin[lines]
        covariance = evidence.labeled.covariance[np.ix_(lines, lines)]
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
        """Of the white regressors over these rows. It is the same for any experts, so it is worked out once."""
        if id(rows.moments) not in self._inverses:
            self._inverses[id(rows.moments)] = rows.moments, scaled_inverse(self._second(rows))
        return self._inverses[id(rows.moments)][1]

    def bread(self, rows: RowSet) -> Floats:
        """Takes a to Σ⁻¹x, with Σ the mean of x xᵀ over these rows."""
        return self.back @ self.inverse_second(rows) @ self.white

    def labeled_sample(self, evidence: Evidence) -> tuple[Floats, Floats]:
        """The white regressors and the labels."""
        x = self.white @ evidence.labeled.z[: self.white.shape[1]]
        if not evidence.labeled.complete and (x.shape[1] <= len(x) or np.linalg.eigvalsh(x @ x.T)[0] < 1e-6):
            raise NotEnoughDataError(
                f"The {x.shape[1]:,} labeled rows that this state retains cannot tell {len(x)} coefficients apart. "
                "Leave out a rare covariate, or feed the rows to a state with a larger retained_rows."
            )
        return x, evidence.labels

    def check_spans(self, unlabeled: RowSet, method: str) -> None:
        values = np.linalg.eigvalsh(self._second(unlabeled))
        if values[0] <= COLLINEAR * min(values[-1], 1.0):
            raise NotEnoughDataError(
                f'Method "{method}" fits {listed(self.names)} on the {unlabeled.count:,} rows fed without a label, '
                "where they are constant or collinear. Feed more such rows, or use the default method."
            )


def _check_levels(census: Census, covariates: list[str], intercept: bool) -> None:
    for name, predictor in () if intercept else census.covariates.predictors.items():
        if "" in predictor.margins and set(predictor.columns) <= set(covariates):
            raise InputError(
                f"The intercept stands for the first level of {name!r}, which without it would be fixed at 0. "
                "Keep the intercept."
            )
    if empty := [level for level, count in census.labels_by_level(covariates).items() if not count]:
        raise NotEnoughDataError(
            f"No labeled row has the level {listed(empty, 5)}, so it cannot be set against the others. Label more "
            "rows, or leave the category out. Or build the state again, with a rare level made part of another, and "
            "without levels that no row has."
        )


def _whitener(second: Floats, names: list[str], flat: str) -> Floats:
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
