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
from equigym.games.road.options import Routes
from equigym.games.simplex import SimplexGame

if TYPE_CHECKING:
    from equigym.games.road.game import RoadGame

FEW_ROUTES = 32  # every route is listed if no pair has more than this in any option


class ListedRoutes(SimplexGame):
    """Flows are the masses on `routes`. The list is `complete` if it holds every route without a loop."""

    def __init__(self, road: RoadGame) -> None:
        every = _every_route(road)
        self.road, self.complete = road, every is not None
        self.routes = _generated_routes(road) if every is None else every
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

    def decompose(self, road_flow: Array) -> Array:
        """Masses on the listed routes that add up to a flow of the road game."""
        from scipy.optimize import linprog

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


def _every_route(road: RoadGame) -> Routes | None:
    """All routes without a loop, unless there are many or the search is long."""
    starts, links, heads, passable = (part.tolist() for part in road._network.graph)
    routes, effort = road._menu.fixed.triples(), 0
    for option, closure in road._menu.areas:
        for pair, (origin, destination) in enumerate(road._ends.tolist()):
            found = 0
            stack: list[tuple[tuple[int, ...], tuple[int, ...]]] = [((origin,), ())]
            while stack:
                nodes, way = stack.pop()
                effort += 1
                if found > FEW_ROUTES or effort > 50_000:
                    return None
                if nodes[-1] == destination:
                    routes.append((pair, option, way))
                    found += 1
                elif passable[nodes[-1]] or not way:
                    for out in reversed(range(starts[nodes[-1]], starts[nodes[-1] + 1])):
                        if heads[out] not in nodes and closure[links[out]] == 0:
                            stack.append(((*nodes, heads[out]), (*way, links[out])))
    return Routes.of(routes)


def _generated_routes(road: RoadGame) -> Routes:
    """Every route that is ever the quickest on the way from free flow to equilibrium."""
    search = Equilibration(road, keep=True)
    for _ in range(300):
        search.survey()
        if search.gap <= 1e-12 * road._unit or road._relative(search.flow, search.gap) <= 1e-14:
            break
        search.improve()
    return Routes.of(search.routes.triples())
