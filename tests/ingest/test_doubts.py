"""Where a reading is in doubt the job stops, and the flag that its message names gives the right result."""

import json
import re
import shlex
from datetime import date

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import InputError, fit, generate
from tcl_spark.ingest.values.numbers import as_floats, plain_numbers
from tests.helpers import DATA, needs_data
from tests.ingest.test_exports import LARGE, TINY, lines, save

PAIRS = LARGE[:600]
NODES = len(np.unique(PAIRS))
PLAYS = [(user, (user * 7 + item) % 40) for user in range(30) for item in range(1, 5)]
NAMES = lines("n{a},n{b}", PAIRS, "from,to\n")
# The file, what the message must say, and for each way out that it names the nodes that there are then.
DOUBTS = {
    "two kinds of id": (
        lines("{a}\t{b}", PLAYS, "userID\tartistID\n"),
        "'userID' and 'artistID' may number different things",
        {"--bipartite": 70, "--no-bipartite": 40},
    ),
    "two kinds that meet only in a loop": (
        lines("{a},{b}00", [*PLAYS[8:], (500, 5)], "CustomerID,StockCode\n").replace(",000", ",4100"),
        "may number different things",
        {"--bipartite": 69},
    ),
    "two kinds with unknown names that hardly meet": (
        lines("{a},9{b}", PLAYS, "kunde,ware\n") + "3,17\n",
        "may number different things",
        {"--bipartite": 71},
    ),
    "ports and hosts": (
        lines("17{n:08},4{a},8{b},10.0.0.{second},10.0.1.{few}", PAIRS, "ts,src_port,dst_port,client_ip,server_ip\n"),
        "cannot tell which two columns",
        {"--src client_ip --dst server_ip": 62},
    ),
    "NA among names": (
        NAMES + "NA,n1\nn1,NA\n",
        "has 'NA' among its ids",
        {"--null ''": len({*np.unique(PAIRS), 1}) + 1, "--null 'NA' --skip-bad-rows": NODES},
    ),
    "a row of totals": (
        lines("{a},{b}", PAIRS, "from,to\n") + "Total,0\n",
        "nearly all ids are integers, but not 'Total'",
        {"--null ''": NODES + 2, "--null 'Total' --skip-bad-rows": NODES},
    ),
    "comments that look like rows": (
        NAMES + "#go,x\n#zig,x\n",
        "2 lines that begin as comments do",
        {"--comment ''": NODES + 3, "--comment '#%'": NODES},
    ),
    "counts that do not add up": (
        lines("{a}\t{b}", LARGE, "7000 70000\n").replace("\t", " "),
        "the first row, '7000 70000', could be",
        {"--header": len(np.unique(LARGE)), "--no-header": len(np.unique(LARGE)) + 2},
    ),
    "a dataframe's header": (lines("{b},{a}", TINY[::-1] * 2, "0,1\n"), "'0 1'", {"--header": 4, "--no-header": 5}),
    "pairs that never meet": (lines("{n},{gap}0000", PAIRS), "no two edges share a node", {"--src 0 --dst 1": 1200}),
    "a table of labels": (lines("{n} {few}", PAIRS), "like a label", {"--src 0 --dst 1": 600}),
    "a table of nodes": (lines("{n},{second}", PAIRS, "id,age\n"), "table of nodes", {"--src id --dst age": 601}),
    "a code page": (NAMES.replace("n", "ж").encode("cp1251"), "no text", {"--encoding cp1251": NODES}),
    "a second byte that is the separator": (
        lines("ポ|{a}|{b}", PAIRS, "kind|from|to\n").encode("cp932"),
        "no text",
        {"--encoding cp932": NODES},
    ),
    "UTF-16 without a mark": (NAMES.encode("utf-16-le"), "text in UTF-16", {"--encoding utf-16-le": NODES}),
    "a value whose lines look like rows": (
        lines("{a},{b},x", PAIRS, "from,to,note\n") + '0,7001,"a\n7002,7003,b"\n',
        "an unclosed quote",
        {"--multiline": NODES + 2},
    ),
}


@pytest.mark.parametrize("name", DOUBTS)
def test_a_doubt_about_the_edges(cli, tmp_path, engine, name):
    content, cause, ways_out = DOUBTS[name]
    command = ["fit", save(tmp_path, content), tmp_path / "m.json", "--method=cl", "--engine", engine, "--overwrite"]
    code, _, error = cli(*command)
    assert code == 2 and cause in error and not (tmp_path / "m.json").exists(), error
    for flags, nodes in ways_out.items():
        assert all(flag in error for flag in re.findall(r"--[\w-]+", flags))
        assert f" {nodes:,} nodes" in cli(*command, *shlex.split(flags))[1], flags


def test_skipping_bad_rows_does_not_hide_a_code_page(tmp_path):
    source = save(tmp_path, NAMES.encode() + "Zoë,n1\n".encode("cp1252"))
    with pytest.raises(InputError, match="--encoding"):
        fit(source, engine="local", skip_bad_rows=True)
    assert fit(source, engine="local", skip_bad_rows=True, encoding="utf-8").nodes == NODES
    assert fit(save(tmp_path, NAMES + "Zo\ufffd,x\n"), engine="local").nodes == NODES + 2


def test_two_kinds_that_share_no_id_are_two_sides(tmp_path):
    model = fit(save(tmp_path, lines("u{a},i{b}", PLAYS, "user,item\n")), method="cl", engine="local")
    assert sorted(generate(model, engine="local").to_arrow("vertices")["side"].to_pylist()) == [0] * 30 + [1] * 40


def test_a_side_of_a_few_words_is_no_doubt(tmp_path):
    assert fit(save(tmp_path, lines("{a},kind{few}", PAIRS, "from,to\n")), engine="local").edges > 500


def test_names_say_which_way_an_arc_runs_and_a_count_is_no_end(tmp_path):
    detected = fit(save(tmp_path, lines("{a},{b}", PAIRS, "payee,payer\n")), engine="local").input_report["detected"]
    assert (detected["src"], detected["dst"]) == ("payer", "payee")
    source = save(tmp_path, lines("{a},{b},{n}{second}", PAIRS, "user_id,item_id,followers\n"))
    assert fit(source, bipartite=True, method="cl", engine="local").input_report["detected"]["dst"] == "item_id"


def test_a_pattern_for_the_time_leaves_a_column_its_own_order(tmp_path):
    source = save(tmp_path, lines("{a},{b},0{few}/03/2024,12/2{few}/2023,1/2/2023", PAIRS, "from,to,at,us,own\n"))
    model = fit(source, time="at", time_format="%d/%m/%Y", edge_columns="us,own", method="cl", engine="local")
    rows = generate(model, engine="local").to_arrow()
    found = [set(rows[name].to_pylist()) for name in ("time", "us", "own")]
    assert found == [{date(2024, 3, 1), date(2024, 3, 2)}, {date(2023, 12, 21), date(2023, 12, 22)}, {date(2023, 2, 1)}]


def test_a_value_that_spans_lines_only_after_the_head_is_read(tmp_path, engine, monkeypatch):
    monkeypatch.setattr("tcl_spark.ingest.text.scans._CHUNK_CHARACTERS", 5000)
    notes = lines('{a},{b},"5"" wide,\n\nand {n}\nhigh"', LARGE[:900])
    model = fit(save(tmp_path, lines('{a},{b},5" disk', LARGE[900:], "from,to,note\n") + notes), engine=engine)
    assert model.edges == model.input_report["rows"] == len(LARGE)


def test_a_flag_that_names_data_is_given_once(cli, tmp_path):
    code, _, error = cli("fit", "e.csv", tmp_path / "m.json", "--nodes", "a.csv", "--label", "x", "--nodes", "b.csv")
    assert code == 2 and "--nodes is given twice, as 'a.csv' and 'b.csv'" in error


TENS = [str(ten) for ten in range(10, 200, 10)]
# The texts of a column, the file's separator, what the message must say, the options, and the values then.
COLUMNS = {
    "a point": (["2.981", "950"], ";", "--decimal ,", {"decimal": ","}, {2981, 950}),
    "a comma": (["2,981", "950"], "\t", "--decimal ,", {"decimal": ","}, {2.981, 950}),
    "a word among numbers": ([*TENS, "-"], ",", "'-' is no number", {"null": "-"}, {*map(int, TENS), None}),
    "a code among numbers": ([*TENS, "X"], ",", "--null ''", {"null": ""}, {*TENS, "X"}),
    "the order of a date": (["01/02/2024"], ",", "either order", {"time_format": "%d/%m/%Y"}, {date(2024, 2, 1)}),
    "day numbers": (["45327"], ",", "spreadsheet", {"time_format": "spreadsheet"}, {date(2024, 2, 5)}),
    "a code page": (["Москва"], ",", "--encoding", {"encoding": "cp1251"}, {"Москва"}),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_a_doubt_about_a_column(tmp_path, engine, name):
    texts, separator, cause, options, values = COLUMNS[name]
    log = pd.DataFrame(PAIRS, columns=["src", "dst"]).assign(due=np.resize(texts, len(PAIRS)))
    log.to_csv(tmp_path / "log", sep=separator, index=False, encoding="cp1251")
    with pytest.raises(InputError, match=cause):
        fit(tmp_path / "log", edge_columns="due", method="cl", engine=engine)
    model = fit(tmp_path / "log", edge_columns="due", method="cl", engine=engine, **options)
    assert set(generate(model, engine="local").to_arrow()["due"].to_pylist()) == values


@pytest.mark.parametrize("time", [[], ["--time=at"]])
def test_an_output_of_ours_leaves_no_doubt(cli, tmp_path, time):
    source = save(tmp_path, lines("{a},{b},2024-03-0{few},450{second:02}", PAIRS, "src,dst,at,due\n"))
    flags = ["--edge-columns=due", "--time-format=steps", "--method=cl", "--format=csv", "--report", "--engine=local"]
    code, summary, error = cli("run", source, tmp_path / "out", *flags, *time)
    assert code == 0 and "'due' bigint" in summary, error


def test_a_null_word_holds_for_categories_and_the_summary_shows_types(cli, tmp_path):
    rows = lines("{a},{b},NA,{few},k{gap}", PAIRS[:150], "src,dst,land,n,kind\n") + lines("{a},{b},DE,1,k", PAIRS[150:])
    flags = ["--edge-columns", "land,n,kind", "--method=cl", "--null=NA", "--engine=local"]
    summary = cli("run", save(tmp_path, rows), tmp_path / "out", *flags)[1]
    assert "'land' string, 0.00% rare_N; 'n' bigint; 'kind' string, 25.00% rare_N\n" in summary
    counts = pd.read_parquet(tmp_path / "out/edges")["land"].value_counts(dropna=False).to_dict()
    assert counts == pytest.approx({"DE": 450, None: 150}, abs=1)  # Each leaf of its tree rounds by itself.


@settings(max_examples=200)
@given(
    st.integers(-(10**12), 10**12),
    st.sampled_from([",.", ".,", " ,", "\xa0,", "'."]),
    st.sampled_from(
        ["{sign}{digits}", "{sign}${digits}", "{sign}{digits} €", "{open}£{digits}{close}", "{digits}{sign}"]
    ),
)
def test_any_number_in_any_usual_spelling(cents, marks, form):
    digits, is_negative = f"{abs(cents) / 100:,.2f}".translate(str.maketrans(",.", marks)), cents < 0
    text = form.format(digits=digits, sign="-" * is_negative, open="(" * is_negative, close=")" * is_negative)
    assert as_floats(plain_numbers(pa.array([text]), marks[1])).tolist() == [cents / 100]


CASES = json.loads((DATA / "values/cases.json").read_text()) if DATA else []
SETTLED = {"excel": ["--time-format=spreadsheet"], "cyrillic": ["--encoding=cp1251"], "code-page": ["--encoding=cp932"]}


@needs_data
@pytest.mark.parametrize("case", CASES or [None], ids=lambda case: case and case["name"])
def test_the_reported_cases(cli, tmp_path, monkeypatch, engine, case):
    monkeypatch.setattr("tcl_spark.methods.matched.fitting.calibration._RUNS", (1, 1))
    monkeypatch.chdir(DATA / "values")
    arguments = [case["input"], tmp_path / "m.json", *case["args"][:-2]]
    arguments += ["--method=cl"] * (engine == "spark" and "--method" not in arguments)  # It reads alike, and is quick.
    if flags := next((flags for name, flags in SETTLED.items() if name in case["name"]), []):
        code, _, error = cli("fit", *arguments, "--engine", engine)
        assert case["refusal_ok"] and code == 2 and flags[0].partition("=")[0] in error
    assert cli("fit", *arguments, *flags, "--engine", engine)[0] == 0
    if engine == "spark":
        model = (tmp_path / "m.json").read_text()
        assert cli("fit", *arguments, *flags, "--engine=local", "--overwrite")[0] == 0
        assert (tmp_path / "m.json").read_text() == model
        return
    cli("generate", tmp_path / "m.json", tmp_path / "out", "--engine=local")
    tables = ", ".join(f"{name} as (from '{tmp_path}/out/{name}/*.parquet')" for name in ("edges", "vertices"))
    assert duckdb.sql(f"with {tables} {case['sql']}").fetchall() == [(True,)]
