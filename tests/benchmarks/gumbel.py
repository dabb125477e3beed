"""Gumbel sampling with sequential halving at the root (Danihelka et al., 2022), against PUCT.

Right moves in solved Connect Four positions, and scores in the tap game, with 4 in flight.
"""

import math
import sys
from pathlib import Path
from unittest.mock import patch

import wuuct
from tests.benchmarks.connect_four import positions
from tests.benchmarks.strength import mean_and_error
from wuuct.planning.strategies.base import Simulation
from wuuct.planning.strategies.descent import Descent
from wuuct.plugins import load_policy
from wuuct.tree.selection import select
from wuuct.tree.store import ROOT
from wuuct.workers.loops import run


class Halving(Descent):
    noise, width = 0.0, 4

    def __init__(self, scene):
        super().__init__(scene)
        tree, priors = self.tree, self.tree.priors[ROOT] or {}
        self.merits = {
            action: math.log(max(priors.get(action, 1), 1e-9))
            - self.noise * math.log(self.rng.expovariate(1))
            for action in tree.untried[ROOT]
        }
        tree.untried[ROOT] = tuple(sorted(self.merits, key=self.merits.get, reverse=True))
        self.left = list(tree.reserve_many(ROOT, min(self.width, len(self.merits))))
        self.per_phase = self.config.simulations / max(1, math.ceil(math.log2(len(self.left))))
        self.goal = max(1, self.per_phase // len(self.left))

    def merit(self, child):
        tree = self.tree
        values = {c: tree.sign[ROOT] * tree.value[c] for c in tree.children[ROOT] if tree.visits[c]}
        low, high = min(values.values(), default=0), max(values.values(), default=0)
        share = (values.get(child, tree.sign[ROOT] * tree.mean[ROOT]) - low) / (high - low or 1)
        return self.merits[tree.action[child]] + (50 + self.goal) / 10 * share

    def descend(self):
        tree = self.tree
        child = min(self.left, key=lambda each: tree.visits[each] + tree.pending[each])
        if tree.visits[child] + tree.pending[child] >= self.goal and len(self.left) > 2:
            self.left = sorted(self.left, key=self.merit)[-max(2, len(self.left) // 2) :]
            self.goal += max(1, self.per_phase // len(self.left))
            return self.descend()
        return Simulation([ROOT, *select(tree, self.config, self.rng, child, 1)])

    def best_path(self):
        if self.solved:
            return super().best_path()
        return [ROOT, max(self.left, key=self.merit)]


async def measure(id, name, simulations, cases):
    env, policy = wuuct.make(id), load_policy(name)
    changes = {"parallelism": 4, "rollout_steps": 0, "reuse_tree": False}
    config = policy.recommended_config(env).replace(simulations=simulations, **changes)
    scores = []
    async with wuuct.Planner(env, config, policy=policy, workers=0, check=False) as planner:
        for state, right in cases or ():
            scores.append(100 * ((await planner.search(wuuct.adapt(state))).action in right))
        for seed in () if cases else range(1000, 1040):
            env.reset(seed)
            scores.append([move.score async for move in planner.play(env, seed=seed)][-1])
    return scores


if __name__ == "__main__":
    solved = list(positions(map(Path, sys.argv[1:]), 500, 200))
    for problem in (
        ("openspiel/connect_four", "connect-four", solved),
        ("tap/level-18", "tap", None),
    ):
        for budget in (16, 32, 64):
            puct = run(measure(*problem[:2], budget, problem[2]))
            line = f"{problem[0]} {budget}: PUCT {mean_and_error(puct)[0]:.3g}"
            for Halving.noise, Halving.width in ((0, 4), (1, 8)):
                with patch("wuuct.planning.strategies.choosing.Descent", Halving):
                    own = run(measure(*problem[:2], budget, problem[2]))
                gain = mean_and_error([a - b for a, b in zip(own, puct, strict=True)])
                line += (
                    f"; noise {Halving.noise}, {Halving.width} actions "
                    + "{:+.2f} ± {:.2f}".format(*gain)
                )
            print(line, flush=True)
