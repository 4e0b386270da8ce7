"""Generate the communities of a model.

`blueprint` says how many each profile gets, and `placement` which nodes form each. An edge between two communities is
built on the ring of its lower end, where the higher end is a guest. So nodes first announce their `visits`, and each
shard then builds its share of the communities (`hosting`).
"""
