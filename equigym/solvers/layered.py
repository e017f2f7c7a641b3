"""The finite-horizon game as an interior-point program.

With W the inverse of the Newton matrix, the normal equations `E W Eᵀ` are block tridiagonal in time, with a row for
each commodity and state that can hold mass then. Commodities that share a resource make W diagonal plus rank one.
"""

import numpy as np

from equigym._arrays import Array, kernel
from equigym.games import MDPGame, induction
from equigym.games.transitions import Rows, expect
from equigym.solvers.interior import Program
from equigym.solvers.tridiagonal import BlockTridiagonal


class LayeredProgram(Program):
    game: MDPGame

    def __init__(self, game: MDPGame) -> None:
        self.game = game
        _, horizon, states, actions = game._shape
        reached = _reachable(game._rows, game._stride, game._ends, game.arrivals > 0, actions)
        quitters = (game.arrivals > 0) & game.can_quit
        self.index = np.flatnonzero(np.concatenate([reached[..., None] & game.available, quitters], axis=None))
        self.caps = game.arrivals[quitters]
        by_time = reached.transpose(1, 0, 2).reshape(horizon, -1)
        self._slots = np.where(by_time, np.cumsum(by_time, axis=1) - 1, -1).reshape(horizon, -1, states)
        self.nodes = np.arange(reached.size).reshape(reached.shape).transpose(1, 0, 2)[self._slots >= 0]
        self._normal = BlockTridiagonal(by_time.sum(axis=1))
        rows = game._transitions
        self._dense = None
        if states > 32 and rows.nnz > 0.2 * rows.shape[0] * states:
            self._dense = rows.toarray().reshape(-1, states * actions, states)

    def reduced(self, costs: Array) -> Array:
        values = self.game._values(self.expand(costs))[1]
        return costs - self._differences(np.ascontiguousarray(values))[self.index]

    def flow(self, x: Array) -> Array:
        return self.game._flow(self.game._policy(self.expand(x)))

    def _net(self, flat: Array) -> Array:
        """`E x`, as (K, T, S)."""
        acting, quitting = self.game._split(flat)
        return induction.divergence(self.game._rows, self.game._stride, self.game._ends, acting) + quitting

    def _differences(self, values: Array) -> Array:
        """`Eᵀ v`, laid out as a flow."""
        game, flat = self.game, np.zeros(self.game._layout.size)
        acting, quitting = game._split(flat)
        _differences(game._rows, game._stride, game._ends, values, acting)
        quitting[:] = values
        return flat

    def _weigh(self, flat: Array) -> Array:
        """`W` times a vector."""
        if len(self.game.ends) == 1:
            return self._own * flat
        weighed = np.empty(len(flat))
        for ease, slopes, vector, out in zip(*map(self.game._split, (self._ease, self._slopes, flat, weighed))):
            _weigh(
                ease.reshape(len(ease), -1),
                slopes.reshape(-1),
                vector.reshape(len(ease), -1),
                out.reshape(len(ease), -1),
            )
        return weighed

    def factor(self, x: Array, barrier: Array) -> None:
        game, normal, flat = self.game, self._normal, self.expand(x)
        self._ease, self._slopes = self.expand(1 / barrier), game._resource_slopes(game._loads(flat))
        if len(game.ends) == 1:
            self._own = self._ease / (1 + self._slopes * self._ease)
        self._shortfall = game.arrivals - self._net(flat)
        ease, slopes = game._split(self._ease), tuple(part[0] for part in game._split(self._slopes))
        storage = (normal.sizes, normal.diagonal, normal.diagonal_starts, normal.beside, normal.beside_starts)
        for bump in (1e-15, 1e-13, 1e-11, 1e-8):
            _assemble(
                game._rows, game._stride, self._slots, game._ends, ease, slopes, storage, self._dense is None, bump
            )
            if self._dense is not None:
                self._add_dense_arrivals(ease[0], slopes[0], self._dense, bump)
            if normal.factor():
                return
        raise np.linalg.LinAlgError("the normal equations are singular")

    def _add_dense_arrivals(self, ease: Array, slopes: Array, dense: Array, bump: float) -> None:
        """The terms `Pᵀ W P` of the diagonal blocks, as matrix products."""
        for t in range(len(slopes) - 1):
            block, slots, chances = self._normal.blocks[t + 1], self._slots[t + 1], dense[t % len(dense)]
            d, h = ease[:, t].reshape(len(ease), -1), slopes[t].reshape(-1)
            going_on = np.flatnonzero((slots >= 0).any(axis=1))
            for k in going_on:
                for other in going_on[going_on <= k]:
                    coupling = 1 + h * np.delete(d, k, axis=0).sum(axis=0) if other == k else -h * d[other]
                    product = chances.T @ ((d[k] * coupling / (1 + h * d.sum(axis=0)))[:, None] * chances)
                    product[np.diag_indices_from(product)] *= 1 + bump * (other == k)
                    rows, columns = slots[k] >= 0, slots[other] >= 0
                    block[np.ix_(slots[k, rows], slots[other, columns])] += product[np.ix_(rows, columns)]

    def newton(self, force: Array) -> tuple[Array, Array]:
        flat = self.expand(force)
        side = (self._shortfall - self._net(self._weigh(flat))).reshape(-1)[self.nodes]
        values = np.zeros(self._shortfall.shape)
        values.reshape(-1)[self.nodes] = self._normal.solve(side)
        pull = self._differences(values)
        return self._weigh(flat + pull)[self.index], pull[self.index]


@kernel
def _reachable(rows: Rows, stride: int, ends: Array, arriving: Array, actions: int) -> Array:
    starts, columns, _ = rows
    reached = arriving.copy()
    for k in range(len(ends)):
        for t in range(ends[k] - 1):
            for s in range(reached.shape[2]):
                if reached[k, t, s]:
                    for entry in range(starts[t * stride + s * actions], starts[t * stride + (s + 1) * actions]):
                        reached[k, t + 1, columns[entry]] = True
    return reached


@kernel
def _differences(rows: Rows, stride: int, ends: Array, values: Array, out: Array) -> None:
    starts, columns, chances = rows
    _, _, states, actions = out.shape
    nothing = np.zeros(states)
    for k in range(len(ends)):
        for t in range(ends[k]):
            later = values[k, t + 1] if t + 1 < ends[k] else nothing
            for s in range(states):
                for a in range(actions):
                    row = t * stride + s * actions + a
                    out[k, t, s, a] = values[k, t, s] - expect(starts, columns, chances, row, later)


@kernel
def _weigh(ease: Array, slopes: Array, vector: Array, out: Array) -> None:
    """Multiply by the inverse of `diag(1 / ease) + slope 11ᵀ` for each resource. Arrays are (K, resources)."""
    for r in range(len(slopes)):
        total, pivot = 0.0, 0
        for k in range(len(ease)):
            total += ease[k, r]
            if ease[k, r] > ease[pivot, r]:
                pivot = k
        # Entries are measured from that of the largest ease, whose product with it would otherwise cancel.
        base, spread = vector[pivot, r], 0.0
        for k in range(len(ease)):
            spread += ease[k, r] * (vector[k, r] - base)
        level = (slopes[r] * spread - base) / (1 + slopes[r] * total)
        for k in range(len(ease)):
            out[k, r] = ease[k, r] * (vector[k, r] - base) - ease[k, r] * level


@kernel
def _assemble(
    rows: Rows,
    stride: int,
    slots: Array,
    ends: Array,
    eases: tuple[Array, Array],
    resource_slopes: tuple[Array, Array],
    storage: tuple[Array, Array, Array, Array, Array],
    with_arrivals: bool,
    bump: float,
) -> None:
    """Write the normal equations, with their diagonal raised by the share `bump`. `slots` (T, K, S) numbers the rows."""
    starts, columns, chances = rows
    (ease, quit_ease), (slopes, quit_slopes) = eases, resource_slopes
    sizes, diagonal, diagonal_starts, beside, beside_starts = storage
    commodities, horizon, states, actions = ease.shape
    d, present = np.empty(commodities), np.empty(commodities, np.int64)
    diagonal[: diagonal_starts[1]] = 0.0
    for t in range(horizon):
        n, m = sizes[t], sizes[t + 1] if t + 1 < horizon else 0
        here, after = diagonal_starts[t], diagonal_starts[t + 1]
        diagonal[after : after + m * m] = 0.0
        beside[beside_starts[t] : beside_starts[t] + n * m] = 0.0
        for s in range(states):
            for a in range(actions + 1):  # the last one is quitting
                slope, count, total = slopes[t, s, a] if a < actions else quit_slopes[t, s], 0, 0.0
                for k in range(commodities):
                    value = ease[k, t, s, a] if a < actions else quit_ease[k, t, s]
                    if value > 0:
                        d[count], present[count] = value, k
                        total += value
                        count += 1
                row = t * stride + s * actions + a
                for i in range(count):
                    k, others = present[i], 0.0
                    for j in range(count):
                        others += d[j] * (j != i)
                    for j in range(count):
                        other = present[j]
                        weight = d[i] * (1 + slope * others if i == j else -slope * d[j]) / (1 + slope * total)
                        diagonal[here + slots[t, k, s] * n + slots[t, other, s]] += weight
                        if a == actions or t + 1 == ends[other]:
                            continue
                        side = beside_starts[t] + slots[t, k, s] * m
                        for entry in range(starts[row], starts[row + 1]):
                            beside[np.uint64(side + slots[t + 1, other, columns[entry]])] -= weight * chances[entry]
                        if with_arrivals and j <= i and t + 1 < ends[k]:
                            for entry in range(starts[row], starts[row + 1]):
                                line, part = after + slots[t + 1, k, columns[entry]] * m, weight * chances[entry]
                                for e in range(starts[row], np.uint32(entry + 1) if i == j else starts[row + 1]):
                                    diagonal[np.uint64(line + slots[t + 1, other, columns[e]])] += part * chances[e]
        for i in range(n):
            diagonal[here + i * n + i] *= 1 + bump
