"""Random walks, recorded so that they can be compared with their replays."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import perf_counter
from typing import NamedTuple

from wuuct.contracts.environment import Action, Environment, overrides
from wuuct.contracts.errors import InvalidEnvironmentError
from wuuct.contracts.pickling import Frozen, attributes, digest, thaw
from wuuct.tasks.stepping import checked_player, checked_step, distinct_actions

MAX_WALK_STEPS = 300


class Portrait(NamedTuple):
    """What can be seen of a state from outside, in any process."""

    actions: frozenset[Action]
    player: int
    observation: bytes | None


class Step(NamedTuple):
    action: Action
    reward: float
    after: Portrait | None
    """None at the episode's end."""


class Walk(NamedTuple):
    steps: list[Step]
    last_key: object
    """Comparable within one process only."""


def portrait(env: Environment, observed: bool = True) -> Portrait:
    observation = None
    if observed and overrides(env, "observe"):
        # An adapter may not know the observation of an episode that it joined half-way.
        with suppress(InvalidEnvironmentError):
            seen = env.observe()
            observation = digest(seen.tobytes() if hasattr(seen, "tobytes") else seen)
    return Portrait(frozenset(distinct_actions(env)), checked_player(env), observation)


def walk(env: Environment, seed: int, seconds: float, limit: int = MAX_WALK_STEPS) -> Walk:
    """Random steps from the present state: at least two, then until time runs out."""
    rng = random.Random(seed)
    deadline = perf_counter() + seconds
    steps: list[Step] = []
    while len(steps) < limit and (len(steps) < 2 or perf_counter() < deadline):
        actions = distinct_actions(env)
        if not actions:
            break
        steps.append(_take(env, rng.choice(actions)))
        if steps[-1].after is None:
            break
    return Walk(steps, _position_key(env))


def replay(env: Environment, original: Walk) -> Walk:
    """The same actions from the present state, as far as all goes the same."""
    steps: list[Step] = []
    for step in original.steps:
        if step.action not in distinct_actions(env):
            break
        steps.append(_take(env, step.action))
        if steps[-1] != step:
            break
    return Walk(steps, _position_key(env))


def rewind(env: Environment, snapshot: Frozen, seed: int | None) -> Environment:
    env.restore(thaw(snapshot))
    if seed is not None:
        env.reseed(seed)
    return env


def difference(first: Walk, second: Walk) -> str:
    """Where two walks part, in words."""
    for number, (one, other) in enumerate(zip(first.steps, second.steps, strict=False), 1):
        place = f"step {number} (action {one.action!r:.40})"
        if one.reward != other.reward:
            return f"{place} paid {one.reward:g}, then {other.reward:g}"
        if (one.after is None) != (other.after is None):
            return f"{place} ended the episode only once"
        if one.after != other.after:
            return f"{place} led to other legal actions, player or observation"
    return "the state differed" if first.steps == second.steps else "the legal actions differed"


def attribute_digests(env: Environment) -> dict[str, bytes]:
    digests = {}
    for name, value in attributes(env).items():
        with suppress(Exception):
            digests[name] = digest(value)
    return digests


@contextmanager
def global_generators_seeded(seed: int) -> Iterator[None]:
    """Seed `random` and `numpy.random` for the block, then put their states back."""
    numpy_random = sys.modules.get("numpy.random")
    state = random.getstate()
    numpy_state = numpy_random.get_state() if numpy_random else None
    random.seed(seed)
    if numpy_random:
        numpy_random.seed(seed)
    try:
        yield
    finally:
        random.setstate(state)
        if numpy_random:
            numpy_random.set_state(numpy_state)


def _take(env: Environment, action: Action) -> Step:
    reward, done = checked_step(env, action)
    return Step(action, reward, None if done else portrait(env))


def _position_key(env: Environment) -> object:
    # The default key of a custom snapshot may include a generator's state.
    return env.key() if overrides(env, "key") or not overrides(env, "snapshot") else None
