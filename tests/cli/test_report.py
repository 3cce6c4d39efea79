import importlib.util
import os
import re
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import moe_stream as ms
from moe_stream.reporting.forecast import curves_of
from moe_stream.reporting.order import own_order
from tests.browser import chromium

FLAGS = "scores.csv --label gold --experts 'pred_*'"
EXPERT = "pred_<b id=planted>$x^$</b><script>document.title=1</script>"
GROUP, LABEL = "</style><img src=x id=planted>", "</title><u id=planted>{{ 7 * 7 }}"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.texts = [], []
        self.feed(html)
        self.text = " ".join("".join(self.texts).split())

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)

    def styles(self, name):
        return [attributes["style"] for _, attributes in self.elements if attributes.get("class") == name]


def test_it_leads_with_the_answer_and_needs_nothing_else(run, scores):
    run(f"report {FLAGS}")
    html, (record,) = Path("report.html").read_text("utf-8"), run.records(f"mean {FLAGS}")
    page = Page(html[html.index("<body>") :])
    pattern = r"Rate of gold \d+ \w+ \d{4} The rate of gold is about ([\d.]+)% \(([\d.]+)% to ([\d.]+)%\)\. "
    figures = [float(figure) / 100 for figure in re.match(pattern, page.text).groups()]
    assert figures == pytest.approx([record[key] for key in ("estimate", "low", "high")], abs=1e-3)
    assert (len(page.styles("span")), len(page.styles("bar")), html.count("<svg")) == (2, 0, 2)
    audited = [f"{r['expert']}{r['effective_labels']:.0f}" for r in run.records(f"audit {FLAGS}")]
    assert re.findall(r"pred_[abc]\d{3}", page.text) == audited
    assert not re.search(r"https?:|<script|src=|@import|url\((?!#)|href=\"(?!#|data:)", html)


def test_intervals_are_drawn_to_scale(run, scores):
    page = Page(run(f"report --of classifier {FLAGS} --decision x --threshold 0 -o -").stdout)
    records = run.records(f"classifier {FLAGS} --decision x --threshold 0")
    lengths = [100 - sum(map(float, re.findall(r"[\d.]+", style))) for style in page.styles("span")]
    scales = [length / (record["high"] - record["low"]) for length, record in zip(lengths, records, strict=True)]
    assert scales == pytest.approx([scales[0]] * 6, rel=0.01)


def test_the_curve_passes_through_the_present(scores):
    state = ms.Accumulator(["pred_a", "pred_b"], label="gold")
    state.update(scores)
    mixed, alone = curves_of(state, state.mean(), {})
    assert mixed.now == (120, state.mean().high - state.mean().low)
    for curve in mixed, alone:
        widths = [width for _, width in curve.points]
        assert len(widths) > 10
        assert widths == sorted(widths, reverse=True)


def test_a_warning_is_in_the_headline(run, scores):
    scores[:100].to_csv("scores.csv", index=False)
    result = run(f"report {FLAGS} -o -")
    assert "this answer is in doubt" in Page(result.stdout).text
    assert "Warning (few-labels)" in Page(result.stdout).text
    assert "few-labels" in result.stderr


def test_a_group_without_labels_leaves_the_others(run, scores):
    scores.loc[1, "team"] = "green"
    scores.to_csv("scores.csv", index=False)
    page = Page(run(f"report {FLAGS} --by team -o -").stdout)
    assert "in 2 of 3 groups" in page.text
    assert "green 0 of 1 labeled needs 2 labels" in page.text


@pytest.mark.parametrize("flags", ["--finite-pool", "--method classical"])
def test_a_fully_labeled_pool_of_one_value(run, scores, flags):
    scores.assign(gold=1).to_csv("scores.csv", index=False)
    assert re.search(r"The rate of gold is 100%\.", Page(run(f"report {FLAGS} {flags} -o -").stdout).text)


@pytest.mark.parametrize(
    ("question", "lead"),
    [
        ("rank --by system --cluster prompt --pairs", "high is the best."),
        ("diff --by system --cluster prompt --groups low,high", "high is higher than low."),
        ("classifier --decision judge --threshold 0.5", "The classifier catches about "),
        ("shares", "The largest estimated share of gold is "),
        ("shares --by system", "The value 0 has the largest estimated share of gold in 2 of 3 groups."),
        ("quantile -q 0.9 -q 0.1", "The 90% quantile of gold is "),
        ("quantile --by system", "By system, the median of gold runs from 0 to 1."),
        ("ols --covariates ease", "gold rises with ease."),
        ("logistic --covariates ease", "gold rises with ease."),
        ("poisson --covariates ease --by system", "gold rises with ease (in 3 of 3 groups)."),
    ],
)
def test_every_question_leads_with_its_answer_and_ends_with_the_judges(run, systems, question, lead):
    flags = f"{question} systems.csv --label gold --experts judge"
    assert run.records(f"report --of {flags} --title 'Week 9'") == run.records(flags)
    html = Path("report.html").read_text("utf-8")
    assert re.match(rf"Week 9 \d+ \w+ \d{{4}} {re.escape(lead)}", Page(html[html.index("<body>") :]).text)
    assert re.findall("<h2>(.*)</h2>", html)[-1] == "Which judges carry the weight"
    assert not re.search(r"\b(nan|inf|None)\b", html)


def test_a_leaderboard_is_in_order_with_its_ranks_and_percentages(run, systems):
    flags = "systems.csv --label gold --experts judge --by system --cluster prompt"
    text = Page(run(f"report --of rank {flags} -o -").stdout).text
    rows = re.findall(r"(\d)(?:–(\d))? (\w+) 60 of 200 labeled ([\d.]+)%", text)
    found = [(name, int(best), int(worst or best), float(share) / 100) for best, worst, name, share in rows]
    assert found == [
        (r["group"], r["best_rank"], r["worst_rank"], pytest.approx(r["estimate"], abs=0.005))
        for r in run.records(f"rank {flags}")
    ]
    assert "unless they share prompt" in text


@pytest.mark.parametrize("question", ["rank", "diff --groups high --groups '{}'", "shares", "quantile"])
def test_names_and_titles_with_tags_stay_text(run, systems, question):
    systems.replace("low", GROUP).rename(columns={"gold": LABEL}).to_csv("odd.csv", index=False)
    flags = f"odd.csv --label '{LABEL}' --no-experts --by system --title '{EXPERT}'"
    page = Page(run(f"report --of {question.format(GROUP)} {flags} -o -").stdout)
    assert all(text in page.text for text in (GROUP, LABEL, EXPERT))
    assert not [tag for tag, attributes in page.elements if tag == "script" or attributes.get("id") == "planted"]


def test_the_audit_shows_names_with_tags_as_text(run, scores):
    scores.rename(columns={"pred_a": EXPERT}).to_csv("scores.csv", index=False)
    page = Page(run(f"report {FLAGS} -o -").stdout)
    assert f"{EXPERT!r}" in page.text
    assert page.text.count(EXPERT) == 2
    assert not [tag for tag, attributes in page.elements if tag == "script" or attributes.get("id") == "planted"]


def test_a_bound_that_is_infinite_and_a_metric_that_is_undefined(run, scores):
    text = Page(run("report --of quantile -q 0.999 scores.csv --label x --no-experts -o -").stdout).text
    assert "the labels give no other limit" in text
    text = Page(run(f"report --of classifier {FLAGS} --decision x --threshold 99 -o -").stdout).text
    assert "The classifier flags nothing." in text
    assert "n/a (0% to 100%)" in re.sub(r"\.0+%", "%", text)


def test_an_ignored_warning_is_a_note(run, scores):
    scores[:100].to_csv("scores.csv", index=False)
    text = Page(run(f"report {FLAGS} --ignore few-labels -o -").stdout).text
    assert "in doubt" not in text
    assert "set aside with --ignore" in text


def test_another_questions_flag_is_refused(run, scores):
    assert "--pairs goes with --of rank" in run.error(f"report {FLAGS} --pairs", 2)
    assert "--threshold goes with --of classifier" in run.error(f"report {FLAGS} --threshold 0", 2)


def test_refusals(run, scores, monkeypatch):
    before = Path("scores.csv").read_bytes()
    assert "not be overwritten" in run.error(f"report {FLAGS} -o scores.csv")
    assert Path("scores.csv").read_bytes() == before
    run.error(f"report {FLAGS} --alternative less", status=2)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert "'report' extra" in run.error(f"report {FLAGS}")
    assert not Path("report.html").exists()


def test_a_browser_shows_names_with_tags_as_text(run, scores, tmp_path):
    browser = chromium()
    scores.replace("red", GROUP).rename(columns={"pred_a": EXPERT, "gold": LABEL}).to_csv("odd.csv", index=False)
    run(f"report odd.csv --label '{LABEL}' --experts 'pred_*' --by team")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "report.html").as_uri()]
    page = Page(subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode())
    assert all(text in page.text for text in (EXPERT, GROUP, f"rate of {LABEL} is"))
    assert not [tag for tag, attributes in page.elements if tag == "script" or attributes.get("id") == "planted"]


def lead_of(html):
    return Page(re.search('<p class="lead.*?</p>', html, re.DOTALL)[0]).text


def written(state, **options):
    ms.report(state, "report.html", **options)
    return Path("report.html").read_text("utf-8")


def test_the_headline_has_the_metrics_name_and_the_gates_verdict(run, scores):
    state = ms.read(scores, label="gold", experts="pred_*", by="team")
    whole = ms.read(scores, label="gold", experts=[])
    low, one_sided = whole.mean().low, whole.mean(alternative="greater").low
    words = {"met": "above", "failed": "below", "inconclusive": "not clearly above or below"}
    targets = [0.2, 0.5, 0.8, round((low + one_sided) / 2, 3)]
    verdicts = [ms.gate(whole, fail_under=target) for target in targets]
    assert verdicts == ["met", "inconclusive", "failed", "met"]
    for target, verdict in zip(targets, verdicts, strict=True):
        html = written(whole, target=target, metric_name="pass rate")
        assert re.fullmatch(
            rf"Pass rate is about .*\), {words[verdict]} the target of {100 * target:g}%\.", lead_of(html)
        )
        assert ("reaches just past the target" in html) == (target == targets[-1])
        assert len(Page(html).styles("grid target")) == 1

    bounds = [group.mean(alternative="greater").low for group in state.groups.values()]
    target = round((min(bounds) + state.overall(alternative="greater").low) / 2, 3)
    assert ms.gate(state, fail_under=target) == "inconclusive"
    assert re.search(
        "above the target of .*, but that is not shown for . of the 2", lead_of(written(state, target=target))
    )


def test_the_targets_line_is_drawn_to_scale(run, scores):
    (record,) = run.records(f"mean {FLAGS}")
    page = Page(run(f"report {FLAGS} --target {record['low']} -o -").stdout)
    assert page.styles("span")[0].startswith(page.styles("grid target")[0] + ";")


def test_a_warning_leaves_the_target_without_a_verdict(run, scores):
    scores[:100].to_csv("scores.csv", index=False)
    lead = lead_of(run(f"report {FLAGS} --target 0.01 -o -").stdout)
    assert lead.endswith("not shown to be above or below the target of 1%. But this answer is in doubt.")


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ("rank --by system --target 0.5", "Of the 3, 1 is shown to be above the target of 50%."),
        ("rank --by system --target 0.5 --lower-is-better", "Of the 3, 2 are shown to be below the target of 50%."),
        (
            "diff --by system --groups high,low --target 0",
            "high minus low, is above the target of 0 percentage points.",
        ),
        ("quantile -q 0.9 --target 0.5", ", above the target of 0.5."),
        ("trend --time day --target 0.99", ", below the target of 99%."),
    ],
)
def test_other_questions_take_a_target_and_a_name(run, systems, question, words):
    systems.assign(day="2026-01-05").to_csv("systems.csv", index=False)
    html = run(f"report --of {question} systems.csv --label gold --no-experts --metric-name '{LABEL}' -o -").stdout
    assert words in lead_of(html)
    assert Page(html).styles("grid target")
    assert LABEL in Page(html).text
    assert "<u id" not in html


def test_a_target_that_cannot_apply_is_refused(run, scores):
    assert "such as 0.8 for 80%" in run.error(f"report {FLAGS} --target 80", 2)
    assert "one --target cannot apply" in run.error(f"report {FLAGS} --of shares --target 0.5", 2)
    with pytest.raises(ms.InputError, match="target=: expected a finite number"):
        written(ms.read(scores, label="gold", experts=[]), target="high")
    assert not Path("report.html").exists()


def test_a_grouped_page_gives_the_labels_one_worth_and_no_forecast(run, systems):
    flags = "systems.csv --label gold --experts judge --by system --cluster prompt"
    html, records = run(f"report {flags} -o -").stdout, run.records(f"mean {flags}")
    assert re.findall(r"worth ([\d,]+) labels", html) == [f"{records[-1]['effective_labels']:,.0f}"] * 2
    assert "<svg" not in html


@pytest.mark.filterwarnings("ignore::moe_stream.MoeStreamWarning")
def test_no_gain_is_claimed_beside_an_interval_that_is_no_narrower(run):
    def states():
        for seed in range(300):
            rng = np.random.default_rng(seed)
            truth = rng.random(400) < 0.9
            gold = np.where(np.arange(400) < 30, truth, np.nan)
            yield ms.read({"gold": gold, "judge": rng.normal(truth, 0.5)}, label="gold", experts="judge")

    def has_less_variance_but_is_wider(state):
        result, alone = state.mean(), state.mean().labels_only
        return result.effective_labels > 1.1 * 30 and result.high - result.low > alone.high - alone.low

    html = written(state := next(filter(has_less_variance_but_is_wider, states())))
    assert "worth" not in str(state.mean())
    assert "add little or nothing" in html
    assert "worth" not in html.lower()


@pytest.mark.parametrize(
    "names",
    [
        ["-1", "2", "2.5", "10"],
        ["2026-01-09", "2026-01-10", "2026-02-01", "unknown"],
        ["12/30/2025", "1/2/2026", "1/10/2026", "2/1/2026"],
        ["01/02/2026", "02/02/2026", "28/02/2026", "01/03/2026"],
        ["Jan", "Feb", "Mar", "Apr"],
        ["week 8", "week 9", "week 10", "week 11"],
    ],
)
def test_dates_and_numbers_stay_in_their_own_order_except_in_a_ranking(run, names):
    gold = np.concatenate([np.arange(100) < passed for passed in (50, 80, 20, 60)])
    state = ms.read(pd.DataFrame({"gold": gold, "when": np.repeat(names, 100)}), label="gold", experts=[], by="when")

    def order(**options):
        return re.findall("<span>(.*?)</span> <small>100 of", written(state, **options))

    assert order() == order(of="quantile") == names
    assert order(of="rank") == [names[place] for place in (1, 3, 0, 2)]


def test_groups_that_are_only_names_have_no_order_of_their_own():
    assert own_order(["gpt-4", "llama-3", "claude"]) is None
    assert own_order([("b", "9"), ("a", "10"), ("a", "9")]) == [2, 1, 0]


def test_notes_on_reading_come_last(run, scores):
    html = run(f"report {FLAGS} --by team --where 'x<2' -o -").stdout
    assert re.findall("<h2>(.*)</h2>", html)[-1] == "Notes on reading the files"
    assert html.index("rows left out") > html.index("Notes on reading the files")


@pytest.mark.parametrize("question", ["mean", "rank"])
def test_a_count_in_a_note_on_several_groups_is_given_as_one_groups(run, question):
    gold = np.concatenate([np.arange(labels) % 2 for labels in (12, 20, 50)])
    pd.DataFrame({"gold": gold, "team": np.repeat(list("abc"), (12, 20, 50))}).to_csv("t.csv", index=False)
    result = run(f"report --of {question} t.csv --label gold --no-experts --by team -o -")
    for text in Page(result.stdout).text, result.stderr:
        assert re.findall(r"In groups ('.'), ('.')\. For example, in '(.)': With only (\d+) labels", text) in (
            [("'a'", "'b'", "a", "12")],
            [("'b'", "'a'", "b", "20")],
        )
    assert ("Some groups' own figures are in doubt" in lead_of(result.stdout)) == (question == "mean")
