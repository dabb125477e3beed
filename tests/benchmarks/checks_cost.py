"""What the checks add to a planner's start, and to searches of 128 simulations on new episodes.

With `large`, the process first grows by PyTorch and three million lists, which makes a fork dearer.
"""

import statistics
import sys
from time import perf_counter

import psutil

import wuuct
from tests.benchmarks.common import spread
from tests.games import TicTacToe
from tests.problems import Stock
from wuuct.workers.loops import run


async def seconds(env, check, searches):
    """Of the start, and of all the searches."""
    env.reset(0)
    began = perf_counter()
    async with wuuct.Planner(env, workers=0, check=check) as planner:
        started = perf_counter()
        for seed in range(searches):
            env.reset(seed)
            await planner.search(env, simulations=128, seed=seed)
        return started - began, perf_counter() - started


async def main():
    print(f"a process of {psutil.Process().memory_info().rss / 2**20:.0f} MiB")
    for env in (cart := wuuct.make("CartPole-v1"), TicTacToe(0), Stock(0)):
        pairs = [[(await seconds(env, on, 0))[0] for on in (True, False)] for _ in range(21)]
        added = statistics.median(on - off for on, off in pairs)
        print(f"{env.display_name()}: {1000 * added:.0f} ms more to start", flush=True)
    pairs = [[(await seconds(cart, on, 30))[1] for on in (True, False)] for _ in range(9)]
    print("30 searches of CartPole, over those with no check:", spread([a / b for a, b in pairs]))


if __name__ == "__main__":
    if sys.argv[1:] == ["large"]:
        import torch  # noqa: F401

        ballast = [[number] for number in range(3_000_000)]
    run(main())
