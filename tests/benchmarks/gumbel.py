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
from wuuct.engine.mcts.strategy import MCTS
from wuuct.plugins import load_policy
from wuuct.tree.selection import TreePolicy
from wuuct.tree.store import ROOT
from wuuct.workers.loops import run


class Halving(TreePolicy):
    noise, width = 0.0, 4

    def __init__(self, tree, config, rng):
        super().__init__(tree, config, rng)
        self.tree, priors = tree, tree.priors[ROOT] or {}
        self.merits = {
            action: math.log(max(priors.get(action, 1), 1e-9))
            - self.noise * math.log(rng.expovariate(1))
            for action in tree.untried[ROOT]
        }
        tree.untried[ROOT] = tuple(sorted(self.merits, key=self.merits.get, reverse=True))
        self.left = [tree.reserve(ROOT) for _ in range(min(self.width, len(self.merits)))]
        self.per_phase = config.simulations / max(1, math.ceil(math.log2(len(self.left))))
        self.goal = max(1, self.per_phase // len(self.left))

    def merit(self, child):
        tree, sign = self.tree, self.tree.sign(ROOT)
        values = {c: sign * tree.value[c] for c in tree.children[ROOT] if tree.visits[c]}
        low, high = min(values.values(), default=0), max(values.values(), default=0)
        share = (values.get(child, sign * tree.mean[ROOT]) - low) / (high - low or 1)
        return self.merits[tree.action[child]] + (50 + self.goal) / 10 * share

    def select(self, path):
        tree = self.tree
        if len(path) > 1:
            return super().select(path)
        child = min(self.left, key=lambda each: tree.visits[each] + tree.pending[each])
        if tree.visits[child] + tree.pending[child] >= self.goal and len(self.left) > 2:
            self.left = sorted(self.left, key=self.merit)[-max(2, len(self.left) // 2) :]
            self.goal += max(1, self.per_phase // len(self.left))
            return self.select(path)
        return super().select([ROOT, child])


class Gumbel(MCTS):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.policy = Halving(self.tree, self.config, self.rng)

    def choice(self):
        if self.solved:
            return super().choice()
        return self.final.through([ROOT, max(self.policy.left, key=self.policy.merit)])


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
                with patch("wuuct.engine.strategies.MCTS", Gumbel):
                    own = run(measure(*problem[:2], budget, problem[2]))
                gain = mean_and_error([a - b for a, b in zip(own, puct, strict=True)])
                line += (
                    f"; noise {Halving.noise}, {Halving.width} actions "
                    + "{:+.2f} ± {:.2f}".format(*gain)
                )
            print(line, flush=True)
