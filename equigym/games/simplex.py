"""Games in which each group of players makes one choice, so that flows form a product of simplices."""

from equigym._arrays import Array
from equigym.games.base import Game


class SimplexGame(Game):
    """Group `g` spreads `_masses[g]` over its choices."""

    _masses: Array

    def _flow(self, policy: Array) -> Array:
        return self._from_shares(policy[self._choices.index])

    def _from_shares(self, shares: Array) -> Array:
        return self._choices.expand(shares * self._choices.repeat(self._masses), self._layout.size)

    def _best_response(self, costs: Array) -> Array:
        return self._from_shares(self._choices.cheapest(costs[self._choices.index]))

    def _project(self, point: Array) -> Array:
        """The nearest flow."""
        nearest = self._choices.project(point[self._choices.index], self._masses)
        return self._from_shares(self._choices.normalise(nearest))

    def _check_balance(self, flow: Array) -> None:
        excess = self._choices.sums(flow[self._choices.index]) - self._masses
        self._refuse_leak("over the mass", excess if len(excess) > 1 else excess[0])

    def _regret(self, flow: Array) -> float:
        """The gap when each player may take any choice of its group."""
        index = self._choices.index
        return float(flow[index] @ self._choices.excess(self.costs(flow)[index])) / self.mass

    def _gap(self, flow: Array) -> float:
        return self._regret(flow)
