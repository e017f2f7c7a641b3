"""MFGLib's side of mirror_descent.py. It is timed in float64, as EquiGym computes, and in float32, its default."""

import json
import sys

import numpy as np
import torch
from mfglib.alg import OnlineMirrorDescent
from mfglib.env import Environment
from mfglib.scoring import exploitability_score


def environment(dtype: torch.dtype) -> tuple[Environment, torch.Tensor]:
    torch.set_default_dtype(dtype)
    given = {name: torch.tensor(array, dtype=dtype) for name, array in np.load(sys.argv[1]).items()}
    transitions, (steps, states, actions) = given["transitions"].permute(2, 0, 1).contiguous(), given["slopes"].shape
    made = Environment(
        T=steps - 1,
        S=(states,),
        A=(actions,),
        mu0=given["start"],
        r_max=float((given["slopes"] + given["intercepts"]).max()),
        reward_fn=lambda env, t, shares: -(given["slopes"][t] * shares + given["intercepts"][t]),
        transition_fn=lambda env, t, shares: transitions,
    )
    return made, given["policies"]


def seconds(dtype: torch.dtype) -> float:
    _, _, times = OnlineMirrorDescent().solve(environment(dtype)[0], max_iter=100, atol=None, rtol=None)
    return float(np.median(np.diff(times)))


timings = {"float64": seconds(torch.float64), "float32": seconds(torch.float32)}
exact, policies = environment(torch.float64)
scores = [exploitability_score(exact, policy) for policy in policies]
print(json.dumps({"seconds": timings, "exploitabilities": scores}))
