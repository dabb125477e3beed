"""Planning time against the bare emulator, and two workers against inline.

Each round searches one position, then lets two bare emulators take as many random steps from it.
"""

import argparse
import multiprocessing
import random
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache

from ale_py import ALEInterface, ALEState, LoggerMode, roms

import wuuct
from tests.benchmarks.common import spread
from wuuct.planning.blocking import run


@cache
def emulator(game):
    ALEInterface.setLoggerMode(LoggerMode.Error)
    ale = ALEInterface()
    ale.setFloat("repeat_action_probability", 0.0)
    ale.setInt("frame_skip", 4)
    ale.loadROM(str(roms.get_rom_path(game)))
    return ale


def bare_steps(game, state, steps, run_length):
    ale = emulator(game)
    actions = ale.getMinimalActionSet()
    started = time.perf_counter()
    for step in range(steps):
        if step % run_length == 0 or ale.game_over():
            ale.restoreState(ALEState(state))
        ale.act(random.choice(actions))
    return time.perf_counter() - started


def bare_seconds(pools, game, state, steps, run_length):
    """The time for `steps` at the two emulators' combined rate: perfect sharing, no messages."""
    jobs = [pool.submit(bare_steps, game, state, steps // 2, run_length) for pool in pools]
    return steps / sum(steps // 2 / job.result() for job in jobs)


async def measure(args):
    env = wuuct.make(f"atari/{args.game}")
    env.reset(0)
    config = wuuct.SearchConfig.preset("paper")
    context = multiprocessing.get_context("spawn")
    rng = random.Random(0)
    for _ in range(70):  # The opening tune, during which nothing moves.
        env.step(0)
    overheads, speedups, bare_speedups = [], [], []
    with ProcessPoolExecutor(1, context) as first, ProcessPoolExecutor(1, context) as second:
        async with (
            wuuct.Planner(env, config, policy=args.policy, workers=2) as parallel,
            wuuct.Planner(env, config, policy=args.policy, workers=0) as inline,
        ):
            await parallel.search(env, simulations=8)
            bare_seconds((first, second), args.game, env.snapshot().state, 100, 100)
            for seed in range(args.rounds):
                for _ in range(10):
                    env.step(rng.choice(env.legal_actions()))
                state = env.snapshot().state
                stats = (await parallel.search(env, seed=seed)).stats
                bare = bare_seconds((first, second), args.game, state, stats.env_steps, 100)
                overheads.append(stats.seconds / bare)
                if not args.skip_inline:
                    alone = (await inline.search(env, seed=seed)).stats
                    rate = stats.env_steps / stats.seconds
                    speedups.append(rate * alone.seconds / alone.env_steps)
                    one = first.submit(bare_steps, args.game, state, 2000, 100).result() / 2000
                    bare_speedups.append(one * stats.env_steps / bare)
    print(f"planning time / bare emulator on both cores: {spread(overheads, 3)}")
    if speedups:
        print(f"2 workers against inline: {spread(speedups)}")
        print(f"2 bare emulators against 1: {spread(bare_speedups)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--game", default="ms_pacman")
    parser.add_argument("--policy")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--skip-inline", action="store_true")
    run(measure(parser.parse_args()))
