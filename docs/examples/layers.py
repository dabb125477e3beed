"""A planning problem with a known optimum, for comparing algorithms.

Each seed draws a layered graph with random rewards. They are scaled by dynamic programming, so
that the best path scores exactly 100 and random play 0 on average.
"""

import random
import statistics
from functools import lru_cache

import wuuct

DEPTH, STATES, ACTIONS = 8, 16, 4


@lru_cache(64)
def graph(seed):
    """graph[layer][state][action] is (reward, next state)."""
    rng = random.Random(seed)
    layers = [
        [[(rng.random(), rng.randrange(STATES)) for _ in range(ACTIONS)] for _ in range(STATES)]
        for _ in range(DEPTH)
    ]
    best, average = (start_value(layers, choose) for choose in (max, statistics.fmean))
    scale = 100 / (best - average)
    return [
        [[((reward - average / DEPTH) * scale, to) for reward, to in state] for state in layer]
        for layer in layers
    ]


def start_value(layers, choose):
    values = [0.0] * STATES
    for layer in reversed(layers):
        values = [choose([reward + values[to] for reward, to in state]) for state in layer]
    return values[0]


class Layers(wuuct.Environment):
    def __init__(self):
        self.reset(0)

    def reset(self, seed=None):
        self.problem, self.layer, self.state = seed or 0, 0, 0

    def legal_actions(self):
        return range(ACTIONS if self.layer < DEPTH else 0)

    def step(self, action):
        reward, self.state = graph(self.problem)[self.layer][self.state][action]
        self.layer += 1
        return reward, self.layer == DEPTH

    def snapshot(self):
        return self.problem, self.layer, self.state

    def restore(self, snapshot):
        self.problem, self.layer, self.state = snapshot

    def key(self):
        return self.snapshot()

    def recommended_config(self):
        return wuuct.SearchConfig(simulations=128, discount=1, reuse_tree=False)
