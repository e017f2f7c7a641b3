"""Gymnasium environments for population games, with exact oracles and a leaderboard of equilibrium gaps."""

from equigym import costs, envs
from equigym._version import __version__
from equigym.envs.registration import register as _register
from equigym.errors import ConvergenceError, EquiGymError, InputError, MissingExtraError, StorageError
from equigym.games import (
    Game,
    IncentiveGame,
    LocationGame,
    MDPGame,
    Option,
    QuadraticGame,
    RoadGame,
    StationaryMDPGame,
    Types,
)
from equigym.io.tntp import read_tntp_flow
from equigym.leaderboard import BlackBoxAgent, Evaluation, MeteredEnv, Model, ModelAgent, Run, evaluate, run
from equigym.solvers import Anarchy, Solution, price_of_anarchy, solve
from equigym.storage import load, load_solution, save

_register()

__all__ = [
    "Anarchy",
    "BlackBoxAgent",
    "ConvergenceError",
    "EquiGymError",
    "Evaluation",
    "Game",
    "IncentiveGame",
    "InputError",
    "LocationGame",
    "MDPGame",
    "MeteredEnv",
    "MissingExtraError",
    "Model",
    "ModelAgent",
    "Option",
    "QuadraticGame",
    "RoadGame",
    "Run",
    "Solution",
    "StationaryMDPGame",
    "StorageError",
    "Types",
    "__version__",
    "costs",
    "envs",
    "evaluate",
    "load",
    "load_solution",
    "price_of_anarchy",
    "read_tntp_flow",
    "run",
    "save",
    "solve",
]
