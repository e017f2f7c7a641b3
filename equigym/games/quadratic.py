"""The drivers' game under the incentive-design paper's general quadratic payoff."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from equigym import _checks
from equigym._arrays import Array, Shape
from equigym.costs.base import Cost
from equigym.errors import InputError
from equigym.games.choices import Choices
from equigym.games.layout import Layout
from equigym.games.simplex import SimplexGame


class Coupled(Cost):
    """The costs `matrix @ loads + intercept` of resources that affect each other."""

    def __init__(self, matrix: Array, intercept: Array) -> None:
        self.matrix, self.intercept, self.shape = matrix, intercept, intercept.shape

    def value(self, load: ArrayLike) -> Array:
        return np.asarray(load) @ self.matrix.T + self.intercept

    def integral(self, load: ArrayLike) -> Array:
        if np.abs(self.matrix - self.matrix.T).max() > 1e-12 * np.abs(self.matrix).max():
            raise InputError("this quadratic game has no potential: its cross effects are not symmetric")
        return 0.5 * (self.value(load) + self.intercept) * load

    def _shifted(self, amount: Array) -> Cost:
        return Coupled(self.matrix, self.intercept + amount)

    def _take(self, shape: Shape, index: Any) -> Cost:
        raise TypeError("coupled costs cannot be separated")


class QuadraticGame(SimplexGame):
    """Region i picks shares `x_i` (n) to minimise `x_i Q_i x_i + Σ_{j≠i} x_j R_ji x_i + (b_i - θ) x_i`.

    This is equation (2) of the incentive-design paper. It needs no potential, only monotone marginal costs. Flows
    unpack to `"move"` (n, n), the shares times the drivers.

    Args:
        own: Q, (n, n, n).
        cross: R, (n, n, n, n), with `cross[j, i]` the matrix R_ji and zeros in `cross[i, i]`.
        linear: b, (n, n).
        drivers: (n), positive. One in each region by default.
        available: a mask (n, n) of the edges.
    """

    def __init__(
        self,
        own: ArrayLike,
        cross: ArrayLike,
        linear: ArrayLike,
        *,
        drivers: ArrayLike | None = None,
        available: ArrayLike | None = None,
    ) -> None:
        n = self._places = len(_checks.array("linear", linear, (-1, -1)))
        self.linear = _checks.array("linear", linear, (n, n))
        self.own, self.cross = _checks.array("own", own, (n,) * 3), _checks.array("cross", cross, (n,) * 4)
        _checks.refuse("cross", (self.cross != 0) & np.eye(n, dtype=bool)[..., None, None], self.cross, "it must be 0")
        self.drivers = _checks.array("drivers", np.ones(n) if drivers is None else drivers, (n,), sign=">0")
        self.available = _checks.mask("available", np.ones((n, n)) if available is None else available, (n, n))
        _checks.refuse("the number of edges from region ", ~self.available.any(axis=1), np.zeros(n), "it needs one")
        self.mass, self._masses = float(self.drivers.sum()), self.drivers.copy()
        self._layout = self._resources = Layout(move=(n, n))
        self._choices = Choices.from_mask(self.available)

        others = self.cross.transpose(1, 3, 0, 2).reshape(n * n, n * n)
        itself = np.einsum("ij,iab->iajb", np.eye(n), self.own).reshape(n * n, n * n)
        per_driver = np.repeat(1 / self.drivers, n)
        jacobian, paid = (others + itself + itself.T) * per_driver, (others + itself) * per_driver
        if not (self._monotone(jacobian) or self._monotone(per_driver[:, None] * jacobian)):
            raise InputError("own and cross do not give monotone marginal costs, so no equilibrium can be certified")
        intercept = self.linear.reshape(-1)
        self._finish({"move": Coupled(jacobian, intercept)}, {"move": Coupled(paid + paid.T, intercept)})

    def with_incentive(self, theta: ArrayLike) -> Self:
        """This game under the incentive θ (n), in place of any tolls."""
        return self.with_tolls({"move": -np.tile(_checks.array("theta", theta, (self._places,)), (self._places, 1))})

    def _monotone(self, jacobian: Array) -> bool:
        """Whether the matrix is positive semidefinite on the differences of flows."""
        index, group = self._choices.index, self._choices.repeat(np.arange(self._places))
        centre = np.eye(len(index)) - (group[:, None] == group) / self._choices.sizes[group]
        along = centre @ jacobian[np.ix_(index, index)] @ centre
        return bool(np.linalg.eigvalsh(along + along.T)[0] >= -1e-10 * np.abs(jacobian).max())

    def _coupled(self, blocks: dict[str, Cost]) -> Coupled:
        cost = blocks["move"]
        assert isinstance(cost, Coupled)
        return cost

    def _check_social(self) -> None:
        if not self._monotone(self._coupled(self._social_blocks).matrix):
            raise InputError("the social cost of this quadratic game is not convex")

    def _loads(self, flow: Array) -> Array:
        return flow

    def _spread(self, resource_costs: Array) -> Array:
        return resource_costs

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("own", "cross", "linear", "drivers", "available")}
