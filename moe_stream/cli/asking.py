"""The commands that ask a question: the estimating ones, from one table, and `report`."""

from functools import partial
from typing import TYPE_CHECKING

from moe_stream import keywords
from moe_stream.cli import terminal
from moe_stream.cli.commands import Command, Given, command, inputs_argument
from moe_stream.cli.flags import option, options
from moe_stream.errors import UsageError

if TYPE_CHECKING:
    from moe_stream.question import Question
    from moe_stream.states import EitherState

HELP = {
    "mean": """Estimate the label's mean, such as a pass rate.

    \b
      moe-stream mean scores.csv --label gold --experts 'pred_*'
      moe-stream mean items.csv --id item --join gpt=gpt.jsonl --join labels.csv \\
          --label gold --experts '*.score'
    """,
    "rank": """Rank systems, and say which ranks are settled.

    Each group of --by gets its mean, and the ranks that it may hold; those ranges are all true at once. If the
    systems answered the same prompts, name that column with --cluster: paired differences settle more.

    \b
      moe-stream rank scores.csv --label gold --experts 'pred_*' --by system --cluster prompt
    """,
    "diff": """Estimate one group's mean minus another's.

    --cluster pairs the rows that answer one prompt. With --fail-under -0.02 it is a gate that passes only if the new
    system is shown to be at most 0.02 worse.

    \b
      moe-stream diff scores.csv --label gold --experts 'pred_*' --by system --cluster prompt \\
          --groups new,old --fail-under -0.02
    """,
    "trend": """Follow the mean over time, and alert when it drifts.

    Each period needs its own random sample of labels. With a threshold it exits with 3 while an alert stands, or if
    the last seven periods that have rows all await labels.

    \b
      moe-stream trend scores.csv --label gold --experts 'pred_*' --time ts --every day --window 7
      moe-stream trend run.moe --alert-under 0.8
    """,
    "classifier": """Estimate a classifier's precision, recall and more.

    The label is 1 where a row should be flagged. Flagged and other rows may be labeled at different rates, as
    `sample --by` draws them.

    \b
      moe-stream classifier scores.csv --label gold --decision flagged --no-experts
      moe-stream classifier scores.csv --label gold --decision risk --threshold 0.8 --experts risk
    """,
    "shares": """Estimate the share of each value, such as a rating.

    \b
      moe-stream shares scores.csv --label stars --experts 'pred_*'
    """,
    "quantile": """Estimate quantiles of the label.

    \b
      moe-stream quantile scores.csv --label gold --experts 'pred_*' -q 0.5 -q 0.9
    """,
    "ols": """Fit a linear regression of the label on covariates.

    \b
      moe-stream ols scores.csv --label gold --experts 'pred_*' --covariates length,age
    """,
    "logistic": """Fit a logistic regression of a label between 0 and 1.

    \b
      moe-stream logistic scores.csv --label gold --experts 'pred_*' --covariates length,age
    """,
    "poisson": """Fit a Poisson regression of a label that is a count.

    \b
      moe-stream poisson scores.csv --label gold --experts 'pred_*' --covariates length,age
    """,
    "plan": """Say how many labels an aim for the mean takes.

    The forecast rests on the labels so far. If you will stop by --until-width, plan with --anytime.
    With --cost it finds the cheapest way, and says which judges to run on how many rows. With --by, a cost or a
    budget gives one plan for the overall mean, split among the groups.

    \b
      moe-stream plan scores.csv --label gold --experts 'pred_*' --width 0.05
      moe-stream plan scores.csv --label gold --experts 'pred_*' --cost gold=2 --cost pred_gpt=0.01 --budget 1000
    """,
    "audit": """Show how each judge agrees with the labels, and which to keep.

    The judges come in the order in which they are worth adding, with what the labels are worth so far. Use it to
    choose the next run's judges; the interval to report from this run is still that of them all.

    \b
      moe-stream audit scores.csv --label gold --experts 'pred_*'
    """,
    "compare": """Compare the mean's interval with and without each judge.

    It estimates the mean with labels alone, each judge alone, their plain average, the mixture, and the mixture
    without each judge. A judge whose absence leaves the width as it was can be dropped.

    \b
      moe-stream compare scores.csv --label gold --experts 'pred_*'
    """,
}
"""Each estimating command. Its own flags are in `keywords.QUESTIONS`."""

WATCHED = ("mean", "rank", "diff", "shares", "quantile", "ols", "logistic", "poisson")


def _estimating_command(name: str) -> Command:
    flags = [*keywords.QUESTIONS[name], *keywords.INPUT, *keywords.INTERVAL, "json"]
    flags += keywords.GATE if name in keywords.GATED else ()
    flags += ("watch", "until_width") if name in WATCHED else ()
    return Command(name, partial(_estimate, name), HELP[name], [inputs_argument(), *options(*flags)])


def _estimate(name: str, given: Given) -> None:
    from moe_stream.cli.printout import conclude
    from moe_stream.gates import Gate
    from moe_stream.question import Question

    gate = Gate(given.get("fail_under"), given.get("fail_over"))
    if "watch" in given or "until_width" in given:
        from moe_stream.cli.watch import follow  # It imports rich, which one answer need not wait for.

        follow(given.input_spec(), name, given, gate, as_json=given.as_json)
    else:
        question = Question.of(name, given)
        conclude(question.calls(_read(given, question)), gate, as_json=given.as_json, pairs=question.lists_pairs)


@command(
    inputs_argument(),
    *options("of", "title", *keywords.FRAMING),
    option("output", default="report.html", show_default=True, help="- prints the page."),
    *options(*(keyword for name in keywords.REPORTED for keyword in keywords.QUESTIONS[name])),
    *options(*keywords.INPUT, *keywords.INTERVAL, "json"),
)
def report(given: Given) -> None:
    """Write an answer, with plots, as one HTML page.

    It takes the flags of the command that --of names. The page needs no other file and no network.

    \b
      moe-stream report scores.csv --label gold --experts 'pred_*' --metric-name 'Pass rate' --target 0.8
      moe-stream report scores.csv --label gold --experts 'pred_*' --of rank --by system --cluster prompt
    """
    from moe_stream.cli.printout import show_answers, show_notes
    from moe_stream.question import Question
    from moe_stream.reporting.framing import Framing
    from moe_stream.reporting.write import check_report, page_of
    from moe_stream.storage.files import write_atomic

    question, output = Question.of(given["of"], given), given["output"]
    if given.as_json and output == "-":
        raise UsageError("--json and -o - would both write to standard output. Give -o a file.")
    framing = Framing.of(given)
    check_report(question, output, framing)
    page, answers = page_of(_read(given, question), question, given.get("title"), framing)
    if output == "-":
        show_notes(answers)
        terminal.show_bytes(page)
        return
    write_atomic(output, page)
    if given.as_json and question.name == "mean":
        terminal.show_json(*answers[-1].records())
        show_notes(answers)
    else:
        show_answers(answers, as_json=given.as_json, pairs=question.lists_pairs)
    terminal.tell(f"Wrote {output}.")


def _read(given: Given, question: "Question") -> "EitherState":
    """The state of the inputs. The notes from reading them are printed at once, since the question may fail."""
    from moe_stream.feeding.inputs import add_reading_notes

    with terminal.progress() as on_source:
        gathered = question.gather(given.input_spec(), on_source)
    terminal.note(gathered.notes_with_repeats)
    add_reading_notes(gathered.state, gathered.notes_with_repeats)
    return gathered.state


COMMANDS = [*map(_estimating_command, HELP), report]
