"""`tcl-spark run` for spark-submit. It takes the same arguments."""

import sys

from tcl_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
