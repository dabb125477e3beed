"""Time and memory as a tree grows, over a long episode, and at the snapshot limit."""

import tracemalloc

import psutil

import wuuct
from tests.toys import Walk
from wuuct.workers.loops import run

CONFIG = wuuct.SearchConfig(rollout_steps=5, seed=0)


async def growth():
    env = Walk(width=4)
    async with wuuct.Planner(env, CONFIG, workers=0) as planner:
        for budget in (1_000, 10_000, 100_000, 1_000_000):
            result = await planner.search(env, simulations=budget)
            depth = sum(node.visits for node in result.tree.walk()) / budget - 1
            each = result.stats.seconds / budget * 1e6
            print(
                f"{budget:>7} simulations: {each:.0f} µs each, mean depth {depth:.1f}", flush=True
            )
        tracemalloc.start()
        kept = await planner.search(env, simulations=10_000)
        print(f"{tracemalloc.get_traced_memory()[0] / kept.simulations:.0f} bytes a simulation")
        tracemalloc.stop()


async def long_episode():
    env = Walk(width=4, padding=8000)
    this = psutil.Process()
    async with wuuct.Planner(env, CONFIG, workers=2) as planner:
        async for move in planner.play(env, simulations=32, max_moves=2000):
            if move.number in (200, 1000, 2000):
                size = sum(process.memory_info().rss for process in (this, *this.children()))
                print(f"move {move.number}: {size / 2**20:.1f} MiB with the workers")


async def snapshot_limit():
    env = Walk(width=4, padding=100_000)
    for limit in (2**30, 2**24):
        config = CONFIG.replace(max_snapshot_bytes=limit, reproducible=True)
        async with wuuct.Planner(env, config, workers=0) as planner:
            tracemalloc.start()
            stats = (await planner.search(env, simulations=3000)).stats
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        print(f"limit {limit >> 20} MiB: peak {peak / 2**20:.1f} MiB, {stats.env_steps} steps")


if __name__ == "__main__":
    for measure in (long_episode, snapshot_limit, growth):
        run(measure())
