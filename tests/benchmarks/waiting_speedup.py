"""Speed-up over inline search with an environment that waits: 5 steps of 10 ms a task."""

import wuuct
from tests.benchmarks.common import spread
from tests.toys import Walk
from wuuct.planning.blocking import run

TASKS_PER_WORKER = 32


async def rates(workers, width, rounds):
    env = Walk(width=width, wait=0.01)
    async with wuuct.Planner(env, wuuct.SearchConfig(rollout_steps=4), workers=workers) as planner:
        budget = TASKS_PER_WORKER * max(1, workers)
        results = [await planner.search(env, simulations=budget) for _ in range(rounds)]
    return [result.simulations / result.stats.seconds for result in results]


async def measure():
    for width in (2, 9):
        inline = max(await rates(0, width, 2))
        for workers in (16, 64):
            speedups = [rate / inline for rate in await rates(workers, width, 3)]
            print(f"{width} actions, {workers} workers: {spread(speedups, 1)}", flush=True)


if __name__ == "__main__":
    run(measure())
