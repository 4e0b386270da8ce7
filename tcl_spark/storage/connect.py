"""Paths for a client with no JVM: under Spark Connect, and on Databricks' mounts."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import pyarrow as pa
from pyarrow import fs

from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.secrets import redact
from tcl_spark.runtime.settings import Settings
from tcl_spark.storage.arrow import ArrowLocation
from tcl_spark.storage.local import LocalLocation
from tcl_spark.storage.location import Location, has_scheme
from tcl_spark.storage.s3 import open_s3

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

MOUNT_ROOT = "/"
_ENCRYPTION = ("encryption.algorithm", "server-side-encryption-algorithm")
_HIDDEN = "(redacted)"
_KEYS = ("access.key", "secret.key", "session.token")
_defaults: WeakKeyDictionary[Any, tuple[str, str]] = WeakKeyDictionary()


def open_mounted(text: str) -> Location | None:
    """On Databricks, Spark knows a file as dbfs:/Volumes/a or dbfs:/a, and this process as /Volumes/a or /dbfs/a."""
    path = re.sub(r"^(dbfs:)?/*", "", text).rstrip("/")
    mounted = path if path.startswith("Volumes/") else f"dbfs/{path}"
    if not os.path.isdir(os.path.join(MOUNT_ROOT, mounted.partition("/")[0])):
        return None
    return ArrowLocation(fs.LocalFileSystem(), f"dbfs:/{path}", os.path.join(MOUNT_ROOT, mounted))


def _hadoop_setting(spark: SparkSession, key: str) -> str | None:
    """SET looks in the session's settings and then in Hadoop's, core-site.xml included.

    It hides any key with a word such as "token", set or not. Then only the list of Spark's own settings can tell.
    """
    from pyspark.errors import PySparkException

    with suppress(PySparkException):
        if (value := spark.sql(f"SET `{key}`").collect()[0][1]).endswith(_HIDDEN):
            return _HIDDEN if {key, f"spark.hadoop.{key}"} & {row[0] for row in spark.sql("SET").collect()} else None
        return value if value != "<undefined>" else None
    return None


def _qualified(spark: SparkSession, text: str) -> str:
    """As the server's Hadoop would resolve it, but for a local path, which is taken from the client's folder."""
    if spark not in _defaults:
        if (system := _hadoop_setting(spark, "fs.defaultFS")) is None:
            raise InputError(f"The Spark Connect server does not name its default file system. Write {text} as a URI.")
        _defaults[spark] = system, spark.sql("select current_user()").collect()[0][0]
    system, user = _defaults[spark]
    if system.startswith("file:"):
        return text
    return system.rstrip("/") + (text if text.startswith("/") else f"/user/{user}/{text}")


@dataclass(frozen=True)
class _Bucket:
    """S3A's settings for one bucket, as the client and the server have them."""

    spark: SparkSession
    name: str
    settings: Settings

    def given(self, key: str) -> str | None:
        return self.settings.get(f"spark.hadoop.fs.s3a.{key}")

    def general(self, key: str) -> str | None:
        return self.given(key) or _hadoop_setting(self.spark, f"fs.s3a.{key}")

    def own(self, key: str) -> str | None:
        is_plain = re.fullmatch(r"[\w.-]+", self.name)  # no other name may enter a statement
        value = self.general(f"bucket.{self.name}.{key}") if is_plain else None
        if value == _HIDDEN:
            raise InputError(
                f"The Spark Connect server has set spark.hadoop.fs.s3a.bucket.{self.name}.{key}, and hides it from "
                "this client, which opens that bucket too. Set it, and any secret.key, with --conf or --config."
            )
        return value

    def setting(self, key: str) -> str | None:
        return self.own(key) or self.general(key)


def _s3(bucket: _Bucket) -> fs.FileSystem:
    """The server says where S3 is, unless the client's settings do. The credentials are always the client's."""
    access_key, secret_key, token = (bucket.given(f"bucket.{bucket.name}.{key}") or bucket.given(key) for key in _KEYS)
    if access_key is None and (bucket.own("access.key") or bucket.own("assumed.role.arn")):
        raise InputError(
            f"The bucket {bucket.name} has credentials of its own, which a Spark Connect client cannot take from the "
            f"server. Set spark.hadoop.fs.s3a.bucket.{bucket.name}.access.key and .secret.key with --conf or --config."
        )
    usual = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    return open_s3(
        bucket.name,
        bucket.own("endpoint") or usual or bucket.general("endpoint"),
        bucket.setting("endpoint.region"),
        access_key=access_key,
        secret_key=secret_key,
        session_token=token,
        scheme="http" if bucket.setting("connection.ssl.enabled") == "false" else "https",
    )


def _refusal_to_write(bucket: _Bucket) -> str | None:
    """The client copies the output into place, which would drop the server's encryption. S3 applies AES256 anyway."""
    values = (find(key) for find in (bucket.own, bucket.general) for key in _ENCRYPTION)
    if (algorithm := next(filter(None, values), None)) in (None, "AES256"):
        return None
    return (
        f"S3A is set to encrypt the bucket {bucket.name} with {algorithm}, which a Spark Connect client cannot do for "
        "the files that it writes. Use spark-submit, or make that the bucket's default encryption instead."
    )


def open_under_connect(spark: SparkSession, text: str, settings: Settings) -> Location:
    uri = text if has_scheme(text) else _qualified(spark, text)
    if uri.startswith("dbfs:") or (uri.startswith("/Volumes/") and not os.path.isdir("/Volumes")):
        if mounted := open_mounted(uri):
            return mounted
        raise InputError(
            f"Under Spark Connect the client lists and moves files itself, and {text} is not mounted here. Run the job "
            "on Databricks with a /Volumes path, or give an s3a:// URI that this machine can open."
        )
    if not has_scheme(uri):
        return LocalLocation(uri)
    scheme, _, rest = uri.partition("://")
    authority, _, path = rest.partition("/")
    root = f"{scheme}://{authority}"
    refusal = None
    try:
        if scheme in ("s3", "s3a"):
            bucket = _Bucket(spark, authority, settings)
            system, base, refusal = _s3(bucket), authority, _refusal_to_write(bucket)
        else:
            system, base = fs.FileSystem.from_uri(root + "/")
    except (OSError, pa.ArrowException) as error:
        raise InputError(
            f"Under Spark Connect the client must open {redact(uri)} itself: {redact(str(error))}"
        ) from None
    return ArrowLocation(system, f"{root}/{path}".rstrip("/"), f"{base.rstrip('/')}/{path}".rstrip("/"), refusal)
