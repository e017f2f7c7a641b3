"""A directed road network, and its shortest routes."""

import numpy as np

from equigym import _checks
from equigym._arrays import Array, kernel, starts_of
from equigym._threads import in_parallel, threads
from equigym.errors import InputError

Graph = tuple[Array, Array, Array, Array]  # out-links by node: starts, links, heads; and which nodes may be passed


class Network:
    """Links between nodes with any whole numbers as names. Inside, nodes are numbered from 0 in their order."""

    def __init__(self, links: Array, no_through: Array) -> None:
        self.nodes, ends = np.unique(links, return_inverse=True)
        self.tails, self.heads = (np.ascontiguousarray(side) for side in ends.reshape(-1, 2).T)
        self.passable = ~np.isin(self.nodes, no_through)
        order = np.argsort(self.tails, kind="stable")
        starts = starts_of(np.bincount(self.tails, minlength=len(self.nodes)))
        self.graph: Graph = (*(part.astype(np.uint32) for part in (starts, order, self.heads[order])), self.passable)  # type: ignore[assignment]

    def locate(self, pairs: Array) -> Array:
        """The inner numbers of the nodes of `pairs` (n, 2)."""
        found = np.minimum(np.searchsorted(self.nodes, pairs), len(self.nodes) - 1)
        for pair, side in np.argwhere(self.nodes[found] != pairs)[:1]:
            origin, destination = pairs[pair]
            raise InputError(f"there is demand from {origin} to {destination}, but no link at {pairs[pair, side]}")
        return found

    def trees(self, origins: Array, costs: Array) -> tuple[Array, Array]:
        """From each origin to each node: the least cost, and the last link on the way. Infinite costs close links."""
        _checks.check_size("the shortest routes from all origins", len(origins), len(self.nodes))
        distances = np.empty((len(origins), len(self.nodes)))
        last_links = np.empty(distances.shape, np.int32)
        ordered = costs[self.graph[1]]
        parts = min(threads(), 1 + len(origins) * len(costs) // 50_000)
        in_parallel(lambda part: _dijkstra(self.graph, ordered, origins, part, parts, distances, last_links), parts)
        return distances, last_links


@kernel
def _dijkstra(
    graph: Graph, costs: Array, origins: Array, part: int, parts: int, distances: Array, last_links: Array
) -> None:
    starts, links, heads, passable = graph
    keys, queued = np.empty(len(links) + 2), np.empty(len(links) + 2, np.uint32)  # a binary heap, from index 1
    one = np.uint64(1)
    for row in range(part, len(origins), parts):
        distance, last = distances[row], last_links[row]
        distance[:], last[:] = np.inf, -1
        distance[origins[row]], keys[1], queued[1], size = 0.0, 0.0, origins[row], one
        while size:
            reached, node = keys[1], queued[1]
            key, moved, hole = keys[size], queued[size], one
            size -= one
            while hole + hole <= size:
                child = hole + hole
                child += np.uint64(keys[child + one] < keys[child])
                if keys[child] >= key:
                    break
                keys[hole], queued[hole], hole = keys[child], queued[child], child
            keys[hole], queued[hole] = key, moved
            if reached > distance[node]:
                continue
            for out in range(starts[node], starts[node + one]):
                head, through = heads[out], reached + costs[out]
                if through < distance[head]:
                    distance[head], last[head] = through, links[out]
                    leaves = starts[head + one] - starts[head]
                    if not passable[head] or (leaves == 1 and heads[starts[head]] == node):
                        continue  # a zone or a dead end leads nowhere
                    size += one
                    hole = size
                    while hole > 1 and keys[hole >> one] > through:
                        keys[hole], queued[hole], hole = keys[hole >> one], queued[hole >> one], hole >> one
                    keys[hole], queued[hole] = through, head


@kernel
def load_trees(tails: Array, last_links: Array, rows: Array, destinations: Array, masses: Array, loads: Array) -> None:
    """Add to `loads` (E) each pair's mass along its origin's tree, which is row `rows[pair]` of `last_links`."""
    for pair in range(len(masses)):
        link = last_links[rows[pair], destinations[pair]] if masses[pair] > 0 else -1
        while link >= 0:
            loads[link] += masses[pair]
            link = last_links[rows[pair], tails[link]]
