"""Two simulated generate-and-refine tasks. An answer is a tuple: its score, ceiling and depth."""

import asyncio
import random

import wuuct


def wide(parent, rng):
    """First answers differ much, and refining one closes only part of a small gap, noisily."""
    if parent is None:
        ceiling = min(1.0, max(0.1, rng.gauss(0.45, 0.15)))
        return ceiling - 0.05, ceiling, 1
    score, ceiling, depth = parent
    return max(0.0, min(ceiling, score + rng.gauss(0, 0.03))), ceiling, depth + 1


def deep(parent, rng):
    """First answers are all poor, and each refinement mostly closes some of the gap to 1."""
    if parent is None:
        return rng.uniform(0.05, 0.15), 1.0, 1
    score, _, depth = parent
    return min(1.0, max(0.0, score + rng.gauss(0.04, 0.06) * (1 - score))), 1.0, depth + 1


class Answers(wuuct.AsyncEnvironment):
    """The action is the next answer, which a call draws. A step pays what it gains in score."""

    def __init__(self, task, wait=0.0):
        self.task, self.wait, self.answer, self.calls = task, wait, None, 0

    def reset(self, seed=None):
        self.answer = None

    def snapshot(self):
        return self.answer

    def restore(self, snapshot):
        self.answer = snapshot

    def legal_actions(self):
        return wuuct.Sampled(self.generate)

    async def generate(self, rng):
        self.calls += 1
        await asyncio.sleep(self.wait * random.uniform(0.5, 1.5))
        return self.task(self.answer, rng)

    async def step(self, action):
        before, self.answer = self.answer[0] if self.answer else 0.0, action
        return action[0] - before, False
