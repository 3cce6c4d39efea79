"""A result of every kind."""

import warnings

import numpy as np
import pytest

import moe_stream as ms


@pytest.fixture(scope="package")
def results():
    rng = np.random.default_rng(3)
    size = 1200
    system, x = np.array(["a", "b", "c"])[np.arange(size) % 3].astype(object), rng.normal(size=size)
    truth = (rng.random(size) < 0.3 + 0.35 * (system == "b") + 0.1 * (x > 0)).astype(float)
    judges = {name: np.where(rng.random(size) < right, truth, 1 - truth) for name, right in [("j", 0.9), ("k", 0.7)]}
    system[-2:] = "unlabeled"
    table = {
        "system": system,
        "x": x,
        "flag": judges["j"],
        "y": np.where(np.arange(size) < 450, truth, np.nan),
    } | judges
    state, fit = ms.Accumulator(["j", "k"], label="y"), ms.Accumulator(["j", "k"], label="y", covariates=["x"])
    groups, flags = ms.Grouped("system", ["j", "k"], label="y"), ms.Grouped("flag", ["k"], label="y")
    for each in state, fit, groups, flags:
        each.update(table)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MoeStreamWarning)
        return {
            "mean": state.mean(),
            "one-sided": state.mean(alternative="greater"),
            "shares": state.shares(),
            "ols": fit.ols(),
            "difference": groups.difference("b", "a"),
            "means": groups.means(),
            "ranking": groups.rank(),
            "metrics": flags.classifier(),
            "comparison": state.compare(),
            "ols comparison": fit.compare("ols"),
            "audit": state.audit(),
            "plan": state.plan(width=0.05),
            "quantile": state.quantile(0.4),
        }
