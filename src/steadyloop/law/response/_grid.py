"""The response across frequency, as a Gauss-Markov process over a grid of nodes.

Each harmonic adds what it has measured to the nearest node, and a smoother lends that to the
neighbours. The nodes are evenly spaced in log frequency where lags dominate, and in frequency
where a delay does.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law._capacity import NODES
from steadyloop.law._numbers import TINY, clip, power
from steadyloop.law.response._estimate import Estimate, know_nothing, merge

_PER_E_FOLD = NODES / 22.0  # Nodes for each factor of e in frequency,
_PER_RADIAN = NODES / 8.8  # and for each radian a sample.
_ROUGHNESS = 0.05  # Relative variance that the response gains from one node to the next.
_SHARPEST = 400.0  # Signal-to-noise ratio kept in a node: 5%. Newer evidence then displaces older.


class Node(Record):
    precision: float  # The evidence here, in information form.
    weighted: complex
    below: Estimate  # What this node and the lower ones say,
    smoothed: Estimate  # and what all say.


class Grid(Record):
    nodes: Annotated[Array[Node], NODES]
    running: Estimate
    cursor: Annotated[int, range(2 * NODES)]  # Up through the nodes and down; 0 while idle.
    stale: bool
    ready: bool


def forget(grid: Grid) -> None:
    clear(grid)


def _node_of(frequency: float) -> int:
    below_top = _PER_E_FOLD * math.log(math.pi / frequency) + _PER_RADIAN * (math.pi - frequency)
    return int(clip(NODES - below_top, 0.0, NODES - 1.0))


def add(grid: Grid, frequency: float, precision: float, weighted: complex) -> None:
    """Add a likelihood with the mean ``weighted / precision``. `frequency` is positive."""
    node = grid.nodes[_node_of(frequency)]
    sharpness = power(node.weighted) / (node.precision + TINY)
    if sharpness > _SHARPEST:
        node.precision *= _SHARPEST / sharpness
        node.weighted *= _SHARPEST / sharpness
    node.precision += precision
    node.weighted += weighted
    grid.stale = True


def look_up(grid: Grid, frequency: float, estimate: Estimate) -> None:
    """Merge the grid's belief at a positive `frequency` into `estimate`."""
    if grid.ready:
        found = grid.nodes[_node_of(frequency)].smoothed
        within = 0.5 * _ROUGHNESS * power(found.mean)
        merge(estimate, found.mean, found.variance + within)


def smooth(grid: Grid) -> None:
    """Do one sample's share of the forward-backward smoother."""
    for _ in range(2):
        if grid.cursor != 0 or grid.stale:
            _smooth_node(grid)


def _smooth_node(grid: Grid) -> None:
    running = grid.running
    if grid.cursor == 0:
        grid.stale = False
    if grid.cursor % NODES == 0:
        know_nothing(running)
    running.variance += _ROUGHNESS * (power(running.mean) + running.variance)
    if grid.cursor < NODES:
        node = grid.nodes[grid.cursor]
        _observe(running, node)
        node.below.mean, node.below.variance = running.mean, running.variance
    else:
        node = grid.nodes[2 * NODES - 1 - grid.cursor]
        node.smoothed.mean, node.smoothed.variance = node.below.mean, node.below.variance
        if running.variance < node.smoothed.variance:
            node.smoothed.mean, node.smoothed.variance = running.mean, running.variance
            merge(node.smoothed, node.below.mean, node.below.variance)
        else:
            merge(node.smoothed, running.mean, running.variance)
        _observe(running, node)
    grid.cursor = (grid.cursor + 1) % (2 * NODES)
    grid.ready = grid.ready or grid.cursor == 0


def _observe(running: Estimate, node: Node) -> None:
    if node.precision > 0.0:
        mean, variance = running.mean, running.variance
        running.mean, running.variance = node.weighted / node.precision, 1.0 / node.precision
        merge(running, mean, variance)
