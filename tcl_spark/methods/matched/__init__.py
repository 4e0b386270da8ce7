"""The matched method, which keeps every degree and the source's communities, and is calibrated to its clustering.

`fitting` reduces the source's communities to profiles, and `communities` shares the nodes among copies of those. Each
is built as one of the `rings`. A model of format 1 has no profiles, and gets a `single` ring in each shard.
"""
