"""Ride-hail drivers over a Seattle evening, after the Markovian network equilibrium paper."""

from collections.abc import Sequence

import numpy as np

from equigym._arrays import Array
from equigym.costs import Affine
from equigym.errors import InputError
from equigym.games import MDPGame
from equigym.scenarios.maps import DETOUR, distances, in_miles

PLACES = {
    "University District": (47.661, -122.313),
    "Capitol Hill": (47.625, -122.322),
    "Ballard": (47.668, -122.385),
    "Fremont": (47.651, -122.350),
    "Queen Anne": (47.637, -122.357),
    "Pike Place": (47.609, -122.342),
    "Belltown": (47.615, -122.348),
    "Sand Point": (47.682, -122.264),
    "Magnolia": (47.647, -122.400),
    "International District": (47.598, -122.324),
    "Green Lake": (47.680, -122.328),
    "Ravenna": (47.676, -122.301),
}
EDGES = "1-2 1-4 1-8 1-11 1-12 2-5 2-6 2-7 2-10 3-4 3-5 3-9 3-11 4-5 4-11 5-7 5-9 6-7 6-10 8-12 11-12"
DOWNTOWN = (5, 6, 9)  # counted from 0
# Riders in each third of the evening, by whether the trip starts and whether it ends downtown.
RIDERS = np.array([[[60, 600], [60, 200]], [[60, 200], [200, 400]], [[60, 60], [600, 100]]], float)
STEPS, SHIFT = 36, 24
Rail = str | Sequence[int] | None


def seattle(rail: Rail = None) -> MDPGame:
    """12 neighbourhoods, 36 steps, and 12 shifts of drivers."""
    return _game(_shifts(), np.arange(12) + SHIFT, rail)


def seattle_single(rail: Rail = None) -> MDPGame:
    """Seattle with all drivers starting at once and working the whole evening."""
    arrivals = np.zeros((STEPS, len(PLACES)))
    arrivals[0] = 120
    return _game(arrivals, None, rail)


def seattle_quit(rail: Rail = None) -> MDPGame:
    """Seattle where a driver may take other work in place of a shift."""
    return _game(_shifts(), np.arange(12) + SHIFT, rail, Affine(1.0, -252.0))


def _shifts() -> Array:
    return np.repeat(10 * np.eye(12, STEPS)[:, :, None], len(PLACES), axis=2)


def _along(line: str) -> Array:
    """A symmetric mask of the edges on a line such as "2-7-6"."""
    stops = np.array(line.split("-"), int) - 1
    mask = np.zeros((len(PLACES),) * 2, bool)
    mask[stops[:-1], stops[1:]] = True
    return mask | mask.T


def _game(arrivals: Array, ends: Array | None, rail: Rail, quit_costs: Affine | None = None) -> MDPGame:
    points, count = in_miles(np.array(list(PLACES.values()))), len(PLACES)
    linked = np.any([_along(edge) for edge in EDGES.split()], axis=0)
    downtown = np.isin(np.arange(count), DOWNTOWN).astype(int)
    riders = np.repeat(RIDERS, STEPS // 3, axis=0)[:, downtown[:, None], downtown]
    if rail is not None:
        line = "-".join(map(str, rail)) if isinstance(rail, list | tuple) else str(rail)
        stops = {str(stop + 1) for stop in range(count)}
        if "-" not in line or not set(line.split("-")) <= stops or (_along(line) & ~linked).any():
            raise InputError(f"rail={rail!r} must be a line of neighbours, such as 2-7-6-10; the edges are {EDGES}")
        riders = np.where(_along(line), riders / 2, riders)
    fares = 0.2 * DETOUR * distances(points)

    actions = linked.sum(axis=1).max() + 1  # waiting, then a rider to each neighbour
    transitions, available = np.zeros((count, actions, count)), np.zeros((count, actions), bool)
    slopes, intercepts = np.zeros((STEPS, count, actions)), np.zeros((count, actions))
    for place in range(count):
        near = np.flatnonzero(linked[place])
        rides, ways = np.arange(len(near)) + 1, len(near) + 1
        available[place, :ways] = True
        transitions[place, rides, near] = 1
        transitions[place, 0, [place, *near]] = 1 / ways
        slopes[:, place, rides], intercepts[place, rides] = (
            fares[place, near] / riders[:, place, near],
            -10 - fares[place, near],
        )
        slopes[:, place, 0], intercepts[place, 0] = slopes[:, place].sum(axis=1) / ways, intercepts[place].sum() / ways
    game = MDPGame(
        transitions, Affine(slopes, intercepts), arrivals, ends=ends, quit_costs=quit_costs, available=available
    )
    return game.with_labels(list(PLACES), points)
