"""Pass rates of random play and both bots on every fifth tap level, or one level's time."""

import argparse
import statistics
import time
from pathlib import Path

from wuuct import passrate


def ordering(output, workers):
    levels = [f"tap/level-{number:02}" for number in range(3, 31, 5)]
    bots = passrate.Bots(simulations=(0, 10, 100), plays=10)
    played = passrate.features(levels, output, bots=bots, workers=workers)
    for bot in bots.simulations:
        rates = [played.pass_rate(level, bot) for level in levels]
        print(f"bot {bot}: {statistics.mean(rates):.0%}, by level {rates}")


def one_level():
    started = time.perf_counter()
    played = passrate.features(["tap/level-15"])
    rates = [played.pass_rate("tap/level-15", bot) for bot in played.bots.simulations]
    print(f"tap/level-15: {time.perf_counter() - started:.0f} s, pass rates {rates}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["ordering", "time"])
    parser.add_argument("--output", type=Path, help="Save here, and resume from here.")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    ordering(args.output, args.workers) if args.what == "ordering" else one_level()
