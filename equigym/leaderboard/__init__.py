"""Agents, the harness that meters and scores them, suites of runs, and reports."""

from equigym.leaderboard.agents import BlackBoxAgent, ModelAgent
from equigym.leaderboard.harness import Run, run
from equigym.leaderboard.metered import MeteredEnv
from equigym.leaderboard.model import Model
from equigym.leaderboard.playing import Evaluation, evaluate

__all__ = ["BlackBoxAgent", "Evaluation", "MeteredEnv", "Model", "ModelAgent", "Run", "evaluate", "run"]
