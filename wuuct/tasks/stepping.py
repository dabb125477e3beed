"""Taking steps in an environment, with its answers checked."""

import inspect
import math
from collections.abc import Iterable, Sequence
from random import Random
from typing import Any, NoReturn

from wuuct.contracts.environment import Action, Environment
from wuuct.errors import InvalidEnvironmentError

MAX_FEATURE_BYTES = 4096
SEQUENCES = frozenset({list, tuple, range})


def checked_step(env: Environment, action: Action) -> tuple[float, bool]:
    return checked_answer(env, action, env.step(action))


def checked_answer(env: Environment, action: Action, answer: Any) -> tuple[float, bool]:
    try:
        reward, done = answer
        reward = float(reward)
    except (TypeError, ValueError):
        if inspect.iscoroutine(answer):
            answer.close()
            raise InvalidEnvironmentError(
                f"{env.display_name()}.step returned a coroutine, which an Environment cannot "
                "await: subclass wuuct.AsyncEnvironment"
            ) from None
        raise InvalidEnvironmentError(
            f"{env.display_name()}.step({action!r}) returned {answer!r:.80}: "
            "return (reward, done), or use wuuct.adapt() for a Gymnasium environment"
        ) from None
    if not math.isfinite(reward):
        raise InvalidEnvironmentError(
            f"{env.display_name()} gave the reward {reward} for action {action!r}: "
            "rewards must be finite numbers"
        )
    return reward, bool(done)


def require_finite(env: Environment, actions: list[Action], rewards: list[float]) -> NoReturn:
    """For rewards whose sum is not finite: name the step at fault."""
    for action, reward in zip(actions, rewards, strict=True):
        checked_answer(env, action, (reward, False))
    raise OverflowError("the sum of the rewards is too large for a float")


def checked_rollout(env: Environment, rng: Random, steps: int) -> tuple[float, int]:
    answer = env.random_rollout(rng, steps)
    try:
        total, taken = answer
        if math.isfinite(total):
            return float(total), int(taken)
    except (TypeError, ValueError):
        pass
    raise InvalidEnvironmentError(
        f"{env.display_name()}.random_rollout() returned {answer!r:.80}: "
        "return (a finite total reward, the number of steps)"
    )


def legal_actions(env: Environment) -> Sequence[Action]:
    actions = env.legal_actions()
    return actions if type(actions) in SEQUENCES else listed(env, actions)


def listed(env: Environment, actions: Any) -> Sequence[Action]:
    """What `legal_actions` gave, where that is no list, tuple or range."""
    if not isinstance(actions, Iterable):
        raise InvalidEnvironmentError(
            f"{env.display_name()}.legal_actions() returned {actions!r:.60}: "
            "return a list, which is empty once the episode is over"
        )
    return tuple(actions)


def distinct_actions(env: Environment) -> list[Action]:
    """The legal actions, each once."""
    actions = legal_actions(env)
    try:
        return list(dict.fromkeys(actions))
    except TypeError as error:
        raise InvalidEnvironmentError(
            f"the actions of {env.display_name()} must be hashable ({error}): "
            "use tuples, not lists or arrays"
        ) from None


def checked_player(env: Environment) -> int:
    return valid_player(env, env.player())


def valid_player(env: Environment, player: Any) -> int:
    if player not in (0, 1):
        raise InvalidEnvironmentError(
            f"{env.display_name()}.player() returned {player!r}: number the players 0 and 1"
        )
    return int(player)


def novelty_features(env: Environment) -> bytes | None:
    features = env.novelty_features()
    if features is not None and (type(features) is not bytes or len(features) > MAX_FEATURE_BYTES):
        raise InvalidEnvironmentError(
            f"{env.display_name()}.novelty_features() returned {features!r:.40}: "
            f"return at most {MAX_FEATURE_BYTES:,} bytes, as bytes([x, y]) or array.tobytes() does"
        )
    return features


def can_hold(env: Environment, action: Action, mover: int) -> bool:
    """May `mover` repeat `action` without a new decision?"""
    return env.player() == mover and action in env.legal_actions()
