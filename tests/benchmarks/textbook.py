"""Plain settings against the UCT that a user would write: speed, and quality at equal cost."""

import logging
import math
import pickle
import random
import statistics
import sys
from itertools import product
from time import perf_counter

import wuuct
from tests.benchmarks.common import spread
from tests.games import ConnectFour, TicTacToe
from tests.problems import Knapsack, Shop, Tour
from wuuct.workers.loops import run

SIMULATIONS = 3000


class Node:
    __slots__ = ("children", "total", "untried", "visits")

    def __init__(self):
        self.visits, self.total, self.children, self.untried = 0, 0.0, {}, None


def textbook_uct(env, simulations, rng):
    """One copy of the root a simulation, no other snapshot, rollouts to the end."""
    start, root, low, high = pickle.dumps(env), Node(), math.inf, -math.inf
    for _ in range(simulations):
        copy, node, path, over, score = pickle.loads(start), root, [root], False, 0.0
        is_new = False
        while not over and not is_new:
            sign = -1 if copy.player() else 1
            if node.untried is None:
                node.untried = list(copy.legal_actions())
                rng.shuffle(node.untried)
            if is_new := bool(node.untried):
                action = node.untried.pop()
                node.children[action] = Node()
            else:
                bonus = 0.7 * (high - low or 1) * math.sqrt(2 * math.log(node.visits))
                action = max(
                    node.children.items(),
                    key=lambda e: sign * e[1].total / e[1].visits + bonus / math.sqrt(e[1].visits),
                )[0]
            reward, over = copy.step(action)
            score, node = score + sign * reward, node.children[action]
            path.append(node)
        while not over:
            sign = -1 if copy.player() else 1
            reward, over = copy.step(rng.choice(copy.legal_actions()))
            score += sign * reward
        low, high = min(low, score), max(high, score)
        for node in path:
            node.visits += 1
            node.total += score


async def ratios(env, workers):
    found = []
    async with wuuct.Planner(env, wuuct.SearchConfig(), workers=workers) as planner:
        for _ in range(9):
            began = perf_counter()
            done = (await planner.search(env, simulations=SIMULATIONS)).simulations
            middle = perf_counter()
            textbook_uct(env, SIMULATIONS, random.Random(0))
            found.append((perf_counter() - middle) / SIMULATIONS * done / (middle - began))
    return found


async def auto_over_bare_play(env):
    found, rng = [], random.Random(0)
    async with wuuct.Planner(env, workers=0) as planner:
        for _ in range(5):
            env.reset(0)
            stats = (await planner.search(env, seconds=0.2)).stats
            began = perf_counter()
            for _ in range(stats.env_steps):
                if env.step(rng.choice(env.legal_actions()))[1]:
                    env.reset(0)
            found.append(stats.seconds / (perf_counter() - began))
    return found


async def scores(problem, workers, budget, instances):
    found, config = [], wuuct.SearchConfig(reuse_tree=False)
    async with wuuct.Planner(problem(0), config, workers=workers) as planner:
        for instance in range(1000, 1000 + instances):
            moves = planner.play(problem(instance), seed=instance, **budget)
            found.append([move.score async for move in moves][-1])
    return f"{statistics.mean(found):.2f} ± {statistics.stdev(found) / math.sqrt(instances):.2f}"


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    if sys.argv[1:] == ["quality"]:  # Run it on two commits to compare them.
        for problem, instances, seconds in ((Tour, 24, 0.02), (Shop, 8, 0.03)):
            for workers, budget in product((0, 2), ({"simulations": 600}, {"seconds": seconds})):
                score = run(scores(problem, workers, budget, instances))
                print(problem.__name__, f"workers={workers}", budget, score, flush=True)
        sys.exit()
    for problem in (TicTacToe, Tour, Shop):
        inline, pooled = (spread(run(ratios(problem(0), workers))) for workers in (0, 2))
        print(f"{problem.__name__:9} inline {inline}, two workers {pooled}", flush=True)
    for problem in (Knapsack, Tour, Shop, TicTacToe, ConnectFour):
        ratio = spread(run(auto_over_bare_play(problem(0))), 1)
        print(f"{problem.__name__:11} a step of auto over one of bare random play: {ratio}")
