"""100,000 searches on changing levels, 20 at a time, with cancellations and killed workers."""

import asyncio
import gc
import logging
import os
import random
import signal
import threading
from collections import Counter

import psutil

import wuuct
from tests.processes import live_pids
from tests.toys import Walk
from wuuct.workers.loops import run

SEARCHES, KILLS, BUDGET = 100_000, 1000, 8


class Level(Walk):
    """Every step pays the level's number, which the snapshot leaves out."""

    def __init__(self, number):
        super().__init__(padding=2000)
        self.number = number

    def step(self, action):
        super().step(action)
        return self.number, False


async def soak():
    rng, this = random.Random(0), psutil.Process()
    tally = Counter()

    async def client(planner, count):
        for _ in range(count):
            number = rng.randrange(rng.choice((3, 10**6)))
            search = asyncio.create_task(planner.search(Level(number)))
            if rng.random() < 0.3:
                asyncio.get_running_loop().call_later(rng.random() * 0.02, search.cancel)
            kills = None
            while not search.done() and kills != len(killed):  # Until 30 s pass with no kill.
                kills = len(killed)
                await asyncio.wait([search], timeout=30)
            if not search.done():
                tally["hung"] += 1
            elif search.cancelled():
                tally["cancelled"] += 1
            else:
                whole = not search.exception() and search.result().tree.visits == BUDGET
                is_right = whole and search.result().value == number
                fault = "wrong level" if whole else f"lost ({search.exception()})"
                tally["completed" if is_right else fault] += 1

    async def killer(planner, count):
        for _ in range(count):
            await asyncio.sleep(rng.random() * 0.03)
            while not (pids := live_pids(planner) - killed):
                await asyncio.sleep(0.005)
            killed.add(pid := rng.choice(sorted(pids)))
            os.kill(pid, signal.SIGKILL)

    killed = set()
    config = wuuct.SearchConfig(simulations=BUDGET, rollout_steps=2, discount=0)
    async with wuuct.Planner(Level(0), config, workers=2) as planner:
        for _ in range(10):
            clients = [client(planner, SEARCHES // 200) for _ in range(20)]
            await asyncio.gather(killer(planner, KILLS // 10), *clients)
            while len(live_pids(planner) - killed) < 2:
                await asyncio.sleep(0.01)
            gc.collect()
            print(
                f"{dict(tally)}, {len(killed)} killed, {this.memory_info().rss / 2**20:.1f} MiB, "
                f"{this.num_fds()} descriptors, {threading.active_count()} threads, "
                f"{len(this.children())} children",
                flush=True,
            )
    print("children after closing:", [child.cmdline()[-1][:45] for child in this.children()])


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    run(soak())
