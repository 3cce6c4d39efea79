import re
import runpy
import subprocess
import sys
from pathlib import Path

import click
import pytest

from moe_stream import cli, keywords
from moe_stream.cli import main
from moe_stream.cli.commands import FLAGS_BY_JOB, MOST_NEEDED


def sections(page):
    """The first word of each entry, by heading."""
    found = re.findall(r"^(\S.*):\n((?:  .*\n)+)", page, flags=re.M)
    return {heading: re.findall(r"^  (?:-\w, )?(\S+)", body, flags=re.M) for heading, body in found}


COMMANDS = [
    f"{name} {part}".strip() for name in cli.COMMANDS for part in getattr(main.commands[name], "commands", [""])
]


def options_of(name):
    command = main
    for word in name.split():
        command = command.commands[word]
    return [param for param in command.params if isinstance(param, click.Option)]


def test_every_command_stands_once_under_its_job(run):
    page = run("--help").stdout
    jobs = sections(page)
    del jobs["Options"]
    assert sorted(name for names in jobs.values() for name in names) == sorted(main.commands)
    assert jobs["Fit a regression"] == ["ols", "logistic", "poisson"]
    assert "...\n" not in page.partition("\n")[2]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_stands_once_and_is_explained(run, name):
    listed = [flag for flags in sections(run(f"{name} --help").stdout).values() for flag in flags]
    assert sorted(listed) == sorted(["--help", *(option.opts[-1] for option in options_of(name))])
    assert all(option.help for option in options_of(name))


def test_a_commands_own_flags_come_first(run):
    jobs = sections(run("rank --help").stdout)
    assert next(iter(jobs.items())) == ("For rank", ["--lower-is-better", "--pairs"])
    assert jobs["Gates and watching"] == ["--watch", "--until-width"]


def test_the_jobs_name_only_flags_that_exist():
    known = {"--help", *(option.opts[-1] for name in COMMANDS for option in options_of(name))}
    assert {flag for flags in FLAGS_BY_JOB.values() for flag in flags.split()} <= known


def test_the_library_knows_each_flag_by_its_keyword():
    options = [option for name in COMMANDS for option in options_of(name)]
    assert {option.name for option in options} == keywords.IN_PYTHON | keywords.ONLY_FLAGS
    assert all(keywords.keyword_of(flag) == option.name for option in options for flag in option.opts)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_short_help_has_a_dozen_flags_at_most_and_an_example_that_they_explain(run, name):
    page = run(f"{name} -h").stdout
    listed = [flag for flags in sections(page).values() for flag in flags]
    assert len(listed) <= 12
    assert f"    moe-stream {name}" in page
    examples = " ".join(re.findall(rf"^    moe-stream {name}(?:.*\\\n)?.*", page, flags=re.M))
    assert {keywords.keyword_of(flag) for flag in re.findall(r" (--?[a-z][a-z-]*)", examples)} <= set(
        map(keywords.keyword_of, listed)
    )
    if needed := MOST_NEEDED.get(name.split()[-1]):
        assert listed == needed.split()
        assert page.endswith(f" {name} --help\n")
    else:
        assert page == run(f"{name} --help").stdout


def test_no_help_loads_numpy():
    script = f"""
import sys
from moe_stream.cli import main
for name in {COMMANDS}:
    for flag in "-h", "--help":
        main([*name.split(), flag], standalone_mode=False)
assert "numpy" not in sys.modules
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert output.count("Usage:") == 2 * len(COMMANDS)


def test_the_page_of_flags_is_current_and_has_each_flag_once():
    writer = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "write_flags.py"))
    page = writer["PAGE"].read_text("utf-8")
    assert page == writer["page"](), "docs/flags.md is stale. Write it again with: python docs/write_flags.py"
    flags = {option.opts[-1] for name in COMMANDS for option in options_of(name)}
    assert sorted(re.findall(r"^- `(?:-\w, )?([-a-z]+)", page, flags=re.M)) == sorted(flags)
