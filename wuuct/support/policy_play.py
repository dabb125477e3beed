"""Playing by a policy alone, to see what search adds."""

import itertools
from collections.abc import AsyncIterator, Iterator
from random import Random
from typing import Any

from wuuct.contracts.environment import Action, Environment
from wuuct.contracts.policy import Policy, checked_weights
from wuuct.contracts.sampling import Sampled
from wuuct.errors import EpisodeOverError
from wuuct.planning.episode import Episode, Step
from wuuct.tasks.stepping import any_actions, awaited, distinct_actions


async def policy_moves(
    env: Environment, policy: Policy, repeat: int, max_moves: int | None, seed: int
) -> AsyncIterator[Step]:
    """Take the action with the highest prior, and break ties at random."""
    episode, rng = Episode(env, max_moves), Random(seed)
    while not episode.over:
        async for step in episode.steps(await policy_action(env, policy, rng), repeat):
            yield step


def play_policy(
    env: Environment, policy: Policy, repeat: int, max_moves: int | None, seed: int
) -> Iterator[Step]:
    """The same for a plain environment, with no event loop."""
    episode, rng = Episode(env, max_moves), Random(seed)
    while not episode.over:
        try:
            policy_action(env, policy, rng).send(None)
        except StopIteration as end:
            yield from episode.hold(end.value, repeat)
        else:
            raise AssertionError("nothing is awaited in a plain environment")


async def policy_action(env: Environment, policy: Policy, rng: Random) -> Action:
    actions: Any = any_actions(env)
    if not actions:
        raise EpisodeOverError(f"{env.display_name()} has no legal action: call reset()")
    if isinstance(actions, Sampled):
        return await awaited(policy.rollout_action(env, actions, rng))  # type: ignore[arg-type]
    actions = distinct_actions(env, actions)
    weights = checked_weights(policy, await awaited(policy.prior(env, actions)), actions)
    if weights is not None:
        top = max(weights)
        actions = list(itertools.compress(actions, [weight == top for weight in weights]))
    return rng.choice(actions)
