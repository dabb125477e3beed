"""Continuous control with no config, against a cross-entropy planner with as many steps.

Each episode is saved as it ends, so repeating the command resumes it. `wuuct` has two workers and
runs alone. A rival such as `cem:30,3,0.5` has one core, and that horizon, rounds and deviation.
"""

import argparse
import copy
import statistics
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter

import numpy as np

import wuuct
from tests.benchmarks.common import mean_and_deviation
from wuuct.experiments.episode_log import EpisodeLog, Played
from wuuct.workers.loops import run

STEPS = 2000


def cross_entropy(env, horizon, rounds, deviation, seed):
    """Starts each move from the last one's mean, keeps the best plan, and plays that."""
    rng, model, space = (
        np.random.default_rng(seed),
        copy.deepcopy(env),
        env.gymnasium_env.action_space,
    )
    step, count = model.gymnasium_env.step, max(4, STEPS // int(horizon * rounds))
    mean = best = np.zeros((int(horizon), *space.shape))

    def score(plan):
        nonlocal spent
        model.restore(state)
        total = 0.0
        for action in plan:
            _, reward, terminated, truncated, _ = step(action)
            total, spent = total + reward, spent + 1
            if terminated or truncated:
                break
        return total

    while env.legal_actions():
        spent = 0
        state, spread = env.snapshot(), np.full(mean.shape, deviation * space.high)
        # Plans that end early leave steps for further rounds.
        for number in range(2 * int(rounds)):
            if number and spent + spent / number > 1.05 * STEPS:
                break
            plans = mean + spread * rng.standard_normal((count, *mean.shape))
            plans[0] = best
            plans = np.clip(plans, space.low, space.high).astype(space.dtype)
            elite = plans[np.argsort([-score(plan) for plan in plans])[: max(2, count // 5)]]
            mean, spread, best = elite.mean(0), 0.7 * elite.std(0) + 0.3 * spread, elite[0]
        yield env.step(best[0])[0]
        mean, best = (np.concatenate([plan[1:], plan[-1:]]) for plan in (mean, best))


async def searched(env, workers, seed, max_moves):
    async with wuuct.Planner(env, workers=workers) as planner:
        began, moves = (
            perf_counter(),
            planner.play(env, env_steps=STEPS, max_moves=max_moves, seed=seed),
        )
        return [move.reward async for move in moves], perf_counter() - began


def episode(job):
    id, player, seed, max_moves = job
    (env := wuuct.make(id)).reset(seed)
    if player.startswith("cem"):
        began, moves = perf_counter(), cross_entropy(env, *map(float, player[4:].split(",")), seed)
        rewards = [reward for _, reward in zip(range(max_moves), moves, strict=False)]
        seconds = perf_counter() - began
    else:
        rewards, seconds = run(searched(env, 0 if player == "inline" else 2, seed, max_moves))
    return Played(sum(rewards), len(rewards), True, 0, 0, seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("id")
    parser.add_argument("players", nargs="+", help="wuuct, inline or cem:HORIZON,ROUNDS,DEVIATION")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(100, 105))
    parser.add_argument("--max-moves", type=int, default=1000)
    parser.add_argument("--output", type=Path, default=Path("control.jsonl"))
    args = parser.parse_args()
    log = EpisodeLog(args.output)
    with ProcessPoolExecutor(2) as pool:
        for player in args.players:
            setup = {"env": args.id, "player": player, "max_moves": args.max_moves}
            seeds = [seed for seed in args.seeds if log.get(setup, seed) is None]
            jobs = [(args.id, player, seed, args.max_moves) for seed in seeds]
            results = (map if player == "wuuct" else pool.map)(episode, jobs)
            for seed, played in zip(seeds, results, strict=True):
                log.add(setup, seed, played)
            rows = [log.get(setup, seed) for seed in args.seeds]
            each = 1000 * statistics.mean(row.seconds / row.moves for row in rows)
            scores = [row.score for row in rows]
            listed = ", ".join(f"{row.score:.1f} in {row.moves}" for row in rows)
            print(
                f"{player}: {mean_and_deviation(scores)} ({listed}); {each:.0f} ms a move",
                flush=True,
            )


if __name__ == "__main__":
    main()
