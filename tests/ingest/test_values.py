"""A column keeps its name and its type, or is refused by name."""

import random
import re
from datetime import date, datetime
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tcl_spark import InputError, fit, generate
from tcl_spark.model.model import encode_model
from tests.column_oracles import every_type
from tests.event_oracles import ks_distance

ROWS = np.arange(2400)
ENDS = pd.DataFrame({"src": ROWS % 50, "dst": 50 + ROWS % 37})
pytestmark = pytest.mark.usefixtures("untuned")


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
        ("amount", ["12 EUR" if row == 2000 else str(row / 2) for row in ROWS], "unlike units, as in .* and '12 EUR'"),
        ("price", ["#DIV/0!", *map(str, ROWS[1:500] / 2), *[None] * 1900], "'#DIV/0!' is no number"),
        ("Src", ROWS % 2, "cannot have a further column"),
        ("tags", [["a"]] * len(ROWS), "holds list"),
    ],
)
def test_a_column_that_cannot_be_read_is_refused_by_name(name, values, message):
    with pytest.raises(InputError, match=message) as error:
        fit(ENDS.set_axis(["from", "to"], axis=1).assign(**{name: values}), edge_columns=name, engine="local")
    assert repr(name) in str(error.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"edge_columns": "y"}, "no column 'y' for --edge-columns"),
        ({"edge_columns": "x,x"}, "'x' is in use already"),
        ({"edge_columns": "x", "time": "x"}, "'x' is in use already"),
        ({"edge_columns": "x,"}, "--edge-columns takes up to 64"),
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


def test_more_text_than_a_model_has_room_for_is_made_up():
    rows = np.arange(10_000)
    source = pd.DataFrame({"src": rows % 50, "dst": 50 + rows % 37, "x": [f"{'é' * 99}{row % 999}" for row in rows]})
    found, model = drawn(source, public="x")
    assert len(model) < 20_000 and len(found["x"].unique()) == 999


@pytest.mark.parametrize(
    ("name", "values", "pattern"),
    [
        ("serial", pa.array(ROWS + 7000, pa.int32()), r"1\d{5}"),
        ("order_id", pa.array(ROWS // 2 * 977), r"1\d{7}"),
        ("InvoiceNo", [f"{'' if row % 50 else 'C'}{row + 536365}" for row in ROWS], "[a-z]{6,7}"),
        ("phone", [f"0{row + 171_000_000}" for row in ROWS], r"\d{10}"),
        (
            "key",
            [str(UUID(int=int(row + 9) ** 11, version=4)) for row in ROWS],
            r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}",
        ),
        ("tag", [chr(0x4E00 + row) for row in ROWS], "[a-z]{1,3}"),
    ],
)
def test_ids_get_new_values_of_their_type_that_repeat_as_often(name, values, pattern, eight_shards):
    source = pa.table({"from": ROWS % 50, "to": 50 + ROWS % 37, name: values})
    model = fit(source, edge_columns=name, method="cl", engine="local")
    real, found = source[name], generate(model, scale=3, engine="local").to_arrow()[name]
    assert found.type == real.type and all(re.fullmatch(pattern, str(value)) for value in found.to_pylist())
    assert len(found.unique()) == pytest.approx(3 * len(real.unique()), abs=8 * (name == "order_id"))
    assert not set(found.to_pylist()) & set(real.to_pylist())


def test_ids_that_outgrow_their_type_stop_the_job():
    model = fit(ENDS.assign(x=ROWS.astype("int16")), edge_columns="x", method="cl", engine="local")
    with pytest.raises(InputError, match="'x' holds ids of type smallint"):
        generate(model, scale=20, engine="local")


def test_free_text_keeps_its_lengths_nulls_and_repeats_and_none_of_its_words(eight_shards):
    rng, words = np.random.default_rng(0), ["the", "parcel", "came", "a", "b", "day", "late", "mm", "lorem", "größer"]
    texts = [" ".join(rng.choice(words, int(count))) for count in 4 + rng.pareto(1, 1500).clip(max=40) * 5]
    real = pd.Series(rng.choice(np.array([*texts, *[None] * 300], object), len(ROWS)))
    rows, model = drawn(ENDS.assign(x=real))
    found = rows["x"].to_pandas()
    assert not {word for text in found.dropna() for word in text.split(" ")} & {"", *words} and "parcel" not in model
    assert found.isna().mean() == pytest.approx(real.isna().mean(), abs=0.005)
    assert found.nunique() == pytest.approx(real.nunique(), rel=0.02) and found.str.len().max() > 500
    assert ks_distance(found.dropna().str.len(), real.dropna().str.len()) < 0.04


@pytest.mark.parametrize("kind", [pa.decimal128(38, 18), pa.decimal128(12, 2), pa.float64()])
def test_cents_stay_cents(kind):
    cents = np.random.default_rng(0).lognormal(11, 2, len(ROWS)).astype(int)
    values = (
        pa.array([Decimal(int(own)).scaleb(-2) for own in cents], pa.decimal128(12, 2)).cast(pa.string()).cast(kind)
    )
    found = drawn(pa.table({**ENDS, "x": values}))[0]["x"]
    assert found.type == kind and len(found.unique()) > 2000
    assert all(Decimal(str(value)).scaleb(2) % 1 == 0 for value in found.to_pylist())


@pytest.mark.parametrize(
    ("least", "width"), [(2**60, 1000), (-(2**62), 1000), (2**70, 1000), (2**58, 2**62), (2**70, 2**72)]
)
def test_large_integers_keep_their_last_digits(tmp_path, least, width):
    rng = random.Random(0)
    real = [least + rng.randrange(width) for _ in range(1500)]
    found = list(map(int, drawn(as_csv(tmp_path, real))[0]["x"].to_pylist()))
    assert min(real) <= min(found) and max(found) <= max(real) and len({value % 1000 for value in found}) > 500


@pytest.mark.parametrize("sentinels", [[999] * 5, [999] * 40, [998] * 8 + [999] * 8, [-2] * 7 + [-1] * 7 + [9999] * 12])
def test_nothing_is_drawn_between_a_sentinel_and_the_other_values(sentinels):
    ages = np.append(sentinels, np.random.default_rng(0).uniform(40, 90, len(ROWS) - len(sentinels)).round(1))
    found = drawn(ENDS.assign(x=ages))[0]["x"].to_numpy()
    assert np.all(np.isin(found, sentinels) | ((found >= 40) & (found <= 90)))
    assert (found == 999).sum() == pytest.approx(40 * (len(sentinels) == 40), abs=1)


@pytest.mark.parametrize("count", [12, 150])
def test_few_distinct_numbers_get_none_that_the_source_lacks(count):
    rng = np.random.default_rng(0)
    weights = 1 / np.arange(3, 3 + count) ** (3 if count < 100 else 0.7)
    real = rng.choice(rng.choice(np.arange(10_000, 99_999), count), len(ROWS), p=weights / weights.sum())
    found = drawn(ENDS.assign(x=real))[0]["x"].to_numpy()
    assert set(found) <= set(real) and len(set(found)) > count / 3


def test_sixty_four_columns_are_kept_and_no_more():
    source = ENDS[:600].join(pd.DataFrame(np.random.default_rng(0).integers(3, size=(600, 65))).add_prefix("x"))
    assert drawn(source, list(source)[2:-1])[0].column_names == list(source)[:-1]
    with pytest.raises(InputError, match="up to 64"):
        drawn(source, list(source)[2:])
