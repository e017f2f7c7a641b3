"""Flows as CSV tables."""

from pathlib import Path

import numpy as np

from equigym._arrays import Array
from equigym.games import Game, LocationGame, MDPGame, RoadGame, StationaryMDPGame
from equigym.io.files import write_csv


def write_flow(path: Path, game: Game, flow: Array) -> None:
    """Write every link of a road game in its order, or else each choice that can carry mass."""
    arrays, costs = game.unpack(flow), game.unpack(game.costs(flow))
    if isinstance(game, RoadGame):
        links = zip(*game.links.T.tolist(), arrays["link"].tolist(), costs["link"].tolist())
        write_csv(path, ["from", "to", "volume", "cost"], links)
        return
    axes = ["from", "to"]
    if isinstance(game, LocationGame):
        axes = ["zone"]
    elif isinstance(game, MDPGame | StationaryMDPGame):
        axes = ["commodity", "time", "zone", "action"][-arrays["action"].ndim :]
    closed = game._layout.views(np.zeros(len(flow), bool) if game._closed is None else game._closed)
    zones = game.names or range(game._places)
    rows = []
    for name, masses in arrays.items():
        for index in map(tuple, np.argwhere(~closed[name]).tolist()):
            labels = [zones[i] if axis in ("zone", "from", "to") else i for axis, i in zip(axes, index)]
            rows.append([*labels, *["quit"] * (name == "quit"), float(masses[index]), float(costs[name][index])])
    write_csv(path, [*axes, "mass", "cost"], rows)
