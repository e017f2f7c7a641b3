"""The ride-sharing economics of the average-cost paper's section IV, in dollars, and its San Francisco."""

import numpy as np

from equigym._arrays import Array
from equigym.costs import Affine
from equigym.games import StationaryMDPGame
from equigym.scenarios.maps import DETOUR, distances, in_miles

HOURLY = 27.0  # what an hour is worth to a driver
FUEL = 2.5 / 20  # for each mile
SPEED = 8.0  # miles an hour
FARE = 6.0  # for each mile

PLACES = {
    "Marina": (37.803, -122.437),
    "Pacific Heights": (37.792, -122.436),
    "Western Addition": (37.781, -122.433),
    "Castro": (37.762, -122.435),
    "Mission": (37.760, -122.415),
    "Potrero Hill": (37.759, -122.399),
    "North Beach": (37.803, -122.410),
    "Financial District": (37.794, -122.400),
    "Civic Center": (37.780, -122.416),
    "SoMa": (37.779, -122.401),
}


def driving_cost(hours: Array, miles: Array) -> Array:
    """Time and fuel."""
    return HOURLY * hours + FUEL * miles


def san_francisco(mass: float = 90.0) -> StationaryMDPGame:
    """Six residential and four downtown neighbourhoods: wait for a rider, or drive empty to another."""
    points, count = in_miles(np.array(list(PLACES.values()))), len(PLACES)
    miles, downtown, elsewhere = DETOUR * distances(points), np.arange(count) >= 6, 1 - np.eye(count)
    riders = np.array([[0.06, 0.175], [1 / 12, 1 / 6]])[np.ix_(downtown * 1, downtown * 1)] * elsewhere
    # Action j drives empty to j, and may find a rider on the way. In j itself it is waiting for a rider.
    waiting = np.eye(count)[:, :, None]
    with_rider = waiting * riders[:, None] + (1 - waiting) * 0.02 * elsewhere[:, None]
    empty = (1 - waiting) * 0.82 * np.eye(count)
    driving = driving_cost(miles / SPEED, miles)
    game = StationaryMDPGame(
        np.stack([with_rider, empty]),
        Affine(np.diag(HOURLY / np.where(downtown, 50.0, 20.0))),
        mass,
        edge_costs=Affine(0.0, np.stack([driving - FARE * miles, driving])),
    )
    return game.with_labels(list(PLACES), points)
