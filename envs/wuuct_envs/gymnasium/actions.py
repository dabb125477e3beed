"""A Gymnasium action space as a list of actions, or as a way to draw them."""

import copy
import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from random import Random
from typing import Any

import numpy as np
from gymnasium import spaces

from wuuct import Action, ConfigError, Sampled
from wuuct.extend import Box, check_integer

MAX_ACTIONS = 100_000


class Actions:
    """Listed where they are few: integers for Discrete, and otherwise flat tuples.

    Otherwise they are sampled, in the form that Gymnasium takes.
    """

    def __init__(
        self, name: str, space: spaces.Space[Any], grid: int | Sequence[int] | None
    ) -> None:
        self.signature, self._grid = signature(space), grid
        self._space = space = copy.deepcopy(space)
        parts = list(_parts(name, space))
        has_box = any(isinstance(part, spaces.Box) for part in parts)
        if grid is not None and not has_box:
            raise ConfigError(f"grid is for continuous actions, and {name} has {space}")
        self._boxes = {id(p): Box(p.low, p.high) for p in parts if isinstance(p, spaces.Box)}
        self._axes = (
            [] if has_box and grid is None else [a for p in parts for a in _axes(name, p, grid)]
        )
        self.sizes = [len(axis) for axis in self._axes]
        self.all: tuple[Action, ...] = ()
        """Empty where they are sampled."""
        count = math.prod(self.sizes)
        if grid is not None and count > MAX_ACTIONS:
            raise ConfigError(
                f"{name} has {count:,} actions, and the limit is {MAX_ACTIONS:,}: "
                "use a coarser grid, or none"
            )
        if self._axes and count <= MAX_ACTIONS:
            is_single = isinstance(space, spaces.Discrete)
            self.all = tuple(self._axes[0] if is_single else itertools.product(*self._axes))
        self.legal = self.all or self._boxes.get(id(space)) or Sampled(partial(self._draw, space))

    def to_gymnasium(self, action: Action) -> Any:
        is_as_it_is = not self.all or isinstance(self._space, spaces.Discrete)
        return action if is_as_it_is else _assemble(self._space, iter(action))

    def masks_by_axis(self, mask: Any, space: Any = None) -> list[Any]:
        """From a mask in the form that the space's `sample` takes. None allows all."""
        space = self._space if space is None else space
        if isinstance(space, spaces.Dict):
            pairs = [(mask and mask.get(name), part) for name, part in space.spaces.items()]
        elif isinstance(space, spaces.Tuple):
            pairs = list(zip(mask or [None] * len(space), space.spaces, strict=False))
        elif mask is None:
            return [np.ones(len(axis), bool) for axis in _axes("", space, self._grid)]
        elif isinstance(space, spaces.MultiBinary):  # 0 or 1 fixes a bit, and 2 leaves it open.
            return [np.array([bit != 1, bit != 0]) for bit in np.ravel(mask)]
        else:
            return list(mask) if isinstance(mask, tuple) else [mask]
        return [flags for pair in pairs for flags in self.masks_by_axis(*pair)]

    def sampled_within(self, flags_by_axis: list[Any]) -> Sampled | tuple[()]:
        allowed = [
            [axis[at] for at in np.flatnonzero(f).tolist()]
            for axis, f in zip(self._axes, flags_by_axis, strict=True)
        ]
        return (
            Sampled(lambda rng: _assemble(self._space, map(rng.choice, allowed)))
            if all(allowed)
            else ()
        )

    def _draw(self, space: Any, rng: Random) -> Any:
        if isinstance(space, spaces.Tuple):
            return tuple(self._draw(part, rng) for part in space.spaces)
        if isinstance(space, spaces.Dict):
            return {name: self._draw(part, rng) for name, part in space.spaces.items()}
        if isinstance(space, spaces.Box):
            return self._boxes[id(space)].draw(rng)
        return _assemble(space, map(rng.choice, _axes("", space, None)))


def _parts(name: str, space: Any) -> Iterator[Any]:
    if isinstance(space, spaces.Tuple | spaces.Dict):
        for part in space.spaces.values() if isinstance(space, spaces.Dict) else space.spaces:
            yield from _parts(name, part)
    elif isinstance(
        space, spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary | spaces.Box
    ):
        yield space
    else:
        raise ConfigError(f"{name} has {space}: wrap it into a space of numbers, such as Discrete")


def _assemble(space: Any, numbers: Iterator[Any]) -> Any:
    if isinstance(space, spaces.Discrete):
        return next(numbers)
    if isinstance(space, spaces.Tuple):
        return tuple([_assemble(part, numbers) for part in space.spaces])
    if isinstance(space, spaces.Dict):
        return {name: _assemble(part, numbers) for name, part in space.spaces.items()}
    return np.fromiter(numbers, space.dtype, math.prod(space.shape)).reshape(space.shape)


def signature(space: Any) -> Hashable:
    """Equal for spaces with the same actions. An environment may change its space as it goes."""
    if (kind := type(space)) is spaces.Discrete:
        return space.n, space.start
    if kind is spaces.Box:
        return space.shape, space.low.tobytes(), space.high.tobytes()
    if kind is spaces.MultiDiscrete:
        return space.shape, space.nvec.tobytes(), space.start.tobytes()
    if kind is spaces.Tuple:
        return tuple(map(signature, space.spaces))
    if kind is spaces.Dict:
        return tuple([(name, signature(part)) for name, part in space.spaces.items()])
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
