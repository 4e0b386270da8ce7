"""NumPy-only functions from a shard and its inbox to a shard and its outbox."""
