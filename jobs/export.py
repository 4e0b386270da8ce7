"""`tcl-spark export` for spark-submit. It takes the same arguments."""

import sys

from tcl_spark.cli.main import execute

if __name__ == "__main__":
    execute(["export", *sys.argv[1:]])
