"""A schema: its file, and its tables on shards."""
