"""Building another innermost environment like one that cannot be copied."""

import inspect
from contextlib import suppress
from typing import Any, NamedTuple

from gymnasium import Space
from gymnasium.envs.registration import load_env_creator

from wuuct_envs.gymnasium.replay import assign, copyable, has_native_parts


class Recipe(NamedTuple):
    kind: type
    creator: Any
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]
    spaces: dict[str, Any]
    settings: bytes

    @classmethod
    def of(cls, base: Any) -> "Recipe":
        creator, arguments, keywords = _call_that_made(base) or (type(base), (), _guessed(base))
        keywords = {name: _quiet(value) for name, value in keywords.items()}
        spaces = {name: value for name, value in vars(base).items() if isinstance(value, Space)}
        spaces["action_space"] = base.action_space  # Copies reseed theirs, and must not share it.
        arguments = tuple(map(_quiet, arguments))
        return cls(type(base), creator, arguments, keywords, spaces, copyable(base))

    def build(self) -> Any:
        try:
            base = self.creator(*self.arguments, **self.keywords).unwrapped
        except Exception:
            if self.creator is not self.kind or self.arguments:
                raise
            base = object.__new__(self.kind)  # Its attributes may be all that it needs.
        vars(base).update(self.spaces)
        assign(base, self.settings)
        if "render_mode" in vars(base):
            base.render_mode = "rgb_array" if base.render_mode else None
        return base


def _call_that_made(base: Any) -> tuple[Any, tuple[Any, ...], dict[str, Any]] | None:
    if hasattr(base, "_ezpickle_args"):
        return type(base), base._ezpickle_args, base._ezpickle_kwargs
    if base.spec is None or (entry := base.spec.entry_point) is None:
        return None
    return load_env_creator(entry) if isinstance(entry, str) else entry, (), base.spec.kwargs


def _parameters(base: Any) -> list[str]:
    with suppress(ValueError):
        parameters = inspect.signature(type(base)).parameters.values()
        return [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return []


def _guessed(base: Any) -> dict[str, Any]:
    """A constructor mostly keeps its arguments under their own names."""
    own = vars(base)
    return {n: own[k] for n in _parameters(base) for k in (f"_{n}", n) if k in own}


def lost_arguments(base: Any) -> list[str]:
    """Those that may have shaped a part that its constructor makes, and that cannot be copied."""
    if _call_that_made(base) is not None:
        return []
    lost = [n for n in _parameters(base) if n not in _guessed(base) and n != "render_mode"]
    with suppress(Exception):
        if lost and has_native_parts(type(base)(**_guessed(base))):
            return lost
    return []


def _quiet(value: object) -> object:
    return None if isinstance(value, str) and value == "human" else value
