"""Build the rings of one shard, all at once. A ring is a community, whose nodes link to those seated near them."""
