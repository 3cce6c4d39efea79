"""The `moe-stream` command. NumPy, Numba, pyarrow and rich are imported only once a command runs."""

import importlib
import os
import warnings
from typing import Any

import click

from moe_stream.cli import arguments, process, terminal
from moe_stream.cli.config import with_config
from moe_stream.cli.flags import ARGUMENTS
from moe_stream.cli.help_pages import COMMANDS, Group
from moe_stream.errors import MoeStreamError, MoeStreamWarning
from moe_stream.text import printable
from moe_stream.version import __version__


class _Commands(Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return with_config(getattr(importlib.import_module(f"{__name__}.commands.{cmd_name}"), cmd_name))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[ARGUMENTS] = list(args)
        return super().parse_args(ctx, args)

    def main(self, *args: Any, **kwargs: Any) -> Any:
        kwargs.setdefault("windows_expand_args", False)  # Click would take --experts 'pred_*' for files.
        return super().main(*args, **kwargs)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:
            terminal.note(arguments.passed_over(command, rest))
        return name, command, arguments.with_files_expanded(command, rest) if command and os.name == "nt" else rest

    def invoke(self, ctx: click.Context) -> Any:
        process.prepare()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", MoeStreamWarning)  # They are printed as notes.
                return super().invoke(ctx)
        except MoeStreamError as error:
            raise click.ClickException("\n".join(map(printable, str(error).split("\n")))) from None
        except MemoryError:
            raise click.ClickException("Out of memory. Try --jobs 1, or smaller files in --join.") from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="moe-stream")
def main() -> None:
    """Valid confidence intervals from a few true labels and many predictions.

    An INPUT is a table (CSV, TSV, JSON Lines, Parquet or .xlsx; also gzipped; - for standard input), the log of an
    evaluation tool, a folder of those, or a saved state. `moe-stream info TABLE` lists its columns.

    \b
      moe-stream mean scores.csv --label gold --experts 'pred_*'
    """
