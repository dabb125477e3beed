"""Seeing the steps that a user takes through Gymnasium's own interface."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Self

import gymnasium
import numpy as np

from wuuct.contracts.pickling import SCALARS

Env = gymnasium.Env[Any, Any]

HOOK_NAMES = frozenset({"step", "reset", "_wuuct_watcher", "_wuuct_journal"})


class _Hook(ABC):
    """Stands in front of one environment's `step` and `reset`, and changes neither."""

    attribute: str

    def __init__(self, env: Env) -> None:
        self._env = env
        # Not bound methods: pickle would look those up by name, and find this hook.
        self._inner_step = vars(env).get("step") or partial(type(env).step, env)
        self._inner_reset = vars(env).get("reset") or partial(type(env).reset, env)
        vars(env).update({"step": self.step, "reset": self._reset, self.attribute: self})

    @classmethod
    def on(cls, env: Env) -> Self:
        hook: Self = vars(env).get(cls.attribute) or cls(env)
        return hook

    def _reset(self, *, seed: Any = None, options: Any = None, **others: Any) -> Any:
        """Gymnasium looks for these names in the signature. Pass on only what was given."""
        given = {"seed": seed, "options": options}
        return self.reset(**{k: v for k, v in given.items() if v is not None}, **others)

    @abstractmethod
    def step(self, action: Any) -> Any: ...

    @abstractmethod
    def reset(self, **arguments: Any) -> Any: ...


class Watcher(_Hook):
    """On the outermost wrapper: the last observation and mask, and whether the episode is over."""

    attribute = "_wuuct_watcher"
    observation: Any = None
    mask: Any = None
    over = False

    def step(self, action: Any) -> Any:
        answer = self._inner_step(action)
        self.observation, _, terminated, truncated, info = answer
        self.mask = info.get("action_mask")
        self.over = bool(terminated or truncated)
        return answer

    def reset(self, **arguments: Any) -> Any:
        answer = self._inner_reset(**arguments)
        self.observation, info = answer
        self.mask = info.get("action_mask")
        self.over = False
        return answer


class Journal(_Hook):
    """On the innermost environment: all that it takes to play the episode again."""

    attribute = "_wuuct_journal"
    start: tuple[dict[str, Any], dict[str, Any], Any] | None = None
    """The plain attributes and the generator's state before `reset`, and its arguments."""
    events: list[tuple[bool, Any]]
    """(True, action) for a step, (False, seed) for a reseeding."""
    observation: Any = None

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self.events = []

    def step(self, action: Any) -> Any:
        answer = self._inner_step(action)
        self.events.append((True, action.copy() if isinstance(action, np.ndarray) else action))
        self.observation = answer[0]
        return answer

    def reset(self, **arguments: Any) -> Any:
        start = plain_attributes(self._env), arguments, self._env.np_random.bit_generator.state
        answer = self._inner_reset(**arguments)
        self.start, self.events, self.observation = start, [], answer[0]
        return answer


class LastAction(_Hook):
    """On an Atari environment: the action that stickiness may repeat."""

    attribute = "_wuuct_journal"
    action: Any = 0

    def step(self, action: Any) -> Any:
        self.action = action
        return self._inner_step(action)

    def reset(self, **arguments: Any) -> Any:
        self.action = 0
        return self._inner_reset(**arguments)


def plain_attributes(env: Env) -> dict[str, Any]:
    return {
        name: value
        for name, value in vars(env).items()
        if type(value) in SCALARS and value is not None and name != "render_mode"
    }
