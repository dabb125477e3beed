"""Planning time against the bare emulator.

Each round plays some moves, then lets two bare emulators take as many random steps from its start.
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
from wuuct.cli.options import build_config
from wuuct.plugins import load_policy
from wuuct.workers.loops import run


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


async def measure(game, args, pools):
    env = wuuct.make(f"atari/{game}")
    env.reset(0)
    policy = load_policy(args.policy)
    config = build_config(policy.recommended_config(env), args.preset, args.set)
    for _ in range(70):  # MsPacman's opening tune, during which nothing moves.
        env.step(0)
    bare_seconds(pools, game, env.snapshot().state, 100, 100)
    ratios, times = [], []
    async with wuuct.Planner(env, config, policy=policy, workers=2) as planner:
        moves = planner.play(env, seed=0)
        for _ in range(args.warm_up):
            await anext(moves)
        for _ in range(args.rounds):
            state, steps, seconds = env.snapshot().state, 0, 0.0
            for _ in range(args.moves):
                if not (move := await anext(moves)).held:
                    steps += move.result.stats.env_steps
                    seconds += move.result.stats.seconds
            ratios.append(seconds / bare_seconds(pools, game, state, steps, 100))
            times.append(1000 * seconds / args.moves)
    print(f"{game}: {spread(ratios)} times the bare emulator, {spread(times, 0)} ms a move")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("games", nargs="*", default=["ms_pacman"])
    parser.add_argument("--preset")
    parser.add_argument("--policy")
    parser.add_argument("--set", action="append", metavar="SETTING=VALUE")
    parser.add_argument("--warm-up", type=int, default=24, help="Moves before the first round.")
    parser.add_argument("--moves", type=int, default=12, help="In a round.")
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as first, ProcessPoolExecutor(1, context) as second:
        for game in args.games:
            run(measure(game, args, (first, second)))
