"""The `moe-stream` command. NumPy, Numba, pyarrow and rich are imported only once a command runs."""

import warnings
from typing import Any

import click

from moe_stream.cli import asking, campaign, info, process, sample, saving
from moe_stream.cli.commands import Given, command, write_sections
from moe_stream.cli.flags import option
from moe_stream.errors import MoeStreamWarning
from moe_stream.version import __version__

COMMANDS_BY_JOB = {
    "Start here": ["demo", "info"],
    "Evaluate systems": ["mean", "rank", "diff", "trend", "classifier", "shares", "quantile", "report"],
    "Fit a regression": ["ols", "logistic", "poisson"],
    "Choose labels and judges": ["sample", "plan", "audit", "compare"],
    "Keep a saved state": ["update", "merge", "campaign"],
}
COMMANDS = [name for names in COMMANDS_BY_JOB.values() for name in names]


class _Commands(click.Group):
    """Lists its commands by job."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections = {
            job: [(name, self.commands[name].get_short_help_str(formatter.width)) for name in names]
            for job, names in COMMANDS_BY_JOB.items()
        }
        write_sections(formatter, sections, max(map(len, COMMANDS)))

    def main(self, *args: Any, **kwargs: Any) -> Any:
        kwargs.setdefault("windows_expand_args", False)  # Click would take --experts 'pred_*' for files.
        return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        process.prepare()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MoeStreamWarning)  # They are printed as notes.
            return super().invoke(ctx)


@command(option("serve"), option("port", help="With --serve. 0 picks a free one."), option("json"))
def demo(given: Given) -> None:
    """Run a whole labeling campaign on simulated data.

    It takes a few seconds and writes no file. With --serve, the campaign is in a temporary file until Ctrl-C.

    \b
      moe-stream demo
      moe-stream demo --serve
    """
    if "serve" in given:
        from moe_stream.cli.demo_page import serve_demo

        serve_demo(given)
    else:
        from moe_stream.cli.simulation import run_campaign

        run_campaign(as_json=given.as_json)


@click.group(
    cls=_Commands,
    commands=[demo, info.info, *asking.COMMANDS, sample.sample, saving.update, saving.merge, campaign.campaign],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="moe-stream")
def main() -> None:
    """Valid confidence intervals from a few true labels and many predictions.

    An INPUT is a table (CSV, TSV, JSON, Parquet, Arrow or .xlsx; also gzipped; - for standard input), the log of
    an evaluation tool, a folder of those, a saved state or a campaign. `moe-stream info TABLE` lists its columns.
    After a command, -h shows the flags that most people need, and --help shows them all.

    \b
      moe-stream mean scores.csv --label gold --experts 'pred_*'
    """
