"""The source papers' experiments, one file to a paper."""

from collections.abc import Callable

from equigym.reproduce import average_cost, commute, incentive, location, markovian
from equigym.reproduce.finding import Finding, write

PAPERS: dict[str, Callable[[], Finding]] = {
    "location": location.reproduce,
    "markovian": markovian.reproduce,
    "average-cost": average_cost.reproduce,
    "commute": commute.reproduce,
    "incentive": incentive.reproduce,
}

__all__ = ["PAPERS", "write"]
