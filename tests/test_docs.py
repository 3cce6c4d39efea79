"""The examples run, and so does the Python in the README and the docs."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
EXAMPLES = sorted(ROOT.glob("examples/*.py"))
BLOCK = re.compile(r"^(?P<indent> *)```python *\n(?P<code>.*?)^ *```", re.MULTILINE | re.DOTALL)


def blocks(text):
    """Each block that is not fenced as `python notest`, after blank lines that keep a traceback's numbers true."""
    for found in BLOCK.finditer(text):
        lines = (line.removeprefix(found["indent"]) for line in found["code"].splitlines(keepends=True))
        yield "\n" * text.count("\n", 0, found.start("code")) + "".join(lines)


PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(page.read_text("utf-8"))
]


def test_blocks_are_found():
    text = "```python\na\n```\n```python notest\nb\n```\n```sh\nc\n```\n- item\n  ```python\n  d\n  ```\n"
    assert list(blocks(text)) == ["\na\n", "\n" * 11 + "d\n"]
    assert PAGES
    assert EXAMPLES


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    """The blocks of a page share a namespace and an empty folder."""
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code in blocks(page.read_text("utf-8")):
        exec(compile(code, page, "exec"), namespace)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_example(example, tmp_path):
    done = subprocess.run([sys.executable, example], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "interval" in done.stdout
    assert not list(tmp_path.iterdir())
