"""Coarsen the templates until the model has room for them."""

from dataclasses import replace

import numpy as np

from tcl_spark.measure.structure import bin_sizes
from tcl_spark.methods.matched.communities.templates import Counts, Templates
from tcl_spark.methods.matched.fitting.census import LAYERED, Census
from tcl_spark.methods.matched.fitting.pooling import LEVELS, Pooling
from tcl_spark.methods.matched.stored import MAX_BLOCKS, MAX_LAYER, StoredTemplates
from tcl_spark.runtime.records import compact_json
from tcl_spark.shards.arrays import Array, descending_ranks, ints, max_by, sum_by
from tcl_spark.shards.degrees import BLOCK, Histogram

_MODEL_BYTES = (64 << 10, 1 << 20)
# For a model with times or columns, which leaves a sixteenth of its 2 MiB to labels and parameters.
_TABLE_BYTES = 15 << 17
_EDGES_PER_BYTE = 5  # a tenth of a gzipped edge list, which seldom takes under two bytes an edge
_MAX_LINKS = 48  # per template, to its targets and from the templates that target it
_COHESION_BYTES = len("0.0011,")
_SHARE_FOR_LINKS = 0.15  # of the room, which pooling leaves for the links of single blocks
_REMOTE_SHARE = 0.05  # of its stubs, that lead to other communities
_LEVELS_OF_FINE_LAYERS = 14
_SOLE_LINK_WEIGHT = 4  # for a link that is the only one between its templates, since paths must pass through it
_HALVINGS = 10


def room_for(histogram: Histogram, roles: int, table_bytes: int) -> int:
    """The bytes that the rest of the model leaves for the templates. `table_bytes` are those of a log."""
    allowed = min(max(histogram.edges // _EDGES_PER_BYTE, _MODEL_BYTES[0]), _MODEL_BYTES[1])
    room = (allowed - len(compact_json(histogram.rows)) - 64 * len(bin_sizes(histogram)) - 2048) * roles**2
    return min(room, _TABLE_BYTES - table_bytes) if table_bytes else room


def _merged(census: Census, merging: Array, layers: Array, regions: Array) -> Templates:
    """With each template in the class that `merging` gives it, and each block in that layer."""
    fine, size = census.templates, int(merging.max()) + 1
    keys = LAYERED.pack(BLOCK.pack(merging.take(fine.template), fine.stratum), layers + MAX_LAYER)
    keys, block = np.unique(keys, return_inverse=True)
    ends = block.take(fine.inner.rows), block.take(fine.inner.columns)
    links, communities = fine.block_links, sum_by(merging, fine.communities, size)
    whole, apart = (np.bincount(merging, squares, size) for squares in census.squares)
    ghosts = fine.inbound.columns if regions.any() else fine.inbound.columns % fine.strata
    nodes, places, squares = (sum_by(block, sums, len(keys)) for sums in census.moments)
    # An even spread over a range has this variance.
    spread = np.sqrt(3 * np.maximum(squares / nodes - np.square(places / nodes), 0))
    return replace(
        fine,
        spread=ints(np.ceil(spread)),
        communities=communities,
        region=regions,
        template=BLOCK.high(LAYERED.high(keys)),
        stratum=BLOCK.low(LAYERED.high(keys)),
        layer=LAYERED.low(keys) - MAX_LAYER,
        nodes=sum_by(block, fine.nodes, len(keys)),
        outbound=sum_by(block, fine.outbound, len(keys)),
        inner=Counts.summed(np.minimum(*ends), np.maximum(*ends), fine.inner.counts),
        inbound=Counts.summed(block.take(fine.inbound.rows), ghosts, fine.inbound.counts),
        block_links=Counts.summed(block.take(links.rows), merging.take(links.columns), links.counts),
        partners=np.maximum(ints(whole / np.maximum(apart, 1) + 0.5) * (communities > 1), 1),
    )


def _strongest(links: Array) -> Counts:
    ranks = np.minimum(descending_ranks(links, 0), descending_ranks(links, 1))
    rows, columns = np.nonzero(links * (ranks < _MAX_LINKS))
    return Counts(rows, columns, links[rows, columns])


def _with_links(templates: Templates, is_listed: Array) -> Templates:
    """Only those of the blocks' links stay. The others are added up by template."""
    rest, size = templates.block_links.where(~is_listed), len(templates.communities)
    by_template = rest._replace(rows=templates.template.take(rest.rows)).dense(size, size)
    return replace(
        templates, block_links=templates.block_links.where(is_listed), template_links=_strongest(by_template)
    )


def _surprises(templates: Templates) -> Array:
    """Per link: how far it is from what the templates' totals predict, and how much of their link it carries."""
    (blocks, targets, counts), size = templates.block_links, len(templates.communities)
    senders, ghosts = templates.template.take(blocks), templates.ghost_stubs
    classes = templates.ghost_class(senders, templates.stratum.take(blocks), targets)
    by_template = Counts(senders, targets, counts).dense(size, size)
    lift = ghosts[targets, classes] / np.maximum(ghosts.sum(axis=1), 1).take(targets)
    lift /= np.maximum(ghosts.sum(axis=0), 1).take(classes) / max(int(ghosts.sum()), 1)
    sent = templates.total(templates.outbound).take(senders)
    expected = templates.outbound.take(blocks) * (by_template[senders, targets] / sent) * lift
    return (counts - expected) ** 2 / (counts + expected) + _SOLE_LINK_WEIGHT * counts / by_template[senders, targets]


def _bytes(templates: Templates) -> int:
    return StoredTemplates.of(templates).size + _COHESION_BYTES * int(templates.has_bin.sum())


def _layers(fine: Templates, is_single: Array, level: int) -> Array:
    """Paths run through each depth of a community that hangs on few edges.

    In others, the first layer reaches one hop past the mean, and each further one has two depths. More would break up
    cliques.
    """
    outer = fine.total(fine.outbound + fine.inbound.by_row(len(fine.nodes)))
    is_remote = (outer < _REMOTE_SHARE * fine.total(fine.local + fine.outbound)) & (level == 0)
    layers = np.where(is_remote.take(fine.template), fine.layer, np.maximum(fine.layer, 0) // 2)
    layers *= is_single.take(fine.template)
    width = 1 << max(level - _LEVELS_OF_FINE_LAYERS, 0) // 2
    return np.sign(layers) * -(-np.abs(layers) // width) * (width <= MAX_LAYER)


def within_room(pooling: Pooling, census: Census, room: int) -> tuple[Templates, Array]:
    """The finest templates that take at most `room` bytes, and each community's among them."""
    fine = pooling.classes(0)
    for level in range(LEVELS):
        classes, merging = pooling.classes(level), np.zeros(fine.max() + 1, np.int64)
        merging[fine] = classes
        is_single = sum_by(merging, census.templates.communities, merging.max() + 1).take(merging) == 1
        regions = max_by(classes, pooling.regions(level) * (pooling.nodes > 0), merging.max() + 1)
        templates = _merged(census, merging, _layers(census.templates, is_single, level), regions)
        if np.bincount(templates.template).max() > MAX_BLOCKS:
            continue
        if _bytes(templates) <= room:
            return templates, classes
        without_links = _with_links(templates, np.zeros(len(templates.block_links.rows), bool))
        if _bytes(without_links) <= room * (1 - _SHARE_FOR_LINKS):
            break
    ranks = descending_ranks(_surprises(templates))
    low, high = 0, len(ranks)
    for _ in range(_HALVINGS):
        middle = (low + high) // 2
        low, high = (middle, high) if _bytes(_with_links(templates, ranks < middle)) <= room else (low, middle)
    return _with_links(templates, ranks < low), classes
