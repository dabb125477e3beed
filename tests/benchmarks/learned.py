"""Search with a network: against a native bot, in batches, and against the search it came from.

Seeds start at 1,000, which no training or tuning used. Each comparison is paired by seed.
"""

import argparse
import logging
import random
from concurrent.futures import ProcessPoolExecutor
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path
from time import perf_counter

import pyspiel

import wuuct
from tests.benchmarks.common import spread
from tests.benchmarks.strength import mean_and_error
from wuuct.cli.options import parse_pairs
from wuuct.contracts.config import with_budget
from wuuct.plugins import load_policy
from wuuct.support.policy_play import play_policy
from wuuct.workers.loops import run
from wuuct_policies import OnnxPolicy


class OneByOne(OnnxPolicy):
    """With a value of its own, a policy is asked about one state at a time."""

    def value(self, env):
        return super().value(env)


def entrant(name, env, args):
    """`plain`, or a policy with `:one-by-one`, `:alone` or `:SETTING=VALUE` after it."""
    name, *changes = name.split(":")
    policy = load_policy(None if name == "plain" else name)
    if "one-by-one" in changes:
        policy = OneByOne(policy._model)
    settings = parse_pairs("", [each for each in changes if "=" in each])
    config = policy.recommended_config(env).replace(**settings)
    return policy, with_budget(config, **budget(args))


def budget(args):
    return {"seconds": args.seconds} if args.seconds else {"simulations": args.simulations}


def open_at_random(env, seed):
    rng = random.Random(seed // 2)
    for _ in range(2 + seed // 2 % 3):
        env.step(rng.choice(env.legal_actions()))


async def game(args, name, seed):
    """The points against `--rival`, and each side's seconds a move."""
    open_at_random(env := wuuct.make(args.id), seed)
    seconds, last, planners = ([], []), [None, None], []
    async with AsyncExitStack() as stack:
        for each in (name, args.rival)[: 1 + (args.rival != "native")]:
            policy, config = entrant(each, env, args)
            planner = wuuct.Planner(env, config, policy=policy, workers=0, check=False)
            planners.append(await stack.enter_async_context(planner))
        evaluator = pyspiel.RandomRolloutEvaluator(1, seed)
        settings = env.state.get_game(), evaluator, args.uct_c, 10**9, 1000, True, seed, False
        bot = pyspiel.MCTSBot(*settings, max_wall_clock_time=args.seconds)
        while env.legal_actions():
            side, began = int(env.player() != seed % 2), perf_counter()
            if side < len(planners):
                last[side] = await planners[side].search(env, resume=last[side])
            action = last[side].action if side < len(planners) else bot.step(env.state)
            seconds[side].append(perf_counter() - began)
            env.step(action)
    return 50 + 50 * env.state.returns()[seed % 2], *(sum(each) / len(each) for each in seconds)


async def episode(args, name, seed):
    (env := wuuct.make(args.id)).reset(seed)
    policy, config = entrant(name, env, args)
    if name.endswith(":alone"):
        moves = list(play_policy(env, policy, config.action_repeat, args.max_moves, seed))
        return moves[-1].score, 0, 0
    async with wuuct.Planner(env, config, policy=policy, workers=0, check=False) as planner:
        began = perf_counter()
        async for move in planner.play(env, max_moves=args.max_moves, seed=seed):
            last = move
    return last.score, (perf_counter() - began) / last.number, 0


def play(args, name, seed):
    logging.disable(logging.WARNING)
    return run((game if args.rival else episode)(args, name, seed))


def scores(args):
    seeds, first = range(args.first, args.first + args.episodes), None
    with ProcessPoolExecutor(2) as pool:
        for name in args.entrants:
            own, ours, theirs = zip(*pool.map(partial(play, args, name), seeds), strict=True)
            line = f"{Path(name).name}: " + "{:.4g} ± {:.2g}".format(*mean_and_error(own))
            if (first := first or own) is not own:
                gains = [a - b for a, b in zip(own, first, strict=True)]
                line += " ({:+.3g} ± {:.2g})".format(*mean_and_error(gains))
            times = (1000 * sum(each) / len(each) for each in (ours, theirs))
            print(line, "; {:.1f} ms a move, the rival {:.1f}".format(*times), flush=True)


async def speed(args):
    """Simulations a second, over those of the first entrant."""
    env, rates = wuuct.make(args.id), {name: [] for name in args.entrants}
    async with AsyncExitStack() as stack:
        planners = {}
        for name in rates:
            policy, config = entrant(name, env, args)
            planner = wuuct.Planner(env, config, policy=policy, workers=args.workers)
            planners[name] = await stack.enter_async_context(planner)
        for seed in range(args.first, args.first + args.episodes):
            env.reset(seed)
            open_at_random(env, seed)
            for name, planner in planners.items():
                result = await planner.search(env)
                rates[name].append(result.simulations / result.stats.seconds)
    for name, own in rates.items():
        ratios = [a / b for a, b in zip(own, rates[args.entrants[0]], strict=True)]
        print(f"{name}: {spread(own, 0)} a second, {spread(ratios)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["scores", "speed"])
    parser.add_argument("id")
    parser.add_argument("entrants", nargs="+", help=entrant.__doc__)
    parser.add_argument("--rival", help="In a game of OpenSpiel: an entrant, or `native`.")
    parser.add_argument("--uct-c", type=float, default=1.0, help="The native bot's exploration.")
    parser.add_argument("--seconds", type=float)
    parser.add_argument("--simulations", type=int)
    parser.add_argument("--max-moves", type=int)
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--workers", type=int, default=0, help="For `speed`.")
    arguments = parser.parse_args()
    scores(arguments) if arguments.what == "scores" else run(speed(arguments))
