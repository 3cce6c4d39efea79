"""What counts as a score or a label in each tool's log, and how the failed calls are counted."""

import json
from pathlib import Path

import pytest

import moe_stream as ms
from moe_stream.reading import limits
from tests import logs

NAN = float("nan")


def failed_calls(record):
    (message,) = [note["message"] for note in record["notes"] if note["code"] == "failed-calls"] or [""]
    return message


def value_of(run, label, flags=""):
    """The label of the one row of `log` that follows two with a 0 and a 1; None if that counts as a failed call."""
    (record,) = run.records(f"mean log --label {label} --no-experts {flags}")
    if record["n_labeled"] == 2:
        assert "as missing: 1." in failed_calls(record)
        return None
    assert not failed_calls(record)
    return round(3 * record["estimate"] - 1, 9)


# Batch results


def chat(content, reason="stop", tokens=9, **message):
    choice = {"message": {"content": content} | message, "finish_reason": reason}
    return {"response": {"status_code": 200, "body": {"choices": [choice], "usage": {"completion_tokens": tokens}}}}


def response(content, part="output_text", **body):
    output = [{"type": "message", "content": [{"type": part, "text": content}]}]
    return {"response": {"status_code": 200, "body": {"status": "completed", "output": output} | body}}


def message(content, reason="end_turn"):
    reply = {"content": [{"type": "text", "text": content}], "stop_reason": reason}
    return {"result": {"type": "succeeded", "message": reply}}


PLACES = {
    chat: "response.body.choices.0.message.content",
    response: "response.body.output.0.content.0.text",
    message: "result.message.content.0.text",
}


def write_batch(*results):
    Path("log").write_bytes(logs.lines({"custom_id": f"q{i}"} | result for i, result in enumerate(results)))


@pytest.mark.parametrize(
    ("reply", "options", "cause"),
    [
        (chat, {"reason": "length"}, "cut short"),
        (chat, {"reason": "content_filter"}, "filtered"),
        (chat, {"refusal": "No."}, "refused"),
        (response, {"status": "incomplete", "incomplete_details": {"reason": "max_output_tokens"}}, "cut short"),
        (response, {"status": "incomplete", "incomplete_details": {"reason": "content_filter"}}, "filtered"),
        (response, {"status": "failed"}, "erred"),
        (response, {"part": "refusal"}, "refused"),
        (message, {"reason": "max_tokens"}, "cut short"),
        (message, {"reason": "pause_turn"}, "cut short"),
        (message, {"reason": "refusal"}, "refused"),
    ],
)
def test_a_reply_that_did_not_end_is_missing_by_any_name(run, reply, options, cause):
    write_batch(reply('{"score": 0}'), reply('{"score": 1}'), reply('{"score": 5}', **options))
    for label, flags in [
        ("text.score", ""),
        ("text", "--extract text '[0-9]'"),
        (f"{PLACES[reply]}.score", ""),
        (PLACES[reply], f"--extract {PLACES[reply]} '[0-9]'"),
    ]:
        assert value_of(run, label, flags) is None
    assert f"By cause: {cause} 1. [failed-calls]" in run("mean log --label text.score --no-experts").stderr


def test_a_judge_that_is_allowed_one_token_is_not_cut_short(run):
    write_batch(*(chat(word, "length", tokens=1) for word in ("No", "Yes", "Yes")))
    assert value_of(run, "text") == 1


@pytest.mark.parametrize(
    ("text", "score"),
    [
        ('<think>Say ```json\n{"score": 2}\n```?</think>\n{"score": 4}', 4),
        ('<thinking>{"score": 2}</thinking>```json\n{"score": 4}\n```', 4),
        ('Perhaps ```json\n{"score": 2}\n```\n</think>\n\n{"score": 4}', 4),
        ('So:\n```json\n{"score": 4, "reason": "It shows </think> tags."}\n```', 4),
        ('<think>Perhaps ```json\n{"score": 2}\n```', None),
        ('<think>Perhaps {"score": 2}</think>', None),
    ],
)
def test_the_verdict_comes_after_the_thinking(run, text, score):
    replies = ['{"score": 0}', '{"score": 1}', text]
    for write in (
        (lambda: write_batch(*map(chat, replies))),
        (lambda: logs.write_csv("log", [{"text": r} for r in replies])),
    ):
        write()
        assert value_of(run, "text.score") == score
        assert value_of(run, "text", r"--extract text 'score\W+([0-9])'") == score


def test_a_bare_verdict_and_a_pattern_see_no_thinking_unless_the_pattern_asks(run):
    write_batch(chat("<think>1</think>0"), chat("<think>0</think> 1"), chat("<think>score 2</think>\n4"))
    assert value_of(run, "text") == value_of(run, "text", r"--extract text '</think>\s*(\d)'") == 4
    write_batch(chat("score 0"), chat("score 1"), chat("<think>score 2</think> I cannot say."))
    assert "no match" in run.error("mean log --label text --no-experts --extract text 'score (.)'")
    write_batch(chat('{"score": 0}'), chat('{"score": 1}'), chat("I cannot say."))
    assert value_of(run, "text.score") is None


# promptfoo


def assertion(score, kind="contains", reason="Because.", **settings):
    return {"pass": score >= 0.5, "score": score, "reason": reason, "assertion": {"type": kind} | settings}


def down(**settings):
    return assertion(0, "llm-rubric", "Timed out", **settings) | {"metadata": {"graderError": True}}


def in_set(*members, **settings):
    """A set is followed by its members."""
    score = sum(member["score"] for member in members) / len(members)
    passes = score >= settings["threshold"] if "threshold" in settings else all(m["pass"] for m in members)
    return [
        {"pass": passes, "score": score, "componentResults": members, "metadata": {"assertionSet": settings}},
        *members,
    ]


def write_promptfoo(parts, passes, score=0.25, **test):
    results = logs.promptfoo_results([{"item": "m", "score": score} for score in (0, 1, 1)])
    for result in results:
        result["namedScores"] = result["gradingResult"]["namedScores"] = dict.fromkeys("mn", result["score"])
    results[2] |= {"success": passes, "score": score, "testCase": test}
    results[2]["gradingResult"] |= {"pass": passes, "score": score, "componentResults": parts}
    Path("log").write_bytes(logs.lines(results))


@pytest.mark.parametrize(
    "parts",
    [
        [down(metric="m")],
        [down(metric="{{ item }}")],
        in_set(down(), assertion(1), metric="m"),
        in_set(down(metric="m"), assertion(1)),
        [assertion(0, "similar", "Quota exceeded", metric="m")],
        [assertion(0, "not-similar:dot", "Embedding not found", metric="m")],
        [assertion(0, "factuality", "API error: 500", metric="m")],
    ],
)
def test_a_promptfoo_grader_that_is_down_leaves_what_derives_from_it_missing(run, parts):
    write_promptfoo(parts, passes=False)
    for label in "success", "score", "namedScores.m", "gradingResult.namedScores.m", "gradingResult.pass":
        assert value_of(run, label) is None
    assert value_of(run, "gradingResult.componentResults.0.score") is None
    assert value_of(run, "namedScores.n") == 1


@pytest.mark.parametrize(
    ("parts", "test", "passes", "success", "score"),
    [
        ([assertion(0), down()], {}, False, 0, None),
        ([assertion(0), down()], {"threshold": 0.5}, False, None, None),
        ([assertion(0, weight=3), down()], {"threshold": 0.5}, False, 0, None),
        ([assertion(1), down()], {"threshold": 0.5}, True, 1, None),
        (in_set(assertion(0), down()), {}, False, 0, None),
        (in_set(assertion(0), down(), threshold=0.5), {}, False, None, None),
        ([assertion(1), down(weight=0)], {}, True, 1, 0.25),
        ([assertion(0), down()], {"assertScoringFunction": "file://mine.js"}, False, None, None),
        ([down(), assertion(1, "human")], {}, True, 1, 0.25),
        ([assertion(0, "similar", "Similarity 0.00 is less than threshold 0.75")], {}, False, 0, 0.25),
        ([assertion(0, "javascript", "No output")], {}, False, 0, 0.25),
    ],
)
def test_a_promptfoo_result_stands_if_no_answer_of_the_grader_would_change_it(run, parts, test, passes, success, score):
    write_promptfoo(parts, passes, **test)
    assert (value_of(run, "success"), value_of(run, "score")) == (success, score)


# DeepEval


@pytest.mark.parametrize(("other_passes", "success"), [(True, None), (False, 0)])
def test_a_deepeval_case_fails_only_by_a_metric_that_ran(run, other_passes, success):
    cases = [{"name": "a", "success": bool(i), "metricsData": [{"name": "m", "score": i}]} for i in (0, 1)]
    metrics = [{"name": "m", "error": "Timeout", "score": 0, "success": False}, {"name": "n", "success": other_passes}]
    Path("log").write_text(json.dumps({"testCases": [*cases, {"name": "c", "success": False, "metricsData": metrics}]}))
    assert [value_of(run, label) for label in ("success", "scores.m", "metricsData.0.score")] == [success, None, None]


def test_deepevals_link_leads_to_the_run(run):
    Path("log").write_text('{"testRunLink": "https://example.com/run"}')
    assert ".latest_run_full.json" in run.error("mean log --label scores.m --no-experts")


# Inspect

FAILED = {"value": NAN, "reason": "grader_failed"}
ERROR = {"error": {"message": "Crashed"}}


def inspect_samples(last):
    return [
        logs.inspect_sample({"item": i, "score": score}) | (last if i == 2 else {}) for i, score in enumerate([0, 1, 1])
    ]


@pytest.mark.parametrize(
    ("score", "sample", "value"),
    [
        (FAILED, {}, None),
        ({"value": NAN}, {}, None),
        ({"value": "I", "explanation": "Grade not found in model output: Hm."}, {}, None),
        (FAILED | {"value": "P", "history": [FAILED, {"value": "P"}]}, {}, 0.5),
        (FAILED | {"history": [FAILED, {"value": "UNCHANGED"}]}, {}, None),
        ({"value": "I", "reason": "refusal"}, {}, 0),
        ({"value": "I"}, {"limit": {"type": "token"}}, 0),
        ({"value": "I"}, ERROR, 0),
        ({}, ERROR | {"scores": {}}, None),
    ],
)
def test_what_inspect_or_a_person_has_scored_is_a_score(run, score, sample, value):
    samples = inspect_samples({"scores": {"judge": score}} | sample)
    header = logs.inspect_header(config={"score_on_error": False})
    for log in logs.inspect_archive(samples, header), json.dumps(header | {"samples": samples}).encode():
        Path("log").write_bytes(log)
        assert value_of(run, "scores.judge") == value


def test_an_invalidated_sample_is_no_row(run):
    Path("log").write_bytes(logs.inspect_archive(inspect_samples({"invalidation": {"author": "a"}})))
    line = "mean log --label scores.judge --no-experts"
    assert [(r["n_labeled"], r["n_unlabeled"]) for r in run.records(line)] == [(2, 0)]
    assert "invalidated samples, which are left out: 1." in run(line).stderr


@pytest.mark.parametrize(
    ("reducer", "metric", "said"),
    [("pass_at_2", "accuracy", "pass_at_2"), ("mean", "f1", "f1"), ("mean", "mean", None)],
)
def test_a_figure_of_inspects_that_is_no_mean_is_named(run, reducer, metric, said):
    results = {"scores": [{"name": "judge", "metrics": {metric: {}, "stderr": {}}}]}
    header = logs.inspect_header(config={"epochs_reducer": [reducer]}) | {"results": results}
    for log in (
        logs.inspect_archive(inspect_samples({}), header),
        json.dumps(header | {"samples": inspect_samples({})}).encode(),
    ):
        Path("log").write_bytes(log)
        notes = run("mean log --label scores.judge --no-experts").stderr
        assert repr(said) in notes if said else "own figure" not in notes


def test_a_long_transcript_does_not_hide_the_scores(run):
    long = "x" * (limits.LINE_BYTES + limits.BLOCK_BYTES + 1)
    samples = inspect_samples({"messages": [long], "scores": {"judge": {"value": "P", "metadata": {"grading": long}}}})
    cases = [
        {"name": i, "turns": [long] * (i == 0), "metricsData": [{"name": "judge", "score": i}]} for i in (0, 1, 0.5)
    ]
    for log in (
        logs.inspect_archive(samples, frame_bytes=5 << 20),
        json.dumps(logs.inspect_header() | {"samples": samples}).encode(),
        json.dumps({"conversationalTestCases": cases}).encode(),
    ):
        Path("log").write_bytes(log)
        assert value_of(run, "scores.judge") == 0.5


def test_a_sample_in_chunks_is_one_row(run):
    members = [("header.json", logs.inspect_header())]
    for sample in inspect_samples({}):
        parts = {"sample": sample, "metadata": {"gold": sample["id"]}, "events/0": [{}], "skeleton": {}}
        members += [(f"samples/{sample['id']}_epoch_1/{name}.json", part) for name, part in parts.items()]
    Path("log").write_bytes(logs.zipped([(name, json.dumps(value).encode()) for name, value in members]))
    assert (value_of(run, "scores.judge"), value_of(run, "metadata.gold")) == (1, 2)


# Label Studio


def reviews(*verdicts):
    return {"reviews": [{"id": 9 + i, "accepted": accepted} for i, accepted in enumerate(verdicts)][::-1]}


@pytest.mark.parametrize(
    ("first", "second", "value", "said"),
    [
        ({"last_action": "rejected"}, {}, 4, "rejected"),
        (reviews(True, False), {}, 4, "rejected"),
        (reviews(False, True), {}, 3, None),
        (reviews(False) | {"last_action": "updated"}, {}, 3, None),
        (reviews(False) | {"last_action": "fixed_and_accepted"}, {}, 3, None),
        ({}, {"ground_truth": True}, 4, "ground truth overrules"),
        ({}, {"ground_truth": True, "was_cancelled": True}, 2, "cancelled annotations"),
    ],
)
def test_a_voided_annotation_is_no_label(run, first, second, value, said):
    annotations = [
        [logs.annotation(0)],
        [logs.annotation(1)],
        [logs.annotation(2) | first, logs.annotation(4, 2) | second],
    ]
    Path("log").write_text(
        json.dumps([{"id": i, "data": {}, "annotations": each} for i, each in enumerate(annotations)])
    )
    assert value_of(run, "labels.gold", "--id id --duplicates mean") == value
    notes = run("mean log --label labels.gold --no-experts").stderr
    assert f"{said}, which are left out: 1." in notes if said else "left out" not in notes


# The count

FAILURES = {"a": 7, "b": 2, "c": 0}


def items_of(model):
    return [{"item": f"q{i}", "score": None if i < FAILURES[model] else i % 3 / 2} for i in range(40)]


BY_MODEL = "By group: 'a' 7, 'b' 2, any other none."


@pytest.fixture
def models(run):
    for model in FAILURES:
        Path(f"{model}.eval").write_bytes(logs.inspect_eval(items_of(model), model))
    return "--label scores.judge --no-experts --by model --cluster id"


def test_failed_calls_are_counted_for_each_group_on_every_answer(run, models):
    for command in "mean", "rank", "diff --groups a,b":
        line = f"{command} a.eval b.eval c.eval {models}"
        assert all(BY_MODEL in failed_calls(record) for record in run.records(line))
        (printed,) = [text for text in run(line).stderr.splitlines() if "failed-calls" in text]
        assert printed.startswith("note: Failed calls in 'scores.judge', which count as missing: 9.")
    ranking = ms.read("*.eval", label="scores.judge", experts=[], by="model", cluster="id").rank()
    assert [(BY_MODEL in note.message, note.serious) for note in ranking.notes if note.code == "failed-calls"] == [
        (True, False)
    ]
    assert "as missing: 2." in failed_calls(run.records(f"mean a.eval b.eval {models} --where model=b")[0])


def test_the_count_is_saved_merged_and_not_doubled(run, models):
    for line in "one.moe a.eval", "one.moe a.eval", "two.moe b.eval", "two.moe b.eval c.eval":
        run(f"update {line} {models}")
    assert BY_MODEL in failed_calls(run.records("rank one.moe two.moe")[0])


def test_the_count_follows_a_log_that_grows(run):
    results = logs.openai_batch(items_of("a")[::-1] + items_of("b")).splitlines(keepends=True)
    for size, count in (35, 2), (80, 9), (80, 9):
        Path("log").write_bytes(b"".join(results[:size]))
        run("update run.moe log --label text.score --no-experts")
        assert f"as missing: {count}." in failed_calls(run.records("mean run.moe")[0])


def test_the_count_is_by_group_when_the_groups_are_in_another_file(run):
    items = [
        item | {"item": f"{model}{i}", "model": model} for model in FAILURES for i, item in enumerate(items_of(model))
    ]
    Path("log").write_bytes(logs.openai_batch(items))
    logs.write_csv("items.csv", [{"custom_id": item["item"], "model": item["model"]} for item in items])
    for inputs in "items.csv --join log", "log --join items.csv":
        line = f"{inputs} --id custom_id --by model --label text.score --no-experts"
        assert BY_MODEL in failed_calls(run.records(f"rank {line}")[0])
        for _ in range(2):
            run(f"update {inputs[0]}.moe {line}")
        assert f"as missing: 9. By cause: erred 9. {BY_MODEL}" in failed_calls(run.records(f"rank {inputs[0]}.moe")[0])


def test_a_failure_that_is_given_a_number_is_a_score(run):
    write_batch(chat("0"), chat("1"), chat("5", "length"))
    assert value_of(run, "text", "--map '(failed call: cut short)=0'") == 0


def test_the_count_survives_a_pivot(run, models):
    logs.write_files("logs", {f"{model}.eval": Path(f"{model}.eval").read_bytes() for model in FAILURES})
    (record,) = run.records("mean logs --id id --pivot model=scores.judge --label c --experts b")
    assert "in 'b', which count as missing: 2." in failed_calls(record)
