import json
from pathlib import Path

import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from moe_stream.feeding.inputs import Purpose
from moe_stream.feeding.watch.files import WatchedFiles
from moe_stream.reading import limits
from moe_stream.reading.shaping import pivoted
from moe_stream.reading.spec import InputSpec
from tests import logs

ITEMS = [item | {"other": i * 37 % 11, "part": i % 2} for i, item in enumerate(logs.simulated(120))]
ROLES = "--label gold --experts score,other"
TIDY = f"mean tidy.csv {ROLES}"
LONG = [
    {"item": item["item"], "judge": judge, "value": item[judge], "gold": item["gold"], "why": f"{judge} says so"}
    for judge in ("score", "other")
    for item in ITEMS
    if item[judge] is not None
]
DECOYS = [item | {"item": f"x{item['item']}", "score": "n/k", "part": 2} for item in ITEMS[:30]]


@pytest.fixture(autouse=True)
def tidy(run, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 1500)
    monkeypatch.setattr(pivoted, "_CELLS_IN_A_BLOCK", 500)
    logs.write_csv("tidy.csv", ITEMS)
    logs.write_csv("pool.csv", [{"item": item["item"]} for item in ITEMS])


def written(path, content):
    Path(path).write_text(content if isinstance(content, str) else json.dumps(content, indent=1))
    return path


def as_csv(rows, path="t.csv", **options):
    logs.write_csv(path, rows, **options)
    return path


def as_parquet(rows):
    parquet.write_table(pa.Table.from_pylist(rows), "t.parquet")
    return "t.parquet"


def as_workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save("t.xlsx")
    return "t.xlsx"


def as_folder(rows, key="part"):
    for value in {row[key] for row in rows}:
        as_csv(
            [{k: v for k, v in row.items() if k != key} for row in rows if row[key] == value],
            f"data/{key}={value}/0.csv",
        )
    written("data/_SUCCESS", "")
    return "data"


def nested(wrap):
    return [
        {k: v for k, v in item.items() if k != "score"} | {"reply": wrap({"score": item["score"]})} for item in ITEMS
    ]


def cells(rows):
    return [row.values() for row in rows]


NAMES = ",".join(ITEMS[0])
STEP = "--rename reply.{}score=score".format
FORMS = {
    "rows": lambda: (
        written("t.json", {"a": ['"]'], "run": [0, {"all.rows": ITEMS, "z": {}}]}),
        "--rows run.1.all.rows",
    ),
    "list": lambda: (written("t.json", nested(lambda v: [0, v])), STEP("1.")),
    "last of a list, in Parquet": lambda: (as_parquet(nested(lambda v: [{"score": 9}, v])), STEP("-1.")),
    "JSON in a cell": lambda: (as_csv(nested(json.dumps)), STEP("")),
    "fenced JSON in a list": lambda: (
        written("t.json", nested(lambda v: [f"```json\n{json.dumps(v)}\n```"])),
        STEP("0."),
    ),
    "pivot": lambda: (as_csv(LONG), "--pivot judge=value"),
    "pivot, in Parquet": lambda: (as_parquet(LONG), "--pivot judge=value"),
    "pivot with retries": lambda: (
        as_csv([row | {"value": 5} for row in LONG[::7] + LONG[::14]] + LONG),
        "--pivot judge=value --duplicates last",
    ),
    "pivot with no header": lambda: (
        as_csv(
            [
                row
                | {"value": f"={row['value']}", "gold": ["no", "yes", ""][2 if row["gold"] is None else row["gold"]]}
                for row in LONG
            ],
            header=False,
        ),
        f"--columns {','.join(LONG[0])} --extract value '=(.*)' --pivot judge=value",
    ),
    "pivot of a folder": lambda: (as_folder(LONG, "judge"), "--pivot judge=value"),
    "rename over a column": lambda: (as_csv([i | {"a": i["score"], "score": "x"} for i in ITEMS]), "--rename a=Score"),
    "extract": lambda: (
        as_csv([i | {"score": "" if i["score"] is None else f"Score: 9? Score: {i['score']}!"} for i in ITEMS]),
        "--extract score 'Score: ([0-9.]+)'",
    ),
    "map-in": lambda: (
        as_csv([i | {"score": {0: 1, 0.5: "tie", 1: 2, None: 0}[i["score"]]} for i in ITEMS]),
        "--map tie=7 --map-in 'sc*' 0=NA,1=0,2=1,tie=0.5",
    ),
    "where": lambda: (as_csv(DECOYS + ITEMS), "--where 'part<2' --where 'item!=none'"),
    "columns": lambda: (as_csv(ITEMS, header=False, delimiter="\t"), f"--columns {NAMES}"),
    "columns, by spaces": lambda: (
        written("t.txt", "".join("  ".join(map(str, row)) + "\n" for row in cells(ITEMS))),
        f"--columns {NAMES}",
    ),
    "columns of a sheet": lambda: (as_workbook(a=cells(DECOYS), b=cells(ITEMS)), f"--sheet B --columns {NAMES}"),
    "sheet": lambda: (as_workbook(a=[ITEMS[0], *cells(DECOYS)], b=[ITEMS[0], *cells(ITEMS)]), "--sheet b"),
    "folder": lambda: (as_folder(ITEMS + DECOYS), "--where part!=2"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_tool_works_for_an_input_a_joined_file_an_update_a_sample_and_a_watch(run, form):
    path, flags = FORMS[form]()
    flags += " --id item"
    run.same(f"mean {path} {ROLES} {flags}", TIDY)
    run.same(f"mean pool.csv --join {path} {ROLES} {flags}", TIDY)
    run(f"update run.moe {path} {ROLES} {flags}")
    run(f"update run.moe {path} {flags.removesuffix(' --id item')}")
    run.same("mean run.moe", TIDY)
    watched = run.records(f"mean {path} {ROLES} {flags} --until-width 9")[-1]
    assert watched["low"] == pytest.approx(run.records(f"{TIDY} --anytime")[0]["low"], rel=1e-9)
    if "--duplicates" not in flags:
        drawn = "--label gold -n 5 --show other"
        ids = [
            [line.split(",")[0] for line in run(f"sample {table} {drawn}").stdout.split()]
            for table in (f"{path} {flags}", "tidy.csv --id item")
        ]
        assert ids[0] == ids[1]


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("x=0.50", [0]),
        ("x = 7", [1]),
        ("x=007", [2]),
        ("x=", [3]),
        ("x!=7", [0, 2, 3]),
        ("x>=7", [1, 2]),
        ("x<7", [0]),
        ("ok=true", [0, 1]),
        ("day<=2026-01-02", [0, 1]),
        ("day>2026-01-02T09:00", [1, 2]),
        ("id=1234567890123456789", [0]),
    ],
)
def test_where(run, condition, kept):
    rows = [
        "0.5,TRUE,2026-01-01,1234567890123456789",
        "7.0,1,2026-01-02 10:00,1234567890123456788",
        "007,0,2026-01-03,",
        ",,,",
    ]
    written("t.csv", "x,ok,day,id,y\n" + "".join(f"{row},{2**i}\n" for i, row in enumerate(rows)) * 4)
    line = f"mean t.csv --label y --no-experts --where '{condition}'"
    assert run.records(line)[0]["estimate"] * len(kept) == pytest.approx(sum(2**i for i in kept))
    assert f": {4 * (4 - len(kept))}." in run(line).stderr


PIVOT = f"mean long.csv {ROLES} --pivot judge=value"


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        (f"{TIDY} --where gold=1", 1, "by the label"),
        ("mean long.csv --id item --pivot judge=value --label other --no-experts --where 'value>0'", 1, "by the label"),
        (f"{TIDY} --where prat=1", 1, "Did you mean 'part'?"),
        (f"{TIDY} --where 'item<3'", 1, "line 2, column 'item'"),
        (f"{TIDY} --where 'part<b'", 2, "needs a number or a date"),
        (f"{TIDY} --where part", 2, "COL=VALUE"),
        (f"mean tidy.csv long.csv {ROLES} --where part=1", 1, "long.csv has no column for --where part=1"),
        (f"{TIDY} --rename prat=a", 1, "matches no column"),
        (f"{TIDY} --rename part=a --rename item=a", 1, "two columns one"),
        (f"{TIDY} --map-in scor 1=2", 1, "Did you mean 'score'?"),
        (f"{TIDY} --extract score '('", 2, "not a regular expression"),
        (f"{TIDY} --extract gold 'x(1)' --map '*=1'", 1, "line 2, column 'gold'"),
        (f"{TIDY} --by part --extract part '(1)'", 1, "Change the pattern of --extract"),
        (f"{TIDY} --columns {NAMES}", 1, "each has one"),
        (f"mean bare.csv {ROLES} --columns gold,score,other", 1, "gives 3 names, and its rows have 5"),
        (f"{TIDY} --sheet a", 1, "no sheet"),
        (f"mean doc.json {ROLES}", 1, "pass --rows run.rows."),
        (f"mean doc.json {ROLES} --rows rows", 1, "pass --rows run.rows."),
        (f"mean twice.json {ROLES} --rows run.rows", 1, "more text follows"),
        ("mean doc.json --rows run.rows --label gold --experts reply.0.scroe", 1, "matches no column"),
        (PIVOT, 1, "needs --id"),
        (f"{PIVOT} --id item,judge", 1, "neither --id nor --by"),
        (f"{PIVOT} --id item --cluster why", 1, "differs from another row of this item"),
        (f"{PIVOT} --id part --rename gold=part --label why", 1, "it is blank"),
        (f"mean retried.csv {ROLES} --pivot judge=value --id item", 1, "has 'score' on line 2 too"),
        (f"mean empty {ROLES}", 1, "is a folder with no file"),
        ("mean run.moe --where part=1", 1, "every INPUT is a saved state"),
    ],
)
def test_refusals(run, line, status, message):
    as_csv(LONG, "long.csv"), as_csv(LONG + LONG[:1], "retried.csv"), as_csv(ITEMS, "bare.csv", header=False)
    document = json.dumps({"run": {"rows": nested(lambda v: [v])}})
    written("doc.json", document), written("twice.json", f"{document}\n{document}\n")
    Path("empty").mkdir()
    if "run.moe" in line:
        run(f"update run.moe tidy.csv {ROLES}")
    assert message in run.error(line, status)


def test_a_misspelt_name_in_a_long_table_shows(run):
    as_csv([*LONG[:-1], LONG[-1] | {"judge": "othre"}], "long.csv")
    assert "made 120 rows, and columns from so many rows each: 'othre' (1), " in run(f"{PIVOT} --id item").stderr


def test_a_cell_that_extract_does_not_match_is_unreadable_even_if_it_is_a_number(run):
    as_csv([i | {"score": "7" if i["score"] is None else f"[[{i['score']}]]"} for i in ITEMS])
    line = rf"mean t.csv {ROLES} --extract score '\[\[(.*)\]\]'"
    assert "(no match) 7" in run.error(line)
    run.same(f"{line} --unreadable missing", TIDY)


def test_a_pattern_steps_into_json_and_cells_without_any_are_counted(run):
    as_csv([row | {"reply": "Sorry."} if "null" in row["reply"] else row for row in nested(json.dumps)])
    line = "mean t.csv --label gold --experts 'reply.*,other'"
    run.same(line, TIDY)
    assert f"count as missing: {sum(item['score'] is None for item in ITEMS)}." in run(line).stderr


def test_the_column_file_and_partitions(run):
    def groups(line):
        return {record["group"]: record["estimate"] for record in run.records(f"mean {line} {ROLES}")}

    expected = pytest.approx(groups("tidy.csv --by part"))
    for part in 0, 1:
        as_csv([item for item in ITEMS if item["part"] == part], f"runs/{part}.csv")
    written("runs/README.md", "Two runs.")
    assert groups("runs --by file") == expected
    assert "README.md" in run(f"mean runs {ROLES}").stderr
    assert groups(f"{as_folder(ITEMS)} --by part") == expected
    assert groups("data/part=0/0.csv data/part=1/0.csv --by part") == expected
    assert "does not tell them apart" in run(f"mean data {ROLES} --by file").stderr
    as_csv([{"item": item["item"], "file": item["part"]} for item in ITEMS])
    assert groups("tidy.csv --id item --join t.csv --by file") == expected
    run.same("mean data/part=0/0.csv --id item --label gold --experts '*'", f"mean runs/0.csv {ROLES}")


def test_an_error_in_a_joined_folder_names_the_file(run):
    as_folder(DECOYS)
    assert "line 2 of data/part=2/0.csv" in run.error(f"mean pool.csv --id item --join data {ROLES}").replace("\\", "/")


def test_a_file_read_with_other_flags_is_not_already_fed(run):
    run(f"update run.moe tidy.csv {ROLES} --id item --where part=0")
    assert "already fed" not in run("update run.moe tidy.csv --where part=1").stdout
    run.same("mean run.moe", TIDY)
    run(f"update bare.moe tidy.csv {ROLES} --where part=0")
    before = run.counts("bare.moe")
    assert "--where part=0" in run.error("update bare.moe tidy.csv")
    run("update bare.moe tidy.csv --where part=0")
    assert run.counts("bare.moe") == before


def test_a_joined_file_read_with_other_flags_gives_its_labels(run):
    as_csv([{"item": item["item"], "rater": item["part"], "gold": item["gold"]} for item in ITEMS])
    as_csv([{k: v for k, v in item.items() if k != "gold"} for item in ITEMS], "pool.csv")
    for rater in 0, 1:
        run(f"update run.moe pool.csv {ROLES} --id item --join t.csv --where rater={rater}")
    run.same("mean run.moe", TIDY)


def test_a_watch_follows_folders_and_rows_that_are_appended(run):
    def counts():
        state, _ = watched.read()
        return state.n_labeled, state.n_labeled + state.n_unlabeled

    rows = [{"item": item["item"], "part": item["part"], "reply": json.dumps(item)} for item in ITEMS]
    as_csv(rows[:40], "pool/a.csv"), as_csv([{"item": "q0", "gold": 1}], "labels/a.csv")
    flags = {"label": "gold", "experts": ("reply.score",), "id": ("item",), "where": ("part=0",), "join": ("labels",)}
    watched = WatchedFiles(InputSpec.of("pool", flags), Purpose(quantiles=False, needs_covariates=False))
    assert counts() == (1, 20)
    as_csv(rows[:60], "pool/a.csv")
    assert counts() == (1, 30)
    as_csv(rows[60:], "pool/b.csv")
    assert watched.changed()
    assert counts() == (1, 60)
    as_csv([{"item": "q100", "gold": 0}], "labels/b.csv")
    assert watched.changed()
    assert counts() == (2, 60)


@pytest.mark.parametrize(
    ("flags", "verdict"),
    [
        ("--map 0=0.5,1=0,2=1", "warning"),
        ("--map 0=1,1=0", "note"),
        ("--map 1=0,0=1,-1=NA", "note"),
        ("--map 2=1", None),
        ("--map 0=0,1=1,2=1", None),
        ("--map-in score 0=0.5,1=0,2=1", None),
        ("--map-in gold 1=0,2=1", None),
        ("--map 0=0.5,1=0,2=1,99=3 --label other --experts score", "note"),
    ],
)
def test_a_map_that_recodes_the_label(run, flags, verdict):
    roles = "" if "--label" in flags else ROLES
    notes = [line for line in run(f"mean tidy.csv {roles} {flags}").stderr.splitlines() if "recoded-label" in line]
    assert [note.split(":")[0] for note in notes] == [verdict] * bool(verdict)


def test_info_lists_a_tables_columns(run):
    rows = [{"n": 1.5, "ok": "yes", "say": "\x1b[31m" + "a" * 99, "late": None, "none": None, "list": [1]}] * 100
    written("t.json", [*rows, {"late": 3}])
    (record,) = run.records("info t.json")
    assert [column["kind"] for column in record["columns"]] == ["number", "yes/no", "text", "number", "empty", "list"]
    assert record["columns"][3] == {"name": "late", "kind": "number", "example": "3"}
    assert "\x1b" not in run("info t.json").stdout
    (record,) = run.records(f"info {as_csv(LONG)} --pivot judge=value --id item")
    assert {c["name"]: c["kind"] for c in record["columns"]}.items() >= {("score", "number"), ("why", "unreadable")}
    assert "--rows run.rows" in run(f"info {written('doc.json', {'run': {'rows': ITEMS}})}").stderr


def test_info_shows_how_a_states_rows_were_drawn(run):
    as_csv([item | {"w": 2, "p": 0.3} for item in ITEMS])
    run(f"update run.moe t.csv {ROLES} --id item --cluster item --weight w --label-probability p")
    (record,) = run.records("info run.moe")
    assert (record["cluster"], record["weight"], record["label_probability"]) == (["item"], "w", "p")
    assert record["unique_ids"] is True
    shown = [line.split() for line in run("info run.moe").stdout.splitlines()]
    assert all(line in shown for line in (["cluster", "item"], ["weight", "w"], ["label", "probability", "p"]))
