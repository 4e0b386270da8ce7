"""Events: the rows of a log, each with a time, on the pairs of a finished graph."""
