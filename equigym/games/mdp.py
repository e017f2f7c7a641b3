"""The finite-horizon MDP routing game."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from equigym import _checks
from equigym._arrays import Array
from equigym.costs import Affine
from equigym.costs.base import Cost, covering
from equigym.errors import InputError
from equigym.games import induction
from equigym.games.base import LEAK, Game
from equigym.games.choices import Choices
from equigym.games.layout import Layout
from equigym.games.transitions import plain, read_available, read_rows, row_scales, scaled


class MDPGame(Game):
    """Every player solves a finite-horizon MDP whose costs rise with the mass that takes the same action.

    Flows unpack to `"action"` (K, T, S, A) and `"quit"` (K, T, S). In a policy, `"quit"` is the probability that a new
    arrival quits.

    Args:
        transitions: (S, A, S), (T, S, A, S) or sparse (S·A, S).
        costs: covers (T, S, A), and depends on the sum over commodities.
        arrivals: (T, S) or (K, T, S).
        ends: (K); commodity k acts at times `t < ends[k]`. T by default.
        quit_costs: covers (T, S). With it, new arrivals may quit.
        available: a mask (S, A).
    """

    def __init__(
        self,
        transitions: Any,
        costs: Cost,
        arrivals: ArrayLike,
        *,
        ends: ArrayLike | None = None,
        quit_costs: Cost | None = None,
        available: ArrayLike | None = None,
    ) -> None:
        rows, steps, states, actions = read_rows(transitions, "T")
        given = _checks.array("arrivals", arrivals, sign=">=0")
        if (
            given.ndim not in (2, 3)
            or given.size == 0
            or given.shape[-1] != states
            or steps not in (0, given.shape[-2])
        ):
            length = steps or "T"
            raise InputError(
                f"arrivals has shape {given.shape}, expected ({length}, {states}) or (K, {length}, {states})"
            )
        self.arrivals = given.reshape(-1, *given.shape[-2:])
        commodities, horizon, _ = self.arrivals.shape
        self._shape = (commodities, horizon, states, actions)
        self._layout = Layout(action=self._shape, quit=self.arrivals.shape)
        self._resources = Layout(action=self._shape[1:], quit=(horizon, states))
        self.mass = _checks.number("the sum of arrivals", self.arrivals.sum(), sign=">0")
        self.ends = _checks.integers("ends", [horizon] * commodities if ends is None else ends, (commodities,))
        _checks.refuse("ends", (self.ends < 1) | (self.ends > horizon), self.ends, f"it must be from 1 to {horizon}")
        self._acting = np.arange(horizon) < self.ends[:, None]
        late = (self.arrivals > 0) & ~self._acting[:, :, None]
        _checks.refuse("arrivals", late, self.arrivals, "that commodity has ended by then")
        self.available = read_available(available, states, actions)
        self.can_quit = quit_costs is not None

        sums = rows.sum(axis=1).reshape((steps, states, actions) if steps else (states, actions))
        self._transitions = scaled(rows, row_scales(sums, self.available))
        self._rows, self._stride = plain(self._transitions), states * actions if steps else 0
        self._open, self._ends = self.available.copy(), self.ends.copy()
        self._choices = Choices.from_mask(np.broadcast_to(self.available, self._shape))
        self._places = states
        self._finish(
            {
                "action": covering("costs", costs, self._shape[1:], self.mass),
                "quit": covering(
                    "quit_costs", Affine(0) if quit_costs is None else quit_costs, (horizon, states), self.mass
                ),
            }
        )

    def _split(self, flat: Array) -> tuple[Array, Array]:
        """Views of the action and quit parts of a flow, or of loads (with one commodity)."""
        _, horizon, states, actions = self._shape
        cut = len(flat) // (actions + 1) * actions
        return flat[:cut].reshape(-1, horizon, states, actions), flat[cut:].reshape(-1, horizon, states)

    def _loads(self, flow: Array) -> Array:
        if len(self.ends) == 1:
            return flow
        return np.concatenate([part.sum(axis=0) for part in self._split(flow)], axis=None)

    def _spread(self, resource_costs: Array) -> Array:
        if len(self.ends) == 1:
            return resource_costs
        return np.concatenate([part.repeat(len(self.ends), axis=0) for part in self._split(resource_costs)], axis=None)

    def _flow(self, policy: Array) -> Array:
        flow = np.zeros(len(policy))
        (acting, quitting), (act, leave) = self._split(flow), self._split(policy)
        np.multiply(self.arrivals, leave, out=quitting)
        induction.forward(self._rows, self._stride, self._ends, self.arrivals - quitting, act, acting)
        return flow

    def _policy(self, flow: Array) -> Array:
        policy = super()._policy(flow)
        if self.can_quit:
            shares = np.divide(self._split(flow)[1], self.arrivals, out=self._split(policy)[1], where=self.arrivals > 0)
            np.clip(shares, 0, 1, out=shares)
        return policy

    def _softmax(self, logits: Array) -> Array:
        policy = super()._softmax(logits)
        if self.can_quit:
            expit(self._split(logits)[1], out=self._split(policy)[1])
        return policy

    def _checked_policy(self, policy: ArrayLike) -> Array:
        flat = super()._checked_policy(policy)
        leave = self._split(flat)[1]
        _checks.refuse("policy['quit']", leave > 1, leave, "a probability cannot exceed 1")
        return flat

    def _values(self, costs: Array, policy: Array | None = None) -> tuple[Array, Array]:
        """Action values (K, T, S, A) and state values (K, T, S), of a policy or else of best play."""
        act = self._split(costs if policy is None else policy)[0]
        action_values, values = induction.backward(
            self._rows, self._stride, self._open, self._ends, self._split(costs)[0], act, policy is not None
        )
        return action_values, values[:, :-1]

    def _advantages(self, costs: Array, policy: Array) -> Array:
        """That of quitting is over staying, since its logit is the log-odds."""
        action_values, values = self._values(costs, policy)
        advantages = np.empty(len(costs))
        acting, quitting = self._split(advantages)
        induction.subtract_values(self._open, action_values, values, acting)
        quitting[:] = self._split(costs)[1] - values if self.can_quit else 0.0
        return advantages

    def _best_response(self, costs: Array) -> Array:
        action_values, values = self._values(costs)
        picked = self._choices.cheapest(action_values.reshape(-1)[self._choices.place])
        policy = self._choices.expand(picked, len(costs))
        if self.can_quit:
            self._split(policy)[1][:] = self._split(costs)[1] < values
        return self._flow(policy)

    def _gap(self, flow: Array) -> float:
        costs, quit_costs = self._split(self._resource_costs(self._loads(flow)))
        (acting, quitting), (commodities, horizon, states, _) = self._split(flow), self._shape
        values = np.zeros((commodities, horizon + 1, states))
        total = induction.regret(self._rows, self._stride, self._open, self._ends, costs[0], acting, values)
        if self.can_quit:
            dearer = quit_costs - values[:, :-1]
            total += np.where(dearer > 0, quitting * dearer, (quitting - self.arrivals) * dearer).sum()
        return total / self.mass

    @cached_property
    def _closed(self) -> Array:
        closed = np.ones(self._layout.size, bool)
        acting, quitting = self._split(closed)
        acting[:], quitting[:] = ~self.available, not self.can_quit
        return closed

    def _check_balance(self, flow: Array) -> None:
        acting, quitting = self._split(flow)
        staying = self.arrivals - quitting
        _checks.refuse("flow['quit']", staying < -LEAK * self.mass, quitting, "more quit than arrive there")
        excess = induction.divergence(self._rows, self._stride, self._ends, acting) - staying
        self._refuse_leak("at (commodity, time, state) ", excess)

    def _pack_defaults(self) -> dict[str, Any]:
        return {"quit": 0.0}

    def _arguments(self) -> dict[str, Any]:
        _, horizon, states, actions = self._shape
        varying = self._transitions.toarray().reshape(horizon, states, actions, states) if self._stride else None
        return {
            "transitions": self._transitions if varying is None else varying,
            "costs": self._shaped("action"),
            "arrivals": self.arrivals,
            "ends": self.ends,
            "quit_costs": self._shaped("quit") if self.can_quit else None,
            "available": self.available,
        }
