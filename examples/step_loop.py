"""A bare `env.step` loop: play at random, and then as the oracle would."""

import gymnasium

import equigym

env = gymnasium.make("equigym/MDPRouting-v0", scenario="seattle-single")
solution = equigym.solve(env.unwrapped.game)

for name, act in {"random": env.action_space.sample, "oracle": lambda: env.unwrapped.action_for(solution)}.items():
    observation, info = env.reset(seed=0)
    terminated = truncated = False
    while not (terminated or truncated):
        observation, reward, terminated, truncated, info = env.step(act())
    print(f"{name}: score {info['score']:.2g}")
