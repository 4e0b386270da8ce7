"""The jobs, for a schema."""
