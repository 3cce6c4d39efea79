"""Small logs in the layouts of the evaluation tools. An item is a dict; a `score` of None is a failed call."""

import csv
import json
import struct
import zlib
from pathlib import Path

import numpy as np
import pyarrow as pa

GRADES = {1: "C", 0.5: "P", 0: "I"}


def simulated(count=200, seed=0, chance=0.6):
    """Every third item is labeled, and the judge fails on a few."""
    rng = np.random.default_rng(seed)
    truth = rng.random(count) < chance
    scores = np.clip(np.round(2 * rng.normal(truth, 0.4)) / 2, 0, 1) + 0.0
    failed = rng.random(count) < 0.05
    return [
        {"item": f"q{i}", "gold": None if i % 3 else int(truth[i]), "score": None if failed[i] else float(scores[i])}
        for i in range(count)
    ]


def write_csv(path, rows, header=True, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), **options)
        if header:
            writer.writeheader()
        writer.writerows(rows)


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records).encode()


def write_files(folder, files):
    for name, content in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_bytes(content)


def zipped(members, method="zstd", frame_bytes=200 << 20):
    """A zip archive, written by hand since `zipfile` cannot start a new Zstandard frame in a member."""
    body = directory = b""
    for name, data in members:
        frames = (
            pa.compress(data[i : i + frame_bytes], "zstd", asbytes=True) for i in range(0, len(data), frame_bytes)
        )
        packed = b"".join(frames) if method == "zstd" else zlib.compress(data)[2:-4]
        sizes = zlib.crc32(data), len(packed), len(data), len(name)
        common = struct.pack("<5H3L2H", 20, 0, 93 if method == "zstd" else 8, 0, 33, *sizes, 0)
        directory += b"PK\1\2\24\0" + common + struct.pack("<3H2L", 0, 0, 0, 0, len(body)) + name.encode()
        body += b"PK\3\4" + common + name.encode() + packed
    counts = len(members), len(members), len(directory), len(body)
    return body + directory + b"PK\5\6" + struct.pack("<4H2LH", 0, 0, *counts, 0)


def inspect_sample(item, epoch=1):
    failed = item["score"] is None
    value = "I" if failed else GRADES.get(item["score"], item["score"])
    return {
        "id": item["item"],
        "epoch": item.get("epoch", epoch),
        "input": f"Question {item['item']}",
        "target": "4",
        "output": {"completion": "It is 4."},
        "scores": {"judge": {"value": value, "explanation": 'GRADE: "]}'}},
        "metadata": {"gold": item.get("gold")},
        "events": [{"event": "score", "score": {"value": value}}],
    } | ({"error": {"message": "RateLimitError"}} if failed else {})


def inspect_header(model="acme/new", status="success", **run):
    return {"version": 2, "status": status, "eval": {"run_id": "r", "task": "sums", "model": model} | run}


def inspect_archive(samples, header=None, **options):
    members = [(f"samples/{s['id']}_epoch_{s['epoch']}.json", s) for s in samples]
    members += [("header.json", header or inspect_header())]
    return zipped([(name, json.dumps(value).encode()) for name, value in members], **options)


def inspect_run(items, model="acme/new", task="sums", hour=10, status="success"):
    """A log under the name that Inspect gives it. A retry is the same model and task at a later hour."""
    task_id = f"{zlib.crc32(f'{model} {task}'.encode()):a>22x}"
    header = inspect_header(model, status, task=task, task_id=task_id, created=f"2026-01-05T{hour}:00:00+00:00")
    return {f"2026-01-05T{hour}-00-00-00-00_{task}_{task_id}.eval": inspect_archive(map(inspect_sample, items), header)}


def inspect_eval_set(runs):
    """The folder that `eval_set` leaves, given each model's items. The first model's run had to be tried again."""
    model, items = next(iter(runs.items()))
    files = inspect_run([item | {"score": 0} for item in items[:50]], model, hour=10, status="error")
    for model, items in runs.items():
        files |= inspect_run(items, model, hour=11)
    manifest = {name: inspect_header() for name in files}
    tasks = {"eval_set_id": "s", "tasks": [{"name": "sums", "model": model} for model in runs]}
    side_files = {"logs.json": manifest, "eval-set.json": tasks}
    return (
        files
        | {name: json.dumps(value, indent=2).encode() for name, value in side_files.items()}
        | {".eval-set-id": b"s"}
    )


def inspect_eval(items, model="acme/new", method="zstd"):
    members = [("_journal/start.json", {"version": 2, "eval": inspect_header(model)["eval"]})]
    members += [(f"samples/{s['id']}_epoch_{s['epoch']}.json", s) for s in map(inspect_sample, items)]
    members += [("summaries.json", []), ("header.json", inspect_header(model))]
    return zipped([(name, json.dumps(value).encode()) for name, value in members], method)


def inspect_json(items, indent=2):
    log = inspect_header() | {"samples": list(map(inspect_sample, items)), "reductions": [{"samples": [{"value": 1}]}]}
    return json.dumps(log, indent=indent).encode()


def promptfoo_result(item, number=0, prompt=0):
    score = item["score"] or 0
    result = {
        "testIdx": number,
        "promptIdx": prompt,
        "prompt": {"label": f"prompt {prompt}"},
        "provider": {"id": "echo"},
    }
    result |= {"vars": {"item": item["item"]}, "score": score, "success": score >= 0.5}
    if item["score"] is None:
        return result | {"error": "API error: 429", "failureReason": 2, "namedScores": {}, "gradingResult": None}
    grading = {
        "pass": score >= 0.5,
        "score": score,
        "componentResults": [{"score": score, "assertion": {"metric": "judge"}}],
    }
    result |= {"namedScores": {"judge": score}, "gradingResult": grading, "failureReason": int(score < 0.5)}
    return result | ({"error": "Expected output to contain 4"} if score < 0.5 else {})


def promptfoo_results(*prompts):
    return [promptfoo_result(item, i, prompt) for prompt, items in enumerate(prompts) for i, item in enumerate(items)]


def promptfoo_json(*prompts):
    results = {"version": 3, "prompts": [{"raw": "{{item}}"}], "results": promptfoo_results(*prompts), "stats": {}}
    return json.dumps({"evalId": "eval-1", "results": results, "config": {"tests": [{}]}}, indent=2).encode()


def deepeval(items, wrapped=True):
    def case(item):
        outcome = {"error": "Timeout", "score": 0} if item["score"] is None else {"score": item["score"]}
        metrics = [{"name": "Answer Relevancy", "threshold": 0.5, "success": False} | outcome]
        return {"name": item["item"], "input": "Why?", "actualOutput": "So.", "metricsData": metrics}

    run = {"testCases": list(map(case, items)), "conversationalTestCases": [], "metricsScores": [{"scores": [1]}]}
    return json.dumps({"testRunData": run} if wrapped else run).encode()


def _reply(item, number):
    verdict = json.dumps({"reason": "It is {right}.", "score": item["score"]})
    return f"My verdict:\n```json\n{verdict}\n```" if number % 2 else verdict


def openai_batch(items):
    def result(number, item):
        body = {"choices": [{"index": 0, "message": {"role": "assistant", "content": _reply(item, number)}}]}
        if number % 5 == 4:
            message = {"type": "message", "content": [{"type": "output_text", "text": _reply(item, number)}]}
            body = {"error": None, "output": [{"type": "reasoning", "summary": []}, message]}
        outcome = {"response": {"status_code": 200, "body": body}, "error": None}
        if item["score"] is None and number % 2:
            outcome = {"response": None, "error": {"code": "batch_expired"}}
        elif item["score"] is None:
            outcome = {"response": {"status_code": 500, "body": {"error": {"message": "0"}}}, "error": None}
        return {"id": f"batch_req_{number}", "custom_id": item["item"]} | outcome

    return lines(result(*pair) for pair in enumerate(items))


def anthropic_batch(items):
    def result(number, item):
        if item["score"] is None:
            return {"type": ("errored", "canceled", "expired")[number % 3]}
        content = [{"type": "thinking", "thinking": '{"score": 9}'}, {"type": "text", "text": _reply(item, number)}]
        return {"type": "succeeded", "message": {"role": "assistant", "content": content}}

    return lines({"custom_id": item["item"], "result": result(i, item)} for i, item in enumerate(items))


def annotation(value, person=1, cancelled=False):
    control = {"type": "choices", "value": {"choices": [value]}} if isinstance(value, str) else None
    result = {"from_name": "gold", "to_name": "answer"} | (control or {"type": "number", "value": {"number": value}})
    return {"completed_by": person, "was_cancelled": cancelled, "result": [result]}


def label_studio(items, words=None):
    """Some tasks also have a cancelled annotation, with a wrong label."""
    tasks = []
    for number, item in enumerate(items):
        gold = item["gold"]
        annotations = [annotation(7, 2, cancelled=True)] * (number % 4 == 0)
        annotations += [] if gold is None else [annotation(words[gold] if words else gold)]
        data = {key: value for key, value in item.items() if key != "gold"}
        tasks.append({"id": 9000 + number, "annotations": annotations, "predictions": [], "data": data})
    return json.dumps(tasks).encode()


def lm_eval(**filters):
    return lines(
        {
            "doc_id": i,
            "doc": {"item": item["item"]},
            "filtered_resps": ["4"],
            "filter": name,
            "exact_match": item["score"],
        }
        for name, items in filters.items()
        for i, item in enumerate(items)
    )


def lm_eval_run(model, tasks, day=5, aggregation="mean"):
    """The files of one run under --output_path, given each task's items under each filter."""
    folder, date = model.replace("/", "__"), f"2026-01-{day:02}T10-00-00.123456"
    config = {"metric_list": [{"metric": "exact_match", "aggregation": aggregation}]}
    summary = {"results": {task: {"alias": task} for task in tasks}, "configs": dict.fromkeys(tasks, config)}
    files = {f"{folder}/results_{date}.json": json.dumps(summary | {"model_name": model}, indent=2).encode()}
    for task, filters in tasks.items():
        samples = map(json.loads, lm_eval(**filters).splitlines())
        hashed = (sample | {"doc_hash": f"{zlib.crc32(str((task, sample['doc'])).encode()):x}"} for sample in samples)
        files[f"{folder}/samples_{task}_{date}.jsonl"] = lines(hashed)
    return files


def mt_bench(items):
    """A failed call is -1."""
    scores = (-1 if item["score"] is None else item["score"] for item in items)
    return lines(
        {
            "question_id": item["item"],
            "judge": ["gpt-4", "v1"],
            "judgment": f"Not [[0]] but [[{score}]]",
            "score": score,
        }
        | {key: item[key] for key in ("model", "turn") if key in item}
        for item, score in zip(items, scores, strict=True)
    )


def qrels(items, column="score"):
    """An item with no grade has no line."""
    return "".join(
        f"t{int(item['item'][1:]) // 4} 0 {item['item']} {item[column]}\n" for item in items if item[column] is not None
    ).encode()
