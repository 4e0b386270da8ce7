"""The collision step as the paper has it: the driver gives the last queued ends a new edge, one by one."""

from collections import deque
from collections.abc import Callable

import numpy as np

from tcl_spark.generation import collisions
from tcl_spark.generation.collisions import MAX_BATCHES, CollisionStep, tries_for
from tcl_spark.runtime.progress import log
from tcl_spark.shards.arrays import Array, ints
from tcl_spark.shards.draws import Stream

# (batch, first ends, which try each is, the batch's stream, second ends from pi) -> second ends
Redirect = Callable[[int, Array, Array, Stream, Array], Array]


def serve_queue(step: CollisionStep, redirect: Redirect | None = None) -> None:
    """Partners come from pi, unless `redirect` finds others. A surplus is later made up for by evicting old edges."""
    layout, queue, bound = step.layout, step.collect_queue(), collisions.QUEUE_BOUND
    for batch in range(1, MAX_BATCHES + 1):
        stream = Stream(layout.seed, "driver", batch)
        ends = np.concatenate([queue, layout.histogram.draw(stream, max(min(step.missing, bound) - len(queue), 0))])
        if not len(ends):
            break
        tries = tries_for(len(ends))
        first = np.repeat(ends, tries)
        second = layout.draw_partners(stream, first)
        if redirect:
            second = redirect(batch, first, np.tile(np.arange(tries), len(ends)), stream, second)
        exists = step.existing(batch, first, second)
        left = _try_in_turn(step, ends, second.reshape(-1, tries), exists.reshape(-1, tries))
        queue = ints(left[:bound])
        step.unserved += len(left) - len(queue)
        log.info("collision step, batch %d: %s ends served, %s left", batch, f"{len(ends):,}", f"{len(left):,}")
        if step.missing <= 0 and (len(queue) <= layout.edges // 2000 or _has_overshot(step)):
            break
    step.unserved += len(queue)


def _has_overshot(step: CollisionStep) -> bool:
    """Where the queue cannot empty, serving it on would only replace good edges."""
    return -step.missing >= step.layout.edges // 16


def _try_in_turn(step: CollisionStep, ends: Array, candidates: Array, exists: Array) -> list[int]:
    """Try each end's candidates in order. Returns the ends that need another batch."""
    waiting = deque((row, node, 0) for row, node in enumerate(ends.tolist()))
    later: list[int] = []
    while waiting:
        row, node, attempt = waiting.popleft()
        if attempt == candidates.shape[1] or _has_overshot(step):
            later.append(node)
            continue
        other = candidates.item(row, attempt)
        if not exists.item(row, attempt) and step.add(node, other):
            continue
        waiting.append((row, node, attempt + 1))
        if other != node:  # a repeat queues both ends, a self-loop only the first
            step.repeats += 1
            later.append(other)
    return later
