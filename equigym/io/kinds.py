"""The names that games and cost families have in files."""

from typing import Any

from equigym.costs import BPR, Affine, Matching, Polynomial
from equigym.games import IncentiveGame, LocationGame, MDPGame, QuadraticGame, RoadGame, StationaryMDPGame

GAMES: dict[str, Any] = {
    "location": LocationGame,
    "mdp": MDPGame,
    "stationary": StationaryMDPGame,
    "road": RoadGame,
    "incentive": IncentiveGame,
    "quadratic": QuadraticGame,
}
FAMILIES: dict[str, Any] = {"affine": Affine, "polynomial": Polynomial, "bpr": BPR, "matching": Matching}


def kind_name(value: object, kinds: dict[str, Any]) -> str | None:
    """The name of exactly this class: a subclass may behave otherwise."""
    return next((name for name, kind in kinds.items() if type(value) is kind), None)
