"""Backward and forward induction over a finite horizon.

The transitions of state `s` and action `a` at time `t` are row `t * stride + s * A + a`, with a stride of zero when
they do not vary. Costs have a leading axis of K commodities, or of 1 for all.
"""

import numpy as np

from equigym._arrays import Array, kernel
from equigym.games.transitions import Rows, expect, scatter


@kernel
def backward(
    rows: Rows, stride: int, available: Array, ends: Array, costs: Array, policy: Array, follow: bool
) -> tuple[Array, Array]:
    """Action values (K, T, S, A) and state values (K, T + 1, S): of `policy` if `follow`, else of best play."""
    starts, columns, chances = rows
    _, horizon, states, actions = costs.shape
    action_values = np.zeros((len(ends), horizon, states, actions))
    values = np.zeros((len(ends), horizon + 1, states))
    for k in range(len(ends)):
        own = k % len(costs)
        for t in range(ends[k] - 1, -1, -1):
            later = values[k, t + 1]
            for s in range(states):
                value = 0.0 if follow else np.inf
                for a in range(actions):
                    if available[s, a]:
                        q = costs[own, t, s, a] + expect(starts, columns, chances, t * stride + s * actions + a, later)
                        action_values[k, t, s, a] = q
                        value = value + policy[k, t, s, a] * q if follow else min(value, q)
                values[k, t, s] = value
    return action_values, values


@kernel
def forward(rows: Rows, stride: int, ends: Array, entering: Array, policy: Array, flow: Array) -> None:
    """Write to `flow`, which starts as zeros, what players `entering` (K, T, S) do under `policy` (K, T, S, A)."""
    starts, columns, chances = rows
    _, _, states, actions = policy.shape
    here, coming = np.empty(states), np.empty(states)
    for k in range(len(ends)):
        coming[:] = 0.0
        for t in range(ends[k]):
            for s in range(states):
                here[s], coming[s] = coming[s] + entering[k, t, s], 0.0
            for s in range(states):
                for a in range(actions):
                    mass = here[s] * policy[k, t, s, a]
                    if mass != 0:
                        flow[k, t, s, a] = mass
                        scatter(starts, columns, chances, t * stride + s * actions + a, mass, coming)


@kernel
def divergence(rows: Rows, stride: int, ends: Array, flow: Array) -> Array:
    """Mass that acts in each state, less the mass that transitions bring there, (K, T, S)."""
    starts, columns, chances = rows
    commodities, horizon, states, actions = flow.shape
    net = np.zeros((commodities, horizon + 1, states))
    for k in range(commodities):
        for t in range(ends[k]):
            later = net[k, t + 1]
            for s in range(states):
                for a in range(actions):
                    mass = flow[k, t, s, a]
                    if mass != 0:
                        net[k, t, s] += mass
                        scatter(starts, columns, chances, t * stride + s * actions + a, -mass, later)
        net[k, ends[k]] = 0.0
    return net[:, :horizon]


@kernel
def regret(rows: Rows, stride: int, available: Array, ends: Array, costs: Array, flow: Array, values: Array) -> float:
    """What `flow` (K, T, S, A) pays above best play at `costs` (T, S, A). Writes `values` (K, T + 1, S), given zeros.

    The result is a sum of masses times disadvantages. No term is negative, so nothing cancels.
    """
    starts, columns, chances = rows
    _, states, actions = costs.shape
    total, q = 0.0, np.zeros(actions)
    for k in range(len(ends)):
        for t in range(ends[k] - 1, -1, -1):
            later = values[k, t + 1]
            for s in range(states):
                best = np.inf
                for a in range(actions):
                    if available[s, a]:
                        q[a] = costs[t, s, a] + expect(starts, columns, chances, t * stride + s * actions + a, later)
                        best = min(best, q[a])
                values[k, t, s] = best
                for a in range(actions):
                    if available[s, a]:
                        total += flow[k, t, s, a] * (q[a] - best)
    return total
