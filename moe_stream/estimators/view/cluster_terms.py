"""Each cluster's term in the error of a mean, from the totals that a state keeps."""

import numpy as np

from moe_stream.estimators.view.evidence import Evidence
from moe_stream.estimators.view.rows import RowSet
from moe_stream.estimators.view.subset import Subset
from moe_stream.inference.residuals import DAMPING
from moe_stream.inference.shared import Labeling, SharedError
from moe_stream.inference.terms import ClusterError, Terms
from moe_stream.inference.variance import Linearization
from moe_stream.summaries.arrays import Floats

HEAVY_ROWS = 10
"""A cluster with this many rows in the row sample is too heavy to leave to the chance of the cluster sample."""


def shared_error(evidence: Evidence, weights: Floats, fit: Linearization, with_subset: bool) -> SharedError:
    """Of the default mean with these experts' weights. `fit` has its left-out residuals.

    Without `with_subset`, partial experts count as run on every row.
    """
    design, held = evidence.design, evidence.design.labeled
    explained: Floats = weights @ evidence.controls
    terms = (fit.residuals * held.shares)[None]
    error = _labeled_terms(evidence, np.append(-explained, 1.0), terms)
    unseen = fit.noise * design.unknown * design.effect(fit.residuals) / design.size
    own = unseen + design.missed * error.cumulants()[0]
    showing = design.showing(fit.residuals, evidence.scale.largest_step)
    in_subset = None
    if subset := evidence.subset:
        in_subset, explained = _subset_terms(evidence, subset, explained, with_subset), subset.split(explained)[0]
    if not design.finite:
        parts = [_two_lines(error), _from_totals(evidence.pool, explained, about_others=True)]
        parts += [_two_lines(ClusterError(in_subset))] if in_subset else []
        return SharedError(ClusterError.total(parts), own, _labels(evidence), showing)
    assert design.pool_sizes is not None
    terms = terms * np.sqrt(1 - design.chances)
    error = ClusterError(held.totals(terms)) if evidence.labeled.complete else error.mixed([np.sqrt(design.unlabeled)])
    by_row, stood_for = held.scale_up * float(terms[0] @ terms[0]), held.totals(design.stands_for[None])
    labeling = Labeling(by_row, design.wholeness, design.unlabeled, stood_for, design.pool_sizes.mixed([1.0]))
    return SharedError(_two_lines(error), own, _labels(evidence), showing, labeling, in_subset)


def _subset_terms(evidence: Evidence, subset: Subset, coefficients: Floats, as_run: bool) -> Terms:
    """What only the partial experts show. No total holds it, so it comes from the row sample, whose noise it keeps."""
    pool, share = evidence.pool, float(subset.shares.min())
    factor = (1.0 if as_run else share) - share * evidence.design.finite
    return pool.held.totals(subset.terms(coefficients, pool)[None] * np.sqrt(factor))


def plain_shared_error(evidence: Evidence) -> SharedError:
    """Of the labels' own mean, with no correction for the fit."""
    error = _from_totals(evidence.labeled, np.eye(len(evidence.labeled.fill))[-1]).mixed([1.0])
    shares = _from_totals(evidence.pool, np.zeros(len(evidence.pool.fill)))
    return SharedError(ClusterError.total([_two_lines(error), shares]), 0.0, _labels(evidence), np.empty(0))


def _labeled_terms(evidence: Evidence, residual: Floats, left_out: Floats) -> ClusterError:
    """Beyond the sample, the totals give the plain residuals, and the sample what leaving out adds to them."""
    labeled, held = evidence.labeled, evidence.design.labeled
    totals = held.totals(left_out)
    if labeled.complete:
        return ClusterError(totals)
    plain = held.totals((labeled.centred(residual) * held.shares)[None]).powers()[0, 0]
    growth = np.sqrt(max(totals.powers()[0, 0] / plain, 1.0)) if plain > 0 else 1.0
    return _from_totals(labeled, residual, about_others=True).mixed([growth])


def _from_totals(rows: RowSet, coefficients: Floats, about_others: bool = False) -> ClusterError:
    """Two lines: the terms of the weighted mean of a sum of stored columns, and the shares of the weight.

    With `about_others`, a cluster's term is as it would be about the mean of the other clusters.
    """
    totals = rows.weighed.totals
    assert totals is not None

    def terms_of(codes: Floats, sums: Floats, shares: Floats, share: float = 1.0) -> Terms:
        return Terms(codes, np.array([sums / np.maximum(1 - shares * about_others, DAMPING), shares]), share)

    shares = totals.sizes[:, 1] / rows.moments.count
    sums = totals.filled(rows.fill) @ coefficients / rows.moments.count - shares * (rows.filled[0] @ coefficients)
    if totals.share == 1:
        return ClusterError(terms_of(totals.codes, sums, shares))
    held = rows.held
    codes, places = held.clusters
    heavy = np.bincount(places, held.shares) * held.size >= HEAVY_ROWS
    light = ~np.isin(totals.codes, codes[heavy])
    values = np.array([rows.centred(coefficients), np.ones(held.size)]) if heavy.any() else np.zeros((2, held.size))
    known = terms_of(codes[heavy], *held.totals(values * held.shares).values[:, heavy])
    return ClusterError(known, terms_of(totals.codes[light], sums[light], shares[light], totals.share))


def _two_lines(error: ClusterError) -> ClusterError:
    """With a second line of zeros, for terms that carry no share of the pool."""

    def padded(terms: Terms) -> Terms:
        return Terms(terms.codes, np.vstack([terms.values, np.zeros_like(terms.values)]), terms.share)

    return ClusterError(padded(error.known), error.sampled and padded(error.sampled))


def _labels(evidence: Evidence) -> Terms:
    held = evidence.design.labeled
    totals = held.totals(np.array([evidence.labels, np.ones(held.size)]))
    return Terms(totals.codes, totals.values[:1] / totals.values[1])
