"""Generated finite-horizon games."""

import numpy as np
from scipy import sparse

from equigym import _checks
from equigym.costs import Affine
from equigym.games import MDPGame
from equigym.scenarios.maps import generator, grid

QUIT_COSTS = {"quit": 13.0, "both": 12.4}  # make about a third of the players quit
DESTINATIONS = 20


def random_mdp(states: int = 20, variant: str = "fixed", seed: int = 0) -> MDPGame:
    """Dense random transitions and costs, with 10 actions and 10 steps."""
    _checks.choice("variant", variant, ["fixed", "quit", "commodities", "both"])
    _checks.check_size(f"states={states}: the transitions", _checks.integer("states", states), 10, states)
    rng = generator(seed)
    transitions = rng.random((states, 10, states))
    transitions /= transitions.sum(axis=2, keepdims=True)
    costs = Affine(rng.uniform(1, 2, (10, states, 10)), rng.uniform(1, 2, (10, states, 10)))
    ends = np.array([5, 10] if variant in ("commodities", "both") else [10])
    arrivals = np.zeros((len(ends), 10, states))
    arrivals[:, 0] = rng.random((len(ends), states))
    quit_costs = Affine(rng.uniform(1, 2, (10, states)), QUIT_COSTS[variant]) if variant in QUIT_COSTS else None
    return MDPGame(transitions, costs, arrivals, ends=ends, quit_costs=quit_costs)


def grid_city(side: int = 8, horizon: int = 48, seed: int = 0) -> MDPGame:
    """A sparse city: wait for a rider, drive empty to an adjacent cell, or rest."""
    zones = _checks.integer("side", side, 2) ** 2
    _checks.check_size(
        f"side={side}, horizon={horizon}: the city", zones, max(_checks.integer("horizon", horizon) * 6, 64)
    )
    rng, (points, beside), cells = generator(seed), grid(side), np.arange(zones)
    centres = rng.uniform(0, side - 1, (2, 2))
    bustle = 0.2 + np.exp(-np.square(points - centres[:, None]).sum(axis=2) / (0.1 * zones))  # two districts, (2, S)

    likely = min(DESTINATIONS, zones)
    destinations, miles = np.empty((zones, likely), int), np.empty((zones, likely))
    for cell in cells:  # drawn without replacement, by a gravity model
        away = np.abs(points - points[cell]).sum(axis=1)
        draw = np.log(bustle.sum(axis=0)) - 4 * away / side + rng.gumbel(size=zones)
        destinations[cell] = np.argsort(-draw, kind="stable")[:likely]
        miles[cell] = 0.5 * away[destinations[cell]]
    chances = rng.dirichlet(np.full(likely, 2.0), zones)
    available = np.column_stack([np.ones(zones, bool), beside >= 0, np.ones(zones, bool)])
    moving, way = np.nonzero(beside >= 0)
    rows = np.concatenate([np.repeat(6 * cells, likely), 6 * moving + 1 + way, 6 * cells + 5])
    columns = np.concatenate([destinations, beside[moving, way], cells], axis=None)
    entries = np.append(chances, np.ones(len(rows) - chances.size))
    transitions = sparse.csr_array((entries, (rows, columns)), shape=(6 * zones, zones))

    evening = np.linspace(0, 1, horizon)[:, None]  # demand moves from one district to the other
    riders = 10 * ((1 - evening) * bustle[0] + evening * bustle[1]) * rng.uniform(0.5, 1.5, zones)
    fares = 3 + 1.5 * (chances * miles).sum(axis=1)
    slopes, intercepts = np.full((horizon, zones, 6), 1e-3), np.zeros((zones, 6))
    slopes[..., 0], intercepts[:, 0], intercepts[:, 1:5] = fares / riders, -fares, 0.5
    arrivals = np.zeros((horizon, zones))
    arrivals[0] = rng.uniform(2, 8, zones)
    game = MDPGame(transitions, Affine(slopes, intercepts), arrivals, available=available)
    return game.with_labels(positions=points)
