import importlib.util
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest

import moe_stream as ms
from moe_stream.display.findings import Findings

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
    lead = re.match(r"The mean of gold is ([\d.]+), with a 95% interval from ([\d.]+) to ([\d.]+)\. ", page.text)
    assert list(map(float, lead.groups())) == pytest.approx([record[k] for k in ("estimate", "low", "high")], abs=1e-3)
    assert (len(page.styles("span")), len(page.styles("bar")), html.count("<svg")) == (5, 3, 2)
    assert not re.search(r"https?:|<script|src=|@import|url\((?!#)|href=\"(?!#|data:)", html)


def test_intervals_are_drawn_to_scale(run, scores):
    page = Page(run(f"report {FLAGS} -o -").stdout)
    records = [r for r in run.records(f"compare {FLAGS}") if r["kind"] in ("labels", "expert", "mixture")]
    lengths = [100 - sum(map(float, re.findall(r"[\d.]+", style))) for style in page.styles("span")]
    scales = [length / (record["high"] - record["low"]) for length, record in zip(lengths, records, strict=True)]
    assert scales == pytest.approx([scales[0]] * 5, rel=0.01)


def test_the_curve_passes_through_the_present(scores):
    state = ms.Accumulator(["pred_a", "pred_b"], label="gold")
    state.update(scores)
    mixed, alone = Findings.of(state, {}).curves
    assert mixed.now == (120, state.mean().high - state.mean().low)
    for curve in mixed, alone:
        widths = [width for _, width in curve.points]
        assert len(widths) > 10
        assert widths == sorted(widths, reverse=True)


def test_a_warning_is_in_the_headline(run, scores):
    scores[:100].to_csv("scores.csv", index=False)
    result = run(f"report {FLAGS} -o -")
    assert "its validity is in doubt" in Page(result.stdout).text
    assert "Warning (few-labels)" in Page(result.stdout).text
    assert "few-labels" in result.stderr


def test_a_group_without_labels_leaves_the_others(run, scores):
    scores.loc[1, "team"] = "green"
    scores.to_csv("scores.csv", index=False)
    page = Page(run(f"report {FLAGS} --by team -o -").stdout)
    assert "in 2 of 3 groups" in page.text
    assert "green 0 of 1 labeled too few labels" in page.text


@pytest.mark.parametrize("flags", ["--finite-pool", "--method classical"])
def test_a_fully_labeled_pool_of_one_value(run, scores, flags):
    scores.assign(gold=1).to_csv("scores.csv", index=False)
    assert "is 1, with a" in Page(run(f"report {FLAGS} {flags} -o -").stdout).text


def test_refusals(run, scores, monkeypatch):
    before = Path("scores.csv").read_bytes()
    assert "not be overwritten" in run.error(f"report {FLAGS} -o scores.csv")
    assert Path("scores.csv").read_bytes() == before
    run.error(f"report {FLAGS} --alternative less", status=2)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert "'report' extra" in run.error(f"report {FLAGS}")
    assert not Path("report.html").exists()


def test_a_browser_shows_names_with_tags_as_text(run, scores, tmp_path):
    names = [os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome"]
    browser = next(filter(None, map(shutil.which, names)), None)
    if not browser:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Install Chromium, or name a browser in CHROMIUM.")
    scores.replace("red", GROUP).rename(columns={"pred_a": EXPERT, "gold": LABEL}).to_csv("odd.csv", index=False)
    run(f"report odd.csv --label '{LABEL}' --experts 'pred_*' --by team")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "report.html").as_uri()]
    page = Page(subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode())
    assert all(text in page.text for text in (f"{EXPERT} alone", GROUP, f"mean of {LABEL} is"))
    assert not [tag for tag, attributes in page.elements if tag == "script" or attributes.get("id") == "planted"]
