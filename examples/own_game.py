"""A game of one's own, from arrays: 100 drivers, two districts and six steps."""

import gymnasium
import numpy as np

import equigym
from equigym.costs import Affine

# Action 0 waits for a rider, who may go to either district. Action 1 drives empty to the other one.
transitions = np.array([[[0.7, 0.3], [0.0, 1.0]], [[0.6, 0.4], [1.0, 0.0]]])  # (state, action, next state)
costs = Affine(slope=[[0.3, 0.0], [0.1, 0.0]], intercept=[[-12.0, 1.0], [-15.0, 1.0]])
arrivals = np.zeros((6, 2))  # (time, state)
arrivals[0] = [80, 20]
game = equigym.MDPGame(transitions, costs, arrivals).with_labels(["centre", "airport"])

solution = equigym.solve(game)
print("drivers who leave the centre empty:", game.unpack(solution.flow)["action"][0, :, 0, 1].round(1))
print("lost to selfishness:", round(equigym.price_of_anarchy(game).difference, 1))
print(equigym.run("mirror-descent", game, budget=200))
print(gymnasium.make("equigym/MDPRouting-v0", scenario=game).action_space)
