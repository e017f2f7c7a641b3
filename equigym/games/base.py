"""The interface that every game shares."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from equigym import _checks
from equigym._arrays import Array, frozen, kernel
from equigym.costs.base import Cost, check_increasing
from equigym.errors import InputError
from equigym.games.choices import Choices, normalise_rows
from equigym.games.layout import Layout

LEAK = 1e-9  # the share of the mass that a feasible flow may lose or gain by rounding
NEGATIVE = 1e-12  # the share of the mass by which rounding may take an entry below zero
NOISE = 1e-14  # a gap below this share of the mean absolute cost is rounding, not distance


class Game(ABC):
    """A population picks a flow in a polytope; flows load resources, and each resource's cost rises with its load.

    Flows, policies and costs are flat float64 vectors of one layout, which `unpack` names. Games are immutable.
    """

    mass: float
    names: tuple[str, ...] | None = None
    positions: Array | None = None
    notes: tuple[str, ...] = ()

    _places: int  # how many zones, states or nodes `names` and `positions` describe
    _layout: Layout  # of flows
    _resources: Layout  # of loads
    _choices: Choices
    _blocks: dict[str, Cost]  # the flat cost of each kind of resource, tolls included
    _untolled: dict[str, Cost]
    _social_blocks: dict[str, Cost]
    _tolls: dict[str, Array]

    # What a game defines

    @abstractmethod
    def _loads(self, flow: Array) -> Array:
        """`A x`."""

    @abstractmethod
    def _spread(self, resource_costs: Array) -> Array:
        """`Aᵀ c`."""

    @abstractmethod
    def _flow(self, policy: Array) -> Array: ...

    @abstractmethod
    def _best_response(self, costs: Array) -> Array: ...

    @abstractmethod
    def _check_balance(self, flow: Array) -> None:
        """Refuse a finite, non-negative flow that does not conserve mass."""

    @abstractmethod
    def _gap(self, flow: Array) -> float: ...

    @abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """The constructor's arguments that make this game again, apart from tolls and labels."""

    def _choice_costs(self, costs: Array, policy: Array) -> Array:
        """What each choice costs a player who follows `policy` afterwards."""
        return costs

    def _advantages(self, costs: Array, policy: Array) -> Array:
        """The choices' costs, less the policy's mean at their decision point."""
        choices, values = self._choices, self._choice_costs(costs, policy)
        own = choices.excess(values[choices.index])
        return choices.expand(own - choices.repeat(choices.sums(own * policy[choices.index])), len(costs))

    def _policy(self, flow: Array) -> Array:
        return self._choices.expand(self._choices.normalise(flow[self._choices.place]), len(flow))

    def _softmax(self, logits: Array) -> Array:
        return self._choices.expand(self._choices.softmax(logits[self._choices.place]), len(logits))

    def _pack_defaults(self) -> dict[str, Any]:
        return {}

    # The public interface

    def uniform(self) -> Array:
        """The flow of uniform play."""
        return self._uniform.copy()

    def flow(self, policy: ArrayLike) -> Array:
        """The flow that results when everyone follows a policy."""
        return self._flow(self._checked_policy(policy))

    def policy(self, flow: ArrayLike) -> Array:
        """A flow's probability vector at each decision point, laid out like a flow; uniform where nobody is."""
        return self._policy(self._feasible(flow))

    def costs(self, flow: ArrayLike) -> Array:
        """The cost of each entry of a flow."""
        return self._spread(self._resource_costs(self._loads(self._finite("flow", flow))))

    def potential(self, flow: ArrayLike) -> float:
        """The sum of the integrals of the resources' costs. Its minimisers are equilibria."""
        return self._integral(self._blocks, self._finite("flow", flow))

    def social_cost(self, flow: ArrayLike) -> float:
        """What all players pay together. Tolls and incentives are transfers, and do not count."""
        return self._integral(self._social_blocks, self._finite("flow", flow))

    def best_response(self, costs: ArrayLike) -> Array:
        """The cheapest flow at fixed costs."""
        return self._best_response(self._finite("costs", costs))

    def gap(self, flow: ArrayLike) -> float:
        """What the average player would save by the best deviation. An infeasible flow is refused."""
        gap = float(self._gap(self._feasible(flow)))
        if not np.isfinite(gap):
            raise InputError("the costs of this flow are not finite")
        return max(gap, 0.0)

    def score(self, flow: ArrayLike) -> float:
        """The gap over that of uniform play (over 1 where that is zero). 0 is equilibrium."""
        return self.gap(flow) / self._unit

    def unpack(self, flow: ArrayLike) -> dict[str, Array]:
        """Copy a flow, or a policy or costs, into named arrays."""
        return self._layout.views(self._layout.vector("flow", flow).copy())

    def pack(self, arrays: Mapping[str, ArrayLike]) -> Array:
        """Flatten the named arrays that `unpack` gives."""
        return self._layout.pack(arrays, self._pack_defaults())

    def tolls(self, flow: ArrayLike) -> dict[str, Array]:
        """Marginal-cost tolls on each kind of resource. Those of the social optimum make it an equilibrium."""
        loads = self._loads(self._feasible(flow))
        tolls = self._evaluate(self._social_blocks, "value", loads) - self._evaluate(self._untolled, "value", loads)
        return self._resources.views(tolls)

    def with_tolls(self, tolls: Mapping[str, ArrayLike]) -> Self:
        """This game with constant tolls, in place of any earlier ones on the same kinds of resource."""
        kept = dict.fromkeys(self._untolled, 0.0) | self._tolls
        arrays = self._resources.views(_checks.array("tolls", self._resources.pack(tolls, kept)))
        charged = {name: amount for name, amount in arrays.items() if amount.any()}
        shifted = {name: self._untolled[name]._shifted(amount.reshape(-1)) for name, amount in charged.items()}
        return self._replace(_tolls=charged, _blocks=self._untolled | shifted)

    def with_labels(self, names: Sequence[str] | None = None, positions: ArrayLike | None = None) -> Self:
        """This game with names (n) and map positions (n, 2) for its zones, for tables and pictures."""
        if names is not None and len(names) != self._places:
            raise InputError(f"names has {len(names)} entries, expected {self._places}")
        return self._replace(
            names=self.names if names is None else tuple(map(str, names)),
            positions=self.positions if positions is None else _checks.array("positions", positions, (self._places, 2)),
        )

    # Shared machinery

    def _finish(self, blocks: dict[str, Cost], social_blocks: dict[str, Cost] | None = None) -> None:
        """The last call of a constructor: set the costs, in the order of `_resources`, and freeze."""
        self._blocks = self._untolled = blocks
        self._social_blocks = social_blocks or {name: cost._social() for name, cost in blocks.items()}
        self._tolls = {}

    def __setattr__(self, name: str, value: Any) -> None:
        if "_tolls" in self.__dict__:
            raise AttributeError(f"games are immutable: cannot set {name!r}")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"games are immutable: cannot delete {name!r}")

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        for name, value in state.items():
            if isinstance(value, np.ndarray) and not name.startswith("_"):
                frozen(value)

    def __repr__(self) -> str:
        arrays = ", ".join(f"{name}={shape}" for name, shape in self._layout.shapes.items())
        return f"{type(self).__name__}(mass={self.mass:g}, {arrays})"

    def _replace(self, **changes: Any) -> Self:
        other, kind = object.__new__(type(self)), type(self)
        kept = {k: v for k, v in self.__dict__.items() if not isinstance(getattr(kind, k, None), cached_property)}
        other.__dict__.update(kept | changes)
        return other

    def _shaped(self, name: str) -> Cost:
        """The cost of a kind of resource before tolls, in the shape that the constructor takes."""
        flat = self._untolled[name]
        return flat._take(flat.shape, np.arange(flat.shape[0]).reshape(self._resources.shapes[name]))

    def _for_objective(self, objective: str) -> Self:
        """The game whose equilibria reach the objective: this one, or the one of marginal social costs."""
        if _checks.choice("objective", objective, ["equilibrium", "social"]) == "equilibrium":
            return self
        self._check_social()
        return self._replace(_blocks=self._social_blocks, _untolled=self._social_blocks, _tolls={})

    def _check_social(self) -> None:
        for name, cost in self._social_blocks.items():
            check_increasing(f"the marginal social cost of {name}", cost, self._resources.shapes[name], self.mass)

    def _evaluate(self, blocks: dict[str, Cost], method: str, values: Array) -> Array:
        parts = [getattr(blocks[name], method)(values[..., place]) for name, place in self._resources.slices.items()]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def _resource_costs(self, loads: Array) -> Array:
        return self._evaluate(self._blocks, "value", loads)

    def _resource_slopes(self, loads: Array) -> Array:
        """Slopes that are finite, and not negative by rounding."""
        return np.maximum(self._evaluate(self._blocks, "slope", np.maximum(loads, 1e-30 * self.mass)), 0.0)

    def _integral(self, blocks: dict[str, Cost], flow: Array) -> float:
        return float(self._evaluate(blocks, "integral", self._loads(flow)).sum())

    def _finite(self, name: str, values: ArrayLike) -> Array:
        flat = self._layout.vector(name, values)
        if not _is_within(flat, -np.inf, None):
            self._layout.refuse(name, ~np.isfinite(flat), flat, "it must be a finite number")
        return flat

    def _non_negative(self, name: str, values: ArrayLike, total: float) -> Array:
        flat, least = self._layout.vector(name, values), -NEGATIVE * total
        if not _is_within(flat, least, self._closed):
            self._layout.refuse(name, self._finite(name, flat) < least, flat, "it must not be negative")
            self._layout.refuse(name, (flat > -least) & cast(Array, self._closed), flat, "that choice is not available")
        return flat

    @cached_property
    def _closed(self) -> Array | None:
        """A mask of the entries that must be zero, if there are any."""
        closed = np.ones(self._layout.size, bool)
        closed[self._choices.index] = False
        return closed if closed.any() else None

    def _feasible(self, flow: ArrayLike) -> Array:
        flat = self._non_negative("flow", flow, self.mass)
        self._check_balance(flat)
        return flat

    def _checked_policy(self, policy: ArrayLike) -> Array:
        """Each group must sum to one as closely as float32 can. The copy is without that rounding."""
        given, choices = self._non_negative("policy", policy, 1.0), self._choices
        flat = np.abs(given)
        compact = flat[choices.place]
        if normalise_rows(compact[None], choices.starts) > 1e-6:
            sums = choices.sums(given[choices.place])
            _checks.refuse("the policy's sum at decision point ", np.abs(sums - 1) > 1e-6, sums, "it must be 1")
        flat[choices.place] = compact
        return flat

    def _refuse_leak(self, where: str, excess: ArrayLike) -> None:
        excess = np.asarray(excess)
        leaks = np.abs(excess) > LEAK * self.mass
        _checks.refuse(f"the flow's excess {where}", leaks, excess, "the flow does not conserve mass")

    @cached_property
    def _uniform(self) -> Array:
        return self._flow(self._softmax(np.zeros(self._layout.size)))

    def _uniform_gap(self, flow: Array) -> float:
        return self._gap(flow)

    @cached_property
    def _unit(self) -> float:
        """The score's denominator."""
        flow = self.uniform()
        gap = float(self._uniform_gap(flow))
        return gap if gap > NOISE * (np.abs(self.costs(flow)) @ flow) / self.mass else 1.0


@kernel
def _is_within(flat: Array, least: float, closed: Array | None) -> bool:
    """Whether all entries are finite and at least `least`, and the `closed` ones at most `-least`."""
    good = True
    for i in range(len(flat)):
        good &= (flat[i] >= least) & (abs(flat[i]) < np.inf)
        if closed is not None:
            good &= (flat[i] <= -least) | ~closed[i]
    return good
