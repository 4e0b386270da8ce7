"""Direction, labels and columns on HDFS, on both data paths, through a kill and a damaged state."""

import threading

import pytest

from tcl_spark import run, verify
from tests.cluster.driver import KILLED, Driver
from tests.cluster.exports import assert_exports
from tests.cluster.programs import COLUMNS, WITH_LIBHDFS, assert_has_columns, assert_published, known_job, on_path
from tests.helpers import wait_for
from tests.schema_sources import store, write_schema
from tests.targets.outputs import output

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def driver(hdfs, tmp_path_factory):
    """The job's user is not the one that its workers run as."""
    hdfs.system.mkdirs(hdfs.path("/home"))
    hdfs.system.setOwner(hdfs.path("/home"), "visitor", "visitors")
    settings = WITH_LIBHDFS | {"spark.executorEnv.HADOOP_USER_NAME": "service"}
    driver = Driver(settings, tmp_path_factory.mktemp("driver") / "driver.log", HADOOP_USER_NAME="visitor")
    yield driver
    driver.kill()


def files_in(hdfs, folder):
    found, listing = [], hdfs.system.listFiles(hdfs.path(folder), True)
    while listing.hasNext():
        found.append(listing.next())
    return found


@pytest.mark.parametrize("path", ["direct", "jvm"])
def test_a_job_gives_the_local_engines_graph_as_its_own_user(driver, hdfs, tmp_path, path):
    out = f"/home/columns-{path}"
    code, printed = driver.run("generate", f"file://{COLUMNS}", hdfs.uri + out, *on_path(path))
    assert code == 0, printed
    assert assert_has_columns(hdfs.get(out, tmp_path / "out"))["data_path"] == {"work": path, "output": path}
    assert {file.getOwner() for file in files_in(hdfs, out)} == {"visitor"}


@pytest.mark.parametrize("path", ["direct", "jvm"])
def test_a_state_that_is_damaged_after_a_kill_is_made_again(driver, hdfs, tmp_path, path):
    (command, checksum), out = known_job("direction and labels"), f"/home/killed-{path}"
    command = [*command[:2], hdfs.uri + out, *command[2:], *on_path(path)]

    def kill_once_settled():
        wait_for(lambda: hdfs.system.globStatus(hdfs.path(f"{out}/_work/jobs/*/*-settle.*.done")), "a settled graph")
        driver.kill()

    killer = threading.Thread(target=kill_once_settled)
    killer.start()
    assert driver.run(*command)[0] == KILLED
    killer.join()
    assert hdfs.system.getFileStatus(hdfs.path(f"{out}/_work")).getPermission().toString() == "rwx------"
    states = [file for file in files_in(hdfs, out) if "-settle." in file.getPath().getParent().toString()]
    state = max(states, key=lambda file: file.getLen()).getPath().toString()
    data = bytearray(hdfs.get(state, tmp_path / "state").read_bytes())
    data[len(data) // 2] ^= 4
    (tmp_path / "state").write_bytes(data)
    hdfs.put(tmp_path / "state", state)

    code, printed = driver.run(*command)
    assert code == 0 and "The work folder is damaged" in printed, printed
    assert_published(hdfs.get(out, tmp_path / "out"), checksum)


def test_exports_from_and_to_hdfs(driver, hdfs, tmp_path):
    hdfs.put(output("wide ids"), "/exported")
    assert_exports(
        driver, f"{hdfs.uri}/exported", f"{hdfs.uri}/home", lambda name: hdfs.get(f"/home/{name}", tmp_path / name)
    )


def test_a_schemas_tables_on_the_jvm_path(driver, hdfs, tmp_path):
    schema = write_schema(tmp_path / "source", {name: store(100)[name] for name in ("regions", "customers")})
    wanted = run(schema, tmp_path / "local", engine="local")
    code, printed = driver.run("generate", f"file://{tmp_path}/local", f"{hdfs.uri}/home/tables", *on_path("jvm"))
    assert code == 0, printed
    assert verify(hdfs.get("/home/tables", tmp_path / "out"), engine="local")["tables"] == wanted["tables"]
