"""What every command has: --config, a short -h, a full --help, and the library's errors as exit statuses."""

import contextlib
import glob
import os
import shlex
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from moe_stream.cli import terminal
from moe_stream.cli.flags import option
from moe_stream.config import Config
from moe_stream.errors import MoeStreamError, UsageError
from moe_stream.keywords import check_usable, flag_of, keyword_of
from moe_stream.text import listed, printable

if TYPE_CHECKING:
    from moe_stream.reading.spec import InputSpec

FLAGS_BY_JOB = {
    "Columns": "--label --experts --no-experts --id --by --covariates --categorical --levels",
    "Time": "--time --every --timezone --since",
    "How rows are drawn": "--cluster --weight --label-probability --partial",
    "The interval": "--confidence-level --alternative --range --finite-pool --anytime --planned-labels "
    "--method --ignore",
    "Gates and watching": "--fail-under --fail-over --watch --until-width",
    "Reading files": "--join --duplicates --rows --columns --sheet --rename --extract --where --pivot "
    "--map --map-in --unreadable",
    "Feeding a state": "--seen --again --retained-rows",
    "Running": "--json --config --jobs --scheduler --help",
}
"""A flag that is not here is the command's own, and is listed first."""

_FOR_ANY_TABLE = "--label --experts --no-experts --id --join --by --cluster --map"
MOST_NEEDED = {
    "mean": f"{_FOR_ANY_TABLE} --confidence-level --fail-under --watch --json",
    "rank": f"{_FOR_ANY_TABLE} --lower-is-better --pairs --confidence-level --json",
    "diff": f"{_FOR_ANY_TABLE} --groups --confidence-level --fail-under --json",
    "trend": "--label --experts --id --join --by --map --time --every --window --alert-under --alert-over --json",
    "classifier": "--label --decision --threshold --experts --no-experts --id --join --cluster --map --json",
    "shares": f"{_FOR_ANY_TABLE} --confidence-level --json",
    "quantile": f"{_FOR_ANY_TABLE} -q --confidence-level --fail-over --json",
    "report": f"{_FOR_ANY_TABLE} --of --target --metric-name --output",
    **dict.fromkeys(("ols", "logistic", "poisson"), f"{_FOR_ANY_TABLE} --covariates --categorical --json"),
    "sample": "--id -n --label --join --show --by --cluster --choices --instructions --seed --output",
    "plan": f"{_FOR_ANY_TABLE} --width --budget --cost --json",
    **dict.fromkeys(("audit", "compare"), f"{_FOR_ANY_TABLE} --json"),
    "update": f"{_FOR_ANY_TABLE} --time --every --since --json",
    "add": f"{_FOR_ANY_TABLE} --show --choices --width --labeler",
}
"""The flags that -h shows, in order. A command that is not here has few, and shows them all."""

_NAME_COLUMN = 26
_TYPED = "moe_stream.typed"
"""The key in `Context.meta` of the command's arguments as they were typed."""


class Given(dict[str, Any]):
    """The values of the arguments and flags that were given or have a default, by keyword."""

    def input_spec(self) -> "InputSpec":
        from moe_stream.reading.spec import InputSpec

        source_of = click.get_current_context().get_parameter_source
        from_config = [keyword for keyword in self if source_of(keyword) is ParameterSource.DEFAULT_MAP]
        return InputSpec.of(self["inputs"], self, from_config)

    @property
    def as_json(self) -> bool:
        return "json" in self


class Command(click.Command):
    """`run` takes a `Given`. It imports NumPy, if it needs it, only when it is called."""

    def __init__(self, name: str, run: Callable[[Given], None], help: str, params: Sequence[click.Parameter]) -> None:
        config = option("config", is_eager=True, expose_value=False, callback=_set_defaults)
        super().__init__(name, params=[*params, config], help=help)
        self._run = run

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_TYPED] = list(args)
        if not ctx.resilient_parsing:
            terminal.note(self._passed_over(args))
        with _as_click_errors(ctx):
            return super().parse_args(ctx, self.with_files_expanded(args) if os.name == "nt" else args)

    def invoke(self, ctx: click.Context) -> None:
        is_set = {keyword: value not in (None, ()) and value is not False for keyword, value in ctx.params.items()}
        with ctx, _as_click_errors(ctx):
            check_usable(ctx.params)
            self._run(Given({keyword: value for keyword, value in ctx.params.items() if is_set[keyword]}))

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records, typed = self.help_records(ctx), ctx.meta.get(_TYPED, ())
        if self.name in MOST_NEEDED and "-h" in typed and "--help" not in typed:
            needed = [records[flag] for flag in MOST_NEEDED[self.name].split()]
            write_sections(formatter, {"The flags that most people need": needed}, _NAME_COLUMN)
            formatter.write_paragraph()
            formatter.write_text(f"For all {len(records)} flags: {ctx.command_path} --help")
            return
        shared = {
            job: [records.pop(flag) for flag in flags.split() if flag in records] for job, flags in FLAGS_BY_JOB.items()
        }
        write_sections(formatter, {f"For {self.name}": list(records.values()), **shared}, _NAME_COLUMN)

    def get_help_option(self, ctx: click.Context) -> click.Option | None:
        if (flag := super().get_help_option(ctx)) and self.name in MOST_NEEDED:
            flag.help = "-h shows the flags that most people need, and --help shows them all."
        return flag

    def help_records(self, ctx: click.Context) -> dict[str, tuple[str, str]]:
        """For each flag, the two columns that --help shows: how it is typed, and what it does."""
        flags = (param for param in self.get_params(ctx) if isinstance(param, click.Option))
        return {max(flag.opts, key=len): record for flag in flags if (record := flag.get_help_record(ctx))}

    def with_files_expanded(self, args: Sequence[str]) -> list[str]:
        """For Windows, whose shells leave patterns to the program. A flag's value, such as 'pred_*', names no files."""
        expanded = []
        for word, (flag, _) in zip(args, self._flags_of(args), strict=True):
            files = [] if flag or word.startswith("-") else sorted(glob.glob(os.path.expanduser(word)))
            expanded += files or [word]
        return expanded

    def _passed_over(self, args: Sequence[str]) -> list[str]:
        """A note for each flag that takes one value and was given others before it. The last one holds."""
        given: dict[click.Option, list[str]] = {}
        for flag, value in self._flags_of(args):
            if flag and value is not None and not flag.multiple:
                given.setdefault(flag, []).append(value)
        return [
            f"{max(flag.opts, key=len)} takes one value, so {value!r} was passed over for {values[-1]!r}."
            for flag, values in given.items()
            for value in dict.fromkeys(values)
            if value != values[-1]
        ]

    def _flags_of(self, args: Sequence[str]) -> Iterator[tuple[click.Option | None, str | None]]:
        """For each word: the flag that it belongs to, and the value that it gives."""
        flags = {name: p for p in self.params if isinstance(p, click.Option) and not p.is_flag for name in p.opts}
        flag, awaited = None, 0
        for word in args:
            if awaited:
                awaited -= 1
                yield flag, word if flag and flag.nargs == 1 else None
                continue
            name, equals, value = word.partition("=")
            flag = flags.get(name)
            awaited = flag.nargs - bool(equals) if flag else 0
            yield flag, value if flag and equals else None


def command(*params: click.Parameter) -> Callable[[Callable[[Given], None]], Command]:
    """Make a command of a function, under its name and with its docstring as the help."""
    return lambda run: Command(run.__name__, run, run.__doc__ or "", params)


def inputs_argument(metavar: str = "INPUT...") -> click.Argument:
    return click.Argument(["inputs"], nargs=-1, required=True, metavar=metavar)


def write_sections(formatter: click.HelpFormatter, sections: dict[str, list[tuple[str, str]]], width: int) -> None:
    """Names are padded to one width, so that the texts of all sections line up."""
    for heading, records in sections.items():
        if records:
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), text) for name, text in records], col_max=width)


@contextlib.contextmanager
def _as_click_errors(ctx: click.Context) -> Iterator[None]:
    try:
        yield
    except UsageError as error:
        message = printable(str(error))
        if error.example:
            words = [
                "moe-stream",
                *ctx.command_path.removeprefix(ctx.find_root().command_path).split(),
                *ctx.meta[_TYPED],
                *error.example,
            ]
            message += f"\nFor example:\n  {printable(shlex.join(words))}"
        if error.flag:
            raise click.BadParameter(message, ctx, param_hint=error.flag) from None
        raise click.UsageError(message, ctx) from None
    except MoeStreamError as error:
        raise click.ClickException("\n".join(map(printable, str(error).split("\n")))) from None
    except MemoryError:
        raise click.ClickException("Out of memory. Try --jobs 1, or smaller files in --join.") from None


def _set_defaults(ctx: click.Context, _: click.Parameter, path: str | None) -> None:
    if path is None:
        return
    config, flags = Config.read(path), {str(p.name): p for p in ctx.command.params if isinstance(p, click.Option)}
    if foreign := [flag_of(keyword).lstrip("-") for keyword in config.settings if keyword not in flags]:
        note = f"Note: {path}: {ctx.command.name} has no such flag, so it passes over {listed(foreign)}."
        terminal.tell(printable(note))
    typed = {keyword_of(word.partition("=")[0]) for word in ctx.meta[_TYPED] if word.startswith("--")}
    ctx.default_map = {
        keyword: _as_typed(config, flags[keyword], value) for keyword, value in config.defaults(flags, typed).items()
    }


def _as_typed(config: Config, flag: click.Option, value: Any) -> Any:
    """A setting as click has it when the flag is typed. A list repeats a flag, and a table does so with each pair."""
    name = flag.opts[-1].lstrip("-")
    if flag.is_flag:
        if not isinstance(value, bool):
            raise config.refusal(f"{name} must be true or false.")
        return value

    def word(item: Any) -> str:
        if isinstance(item, list | dict):
            raise config.refusal(f"{name} is nested too deeply. Write its value as it is typed.")
        return str(item).lower() if isinstance(item, bool) else str(item)

    if flag.nargs == 2:
        items = [list(pair) for pair in value.items()] if isinstance(value, dict) else value
        pairs = items if isinstance(items, list) and all(isinstance(pair, list) for pair in items) else [items]
        if not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
            raise config.refusal(f'{name} takes two values, as in {name} = ["COL", "..."], or a list of such pairs.')
        return [tuple(map(word, pair)) for pair in pairs]
    if isinstance(value, dict):
        value = [f"{key}={word(item)}" for key, item in value.items()]
    words = list(map(word, value)) if isinstance(value, list) else [word(value)]
    return words if flag.multiple else ",".join(words)
