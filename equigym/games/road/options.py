"""Travellers' options: what each costs, and which routes it opens."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from equigym import _checks
from equigym._arrays import Array, frozen, starts_of
from equigym.errors import InputError
from equigym.games.road.network import Network


@dataclass(frozen=True, eq=False)
class Option:
    """Access to some routes, for which a traveller of type θ pays `price * θ`.

    Give at most one of `links`, `routes` and `home`; with none, the whole network is open. Links are numbered from 0
    in the game's order.

    Args:
        price: the paper's α, of either sign.
        links: the usable links, as numbers or as a mask.
        routes: the usable routes, each a sequence of links. A route serves the pair that it joins.
        home: stay at home, which takes no time.
    """

    price: float = 0.0
    _: KW_ONLY
    links: Any = None
    routes: Any = None
    home: bool = False


class Routes(NamedTuple):
    """Routes in order of their pairs. Route r takes `links[starts[r]:starts[r + 1]]`."""

    pair: Array
    option: Array
    starts: Array
    links: Array

    @classmethod
    def of(cls, routes: list[tuple[int, int, tuple[int, ...]]]) -> "Routes":
        """From triples of pair, option and links, in any order and with repeats."""
        ordered = sorted(dict.fromkeys(routes), key=lambda route: route[:2])
        return cls(
            np.array([route[0] for route in ordered], np.int64),
            np.array([route[1] for route in ordered], np.int64),
            starts_of(np.array([len(route[2]) for route in ordered])),
            np.array([link for route in ordered for link in route[2]], np.uint32),
        )

    def triples(self) -> list[tuple[int, int, tuple[int, ...]]]:
        links, starts = self.links.tolist(), self.starts.tolist()
        ways = (tuple(links[first:last]) for first, last in pairwise(starts))
        return list(zip(self.pair.tolist(), self.option.tolist(), ways))

    def incidence(self, links: int) -> sparse.csr_array:
        """(routes, links)."""
        entries = (np.ones(len(self.links)), self.links.astype(np.int64), self.starts)
        return sparse.csr_array(entries, shape=(len(self.pair), links))


class Menu:
    """Checked options, merged by price and in order of falling price.

    `areas` pairs an option with a cost for each link, 0 where it is open and infinite elsewhere. `fixed` holds the
    routes that are given outright, staying home among them.
    """

    def __init__(self, options: Sequence[Option], network: Network, ends: Array) -> None:
        if not isinstance(options, Sequence) or not options or not all(isinstance(one, Option) for one in options):
            raise InputError("options must be a list of equigym.Option")
        prices = [_checks.number(f"options[{n}].price", option.price) for n, option in enumerate(options)]
        self.prices = np.unique(prices)[::-1].copy()
        self.areas: list[tuple[int, Array]] = []
        self.given: list[Option] = []
        count, routes = len(network.tails), list[tuple[int, int, tuple[int, ...]]]()
        for n, (option, price) in enumerate(zip(options, prices)):
            name, rank = f"options[{n}]", int(np.flatnonzero(self.prices == price)[0])
            if (option.links is not None) + (option.routes is not None) + bool(option.home) > 1:
                raise InputError(f"{name}: give only one of links, routes and home")
            if option.home:
                routes += [(pair, rank, ()) for pair in range(len(ends))]
                self.given.append(Option(price, home=True))
            elif option.routes is not None:
                served = _served_routes(f"{name}.routes", option.routes, network, ends)
                routes += [(pair, rank, way) for pair, way in served]
                self.given.append(Option(price, routes=tuple(way for _, way in served)))
            else:
                usable = _open_links(f"{name}.links", option.links, count)
                self.areas.append((rank, np.where(usable, 0.0, np.inf)))
                self.given.append(Option(price, links=None if option.links is None else usable))
        self.fixed = Routes.of(routes)
        self.fixed_incidence = self.fixed.incidence(count)


def _link_numbers(name: str, values: Any, count: int) -> Array:
    links = _checks.integers(name, values, (-1,))
    _checks.refuse(name, (links < 0) | (links >= count), links, f"links are numbered from 0 to {count - 1}")
    return links


def _open_links(name: str, links: Any, count: int) -> Array:
    if links is None:
        return np.ones(count, bool)
    _checks.as_floats(name, links)
    if np.asarray(links).dtype == bool:
        return _checks.mask(name, links, (count,))
    return frozen(np.isin(np.arange(count), _link_numbers(name, links, count)))


def _served_routes(name: str, routes: Any, network: Network, ends: Array) -> list[tuple[int, tuple[int, ...]]]:
    pairs = {(origin, destination): pair for pair, (origin, destination) in enumerate(ends.tolist())}
    served = []
    for n, route in enumerate(routes):
        links = _link_numbers(f"{name}[{n}]", route, len(network.tails))
        tails, heads = network.tails[links], network.heads[links]
        if (tails[1:] != heads[:-1]).any() or len(set(links)) < len(links) or not network.passable[tails[1:]].all():
            raise InputError(f"{name}[{n}] is no route: its links must join up, not repeat, and pass through no zone")
        if (tails[0], heads[-1]) not in pairs:
            origin, destination = network.nodes[[tails[0], heads[-1]]]
            raise InputError(f"{name}[{n}] runs from {origin} to {destination}, between which there is no demand")
        served.append((pairs[tails[0], heads[-1]], tuple(links.tolist())))
    return served
