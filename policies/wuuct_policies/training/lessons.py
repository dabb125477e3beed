"""The states that a teacher visits, with what it thinks of them."""

from collections.abc import Awaitable, Callable, Iterable
from contextlib import closing
from random import Random
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wuuct import Action, ConfigError, Environment, Planner, Policy, SearchResult
from wuuct.extend import Value, distinct_actions, prior_weights
from wuuct_policies.training.problem import Problem, Report

RANDOM_SHARE = 0.1
MAX_BYTES = 8 * 2**30
# Beyond this, an action is never taken, and how much less likely it is does not matter.
_MIN_WEIGHT = 1e-4


class Opinion(NamedTuple):
    action: Action
    weights: dict[Action, float]
    value: Value


Teacher = Callable[[Environment, Random], Awaitable[Opinion]]


class Lessons(NamedTuple):
    observations: NDArray[Any]
    masks: NDArray[np.bool_]
    logits: NDArray[np.float32]
    values: NDArray[np.float32]
    """NaN where the teacher has no value. In self-play, a row for each state: the mover's first."""

    @classmethod
    def joined(cls, parts: Iterable["Lessons"]) -> "Lessons":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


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
        return Opinion(last.action, shares_of_search(last), last.value)

    return opinion


def shares_of_search(result: SearchResult) -> dict[Action, float]:
    """Small searches spread their visits thinly, so the decision counts as much as all of them."""
    total = sum(stats.visits for stats in result.actions.values())
    shares = {action: stats.visits / total / 2 for action, stats in result.actions.items()}
    return {**shares, result.action: shares.get(result.action, 0.5) + 0.5}


def as_logits(weights: dict[Action, float], actions: list[Action]) -> NDArray[np.float32]:
    shares = np.array([weights.get(each, 0.0) for each in actions], np.float32)
    logits: NDArray[np.float32] = np.log(np.maximum(shares / shares.max(), _MIN_WEIGHT))
    return logits


def require_room(states: int, sample: NDArray[Any], actions: int) -> None:
    if states > (most := MAX_BYTES // (sample.nbytes + 5 * actions + 4)):
        raise ConfigError(f"at most {most:,} states fit in the limit of 8 GiB: lower --states")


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
        require_room(states, sample, len(problem.actions))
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
            lessons.observations[row], lessons.masks[row] = problem.observe(env), problem.mask(env)
            lessons.logits[row] = as_logits(weights, problem.actions)
            lessons.values[row] = np.nan if value is None else value
            if rng.random() < RANDOM_SHARE:
                action = rng.choice(distinct_actions(env))
            moves += problem.action_repeat
            if problem.hold(env, action)[2] or moves >= (max_moves or np.inf):
                env.reset(rng.getrandbits(31))
                moves = 0
            report(row + 1, f"state {row + 1:,}")
    return lessons
