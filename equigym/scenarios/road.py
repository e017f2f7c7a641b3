"""Road games."""

import numpy as np

from equigym import _checks
from equigym.costs import BPR, Affine
from equigym.games import Option, RoadGame, Types
from equigym.scenarios.maps import generator, grid

DIAMOND = [(1, 3), (1, 4), (3, 2), (3, 4), (4, 2)]
DIAMOND_POINTS = [(0, 0), (2, 0), (1, 0.7), (1, -0.7)]


def _uniform(low: float, high: float) -> Types:
    return Types([0, 1], [low, high])


def _commute(slopes: list[int], intercepts: list[int]) -> RoadGame:
    options = [Option(0.5, links=[0, 1]), Option(-0.5, links=[2, 3])]
    game = RoadGame([(1, 2)] * 4, Affine(slopes, intercepts), [(1, 2)], [8], options=options, types=_uniform(-4, 4))
    return game.with_labels(["home", "work"], [(0, 0), (1, 0)])


def commute_1() -> RoadGame:
    """The continuous-type paper's case 1: two like modes of two routes each."""
    return _commute([2, 2, 2, 2], [1, 1, 1, 1])


def commute_2() -> RoadGame:
    """The paper's case 2: the second mode is slow."""
    return _commute([1, 8, 1, 1], [0, 0, 8, 8])


def commute_3() -> RoadGame:
    """The paper's case 3: the first mode congests."""
    return _commute([4, 2, 1, 1], [2, 2, 1, 1])


def _diamond(demand: float, options: list[Option] | None = None, types: Types | None = None) -> RoadGame:
    costs = Affine([10, 1, 1, 1, 10], [0, 50, 50, 10, 0])
    game = RoadGame(DIAMOND, costs, [(1, 2)], [demand], options=options, types=types)
    return game.with_labels(positions=DIAMOND_POINTS)


def braess() -> RoadGame:
    """Braess's paradox: six travellers, and three routes that all cost 92."""
    return _diamond(6)


def privacy(price: float = 1.0) -> RoadGame:
    """Braess's network, where those who keep their location private know only the free-flow route."""
    return _diamond(6, [Option(price), Option(0.0, routes=[[0, 3, 4]])], _uniform(0, 30))


def elastic() -> RoadGame:
    """Braess's network, where a traveller stays home if the trip takes longer than it is worth."""
    return _diamond(10, [Option(1.0), Option(0.0, home=True)], _uniform(-150, -50))


def grid_road(side: int = 5, seed: int = 0) -> RoadGame:
    """A grid of two-way streets with random BPR times, and trips between its corners."""
    _checks.check_size(f"side={side}: the grid", _checks.integer("side", side, 2), side, 64)
    rng, (points, beside) = generator(seed), grid(side)
    tails, way = np.nonzero(beside >= 0)
    corners = [0, side - 1, side * (side - 1), side * side - 1]
    pairs = [(origin + 1, destination + 1) for origin in corners for destination in corners if origin != destination]
    costs = BPR(rng.uniform(1, 3, len(tails)), rng.uniform(60, 140, len(tails)))
    links = np.stack([tails, beside[tails, way]], axis=1) + 1
    return RoadGame(links, costs, pairs, rng.uniform(50, 150, len(pairs))).with_labels(positions=points)
