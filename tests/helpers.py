"""Simulated rows, and checks that several test files use."""

from dataclasses import dataclass, fields, replace
from functools import reduce

import numpy as np
from scipy.special import expit
from scipy.stats import binom

import moe_stream as ms
from moe_stream.storage import format as state_format
from moe_stream.store import store_of
from moe_stream.summaries.weighted import WeightedSums

METHODS = ["ridge", "moe", "moe+", "moe++", "ppi", "classical"]
PUBLISHED = ["moe", "moe+", "moe++", "ppi"]
SLOPES = np.array([0.8, -0.5])
FALSE_ALARM = 1e-4


@dataclass
class Data:
    """The first `n` rows are the labeled ones."""

    y: np.ndarray
    f: np.ndarray
    x: np.ndarray
    n: int

    def fed(self, **settings):
        acc = ms.Accumulator(self.f.shape[1], self.x.shape[1], **settings)
        acc.update(self.f, y=self.shown, x=self.x)
        return acc

    @property
    def shown(self):
        return np.where(np.arange(len(self.y)) < self.n, self.y, np.nan)

    @property
    def design(self):
        return np.column_stack([np.ones(len(self.y)), self.x])

    def but(self, **changes):
        return replace(self, **changes)


def simulate(seed=0, n=100, unlabeled=1000, kind="normal", covariates=0, experts=3):
    """With two covariates, every kind of regression has the true coefficients (0.3, 0.8, -0.5).

    Without covariates the mean is 0.3 for "normal", expit(0.3) for "binary" and exp(0.3) for "counts".
    """
    rng = np.random.default_rng(seed)
    size = n + unlabeled
    x = rng.normal(size=(size, covariates))
    eta = 0.3 + x @ SLOPES[:covariates]
    noise = rng.normal(size=(size, experts)) * np.linspace(0.4, 1.2, experts)
    if kind == "binary":
        y = (rng.random(size) < expit(eta)) * 1.0
        return Data(y, expit(3 * (y[:, None] - 0.4) + 2 * noise), x, n)
    y = rng.poisson(np.exp(eta)) * 1.0 if kind == "counts" else eta + rng.normal(size=size)
    return Data(y, 0.9 * y[:, None] + 0.2 + noise, x, n)


def mean_of(state):
    return state.overall() if isinstance(state, ms.Grouped) else state.mean()


def codes(result):
    return {note.code for note in result.notes}


def numbers(result):
    return np.array([result.estimate, result.low, result.high])


def assert_same(a, b, tolerance=1e-9):
    np.testing.assert_allclose(numbers(a), numbers(b), rtol=tolerance, atol=tolerance)
    assert (a.n_labeled, a.n_unlabeled) == (b.n_labeled, b.n_unlabeled)


def assert_covers(hits, level=0.95, most=None):
    """Two-sided: an interval that covers at `level` (up to `most`, where a method is conservative by design) fails
    this on at most one seed in 10,000. `hits` is trials, or trials by coefficients."""
    hits = np.reshape(hits, (len(hits), -1))
    trials, tail = len(hits), FALSE_ALARM / 2 / hits.shape[1]
    fewest, highest = binom.ppf(tail, trials, level), binom.ppf(1 - tail, trials, most or level)
    assert highest < trials, "too few trials to notice an interval that always covers"
    counts = hits.sum(0)
    assert ((fewest <= counts) & (counts <= highest)).all(), f"{counts} of {trials}; expected {fewest} to {highest}"


def covered(result, truth):
    return (result.low <= truth) & (truth <= result.high)


def mean_gradient(theta, x, y):
    return (theta[0] - y)[:, None]


def huber_gradient(theta, x, y):
    design = np.column_stack([np.ones(len(y)), x])
    return -design * np.clip(y - design @ theta, -1.345, 1.345)[:, None]


def assert_same_sums(a, b):
    """Two accumulators hold the same pool and labels, with the same weights and clusters, however they came."""

    def sums(state, role):
        unlabeled, labeled, late = store_of(state).states()[()].parts
        columns = range(labeled.layout.inputs + (role == "labels"))
        parts = [part for part in (labeled, late if role == "labels" else unlabeled) if part.count]
        total = reduce(WeightedSums.merge, [part.weighted_sums(role).select(columns) for part in parts])
        once, twice, clusters = (getattr(total, field.name) for field in fields(total))
        found = [once.count, *once.mean, *once.cross.ravel(), twice.count]
        return [*found, *clusters.codes / 2**53, *clusters.sums.ravel()] if clusters else found

    assert (a.n_labeled, a.n_unlabeled) == (b.n_labeled, b.n_unlabeled)
    for role in "pool", "labels":
        np.testing.assert_allclose(sums(a, role), sums(b, role), rtol=1e-9, atol=1e-9)


def saved_record(state):
    """All that a state's file holds but the ledger, by dotted path, less the numbers that it draws at random."""

    def flat(value, path):
        if isinstance(value, dict | list):
            for key, item in value.items() if isinstance(value, dict) else enumerate(value):
                yield from flat(item, f"{path}.{key}")
        elif path.endswith((".streams", ".batches")):
            yield path, value[:, 1:]
        elif not path.endswith(".stream"):
            yield path, value

    return dict(flat(state_format.decode(state.to_bytes(), "")[0], ""))


def assert_same_records(a, b, tolerance=0.0):
    """Sums may differ by this share of the largest of their array. Rows, keys, hashes and counts may not."""
    assert a.keys() == b.keys()
    for path, value in a.items():
        if isinstance(value, np.ndarray) and path.endswith(
            (".mean", ".cross", ".sums", ".mass", ".weight", ".sizes", ".gaps")
        ):
            np.testing.assert_allclose(value, b[path], 0, tolerance * np.abs(value).max(initial=0), err_msg=path)
        else:
            np.testing.assert_array_equal(value, b[path], err_msg=path)
