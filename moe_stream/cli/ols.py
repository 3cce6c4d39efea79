"""`moe-stream ols`."""

from typing import Any

import click

from moe_stream.cli.options import Request, estimator_options, input_options, json_option


@click.command()
@input_options
@estimator_options
@json_option
def ols(request: Request, options: dict[str, Any], as_json: bool) -> None:
    """Fit a linear regression of the label on covariates.

    \b
      moe-stream ols scores.csv --label gold --experts 'pred_*' --covariates length,age
    """
    from moe_stream.cli.answering import answer

    answer(request, "ols", options, as_json=as_json)
