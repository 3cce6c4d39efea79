"""How the states in tests/data/kept were made, and the way to write their answers again.

A release wrote each state and pickle, and none is ever written again. After a deliberate change to the default method,
or to add a case:

    python -m tests.storage.kept
"""

import contextlib
import gzip
import json
import pickle
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import moe_stream as ms
from tests.cli.conftest import Shell

FOLDER = Path(__file__).parents[1] / "data" / "kept"
ANSWERS = FOLDER / "answers.json"
SYSTEMS = ["café", "Zoë’s"]
"""Windows-1252 has the apostrophe, and Latin-1 has not."""


def rows(start, stop, labeled=4):
    """One row in every `labeled` has a label. No generator is used, so the rows cannot change with NumPy."""
    i = np.arange(start, stop)
    length = i * 7 % 23
    gold = (i * 37 % 101 + 2 * length) / 128
    return {
        "item": [f"é{k}" for k in i],
        "system": [SYSTEMS[min(k % 3, 1)] for k in i],
        "prompt": [f"ü{k % 29}" for k in i],
        "topic": [("law", "art", "crème")[k % 7 % 3] for k in i],
        "w": 1.0 + i % 5,
        "p": 0.125 + i % 3 / 8,
        "length": length * 1.0,
        "a": gold + (i * 11 % 17) / 32,
        "c": np.where((i % 4 == 0) | (i % 5 == 1), gold + (i * 3 % 7) / 64, np.nan),
        "b": np.where(i % 19 == 0, np.nan, 50 * gold + i * 5 % 13),
        "gold": np.where(i % labeled, np.nan, gold),
    }


# States fed in Python.


def in_order(state):
    state.update(rows(0, 120))
    state.update(rows(101, 104, labeled=1), seen=True)


def labels_first(state):
    """Three of these labels still wait for their rows."""
    state.update(rows(101, 104, labeled=1), seen=True)
    state.update(rows(141, 144, labeled=1), seen=True)
    state.update(rows(0, 120))


def in_shards(state):
    """A sum of two states, which are labeled at very different rates. It has more labels than it retains."""
    first, second = state.empty_copy(), state.empty_copy()
    first.update(rows(0, 32, labeled=1))
    second.update(rows(32, 120, labeled=100))
    return first + second


def rescored(state):
    """Known rows come again, eight with other predictions and one of those with a new label. The warning is saved."""
    in_order(state)
    again = rows(0, 40)
    again["a"][1:9] += 1
    again["gold"][1] = 0.5
    state.update(again)


def id_used_twice(state):
    """A label gives way to that of another row with its id. The state saves a count of those."""
    in_order(state)
    state.update(rows(300, 301) | {"item": rows(0, 1)["item"]})


@dataclass(frozen=True)
class Fed:
    """`features` are those that the file lists. `counts` are the labels and the rows, as saved and after `go_on`."""

    settings: dict
    feed: Callable
    features: list
    counts: tuple = ((33, 120), (56, 200))

    def make(self):
        settings = {"experts": ["a", "b"], "label": "gold", "id": "item", "quantiles": False} | self.settings
        state = ms.Grouped(**settings) if "by" in settings else ms.Accumulator(**settings)
        merged = self.feed(state)
        return state if merged is None else merged

    def go_on(self, state):
        """A state that remembers its ids is given some of its rows again."""
        state.update(rows(120, 140))
        state.update(rows(140, 144, labeled=1))
        state.update(rows(144, 200))
        if state.unique_ids:
            state.update(rows(60, 160))


DESIGN = {
    "covariates": ["length", "topic", "length:topic"],
    "categories": {"topic": ["law", "crème", "art"]},
    "cluster": "prompt",
    "weight": "w",
    "label_probability": "p",
    "unique_ids": True,
    "retained_rows": 24,
}
EARLY_COUNTS = (36, 120), (56, 200)
PLAIN = {
    "design": Fed(DESIGN, in_order, ["weight", "label_probability", "cluster", "unique_ids", "categories"]),
    "no-experts": Fed({"experts": [], "quantiles": True}, in_order, ["no_experts"]),
    "grid": Fed({"experts": ["a"], "quantiles": True, "retained_rows": 60}, in_order, []),
    "partial": Fed({"experts": ["a", "c"]}, in_order, []),
    "shards": Fed({"retained_rows": 16}, in_shards, []),
    "early": Fed({}, labels_first, [], EARLY_COUNTS),
    "early-ids": Fed({"unique_ids": True}, labels_first, ["unique_ids"], EARLY_COUNTS),
    "notes": Fed({"unique_ids": True}, rescored, ["unique_ids", "notes"], ((34, 120), (57, 200))),
    "overwritten": Fed({"experts": ["a"]}, id_used_twice, ["notes"]),
}
FED = PLAIN | {
    f"{name}-grouped": Fed(case.settings | {"by": "system"}, case.feed, case.features, case.counts)
    for name, case in PLAIN.items()
}


# States fed by the command line.

SAVED_ROWS, GROWN_ROWS = 40, 60
COLUMNS = ["item", "system", "a", "b", "gold"]


def records(start, size):
    columns = rows(start, start + size)
    cells = ([value if isinstance(value, str) else float(value) for value in columns[name]] for name in COLUMNS)
    return [dict(zip(COLUMNS, row, strict=True)) for row in zip(*cells, strict=True)]


def delimited(table, separator=",", ending="\n"):
    lines = [table[0], *(["" if cell != cell else str(cell) for cell in record.values()] for record in table)]
    return "".join(separator.join(line) + ending for line in lines)


def without(name, record):
    return {key: value for key, value in record.items() if key != name}


def known(table):
    return [{name: None if cell != cell else cell for name, cell in record.items()} for record in table]


def as_json(value):
    return json.dumps(value, ensure_ascii=False) + "\n"


def json_lines(table):
    return "".join(map(as_json, known(table)))


def with_remarks(table):
    """A ledger also keeps digests of a long file's first 4,096 and 8,192 bytes."""
    return [record | {"remark": "“déjà vu” – 5 € " * 12} for record in table]


def with_other_rows(table):
    """Each row is followed by one that --where leaves out."""
    others = [record | {"item": f"{record['item']}x", "a": 9.0, "split": "dev"} for record in table]
    return [each for pair in zip(table, others, strict=True) for each in (pair[0] | {"split": "tést"}, pair[1])]


def in_words(table):
    return [record | {"a": "très bon" if record["a"] > 0.8 else "bad"} for record in table]


def in_prose(table):
    return [without("a", record) | {"judge": f"Score: {record['a']}"} for record in table]


def long_form(table):
    return [
        {"item": record["item"], "system": record["system"], "rater": name, "score": record[name]}
        for record in table
        for name in ("a", "b", "gold")
    ]


@dataclass(frozen=True)
class File:
    """`content` gives the bytes for some records. With `joined`, their labels are in a file of that name."""

    content: Callable
    flags: str = ""
    joined: str = ""


ANY_STATE = {
    "utf-8.csv": File(lambda table: delimited(table).encode()),
    "windows-1252.csv": File(lambda table: delimited(table, ending="\r\n").encode("cp1252")),
    "bom.csv": File(lambda table: delimited(table).encode("utf-8-sig")),
    "utf-16.tsv": File(lambda table: ("\ufeff" + delimited(table, "\t", "\r\n")).encode("utf-16-le")),
    "utf-16-unmarked.csv": File(lambda table: delimited(table).encode("utf-16-be")),
    "utf-32.csv": File(lambda table: ("\ufeff" + delimited(table)).encode("utf-32-le")),
    "wide-1252.csv": File(lambda table: delimited(with_remarks(table), ";").encode("cp1252")),
    "packed.csv.gz": File(lambda table: gzip.compress(delimited(table).encode())),
    "packed-1252.csv.gz": File(lambda table: gzip.compress(delimited(table).encode("cp1252"))),
    "packed-16.csv.gz": File(lambda table: gzip.compress(("\ufeff" + delimited(table)).encode("utf-16-be"))),
    "log.jsonl": File(lambda table: json_lines(table).encode()),
    "nested.json": File(lambda table: as_json({"run": {"rows": known(table)}}).encode(), "--rows run.rows"),
    "where.csv": File(lambda table: delimited(with_other_rows(table)).encode(), "--where split=tést --where 'a<5'"),
    "map.csv": File(lambda table: delimited(in_words(table)).encode("cp1252"), "--map 'très bon=1,bad=0'"),
    "prose.csv": File(lambda table: delimited(in_prose(table)).encode(), "--rename judge=a --extract a 'Score: (.+)'"),
    "headless.csv": File(lambda table: delimited(table).partition("\n")[2].encode(), f"--columns {','.join(COLUMNS)}"),
}
WITH_IDS = {
    "joined.csv": File(lambda table: delimited([without("gold", each) for each in table]).encode(), joined="gold.csv"),
    "long.csv": File(lambda table: delimited(long_form(table)).encode(), "--pivot rater=score"),
    "twice.csv": File(lambda table: delimited([each for each in table for _ in "12"]).encode(), "--duplicates last"),
}
FILES = ANY_STATE | WITH_IDS
LEDGERS = {
    "ledger": ("", ANY_STATE),
    "ledger-ids": ("--id item", {name: FILES[name] for name in ("windows-1252.csv", "utf-16.tsv", "joined.csv")}),
    "ledger-ids-grouped": ("--id item --by system", FILES),
}
"""Each state's flags, and the files that it was fed. Without ids, only the ledger can know a row again."""


PICKLED = ["design", "early", "notes-grouped", "ledger-ids"]
"""These are kept as pickles too."""


def written(name, size):
    """Write the file's first rows in the current folder, and give the arguments that read it. No two share a row."""
    file, table = FILES[name], records(100 * list(FILES).index(name), size)
    Path(name).write_bytes(file.content(table))
    if not file.joined:
        return f"{name} {file.flags}"
    labels = [{"item": each["item"], "gold": each["gold"]} for each in table[::4]]
    Path(file.joined).write_bytes(delimited(labels).encode("cp1252"))
    return f"{name} --join {file.joined}"


def feed_files(name, path, size):
    flags, files = LEDGERS[name]
    for file in files:
        Shell()(f"update {path} {written(file, size)} --label gold --experts a,b --retained-rows 512 {flags}")


# Answers.


def counts(state):
    return state.n_labeled, state.n_labeled + state.n_unlabeled


def answers(state):
    """Each question's estimate, bounds and notes, or the kind of its refusal."""
    grouped = isinstance(state, ms.Grouped)
    one = state[SYSTEMS[1]] if grouped else state
    questions = {
        "mean": one.mean,
        "classical": lambda: one.mean(method="classical"),
        "published": lambda: one.mean(method="moe+"),
        "finite, in range": lambda: one.mean(finite_pool=True, label_range=(0, 2)),
    }
    if grouped:
        questions |= {"overall": state.overall, "difference": lambda: state.difference(*SYSTEMS)}
    if "c" in state.experts:
        questions["partial"] = lambda: one.mean(partial=["c"])
    if state.covariates:
        questions["ols"] = one.ols
    if state.quantiles:
        questions["quantile"] = lambda: one.quantile(0.5)
    return {name: _answer(question) for name, question in questions.items()}


def _answer(question):
    try:
        result = question()
    except ms.MoeStreamError as error:
        return {"numbers": [], "notes": [type(error).__name__]}
    numbers = [float(f"{value:.10g}") for value in np.hstack([result.estimate, result.low, result.high])]
    return {"numbers": numbers, "notes": sorted(note.code for note in result.notes)}


def rewrite():
    """Save the states that are not there yet, and write the answers of all: as saved, and with further rows."""
    found = {}
    for name in *FED, *LEDGERS:
        path = FOLDER / f"{name}.moe"
        with tempfile.TemporaryDirectory(prefix="data-") as folder, contextlib.chdir(folder):
            if not path.exists():
                FED[name].make().save("new.moe") if name in FED else feed_files(name, "new.moe", SAVED_ROWS)
                path.write_bytes(Path("new.moe").read_bytes())
                if name in PICKLED:
                    path.with_suffix(".pickle").write_bytes(pickle.dumps(ms.load(path), protocol=4))
            state = ms.load(path)
            found[name] = answers(state)
            if name in FED:
                FED[name].go_on(state)
            else:
                Path("run.moe").write_bytes(path.read_bytes())
                feed_files(name, "run.moe", GROWN_ROWS)
                state = ms.load("run.moe")
            found[f"{name}, later"] = answers(state)
    lines = [f"{json.dumps(name)}: {json.dumps(each, separators=(',', ':'))}" for name, each in found.items()]
    ANSWERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    rewrite()
