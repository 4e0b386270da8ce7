"""Reading a schema.toml, and writing a first one."""

import json
import shutil

import pandas as pd
import pytest

from tcl_spark import fit
from tcl_spark.storage.documents import parsed_toml
from tests import schema_sources as sources
from tests.helpers import DATA, SHOP, needs_data


@pytest.fixture
def shop(tmp_path):
    return shutil.copytree(SHOP.parent, tmp_path / "shop")


def replace_in(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new, 1))


def declared(file, *keys):
    tables = parsed_toml(file, file.read_bytes())["tables"]
    return {name: [table.get(key) for key in keys] for name, table in tables.items() if "path" in table}


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("schema.toml", 'key = "sku"', 'key = "code"', ["Table products", "no column 'code'", "'sku'"]),
        ("schema.toml", 'time = "placed"', 'tme = "placed"', ["Table orders", "Did you mean time?"]),
        ("schema.toml", 'key = "sku"\n', "", ["Table orders", "'sku' refers to products, which has no key"]),
        ("schema.toml", 'sku = "products"', 'sku = "users"', ["Table orders", "no value of 'sku' is a key of users"]),
        ("schema.toml", "scale = 1", "scale = 2", ["Table products", "scale must be 1"]),
        ("schema.toml", '"users.csv"', '"people.csv"', ["Table users", "people.csv: no such file"]),
        ("schema.toml", '"friends.csv"', '"friends.csv"\npublic = true', ["Table friends", "give away the keys"]),
        ("schema.toml", "[tables.friends]", '[tables."a/b"]', ["'a/b' must be a letter"]),
        ("schema.toml", "[tables.friends]", "[tables.friends", ["not valid TOML"]),
        ("users.csv", "\n102,", "\n101,", ["Table users", "key 'id' repeats in 1 row", "101"]),
        ("users.csv", "\n102,", "\n,", ["Table users", "a missing key"]),
    ],
)
def test_a_bad_schema_stops_with_the_table_and_the_key(cli, shop, tmp_path, file, old, new, words):
    replace_in(shop / file, old, new)
    code, _, error = cli("run", shop / "schema.toml", tmp_path / "out", "--engine", "local")
    assert code == 2 and [word for word in words if word not in error] == [] and "fitting" not in error
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize("flags", [["--method", "tcl"], ["--keep-ids"], ["--time", "placed"]])
def test_a_flag_for_one_table_is_refused(cli, tmp_path, flags):
    code, _, error = cli("run", SHOP, tmp_path / "out", "--engine", "local", *flags)
    assert code == 2 and flags[0] in error


def test_the_model_is_the_same_however_the_tables_are_saved(shop):
    wanted, orders = fit(SHOP, engine="local"), pd.read_csv(shop / "orders.csv", comment="#")
    (shop / "orders").mkdir()
    for part, rows in enumerate((orders[1000:][::-1], orders[:1000])):  # pandas writes a key beside nulls as 101.0
        rows = rows.assign(total=rows["total"].astype(str).str.replace(".", ","))
        rows.to_csv(shop / f"orders/part-{part}.csv.gz", sep=";", index=False, na_rep="NA", encoding="utf-8-sig")
    replace_in(shop / "schema.toml", '"orders.csv"', '"orders"')
    assert fit(shop / "schema.toml", engine="local") == wanted


def test_a_public_table_of_one_text_key_stays_text(tmp_path):
    for code in "abcd":  # A name's hash may lie on either side of the integers.
        rows = pd.DataFrame({"id": range(30), "kind": code})
        tables = {"kinds": (rows[["kind"]][:1], {"key": "kind", "public": True})}
        tables["items"] = rows, {"key": "id", "references": {"kind": "kinds"}}
        model = fit(sources.write_schema(tmp_path / code, tables, "csv"), engine="local")
        assert model.tables[0].copied.values == [[code]]


def test_a_first_schema_has_the_keys_and_is_not_overwritten(cli, shop):
    code, _, error = cli("schema", shop, "--engine", "local")
    assert code == 2 and "--overwrite" in error
    assert cli("schema", shop, "--overwrite", "--engine", "local")[0] == 0
    keys = ("path", "key", "time", "references")
    assert declared(shop / "schema.toml", *keys) == declared(SHOP, *keys)


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_roles_and_references_to_the_own_table_are_found(cli, tmp_path, kind):
    wanted = sources.write_schema(tmp_path, sources.forum(), kind)
    assert cli("schema", tmp_path, "--to", tmp_path / "found.toml", "--engine", "local")[0] == 0
    keys = ("key", "time", "references")
    assert declared(tmp_path / "found.toml", *keys) == declared(wanted, *keys)


def test_the_key_is_the_column_that_others_hold_and_a_year_is_no_reference(cli, tmp_path):
    names = [f"p{n}" for n in range(40)]
    pd.DataFrame({"ID": range(40), "playerID": names, "webID": [None, *(f"w{n}" for n in range(39))]}).to_parquet(
        tmp_path / "people.parquet"
    )
    pd.DataFrame({"playerID": names * 2, "yearID": [*range(1950, 1990)] * 2}).to_parquet(tmp_path / "batting.parquet")
    assert cli("schema", tmp_path, "--engine", "local")[0] == 0
    found = declared(tmp_path / "schema.toml", "key", "references")
    assert found == {"people": ["playerID", None], "batting": [None, {"playerID": "people"}]}


@needs_data
@pytest.mark.parametrize("name", ["flights", "travel", "yelp"])
def test_the_public_schemas_are_found(cli, tmp_path, name):
    assert cli("schema", DATA / "schemas" / name, "--to", tmp_path / "found.toml", "--engine", "local")[0] == 0
    replace_in(tmp_path / "found.toml", *(("categories_listed", "kinds") if name == "yelp" else ("", "")))
    keys = ("key", "time", "references")
    assert declared(tmp_path / "found.toml", *keys) == declared(DATA / "schemas" / name / "schema.toml", *keys)


def test_a_name_stays_text_in_the_file(cli, tmp_path):
    name = 'id"\\ # [x]'
    pd.DataFrame({name: ["a1", "b2", "c3"]}).to_parquet(tmp_path / 'my "1st" table.parquet')
    assert cli("schema", tmp_path, "--engine", "local")[0] == 0
    assert declared(tmp_path / "schema.toml", "path", "key") == {"my_1st_table": ['my "1st" table.parquet', name]}


def sdv_metadata():
    times = {"sdtype": "datetime", "datetime_format": "%Y-%m-%d %H:%M:%S"}
    tables = {
        "Users": {"primary_key": "id", "columns": {"id": {"sdtype": "id"}, "joined": times}},
        "orders": {"columns": {"user_id": {"sdtype": "id"}, "placed": times}},
    }
    link = {"parent_table_name": "Users", "parent_primary_key": "id"}
    link |= {"child_table_name": "orders", "child_foreign_key": "user_id"}
    return {"METADATA_SPEC_VERSION": "V1", "tables": tables, "relationships": [link]}


def test_sdvs_metadata_decides_the_tables_and_the_keys(cli, shop):
    (shop / "sdv.json").write_text(json.dumps(sdv_metadata()))
    assert cli("schema", shop / "sdv.json", "--overwrite", "--engine", "local")[0] == 0
    assert declared(shop / "schema.toml", "key", "time", "references") == {
        "users": ["id", "joined", None],
        "orders": [None, "placed", {"user_id": "users"}],
    }
    assert [table.rows for table in fit(shop / "schema.toml", engine="local").tables] == [600, 3000]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"tables"', '"fields"', 'no "tables"'),
        ('"orders": {', '"bills": {', "no file or folder for the table 'bills'"),
        ('"primary_key": "id"', '"primary_key": ["id", "joined"]', "Users has a key of several columns"),
        ('"child_foreign_key"', '"key"', "lacks 'child_foreign_key'"),
    ],
)
def test_bad_metadata_is_named(cli, shop, old, new, message):
    (shop / "metadata.json").write_text(json.dumps(sdv_metadata()).replace(old, new))
    code, _, error = cli("schema", shop, "--overwrite", "--engine", "local")
    assert code == 2 and message in error
