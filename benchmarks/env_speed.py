"""Steps a second of every id's default scenario, beside CartPole-v1, resets and scoring included."""

import time

import gymnasium
import numpy as np

from equigym.envs.registration import ENVIRONMENTS
from measuring import verdict

COPIES, ROUNDS = 1024, 7


def rate(env: gymnasium.Env | gymnasium.vector.VectorEnv, steps: int) -> float:
    copies, actions = getattr(env, "num_envs", 1), [env.action_space.sample() for _ in range(8)]
    began = time.perf_counter()
    for step in range(steps):
        _, _, terminated, truncated, _ = env.step(actions[step % 8])
        if copies == 1 and (terminated or truncated):
            env.reset()
    return steps * copies / (time.perf_counter() - began)


def main() -> None:
    ids = ["CartPole-v1", *ENVIRONMENTS]
    for title, steps, target in (("make", 20_000, 0.5), (f"make_vec with {COPIES} copies", 505, 0.2)):
        envs = [gymnasium.make(name) if title == "make" else gymnasium.make_vec(name, COPIES) for name in ids]
        for env in envs:
            env.reset(seed=0)
        # The ids take turns, so that a slow spell of the machine falls on all alike. The first round compiles.
        rates = np.median([[rate(env, steps) for env in envs] for _ in range(ROUNDS + 1)][1:], axis=0)
        print(f"{title}: CartPole-v1 {rates[0]:,.0f} steps a second")
        for name, own in zip(ids[1:], rates[1:]):
            print(f"  {name:30}{own:12,.0f}  {verdict(own / rates[0], target)}")


if __name__ == "__main__":
    main()
