"""The dual subgradient method of the Markovian network equilibrium paper."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from equigym import Model, ModelAgent
from equigym._arrays import Array


class Subgradient(ModelAgent):
    """Ascend in the costs u along `y_best(u) - φ⁻¹(u)`, by 2L / (k + 1), within the range of φ.

    The flow is the mean of the best responses, the k-th of which weighs k.
    """

    games = ("mdp",)

    def run(self, model: Model, rng: np.random.Generator) -> Iterator[Array]:
        mean = model.uniform()
        yield mean
        commodities = len(model.unpack(mean)["action"])
        lowest, highest = model.costs(0 * mean), model.costs(np.full(len(mean), model.mass / commodities))
        steepest, costs = model.lipschitz() / commodities, model.costs(mean)
        for k in count(1):
            best = model.best_response(costs)
            mean = mean + 2 / (k + 1) * (best - mean)
            yield mean
            ascent = model.loads(best) - model.inverse(costs)
            costs = np.clip(costs + 2 * steepest / (k + 1) * ascent, lowest, highest)
