"""`solve`: choose a method, run it, and certify its answer with the game's own gap."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from equigym import _checks
from equigym._arrays import Array, frozen
from equigym._threads import serial_blas
from equigym.errors import ConvergenceError, InputError
from equigym.games import Game, IncentiveGame, LocationGame, MDPGame, QuadraticGame, RoadGame, StationaryMDPGame
from equigym.solvers import direct, general, roads
from equigym.solvers.interior import interior_point
from equigym.solvers.layered import LayeredProgram
from equigym.solvers.solution import Iterate, Solution
from equigym.solvers.sweeps import sweeps


def solve(
    game: Game,
    tol: float = 1e-10,
    *,
    objective: str = "equilibrium",
    warm_start: Solution | ArrayLike | None = None,
    max_iterations: int = 1000,
    throw: bool = True,
) -> Solution:
    """Find an equilibrium whose score is at most `tol`, or with `objective="social"` the social optimum.

    On a road game the relative gap meets `tol` too. `warm_start` is a solution or flow of a game of the same shape.
    A solve that misses `tol` raises `ConvergenceError`, unless `throw=False`, which returns the best flow found.
    """
    if not isinstance(game, Game):
        raise InputError(f"solve takes a game, not {type(game).__name__}; equigym.load makes one from a name or file")
    tol = _checks.number("tol", tol, sign=">0")
    _checks.integer("max_iterations", max_iterations)
    target = game._for_objective(objective)
    start = None
    if warm_start is not None:
        start = game._finite("warm_start", warm_start.flow if isinstance(warm_start, Solution) else warm_start)
        _checks.refuse("warm_start", start < -1e-9 * start.max(), start, "it must not be negative")

    best, iterations = _Best(target), 0
    if start is not None:
        best.offer(Iterate(0.0, start.copy, getattr(warm_start, "_resume", None)))
    if best.error > tol:
        with serial_blas():
            iterations = best.follow(islice(_method(target, objective, start, warm_start), max_iterations), tol)
    if best.flow is None:
        best.offer(Iterate(0.0, target.uniform))
    assert best.flow is not None
    if best.error > tol and throw:
        raise ConvergenceError(
            f"the solve reached {best.error:.3g} in {iterations} iterations, short of tol={tol:g}; "
            "loosen tol, or pass throw=False to get the best flow found"
        )
    incentive = direct.best_incentive(game, tol, throw) if isinstance(game, IncentiveGame) else None
    score = best.gap / target._unit
    return Solution(
        game, frozen(best.flow), best.gap, score, best.error <= tol, iterations, objective, incentive, best.resume
    )


class _Best:
    """The best certified iterate so far."""

    def __init__(self, game: Game) -> None:
        self.game, self.error, self.gap = game, np.inf, np.inf
        self.flow: Array | None = None
        self.resume: Any = None

    def follow(self, method: Iterator[Iterate], tol: float) -> int:
        """Certify the iterates that claim to meet `tol`, until one does. Return how many were taken."""
        iterations, unseen = 0, None
        for iterate in method:
            iterations, unseen = iterations + 1, iterate
            if iterate.estimate <= tol * self.game._unit:
                self.offer(iterate)
                unseen = None
                if self.error <= tol:
                    break
        if unseen is not None:
            self.offer(unseen)
        return iterations

    def offer(self, iterate: Iterate) -> None:
        game, flow = self.game, iterate.flow()
        try:
            gap = game.gap(flow)
        except InputError:  # not feasible yet, or a warm start from a game with other masses
            return
        # A location equilibrium must be that of the complete graph, and a road's must meet the relative gap too.
        error = max(gap, game._regret(flow) if isinstance(game, LocationGame) else 0.0) / game._unit
        if isinstance(game, RoadGame):
            error = max(error, game._relative(flow, gap))
        if error < self.error:
            self.error, self.gap, self.flow, self.resume = error, gap, flow, iterate.resume


def _method(game: Game, objective: str, start: Array | None, warm_start: Any) -> Iterator[Iterate]:
    if isinstance(game, LocationGame):
        yield from direct.level_costs(game)
    elif isinstance(game, MDPGame):
        yield from sweeps(game, start)
        yield from interior_point(LayeredProgram(game), start)
    elif isinstance(game, StationaryMDPGame):
        yield from interior_point(general.StationaryProgram(game), start)
    elif isinstance(game, RoadGame):
        yield from roads.equilibrate(game, start, warm_start)
    elif isinstance(game, IncentiveGame | QuadraticGame):
        if isinstance(game, IncentiveGame) and objective == "equilibrium":
            yield from direct.clear_regions(game)
        yield from interior_point(general.SimplexProgram(game), start)
    else:
        raise InputError(f"there is no oracle for a {type(game).__name__}")
