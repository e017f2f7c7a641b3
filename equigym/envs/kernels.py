"""Compiled steps that the environments share.

Arrays hold the copies of an environment on their last axis. Inner loops then run across copies, where they vectorise,
and no sum crosses copies, so one copy alone gets the same bits as it does among a thousand.
"""

import numpy as np

from equigym._arrays import Array, kernel
from equigym.games.transitions import Rows

TILE = 16  # copies that are transposed at a time, so that both sides stay in the cache


@kernel
def has_nan(actions: Array) -> bool:
    found = False
    for value in actions.ravel():
        found |= value != value
    return found


@kernel
def decode(actions: Array, starts: Array) -> Array:
    """The probabilities (choices, N) that `actions` (N, choices) stand for, in the groups that `starts` marks."""
    copies, count = actions.shape
    shares, scale, even = np.empty((count, copies)), np.empty(copies), np.empty(copies)
    for first in range(0, copies, TILE):
        for c in range(count):
            for n in range(np.uint64(first), np.uint64(min(first + TILE, copies))):
                shares[c, n] = actions[n, c]
    for group in range(len(starts) - 1):
        size = starts[group + 1] - starts[group]
        for n in range(copies):
            scale[n] = 0.0
        for c in range(np.uint64(starts[group]), np.uint64(starts[group + 1])):
            for n in range(copies):
                weight = min(max(shares[c, n] + 1.0, 0.0), 2.0)
                shares[c, n] = weight
                scale[n] += weight
        for n in range(copies):
            even[n] = 1.0 if scale[n] == 0 else 0.0
            scale[n] = 1.0 / (scale[n] + even[n] * size)
        for c in range(np.uint64(starts[group]), np.uint64(starts[group + 1])):
            for n in range(copies):
                shares[c, n] = (shares[c, n] + even[n]) * scale[n]
    return shares


@kernel
def divide(masses: Array, shares: Array, starts: Array) -> Array:
    """Each group's mass (groups, N) over its choices (choices, N)."""
    flows = np.empty(shares.shape)
    for group in range(len(starts) - 1):
        for c in range(np.uint64(starts[group]), np.uint64(starts[group + 1])):
            for n in range(shares.shape[1]):
                flows[c, n] = masses[group, n] * shares[c, n]
    return flows


@kernel
def multiply(rows: Rows, x: Array) -> Array:
    """A sparse matrix times `x` (columns, N)."""
    starts, columns, values = rows
    out = np.zeros((len(starts) - 1, x.shape[1]))
    for row in range(len(out)):
        for entry in range(starts[row], starts[row + 1]):
            column, value = columns[entry], values[entry]
            for n in range(x.shape[1]):
                out[row, n] += value * x[column, n]
    return out


@kernel
def inner(left: Array, right: Array, factor: float) -> Array:
    """`factor` times each copy's inner product."""
    out = np.zeros(left.shape[1])
    for row in range(len(left)):
        for n in range(len(out)):
            out[n] += left[row, n] * right[row, n]
    for n in range(len(out)):
        out[n] *= factor
    return out


@kernel
def present(parts: tuple[Array, ...], table: Array) -> Array:
    """Observations (N, features) from `parts` (rows, N). A part's row of `table` is its centre, scale, low and high."""
    copies, features, at = parts[0].shape[1], 0, 0
    for part in parts:
        features += len(part)
    out = np.empty((copies, features), np.float32)
    for p in range(len(parts)):
        part, centre, factor, low, high = parts[p], table[p, 0], 1 / table[p, 1], table[p, 2], table[p, 3]
        for first in range(0, copies, TILE):
            for row in range(len(part)):
                place = np.uint64(at + row)
                for n in range(np.uint64(first), np.uint64(min(first + TILE, copies))):
                    out[n, place] = min(max((part[row, n] - centre) * factor, low), high)
        at += len(part)
    return out
