"""The costs of choices, for many copies at once."""

import numpy as np
from scipy import sparse

from equigym._arrays import Array, kernel, starts_of
from equigym.costs import Affine, Cost
from equigym.envs.kernels import multiply
from equigym.games.transitions import Rows, plain


class Prices:
    """Choices load resources through `loading` (resources, choices), and `blocks` are the resources' flat costs."""

    def __init__(self, blocks: list[Cost], loading: sparse.csr_array | None = None) -> None:
        starts = starts_of(np.array([block.shape[0] for block in blocks]))
        matrix = sparse.csr_array(sparse.identity(starts[-1]) if loading is None else loading)
        self._blocks = [(block, slice(first, last)) for block, first, last in zip(blocks, starts, starts[1:])]
        self._loading, self._spreading = plain(matrix), plain(sparse.csr_array(matrix.T))
        self._affine: tuple[Rows, Array] | None = None
        if all(isinstance(block, Affine) for block in blocks):
            slopes = sparse.diags(np.concatenate([block.slope(0.0) for block in blocks]))
            intercepts = np.concatenate([block.value(0.0) for block in blocks])
            self._affine = plain(sparse.csr_array(matrix.T @ slopes @ matrix)), intercepts @ matrix

    def costs(self, flows: Array) -> Array:
        """Of each choice, (choices, N)."""
        if self._affine is not None:
            return _quadratic(*self._affine, flows)[0]
        return multiply(self._spreading, self._evaluate("value", multiply(self._loading, flows)))

    def costs_and_potential(self, flows: Array) -> tuple[Array, Array]:
        if self._affine is not None:
            return _quadratic(*self._affine, flows)
        return self.costs(flows), self._evaluate("integral", multiply(self._loading, flows)).cumsum(axis=0)[-1]

    def _evaluate(self, method: str, loads: Array) -> Array:
        parts = [getattr(block, method)(loads[place].T).T for block, place in self._blocks]
        return np.ascontiguousarray(np.concatenate(parts))


@kernel
def _quadratic(hessian: Rows, intercepts: Array, flows: Array) -> tuple[Array, Array]:
    starts, columns, values = hessian
    costs, potential = np.empty(flows.shape), np.zeros(flows.shape[1])
    for c in range(len(flows)):
        intercept = intercepts[c]
        for n in range(len(potential)):
            costs[c, n] = intercept
        for entry in range(starts[c], starts[c + 1]):
            column, value = columns[entry], values[entry]
            for n in range(len(potential)):
                costs[c, n] += value * flows[column, n]
        for n in range(len(potential)):
            potential[n] += 0.5 * flows[c, n] * (costs[c, n] + intercept)
    return costs, potential
