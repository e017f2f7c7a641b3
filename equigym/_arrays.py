"""Array types, and the decorators of compiled kernels."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]
_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Compile on first use, and cache on disk. Sums may be reordered, but NaN and infinity keep their meaning."""
    compiler = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
    return cast(_F, compiler(function))


def inline_kernel(function: _F) -> _F:
    """A helper for inner loops. It may not allocate, which spares each call the reference counting of its arrays."""
    compiler = numba.njit(_nrt=False, forceinline=True, error_model="numpy", fastmath={"reassoc", "contract"})
    return cast(_F, compiler(function))


def elementwise(function: Callable[..., float]) -> Callable[..., Array]:
    """A numpy ufunc on float64, compiled on first use: one pass, and one call, in place of one for each operation."""

    @cache
    def compiled() -> Any:
        signature = numba.float64(*[numba.float64] * function.__code__.co_argcount)
        return numba.vectorize([signature], cache=True)(function)

    return lambda *arrays: compiled().ufunc(*arrays)  # numba's wrapper takes twice as long as a small array does


def frozen(array: Array) -> Array:
    """Mark an array read-only."""
    array.flags.writeable = False
    return array


def aligned_zeros(count: int) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    spare = np.zeros(count + 8)
    return spare[-spare.ctypes.data // 8 % 8 :][:count]


def starts_of(sizes: Array) -> Array:
    """Where each of consecutive groups starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
