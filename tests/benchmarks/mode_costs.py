"""What reproducible mode and a local Dask cluster cost on MsPacman, in time per emulator step.

With the argument `paper`, also at the paper preset.
"""

import sys
from contextlib import AsyncExitStack

import wuuct
from tests.benchmarks.common import spread
from tests.processes import dask_cluster
from wuuct.workers.loops import run


async def measure(title, env, config, executor, rounds):
    modes = {
        "default": wuuct.Planner(env, config, workers=2),
        "reproducible": wuuct.Planner(env, config.replace(reproducible=True), workers=2),
        "Dask": wuuct.Planner(env, config, executor=executor),
    }
    costs = {mode: [] for mode in modes}
    async with AsyncExitStack() as stack:
        for planner in modes.values():
            await (await stack.enter_async_context(planner)).search(env, simulations=16)
        for seed in range(rounds):
            for mode, planner in modes.items():
                stats = (await planner.search(env, seed=seed)).stats
                costs[mode].append(stats.seconds / stats.env_steps)
    for mode in ("reproducible", "Dask"):
        ratios = [cost / base for cost, base in zip(costs[mode], costs["default"], strict=True)]
        print(f"{title}, {mode} / default: {spread(ratios)}", flush=True)


if __name__ == "__main__":
    game = wuuct.make("atari/ms_pacman")
    for _ in range(80):
        game.step(0)
    with dask_cluster() as client:
        cluster = client.get_executor(pure=False)
        run(measure("recommended", game, game.recommended_config(), cluster, 9))
        if "paper" in sys.argv:
            run(measure("paper", game, wuuct.SearchConfig.preset("paper"), cluster, 3))
