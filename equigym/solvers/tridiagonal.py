"""Cholesky's method for block tridiagonal matrices."""

import numpy as np
from scipy.linalg import blas, lapack

from equigym._arrays import Array, kernel, starts_of
from equigym.errors import InputError

MAX_ENTRIES = 2**30


class BlockTridiagonal:
    """A positive definite matrix with diagonal blocks of the given sizes, which is factored in place.

    `diagonal` holds the diagonal blocks one after another, row by row; only their lower triangles are read. `beside`
    holds the blocks (t, t + 1) in the same way.
    """

    def __init__(self, sizes: Array) -> None:
        self.sizes = sizes
        self.diagonal_starts, self.beside_starts = starts_of(sizes**2), starts_of(sizes[:-1] * sizes[1:])
        entries = self.diagonal_starts[-1] + self.beside_starts[-1]
        if entries > MAX_ENTRIES:
            raise InputError(f"the oracle's factors would hold {entries:,} numbers; the limit is {MAX_ENTRIES:,}")
        self.diagonal, self.beside = np.empty(self.diagonal_starts[-1]), np.empty(self.beside_starts[-1])
        self.blocks = [part.reshape(n, n) for part, n in zip(np.split(self.diagonal, self.diagonal_starts[1:]), sizes)]
        self.sides = [
            part.reshape(n, m) for part, n, m in zip(np.split(self.beside, self.beside_starts[1:]), sizes, sizes[1:])
        ]

    def factor(self) -> bool:
        """Replace the blocks with their factors. False if rounding has left the matrix indefinite."""
        for t, block in enumerate(self.blocks):
            if not block.size:
                continue
            if lapack.dpotrf(block.T, lower=0, clean=0, overwrite_a=1)[1]:
                return False
            if t < len(self.sides) and self.sides[t].size:
                side = blas.dtrsm(1.0, block.T, self.sides[t].T, side=1, lower=0, overwrite_b=1)
                blas.dsyrk(-1.0, side, beta=1.0, c=self.blocks[t + 1].T, lower=0, overwrite_c=1)
        return True

    def solve(self, vector: Array) -> Array:
        """Solve in place."""
        _substitute(self.sizes, self.diagonal, self.diagonal_starts, self.beside, self.beside_starts, vector)
        return vector


@kernel
def _substitute(
    sizes: Array, diagonal: Array, diagonal_starts: Array, beside: Array, beside_starts: Array, x: Array
) -> None:
    at = np.uint64(0)
    for t in range(len(sizes)):
        n, m = np.uint64(sizes[t]), np.uint64(sizes[t + 1] if t + 1 < len(sizes) else 0)
        for i in range(n):
            row, side, total = np.uint64(diagonal_starts[t]) + i * n, np.uint64(beside_starts[t]) + i * m, 0.0
            for j in range(i):
                total += diagonal[row + j] * x[at + j]
            value = x[at + i] = (x[at + i] - total) / diagonal[row + i]
            for j in range(m):
                x[at + n + j] -= beside[side + j] * value
        at += n
    for t in range(len(sizes) - 1, -1, -1):
        n, m = np.uint64(sizes[t]), np.uint64(sizes[t + 1] if t + 1 < len(sizes) else 0)
        at -= n
        for back in range(n):
            i = n - back - np.uint64(1)
            row, side, total = np.uint64(diagonal_starts[t]) + i * n, np.uint64(beside_starts[t]) + i * m, 0.0
            for j in range(m):
                total += beside[side + j] * x[at + n + j]
            value = x[at + i] = (x[at + i] - total) / diagonal[row + i]
            for j in range(i):
                x[at + j] -= diagonal[row + j] * value
