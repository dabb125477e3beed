"""Generated problems with exact answers, crossed with settings, budgets, workers and calls.

Each trial is a function of its number, so `--first N --trials 1` repeats it. With `--log FILE`, the
same command goes on where it stopped.
"""

import argparse
import asyncio
import collections
import json
import multiprocessing
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from tests.differential.trials import Trial

BLOCK = 500


@contextmanager
def executors():
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(2, spawn) as processes:
        yield threads, processes


async def run_trials(seeds, pools, shows_tracebacks=False):
    """How many ran and were refused, and a line for each that broke a promise."""
    counts, broken = collections.Counter(), []
    for seed in seeds:
        title = str(trial := Trial(seed, pools))
        try:
            counts["ran" if await trial.run() else "refused"] += 1
        except Exception as error:
            broken.append(f"{type(error).__name__} {str(error.args)[-300:]} in {title}")
            if shows_tracebacks:
                traceback.print_exc()
                print(trial.graph.limit, trial.graph.movers, trial.graph.samples)
                print(*trial.graph.edges, sep="\n")
    return counts, broken


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--log", type=Path)
    args = parser.parse_args()
    lines = args.log.read_text().splitlines() if args.log and args.log.exists() else []
    blocks, end = {row["first"]: row for row in map(json.loads, lines)}, args.first + args.trials
    with executors() as pools:
        for first in range(args.first, end, BLOCK):
            if first not in blocks:
                seeds = range(first, min(first + BLOCK, end))
                counts, broken = asyncio.run(run_trials(seeds, pools, args.trials == 1))
                blocks[first] = {"first": first, **counts, "broken": broken}
                print(*broken, sep="\n", end="\n" * bool(broken), flush=True)
                if args.log:
                    with args.log.open("a") as file:
                        print(json.dumps(blocks[first]), file=file)
    ran, refused = (sum(row.get(name, 0) for row in blocks.values()) for name in ("ran", "refused"))
    broken = sum(len(row["broken"]) for row in blocks.values())
    print(f"{ran:,} trials ran, {refused:,} were refused as the manual says, {broken:,} broke")
    return bool(broken)


if __name__ == "__main__":
    sys.exit(main())
