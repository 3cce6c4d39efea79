"""`moe-stream audit`."""

from typing import Any

import click

from moe_stream.cli.flags import json_option
from moe_stream.cli.help_pages import Command
from moe_stream.cli.options import estimator_options
from moe_stream.cli.particulars import Particulars, particular_options
from moe_stream.cli.request import Request, input_options
from moe_stream.inference.catalog import METHODS


@click.command(cls=Command)
@input_options
@particular_options("audit")
@estimator_options
@json_option
def audit(request: Request, particulars: Particulars, options: dict[str, Any], as_json: bool) -> None:
    """Show how each expert agrees with the labels, and which to keep.

    The experts come in the order in which they are worth adding, with what the labels are worth so far. Use it to
    choose the next run's experts; the interval to report from this run is still that of them all.

    \b
      moe-stream audit scores.csv --label gold --experts 'pred_*'
    """
    from moe_stream.cli.estimate import estimate

    if not METHODS[options["method"]].uses_experts:
        raise click.UsageError(f"--method {options['method']} uses no expert, so there is none to audit. Drop it.")
    estimate(request, "audit", options, particulars=particulars, as_json=as_json)
