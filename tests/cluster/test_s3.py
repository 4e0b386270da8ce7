"""The direct path on S3: late and failed uploads, throttling, identity and encryption."""

import re
import threading
import time

import pytest

from tcl_spark import Model, run, verify
from tcl_spark.storage.s3 import region_of
from tests.cluster.exports import assert_exports
from tests.cluster.programs import COLUMNS, assert_has_columns, assert_published, conf_flags, known_job, on_path
from tests.schema_sources import store, write_schema
from tests.targets import outputs

pytestmark = pytest.mark.cluster
OPEN = """
from tcl_spark.storage.direct import DirectError
from tcl_spark.storage.locate import locate
def place(uri):
    return locate(uri, lambda: spark)
"""


def generate(driver, output, settings=()):
    command, checksum = known_job("sides")
    code, printed = driver.run(*command[:2], output, *command[2:], *on_path("direct"), *conf_flags(dict(settings)))
    assert code == 0, printed
    return checksum, printed


def new_bucket(s3, name, **options):
    """Its own settings, which S3A reads when it first opens it."""
    s3.client.create_bucket(Bucket=name)
    return {f"fs.s3a.bucket.{name}.{key}": value for key, value in options.items()}


def for_spark(settings):
    return {f"spark.hadoop.{key}": value for key, value in settings.items()}


def credential_store(driver, file, aliases):
    uri = f"jceks://file{file}"
    driver.evaluate(f"""
hadoop = spark._jvm.org.apache.hadoop
conf = hadoop.conf.Configuration()
conf.set("hadoop.security.credential.provider.path", {uri!r})
store = hadoop.security.alias.CredentialProviderFactory.getProviders(conf)[0]
for alias, value in {aliases!r}.items():
    letters = spark.sparkContext._gateway.new_array(spark._jvm.char, len(value))
    letters[:] = list(value)
    store.createCredentialEntry(alias, letters)
store.flush()
""")
    return uri


def test_an_upload_that_ends_after_the_fallback_stays_out_of_the_output(faulty_s3, s3, tmp_path):
    (faults, driver), held, has_one = faulty_s3, [], threading.Event()

    def rule(request):
        if request.is_pyarrows and "/edges/part-00000" in request.key:
            has_one.wait(30)
            return 503
        if request.is_pyarrows and "/edges/part-" in request.key and request.action == "complete":
            held.append(request)
            has_one.set()
            return 503
        if held and "/vertices/" in request.key and request.stores:  # Spark has written the edges by now
            assert faults.send(held.pop())[0] == 200
        return None

    with faults.following(rule):
        checksum, printed = generate(driver, "s3a://graphs/late")
    assert "data path to the output: jvm from here on" in printed and has_one.is_set() and not held
    assert_published(s3.get("late", tmp_path), checksum)


def test_a_write_that_raises_leaves_the_finished_file(faulty_s3, s3):
    faulty_s3[1].evaluate(f"""{OPEN}
import contextlib, gc
from tcl_spark.storage.arrow import ArrowLocation
folder = place("s3a://graphs/whole")
direct = folder.direct()
direct.put("state", [b"one", b"two"])
def created():
    with direct.create("state") as stream:
        stream.write(b"one")
        raise TypeError
def by_hadoop():
    with (folder / "state")._created() as stream:
        stream.write(bytearray(b"one"))
        raise TypeError
by_client = ArrowLocation(direct._system, "s3a://graphs/whole/state", "graphs/whole/state")
for write in (lambda: direct.put("state", [b"one", None]), created, by_hadoop, lambda: by_client.write(None)):
    with contextlib.suppress(TypeError):
        write()
        raise AssertionError
    gc.collect()
    assert (folder / "state").read(100) == b"onetwo", write
""")
    assert s3.read("whole/state") == b"onetwo"


def test_twenty_seconds_of_throttling_are_waited_out_and_executors_copy_the_output(faulty_s3, s3, tmp_path):
    (faults, driver), began = faulty_s3, []
    patient = new_bucket(s3, "busy", **{"retry.throttle.limit": 20, "retry.throttle.interval": "100ms"})

    def rule(request):
        if not began and "settle" in request.key and request.is_pyarrows:
            began.append(time.monotonic())
        return 503 if began and request.is_pyarrows and time.monotonic() < began[0] + 20 else None

    with faults.following(rule):
        checksum, _ = generate(driver, "s3a://busy/out", for_spark(patient))
    manifest = assert_published(s3.get("out", tmp_path, "busy"), checksum)
    assert began and manifest["data_path"] == {"work": "direct", "output": "direct"}
    copies = [request for request in faults.seen if request.action == "copy"]
    assert sorted(request.key for request in copies) == sorted(f"out/{name}" for name in manifest["files"])
    assert all(request.is_pyarrows for request in copies)


@pytest.mark.parametrize(("status", "requests"), [(503, 2 * (1 + 4)), (500, 2 * (1 + 2)), (403, 1)])
def test_a_request_is_tried_as_often_as_s3as_settings_say(faulty_s3, s3, status, requests):
    """Each try is two requests, since fs.s3a.attempts.maximum allows the SDK one retry of its own."""
    (faults, driver), settings = faulty_s3, new_bucket(s3, f"tries{status}", **{"retry.throttle.limit": "4"})
    with faults.following(lambda request: status if request.is_pyarrows else None):
        printed = driver.evaluate(f"""{OPEN}
for key, value in {settings!r}.items():
    spark.conf.set(key, value)
try:
    place("s3a://tries{status}/a").direct().put("state", [b"one"])
except DirectError as error:
    print(error)
""")
    assert "injected" in printed and sum(request.is_pyarrows for request in faults.seen) == requests


def test_the_driver_copies_what_the_executors_cannot(faulty_s3, s3, tmp_path):
    faults, driver = faulty_s3
    with faults.following(lambda r: 403 if r.is_pyarrows and r.action == "copy" and "/vertices/" in r.key else None):
        code, printed = driver.run("generate", f"file://{COLUMNS}", "s3a://graphs/copied", *on_path("direct"))
    assert code == 0, printed
    assert_has_columns(s3.get("copied", tmp_path))
    assert any(request.action == "copy" and not request.is_pyarrows for request in faults.seen)


def test_a_bucket_that_hadoop_is_told_to_encrypt_is_left_to_hadoop(faulty_s3, s3, tmp_path):
    settings = for_spark(new_bucket(s3, "locked", **{"encryption.algorithm": "AES256"}))
    checksum, printed = generate(faulty_s3[1], "s3a://locked/out", settings)
    assert "jvm, because only Hadoop applies fs.s3a.encryption.algorithm" in printed
    for name in assert_published(s3.get("out", tmp_path, "locked"), checksum)["files"]:
        assert s3.client.head_object(Bucket="locked", Key=f"out/{name}")["ServerSideEncryption"] == "AES256"


def test_encryption_and_keys_in_a_credential_store_apply_to_every_file(faulty_s3, s3, tmp_path):
    faults, driver = faulty_s3
    secrets = {"encryption.algorithm": "SSE-KMS", "encryption.key": "a-key", "access.key": "own", "secret.key": "dummy"}
    store = credential_store(driver, tmp_path / "a.jceks", new_bucket(s3, "vault", **secrets))
    with faults.following(lambda _: None):
        settings = for_spark({"fs.s3a.bucket.vault.security.credential.provider.path": store})
        checksum, printed = generate(driver, "s3a://vault/out", settings)
    assert "jvm, because only Hadoop reads fs.s3a.bucket.vault.access.key from its credential store" in printed
    assert_published(s3.get("out", tmp_path / "out", "vault"), checksum)
    assert {re.search(r"Credential=([^/]+)", r.headers["authorization"])[1] for r in faults.seen} == {"own"}
    assert {r.headers.get("x-amz-server-side-encryption") for r in faults.seen if r.stores} == {"aws:kms"}


@pytest.mark.parametrize(
    ("options", "stored", "verdict"),
    [
        ({"connection.maximum": "50", "committer.name": "magic", "acl.default": ""}, {}, "dummy-access-key"),
        ({"access.key": "own", "secret.key": "dummy"}, {}, "own"),
        ({}, {"fs.s3a.bucket.other.access.key": "a", "db.password": "b"}, "dummy-access-key"),
        ({}, {"fs.s3a.encryption.algorithm": "SSE-KMS"}, "reads fs.s3a.encryption.algorithm from its credential"),
        ({}, {"fs.s3a.secret.key": "dummy"}, "reads fs.s3a.secret.key from its credential"),
        ({"server-side-encryption-algorithm": "SSE-KMS"}, {}, "encryption"),
        ({"requester.pays.enabled": "true"}, {}, "applies fs.s3a.requester.pays.enabled"),
        ({"a.later.setting": "on"}, {}, "applies fs.s3a.a.later.setting"),
        (
            {"aws.credentials.provider": "org.apache.hadoop.fs.s3a.AnonymousAWSCredentialsProvider"},
            {},
            "only Hadoop has",
        ),
    ],
)
def test_pyarrow_writes_only_as_s3a_would(faulty_s3, s3, tmp_path, options, stored, verdict):
    (faults, driver), bucket = faulty_s3, f"terms{len(s3.client.list_buckets()['Buckets'])}"
    if stored:
        options = {"security.credential.provider.path": credential_store(driver, tmp_path / "a.jceks", stored)}
    with faults.following(lambda _: None):
        printed = driver.evaluate(f"""{OPEN}
for key, value in {new_bucket(s3, bucket, **options)!r}.items():
    spark.conf.set(key, value)
try:
    place("s3a://{bucket}/a").direct().put("state", [b"one"])
    place("s3a://{bucket}/a/state").info()
except DirectError as error:
    print(error)
""")
    signers = {re.search(r"Credential=([^/]+)", r.headers["authorization"])[1] for r in faults.seen}
    assert (verdict in printed and not signers) if printed else signers == {verdict}


def test_settings_that_change_after_s3a_has_opened_a_bucket_count_too(faulty_s3, s3):
    new_bucket(s3, "changed")
    printed = faulty_s3[1].evaluate(f"""{OPEN}
place("s3a://changed/a").direct()
for key in ("access.key", "encryption.algorithm"):
    spark.conf.set(f"fs.s3a.bucket.changed.{{key}}", "AES256")
    try:
        place("s3a://changed/a").direct()
    except DirectError as error:
        print(error)
""")
    assert re.fullmatch(r".*were changed after.*\n.*applies fs.s3a.encryption.algorithm", printed)


def test_the_region_of_an_endpoint_is_the_one_that_s3a_reads(faulty_s3):
    """Only the names are parsed. Nothing connects to them."""
    endpoints = [
        "s3.eu-west-1.amazonaws.com",
        "https://s3-ap-southeast-2.amazonaws.com/",
        "s3.dualstack.us-gov-west-1.amazonaws.com",
        "s3.cn-north-1.amazonaws.com.cn",
        "https://bucket.vpce-1a2b-3c.s3.eu-central-2.vpce.amazonaws.com",
        "s3.eu-central-1.storage.example",
        "http://127.0.0.1:9000",
    ]
    printed = faulty_s3[1].evaluate(f"""
jvm = spark._jvm
factory = jvm.org.apache.hadoop.fs.s3a.DefaultS3ClientFactory._java_lang_class
(parse,) = [method for method in factory.getDeclaredMethods() if method.getName() == "getS3RegionFromEndpoint"]
parse.setAccessible(True)
for endpoint in {endpoints!r}:
    arguments = spark.sparkContext._gateway.new_array(jvm.Object, 2)
    arguments[:] = [jvm.java.net.URI(endpoint if "//" in endpoint else "//" + endpoint).getHost(), False]
    print(parse.invoke(None, arguments))
""")
    assert printed.split() == [str(region_of(endpoint)) for endpoint in endpoints]


def test_exports_from_and_to_s3(faulty_s3, s3, tmp_path):
    for file in (path for path in outputs.output("wide ids").rglob("*") if path.is_file()):
        s3.client.upload_file(str(file), "graphs", f"exported/{file.relative_to(outputs.output('wide ids'))}")
    printed = assert_exports(
        faulty_s3[1], "s3a://graphs/exported", "s3a://graphs", lambda key: s3.get(key, tmp_path / key)
    )
    assert "and s3://graphs/export-jvm/csv/ as its source" in printed


def test_a_schema_on_s3_gives_the_local_engines_model_and_tables(faulty_s3, s3, tmp_path):
    schema = write_schema(tmp_path / "source", {name: store(100)[name] for name in ("regions", "customers")}, "csv")
    for file in schema.parent.iterdir():
        s3.client.upload_file(str(file), "graphs", f"schema/{file.name}")
    code, printed = faulty_s3[1].run(
        "run", "s3a://graphs/schema/schema.toml", "s3a://graphs/tables", *on_path("direct")
    )
    assert code == 0, printed
    wanted, found = run(schema, tmp_path / "local", engine="local"), s3.get("tables", tmp_path / "out")
    assert verify(found, engine="local")["tables"] == wanted["tables"]
    assert Model.load(found) == Model.load(tmp_path / "local")
