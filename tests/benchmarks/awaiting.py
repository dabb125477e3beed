"""Calls at once and the loop's lag; then generate-and-refine against TreeQuest and best-of-n.

Needs `pip install treequest`. The tasks are simulated, in tests/answers.py. Tuning used seeds under
100.
"""

import asyncio
import random
import statistics
import sys
from time import perf_counter

import numpy as np

import wuuct
from tests.answers import Answers, deep, wide
from tests.benchmarks.loop_lag import lag_of
from tests.benchmarks.strength import mean_and_error

CALLS, WAIT = 256, 0.002


class Slow(wuuct.AsyncEnvironment):
    def __init__(self):
        self.depth = self.open = self.peak = 0

    def reset(self, seed=None):
        self.depth = 0

    def snapshot(self):
        return self.depth

    def restore(self, snapshot):
        self.depth = snapshot

    def legal_actions(self):
        return range(8 * (self.depth < 6))

    async def step(self, action):
        self.open += 1
        self.peak = max(self.peak, self.open)
        await asyncio.sleep(0.1)
        self.open, self.depth = self.open - 1, self.depth + 1
        return action * self.depth % 5, self.depth == 6


async def concurrency(parallelism):
    config = wuuct.SearchConfig(parallelism=parallelism, simulations=8 * parallelism)
    async with wuuct.Planner(env := Slow(), config) as planner, lag_of(f"{parallelism} in flight"):
        stats = (await planner.search(env)).stats
    print(f"    {env.peak} calls at once, {0.1 * stats.env_steps / stats.seconds:.0f} on average")


async def call(task, parent, rng):
    await asyncio.sleep(WAIT * random.uniform(0.5, 1.5))
    return task(parent, rng)


async def ours(task, in_flight, seed):
    config = wuuct.SearchConfig.preset("auto", parallelism=in_flight)
    async with wuuct.Planner(env := Answers(task, WAIT), config) as planner:
        result = await planner.search(env, env_steps=CALLS, seed=seed)
    assert env.calls <= CALLS
    return result.line_state[0]


async def best_of_n(task, in_flight, seed):
    rng, scores = random.Random(seed), []
    for _ in range(CALLS // in_flight):
        scores += await asyncio.gather(*(call(task, None, rng) for _ in range(in_flight)))
    return max(scores)[0]


async def ab_mcts(task, in_flight, seed, prior):
    import treequest

    np.random.seed(seed)
    rng, algorithm = random.Random(seed), treequest.ABMCTSA(dist_type=prior)
    tree = algorithm.init_tree()
    for _ in range(CALLS // in_flight):
        tree, trials = algorithm.ask_batch(tree, in_flight, ["generate"])
        answers = await asyncio.gather(*(call(task, each.parent_state, rng) for each in trials))
        for trial, answer in zip(trials, answers, strict=True):
            tree = algorithm.tell(tree, trial.trial_id, (answer, answer[0]))
    return treequest.top_k(tree, algorithm, k=1)[0][1]


async def main(seeds):
    players = {
        "wuuct": ours,
        "best-of-n": best_of_n,
        "TreeQuest, Gaussian": lambda *given: ab_mcts(*given, "gaussian"),
        "TreeQuest, Beta": lambda *given: ab_mcts(*given, "beta"),
    }
    for task in (wide, deep):
        for in_flight in (1, 16, 64):
            for name, player in players.items():
                scores, seconds = [], []
                for seed in seeds:
                    began = perf_counter()
                    scores.append(await player(task, in_flight, seed))
                    seconds.append(perf_counter() - began)
                score = "{:.3f} ± {:.3f}".format(*mean_and_error(scores))
                print(
                    task.__name__,
                    in_flight,
                    name,
                    score,
                    f"{statistics.median(seconds):.2f} s",
                    flush=True,
                )


if __name__ == "__main__":
    for count in (256, 1024):
        asyncio.run(concurrency(count))
    asyncio.run(main(range(100, 100 + int(sys.argv[1] if sys.argv[1:] else 12))))
