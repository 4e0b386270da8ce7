"""Tell PyArrow what Hadoop knows about HDFS or S3, unless PyArrow would then store files on other terms."""

import re
from functools import partial
from typing import Any

from pyarrow import fs

from tcl_spark.storage.direct import DirectError, DirectFolder, open_s3

# How to reach a name service, for a worker whose class path lacks the site's files.
_HDFS_KEYS = r"^dfs\.(nameservices|ha\.namenodes|namenode\.rpc-address\.|client\.(failover\.proxy|use\.datanode))"
# With any of these, Hadoop writes objects in a way, or as someone, that PyArrow would not.
_S3_TERMS = (
    r"^fs\.s3a\.(encryption\.algorithm|server-side-encryption-algorithm|acl\.default|create\.(storage\.class|header.*)"
    r"|assumed\.role\.arn|delegation\.token\.binding|custom\.(signers|headers.*)|proxy\.host|accesspoint\.arn"
    r"|access\.grants\.enabled|endpoint\.fips)$"
)
_KEY_PROVIDERS = re.compile(r"\.(Simple|Temporary)AWSCredentialsProvider$")
_CHAIN_PROVIDERS = re.compile(
    r"\.(EnvironmentVariable|IAMInstance|InstanceProfile|Container|WebIdentityToken(File)?|Default(AWS)?)"
    r"CredentialsProvider(Chain)?$"
)


def _hdfs(system: Any, path: Any) -> DirectFolder:
    uri = path.toUri()
    opener = partial(
        fs.HadoopFileSystem,
        uri.getHost() or "default",
        max(uri.getPort(), 0),
        replication=system.getDefaultReplication(path),
        default_block_size=system.getDefaultBlockSize(path),
        extra_conf=dict(system.getConf().getValByRegex(_HDFS_KEYS)),
    )
    return DirectFolder.on(opener, uri.getPath())


def _s3_keys(conf: Any) -> dict[str, str | None]:
    """The keys that Hadoop uses, or none if it finds its credentials where PyArrow does too."""
    names = {"access_key": "access.key", "secret_key": "secret.key", "session_token": "session.token"}
    keys = {option: conf.getTrimmed(f"fs.s3a.{name}") or None for option, name in names.items()}
    for provider in conf.getTrimmedStrings("fs.s3a.aws.credentials.provider"):
        if _KEY_PROVIDERS.search(provider):
            if keys["access_key"] and keys["secret_key"]:
                return keys
            if conf.getPassword("fs.s3a.access.key"):
                break
        elif _CHAIN_PROVIDERS.search(provider):
            return {}
        else:
            break
    raise DirectError("only Hadoop can get the credentials for S3")


def _s3(system: Any, path: Any) -> DirectFolder:
    conf, uri = system.getConf(), path.toUri()  # the file system's own settings include its bucket's
    terms = dict(conf.getValByRegex(_S3_TERMS))
    if key := min((key for key, value in terms.items() if value.strip().lower() not in ("", "false")), default=None):
        raise DirectError(f"only Hadoop applies {key}")
    place = (conf.getTrimmed(f"fs.s3a.{name}") or None for name in ("endpoint", "endpoint.region"))
    scheme = "https" if conf.getBoolean("fs.s3a.connection.ssl.enabled", True) else "http"
    opener = partial(open_s3, system.getBucket(), *place, scheme=scheme, **_s3_keys(conf))
    return DirectFolder.on(opener, system.getBucket() + uri.getPath())


def direct_folder(system: Any, path: Any) -> DirectFolder:
    kind = system.getClass().getSimpleName()
    if kind not in ("DistributedFileSystem", "S3AFileSystem"):
        raise DirectError(f"only Hadoop has {kind}")
    return (_s3 if kind == "S3AFileSystem" else _hdfs)(system, path)
