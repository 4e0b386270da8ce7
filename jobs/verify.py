"""`tcl-spark verify` for spark-submit. It takes the same arguments."""

import sys

from tcl_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["verify", *sys.argv[1:]]))
