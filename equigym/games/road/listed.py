"""A road game played on a list of routes, and judged against the whole network."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from equigym._arrays import Array
from equigym.errors import InputError
from equigym.games.choices import Choices
from equigym.games.layout import Layout
from equigym.games.road.equilibration import Equilibration
from equigym.games.road.listing import list_routes
from equigym.games.road.options import Routes
from equigym.games.simplex import SimplexGame

if TYPE_CHECKING:
    from equigym.games.road.game import RoadGame


class ListedRoutes(SimplexGame):
    """Flows are the masses on `routes`. The list is `complete` if it holds every route without a loop."""

    def __init__(self, road: RoadGame) -> None:
        self.road, (self.routes, self.complete) = road, list_routes(road)
        count = len(self.routes.pair)
        self.cell = self.routes.pair * len(road.prices) + self.routes.option
        in_option = sparse.csr_array((np.ones(count), (np.arange(count), self.cell)), shape=(count, road._offered.size))
        self.incidence = sparse.csr_array(sparse.hstack([self.routes.incidence(len(road.links)), in_option]))
        self._loading = sparse.csr_array(self.incidence.T)
        self.mass, self._masses = road.mass, road.demand.copy()
        self._layout, self._resources = Layout(route=(count,)), road._resources
        self._choices = Choices(np.bincount(self.routes.pair))
        self._finish(road._blocks, road._social_blocks)

    def on_roads(self, flow: Array) -> Array:
        """The road game's flow."""
        return self._loading @ flow

    def decompose(self, road_flow: Array, known: tuple[Routes, Array] | None = None) -> Array:
        """Masses on the listed routes that add up to a flow of the road game.

        On a city's network the linear program is slow, so the `known` routes of a solution are tried first, or else
        those of uniform play.
        """
        from scipy.optimize import linprog

        if known is None:
            start = Equilibration(self.road)
            known = start.routes, start.flows
        masses = dict(zip(known[0].triples(), known[1].tolist()))
        guess = np.array([masses.get(route, 0.0) for route in self.routes.triples()])
        if np.abs(self.on_roads(guess) - road_flow).max() <= 1e-12 * self.mass:
            return guess
        rows, count = self._loading.shape
        slack, scale = sparse.identity(rows), self.mass / len(self._masses)
        fit = linprog(
            np.append(np.zeros(count), np.ones(2 * rows)),
            A_eq=sparse.hstack([self._loading, slack, -slack]),
            b_eq=road_flow / scale,
            options={"primal_feasibility_tolerance": 1e-10},
        )
        if not fit.success or fit.x[count:].max() * scale > 1e-6 * self.mass:
            raise InputError("this flow needs routes that are not among game.routes, so no policy plays it")
        return np.maximum(fit.x[:count], 0) * scale

    def _loads(self, flow: Array) -> Array:
        return self.road._loads(self.on_roads(flow))

    def _spread(self, resource_costs: Array) -> Array:
        return self.incidence @ self.road._spread(resource_costs)

    def _gap(self, flow: Array) -> float:
        return self.road._gap(self.on_roads(flow))

    @cached_property
    def _unit(self) -> float:
        return self.road._unit

    def _arguments(self) -> dict[str, Any]:
        return {"road": self.road}
