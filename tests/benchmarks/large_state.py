"""What automatic settings cost with a state of 2 MB: CPU time over that of plain settings."""

import logging
from time import process_time

import numpy as np

import wuuct
from tests.benchmarks.common import spread


class Canvas(wuuct.Environment):
    """Fifty strokes. One of two colours pays, by the place."""

    def reset(self, seed=None):
        self.strokes, self.pixels = 0, np.zeros(2**21, "u1")

    def legal_actions(self):
        return [1, 2] if self.strokes < 50 else []

    def step(self, colour):
        self.pixels[self.strokes] = colour
        self.strokes += 1
        return float((self.strokes + colour) % 2), self.strokes == 50


class SharedCanvas(Canvas):
    def player(self):
        return self.strokes % 2


def cost(env, config, seed):
    env.reset()
    began = process_time()
    wuuct.search(env, config, workers=0, seed=seed)
    return process_time() - began


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for env in (Canvas(), SharedCanvas()):
        ratios = [
            cost(env, None, seed) / cost(env, wuuct.SearchConfig(), seed) for seed in range(5)
        ]
        print(type(env).__name__, spread(ratios), flush=True)
