"""The cases behind tests/data/golden.json, and the way to write their numbers again.

A case is named `method/estimator/rows/options`. After a deliberate change, rewrite only the cases that it concerns:

    python -m tests.estimators.golden 'ridge/ols/*'

With no pattern, new cases are added and no number changes. The published methods' numbers must never change.
"""

import json
import sys
import warnings
from fnmatch import fnmatchcase
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.special import expit

import moe_stream as ms

FILE = Path(__file__).parents[1] / "data" / "golden.json"
PUBLISHED = ["moe", "moe+", "moe++", "ppi"]
METHODS = ["ridge", *PUBLISHED, "classical"]
TIGHT, SEARCHED = 1e-7, 1e-4
"""Relative tolerances: for formulas, and for what an optimiser finds."""


def table(kind, size):
    """Simulated columns, with a label on every row.

    Which rows a sample retains depends on their every bit. So values are rounded, lest another CPU's exp change them,
    and come from the generator whose stream NumPy has frozen.
    """
    rng = np.random.RandomState(1)
    x = rng.normal([0.0, 0.4], 1.0, size=(size, 2)).round(3)
    eta, error = 0.3 + x @ [0.8, -0.5], rng.normal(size=size)
    y = {
        "real": (eta + error * (1 + 0.3 * np.abs(x[:, 0]))).round(3),
        "verdict": (rng.random_sample(size) < expit(eta)) * 1.0,
        "rating": np.clip(np.round(3 + eta + error), 1, 5),
        "pair": np.where(eta + error > 0, 5.0, 2.0),
        "count": rng.poisson(np.exp(0.6 * eta)) * 1.0,
    }[kind]
    noise = rng.normal(size=(size, 3)) * [0.4, 0.7, 1.2]
    f = (expit(3 * (y[:, None] - 0.4) + 2 * noise) if kind == "verdict" else 0.9 * y[:, None] + 0.2 + noise).round(3)
    return {"x1": x[:, 0], "x2": x[:, 1], "f1": f[:, 0], "f2": f[:, 1], "f3": f[:, 2], "label": y}


def twisted(rows, twist, n):
    """Change the rows in one way that some branch of the estimators exists for."""
    y, place = rows["label"], np.arange(len(rows["label"]))
    match twist:
        case "gaps":
            return rows | {
                "f1": np.where(place % 11 == 3, np.nan, rows["f1"]),
                "f3": np.where(place % 4, rows["f3"], np.nan),
            }
        case "stray":
            return rows | {"f1": np.where(place == n + 5, 999.0, rows["f1"])}
        case "mildstray":
            return rows | {"f1": np.where(place == n + 5, 14.0, rows["f1"])}
        case "sharp":
            return rows | {"f1": np.where(place % 97 == 50, y[::-1], y)}
        case "nearconstant":
            return rows | {"label": np.where(place % 97 == 7, y.max() - 1, y.max())}
        case "constant":
            return rows | {"label": np.full(len(y), y.max())}
        case "twins":
            return rows | {"f2": rows["f1"], "f3": np.full(len(y), 0.5)}
        case "junk":
            return rows | {name: rows[name][::-1] for name in ("f1", "f2", "f3")}
        case "separated":
            return rows | {"label": (rows["x1"] > 0) * 1.0}
        case "rare":
            return rows | {"x2": (place % 60 == 2) * 1.0}
        case "biased":
            order = np.argsort(rows["f1"], kind="stable")
            return {name: column[np.append(order[::2], order[1::2])] for name, column in rows.items()}
        case "subset":
            return rows | {"f1": np.where((place < n) | (place % 3 == 0), rows["f1"], np.nan)}
    return rows


def design(word, rows, n):
    """The columns that say how the rows were drawn, each named as its setting is. The first `n` rows get the labels."""
    place = np.arange(len(rows["label"]))
    # Rows of one cluster have like covariates and like errors of the experts.
    alike = np.digitize(rows["x1"], [-0.5, 0.5]) + 3 * np.digitize(rows["label"] - rows["f2"], [-0.3, 0.1])
    match word:
        case "clusters":
            return {"cluster": 9 * (place % 7) + alike}
        case "fewclusters":
            return {"cluster": alike}
        case "manyclusters":  # more than "manyrows" retains, and one of them heavy
            return {"cluster": np.where(place % 13 == 0, -1, 9 * (place % 53) + alike)}
        case "wholeclusters":  # each is labeled wholly or not at all
            return {"cluster": 9 * (2 * (place % 5) + (place >= n)) + alike}
        case "weights":
            return {"weight": 1.0 + place % 3 + 2 * (rows["x1"] > 0)}
        case "heavy":
            return {"weight": np.where(place % 71 == 9, 25.0, 1.0 + place % 2)}
        case "chances":
            return {"label_probability": np.where(rows["f2"] > np.median(rows["f2"]), 0.3, 0.1)}
    return {}


SIZES = {"few": (20, 400), "full": (120, 120), "half": (150, 300), "manylabels": (400, 1200)}
SETTINGS = {
    "manyrows": {"retained_rows": 256},
    "manylabels": {"retained_rows": 256},
    "nogrid": {"quantiles": False},
}


@cache
def state(name):
    """`name` is a kind of label, then words for sizes, settings, twists and designs, as in "rating+manyrows+gaps"."""
    kind, *words = name.split("+")
    n, size = next((SIZES[word] for word in words if word in SIZES), (120, 800))
    settings = {key: value for word in words for key, value in SETTINGS.get(word, {}).items()}
    rows, place = table(kind, size), np.arange(size)
    for word in words:
        rows = twisted(rows, word, n)
    drawn = {setting: column for word in words for setting, column in design(word, rows, n).items()}
    rows |= drawn | {"flag": (rows["f2"] > 0.5) * 1}
    columns = {"experts": ["f1", "f2", "f3"], "covariates": ["x1", "x2"], **settings, **{key: key for key in drawn}}
    by = "group" if "grouped" in words else "flag" if "flagged" in words else None
    fed = ms.Grouped(by, **columns) if by else ms.Accumulator(**columns)
    # The groups differ in their means, and are labeled at different rates.
    rows["group"] = np.where(place % np.where(place < n, 3, 6) == 0, "a", np.where(rows["x1"] > 0, "b", "c"))
    early = n // 3 if "late" in words else n
    fed.update(rows | {"label": np.where(place < early, rows["label"], np.nan)})
    if early < n:
        fed.update({name: column[early:n] for name, column in rows.items()}, seen=True)
    return fed


def location(theta, x, y):
    return (theta[0] - y)[:, None]


def robust_line(theta, x, y):
    design = np.column_stack([np.ones(len(y)), x[:, 0]])
    return -design * np.tanh((y - design @ theta) / 2)[:, None]


GRADIENTS = {"location": (location, [0.0]), "line": (robust_line, [0.0, 0.0])}
COMMON = [
    {"confidence_level": 0.8},
    {"experts": ["f3", "f2"]},
    {"alternative": "less"},
    {"alternative": "greater", "confidence_level": 0.9},
]
FINITE = {"finite_pool": True}
DEFAULT_ONLY = [
    FINITE,
    {"anytime": True},
    {"anytime": True, "planned_labels": 100, "alternative": "greater"},
    {"anytime": True, "finite_pool": True},
]
SHAPES = ["manyrows", "manylabels", "late+gaps"]
ODD = ["few", "full", "stray", "twins", "junk", "late+gaps+manylabels"]
FLOORED = ["sharp", "sharp+manylabels", "nearconstant"]


def asked(estimator, rows, methods, options=({},), **arguments):
    return [(m, estimator, r, arguments | o) for m in methods for r in rows for o in options]


def with_each(kind, twists):
    return [f"{kind}+{twist}" for twist in twists]


def usual(estimator, kind, floored, **arguments):
    """What every estimator is asked. `floored` is a kind of label with steps, on which the variance floors bind."""
    ask, both = partial(asked, estimator, **arguments), [{}, FINITE]
    return [
        *ask([kind, *with_each(kind, SHAPES)], METHODS),
        *ask([kind], ["ridge", "moe++"], COMMON),
        *ask([kind], ["classical"], COMMON[3:]),
        *ask([kind], ["ridge"], DEFAULT_ONLY),
        *ask(with_each(kind, ["manyrows", "manylabels", "half", "full"]), ["ridge"], [FINITE]),
        *ask(with_each(kind, ODD), ["ridge"]),
        *ask([f"{kind}+twins"], ["moe"]),
        *ask(with_each(floored, FLOORED), ["ridge"], both),
    ]


def questions():
    """Each is (method, estimator, rows, arguments)."""
    kinds, both = ["verdict", "rating", "pair", "count"], [{}, FINITE]
    yield from usual("mean", "real", "rating")
    yield from asked("mean", kinds, METHODS)
    yield from asked("mean", ["verdict"], ["ridge"], COMMON + DEFAULT_ONLY)
    yield from asked("mean", with_each("verdict", FLOORED) + with_each("real", FLOORED), ["ridge"], both)
    yield from asked("mean", ["verdict+constant", "rating+constant", "real+constant"], ["ridge"], both)
    yield from asked("mean", ["real+mildstray", "real+biased", "verdict+full", "pair+sharp"], ["ridge"], both)

    yield from usual("quantile", "real", "rating", q=0.7)
    yield from asked("quantile", ["rating", "real+manyrows+nogrid"], METHODS, q=0.4)
    yield from asked("quantile", ["real+nogrid", "real+manylabels+nogrid", "verdict", "count"], ["ridge"], q=0.5)
    yield from asked("quantile", ["rating+constant"], ["ridge"], q=0.7)
    yield from asked("quantile", ["real"], METHODS[:-1], [{"q": 0.5, "bandwidth": 0.6}, {"q": 0.99}])

    # No regression gets constant labels: its residuals are then rounding errors, which differ between CPUs.
    chosen = [{"covariates": ["x2"]}, {"intercept": False}, {"covariates": []}]
    yield from usual("ols", "real", "rating")
    yield from usual("logistic", "verdict", "verdict")
    yield from usual("poisson", "count", "count")
    for estimator, kind in [("ols", "real"), ("logistic", "verdict"), ("poisson", "count")]:
        yield from asked(estimator, [kind], ["ridge", "moe+", "classical"], chosen)
        yield from asked(estimator, [f"{kind}+rare"], ["ridge"])
    yield from asked("ols", ["verdict", "real+mildstray", "rating+nearconstant+manylabels"], ["ridge"])
    yield from asked("logistic", ["verdict+separated"], ["ridge", "classical"])

    yield from asked("m_estimate", ["real", *with_each("real", SHAPES + ODD)], ["ridge", "classical"], gradient="line")
    yield from asked("m_estimate", ["real"], ["ridge"], COMMON + DEFAULT_ONLY, gradient="line")
    yield from asked("m_estimate", with_each("real", [*SHAPES, "half", "full"]), ["ridge"], [FINITE], gradient="line")
    for gradient in GRADIENTS:
        floored = [*with_each("rating", FLOORED), "verdict+sharp"]
        yield from asked("m_estimate", floored, ["ridge"], both, gradient=gradient)
    yield from asked("m_estimate", ["real"], ["moe", "ppi"], gradient="line")
    ask = partial(asked, "m_estimate", gradient="location")
    yield from ask(["real", *with_each("real", SHAPES)], PUBLISHED)
    yield from ask(["real"], ["moe+"], COMMON)
    yield from ask(["real"], ["moe", "moe++"], [{"mixture": "l1", "radius": 0.5}, {"mixture": "softmax"}])
    yield from ask(["verdict"], ["moe", "moe++", "ppi"], mixture="sigmoid")

    yield from asked("compare", ["real"], METHODS)
    yield from asked("compare", ["verdict+manyrows"], ["ridge"], [{"anytime": True, **FINITE}, COMMON[1]])
    yield from asked("compare", ["real+mildstray"], ["ridge"])
    ask = partial(asked, "compare", methods=["ridge"], experts=["f1", "f3"])
    yield from ask(["real"], options=[{"of": "quantile", "q": 0.5}, {"of": "m_estimate", "gradient": "location"}])
    for estimator, kind in [("ols", "real"), ("logistic", "verdict"), ("poisson", "count")]:
        yield from ask([kind], of=estimator, covariates=["x1"])

    aims = [{"width": 0.3}, {"effect": 0.2}, {"effect": 0.25, "power": 0.9}, {"width": 0.01}]
    yield from asked("plan", ["real"], METHODS, aims)
    yield from asked("plan", ["real"], ["ridge"], COMMON + DEFAULT_ONLY, effect=0.3)
    yield from asked("plan", ["verdict", "rating+sharp", "verdict+manylabels"], ["ridge"], both, width=0.12)

    for estimator in ["overall", "difference"]:
        yield from asked(estimator, ["real+grouped", "verdict+grouped"], METHODS)
        yield from asked(estimator, ["real+grouped", "verdict+grouped"], ["ridge"], COMMON + DEFAULT_ONLY)
        odd = ["rating+sharp", "rating+nearconstant", "verdict+constant", "real+late+gaps", "real+manyrows", "pair"]
        yield from asked(estimator, [f"{rows}+grouped" for rows in odd], ["ridge"], both)


DESIGNS = ["clusters", "weights", "chances", "clusters+weights+chances"]
HARD_DESIGNS = [
    "wholeclusters",
    "manyclusters+manyrows",
    "manyclusters+heavy+chances+manylabels",
    "heavy+manylabels",
    "clusters+stray",
    "clusters+weights+late+gaps",
]
ODD_DESIGNS = [
    "fewclusters",
    "heavy",
    "heavy+manyrows",
    "clusters+manylabels",
    "clusters+mildstray",
    "weights+mildstray",
    "weights+chances+gaps",
]
PARTIAL = {"partial": ["f1"]}
SUBSETS = ["subset", "subset+manyrows", "subset+clusters", "subset+weights+chances"]
RANGES = {"real": (-8, 8), "rating": (0, 10), "verdict": (0, 1), "count": (0, 20)}


def under_designs(estimator, kind, floored, *words, **arguments):
    """What every estimator is asked about clusters, weights, label probabilities, partial experts and a label range."""

    def ask(kind, twists, options=({},), method="ridge"):
        rows = ["+".join([kind, twist, *words]) for twist in twists]
        return asked(estimator, rows, [method], options, **arguments)

    both, in_range = [{}, FINITE], {"label_range": RANGES[floored]}
    takes_partial = estimator in ("mean", "overall", "difference")
    return [
        *ask(kind, DESIGNS + HARD_DESIGNS, both),
        *ask(kind, DESIGNS[-1:], [{"anytime": True}]),
        *ask(kind, DESIGNS[-1:], method="classical"),
        *ask(kind, SUBSETS if takes_partial else [], [PARTIAL]),
        *ask(kind, ["subset+clusters+weights"], [PARTIAL | FINITE if takes_partial else {}]),
        *ask(floored, ["sharp+clusters"], [{}, in_range]),
        *ask(floored, ["sharp"], [in_range]),
    ]


def design_questions():
    """As `questions`, for other designs than independent and equal rows, and for shares, ranks and classifiers."""
    both = [{}, FINITE]
    yield from under_designs("mean", "real", "rating")
    yield from under_designs("mean", "verdict", "verdict")
    yield from asked("mean", with_each("real", ODD_DESIGNS), ["ridge"], both)
    yield from asked("mean", with_each("real", DESIGNS[:-1] + HARD_DESIGNS[1:4]), ["classical"])
    yield from asked("mean", with_each("real", DESIGNS[:-1]), ["ridge"], [COMMON[3], *DEFAULT_ONLY[2:]])
    yield from asked("mean", with_each("real", SUBSETS), ["ridge"], [{}, PARTIAL | FINITE, PARTIAL | DEFAULT_ONLY[1]])
    for kind in "real", "rating":
        rows = [kind, *with_each(kind, ["constant", "nearconstant", "nearconstant+clusters+weights"])]
        options = [{}, FINITE, {"anytime": True}]
        yield from asked("mean", rows, ["ridge"], options, label_range=RANGES[kind])

    yield from under_designs("quantile", "real", "rating", q=0.7)
    yield from under_designs("ols", "real", "rating")
    yield from under_designs("logistic", "verdict", "verdict", covariates=["x1"])
    yield from under_designs("poisson", "count", "count", covariates=["x1"])
    yield from under_designs("m_estimate", "real", "rating", gradient="line")
    yield from asked("ols", with_each("real", ODD_DESIGNS), ["ridge"])
    yield from asked("compare", ["real+clusters+weights+chances"], ["ridge", "classical"])
    yield from asked("plan", with_each("real", DESIGNS + HARD_DESIGNS[:2]), ["ridge"], both, width=0.35)
    yield from asked("plan", ["real+subset"], ["ridge"], [PARTIAL, {"label_range": RANGES["real"]}], width=0.3)
    yield from asked("plan", ["real+grouped", "real+clusters+grouped"], ["ridge"], width=0.5)

    for estimator in "overall", "difference":
        yield from under_designs(estimator, "real", "rating", "grouped")
        odd = ["verdict+clusters", "verdict+sharp+wholeclusters", "real+fewclusters", "real+manyclusters+manylabels"]
        yield from asked(estimator, [f"{rows}+grouped" for rows in odd], ["ridge"], both)
    yield from asked("overall", ["real+grouped", "real+clusters+weights+grouped"], ["ridge"], both, shares="equal")

    yield from asked("shares", ["rating", "verdict"], ["ridge", "classical"])
    yield from asked("shares", ["rating"], ["ridge"], [FINITE, {"anytime": True}, COMMON[3], {"label_range": (1, 5)}])
    yield from asked("shares", with_each("rating", [*SHAPES, *DESIGNS, "manyclusters+manyrows", "sharp"]), ["ridge"])
    yield from asked("shares", ["rating+clusters+weights+subset"], ["ridge"], both)
    for estimator, kind, word in ("rank", "real", "grouped"), ("classifier", "verdict", "flagged"):
        plain, drawn = f"{kind}+{word}", [*DESIGNS, "manyclusters+manyrows", "late+gaps"]
        yield from asked(estimator, [plain, f"{plain}+clusters"], ["ridge"], [FINITE, {"anytime": True}])
        yield from asked(estimator, [plain], ["ridge", "classical"])
        yield from asked(estimator, [plain], ["ridge"], label_range=RANGES[kind])
        yield from asked(estimator, with_each(plain, drawn), ["ridge"])
        yield from asked(estimator, [f"{plain}+subset"], ["ridge"], [PARTIAL])
    yield from asked("rank", ["verdict+grouped+clusters", "real+grouped+few"], ["ridge"], lower_is_better=True)


def name_of(method, estimator, rows, arguments):
    shown = [f"{key}={'+'.join(value) if isinstance(value, list) else value}" for key, value in arguments.items()]
    return "/".join([method, estimator, rows, ",".join(shown) or "plain"])


DESIGN_CASES = {name_of(*question): question for question in design_questions()}
CASES = {name_of(*question): question for question in questions()} | DESIGN_CASES


def tolerance(name):
    method, estimator, *_ = CASES[name]
    return SEARCHED if method in PUBLISHED and estimator in ("quantile", "logistic", "poisson", "m_estimate") else TIGHT


def answer(name):
    """The case's numbers, as JSON holds them."""
    method, estimator, rows, arguments = CASES[name]
    arguments = {**arguments, "method": method}
    if "gradient" in arguments:
        arguments["gradient"], arguments["start"] = GRADIENTS[arguments["gradient"]]
    leading = ["a", "b"] if estimator == "difference" else [arguments.pop("of")] if "of" in arguments else []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MoeStreamWarning)
        result = getattr(state(rows), estimator)(*leading, **arguments)
    notes = sorted(note.code for note in result.notes)
    if estimator == "plan":
        return {"labels": [result.labels_needed, result.more_labels, result.labels_needed_alone], "notes": notes}
    if estimator == "compare":
        each = {row.name: [row.result.estimate, row.width, row.result.effective_labels] for row in result.rows}
        return {**{name: _plain(np.hstack(numbers)) for name, numbers in each.items()}, "notes": notes}
    if name in DESIGN_CASES:
        return {**{key: _plain(values) for key, values in _intervals(estimator, result).items()}, "notes": notes}
    # A null near the estimate keeps the p-value away from 0 and 1, where it would pin little.
    error = np.nan_to_num(result.standard_error, posinf=0.1)
    numbers = {
        "estimate": result.estimate,
        "low": result.low,
        "high": result.high,
        "se": result.standard_error,
        "p": result.pvalue(result.estimate - 2.1 * error - 1e-3),
        "weights": list(result.expert_weights.values()),
        "worth": result.effective_labels,
        "alone": result.labels_only.standard_error,
    }
    return {**{name: _plain(values) for name, values in numbers.items()}, "notes": notes}


def _intervals(estimator, result):
    """The bounds, standard errors and degrees of freedom of all that a result holds, and a ranking's ranks."""
    parts, ranks = [result], {}
    if estimator == "classifier":
        parts = list(result.values())
    if estimator == "rank":
        parts = [each.result for each in (*result.rows, *result.pairs) if each.result]
        ranks = {f"ranks of {row.group}": [row.best_rank, row.worst_rank] for row in result.rows}
        ranks["p"] = [pair.pvalue for pair in result.pairs]
    fields = {"estimate": "estimate", "low": "low", "high": "high", "se": "standard_error", "dof": "dof"}
    return {key: np.hstack([getattr(part, field) for part in parts]) for key, field in fields.items()} | ranks


def _plain(values):
    """Ten digits. JSON has no infinity, so that is a string, which `float` reads."""
    return [float(f"{value:.10g}") if np.isfinite(value) else str(value) for value in np.ravel(values)]


def stored():
    return json.loads(FILE.read_text()) if FILE.exists() else {}


def rewrite(patterns):
    before, lines = stored(), []
    for name in CASES:
        numbers = before.get(name)
        if numbers is None or any(fnmatchcase(name, pattern) for pattern in patterns):
            numbers = answer(name)
            if numbers != before.get(name):
                print("changed" if name in before else "added", name)
        lines.append(f"{json.dumps(name)}: {json.dumps(numbers, separators=(',', ':'))}")
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    rewrite(sys.argv[1:])
