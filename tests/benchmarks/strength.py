"""Scores with no config, beside plain settings, with many in flight, and at equal seconds.

Each episode is saved as it ends, so repeating the command resumes it. Tuning used instances 100 to
199, and these start at 1,000. Sokoban takes the first rows of a file with a `layout` column.
"""

import argparse
import asyncio
import csv
import logging
import math
import random
import statistics
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import wuuct
from tests import games, problems
from wuuct.experiments.episode_log import EpisodeLog, Played
from wuuct.support.policy_play import play_policy

FIRST_INSTANCE = 1000
AUTO = wuuct.SearchConfig.preset("auto")
PLAIN = wuuct.SearchConfig()


class Problem(NamedTuple):
    make: object
    steps: int | None
    """For each move. One search has `moves` times as many."""
    moves: int
    seconds: float
    """For each move, at equal time."""
    before: wuuct.SearchConfig = PLAIN


def gymnasium(id):
    return Problem(lambda _: wuuct.make(id), None, 1, 0.02, PLAIN.replace(final_choice="value"))


PROBLEMS = {
    "knapsack": Problem(problems.Knapsack, 100_000 // 30, 30, 0.02),
    "tour": Problem(problems.Tour, 100_000 // 19, 19, 0.02),
    "shop": Problem(problems.Shop, 100_000 // 48, 48, 0.02),
    "sokoban": Problem(problems.Sokoban, 1000, 200, 0.01),
    "samegame": Problem(problems.SameGame, 600, 18, 0.03),
    "2048": Problem(problems.Game2048, 200, 1, 0.01),
    "stock": Problem(problems.Stock, 1000, 1, 0.02),
    "connect-four": Problem(games.ConnectFour, 1000, 1, 0.02),
    "breakthrough": Problem(games.Breakthrough, 1000, 1, 0.02),
    "pig": Problem(games.Pig, 300, 1, 0.01),
    **{id: gymnasium(id) for id in ("CartPole-v1", "Taxi-v4", "FrozenLake-v1")},
}


def settings(variant, problem):
    """`auto`, `plain`, `o16`, `loss16` or `no_SETTING`, then `-timed` or `-once`; or `random`."""
    name, _, mode = variant.partition("-")
    config = problem.before if name == "plain" else AUTO
    if name.startswith("no_"):
        config = config.replace(**{name.removeprefix("no_"): False})
    if in_flight := "".join(filter(str.isdigit, name)):
        algorithm = "tree" if name.startswith("loss") else "wu-uct"
        config = config.replace(parallelism=int(in_flight), algorithm=algorithm)
    if mode == "timed":
        return config, {"seconds": problem.seconds}
    return config, {"env_steps": problem.steps and problem.steps * (problem.moves if mode else 1)}


async def score(env, problem, variant, seed):
    """Alone, the episode's score. In a game, the points against plain settings."""
    config, budget = settings(variant, problem)
    limit = problem.moves if isinstance(env, problems.Sokoban) else None
    if variant.endswith("once"):
        line = wuuct.search(env, config, workers=0, seed=seed, **budget).line
        return sum(env.step(action)[0] for action in line)
    is_game = type(env).player is not wuuct.Environment.player
    if variant == "random" and not is_game:
        return list(play_policy(env, wuuct.Policy(), 1, limit, seed))[-1].score
    async with wuuct.Planner(env, config, workers=0) as planner:
        if not is_game:
            moves = planner.play(env, max_moves=limit, seed=seed, **budget)
            return [move.score async for move in moves][-1]
        async with wuuct.Planner(env, PLAIN, workers=0) as rival:
            rng, last = random.Random(seed), {}
            while actions := env.legal_actions():
                is_ours = env.player() == seed % 2
                if is_ours and variant == "random":
                    reward, _ = env.step(rng.choice(actions))
                    continue
                search = (planner if is_ours else rival).search
                own_seed = rng.getrandbits(32)
                last[is_ours] = await search(env, resume=last.get(is_ours), seed=own_seed, **budget)
                reward, _ = env.step(last[is_ours].action)
            return 50 + 50 * (reward if is_ours else -reward)


def episode(job):
    name, variant, seed, instance = job
    logging.disable(logging.WARNING)
    problem, began = PROBLEMS[name], perf_counter()
    env = problem.make(instance)
    env.reset(seed)
    total = env.best() if variant == "best" else asyncio.run(score(env, problem, variant, seed))
    total = 100.0 * env.passed() if name == "sokoban" else total
    return Played(total, 1, True, 0, 0, perf_counter() - began)


def mean_and_error(values):
    return statistics.mean(values), statistics.stdev(values) / math.sqrt(len(values))


def report(name, scores, seconds):
    if best := scores.pop("best", None):
        for variant, values in scores.items():
            scores[variant] = [100 * (b - v) / abs(b) for b, v in zip(best, values, strict=True)]
    for variant, values in scores.items():
        row = "{:9.2f} ± {:.2f}".format(*mean_and_error(values)) + "% from the best" * bool(best)
        mode = "".join(variant.partition("-")[1:])
        if (reference := scores.get(f"auto{mode}", values)) is not values:
            loss, error = mean_and_error([a - b for a, b in zip(values, reference, strict=True)])
            row += f"; {loss:+.2f} ± {error:.2f} on auto"
            if variant[0] in "ol" and "random" in scores:
                gain = statistics.mean(reference) - statistics.mean(scores["random"])
                row += f"; keeps {1 + loss / gain:.1%} ± {abs(error / gain):.1%}"
        print(f"{name:13} {variant:12} n={len(values)} {row}; {seconds[variant]:.1f} s", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="+", choices=PROBLEMS)
    parser.add_argument("--variants", default="plain,auto", help=settings.__doc__)
    parser.add_argument("--instances", type=int, default=30)
    parser.add_argument("--levels", type=Path, help="Sokoban's CSV file.")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--output", type=Path, default=Path("strength.jsonl"))
    args = parser.parse_args()
    log, seeds = EpisodeLog(args.output), range(FIRST_INSTANCE, FIRST_INSTANCE + args.instances)
    with ProcessPoolExecutor(args.processes) as pool:
        for name in args.problems:
            instances = seeds
            if name == "sokoban":
                instances = [row["layout"] for row in csv.DictReader(args.levels.open())]
            variants = args.variants.split(",") + ["best"] * hasattr(PROBLEMS[name].make, "best")
            setups = {variant: {"problem": name, "variant": variant} for variant in variants}
            jobs = [
                (name, variant, seed, instance)
                for seed, instance in zip(seeds, instances, strict=False)
                for variant in variants
                if log.get(setups[variant], seed) is None
            ]
            for job, played in zip(jobs, pool.map(episode, jobs), strict=True):
                log.add(setups[job[1]], job[2], played)
            rows = {v: [log.get(setups[v], seed) for seed in seeds] for v in variants}
            scores = {v: [each.score for each in row] for v, row in rows.items()}
            report(
                name, scores, {v: statistics.mean(e.seconds for e in r) for v, r in rows.items()}
            )


if __name__ == "__main__":
    main()
