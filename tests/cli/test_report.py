import importlib.util
import os
import re
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest

import moe_stream as ms
from moe_stream.reporting.forecast import curves_of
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
        ("shares --by system", "Here are the shares for 3 of 3 groups."),
        ("quantile -q 0.9 -q 0.1", "The 90% quantile of gold is "),
        ("quantile --by system", "By system, the median of gold runs from 0 to 1."),
        ("ols --covariates ease", "gold rises with ease."),
        ("logistic --covariates ease", "gold rises with ease."),
        ("poisson --covariates ease --by system", "Here are the coefficients for 3 of 3 groups."),
    ],
)
def test_every_question_leads_with_its_answer_and_ends_with_the_experts(run, systems, question, lead):
    flags = f"{question} systems.csv --label gold --experts judge"
    assert run.records(f"report --of {flags} --title 'Week 9'") == run.records(flags)
    html = Path("report.html").read_text("utf-8")
    assert re.match(rf"Week 9 \d+ \w+ \d{{4}} {re.escape(lead)}", Page(html[html.index("<body>") :]).text)
    assert re.findall("<h2>(.*)</h2>", html)[-1] == "Which experts carry the weight"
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
    assert all(text in page.text for text in (f"{EXPERT} weight", GROUP, f"rate of {LABEL} is"))
    assert not [tag for tag, attributes in page.elements if tag == "script" or attributes.get("id") == "planted"]
