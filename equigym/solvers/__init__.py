"""The oracles. A method is a generator of iterates; `solve` picks one, and owns stopping and certifying."""

from equigym.solvers.anarchy import Anarchy, price_of_anarchy
from equigym.solvers.loop import solve
from equigym.solvers.solution import Solution

__all__ = ["Anarchy", "Solution", "price_of_anarchy", "solve"]
