"""The incentive design game."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from equigym import _checks
from equigym._arrays import Array
from equigym.costs import Affine
from equigym.errors import InputError
from equigym.games import clearing
from equigym.games.choices import Choices
from equigym.games.layout import Layout
from equigym.games.location import edge_matrix
from equigym.games.simplex import SimplexGame


class IncentiveGame(SimplexGame):
    """Each region sends its idle drivers one hop, and a designer pays a bonus θ on arrival to match them to demand.

    Flows unpack to `"move"` (n, n), the drivers sent from i to j. `gap` and `score` judge the drivers, at θ = 0 unless
    the game comes from `with_incentive`. `design_gap` and `design_score` judge the designer.

    Args:
        drivers: (n).
        demand: (n), positive.
        travel_time: (n, n), infinite without an edge and zero on the diagonal. Costs use it rescaled to [0, 1].
    """

    def __init__(self, drivers: ArrayLike, demand: ArrayLike, travel_time: ArrayLike) -> None:
        self.travel_time = edge_matrix("travel_time", travel_time)
        regions = self._places = len(self.travel_time)
        self.drivers = _checks.array("drivers", drivers, (regions,), sign=">=0")
        self.demand = _checks.array("demand", demand, (regions,), sign=">0")
        self.mass = _checks.number("the sum of drivers", self.drivers.sum(), sign=">0")
        self._linked = np.isfinite(self.travel_time)
        times = np.where(self._linked, self.travel_time, 0.0)
        times = (times / (times.max() or 1.0)).reshape(-1)
        self._layout = Layout(move=(regions, regions))
        self._resources = Layout(move=(regions, regions), arrivals=(regions,))
        self._choices, self._masses = Choices.from_mask(self._linked), self.drivers.copy()
        self._demand, self._target = self.demand.copy(), self.demand / self.demand.sum()
        crowding, zeros = 1 / self.demand, np.zeros(regions)
        self._finish(
            {"move": Affine(np.tile(crowding, regions), times), "arrivals": Affine(crowding, zeros)},
            # A region's own flow counts twice in its marginal cost, but only once in what its drivers pay.
            {"move": Affine(0 * times, times), "arrivals": Affine(2 * crowding, zeros)},
        )

    def with_incentive(self, theta: ArrayLike) -> Self:
        """The drivers' game under the incentive θ (n)."""
        return self.with_tolls({"arrivals": -self._theta(theta)})

    def mismatch(self, flow: ArrayLike) -> float:
        """The squared distance between the shares of arrivals and of demand."""
        return float(self._mismatch(self._feasible(flow).reshape(self._linked.shape).sum(axis=0)))

    def design_gap(self, theta: ArrayLike) -> float:
        """The mismatch at the exact equilibrium of θ (n), less the least that any θ gives."""
        return self._design_gap(self._theta(theta))

    def design_score(self, theta: ArrayLike) -> float:
        """The design gap over that of θ = 0 (over 1 where that is zero)."""
        return self.design_gap(theta) / self._design_unit

    def sensitivity(self, flow: ArrayLike | None = None, *, threshold: float = 0.0) -> Array:
        """`∂L_j / ∂θ_k`, (n, n), for the arrivals L at equilibrium.

        Without a flow this is the paper's Lemma 4, which takes every edge to be in use. With one it is the active-set
        sensitivity: only edges that carry more than `threshold` of their region's drivers count.
        """
        used = self._linked
        if flow is not None:
            used = self._feasible(flow).reshape(used.shape) > threshold * self.drivers[:, None]
        widths = (used & self._linked & (self.drivers[:, None] > 0)) * self.demand
        totals = np.maximum(widths.sum(axis=1, keepdims=True), 1e-300)
        response = np.diag(widths.sum(axis=0)) - widths.T @ (widths / totals)
        return np.linalg.solve(np.eye(self._places) + response / self.demand, response)

    def _theta(self, theta: ArrayLike) -> Array:
        return _checks.array("theta", theta, (self._places,))

    def _loads(self, flow: Array) -> Array:
        return np.concatenate([flow, flow.reshape(self._linked.shape).sum(axis=0)])

    def _spread(self, resource_costs: Array) -> Array:
        moves, arrivals = self._resources.views(resource_costs).values()
        return (moves + arrivals).reshape(-1)

    @cached_property
    def _loading(self) -> sparse.csr_array:
        identity = sparse.identity(self._places)
        return sparse.csr_array(
            sparse.vstack([sparse.identity(self._places**2), sparse.hstack([identity] * self._places)])
        )

    @cached_property
    def _edges(self) -> clearing.Edges:
        index = self._choices.index
        return self._choices.starts, index % self._places, self._blocks["move"].value(0.0)[index]

    def _mismatch(self, arrivals: Array) -> Array:
        return np.square(arrivals / self.mass - self._target).sum(axis=-1)

    def _equilibrium_moves(self, theta: Array) -> Array:
        """The drivers on each edge at the equilibrium of θ."""
        return clearing.equilibrium(self._edges, self._masses, self._demand, np.array(theta))

    @cached_property
    def _best_arrivals(self) -> Array:
        return clearing.nearest_arrivals(self._linked, self._masses, self.mass * self._target)

    def _best_incentive(self) -> Array:
        return clearing.incentive_for(self._edges, self._masses, self._demand, self._best_arrivals)

    def _design_gap(self, theta: Array) -> float:
        return float(self._design_gaps(theta[None].copy())[0])

    def _design_gaps(self, thetas: Array) -> Array:
        """For N incentives at once, (N, n)."""
        gaps = clearing.excess_mismatch(self._edges, self._masses, self._demand, self._best_arrivals, thetas)
        if not np.isfinite(gaps).all():
            raise InputError("theta is too large: its equilibrium is not finite")
        return gaps

    @cached_property
    def _design_unit(self) -> float:
        gap = self._design_gap(np.zeros(self._places))
        return gap if gap > 1e-24 + 1e-14 * np.sqrt(self._mismatch(self._best_arrivals)) else 1.0

    def _arguments(self) -> dict[str, Any]:
        return {"drivers": self.drivers, "demand": self.demand, "travel_time": self.travel_time}
