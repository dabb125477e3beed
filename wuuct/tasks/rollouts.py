"""The fast path of `Simulator.walk`, for uniform actions and direct steps. Most time goes here."""

from collections.abc import Callable
from math import floor
from typing import Any

from wuuct.tasks.messages import Abandoned
from wuuct.tasks.problem import Problem
from wuuct.tasks.stepping import SEQUENCES, listed


def random_walk(
    problem: Problem, limit: int, random: Callable[[], float]
) -> tuple[float, float, bool]:
    """As `Simulator.walk`."""
    env: Any = problem.env
    legal, step = env.legal_actions, env.step
    discount, stride, takes_turns = problem.rules.discount, problem.stride, problem.takes_turns
    if records := problem.rules.wants_line:
        trace = problem.trace
        actions, rewards, movers = trace.actions, trace.rewards, trace.movers
    total, weight, mover = 0.0, 1.0, 0
    while limit:
        for made in range(count := stride if stride < limit else limit):
            choices = legal()
            if type(choices) is not list and type(choices) not in SEQUENCES:
                choices = listed(env, choices)
            if not choices:
                problem.steps += made
                return total, weight, True
            if takes_turns and (mover := env.player()) and mover != 1:
                problem.mover()  # It raises.
            answer = step(action := choices[floor(random() * len(choices))])
            try:
                reward, over = answer
                if type(reward) is not float:
                    reward = float(reward)
            except (TypeError, ValueError):
                reward, over = problem.read(action, answer, 0)
            if reward:
                if reward - reward:  # It is not finite.
                    problem.read(action, answer, 0)
                if mover:
                    reward = -reward
                total += weight * reward
            if records:
                actions.append(action)
                rewards.append(reward)
                if takes_turns:
                    movers.append(mover)
            if over:
                problem.steps += made + 1
                return total, weight, True
            weight *= discount
        problem.steps += count
        if (limit := limit - count) and problem.stop():
            raise Abandoned
    return total, weight, not problem.actions()
