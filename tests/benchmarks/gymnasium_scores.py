"""Scores with the recommended settings and no policy, on seeds that tuning did not use."""

import argparse

import wuuct
from tests.benchmarks.common import mean_and_deviation
from wuuct.planning.blocking import run


async def measure(id, seeds):
    env = wuuct.make(id)
    scores, last_rewards, moves, seconds = [], [], 0, 0.0
    async with wuuct.Planner(env) as planner:
        for seed in seeds:
            env.reset(seed)
            async for move in planner.play(env, seed=seed):
                seconds += 0 if move.held else move.result.stats.seconds
            moves += move.number
            scores.append(move.score)
            last_rewards.append(move.reward)
        print(
            f"{id}: {mean_and_deviation(scores)}, lowest {min(scores):.0f}, "
            f"{1000 * seconds / moves:.0f} ms a move on {planner.workers} workers, "
            f"last rewards {[round(reward) for reward in last_rewards]}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ids", nargs="*", default=["CartPole-v1", "Taxi-v4", "LunarLander-v3"])
    parser.add_argument("--seed", type=int, default=0, help="The first of ten.")
    args = parser.parse_args()
    for id in args.ids:
        run(measure(id, range(args.seed, args.seed + 10)))
