"""Train Stable-Baselines3's PPO on the native vector environment, save it, and score the saved file."""

from stable_baselines3 import PPO

import equigym

envs = equigym.envs.sb3_vec_env("equigym/Commute-v0", num_envs=64, scenario="commute-2")
model = PPO("MlpPolicy", envs, n_steps=10, batch_size=320, n_epochs=4, gamma=0.5, learning_rate=3e-3, seed=0)
print("before:", equigym.evaluate(model, "commute-2"))

model.learn(30_000)
model.save("ppo.zip")
print("after:", equigym.evaluate("ppo.zip", "commute-2"))
