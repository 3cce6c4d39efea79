"""The examples run, and so do the Python in the README and the docs, and the recipes for logs."""

import ast
import glob
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import moe_stream as ms
from moe_stream.cli import main
from tests import logs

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


def fenced(kind):
    return re.findall(rf"```{kind}\n(.*?)```", (ROOT / "docs/logs.md").read_text("utf-8"), re.DOTALL)


COMMANDS = [line for block in fenced("sh") for line in re.sub(r"\\\n *", "", block).splitlines()]
CALLS = [ast.unparse(call) for block in fenced("python recipe") for call in ast.parse(block).body]
RECIPES = list(zip(COMMANDS, CALLS, strict=True))


@pytest.fixture(scope="module")
def log_folder(tmp_path_factory):
    """The files that the recipes name."""
    folder, new, old = tmp_path_factory.mktemp("logs"), logs.simulated(), logs.simulated(seed=1, chance=0.4)
    runs = {
        model: [item | {"id": item["item"], "epoch": epoch, "model": model} for epoch in (1, 2) for item in items]
        for model, items in {"acme/new": new, "acme/old": old}.items()
    }
    graded = [item | {"score": item["score"] and int(3 * item["score"]), "gold": item["gold"] and 3} for item in new]
    files = {
        "run.eval": logs.inspect_eval(runs["acme/new"], "acme/new"),
        "export.json": logs.label_studio(runs["acme/new"][:200] + runs["acme/old"][:200], {0: "Bad", 1: "Good"}),
        "promptfoo.json": logs.promptfoo_json(new, old),
        ".deepeval/.latest_test_run.json": b'{"testRunLink": "https://example.com/run"}',
        ".deepeval/.latest_run_full.json": logs.deepeval(new, wrapped=False),
        "openai.jsonl": logs.openai_batch(new),
        "anthropic.jsonl": logs.anthropic_batch(new[::-1][:-3]),
        "mt_bench.jsonl": logs.mt_bench(new + old),
        "judge.qrels": logs.qrels(graded),
        "human.qrels": logs.qrels(graded, "gold"),
    }
    logs.write_files(folder, files)
    logs.write_files(folder / "logs", logs.inspect_eval_set(runs))
    for model, (strict, loose) in {"acme/new": (new, old), "acme/old": (old, new)}.items():
        tasks = {
            "sums": {"strict": strict[:90], "loose": loose[:90]},
            "law": {"strict": strict[90:], "loose": loose[90:]},
        }
        logs.write_files(folder / "lm_eval", logs.lm_eval_run(model, tasks))
    logs.write_csv(folder / "items.csv", [{"id": item["item"]} for item in new])
    logs.write_csv(folder / "labels.csv", [{"id": item["item"], "gold": item["gold"]} for item in new[::3]])
    judges = {"gpt4": "score", "human": "gold"}
    long = [{"id": item["item"], "judge": judge, "score": item[key]} for judge, key in judges.items() for item in new]
    logs.write_csv(folder / "long.csv", long)
    return folder


@pytest.mark.parametrize(("recipe", "call"), RECIPES, ids=[" ".join(line.split()[1:3]) for line in COMMANDS])
def test_recipe(recipe, call, log_folder, monkeypatch):
    """The command gives intervals, none is in doubt, and the Python form gives the same."""
    monkeypatch.chdir(log_folder)
    _, command, *words = (found for word in shlex.split(recipe) for found in sorted(glob.glob(word)) or [word])
    done = CliRunner().invoke(main, [command, *words, *["--json"] * (command != "sample")], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    assert "warning" not in done.stderr
    results = [json.loads(line) for line in done.stdout.splitlines()]
    assert all(result["low"] < result["estimate"] < result["high"] for result in results)
    assert len(results) == {"sample": 0, "rank": 2}.get(command, 1)

    if command == "sample":
        sheet = Path(words[-1]).read_bytes()
        Path(words[-1]).unlink()
        eval(call, {"ms": ms})
        assert Path(words[-1]).read_bytes() == sheet
        return
    answer = eval(call, {"ms": ms})
    for printed, part in zip(results, getattr(answer, "rows", [answer]), strict=True):
        record = part.to_dict()
        numbers = ["estimate", "low", "high", "n_labeled", "n_unlabeled"]
        assert [record[key] for key in numbers] == pytest.approx([printed[key] for key in numbers], rel=1e-9)
        assert [note["code"] for note in record["notes"]] == [note["code"] for note in printed["notes"]]


def test_notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    cells, namespace = json.loads((ROOT / "examples/leaderboard.ipynb").read_text("utf-8"))["cells"], {}
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        exec("".join(cell["source"]), namespace)
    frame, axes = namespace["ranking"].to_frame(), namespace["axes"]
    true_order = sorted(namespace["SKILL"], key=namespace["SKILL"].get, reverse=True)
    assert (frame.group.iloc[0], frame.group.iloc[-1]) == (true_order[0], true_order[-1])
    assert all(row.best_rank <= true_order.index(row.group) + 1 <= row.worst_rank for row in frame.itertuples())
    assert [label.get_text().partition("  (rank")[0] for label in axes.get_yticklabels()] == list(frame.group)
    assert not any(label.get_parse_math() for label in axes.get_yticklabels())
    assert not list(tmp_path.iterdir())
