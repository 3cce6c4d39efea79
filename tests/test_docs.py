"""The examples run, and so do the commands and the Python in the README and the docs. Every link leads somewhere."""

import ast
import glob
import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import moe_stream as ms
from moe_stream.cli import main
from moe_stream.results import notes
from tests import logs

ROOT = Path(__file__).parent.parent
GUIDE_DATA, LOGS = ROOT / "examples/guide_data.py", ROOT / "docs/logs.md"
EXAMPLES = sorted(set(ROOT.glob("examples/*.py")) - {GUIDE_DATA})
PAGES = [ROOT / "README.md", ROOT / "bench/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^ *```(?P<kind>.*)\n(?P<code>(?s:.*?))^ *```", re.MULTILINE)


def steps(text):
    """The kind and code of each Python block and each of our commands. A block fenced as `notest` has neither kind."""
    for block in BLOCK.finditer(text):
        code = textwrap.dedent(block["code"])
        if block["kind"] == "python":
            yield "python", "\n" * text.count("\n", 0, block.start("code")) + code  # A traceback gets the page's lines.
        elif block["kind"] == "sh":
            lines = re.sub(r"\\\n *", "", code).splitlines()
            yield from (("sh", line) for line in lines if line.startswith(("moe-stream", "python guide_data.py")))


def run(line):
    """Run a command as a shell would. It gives no warning, and succeeds unless its comment says otherwise."""
    words = [found for word in shlex.split(line, comments=True) for found in sorted(glob.glob(word)) or [word]]
    if words[0] == "python":
        return runpy.run_path(words[1])["main"](words[2:])
    done = CliRunner().invoke(main, words[1:], catch_exceptions=False)
    assert done.exit_code == (3 if line.endswith("# exits with 3") else 0), f"{line}\n{done.output}"
    assert "warning" not in done.stderr, line
    return done


def follow(page):
    """Take a page's steps in order. Its Python shares one namespace."""
    namespace = {"__name__": "__main__"}
    for kind, code in steps(page.read_text("utf-8")):
        if kind == "python":
            exec(compile(code, page, "exec"), namespace)
        else:
            run(code)


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.fixture(scope="module")
def guide_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guides")
    subprocess.run([sys.executable, shutil.copy(GUIDE_DATA, folder)], cwd=folder, check=True)
    return folder


@pytest.fixture
def guide_folder(guide_files, tmp_path, monkeypatch):
    """Work in a copy of the folder that the README tells a reader to make."""
    monkeypatch.chdir(shutil.copytree(guide_files, tmp_path / "guides"))
    monkeypatch.syspath_prepend(guide_files)


def test_steps_are_found():
    text = (
        "```python\na\n```\n```sh notest\nmoe-stream b\n```\n- item\n  ```sh\n  pip c\n  moe-stream \\\n    d\n  ```\n"
    )
    assert list(steps(text)) == [("python", "\na\n"), ("sh", "moe-stream d")]
    assert EXAMPLES
    assert set(ROOT.glob("docs/guides/*.md")) < set(RUNNABLE)


RUNNABLE = [page for page in PAGES if page != LOGS and any(steps(page.read_text("utf-8")))]


@pytest.mark.usefixtures("guide_folder")
@pytest.mark.parametrize("page", RUNNABLE, ids=name_of)
def test_page(page, capsys):
    """It also prints what the page says that it does."""
    follow(page)
    printed = capsys.readouterr().out
    assert all(code in printed for kind, code in BLOCK.findall(page.read_text("utf-8")) if kind == "text")


@pytest.mark.usefixtures("guide_folder")
def test_the_labeled_rows_lie_among_the_costly_judges():
    follow(ROOT / "docs/guides/costs.md")
    assert list(pd.read_csv("gold.csv").item) == list(pd.read_csv("gpt.csv").item)[:200]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text("utf-8"))):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize(("page", "names"), [("notes.md", notes.SERIOUS | notes.INFORMING), ("cli.md", main.commands)])
def test_every_note_and_command_is_listed(page, names):
    listed = re.findall(r"`([a-z-]+)`", (ROOT / "docs" / page).read_text("utf-8"))
    assert names
    assert set(names) <= set(listed)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_example(example, tmp_path):
    done = subprocess.run([sys.executable, example], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "interval" in done.stdout
    assert not list(tmp_path.iterdir())


COMMANDS = [line for kind, line in steps(LOGS.read_text("utf-8")) if kind == "sh"]
PYTHON_FORMS = "".join(code for kind, code in steps(LOGS.read_text("utf-8")) if kind == "python")
RECIPES = list(zip(COMMANDS, map(ast.unparse, ast.parse(PYTHON_FORMS).body), strict=True))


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
    _, command, *words = shlex.split(recipe)
    done = run(recipe if command == "sample" else f"{recipe} --json")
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
