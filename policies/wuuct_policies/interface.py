"""An environment as a network sees it: an observation in, a fixed list of actions out."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from numbers import Integral
from random import Random
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wuuct import Action, Environment
from wuuct.extend import any_actions, distinct_actions

WITH_PLAYER = "observe,player"
"""Flat, and then whose move it is, which many games' observations leave out."""

_DISCOVERY_STEPS = 5000
_DISCOVERY_SECONDS = 5.0


def label(action: Action) -> str:
    """A name for the action that a file can hold."""
    if isinstance(action, tuple):
        return f"({', '.join(map(label, action))})"
    return str(int(action)) if isinstance(action, Integral) else repr(action)


def read(env: Environment, observation: str) -> NDArray[Any]:
    if observation == WITH_PLAYER:
        seen = np.asarray(env.observe())
        numbers = np.empty(seen.size + 1, np.float32)
        numbers[:-1], numbers[-1] = seen.ravel(), env.player()
        return numbers
    return env.ram() if observation == "ram" else np.asarray(env.observe())  # type: ignore[attr-defined]


def env_name(env: Environment) -> str:
    """The levels of one game share their policies."""
    return str(getattr(env, "policy_family", None) or env.display_name())


def frames_per_step(env: Environment) -> int:
    return int(getattr(env, "frames_per_step", 1))


def is_atari(env: Environment) -> bool:
    return hasattr(env, "ram") or getattr(env, "saving", None) == "emulator"


@contextmanager
def under_way(env: Environment) -> Iterator[Environment]:
    """`env` if it is in an episode, else a copy that is. For looking only."""
    running = False
    with suppress(AttributeError):
        running = bool(any_actions(env))
    if running:
        yield env
        return
    with closing(copy.deepcopy(env)) as twin:
        twin.reset(0)
        yield twin


def action_list(env: Environment) -> list[Action]:
    """`env.all_actions()`, or else the actions that random play on a copy meets, sorted."""
    declared = env.all_actions()
    if declared is not None:
        return list(declared)
    with closing(copy.deepcopy(env)) as twin:
        seen = {action for legal in _random_play(twin) for action in legal}
    if seen and all(isinstance(action, Integral) and 0 <= int(action) < 10_000 for action in seen):
        return list(range(max(seen) + 1))
    try:
        return sorted(seen)
    except TypeError:
        return sorted(seen, key=label)


def _random_play(env: Environment) -> Iterator[Sequence[Action]]:
    rng, done = Random(0), True
    deadline = perf_counter() + _DISCOVERY_SECONDS
    for step in range(_DISCOVERY_STEPS):
        if done:
            env.reset(step)
        legal = distinct_actions(env)
        yield legal
        done = not legal or env.step(rng.choice(legal))[1]
        if perf_counter() > deadline:
            return


def states(env: Environment) -> range | None:
    """The states, where the observation is the number of one of them."""
    space: Any = getattr(getattr(env, "gymnasium_env", None), "observation_space", None)
    is_discrete = type(space).__name__ == "Discrete"
    return range(int(space.start), int(space.start + space.n)) if is_discrete else None


def state_count(env: Environment) -> int | None:
    """Their number, if they start at 0."""
    return len(found) if (found := states(env)) and not found.start else None
