"""`python -m tcl_spark` is the `tcl-spark` command."""

import sys

from tcl_spark.cli.main import main

sys.exit(main())
