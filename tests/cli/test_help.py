import re

import click
import pytest

from moe_stream import cli, keywords
from moe_stream.cli import main
from moe_stream.cli.commands import FLAGS_BY_JOB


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
