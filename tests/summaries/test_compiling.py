"""Kernels run wherever the package is installed, and queries on a saved state do not need them."""

import os
import subprocess
import sys
from pathlib import Path

from moe_stream.summaries import compiling
from tests.helpers import simulate

KERNEL = """
from numba import types
from moe_stream.summaries.compiling import kernel

@kernel(types.int64)
def double(n):
    return 2 * n

print(double(21))
"""


def run(*arguments, cwd, **environment):
    return subprocess.run(
        [sys.executable, *arguments], cwd=cwd, env=os.environ | environment, capture_output=True, text=True, check=True
    ).stdout.strip()


def test_no_writable_cache_folder(tmp_path):
    # A file in the place of each folder stops the superuser too, as permissions would not.
    (tmp_path / "script.py").write_text(KERNEL)
    (tmp_path / "__pycache__").touch()
    blocked = str(tmp_path / "__pycache__" / "below")
    assert run("script.py", cwd=tmp_path, HOME=blocked, XDG_CACHE_HOME=blocked, NUMBA_CACHE_DIR=blocked) == "42"
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_cache_file_cut_short(tmp_path):
    (tmp_path / "script.py").write_text(KERNEL)
    run("script.py", cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path))
    files = list(tmp_path.rglob("*.nb?"))
    assert files
    for file in files:
        file.write_bytes(file.read_bytes()[:20])
    assert run("script.py", cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == "42"
    assert "data loaded" in run("script.py", cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_DEBUG_CACHE="1")


def test_queries_on_a_saved_state_do_not_import_numba(tmp_path):
    simulate(kind="binary", covariates=2).fed(retained_rows=256).save(tmp_path / "a.moe")
    script = "import sys, moe_stream as ms; a = ms.load('a.moe'); a.mean(); a.quantile(.5); a.ols(); a.logistic()"
    assert run("-c", script + "; print('numba' in sys.modules)", cwd=tmp_path) == "False"


def test_a_change_to_the_options_is_not_hidden_by_the_cache(tmp_path):
    (tmp_path / "script.py").write_text(KERNEL.replace("moe_stream.summaries.compiling", "compiling"))
    for change in "", "\n# another option\n":
        (tmp_path / "compiling.py").write_text(Path(compiling.__file__).read_text() + change)
        assert "data saved" in run("script.py", cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_DEBUG_CACHE="1")


def test_kernels_run_uncompiled(tmp_path):
    script = (
        "from moe_stream.summaries import engine; engine.WORTH_COMPILING = 0; "
        "import numpy as np, moe_stream as ms; a = ms.Accumulator(1, retained_rows=64, unique_ids=True, cluster='c', "
        "weight='w'); i = np.arange(-50, 250); [a.update(i % 7, y=np.where(i % 5, np.nan, i % 3), ids=ids, clusters=i "
        "% 40, weights=i + 60) for ids in (i, i.astype(str), i + 300)]; print(f'{a!r} {a.mean().low:.9f}')"
    )
    assert run("-c", script, cwd=tmp_path, NUMBA_DISABLE_JIT="1") == run("-c", script, cwd=tmp_path)
