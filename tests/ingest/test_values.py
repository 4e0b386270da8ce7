"""A column keeps its name and its type, or is refused by name."""

from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tcl_spark import InputError, fit, generate
from tcl_spark.model.model import encode_model
from tests.column_oracles import every_type

ROWS = np.arange(2400)
ENDS = pd.DataFrame({"src": ROWS % 50, "dst": 50 + ROWS % 37})


@pytest.fixture(autouse=True)
def one_step(monkeypatch):
    """Ties play no part here."""
    monkeypatch.setattr("tcl_spark.traits.columns.calibration._STEPS", 1)


def drawn(source, columns="x", **options):
    model = fit(source, edge_columns=columns, method="cl", engine="local", **options)
    return generate(model, engine="local").to_arrow(), encode_model(model).decode()


def as_csv(tmp_path, values):
    ENDS.assign(x=np.resize(np.array(values, object), len(ENDS))).to_csv(tmp_path / "log.csv", index=False)
    return tmp_path / "log.csv"


def test_the_types_of_parquet_are_kept_with_their_nulls_and_commonest_values(tmp_path):
    pq.write_table(source := every_type(), tmp_path / "log.parquet")
    rows, _ = drawn(tmp_path / "log.parquet", source.column_names[2:])
    assert rows.schema == source.schema
    for name in source.column_names[2:]:
        real, found = (table[name].drop_null().to_pylist() for table in (source, rows))
        assert len(found) == pytest.approx(len(real), abs=3), name
        assert found.count(real[0]) == pytest.approx(real.count(real[0]), abs=6), name
        assert min(real) <= min(found) and max(found) <= max(real), name


@pytest.mark.parametrize(
    ("texts", "kind", "values"),
    [
        (["1", "-2", "", "NA", "\\N"], pa.int64(), {1, -2, None}),
        (["2.50", "2.5", "1e3", "inf"], pa.float64(), {2.5, 1000, None}),
        (["True", "false"], pa.bool_(), {True, False}),
        (["2024-02-29", "2023/01/05"], pa.date32(), {date(2024, 2, 29), date(2023, 1, 5)}),
        (["13/01/2024 08:00", ""], pa.timestamp("us"), {datetime(2024, 1, 13, 8), None}),
        (["NA", "DE", ""], pa.string(), {"NA", "DE", None}),
        (["007", "7"], pa.string(), {"007", "7"}),
        (["e\u0301", "\xe9"], pa.string(), {"\xe9"}),
        ([str(2**70 + 1), "5"], pa.decimal128(38, 0), {2**70 + 1, 5}),
        (["1.000000000000000001"], pa.decimal128(38, 18), {Decimal("1.000000000000000001")}),
        ([str(2**256 - 1), "5"], pa.string(), {str(2**256 - 1), "5"}),
        ([""], pa.string(), {None}),
        (["1,5", "2.000,25", "-3"], pa.float64(), {1.5, 2000.25, -3}),
        (["1,234", "950", "1,23,456"], pa.int64(), {1234, 950, 123456}),
        (["1\u202f234,5 €", "\u221212 €"], pa.float64(), {1234.5, -12}),
        (["$1,234.50", "($7.25)", "-$3", "0"], pa.float64(), {1234.5, -7.25, -3, 0}),
        (["CHF 1'200.50", "CHF 7.25-"], pa.float64(), {1200.5, -7.25}),
        (["\u2013518,77 Kč", "12,50 Kč"], pa.float64(), {-518.77, 12.5}),
        (["14%", "17.5 %"], pa.float64(), {14, 17.5}),
        (["12.0", "7.0", ""], pa.int64(), {12, 7, None}),
        (["20170131", "20170201", "00000000"], pa.date32(), {date(2017, 1, 31), date(2017, 2, 1), None}),
        (["31 Jan 2017", "0000-00-00 00:00:00"], pa.date32(), {date(2017, 1, 31), None}),
        (["12/31/9999", "1/5/2017"], pa.date32(), {date(9999, 12, 31), date(2017, 1, 5)}),
        (["20170131", "20170180"], pa.int64(), {20170131, 20170180}),
        (["1-5", "5-10", "10.0.0.1"], pa.string(), {"1-5", "5-10", "10.0.0.1"}),
        (["card"] * 600 + ["Card.", "\uff43ard", "cash"] + ["cash"] * 597, pa.string(), {"card", "cash"}),
        (["a", "A"], pa.string(), {"a", "A"}),
    ],
)
def test_text_gets_the_type_that_holds_it(tmp_path, texts, kind, values):
    rows, _ = drawn(as_csv(tmp_path, texts))
    assert (rows["x"].type, set(rows["x"].to_pylist())) == (kind, values)


@pytest.mark.parametrize("digits", [22, 60])
def test_amounts_beyond_int64_keep_their_distribution(tmp_path, digits):
    amounts = [int(10 ** (digits * share)) + 1 for share in np.random.default_rng(0).random(len(ROWS))]
    rows, _ = drawn(as_csv(tmp_path, amounts), public="x")
    found = np.sort([len(str(amount)) for amount in rows["x"].to_pylist()])
    assert np.abs(found - np.sort([len(str(amount)) for amount in amounts])).max() <= 1
    assert sum(map(int, rows["x"].to_pylist())) == pytest.approx(sum(amounts), rel=0.05)


def test_json_and_unnamed_columns(tmp_path):
    lines = (f'{{"from": {src}, "to": {dst}, "pay": {{"eur": {src % 3}.5}}}}' for src, dst in ENDS.to_numpy())
    (tmp_path / "log.json").write_text("\n".join(lines))
    assert set(drawn(tmp_path / "log.json", "pay.eur")[0]["pay.eur"].to_pylist()) == {0.5, 1.5, 2.5}
    ENDS.assign(x=ROWS % 4)[["x", "src", "dst"]].to_csv(tmp_path / "log.txt", sep=" ", header=False, index=False)
    assert drawn(tmp_path / "log.txt", "0")[0].column_names == ["src", "dst", "column_0"]


def test_the_model_holds_no_value_of_under_ten_rows():
    kinds = ["common"] * (len(ROWS) - 32) + ["rare_1"] * 10 + ["secret"] * 9 + ["ten"] * 10 + ["hidden"] * 3
    amounts = [123456.78] * 9 + [55.5] * 10 + list(np.random.default_rng(0).random(len(ROWS) - 19) * 200_000)
    rows, model = drawn(ENDS.assign(kind=kinds, amount=amounts), "kind,amount")
    assert set(rows["kind"].to_pylist()) == {"common", "ten", "rare_1", "rare_2", "rare_3"}
    assert '"55.5"' in model and not any(text in model for text in ("secret", "hidden", "123456.78"))


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("note", [f"thanks for {row}" for row in ROWS], "2,400 distinct values, and 'thanks for .*free text"),
        ("amount", ["12 EUR" if row == 2000 else str(row / 2) for row in ROWS], "unlike units, as in .* and '12 EUR'"),
        ("price", ["#DIV/0!", *map(str, ROWS[1:500] / 2), *[None] * 1900], "'#DIV/0!' is no number"),
        ("body", ["long " * 60] * len(ROWS), "values of over 256 letters"),
        ("serial", ROWS + 7000, "looks like ids"),
        ("order_id", ROWS // 2 * 977, "looks like ids"),
        ("Src", ROWS % 2, "cannot have a further column"),
        ("tags", [["a"]] * len(ROWS), "holds list"),
    ],
)
def test_ids_and_free_text_are_refused_by_name(name, values, message):
    with pytest.raises(InputError, match=message) as error:
        fit(ENDS.set_axis(["from", "to"], axis=1).assign(**{name: values}), edge_columns=name, engine="local")
    assert repr(name) in str(error.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"edge_columns": "y"}, "no column 'y' for --edge-columns"),
        ({"edge_columns": "x,x"}, "'x' is in use already"),
        ({"edge_columns": "x", "time": "x"}, "'x' is in use already"),
        ({"edge_columns": "x,"}, "--edge-columns takes up to 16"),
        ({"edge_columns": "x", "max_degree": 5}, "--max-degree cannot be used with --edge-columns"),
        ({"node_columns": "x", "method": "tcl"}, "Method tcl cannot keep node columns"),
        ({"node_columns": "x", "method": "matched"}, "has no table of nodes"),
        (
            {
                "node_columns": "x",
                "method": "matched",
                "nodes": pd.DataFrame({"id": [1, 1], "x": [2, 3]}),
                "node_id": "id",
            },
            "two values",
        ),
    ],
)
def test_options_that_cannot_hold_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(ENDS.assign(x=ROWS % 7), engine="local", **options)


def test_more_text_than_a_model_has_room_for_is_refused():
    rows = np.arange(10_000)
    source = pd.DataFrame(
        {"src": rows % 50, "dst": 50 + rows % 37, "a": rows % 2, "b": [f"{'é' * 99}{row % 999}" for row in rows]}
    )
    with pytest.raises(InputError, match="column 'b' has most"):
        fit(source, edge_columns="a,b", public="b", engine="local")
