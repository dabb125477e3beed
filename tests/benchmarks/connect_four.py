"""Speed and right moves on solved Connect Four positions, against OpenSpiel's own bots.

Needs `pip install bitbully`, and files of Pascal Pons's positions. A position counts if its moves
differ in outcome; a move is right if it keeps the best outcome. All bots take turns on each.
"""

import argparse
import math
import time
from contextlib import AsyncExitStack
from pathlib import Path

import bitbully
import numpy as np
import pyspiel
from open_spiel.python.algorithms import async_mcts, mcts

import wuuct
from wuuct.cli.options import build_config
from wuuct.plugins import load_policy
from wuuct.workers.loops import run

GAME = pyspiel.load_game("connect_four")
SIMULATIONS = 1000
REFERENCE = "OpenSpiel Python"


def positions(files, skip, count):
    solver = bitbully.BitBully()
    for file in files:
        found = 0
        for line in file.read_text().splitlines()[skip:]:
            columns = [int(column) - 1 for column in line.split()[0]]
            scores = solver.score_all_moves(bitbully.Board(columns))
            outcomes = {column: np.sign(score) for column, score in scores.items()}
            right = {c for c, outcome in outcomes.items() if outcome == max(outcomes.values())}
            if len(right) < len(outcomes):
                state = GAME.new_initial_state()
                for column in columns:
                    state.apply_action(column)
                yield state, right
                if (found := found + 1) == count:
                    break


def rivals(uct_c):
    """Each gives the action and the simulations run: fewer, once a position is solved."""

    def play(bot, state):
        root = bot.mcts_search(state)
        return root.best_child().action, root.explore_count

    def python(state, seed):
        rng = np.random.RandomState(seed)
        evaluator = mcts.RandomRolloutEvaluator(1, rng)
        return play(mcts.MCTSBot(GAME, uct_c, SIMULATIONS, evaluator, True, rng), state)

    def asynchronous(state, seed):
        rng = np.random.RandomState(seed)
        evaluator = async_mcts.RandomRolloutEvaluator(rng)
        bot = async_mcts.MCTSBot(GAME, uct_c, SIMULATIONS, evaluator, True, rng)
        action = bot.step(state)
        return action, bot.get_root().explore_count

    def native(state, seed):
        evaluator = pyspiel.RandomRolloutEvaluator(1, seed)
        bot = pyspiel.MCTSBot(GAME, evaluator, uct_c, SIMULATIONS, 1000, True, seed, False)
        return play(bot, state)

    return {REFERENCE: python, "OpenSpiel async_mcts": asynchronous, "OpenSpiel C++": native}


async def measure(args):
    cases = list(positions(args.files, args.skip, args.count))
    model = wuuct.adapt(GAME)
    variants = {"wuuct inline": (0, []), "wuuct, 2 workers": (2, [])}
    for name, (workers, _) in list(variants.items()):
        variants |= {f"{name}, {each}": (workers, each.split(",")) for each in args.variant}
    bots = {**rivals(args.uct_c), **variants}
    names = [name for name in bots if not args.only or any(part in name for part in args.only)]
    records = {name: [] for name in names}
    async with AsyncExitStack() as stack:
        planners = {}
        for name in variants.keys() & names:
            workers, settings = variants[name]
            policy = load_policy(args.policy)
            config = build_config(policy.recommended_config(model), None, settings)
            planner = wuuct.Planner(model, config, policy=policy, workers=workers)
            planners[name] = await stack.enter_async_context(planner)
        for seed, (state, right) in enumerate(cases):
            for name in names:
                started = time.perf_counter()
                if name in planners:
                    env = wuuct.adapt(state.clone())
                    result = await planners[name].search(env, simulations=SIMULATIONS, seed=seed)
                    action, simulations = result.action, result.simulations
                else:
                    action, simulations = bots[name](state.clone(), seed)
                records[name].append((action in right, simulations, time.perf_counter() - started))
    report({name: np.array(rows) for name, rows in records.items()})


def report(records):
    first = next(iter(records.values()))
    print(f"{len(first)} positions; speed and differences are against the first row")
    for name, rows in records.items():
        rate, base = (table[:, 1].sum() / table[:, 2].sum() for table in (rows, first))
        gains = 100 * (rows[:, 0] - first[:, 0])
        print(
            f"{name}: {rows[:, 0].mean():.1%} right "
            f"({gains.mean():+.1f} ± {gains.std(ddof=1) / math.sqrt(len(rows)):.1f} points), "
            f"{rate:,.0f} simulations/s ({rate / base:.2f}×), {rows[:, 1].mean():.0f} a move"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--skip", type=int, default=500, help="Lines kept for tuning.")
    parser.add_argument("--count", type=int, default=200, help="Positions from each file.")
    parser.add_argument("--uct-c", type=float, default=2.0, help="OpenSpiel's exploration.")
    parser.add_argument("--policy", help="For our bots.")
    parser.add_argument("--variant", action="append", default=[], metavar="SETTING=VALUE,...")
    parser.add_argument("--only", action="append", help="Only bots with this in their name.")
    run(measure(parser.parse_args()))
