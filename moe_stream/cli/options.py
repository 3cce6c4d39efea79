"""The flags of the estimators, of gates and of watches."""

import math
from dataclasses import dataclass, fields
from typing import Any

import click

from moe_stream.cli.flags import FRACTION, POSITIVE, FiniteNumber, bundle_of
from moe_stream.inference.catalog import ALTERNATIVES, DEFAULT_METHOD, METHODS, PLANNED_LABELS
from moe_stream.text import listed, suggestion


@dataclass(frozen=True)
class Gate:
    fail_under: float | None = None
    fail_over: float | None = None


@dataclass(frozen=True)
class Watch:
    watch: bool = False
    until_width: float | None = None


def _range(ctx: click.Context, param: click.Parameter, typed: str | None) -> tuple[float, float] | None:
    if typed is None:
        return None
    try:
        low, high = map(float, typed.split(","))
    except ValueError:
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise click.BadParameter(f"expected the least and the greatest possible label, as in 0,1, but found {typed!r}.")
    return low, high


def _codes(ctx: click.Context, param: click.Parameter, typed: tuple[str, ...]) -> frozenset[str]:
    codes = frozenset(code.strip() for flag in typed for code in flag.split(","))
    if codes:
        from moe_stream.results.notes import INFORMING, SERIOUS  # It imports NumPy.

        for code in sorted(codes - SERIOUS - INFORMING):
            raise click.BadParameter(
                f"no note has the code {code!r}.{suggestion(code, SERIOUS)} The warnings are "
                f"{listed(sorted(SERIOUS), len(SERIOUS))}."
            )
    return codes


def _estimator_arguments(**flags: Any) -> dict[str, Any]:
    for name, flag in ("anytime", "--anytime"), ("finite_pool", "--finite-pool"), ("label_range", "--range"):
        if flags[name] and not METHODS[flags["method"]].default:
            raise click.UsageError(f"{flag} goes with --method {DEFAULT_METHOD} only.")
    if flags["planned_labels"] is None:
        del flags["planned_labels"]
    return flags


estimator_options = bundle_of(
    "options",
    ["confidence_level", "method", "alternative", "anytime", "planned_labels", "finite_pool", "label_range", "ignore"],
    _estimator_arguments,
    click.option(
        "--confidence-level", type=FRACTION, default=0.95, show_default=True, help="How often the interval is right."
    ),
    click.option(
        "--method",
        type=click.Choice(list(METHODS)),
        default=DEFAULT_METHOD,
        show_default=True,
        help="ridge stays valid with few labels; moe, moe+ and moe++ are the paper's; classical uses labels alone.",
    ),
    click.option(
        "--alternative",
        type=click.Choice(ALTERNATIVES),
        default="two-sided",
        help="less gives an upper bound only, greater a lower bound only.",
    ),
    click.option("--anytime", is_flag=True, help="An interval that holds at every look, so you may stop at any time."),
    click.option(
        "--planned-labels",
        type=click.IntRange(min=1),
        metavar="N",
        help=f"Where --anytime is tightest. [default: {PLANNED_LABELS}]",
    ),
    click.option("--finite-pool", is_flag=True, help="Estimate the value for exactly the rows fed."),
    click.option(
        "--range",
        "label_range",
        callback=_range,
        metavar="LOW,HIGH",
        help="The least and the greatest possible label. The interval allows for one unseen at either end.",
    ),
    click.option(
        "--ignore",
        multiple=True,
        callback=_codes,
        metavar="CODE",
        help="Let this warning merely inform, so that it fails no gate. Repeatable.",
    ),
)
"""The estimators' keyword arguments and the codes to `ignore`, as `options: dict`."""

gate_options = bundle_of(
    "gate",
    [spec.name for spec in fields(Gate)],
    Gate,
    click.option(
        "--fail-under", type=FiniteNumber(), metavar="V", help="Exit 3 unless the one-sided lower bound is at least V."
    ),
    click.option(
        "--fail-over", type=FiniteNumber(), metavar="V", help="Exit 3 unless the one-sided upper bound is at most V."
    ),
)
"""--fail-under and --fail-over, as `gate: Gate`."""

watch_options = bundle_of(
    "watch",
    [spec.name for spec in fields(Watch)],
    Watch,
    click.option("--watch", is_flag=True, help="Follow the files and redraw, until Ctrl-C. Implies --anytime."),
    click.option(
        "--until-width", type=POSITIVE, metavar="W", help="Watch, and stop at this width if no warning stands."
    ),
)
"""--watch and --until-width, as `watch: Watch`."""
