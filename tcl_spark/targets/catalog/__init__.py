"""The target that is a pair of tables in a catalog."""
