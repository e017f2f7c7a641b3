"""Agents that fail in each way, for the bench to survive. Tests copy this file to the working directory."""

import os
import signal
import time
from pathlib import Path

import numpy as np

import equigym


class Noisy(equigym.ModelAgent):
    """Depends on its seed, prints, and waits for as long as a file named after its count of earlier runs exists."""

    def run(self, model, rng):
        print("chatter")
        with open("started", "a") as log:
            print(os.getpid(), file=log)
        while Path(f"hold-{len(Path('started').read_text().split())}").exists():
            time.sleep(0.02)
        return model.flow(model.softmax(rng.normal(size=len(model.uniform()))))


class Raises(equigym.ModelAgent):
    def run(self, model, rng):
        raise SystemExit("gave up")


class Hangs(equigym.ModelAgent):
    def run(self, model, rng):
        time.sleep(600)


class NotANumber(equigym.ModelAgent):
    def run(self, model, rng):
        return np.nan * model.uniform()


class Dies(equigym.ModelAgent):
    def run(self, model, rng):
        os.kill(os.getpid(), signal.SIGKILL)
