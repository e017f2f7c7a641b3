"""What the oracles produce."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from equigym._arrays import Array
from equigym.errors import InputError
from equigym.games import Game, RoadGame


class Iterate(NamedTuple):
    """One step of a method: its own guess of the gap, and a way to get its flow, should the guess be good enough."""

    estimate: float
    flow: Callable[[], Array]
    resume: Any = None


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `solve`.

    Attributes:
        flow: an equilibrium of `game`, or its social optimum.
        gap, score: the flow's certificate. For the social optimum they are measured in marginal social costs.
        incentive: for an `IncentiveGame`, the designer's best θ, of mean zero. Its equilibrium is the solution of
            `game.with_incentive(incentive)`.
    """

    game: Game
    flow: Array = field(repr=False)
    gap: float
    score: float
    converged: bool
    iterations: int
    objective: str = "equilibrium"
    incentive: Array | None = None
    _resume: Any = field(default=None, repr=False)

    @property
    def cutoffs(self) -> Array:
        """For a road game, `game.cutoffs(flow)`."""
        return self._road()._for_objective(self.objective).cutoffs(self.flow)

    def atom_shares(self, theta: float) -> Array:
        """For a road game, `game.atom_shares(flow, theta)`."""
        return self._road().atom_shares(self.flow, theta)

    def _road(self) -> RoadGame:
        if not isinstance(self.game, RoadGame):
            raise InputError("only a road game has traveller types")
        return self.game
