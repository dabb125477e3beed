"""How late the host's loop wakes a 1 ms sleeper, and how far deadlines overshoot. One worker."""

import asyncio
import logging
import random
from contextlib import asynccontextmanager
from time import perf_counter

import numpy as np
import uvloop

import wuuct
from tests.toys import Walk


def percentiles(seconds):
    return f"p99 {1000 * np.percentile(seconds, 99):.1f} ms, worst {1000 * max(seconds):.1f} ms"


@asynccontextmanager
async def lag_of(title):
    lags = []

    async def sleeper():
        while True:
            began = perf_counter()
            await asyncio.sleep(0.001)
            lags.append(perf_counter() - began - 0.001)

    task = asyncio.create_task(sleeper())
    yield
    await asyncio.sleep(0.01)
    task.cancel()
    print(f"  {title}: lag {percentiles(lags)}", flush=True)


async def hundred_searches(env):
    env.reset(0)
    overshoots = []

    async def client(planner, rng):
        for _ in range(20):
            seconds = rng.uniform(0.05, 0.3)
            began = perf_counter()
            await planner.search(env, seconds=seconds)
            overshoots.append(perf_counter() - began - seconds)

    title = f"{env.display_name()}, start-up, 100 searches at once, closing"
    async with lag_of(title), wuuct.Planner(env, workers=1) as planner:
        await asyncio.gather(*(client(planner, random.Random(n)) for n in range(100)))
    print(f"    overshoot {percentiles(overshoots)}")


async def large_things():
    env, config = Walk(4, padding=1000), wuuct.SearchConfig(rollout_steps=0, exploration=5)
    async with lag_of("100,000 nodes grown, resumed and freed"):
        async with wuuct.Planner(env, config, workers=1) as planner:
            result = await planner.search(env, simulations=100_000)
            result = await planner.search(env, simulations=1, resume=result)
        del result
        await asyncio.sleep(0.5)
    env = Walk(padding=20_000_000)
    saved = env.snapshot()
    async with wuuct.Planner(env, config, workers=1, check=False) as planner:
        env.snapshot = lambda: saved  # Making it is the environment's own cost.
        async with lag_of("20 MB snapshots"):
            await planner.search(env, simulations=20)


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # Searches this short often see no difference.
    for name, run in (("asyncio", asyncio.run), ("uvloop", uvloop.run)):
        print(name)
        for id in ("openspiel/connect_four", "atari/boxing"):
            run(hundred_searches(wuuct.make(id)))
        run(large_things())
