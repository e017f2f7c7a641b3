"""Location games."""

from equigym.costs import Matching, Polynomial
from equigym.games import LocationGame
from equigym.scenarios.maps import generator, random_map


def three_node() -> LocationGame:
    """The location paper's Example 1, whose equilibria form a set that is not convex."""
    costs = Polynomial([[0, 0.5, 2.5], [0, 0.33, 3.75], [0, 0.42, 0.5]])
    game = LocationGame(costs, [[0, 0.4, 0.9], [0.8, 0, 1], [0.3, 0.6, 0]], 1.0)
    return game.with_labels(["1", "2", "3"], [[0.0, 0.0], [1.0, 0.0], [0.5, 0.87]])


def taxi_18() -> LocationGame:
    """200 taxis over 18 districts of a planar graph."""
    return random_location(nodes=18, seed=2016)


def random_location(nodes: int = 30, seed: int = 0, map_seed: int | None = None) -> LocationGame:
    """Taxis on a random planar graph."""
    points, lengths = random_map("nodes", nodes, seed if map_seed is None else map_seed)
    rng = generator(seed)
    costs = Matching(profit=rng.uniform(30, 140, nodes), passengers=rng.uniform(2, 20, nodes))
    return LocationGame(costs, lengths, 200 * nodes / 18).with_labels(positions=points)
