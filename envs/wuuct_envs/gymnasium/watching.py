"""Seeing the steps that a user takes through Gymnasium's own interface."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Self

import gymnasium
import numpy as np

Env = gymnasium.Env[Any, Any]


class Hook(ABC):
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


class Watcher(Hook):
    """On the outermost wrapper: the last observation and mask, and whether the episode is over."""

    attribute = "_wuuct_watcher"
    observation: Any = None
    mask: Any = None
    over = False
    terminated = False

    def step(self, action: Any) -> Any:
        answer = self._inner_step(action)
        self.observation, _, terminated, truncated, info = answer
        self.mask = mask_in(answer[0], info) if info or type(answer[0]) is not np.ndarray else None
        self.over, self.terminated = bool(terminated or truncated), terminated
        return answer

    def reset(self, **arguments: Any) -> Any:
        answer = self._inner_reset(**arguments)
        self.observation, info = answer
        self.mask = mask_in(answer[0], info)
        self.over = False
        return answer


def mask_in(observation: Any, info: dict[str, Any]) -> Any:
    if (mask := info.get("action_mask", info.get("action_masks"))) is None and isinstance(
        observation, dict
    ):
        return observation.get("action_mask")
    return mask
