"""A Gymnasium action space as a list of hashable actions."""

import itertools
import math
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from wuuct import Action, ConfigError
from wuuct.contracts.validation import check_integer

MAX_ACTIONS = 100_000


class Actions:
    """Integers for Discrete. Flat tuples for MultiDiscrete, MultiBinary and a Box's grid."""

    def __init__(
        self, name: str, space: spaces.Space[Any], grid: int | Sequence[int] | None
    ) -> None:
        self.signature = signature(space)
        self._form = None if isinstance(space, spaces.Discrete) else (space.shape, space.dtype)
        if grid is not None and not isinstance(space, spaces.Box):
            raise ConfigError(f"grid is for continuous actions, and {name} has {space}")
        axes = _axes(name, space, grid)
        self.sizes = [len(axis) for axis in axes]
        if (count := math.prod(self.sizes)) > MAX_ACTIONS:
            raise ConfigError(
                f"{name} has {count:,} actions, and the limit is {MAX_ACTIONS:,}: "
                "use a coarser grid, or a wrapper with fewer actions"
            )
        self.all = tuple(axes[0]) if self._form is None else tuple(itertools.product(*axes))

    def to_gymnasium(self, action: Action) -> Any:
        if self._form is None:
            return action
        shape, dtype = self._form
        return np.array(action, dtype).reshape(shape or ())


def signature(space: Any) -> Hashable:
    """Equal for spaces with the same actions. An environment may change its space as it goes."""
    if isinstance(space, spaces.Discrete):
        return space.n, space.start
    if isinstance(space, spaces.Box):
        return space.shape, space.low.tobytes(), space.high.tobytes()
    if isinstance(space, spaces.MultiDiscrete):
        return space.shape, space.nvec.tobytes(), space.start.tobytes()
    return repr(space)


def hasten_membership(space: object) -> None:
    """Many steps assert that their action is in the space, which can take a third of their time."""
    if type(space) is spaces.Discrete and "contains" not in vars(space):
        vars(space)["contains"] = partial(_contains, space)


def _contains(space: Any, action: Any) -> bool:
    if type(action) is int:
        return 0 <= action - int(space.start) < int(space.n)
    return spaces.Discrete.contains(space, action)


def _axes(name: str, space: Any, grid: int | Sequence[int] | None) -> list[Sequence[Any]]:
    if isinstance(space, spaces.Discrete):
        return [range(int(space.start), int(space.start + space.n))]
    if isinstance(space, spaces.MultiDiscrete):
        spans = zip(space.start.ravel().tolist(), space.nvec.ravel().tolist(), strict=True)
        return [range(start, start + count) for start, count in spans]
    if isinstance(space, spaces.MultiBinary):
        return [range(2)] * math.prod(space.shape)
    if not isinstance(space, spaces.Box):
        raise ConfigError(f"{name} has {space}: wrap it into a Discrete or MultiDiscrete space")
    if grid is None:
        raise ConfigError(
            f"{name} has continuous actions: ask for points on each axis, as in grid=5 (-o grid=5)"
        )
    if not space.is_bounded():
        raise ConfigError(f"the actions of {name} have no bounds for a grid: wrap it to add them")
    counts = list(grid) if isinstance(grid, Sequence) else [grid] * space.low.size
    if len(counts) != space.low.size:
        raise ConfigError(f"grid must be one number, or {space.low.size} for the axes of {name}")
    points = (
        np.linspace(low, high, check_integer("grid", count, 2, MAX_ACTIONS)).astype(space.dtype)
        for low, high, count in zip(space.low.flat, space.high.flat, counts, strict=True)
    )
    return [np.unique(axis).tolist() for axis in points]
