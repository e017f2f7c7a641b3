"""The road oracle."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from equigym._arrays import Array
from equigym.games import RoadGame
from equigym.games.road.equilibration import Equilibration
from equigym.solvers.solution import Iterate, Solution


def equilibrate(game: RoadGame, start: Array | None, warm_start: Any) -> Iterator[Iterate]:
    """Alternate shortest routes and flow shifts, until the gap has long stopped falling."""
    resume = None
    if isinstance(warm_start, Solution) and warm_start._resume is not None and _same_routes(game, warm_start.game):
        routes, flows = warm_start._resume
        resume = routes, flows * (game.demand / np.bincount(routes.pair, flows))[routes.pair]
    search = Equilibration(game, start=resume, loads=None if start is None else game._split(start)[0])
    search.survey()
    least, stalled = np.inf, 0
    while stalled < 40:
        search.improve()
        search.survey()
        estimate = max(search.gap, game._relative(search.flow, search.gap) * game._unit)
        yield Iterate(estimate, search.flow.copy, (search.routes, search.flows.copy()))
        least, stalled = min(least, search.gap), 0 if search.gap < least else stalled + 1


def _same_routes(game: RoadGame, other: Any) -> bool:
    """Whether the routes of another game's solution are valid in this one."""

    def structure(road: RoadGame) -> list[Any]:
        areas = [part for area in road._menu.areas for part in area]
        return [road.links, road.pairs, road._network.passable, len(areas), *areas, *road._menu.fixed]

    return isinstance(other, RoadGame) and all(map(np.array_equal, structure(game), structure(other)))
