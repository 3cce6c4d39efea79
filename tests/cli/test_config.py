from pathlib import Path

import pytest

from moe_stream.cli import COMMANDS

FLAGS = "--label gold --experts 'pred_*'"
CONFIG = """
label = "gold"
experts = ["pred_a", "pred_b"]
confidence_level = 0.8
finite-pool = true
where = "x>-1"
map-in = ["pred_a", "1.3948=NA"]
[rename]
team = "side"
"""
TYPED = "--confidence-level 0.8 --finite-pool --where 'x>-1' --map-in pred_a 1.3948=NA --label gold"


def test_a_config_stands_for_typed_flags_which_overrule_it(run, scores):
    Path("c.toml").write_text(CONFIG)
    run.same("mean scores.csv --config c.toml", f"mean scores.csv {TYPED} --experts pred_a,pred_b")
    run.same("mean scores.csv --experts pred_c --config c.toml", f"mean scores.csv {TYPED} --experts pred_c")
    run.same("mean scores.csv --config c.toml --no-experts", f"mean scores.csv {TYPED} --no-experts")
    assert run.records("mean scores.csv --config c.toml --by side")[0]["group"] == "blue"


def test_one_config_serves_several_commands(run, scores):
    Path("c.toml").write_text('label = "gold"\nexperts = "pred_*"\nid = "item"\nn = 3\nrename = ["key=item"]\n')
    assert len(run("sample scores.csv --config c.toml").stdout.splitlines()) == 4
    assert "passes over 'n'" in run("update run.moe scores.csv --config c.toml").stderr
    run.same("mean run.moe --config c.toml", f"mean scores.csv {FLAGS}")


@pytest.mark.parametrize("command", [name.replace("campaign", "campaign add") for name in COMMANDS])
def test_every_command_takes_a_config(run, command):
    assert "none.toml: No such file" in run.error(f"{command} --config none.toml", 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("fail_undr = 0.5", "Did you mean 'fail-under'?"),
        ("label = gold", "not valid TOML"),
        ('finite-pool = "no"', "must be true or false"),
        ("confidence-level = 95", "not in the range"),
        ('extract = "a"', "takes two values"),
        ("experts = [[1]]", "nested too deeply"),
        ("fail-under = 1\nfail_under = 0", "two spellings"),
        ('config = "c.toml"', "no command has the flag"),
    ],
)
def test_refusals(run, scores, content, message):
    Path("c.toml").write_text(content)
    assert message in run.error("mean scores.csv --config c.toml", 2)
