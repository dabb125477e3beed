"""Taking steps in an environment, with its answers checked."""

import inspect
import math
from collections.abc import Iterable, Mapping, Sequence, Set
from random import Random
from typing import Any

from wuuct.contracts.environment import Action, Environment, Reward
from wuuct.contracts.sampling import DRAW, Box, Sampled, is_inside, unboxed
from wuuct.errors import InvalidEnvironmentError
from wuuct.tasks.traits import AssumptionViolated

MAX_FEATURE_BYTES = 4096
MAX_PLAYERS = 1024
NUMBER_THE_PLAYERS = "number the players 0 and 1, or let step() give a reward for each player"
_PLAYERS = range(MAX_PLAYERS)
_LISTS = (list, tuple, range)
SEQUENCES = frozenset(_LISTS)


async def awaited(answer: Any) -> Any:
    return await answer if inspect.isawaitable(answer) else answer


def checked_step(env: Environment, action: Action) -> tuple[float, bool]:
    """For the tools that take one number as the reward."""
    reward, done = any_answer(env, action, env.step(action))
    if isinstance(reward, tuple):
        raise other_count(env, action, reward, 1)
    return reward, done


def other_count(
    env: Environment, action: Action, rewards: tuple[float, ...], usual: int
) -> AssumptionViolated:
    text = (
        f"{env.display_name()}.step({action!r:.40}) gave {len(rewards)} rewards, where {usual} "
        "were expected: give one for each player, with every step"
    )
    return AssumptionViolated(text, {"players": len(rewards)})


def any_answer(env: Environment, action: Action, answer: Any) -> tuple[Reward, bool]:
    try:
        reward, done = answer
        try:
            total = reward = float(reward)
        except TypeError:
            if isinstance(reward, Mapping | Set) or not 0 < len(reward) <= MAX_PLAYERS:
                raise
            total = sum(reward := tuple(map(float, reward)))
    except (TypeError, ValueError):
        if inspect.iscoroutine(answer):
            answer.close()
            raise InvalidEnvironmentError(
                f"{env.display_name()}.step returned a coroutine, which is awaited only in a "
                "search: subclass wuuct.AsyncEnvironment, and use a planner"
            ) from None
        raise InvalidEnvironmentError(
            f"{env.display_name()}.step({action!r}) returned {answer!r:.80}: "
            "return (reward, done), or use wuuct.adapt() for a Gymnasium environment"
        ) from None
    if not math.isfinite(total):
        raise InvalidEnvironmentError(
            f"{env.display_name()} gave the reward {reward} for action {action!r}: "
            "rewards must be finite numbers"
        )
    return reward, bool(done)


def any_rollout(env: Environment, rng: Random, steps: int) -> tuple[Reward, int]:
    answer = env.random_rollout(rng, steps)
    try:
        total, taken = answer
        if isinstance(total, tuple | list):
            if math.isfinite(sum(total)):
                return tuple(map(float, total)), int(taken)
        elif math.isfinite(total):
            return float(total), int(taken)
    except (TypeError, ValueError):
        pass
    raise InvalidEnvironmentError(
        f"{env.display_name()}.random_rollout() returned {answer!r:.80}: "
        "return (a finite total reward, the number of steps)"
    )


def legal_actions(env: Environment) -> Sequence[Action]:
    """For the paths that need them listed."""
    actions = env.legal_actions()
    return actions if isinstance(actions, _LISTS) else listed(env, actions)


def any_actions(env: Environment) -> Sequence[Action] | Sampled:
    actions = env.legal_actions()
    is_usable = type(actions) in SEQUENCES or isinstance(actions, Sampled)
    return actions if is_usable else listed(env, actions)


def listed(env: Environment, actions: Any) -> Sequence[Action]:
    """What `legal_actions` gave, where that is no list, tuple or range."""
    if isinstance(actions, Sampled):
        text = f"the actions of {env.display_name()} are sampled, and this needs them listed"
        raise AssumptionViolated(
            f"{text}: list them, or give a Box space a grid", {"samples": True}
        )
    if not isinstance(actions, Iterable):
        raise InvalidEnvironmentError(
            f"{env.display_name()}.legal_actions() returned {actions!r:.60}: "
            "return a list, which is empty once the episode is over"
        )
    return tuple(actions)


def distinct_actions(env: Environment, actions: Sequence[Action] | None = None) -> list[Action]:
    """The legal actions, each once."""
    try:
        return list(dict.fromkeys(legal_actions(env) if actions is None else actions))
    except TypeError as error:
        if "unhashable" not in str(error):
            raise
        raise InvalidEnvironmentError(
            f"the actions of {env.display_name()} must be hashable ({error}): "
            "use tuples, not lists or arrays"
        ) from None


def random_action(actions: Sequence[Action] | Sampled, rng: Random) -> Action:
    return actions.draw(rng) if isinstance(actions, Sampled) else rng.choice(actions)


def choices_or_draw(env: Environment) -> list[Action]:
    """The distinct actions, or `DRAW` alone."""
    actions = any_actions(env)
    return [DRAW] if isinstance(actions, Sampled) else distinct_actions(env, actions)


def checked_player(env: Environment) -> int:
    player = env.player()
    if player not in _PLAYERS:
        raise InvalidEnvironmentError(
            f"{env.display_name()}.player() returned {player!r}: number the players from 0"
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
    actions = any_actions(env)
    if not actions or env.player() != mover:
        return False
    if isinstance(actions, Sampled):  # Only a Box tells what it could draw.
        return isinstance(actions, Box) and is_inside(actions, unboxed(action))
    return action in actions
