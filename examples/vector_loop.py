"""A learner without a library, on the vector environment: the cross-entropy method finds a constant incentive."""

import gymnasium
import numpy as np

import equigym  # noqa: F401  (registers the ids)

envs = gymnasium.make_vec("equigym/IncentiveDesign-v0", num_envs=256, scenario="five-regions")
rng = np.random.default_rng(0)
mean, spread = np.zeros(5), np.ones(5)

for generation in range(15):
    actions, returns = rng.normal(mean, spread, (envs.num_envs, 5)).clip(-1, 1), np.zeros(envs.num_envs)
    envs.reset(seed=1000 * generation)
    truncated = np.zeros(envs.num_envs, bool)
    while not truncated.all():
        _, rewards, _, truncated, info = envs.step(actions)
        returns = 0.9 * returns + rewards  # the last rounds matter, when the drivers have settled
    best = actions[np.argsort(returns)[-32:]]
    mean, spread = best.mean(axis=0), (best - best.mean(axis=1, keepdims=True)).std(axis=0) * 1.2
    print(f"generation {generation}: median score {np.median(info['score']):.2g}")
