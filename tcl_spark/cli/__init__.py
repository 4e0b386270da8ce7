"""Arguments, configuration, progress and the commands."""
