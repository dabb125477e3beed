"""No config on public instances, at equal seconds, beside simulated annealing or NRPA.

DATA has jobshop/, tsplib/, tsptw/, samegame.txt and best_known.csv. Each run is saved as it ends,
so repeating the command resumes it. Tuning used la21, ta21, berlin52, ch150, rc_202.1, rc_204.1,
rc_207.1 and samegame2, on seeds under 100.
"""

import argparse
import asyncio
import csv
import itertools
import json
import math
import random
import statistics
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter

import wuuct
from tests.benchmarks.public_problems import JobShop, SameGame, TimedTour, Tour

FIRST_SEED = 100


def load(data, name):
    if name.startswith("samegame"):
        return SameGame(data / "samegame.txt", int(name.removeprefix("samegame")))
    if name.startswith("rc_"):
        return TimedTour(data / "tsptw" / f"{name}.txt")
    shop = data / "jobshop" / name
    return JobShop(shop) if shop.exists() else Tour(data / "tsplib" / f"{name}.tsp")


def best_known(data):
    return dict(csv.reader((data / "best_known.csv").read_text().split()))


def play(env, root, wanted, rng):
    """Those of the wanted actions that are legal in their turn, and then random ones."""
    env.restore(root)
    line, total, over, wanted = [], 0, False, iter(wanted)
    while not over and (legal := env.legal_actions()):
        for action in wanted:
            if action in legal:
                break
        else:
            action = rng.choice(legal)
        reward, over = env.step(action)
        line.append(action)
        total += reward
    return total, line


def annealing(env, seconds, seed):
    """It cools from the tenth percentile of its first losses to 3% of that."""
    root, rng, began, losses = env.snapshot(), random.Random(seed), perf_counter(), []
    best, line = score, _ = play(env, root, [], rng)
    while (spent := (perf_counter() - began) / seconds) < 1:
        low, high = sorted(rng.sample(range(len(line)), 2))
        part = line[low : high + 1]
        parts = part[::-1], part[1:] + part[:1], part[-1:] + part[:-1], part[1:]
        part = parts[int(rng.random() / 0.32)]
        new, other = play(env, root, line[:low] + part + line[high + 1 :], rng)
        if new < score and len(losses) < 200:
            losses = sorted([*losses, score - new])
        if new >= score or score - new < losses[len(losses) // 10] * 0.03**spent * rng.expovariate(
            1
        ):
            score, line, best = new, other, max(best, new)
    return best


def nrpa(env, seconds, seed, levels=1, rate=0.1):
    """Rosin's nested rollout policy adaptation: levels of equal length, a weight an action.

    For 4 s on samegame2, these did best among one or two levels and rates from 0.03 to 2.
    """
    root, rng, ends_at = env.snapshot(), random.Random(seed), perf_counter() + seconds

    def rollout(weights):
        env.restore(root)
        total, choices = 0, []
        while legal := env.legal_actions():
            (action,) = rng.choices(legal, [math.exp(weights.get(each, 0)) for each in legal])
            total += env.step(action)[0]
            choices.append((action, legal))
        return total, choices

    def search(level, weights, rounds):
        best = -math.inf, []
        for _ in rounds:
            if perf_counter() > ends_at:
                break
            found = search(level - 1, weights, range(length)) if level > 1 else rollout(weights)
            best, old, weights = max(found, best, key=lambda each: each[0]), weights, dict(weights)
            for action, legal in best[1]:
                total = sum(odds := [math.exp(old.get(each, 0)) for each in legal])
                weights[action] = weights.get(action, 0) + rate
                for each, own in zip(legal, odds, strict=True):
                    weights[each] = weights.get(each, 0) - rate * own / total
        return best

    began = perf_counter()
    search(1, {}, range(3))
    length = int((3 * seconds / (perf_counter() - began)) ** (1 / levels))
    return search(levels, {}, itertools.count())[0]


def cp_sat(env, seconds, seed):
    """For a job shop, whose model it is given. It needs `pip install ortools`."""
    from ortools.sat.python import cp_model

    model, solver = cp_model.CpModel(), cp_model.CpSolver()
    longest = sum(minutes for job in env.jobs for _, minutes in job)
    end, uses = model.new_int_var(0, longest, ""), [[] for _ in range(env.machines)]
    for job in env.jobs:
        ready = 0
        for machine, minutes in job:
            model.add((start := model.new_int_var(0, longest, "")) >= ready)
            uses[machine].append(model.new_fixed_size_interval_var(start, minutes, ""))
            ready = start + minutes
        model.add(end >= ready)
    for intervals in uses:
        model.add_no_overlap(intervals)
    model.minimize(end)
    options = solver.parameters
    options.max_time_in_seconds, options.num_workers, options.random_seed = seconds, 2, seed
    solver.solve(model)
    return -solver.objective_value


def one_core(env, seconds, seed):
    return wuuct.search(env, seconds=seconds, seed=seed, workers=0).line_score


def default(env, seconds, seed):
    """The processes start during the search."""
    return wuuct.search(env, seconds=seconds, seed=seed).line_score


def workers(env, seconds, seed):
    async def search():
        async with wuuct.Planner(env, workers=2) as planner:
            return await planner.search(env, seconds=seconds, seed=seed)

    return asyncio.run(search()).line_score


def pace(env, seconds, seed):
    """Steps a second on one core, over those of bare random play just before and after."""

    def bare():
        root, rng, began, steps = env.snapshot(), random.Random(seed), perf_counter(), 0
        while perf_counter() < began + seconds / 8:
            over = False
            while not over and (legal := env.legal_actions()):
                over, steps = env.step(rng.choice(legal))[1], steps + 1
            env.restore(root)
        return steps / (perf_counter() - began)

    before, stats = bare(), wuuct.search(env, seconds=seconds, seed=seed, workers=0).stats
    return stats.env_steps / stats.seconds / statistics.mean([before, bare()])


METHODS = {
    each.__name__: each for each in (annealing, nrpa, cp_sat, one_core, workers, default, pace)
}
ON_ONE_CORE = "annealing", "nrpa", "one_core", "pace"


def run(job):
    data, name, method, seconds, seed = job
    return METHODS[method](load(data, name), seconds, seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("instances", nargs="+", help="Such as ta01, kroA100, rc_208.1, samegame1.")
    parser.add_argument("--methods", default="annealing,one_core,workers", help=" ".join(METHODS))
    parser.add_argument("--seconds", type=float, default=4)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--output", type=Path, default=Path("annealing.jsonl"))
    args = parser.parse_args()
    lines = args.output.read_text().splitlines() if args.output.exists() else []
    done = {tuple(row[:-1]): row[-1] for row in map(json.loads, lines)}
    with ProcessPoolExecutor(2) as pool:
        for name, method in itertools.product(args.instances, args.methods.split(",")):
            keys = [(name, method, args.seconds, FIRST_SEED + n) for n in range(args.seeds)]
            todo = [key for key in keys if key not in done]
            apply = pool.map if method in ON_ONE_CORE else map
            for key, score in zip(todo, apply(run, [(args.data, *k) for k in todo]), strict=True):
                done[key] = score
                with args.output.open("a") as file:
                    print(json.dumps([*key, score]), file=file)
            known = None if method == "pace" else best_known(args.data).get(name)
            scores = [done[key] for key in keys]
            text = summary(scores, known)
            if method == "one_core":
                pairs = map(max, itertools.combinations(scores, 2))
                text += f"; the better of two {summary(list(pairs), known).partition(' ±')[0]}"
            print(name, method, text, flush=True)


def summary(scores, known):
    """With the best known cost, the distance from that in percent."""
    late = sum(score < -TimedTour.LATE for score in scores)
    scores = [score for score in scores if score >= -TimedTour.LATE]
    scores = [100 * (-score / float(known) - 1) for score in scores] if known else scores
    text = f"{statistics.mean(scores):.2f}" if scores else "none"
    if len(scores) > 1:
        text += f" ± {statistics.stdev(scores) / math.sqrt(len(scores)):.2f}"
    return text + f", and late in {late}" * bool(late)


if __name__ == "__main__":
    main()
