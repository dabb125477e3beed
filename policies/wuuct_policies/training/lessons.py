"""The states that a teacher visits, with what it thinks of them."""

from collections.abc import Awaitable, Callable
from contextlib import closing
from random import Random
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wuuct import Action, ConfigError, Environment, Planner, Policy, SearchResult
from wuuct.contracts.policy import prior_weights
from wuuct.tasks.stepping import distinct_actions
from wuuct_policies.training.problem import Problem, Report

RANDOM_SHARE = 0.1
MAX_BYTES = 8 * 2**30
# Beyond this, an action is never taken, and how much less likely it is does not matter.
_MIN_WEIGHT = 1e-4


class Opinion(NamedTuple):
    action: Action
    weights: dict[Action, float]
    value: float | None


Teacher = Callable[[Environment, Random], Awaitable[Opinion]]


class Lessons(NamedTuple):
    observations: NDArray[Any]
    masks: NDArray[np.bool_]
    logits: NDArray[np.float32]
    values: NDArray[np.float32]
    """NaN where the teacher has no value."""


def policy_teacher(policy: Policy) -> Teacher:
    async def opinion(env: Environment, rng: Random) -> Opinion:
        actions = distinct_actions(env)
        weights = prior_weights(policy, env, actions) or [1.0] * len(actions)
        by_action = dict(zip(actions, weights, strict=True))
        return Opinion(policy.rollout_action(env, actions, rng), by_action, policy.value(env))

    return opinion


def search_teacher(planner: Planner) -> Teacher:
    last: SearchResult | None = None

    async def opinion(env: Environment, rng: Random) -> Opinion:
        nonlocal last
        resume = last if planner.config.reuse_tree else None
        last = await planner.search(env, resume=resume, seed=rng.getrandbits(63))
        # Small searches spread their visits thinly, so the decision counts as much as all of them.
        weights = {action: float(stats.visits) for action, stats in last.actions.items()}
        weights[last.action] = weights.get(last.action, 0.0) + max(1.0, sum(weights.values()))
        return Opinion(last.action, weights, last.value)

    return opinion


async def collect(
    problem: Problem,
    teacher: Teacher,
    states: int,
    seed: int,
    max_moves: int | None,
    report: Report,
) -> Lessons:
    """Follow the teacher, with a tenth of the actions random, as the paper does."""
    rng = Random(seed)
    with closing(problem.new_env()) as env:
        env.reset(rng.getrandbits(31))
        sample = problem.observe(env)
        if states > (most := MAX_BYTES // (sample.nbytes + 5 * len(problem.actions) + 4)):
            raise ConfigError(f"--states must be at most {most:,} here, which take 8 GiB")
        by_action = (states, len(problem.actions))
        lessons = Lessons(
            np.empty((states, *sample.shape), sample.dtype),
            np.empty(by_action, np.bool_),
            np.empty(by_action, np.float32),
            np.empty(states, np.float32),
        )
        moves = 0
        for row in range(states):
            action, weights, value = await teacher(env, rng)
            shares = np.array([weights.get(each, 0.0) for each in problem.actions])
            lessons.observations[row], lessons.masks[row] = problem.observe(env), problem.mask(env)
            lessons.logits[row] = np.log(np.maximum(shares / shares.max(), _MIN_WEIGHT))
            lessons.values[row] = np.nan if value is None else value
            if rng.random() < RANDOM_SHARE:
                action = rng.choice(distinct_actions(env))
            moves += problem.action_repeat
            if problem.hold(env, action)[2] or moves >= (max_moves or np.inf):
                env.reset(rng.getrandbits(31))
                moves = 0
            report(row + 1, f"state {row + 1:,}")
    return lessons
