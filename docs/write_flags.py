"""Writes flags.md from the commands' own flags. Run it after changing one: python docs/write_flags.py"""

from collections.abc import Iterator
from pathlib import Path

import click

from moe_stream import cli
from moe_stream.cli import asking
from moe_stream.cli.commands import FLAGS_BY_JOB
from moe_stream.cli.flags import option

PAGE = Path(__file__).with_name("flags.md")
QUESTIONS = [name for name in cli.COMMANDS if cli.main.commands[name] in asking.COMMANDS]
OWN = "Each command's own"


def commands() -> Iterator[tuple[str, click.Command]]:
    for name in cli.COMMANDS:
        command = cli.main.commands[name]
        if isinstance(command, click.Group):
            yield from ((f"{name} {part}", own) for part, own in command.commands.items())
        else:
            yield name, command


def in_few_words(takers: tuple[str, ...]) -> str:
    """The names of these commands, or of those left out if that is shorter."""
    names = [name for name, _ in commands()]
    ways = [", ".join(takers)]
    for word, among in ("questions", QUESTIONS), ("all commands", names):
        but = ", ".join(name for name in among if name not in takers)
        others = ", ".join(name for name in takers if name not in among)
        ways.append(word + f" but {but}" * bool(but) + f"; {others}" * bool(others))
    return min(ways, key=len)


def page() -> str:
    """A section for each job, and in it a list for each set of commands that take the same flags."""
    takers: dict[str, list[str]] = {}
    for name, command in commands():
        for flag in command.params:
            if isinstance(flag, click.Option):
                takers.setdefault(str(flag.name), []).append(name)
    flags = {option(keyword).opts[-1]: keyword for keyword in takers}
    jobs = {job: [flags.pop(flag) for flag in names.split() if flag in flags] for job, names in FLAGS_BY_JOB.items()}
    lines = [
        "# Flags",
        "",
        "<!-- Written by write_flags.py. Do not edit. -->",
        "",
        "`moe-stream COMMAND -h` shows the flags that most people need, and `--help` all of that command's.",
        f"The *questions* are {', '.join(QUESTIONS)}.",
    ]
    for job, keywords in (jobs | {OWN: list(flags.values())}).items():
        lines += ["", f"## {job}"]
        for names in dict.fromkeys(tuple(takers[keyword]) for keyword in keywords):
            lines += ["", f"For {in_few_words(names)}:", ""]
            lines += [entry(keyword) for keyword in keywords if tuple(takers[keyword]) == names]
    return "\n".join(lines) + "\n"


def entry(keyword: str) -> str:
    """As --help has it. What is required, and a number's limits, are left to --help."""
    flag = option(keyword, required=False)
    usage, _ = flag.get_help_record(click.Context(cli.main)) or ("", "")
    text = f"{flag.help} [default: {flag.default}]" if flag.show_default else str(flag.help)
    return f"- `{usage}` " + text.replace("*", r"\*").replace("<", r"\<")


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
