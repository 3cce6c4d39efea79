"""No value of a flag gives a traceback, and no value of a keyword gives any error but ours."""

import math
import os
import random
import re
import signal
import subprocess
import sys
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import partial, reduce
from pathlib import Path

import click
import numpy as np
import pytest
from click.testing import CliRunner

import moe_stream as ms
from moe_stream import keywords
from moe_stream.cli import main

ALL = bool(os.environ.get("ALL_ODD_VALUES"))
"""By default each flag and keyword gets a seeded draw of the values."""

NUMBERS = [str(10**400), "9" * 5000, str(2**63), "1e308", "1e-320", "0.9999999999999999", "-1e308", "0", "-1", "nan"]
TEXTS = ["", " ", "*", ",", "=", "\0", "\udcff", "x" * 5000, "²", "(", "[/]$^{", "x.-1.²", "x:", ".", "gold", "team"]
PAIRS = [
    f"{left}={right}" for left in ("x", "gold", "red") for right in ("", "*", "\udcff", *NUMBERS[:1], "1e308", "1e-320")
]
PAIRS += ["x>1e999", "x<2026-13-45T99:99+99", "x=1e-999", "-1e308,1e308", "0,1e-320", "red,red", "red=1e308,blue=1e308"]
VALUES = [
    *(
        10**400,
        10**5000,
        2**63,
        1e308,
        5e-324,
        math.nan,
        math.inf,
        0,
        -1,
        1.5,
        True,
        1j,
        Decimal("NaN"),
        Fraction(1, 3),
    ),
    *("", "*", "\0", "\udcff", "x" * 5000, "x", b"x", Path("x"), re.compile(b"x"), object(), int),
    *([], [None], [[]], [[1, 2]], [1, 2], (10**400, 10**401), ["x", None], [{}, {}], {"x"}, range(3), [10**5000]),
    *(
        {},
        {"x": None},
        {None: "x"},
        {"x": {}},
        {"x": [None, []]},
        {"red": 10**400, "blue": 1},
        {"x": b"x"},
        {1: 10**5000},
    ),
    *(np.array(1), np.array([]), np.array([0.1, 0.2]), np.zeros((2, 2)), np.array(["x", "gold"]), np.float32(0.5)),
]

READ = "scores.csv --label gold --experts pred_a --id item"
LINES = {
    "mean": f"{READ} --by team --anytime",
    "quantile": READ,
    "rank": f"{READ} --by team",
    "diff": f"{READ} --by team --groups red,blue",
    "classifier": f"{READ} --decision x --threshold 0",
    "ols": f"{READ} --covariates x",
    "plan": READ,
    "report": f"{READ} -o page.html",
    "sample": "scores.csv --id item -n 3 -o sheet.xlsx",
    "merge": "a.moe -o b.moe",
    "campaign add": "c.db scores.csv --label gold --experts pred_a --id item",
    "campaign status": "c.db",
    "campaign export": "c.db -o out.csv",
}
"""A flag is tried in the first of these commands that has it."""

WITH = {"--power": "--effect 0.1", "--cost": "--width 0.1"}
NOT_TRIED = {"--scheduler", "--until-width"}
"""The one would connect to its value, and the other would watch for ever."""


def flags():
    found = {}
    for name in LINES:
        for flag in reduce(lambda group, word: group.commands[word], name.split(), main).params:
            if isinstance(flag, click.Option) and not flag.is_flag and flag.opts[0] not in NOT_TRIED:
                is_own = flag.opts[0] in ("-o", "--choices")
                found.setdefault((flag.opts[0], name if is_own else ""), (name, flag))
    return [pytest.param(name, flag, id=f"{name} {flag.opts[0]}") for name, flag in found.values()]


def drawn(values, seed, count):
    return values if ALL else random.Random(seed).sample(values, min(count, len(values)))


@pytest.mark.parametrize(("command", "flag"), flags())
def test_no_value_of_a_flag_gives_a_traceback(run, scores, command, flag):
    name, failures = flag.opts[0], []
    if command == "merge":
        run(f"update a.moe {READ}")
    if command in ("campaign status", "campaign export"):
        run(f"campaign add c.db {READ}")
    is_number = isinstance(flag.type, click.FloatRange | click.IntRange)
    values = NUMBERS if is_number else drawn(TEXTS + PAIRS + NUMBERS[:2], name, 1 if command == "report" else 8)
    for value in values:
        words = [*command.split(), *LINES[command].split(), *WITH.get(name, "").split(), name]
        for own in [[value]] if flag.nargs == 1 else [["pred_a", value], [value, "1=2"]]:
            error = CliRunner().invoke(main, words + own).exception
            if not isinstance(error, SystemExit | None):
                failures.append(f"{value[:30]!a}: {error!a:.150}")
    assert not failures, "\n".join(failures)


@pytest.fixture
def days(scores):
    """The same rows over four days, also saved as days.csv. Without a time column, its flags are refused unread."""
    frame = scores.assign(ts=[f"2026-01-0{1 + row // 150}" for row in range(len(scores))])
    frame.to_csv("days.csv", index=False)
    return frame


@pytest.mark.parametrize(
    ("flag", "sound"),
    [
        ("--since", "2026-01-02"),
        ("--every", "week"),
        ("--timezone", "Asia/Tokyo"),
        ("--window", "2"),
        ("--alert-under", "0.1"),
        ("--alert-over", "0.9"),
    ],
)
def test_no_value_of_a_trends_flag_gives_a_traceback(days, flag, sound):
    words = ["trend", "days.csv", *READ.split()[1:], "--time", "ts", flag]
    assert CliRunner().invoke(main, [*words, sound]).exit_code == 0
    for value in drawn(TEXTS + NUMBERS, flag, 12):
        error = CliRunner().invoke(main, [*words, value]).exception
        assert isinstance(error, SystemExit | None), f"{value[:30]!a}: {error!a:.150}"


@pytest.mark.parametrize("keyword", ["since", "every", "timezone", "window", "alert_under", "alert_over"])
def test_no_value_of_a_trends_keyword_gives_another_error(days, keyword):
    read = partial(ms.read, days, label="gold", experts="pred_a", time="ts")
    call = read if keyword in keywords.INPUT else read().trend
    for value in drawn(VALUES, keyword, 12):
        with suppress(ms.InputError, ms.NotEnoughDataError):
            call(**{keyword: value})


def test_a_32_bit_float_is_a_threshold_or_a_range_unless_it_is_infinite(days):
    groups, half, infinity = ms.read(days, label="gold", experts="pred_a", time="ts"), *np.float32([0.5, math.inf])
    assert groups.trend(alert_over=half).alerts == groups.trend(alert_over=0.5).alerts
    assert groups.overall(label_range=(-half, 3 * half)).high == groups.overall(label_range=(-0.5, 1.5)).high
    with pytest.raises(ms.InputError, match="alert_over must be a finite number"):
        groups.trend(alert_over=infinity)
    with pytest.raises(ms.InputError, match="label_range must be"):
        groups.overall(label_range=(0, infinity))


def call_of(function, keyword, scores):
    """The function with sound arguments, of which the keyword takes the place."""
    reading = {"label": "gold", "experts": "pred_a", "id": "item"}
    if function == "read":
        reading |= {"decision": "x"} if keyword == "threshold" else {}
        return lambda **odd: ms.read(**{"inputs": "scores.csv", **reading} | odd)
    if function == "sample":
        return lambda **odd: ms.sample(**{"inputs": "scores.csv", "n": 3, **reading} | odd).save("sheet.xlsx")
    names = keywords.GATED if function == "gate" else keywords.REPORTED
    of = next((name for name in names if keyword in keywords.QUESTIONS[name]), "mean")
    reading |= {"covariates": "x"} if of == "ols" else {"by": "team"}
    sound = {"state": ms.read(scores, **reading), "of": of, "anytime": keyword == "planned_labels"}
    sound |= {"fail_under": 0.1} if function == "gate" else {"path": "page.html"}
    return lambda **odd: getattr(ms, function)(**sound | odd)


def own_keywords(names):
    return list(dict.fromkeys(keyword for name in names for keyword in keywords.QUESTIONS[name]))


KEYWORDS = {
    "read": ["inputs", "into", "config", "decision", "threshold", *(k for k in keywords.INPUT if k != "scheduler")],
    "sample": ["inputs", "n", *keywords.SAMPLE_INPUT, *keywords.SHEET],
    "gate": ["state", "of", *keywords.GATE, *keywords.INTERVAL, *own_keywords(keywords.GATED)],
    "report": ["state", "path", "of", "title", *keywords.INTERVAL, *own_keywords(keywords.REPORTED)],
}


@pytest.mark.parametrize(("function", "keyword"), [(name, k) for name, own in KEYWORDS.items() for k in own])
def test_no_value_of_a_keyword_gives_another_error(scores, monkeypatch, function, keyword):
    if function == "report":
        monkeypatch.setattr("moe_stream.reporting.write.page_of", page_without_plots)
    call, failures = call_of(function, keyword, scores), []
    for place in drawn(range(len(VALUES)), keyword + function, 12):
        try:
            call(**{keyword: VALUES[place]})
        except (ms.InputError, ms.NotEnoughDataError):
            pass
        except Exception as error:
            failures.append(f"value {place}: {error!a:.150}")
    assert not failures, "\n".join(failures)


def page_without_plots(state, question, title, framing):
    """Drawing takes a second, and sees only what the answers have checked."""
    from moe_stream.question import answers_to

    return b"", answers_to(question.calls(state))


INTERRUPTED_IMPORT = """
import signal, sys

class Interrupter:
    def find_spec(self, name, *_):
        if name == module:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise {error}

module = sys.argv.pop(1)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupter())
from moe_stream.__main__ import main
main()
"""


@pytest.mark.parametrize(("module", "error"), [("click", ""), ("numpy", ""), ("numpy", "ImportError")])
def test_ctrl_c_during_an_import_gives_no_traceback(module, error):
    line = [sys.executable, "-c", INTERRUPTED_IMPORT.format(error=error), module, "demo"]
    done = subprocess.run(line, capture_output=True, text=True, timeout=60)
    assert done.returncode in (1, -signal.SIGINT)
    assert done.stderr.strip() in ("", "Aborted!")
