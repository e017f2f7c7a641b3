import cvxpy as cp
import numpy as np
import pytest

import equigym
from equigym.costs import Affine, Polynomial
from helpers import minimum, random_edges


def test_three_node_has_its_reference_values():
    game = equigym.load("three-node")
    assert equigym.solve(game).flow == pytest.approx([0.26982792, 0.25002573, 0.48014635], abs=1e-8)
    assert game.envy([0.25, 0.5, 0.25]) == pytest.approx([0, 0.02125, 0], abs=1e-14)
    assert game.gap([0.25, 0.5, 0.25]) == pytest.approx(0.5 * 0.02125)


def test_the_scores_denominator_is_that_of_the_complete_graph():
    game = equigym.LocationGame(Affine(0, [0, 4]), [[0, 3], [3, 0]], 2)
    assert (game.gap(game.uniform()), game.score(game.uniform())) == (0.5, 0.25)


@pytest.mark.parametrize("seed", range(6))
def test_the_oracle_agrees_with_a_convex_solver(seed):
    rng = np.random.default_rng(seed)
    coefficients = rng.random((9, 3)) * (rng.random((9, 1)) > 0.2)
    coefficients[:, 0] = np.where(coefficients.any(axis=1), 2 * rng.random(9), 2.5)  # flat costs tie
    game, x = equigym.LocationGame(Polynomial(coefficients), random_edges(rng, 9), 12.0), cp.Variable(9, nonneg=True)
    least = minimum(sum(coefficients[:, k] / (k + 1) @ x ** (k + 1) for k in range(3)), [x.sum() == 12])
    assert game.potential(equigym.solve(game).flow) == pytest.approx(least, abs=1e-7)
