"""What reading the live environment's rules adds to a search of 128 simulations on CartPole."""

from time import perf_counter

import wuuct
from tests.benchmarks.common import spread
from wuuct.workers.loops import run


async def measure(id):
    env, shares = wuuct.make(id), []
    async with wuuct.Planner(env, workers=0) as planner:
        for seed in range(30):
            env.reset(seed)
            snapshot, actions, began = env.snapshot(), env.legal_actions(), perf_counter()
            planner._briefing.read(env, snapshot, actions)
            reading = perf_counter() - began
            shares.append(100 * reading / (await planner.search(env)).stats.seconds)
    print(f"{id}: {spread(shares)}% of a search")


if __name__ == "__main__":
    run(measure("CartPole-v1"))
