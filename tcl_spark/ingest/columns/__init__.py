"""The columns that a job is asked to keep: their values, their types, and a sample of their rows."""
