"""Backward and forward sweeps that water-fill each state's actions: the MDP oracle for games that mix fast.

Where a player's action hardly changes where it goes next, the states' values and masses barely depend on each other,
and each sweep gains digits. Elsewhere the sweeps give up at once.
"""

from collections.abc import Iterator

import numpy as np

from equigym._arrays import Array, kernel
from equigym.games import MDPGame
from equigym.games.choices import fill
from equigym.games.transitions import Rows, expect, scatter
from equigym.solvers.solution import Iterate


def sweeps(game: MDPGame, start: Array | None) -> Iterator[Iterate]:
    """Sweep, on costs made linear at the last flow, for as long as the gap falls fast."""
    commodities, horizon, states, _ = game._shape
    rows = game._transitions.shape[0]
    if commodities > 1 or game.ends[0] < horizon or game._transitions.nnz < 0.3 * rows * states:
        return
    flow, before = game.uniform() if start is None else start, game._unit
    while True:
        slopes = game._resource_slopes(flow)
        if (slopes[~game._closed] <= 1e-12 * slopes.max()).any():
            return
        slopes[game._closed] = 1.0
        floors = np.where(game._closed, np.inf, game._resource_costs(flow) - slopes * flow)
        masses, flow = game._split(flow)[0][0].sum(axis=2) + game._split(flow)[1][0], np.zeros(len(flow))
        parts = [
            np.concatenate([act[0], leave[0, ..., None]], axis=2)
            for act, leave in map(game._split, (floors, 1 / slopes))
        ]
        taken = _sweep(game._rows, game._stride, game.arrivals[0].copy(), masses, *parts)
        acting, quitting = game._split(flow)
        acting[0], quitting[0] = taken[..., :-1], taken[..., -1]
        gap = game._gap(flow)
        yield Iterate(gap, flow.copy)
        if not gap < 0.5 * before:
            return
        before = gap


@kernel
def _settle(floors: Array, widths: Array, mass: float, arriving: float, out: Array) -> float:
    """Spread `mass` over the actions and quitting, the last entry, open to those `arriving`. Return the state's value."""
    last = len(floors) - 1
    if arriving > 0 and floors[last] < np.inf:
        fill(floors, widths, mass, out, 0, last + 1)
        out[last] = min(out[last], arriving)
    else:
        out[last] = 0.0
    return fill(floors, widths, max(mass - out[last], 0.0), out, 0, last)


@kernel
def _sweep(rows: Rows, stride: int, arrivals: Array, masses: Array, floors: Array, widths: Array) -> Array:
    """One sweep from the last `masses` (T, S). Choice c of `floors` (T, S, A + 1) costs its floor + mass / width."""
    starts, columns, chances = rows
    horizon, states, choices = floors.shape
    values, taken = np.zeros((horizon + 1, states)), np.empty(floors.shape)
    for t in range(horizon - 1, -1, -1):
        later = values[t + 1]
        for s in range(states):
            for a in range(choices - 1):
                floors[t, s, a] += expect(starts, columns, chances, t * stride + s * (choices - 1) + a, later)
            values[t, s] = _settle(floors[t, s], widths[t, s], masses[t, s], arrivals[t, s], taken[t, s])
    coming = np.zeros(states)
    for t in range(horizon):
        here = coming + arrivals[t]
        coming[:] = 0.0
        for s in range(states):
            _settle(floors[t, s], widths[t, s], here[s], arrivals[t, s], taken[t, s])
            for a in range(choices - 1):
                if taken[t, s, a] > 0:
                    scatter(starts, columns, chances, t * stride + s * (choices - 1) + a, taken[t, s, a], coming)
    return taken
