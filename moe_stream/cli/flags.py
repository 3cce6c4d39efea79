"""Every flag, by its keyword. A command lists the ones that it takes, and hands their values to the library."""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import click

from moe_stream.chunks.periods import EVERY
from moe_stream.chunks.schema import ROLES
from moe_stream.inference.catalog import ALTERNATIVES, DEFAULT_METHOD, METHODS, PLANNED_LABELS
from moe_stream.keywords import REPORTED, SWITCHES, flag_of
from moe_stream.text import listed

_PAIR = re.compile(r"(.+?)=\s*((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE]-?[0-9]+)?)\s*(?:,|\Z)", re.DOTALL)


class FiniteNumber(click.FloatRange):
    """A range that also refuses NaN, which would pass every comparison."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value!r} is not a finite number.", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


def option(keyword: str, **changes: Any) -> click.Option:
    """The flag of this keyword, with any of its settings changed for one command."""
    names = ["-o", "--output"] if keyword == "output" else [flag_of(keyword), keyword]
    return click.Option(names, is_flag=keyword in SWITCHES or None, **FLAGS[keyword] | changes)


def options(*keywords: str) -> list[click.Option]:
    return [option(keyword) for keyword in dict.fromkeys(keywords)]


def _flag(
    help: str, metavar: str | None = None, parse: Callable[[Any], Any] | None = None, **more: Any
) -> dict[str, Any]:
    if parse:
        more["callback"] = lambda ctx, param, typed: None if typed in (None, ()) else parse(typed)
    return {"help": help, "metavar": metavar, **more}


def _range(typed: str) -> tuple[float, float]:
    try:
        low, high = map(float, typed.split(","))
    except ValueError:
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise click.BadParameter(f"expected the least and the greatest possible label, as in 0,1, but found {typed!r}.")
    return low, high


def _numbers_by_name(typed: Iterable[str], expected: str) -> dict[str, float]:
    """A name may hold a comma or an equals sign: a pair ends at a number before a comma."""
    pairs = []
    for text in typed:
        own = [(name.strip(), float(number)) for name, number in _PAIR.findall(text)]
        if not own or _PAIR.sub("", text) or not all(math.isfinite(number) for _, number in own):
            raise click.BadParameter(f"expected {expected}, but found {text!r}.")
        pairs += own
    if len(dict(pairs)) < len(pairs):
        raise click.BadParameter(f"one is named twice in {listed(name for name, _ in pairs)}. Name each once.")
    return dict(pairs)


def _shares(typed: str) -> str | dict[str, float]:
    if typed.strip() == "equal":
        return "equal"
    return _numbers_by_name([typed], "'equal', or a share for each group as in a=0.7,b=0.3")


def _costs(typed: tuple[str, ...]) -> dict[str, float]:
    return _numbers_by_name(typed, "a column's name and a row's cost, as in gold=2")


_NUMBER = FiniteNumber()
_FRACTION = FiniteNumber(0, 1, min_open=True, max_open=True)
_POSITIVE = FiniteNumber(0, min_open=True)
_COUNT = click.IntRange(min=1)

FLAGS: dict[str, dict[str, Any]] = {
    # Columns
    **{role.name: _flag(role.help, "COL[,COL]" if role.many else "COL", multiple=role.many) for role in ROLES},
    "levels": _flag(
        "A category's levels, the base first: for a state that later files or shards will join. Repeatable.",
        "COL=A,B",
        multiple=True,
    ),
    "no_experts": _flag("Use the labels alone."),
    # Time
    "every": _flag("The length of a period. A week starts on Monday. [default: day]", type=click.Choice(EVERY)),
    "timezone": _flag("Where days start, and what a time with no zone means. [default: UTC]", "NAME"),
    "since": _flag("Only the periods from this date on. With update, the earlier ones leave the state.", "DATE"),
    # Reading files
    "join": _flag(
        "Add FILE's columns to the rows by --id. With NAME, as NAME.column. Repeatable.", "[NAME=]FILE", multiple=True
    ),
    "duplicates": _flag(
        "Make one row of a repeated id: its last value that is not blank, the mean, the least or the greatest.",
        type=click.Choice(["last", "mean", "min", "max"]),
    ),
    "rows": _flag("The records are the list at this dotted path of a JSON file.", "PATH"),
    "columns": _flag("Names for a file with no header.", "NAME,..."),
    "sheet": _flag("The sheet of a workbook.", "NAME"),
    "rename": _flag("Rename a column in every file that has it. Repeatable.", "OLD=NEW", multiple=True),
    "extract": _flag(
        "Keep the first group of the last match in each cell. Repeatable.", "COL REGEX", multiple=True, nargs=2
    ),
    "where": _flag("Only these rows; also != < <= > >=. Repeatable.", "'COL=VALUE'", multiple=True),
    "pivot": _flag("A long table: a row for each --id, a column for each value of NAME.", "NAME=VALUE"),
    "map": _flag("Numbers for words: 'good=1,Yes*=1,skip=NA'.", "WORD=NUMBER,...", multiple=True),
    "map_in": _flag("In place of --map, for these columns alone.", "COL MAP", multiple=True, nargs=2),
    "unreadable": _flag(
        "What an unreadable prediction is. By default it stops the run.", type=click.Choice(["error", "missing"])
    ),
    # Feeding a state
    "seen": _flag("The tables' rows were fed before; take only their labels."),
    "again": _flag("The tables' rows are new, even if they look like rows fed before."),
    "retained_rows": _flag(
        "The size of a new state's samples of raw rows, and so the labels that can be corrected. [default: 32768]",
        "N",
        type=click.IntRange(min=2),
    ),
    # The interval
    "confidence_level": _flag("How often the interval is right.", type=_FRACTION, default=0.95, show_default=True),
    "method": _flag(
        "ridge stays valid with few labels; moe, moe+ and moe++ are the paper's; classical uses labels alone.",
        type=click.Choice(list(METHODS)),
        default=DEFAULT_METHOD,
        show_default=True,
    ),
    "alternative": _flag(
        "less gives an upper bound only, greater a lower bound only.",
        type=click.Choice(ALTERNATIVES),
        default="two-sided",
    ),
    "anytime": _flag("An interval that holds at every look, so you may stop at any time."),
    "planned_labels": _flag(
        f"The number of labels at which --anytime is tightest. [default: {PLANNED_LABELS}]", "N", type=_COUNT
    ),
    "finite_pool": _flag("Estimate the value for exactly the rows fed."),
    "label_range": _flag(
        "The least and the greatest possible label. The interval allows for one unseen at either end.",
        "LOW,HIGH",
        _range,
    ),
    "ignore": _flag("Let this warning merely inform, so that it fails no gate. Repeatable.", "CODE", multiple=True),
    # Gates and watching
    "fail_under": _flag("Exit 3 unless the one-sided lower bound is at least V.", "V", type=_NUMBER),
    "fail_over": _flag("Exit 3 unless the one-sided upper bound is at most V.", "V", type=_NUMBER),
    "watch": _flag("Follow the files and redraw, until Ctrl-C. Implies --anytime."),
    "until_width": _flag("Watch, and stop at this width if no warning stands.", "W", type=_POSITIVE),
    # The questions' own
    "partial": _flag(
        "These judges scored only a random subset of the rows, which holds the labeled ones.",
        "COL[,COL]",
        multiple=True,
    ),
    "shares": _flag(
        "With --by, the groups' parts in the overall mean. [default: their parts of the rows]",
        "GROUP=SHARE,...|equal",
        _shares,
    ),
    "q": _flag("Which quantile. Repeatable. [default: 0.5]", type=_FRACTION, multiple=True),
    "lower_is_better": _flag("Rank the lowest mean first."),
    "pairs": _flag("List the difference of each pair of groups."),
    "groups": _flag("The two groups. The answer is NEW minus OLD.", "NEW,OLD", multiple=True),
    "decision": _flag("1 or yes where the classifier flags a row. Other words need --map.", "COL"),
    "threshold": _flag("--decision is a score, and T or more flags a row.", "T", type=_NUMBER),
    "window": _flag("Each row is the mean over this many periods, up to its own. [default: 1]", "N", type=_COUNT),
    "alert_under": _flag("Alert once the periods' evidence adds up to a mean under V.", "V", type=_NUMBER),
    "alert_over": _flag("Alert once the periods' evidence adds up to a mean over V.", "V", type=_NUMBER),
    "outcome": _flag("Fit this covariate, with the label as a regressor.", "COL"),
    "width": _flag("The width of interval to aim for.", "W", type=_POSITIVE),
    "effect": _flag("In place of --width: the gap that a test must detect.", "D", type=_POSITIVE),
    "power": _flag("The chance that the test finds --effect. [default: 0.8]", type=_FRACTION),
    "budget": _flag("In place of --width: the most to spend. With no --cost, in labels.", "B", type=_POSITIVE),
    "cost": _flag("A row's cost, for the label and each costly judge. Repeatable.", "COL=X", _costs, multiple=True),
    # Reports and sheets
    "of": _flag("The command to report.", type=click.Choice(REPORTED), default="mean", show_default=True),
    "title": _flag("The page's heading.", "TEXT"),
    "metric_name": _flag("What the page calls the figure, such as 'Pass rate'.", "TEXT"),
    "target": _flag("Draw a line at V, and give the verdict of --fail-under V in the headline.", "V", type=_NUMBER),
    "output": _flag("Where to write.", "FILE"),
    "n": _flag("How many rows.", "N", type=_COUNT, required=True),
    "show": _flag("What the labeler reads. [default: text, but no verdict]", "COL[,COL]", multiple=True),
    "choices": _flag("The labels allowed. A sheet must be .xlsx, and gets a drop-down.", "A,B,..."),
    "instructions": _flag("What the labeler reads first. A sheet must be .xlsx.", "TEXT"),
    "seed": _flag("Fixes the order. [default: 0]", "N", type=click.IntRange(0, 2**63)),
    # Campaigns
    "overlap": _flag("The share of items that go to two labelers. [default: 0]", "SHARE", type=FiniteNumber(0, 1)),
    "labeler": _flag("Whose labels these are. A label without a name overrules all others.", "NAME"),
    "all_labels": _flag("A row for each label ever given, with its labeler and time."),
    "labelers": _flag("Who gets a link.", "NAME[,NAME]", multiple=True, required=True),
    "host": _flag(
        "Where to listen. Any other address may let other machines in.",
        "ADDRESS",
        default="127.0.0.1",
        show_default=True,
    ),
    "port": _flag("The port. 0 picks a free one.", "N", type=click.IntRange(0, 65535), default=8750, show_default=True),
    "new_links": _flag("Replace every link, so that the old ones stop working."),
    "serve": _flag("Label a simulated campaign yourself, in the browser."),
    # Running
    "jobs": _flag("Threads. [default: all cores]", "N", type=_COUNT),
    "scheduler": _flag("A Dask cluster, whose workers share the reading.", "ADDRESS"),
    "json": _flag("Print JSON Lines and nothing else."),
    "config": _flag("A TOML file of flags, by their names. Typed flags overrule it.", "FILE"),
}
