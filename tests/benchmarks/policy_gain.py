"""For each shipped model: the policy alone, search with random rollouts, search with the policy.

Both searches have the same number of simulations, and otherwise their recommended settings.
"""

import argparse

import wuuct
from tests.benchmarks.common import mean_and_deviation
from wuuct.planning.blocking import run
from wuuct.plugins import load_policy
from wuuct.unaided import play_unaided

# Simulations, episodes, moves.
SIZES = {
    "cartpole": (16, 5, None),
    "acrobot": (16, 5, None),
    "lunarlander": (16, 5, None),
    "freeway-pixels": (16, 3, 500),
    "pong-ram": (16, 3, 500),
}


async def search_scores(env, policy, simulations, seeds, moves, workers):
    scores = []
    async with wuuct.Planner(env, policy=policy, workers=workers) as planner:
        for seed in seeds:
            env.reset(seed)
            played = planner.play(env, simulations=simulations, max_moves=moves, seed=seed)
            scores.append([move.score async for move in played][-1])
    return scores


def measure(name, first_seed, workers):
    simulations, episodes, moves = SIZES[name]
    seeds = range(first_seed, first_seed + episodes)
    policy = load_policy(name)
    env = wuuct.make(policy._metadata.env)
    alone = []
    for seed in seeds:
        env.reset(seed)
        *_, last = play_unaided(env, policy, policy._metadata.action_repeat, moves, seed)
        alone.append(last.score)
    print(f"{name}, policy alone: {mean_and_deviation(alone)}", flush=True)
    for title, guide in (("search with the policy", policy), ("search, random rollouts", None)):
        scores = run(search_scores(env, guide, simulations, seeds, moves, workers))
        print(f"{name}, {title}: {mean_and_deviation(scores)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SIZES))
    parser.add_argument("--seed", type=int, default=20)
    parser.add_argument("--workers", type=int, default=0)
    args = parser.parse_args()
    for name in args.names:
        measure(name, args.seed, args.workers)
