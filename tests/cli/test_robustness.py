import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the benchmark forks")
def test_killed_and_racing_updates_count_each_row_once():
    script = Path(__file__).parents[2] / "bench" / "robustness.py"
    command = [sys.executable, script, "--kills", "5", "--writers", "3", "--rows", "500"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("each once") == 2
