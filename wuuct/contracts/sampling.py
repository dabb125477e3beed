"""Actions that are drawn and not listed, and how the tree holds those that cannot be hashed."""

import copy
import sys
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from enum import Enum
from random import Random
from typing import Any, TypeVar

from wuuct.errors import ConfigError
from wuuct.states.digests import digest
from wuuct.states.transport import SCALARS

_Value = TypeVar("_Value")


class Sampled:
    """What `legal_actions` returns where the actions cannot be listed.

    Args:
        draw: Takes a `random.Random`, and gives one action of the present state. In an
            `AsyncEnvironment` it may be an `async def`.
    """

    def __init__(self, draw: Callable[[Random], Any]) -> None:
        if not callable(draw):
            raise ConfigError(f"Sampled takes a function of a random.Random, not {draw!r:.60}")
        self.draw = draw


class Box(Sampled):
    """Any array between two bounds, so that actions near a good one are legal too."""

    def __init__(self, low: Any, high: Any) -> None:
        import numpy as np

        self.low, self.high = low, high
        is_bounded = np.isfinite(low) & np.isfinite(high)
        with np.errstate(invalid="ignore", over="ignore"):
            self.reach = np.where(is_bounded, high / 2 - low / 2, 1.0)
            self.middle = np.clip(np.where(is_bounded, low / 2 + high / 2, 0.0), low, high)

    def draw(self, rng: Random) -> Any:
        return self.near(self.middle, 1.0, rng)

    def near(self, action: Any, spread: float, rng: Random) -> Any:
        import numpy as np

        noise = np.reshape([rng.uniform(-spread, spread) for _ in self.low.flat], self.low.shape)
        return self.fit(action + noise * (self.reach + 0.5 * (self.low.dtype.kind != "f")))

    def fit(self, actions: Any) -> Any:
        """The nearest legal action to one, or to each of many."""
        import numpy as np

        inside = np.clip(actions, self.low, self.high)
        return np.array(inside if self.low.dtype.kind == "f" else np.rint(inside), self.low.dtype)


def is_inside(box: Box, action: Any, as_given: bool = True) -> bool:
    """Unless `as_given`, it may be rounded to the box's precision."""
    import numpy as np

    is_near = np.array_equal if as_given else np.allclose
    return np.shape(action) == box.low.shape and bool(is_near(box.fit(action), action))


class _Marker(Enum):
    DRAW = "an action still to be drawn"


DRAW: Any = _Marker.DRAW
"""Stands for all the actions of a state whose actions are sampled."""


def are_drawn(actions: Sequence[Any]) -> bool:
    """By identity, since a user's action may raise when it is compared with another kind."""
    return bool(actions) and actions[0] is DRAW


class Drawn:
    """A drawn action, made hashable and safe from a `step` that changes it."""

    __slots__ = ("_key", "value")

    def __init__(self, value: Any) -> None:
        self.value, self._key = copy.deepcopy(value), _key(value)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Drawn) and self._key == other._key

    def __repr__(self) -> str:
        return repr(self.value)


def _key(value: Any, strictly: bool = True) -> Hashable:
    """Unless `strictly`, a list is as good as a tuple."""
    numpy = sys.modules.get("numpy")
    if numpy and isinstance(value, numpy.ndarray) and not value.dtype.hasobject:
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, Mapping):
        return frozenset((name, _key(part, strictly)) for name, part in value.items())
    if isinstance(value, list | tuple):
        parts = tuple([_key(part, strictly) for part in value])
        return (list, parts) if strictly and isinstance(value, list) else parts
    if isinstance(value, set):
        return frozenset(value)
    hasher: Any = type(value).__hash__
    has_equality = type(value) in SCALARS or hasher not in (None, object.__hash__)
    return value if has_equality else digest(value)


def _is_constant(value: Any) -> bool:
    return type(value) in SCALARS or (isinstance(value, tuple) and all(map(_is_constant, value)))


def boxed(action: Any) -> Any:
    return action if _is_constant(action) else Drawn(action)


def unboxed(action: Any) -> Any:
    return copy.deepcopy(action.value) if type(action) is Drawn else action


def is_same(held: Any, action: Any) -> bool:
    """Is an action that the tree holds this one, as a user has it?"""
    return bool(_key(held.value if type(held) is Drawn else held, False) == _key(action, False))


class ByAction(Mapping[Any, _Value]):
    """A read-only mapping whose keys may be arrays or dictionaries."""

    def __init__(self, held: Mapping[Any, _Value]) -> None:
        self._items = {_key(unboxed(action)): (action, value) for action, value in held.items()}

    def __getitem__(self, action: Any) -> _Value:
        alike = (item for item in self._items.values() if is_same(item[0], action))
        if (item := self._items.get(_key(action)) or next(alike, None)) is None:
            raise KeyError(action)
        return item[1]

    def __iter__(self) -> Iterator[Any]:
        return (unboxed(action) for action, _ in self._items.values())

    def __len__(self) -> int:
        return len(self._items)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByAction) and self._items == other._items

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{action!r}: {value!r}" for action, value in self.items()) + "}"
