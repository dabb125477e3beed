"""No config on many workers whose steps wait, and on a Dask cluster. DATA is as for `annealing`.

The separate runs do not wait: each gets the steps that one worker could make with no other cost.
"""

import argparse
import itertools
import math
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import wuuct
from tests.benchmarks.annealing import FIRST_SEED, best_known, load, summary
from tests.benchmarks.common import spread
from tests.processes import dask_cluster
from wuuct.workers.loops import run

WAIT = 0.0005
STEPS_PER_SLEEP = 20
"""One sleep for each step would take more CPU than two cores have for 64 workers."""
_steps = itertools.count(1)


class Waiting(wuuct.Environment):
    def __init__(self, inner):
        self.inner = inner

    def reset(self, seed=None):
        self.inner.reset(seed)

    def legal_actions(self):
        return self.inner.legal_actions()

    def step(self, action):
        if not next(_steps) % STEPS_PER_SLEEP:
            time.sleep(WAIT * STEPS_PER_SLEEP)
        return self.inner.step(action)

    def snapshot(self):
        return self.inner.snapshot()

    key = snapshot

    def restore(self, snapshot):
        self.inner.restore(snapshot)


def separate(job):
    env, steps, seed = job
    return wuuct.search(env, env_steps=steps, seed=seed, workers=0, check=False).line_score


def mean_best(scores, count):
    """Over all the ways of picking so many."""
    weights = [math.comb(place, count - 1) for place in range(len(scores))]
    return statistics.fmean(sorted(scores), weights)


async def waiting(args, envs, seeds):
    apart = {}
    with ProcessPoolExecutor(2) as pool:
        for name, env in envs.items():
            jobs = [(env, int(args.seconds / WAIT), FIRST_SEED + n) for n in range(192)]
            apart[name] = list(pool.map(separate, jobs))
    for count in (16, 64):
        async with wuuct.Planner(Waiting(next(iter(envs.values()))), workers=count) as planner:
            for name, env in envs.items():
                began, known = time.process_time(), best_known(args.data).get(name)
                results = [
                    await planner.search(Waiting(env), seconds=args.seconds, seed=seed)
                    for seed in seeds
                ]
                share = (time.process_time() - began) / args.seconds / len(seeds)
                steps = statistics.mean(result.stats.env_steps for result in results)
                print(
                    f"{name}, {count} workers: {summary([r.line_score for r in results], known)};",
                    f"the best of {count} apart {summary([mean_best(apart[name], count)], known)};",
                    f"{steps * WAIT / args.seconds:.1f} workers' steps;",
                    f"the planner used {share:.0%} of a core",
                    flush=True,
                )


async def cluster(args, envs, seeds, executor):
    for name, env in envs.items():
        planners = wuuct.Planner(env, workers=2), wuuct.Planner(env, executor=executor)
        async with planners[0], planners[1]:
            pairs = [
                [await each.search(env, seconds=args.seconds, seed=seed) for each in planners]
                for seed in seeds
            ]
        ratios = [local.stats.env_steps / dask.stats.env_steps for local, dask in pairs]
        known = best_known(args.data).get(name)
        scores = [summary([r.line_score for r in side], known) for side in zip(*pairs, strict=True)]
        print(name, "local {}, Dask {};".format(*scores), "steps", spread(ratios), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=["waiting", "dask"])
    parser.add_argument("data", type=Path)
    parser.add_argument("instances", nargs="+")
    parser.add_argument("--seconds", type=float, default=4)
    parser.add_argument("--seeds", type=int, default=6)
    args = parser.parse_args()
    envs = {name: load(args.data, name) for name in args.instances}
    seeds = range(FIRST_SEED, FIRST_SEED + args.seeds)
    if args.mode == "waiting":
        run(waiting(args, envs, seeds))
    else:
        with dask_cluster() as client:
            run(cluster(args, envs, seeds, client.get_executor(pure=False)))


if __name__ == "__main__":
    main()
