"""Fictitious play."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from equigym import Model, ModelAgent
from equigym._arrays import Array


class FictitiousPlay(ModelAgent):
    """Best respond to the mean of all the flows so far, uniform play first among them."""

    def run(self, model: Model, rng: np.random.Generator) -> Iterator[Array]:
        mean = model.uniform()
        for seen in count(2):
            mean = mean + (model.best_response(model.costs(mean)) - mean) / seen
            yield mean
