"""Incentive design games."""

import numpy as np

from equigym.games import IncentiveGame
from equigym.scenarios.maps import generator, random_map


def five_regions() -> IncentiveGame:
    """Five regions with as many drivers as riders, in the wrong places."""
    times = np.where(np.eye(5), 0.0, np.inf)
    for (i, j), time in {(0, 1): 4, (0, 2): 6, (0, 3): 10, (1, 2): 3, (1, 3): 8, (2, 4): 5, (3, 4): 7}.items():
        times[i, j] = times[j, i] = time
    game = IncentiveGame([50, 10, 25, 5, 10], [25, 25, 20, 15, 15], times)
    return game.with_labels(positions=np.array([[0, 0], [3.2, 1.5], [5.6, -1], [3, 8], [9, 4]]))


def random_incentive(regions: int = 12, seed: int = 0, map_seed: int | None = None) -> IncentiveGame:
    """Random drivers and demand, equal in total, on a random planar graph."""
    points, lengths = random_map("regions", regions, seed if map_seed is None else map_seed)
    rng = generator(seed)
    drivers, demand = rng.uniform(2, 40, regions), rng.uniform(10, 30, regions)
    return IncentiveGame(drivers, demand * drivers.sum() / demand.sum(), lengths).with_labels(positions=points)
