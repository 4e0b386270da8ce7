"""The matched method: a degree-corrected block model whose communities are geometric graphs. See docs/design.md.

`fitting` reduces the source's communities to templates, `communities` shares the nodes among copies of those, and
`geometric` builds each copy.
"""
