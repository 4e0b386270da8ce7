"""Add bytecode to the zip from which Spark's Python processes import PySpark. Each then starts a second sooner."""

import marshal
import zipfile
from importlib.util import MAGIC_NUMBER, find_spec
from pathlib import Path

UNCHECKED = MAGIC_NUMBER + (1).to_bytes(4, "little") + bytes(8)  # a header of PEP 552

with zipfile.ZipFile(Path(find_spec("pyspark").origin).parent / "python/lib/pyspark.zip", "a") as archive:
    names = set(archive.namelist())
    for name in sorted(names):
        if name.endswith(".py") and "/tests/" not in name and f"{name}c" not in names:
            archive.writestr(f"{name}c", UNCHECKED + marshal.dumps(compile(archive.read(name), name, "exec")))
