"""Small environments with known answers."""

import random
import time
from functools import cache

import wuuct


class Chain(wuuct.Environment):
    """One action, with these rewards in turn."""

    def __init__(self, rewards=(0, 0, 1)):
        self.rewards = tuple(rewards)
        self.position = 0

    def reset(self, seed=None):
        self.position = 0

    def legal_actions(self):
        return ["go"] if self.position < len(self.rewards) else []

    def step(self, action):
        self.position += 1
        return self.rewards[self.position - 1], self.position == len(self.rewards)

    def snapshot(self):
        return self.position

    def restore(self, snapshot):
        self.position = snapshot


class Bandit(wuuct.Environment):
    """One move, which pays its entry of `rewards`."""

    def __init__(self, rewards=(0.0, 1.0)):
        self.rewards = tuple(rewards)
        self.over = False

    def reset(self, seed=None):
        self.over = False

    def legal_actions(self):
        return [] if self.over else list(range(len(self.rewards)))

    def step(self, action):
        assert not self.over
        self.over = True
        return self.rewards[action], True


class Layers(wuuct.Environment):
    """A random deterministic problem: `depth` moves through layers of five states."""

    def __init__(self, problem=0, depth=4, width=3, scale=1.0, shift=0.0):
        self.problem, self.depth, self.width = problem, depth, width
        self.scale, self.shift = scale, shift
        self.reset()

    def reset(self, seed=None):
        self.layer = self.state = 0

    def legal_actions(self):
        return range(self.width if self.layer < self.depth else 0)

    def step(self, action):
        assert action in self.legal_actions()
        reward, self.state = transition(self.problem, self.layer, self.state, action)
        self.layer += 1
        return reward * self.scale + self.shift, self.layer == self.depth

    def optimal_values(self, discount=1.0):
        """Each action's exact value now, by dynamic programming."""

        @cache
        def values(layer, state):
            if layer == self.depth:
                return [0.0]
            steps = (transition(self.problem, layer, state, a) for a in range(self.width))
            return [reward + discount * max(values(layer + 1, after)) for reward, after in steps]

        return values(self.layer, self.state)


@cache
def transition(problem, layer, state, action):
    rng = random.Random(f"{problem} {layer} {state} {action}")
    return rng.random(), rng.randrange(5)


class Walk(wuuct.Environment):
    """Never ends. Each step waits `wait` seconds; snapshots carry `padding` bytes."""

    def __init__(self, width=2, wait=0.0, padding=0):
        self.width, self.wait, self.padding = width, wait, padding
        self.position = 0

    def reset(self, seed=None):
        self.position = 0

    def legal_actions(self):
        return range(self.width)

    def step(self, action):
        if self.wait:
            time.sleep(self.wait)
        self.position = (self.position * 6364136223846793005 + 2 * action + 1) % 2**64
        return (self.position >> 40) / 2**24, False

    def snapshot(self):
        return self.position.to_bytes(8) + bytes(self.padding)

    def restore(self, snapshot):
        self.position = int.from_bytes(snapshot[:8])

    def key(self):
        return self.position
