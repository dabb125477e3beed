"""Random walks, recorded so that they can be compared with their replays."""

import copy
import random
from collections.abc import Sequence
from contextlib import suppress
from time import perf_counter
from typing import Any, NamedTuple, Self

from wuuct.contracts.environment import Action, Environment, Reward, overrides
from wuuct.contracts.sampling import DRAW, Sampled, boxed, unboxed
from wuuct.errors import InvalidEnvironmentError
from wuuct.replicas.guarding import lacks_equality
from wuuct.states.attributes import attributes
from wuuct.states.digests import digest
from wuuct.states.generators import reseed_generators
from wuuct.states.transport import Frozen, is_immutable, thaw
from wuuct.tasks.stepping import (
    any_actions,
    any_answer,
    checked_player,
    choices_or_draw,
    distinct_actions,
)

MAX_WALK_STEPS = 300


class Portrait(NamedTuple):
    """What can be seen of a state from outside, in any process."""

    actions: frozenset[Action]
    player: int
    observation: bytes | None


class Step(NamedTuple):
    action: Action
    reward: Reward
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
    actions = frozenset(map(_as_it_is_now, choices_or_draw(env)))
    return Portrait(actions, checked_player(env), observation)


class Walker:
    def __init__(self, env: Environment, observed: bool = True, shared: Sequence[Any] = ()) -> None:
        """`shared` are the generators outside `env` that it draws from."""
        self.env = env
        self.shared = shared
        self._observed = observed

    def rewind(self, snapshot: Frozen, seed: int | None) -> Self:
        self.env.restore(thaw(snapshot))
        return self if seed is None else self.reseed(seed)

    def reseed(self, seed: int) -> Self:
        self.env.reseed(seed)
        reseed_generators(self.shared, ~seed)
        return self

    def walk(self, seed: int, seconds: float, limit: int = MAX_WALK_STEPS) -> Walk:
        """Random steps from the present state: at least two, then until time runs out."""
        rng = random.Random(seed)
        deadline = perf_counter() + seconds
        steps: list[Step] = []
        while len(steps) < limit and (len(steps) < 2 or perf_counter() < deadline):
            if not (actions := any_actions(self.env)):
                break
            if isinstance(actions, Sampled):
                steps.append(self._take(boxed(actions.draw(rng))))
            else:
                steps.append(self._take(rng.choice(distinct_actions(self.env, actions))))
            if steps[-1].after is None:
                break
        return Walk(steps, _position_key(self.env))

    def replay(self, original: Walk) -> Walk:
        """The same actions from the present state, as far as all goes the same."""
        steps: list[Step] = []
        for step in original.steps:
            if (actions := choices_or_draw(self.env)) == [DRAW]:
                actions = [step.action]
            if step.action not in actions:
                break
            steps.append(self._take(actions[actions.index(step.action)]))
            if steps[-1] != step:
                break
        return Walk(steps, _position_key(self.env))

    def _take(self, action: Action) -> Step:
        kept = _as_it_is_now(action)
        reward, done = any_answer(self.env, action, self.env.step(unboxed(action)))
        reward = tuple(map(_rounded, reward)) if isinstance(reward, tuple) else _rounded(reward)
        return Step(kept, reward, None if done else portrait(self.env, self._observed))


def _rounded(reward: float) -> float:
    """A restore may round a clock differently."""
    return float(f"{reward:.10g}")


def _as_it_is_now(action: Action) -> Action:
    """Steps may change an action that is an object of the state."""
    return action if is_immutable(action) or lacks_equality(action) else copy.deepcopy(action)


def difference(first: Walk, second: Walk) -> str:
    """Where two walks part, in words."""
    for number, (one, other) in enumerate(zip(first.steps, second.steps, strict=False), 1):
        place = f"step {number} (action {one.action!r:.40})"
        if one.reward != other.reward:
            return f"{place} paid {one.reward}, then {other.reward}"
        if (one.after is None) != (other.after is None):
            return f"{place} ended the episode only once"
        if one.after != other.after:
            return f"{place} led to other legal actions, player or observation"
    return "the state differed" if first.steps == second.steps else "the legal actions differed"


def attribute_digests(env: Environment) -> dict[str, bytes]:
    digests = {}
    for name, value in attributes(env).items():
        with suppress(Exception):
            digests[name] = digest(value, {id(env)})
    return digests


def _position_key(env: Environment) -> object:
    # The default key of a custom snapshot may include a generator's state.
    return env.key() if overrides(env, "key") or not overrides(env, "snapshot") else None
