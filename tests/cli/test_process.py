"""The command among its surroundings: arguments, a full disk and other users."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from moe_stream.cli import main


def test_a_flag_given_twice_says_which_value_holds(run, scores):
    result = run("mean scores.csv --label x --experts pred_a --experts pred_b --label=gold --jobs 1 --jobs 1")
    assert [line for line in result.stderr.splitlines() if "passed over" in line] == [
        "note: --label takes one value, so 'x' was passed over for 'gold'."
    ]


def test_only_inputs_are_taken_for_patterns_of_files(run, scores):
    Path("pred_notes.txt").touch()
    typed = ["--json", "s*.csv", "--experts", "pred_*", "--label=s*", "none*"]
    assert main.commands["mean"].with_files_expanded(typed) == ["--json", "scores.csv", *typed[2:]]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_an_error_without_a_traceback(run, scores):
    run("update run.moe scores.csv --label gold --experts pred_a")
    with open("/dev/full", "w") as full:
        line = [sys.executable, "-m", "moe_stream", "info", "run.moe", "--json"]
        done = subprocess.run(line, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "Cannot write the result" in done.stderr
