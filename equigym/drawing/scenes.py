"""What a picture shows: masses at places, and flows between them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from equigym._arrays import Array
from equigym.games import Game, LocationGame, MDPGame, RoadGame, StationaryMDPGame


class Scene(NamedTuple):
    """`flows[e]` goes from place `tails[e]` to `heads[e]`. One place may be `marked`."""

    masses: Array
    tails: Array
    heads: Array
    flows: Array
    marked: int | None = None


def scene_of(game: Game, flow: Array) -> Scene:
    """A flow of any game. That of a finite-horizon game is averaged over time."""
    arrays = game.unpack(flow)
    if isinstance(game, LocationGame):
        tails, heads = np.nonzero(np.isfinite(game.move_cost))
        return Scene(flow, tails, heads, np.zeros(len(tails)))
    if isinstance(game, RoadGame):
        starting = np.bincount(game._ends[:, 0], game.demand, game._places)
        return Scene(starting, game._network.tails, game._network.heads, arrays["link"])
    if isinstance(game, StationaryMDPGame):
        return scene_of_actions(game, flow, 0)
    if isinstance(game, MDPGame):
        taken = arrays["action"].sum(axis=0) / game._shape[1]
        return scene_of_actions(game, (taken if game._stride else taken.sum(axis=0)).reshape(-1), 0)
    tails, heads = np.divmod(game._choices.index, game._places)
    return Scene(arrays["move"].sum(axis=0), tails, heads, arrays["move"][tails, heads])


def scene_of_actions(game: MDPGame | StationaryMDPGame, taken: Array, time: int) -> Scene:
    """The masses `taken` of each state and action from `time` on, and where the transitions lead them."""
    (states, actions), first = game.available.shape, time * getattr(game, "_stride", 0)
    rows = np.arange(len(taken))
    origins = rows // actions % states
    # Every possible move keeps a trace of flow, so that the map shows it.
    leaving = sparse.csr_array((taken + 1e-200, (origins, rows)))
    moves = (leaving @ game._transitions[first : first + len(taken)]).tocoo()
    return Scene(np.bincount(origins, taken), moves.row, moves.col, moves.data)
