"""Detection and parsing of text, without a JVM. test_sources.py takes the same code through Spark."""

import bz2
import csv
import gzip
import io

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import InputError
from tcl_spark.ingest.values.ids import IdRules, encode_ids
from tests.ingest.reading import rows_read as read


@pytest.fixture
def file(tmp_path):
    def write(content, name="edges.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


TRIANGLE = {
    "tabs": "1\t2\n2\t3\n3\t1\n",
    "commas, no last newline": "1,2\n2,3\n3,1",
    "semicolons and decimal commas": "1;2;0,5\n2;3;1,5\n3;1;2,25\n",
    "spaces and decimal commas": "1 2 0,5\n2 3 1,5\n3 1 2,25\n",
    "pipes": "1|2\n2|3\n3|1\n",
    "runs of spaces": "  1    2\n 2  3  \n3 1\n",
    "tabs and spaces mixed": "1\t2\n2 3\n3\t\t1\n",
    "a tab before the weight only": "1 2\t0.5\n2 3\t0.5\n3 1\t0.5\n",
    "padded commas": " 1 , 2 \n2,  3\n3 ,1\n",
    "trailing delimiters": "1,2,\n2,3,\n3,1,\n",
    "blank rows": "\n\n1,2\n\n,\n2,3\n  \n3,1\n\n",
    "comments anywhere": "# a\n% b\n1 2\n  # c d\n2 3\n#4 5\n3 1\n",
    "CRLF": "a,b\r\n1,2\r\n2,3\r\n3,1\r\n",
    "bare CR": "1 2\r2 3\r3 1\r",
    "byte-order mark": "\ufeff1,2\n2,3\n3,1\n",
    "byte-order mark and quoted header": '\ufeff"source","target"\n"1","2"\n"2","3"\n"3","1"\n',
    "UTF-16": "from\tto\r\n1\t2\r\n2\t3\r\n3\t1\r\n".encode("utf-16"),
    "another code page in a title and a note": "Année\nsrc,dst,note\n1,2,é\n2,3,\n3,1,ü\n".encode("cp1252"),
    "a code fence": "```csv\nsrc,dst\n1,2\n2,3\n3,1\n```\n",
    "quotes as Spark escapes them": 'note,src,dst\n"say \\"a, b\\", ok",1,2\n"5\\"",2,3\n"C:\\",3,1\n',
    "title": "Friends, as of May\n\nsource,target\n1,2\n2,3\n3,1\n",
    "spreadsheet title": "My network;;\n;;\nWho;Whom;Since\n1;2;2020\n2;3;2021\n3;1;2019\n",
    "title and no header": "A small network of three\n1 2\n2 3\n3 1\n",
    "Excel's hint": "sep=;\nSource;Target\n1;2\n2;3\n3;1\n",
    "NetworkX attributes": "1 2 {}\n2 3 {'weight': 3, 'kind': 'a'}\n3 1 {}\n",
    "NetworkX attributes throughout": "1 2 {'w': 1, 'k': 2}\n2 3 {'w': 3, 'k': 1}\n3 1 {'w': 1, 'k': 1}\n",
    "JSON attributes": '1 2 {"a": "b c"}\n2 3 {"a": "d"}\n3 1 {}\n',
    "pandas default names": "0,1,weight\n1,2,5\n2,3,6\n3,1,7\n",
    "times": "1,2,2020-01-01 10:00\n2,3,2020-01-02 10:00\n3,1,2020-01-03 11:00\n",
    "SNAP": "# Nodes: 3 Edges: 3\n# FromNodeId\tToNodeId\n1\t2\n2\t3\n3\t1\n",
    "header in a comment": "# time src dst\n9 1 2\n8 2 3\n7 3 1\n",
    "KONECT": "% sym unweighted\n% 3 3 3\n1 2 1 99\n2 3\n3 1 1\n",
    "Matrix Market": "%%MatrixMarket matrix coordinate real general\n% c\n3 3 3\n1 2 .5\n2 3 1\n3 1 2\n",
    "Matrix Market, size in a comment": "%MatrixMarket matrix coordinate real general\n% 3 3 3\n1 2 1\n2 3 1\n3 1 2\n",
    "Gephi": "Id,Type,TARGET,source\n7,Directed,2,1\n8,Directed,3,2\n9,Directed,1,3\n",
    "Neo4j": ":START_ID(P),role,:END_ID(P),:TYPE\n1,a,2,K\n2,a,3,K\n3,b,1,K\n",
    "Neptune": "~id,~from,~to,~label\ne1,1,2,k\ne2,2,3,k\ne3,3,1,k\n",
    "LDBC": "creationDate|Person1Id|Person2Id\n5|1|2\n6|2|3\n7|3|1\n",
    "ids beside names": "source_name,source_id,target_name,target_id\na,1,b,2\nb,2,c,3\nc,3,a,1\n",
    "unknown names beside a time": "timestamp,caller,callee\n5,1,2\n6,2,3\n7,3,1\n",
    "pandas index": ",0,1\n0,1,2\n1,2,3\n2,3,1\n",
    "R row names": '"from" "to"\n"1" 1 2\n"2" 2 3\n"3" 3 1\n',
    "files joined with their headers": "src,dst\n1,2\nsrc,dst\n2,3\n3,1\n",
    "a float column": "a,b\n1,2.0\n2,3.0\n3,1.0\n",
    "a gzip file under another name": gzip.compress(b"1 2\n2 3\n3 1\n"),
    "arrows": "1 -> 2\n2 -> 3\n3 -> 1\n",
    "colons": "1: 2\n2: 3\n3: 1\n",
    "lists": "[1, 2]\n[2, 3]\n[3, 1]\n",
    "tuples of strings": "('1', '2'),\n('2', '3'),\n('3', '1'),\n",
    "a printed array": "[[1 2]\n [2 3]\n [3 1]]\n",
    "psql": " src | dst \n-----+-----\n   1 |   2\n   2 |   3\n   3 |   1\n(3 rows)\n",
    "Markdown": "| from | to |\n|:---|---:|\n| 1 | 2 |\n| 2 | 3 |\n| 3 | 1 |\n",
    "Spark's show": "+---+---+\n|src|dst|\n+---+---+\n|  1|  2|\n|  2|  3|\n|  3|  1|\n+---+---+\n",
    "a count alone": "3\n1 2\n2 3\n3 1\n",
    "a weight with no heading": "src dst\n1 2 0.5\n2 3 0.1\n3 1 0.7\n",
    "numpy.savetxt": "".join(f"{a:.18e} {b:.18e}\n" for a, b in [(1, 2), (2, 3), (3, 1)]),
}


@pytest.mark.parametrize("form", TRIANGLE)
def test_forms_of_one_triangle(file, form):
    assert read(file(TRIANGLE[form])) == ([("1", "2"), ("2", "3"), ("3", "1")], 0)


@pytest.mark.parametrize(
    ("content", "pairs"),
    [
        ('Source,Target\n"Lee, Ann","Bo ""B"" Wu"\nCy, "Lee, Ann"\n', [("Lee, Ann", 'Bo "B" Wu'), ("Cy", "Lee, Ann")]),
        ("Lee, Ann;Wu, Bo\nWu, Bo;Ng, Cy\n", [("Lee, Ann", "Wu, Bo"), ("Wu, Bo", "Ng, Cy")]),
        ('"New York" Boston\nBoston "Los Angeles"\n', [("New York", "Boston"), ("Boston", "Los Angeles")]),
        ("New York\tBoston\nBoston\tLos Angeles\n", [("New York", "Boston"), ("Boston", "Los Angeles")]),
        ("from,to\nZoë,René\nRené,Šime\n", [("Zoë", "René"), ("René", "Šime")]),
        ("ann bo\nbo\tcy\ncy\tann\n", [("ann", "bo"), ("bo", "cy"), ("cy", "ann")]),
        ("user_id,pal\nann,bo\nbo,ann\n", [("ann", "bo"), ("bo", "ann")]),
        ('a;b\n"1,234";"2,345"\n"2,345";"3,456"\n', [("1,234", "2,345"), ("2,345", "3,456")]),
        ("src dst w\nann bo 1\nbo cy\n", [("ann", "bo"), ("bo", "cy")]),
        ("😀,🎉\n🎉,🌍\n", [("😀", "🎉"), ("🎉", "🌍")]),
        ("std::map std::list\n::1 fe80::2\n", [("std::map", "std::list"), ("::1", "fe80::2")]),
        ("p#1 p#2\nNa nil\n", [("p#1", "p#2"), ("Na", "nil")]),
        ("node1,node2\nnode3,node4\n", [("node1", "node2"), ("node3", "node4")]),
        ("user,friend\nann,bo\nbo,cy\n", [("ann", "bo"), ("bo", "cy")]),
        ("#go,#rust\n#rust,#zig\n", [("#go", "#rust"), ("#rust", "#zig")]),
        ("007 7\n-7 +7\n7 900000000\n", [("007", "7"), ("-7", "+7"), ("7", "900000000")]),
        (
            f"{10**39} {10**39 + 1}\n{2**63 - 1} {-(2**63)}\n",
            [(str(10**39), str(10**39 + 1)), (str(2**63 - 1), str(-(2**63)))],
        ),
        ("1e+05 100000\n", [("100000", "100000")]),
        ("% bip unweighted\n1 1\n1 2\n", [("src:1", "dst:1"), ("src:1", "dst:2")]),
        ("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 1\n", [("src:1", "dst:1")]),
        ("Person.id|Post.id\n1|1\n", [("Person:1", "Post:1")]),
        (":START_ID(Actor),:END_ID(Film)\n1,1\n", [("Actor:1", "Film:1")]),
    ],
)
def test_ids_are_opaque(file, content, pairs):
    assert read(file(content)) == (pairs, 0)


@pytest.mark.parametrize(
    "row",
    ["4711", "4711,", ",5", '"",5', '"open,5', "Lee, Ann,Bo", "target,source", "1.23457E+11,5", "5," + "x" * 2**20],
    ids=lambda row: row[:14],
)
def test_bad_rows_are_counted(file, row):
    good = "1,2\n" * 40_000
    pairs, bad = read(file(f"source,target\n{good}{row}\n3,4\n"))
    assert (len(pairs), bad) == (40_001, 1)


def test_a_line_of_counts_is_no_edge_but_a_star_keeps_its_first(file):
    edges = [(a, b) for a in range(8) for b in range(a)]
    assert len(read(file("8 28\n" + "".join(f"{a} {b}\n" for a, b in edges)))[0]) == 28
    assert len(read(file("".join(f"30 {leaf}\n" for leaf in range(29, -1, -1))))[0]) == 30


def test_an_empty_end_between_tabs_does_not_shift_the_weight_in(file):
    assert read(file("1\t2\t9\n2\t3\t9\n3\t\t9\n\t4\t9\n")) == ([("1", "2"), ("2", "3")], 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("4 3\n2\n1 3\n2 4\n3\n", "METIS"),
        ('*Vertices 2\n1 "a"\n2 "b"\n*Edges\n1 2\n', "Pajek"),
        ('<?xml version="1.0"?>\n<graphml><graph/></graphml>', "GraphML"),
        ("graph [\n node [\n id 1\n ]\n]\n", "GML"),
        ("digraph G {\n a -> b\n}\n", "DOT"),
        ("c x\np edge 2 1\ne 1 2\n", "DIMACS"),
        (b"\xd0\xcf\x11\xe0....", "spreadsheet"),
        ("0 1 2 3\n1 2\n2 3 4\n3\n4 0 1 2 3\n", "adjacency list"),
        ("0,1,0,0,1\n1,0,1,0,0\n0,1,0,1,0\n0,0,1,0,1\n1,0,0,1,0\n", "adjacency matrix"),
        ("New York Boston\nBoston Rome\nRome Los Angeles\n", "unquoted spaces"),
        ("a knows b\nc knows d\ne likes f\n", "--src and --dst"),
        ("source,weight\n1,2\n2,3\n", "columns found are 'source', 'weight'"),
        ("id,label\n1,ann\n2,bo\n", "columns found are 'id', 'label'"),
        ("wer,wen\n" + "ann,bo\nbo,cy\ncy,ann\n" * 4, "--header or --no-header"),
        ("sp|1 sp|2\nsp|2 sp|3\n", "--delimiter"),
        ("1 " * 2**21, "a line of more than"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_what_cannot_be_read_for_sure_is_refused_by_name(file, content, message):
    with pytest.raises(InputError, match=message):
        read(file(content))


def test_flags_settle_what_is_ambiguous(file):
    assert read(file("a knows b\n"), src="0", dst="2")[0] == [("a", "b")]
    assert read(file("x,Who,Whom\n1,a,b\n"), src="whom", dst="who")[0] == [("b", "a")]
    assert read(file("wer,wen\nann,bo\n"), header=True)[0] == [("ann", "bo")]
    assert read(file("from,to\nann,bo\n"), header=False)[0] == [("from", "to"), ("ann", "bo")]
    assert read(file("sp|1 sp|2\n"), delimiter="space")[0] == [("sp|1", "sp|2")]
    assert read(file("#a b\nc d\n"), comment="")[0] == [("#a", "b"), ("c", "d")]
    assert read(file("1 1\n"), bipartite=True)[0] == [("src:1", "dst:1")]
    with pytest.raises(InputError, match=r"no column 'z'.*'x', 'y'"):
        read(file("x,y\n1,2\n"), src="x", dst="z")


def test_floats_too_coarse_for_their_ids_are_bad():
    found = encode_ids(pa.array([1.0, float("nan"), None, 2.0**60]), "", IdRules())
    assert (found.values[0], found.is_missing.tolist(), found.is_rounded[3]) == (1, [False, True, True, False], True)


ID_STYLES = {
    "small": str,
    "wide": lambda n: str((n - 9) * 999_999_999_999_999_989),
    "padded": lambda n: f"{n:04}",
    "long": lambda n: str(10**39 + n),
    "coded": lambda n: f"p#{n}",
    "named": lambda n: f"Zoë {'ABCDEFGHIJKLMNOPQRSTUVWXYZ'[n]}, Jr",
}


@st.composite
def written_graphs(draw):
    """A graph's edges as id texts, and a file's name, bytes and options for it in some supported form."""
    node = st.integers(0, 18)
    name = ID_STYLES[draw(st.sampled_from(list(ID_STYLES)))]
    pairs = [(name(a), name(b)) for a, b in [(0, 1), (1, 2), *draw(st.lists(st.tuples(node, node), max_size=30))]]
    extra = draw(st.sampled_from([[], ["0.5"], ["3", "1700000000"], ["{}"]]))
    rows = [[*pair, *extra] for pair in pairs]
    if header := draw(st.sampled_from([None, ["Source", "Target"], ["node_1", "node_2"], ["~from", "~to"]])):
        rows.insert(0, header + ["weight", "time"][: len(extra)])
        order = draw(st.permutations(range(len(rows[0]))))
        rows = [[row[index] for index in order] for row in rows]
    text, ending = io.StringIO(), draw(st.sampled_from(["\n", "\r\n", "\r"]))
    text.write(draw(st.sampled_from(["", "# a comment", "% another, with a comma", "Export of May" if header else ""])))
    text.write(ending)
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    csv.writer(text, delimiter=draw(st.sampled_from("\t,;| ")), lineterminator=ending, quoting=quoting).writerows(rows)
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "utf-16-be", "gb18030", "cp500"]))
    data, options = text.getvalue().encode(encoding), {} if "utf-8" in encoding else {"encoding": encoding}
    suffix, pack = draw(st.sampled_from([("", bytes), (".gz", gzip.compress), (".bz2", bz2.compress)]))
    return pairs, f"edges.txt{suffix}", pack(data), options


@settings(max_examples=400)
@given(written_graphs())
def test_any_graph_in_any_form_reads_back(file, written):
    pairs, name, data, options = written
    assert read(file(data, name), **options) == (pairs, 0)
