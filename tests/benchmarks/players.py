"""Games for several against OpenSpiel's Python bot, and a PettingZoo move early and late.

Arguments: the first seed, the number of games, and the bot's `uct_c`.
"""

import logging
import math
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from time import perf_counter

import numpy as np
import pyspiel
from open_spiel.python.algorithms import mcts

import wuuct
from tests.benchmarks.common import spread
from wuuct.workers.loops import run

GAMES = {"pig(players=3)": 30, "quoridor(players=3,board_size=7,wall_count=1)": 50}
"""With the simulations of each move."""


async def match(name, seed, uct_c):
    """Our share of the win, and each side's simulations and seconds. Seats rotate."""
    game, rng = pyspiel.load_game(name), np.random.RandomState(seed)
    state, seat, budget = game.new_initial_state(), seed % game.num_players(), GAMES[name]
    bot = mcts.MCTSBot(game, uct_c, budget, mcts.RandomRolloutEvaluator(1, rng), True, rng)
    env, work = wuuct.adapt(state), np.zeros((2, 2))
    async with wuuct.Planner(env, workers=0, check=False) as planner:
        while not state.is_terminal():
            if state.is_chance_node():
                outcomes, odds = zip(*state.chance_outcomes(), strict=True)
                state.apply_action(rng.choice(outcomes, p=odds))
                continue
            began = perf_counter()
            if is_ours := state.current_player() == seat:
                result = await planner.search(env, simulations=budget, seed=rng.randint(2**31))
                action, simulations = result.action, result.simulations
            else:
                root = bot.mcts_search(state)
                action, simulations = root.best_child().action, root.explore_count
            work[int(is_ours)] += simulations, perf_counter() - began
            state.apply_action(action)
    returns = state.returns()
    return (returns[seat] == max(returns)) / returns.count(max(returns)), work


def play(job):
    logging.disable(logging.WARNING)
    try:
        return run(match(*job))
    except (pyspiel.SpielError, UnicodeDecodeError, wuuct.SimulationError):
        return None  # OpenSpiel's Quoridor for several players fails in rare positions.


async def early_over_late():
    """With no rollouts, which are shorter late in a game."""
    env = wuuct.make("pettingzoo/connect_four")
    config, ratios = wuuct.SearchConfig(simulations=100, rollout_steps=0), []
    async with wuuct.Planner(env, config, workers=0) as planner:
        for seed in range(9):
            costs, rng = [], np.random.RandomState(seed)
            for moves in (2, 30):
                env.reset(0)
                while (made := sum(map(bool, env.pettingzoo_env.unwrapped.board))) < moves:
                    before = env.snapshot()
                    if env.step(int(rng.choice(env.legal_actions())))[1]:
                        env.restore(before) if rng.rand() < 0.9 and made else env.reset(0)
                costs.append((await planner.search(env)).stats.seconds)
            ratios.append(costs[1] / costs[0])
    return ratios


if __name__ == "__main__":
    first, count, uct_c = int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])
    with ProcessPoolExecutor(2) as pool:
        for name in GAMES:
            jobs = [(name, seed, uct_c) for seed in range(first, first + count)]
            shares, works = zip(*filter(None, pool.map(play, jobs)), strict=True)
            theirs, ours = (simulations / seconds for simulations, seconds in sum(works))
            error = statistics.stdev(shares) / math.sqrt(len(shares))
            won = f"{np.mean(shares):.1%} ± {error:.1%} of {len(shares)} games"
            print(f"{name}: {won}, at {ours / theirs:.2f}× the speed", flush=True)
    logging.disable(logging.WARNING)
    print("Connect Four, move 30 over move 2:", spread(run(early_over_late())))
