"""The time of workers=None and workers=2 over that of inline search, on cheap environments."""

from contextlib import AsyncExitStack

import wuuct
from tests.benchmarks.common import spread
from tests.toys import TicTacToe
from wuuct.planning.blocking import run


async def measure(env):
    env.reset(0)
    async with AsyncExitStack() as stack:
        planners = [
            await stack.enter_async_context(wuuct.Planner(env, workers=workers))
            for workers in (0, None, 2)
        ]
        for budget in (64, 1000):
            rounds = [
                [
                    (await p.search(env, simulations=budget, seed=seed)).stats.seconds
                    for p in planners
                ]
                for seed in range(5 if budget > 100 else 15)
            ]
            default, two = ([times[i] / times[0] for times in rounds] for i in (1, 2))
            print(
                f"{env.display_name()}, {budget} simulations: default ({planners[1].workers} "
                f"workers) {spread(default)}, 2 workers {spread(two)}",
                flush=True,
            )


if __name__ == "__main__":
    run(measure(TicTacToe()))
    for id in ("openspiel/connect_four", "FrozenLake8x8-v1", "CartPole-v1"):
        run(measure(wuuct.make(id)))
