"""Playing by a policy alone, to see what search adds."""

import itertools
from collections.abc import Iterator
from random import Random

from wuuct.contracts.environment import Environment
from wuuct.contracts.policy import Policy, prior_weights
from wuuct.errors import EpisodeOverError
from wuuct.planning.episode import Episode, Step
from wuuct.tasks.stepping import distinct_actions


def play_unaided(
    env: Environment, policy: Policy, repeat: int, max_moves: int | None, seed: int
) -> Iterator[Step]:
    """Take the action with the highest prior, and break ties at random."""
    episode, rng = Episode(env, max_moves), Random(seed)
    while not episode.over:
        actions = distinct_actions(env)
        if not actions:
            raise EpisodeOverError(f"{env.display_name()} has no legal action: call reset()")
        if (weights := prior_weights(policy, env, actions)) is not None:
            top = max(weights)
            actions = list(itertools.compress(actions, [weight == top for weight in weights]))
        yield from episode.hold(rng.choice(actions), repeat)
