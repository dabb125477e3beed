"""How many steps an automatic search takes until it first passes a level."""

import math
from contextlib import aclosing
from random import Random
from typing import NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action, Environment, Reward, passed, unwrapped
from wuuct.contracts.policy import Policy
from wuuct.planning.instrumented import InstrumentedPlanner
from wuuct.replicas.guarding import Guard
from wuuct.tasks.messages import Abandoned, Stop
from wuuct.tasks.problem import Problem
from wuuct.tasks.simulator import Simulator

_FIRST_STEPS = 20_000
_STEPS_TO_POLISH = 1000


class Effort(NamedTuple):
    steps: int | None
    """None if it never passed."""
    line: tuple[Action, ...]
    """Its best, after a third as many steps again."""


class _Count:
    steps = 0
    first_pass: int | None = None


class _Watched(Guard):
    def __init__(self, env: Environment, count: _Count) -> None:
        super().__init__(unwrapped(env), False, None)
        del self.step  # The guard's shortcut past this class.
        vars(self).update(legal_actions=env.legal_actions, restore=env.restore)
        self._env, self._count = env, count

    def step(self, action: Action) -> tuple[Reward, bool]:
        answer = self._env.step(action)
        self._note(1)
        return answer

    def random_rollout(self, rng: Random, steps: int) -> tuple[Reward, int]:
        answer = self._env.random_rollout(rng, steps)
        self._note(answer[1])
        return answer

    def _note(self, steps: int) -> None:
        count = self._count
        count.steps += steps
        if count.first_pass is None and passed(self.inner):
            count.first_pass = count.steps


async def effort(env: Environment, policy: Policy, steps: int, seed: int, stop: Stop) -> Effort:
    """From the present state, within `steps`."""
    config = policy.recommended_config(env)
    if not (env.stochastic or type(policy).value is not Policy.value):
        config = SearchConfig.preset("auto", action_repeat=config.action_repeat)
    config = config.replace(reproducible=True, parallelism=1)
    count = _Count()

    def make_simulator(problem: Problem, policy: Policy) -> Simulator:
        watched = Problem(_Watched(problem.env, count), problem.traits, problem.generators)
        return Simulator(watched, policy)

    planner = InstrumentedPlanner(
        env, config, policy=policy, workers=0, check=False, make_simulator=make_simulator
    )
    async with planner:
        # A large budget begins with long walks, which would hide what tells easy levels apart.
        for budget in sorted({min(steps, _FIRST_STEPS), steps}):
            async with aclosing(planner.call(env, budget, seed)) as call:
                await call.advance(1)
                while not call.search.finished and count.steps < _enough(count, env):
                    if stop():
                        raise Abandoned
                    await call.advance(1.1 * call.search.progress.simulations + 1)
            if count.first_pass is not None or call.search.strategy.solved:
                break
        return Effort(count.first_pass, call.result().line)


def _enough(count: _Count, env: Environment) -> float:
    if count.first_pass is None:
        return math.inf
    return 0 if env.stochastic else 1.3 * count.first_pass + _STEPS_TO_POLISH
