"""Finding an environment's action mask, and reading it."""

import inspect
import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from wuuct import Action, InvalidEnvironmentError, Sampled
from wuuct_envs.gymnasium.actions import Actions
from wuuct_envs.gymnasium.watching import Env, Watcher
from wuuct_envs.saving.layers import Layers

Allowed = tuple[Action, ...] | Sampled

_BY_AXIS = "action_masks"
"""Stable-Baselines3's name. There, a mask has a flag for each choice on each axis."""
_OTHER_NAMES = ("valid_action_mask", "get_action_mask", "action_mask", "legal_action_mask")
_FORBIDDING_LOGIT = -1e4


class Masks:
    def __init__(self, name: str, layers: Layers, watcher: Watcher) -> None:
        self._name = name
        self._kept = kept = layers.kept
        self._watcher = watcher
        self._holder = _holder(kept, (_BY_AXIS,))
        self._other_holder = _holder(kept, _OTHER_NAMES)
        self._translators = [place for place, layer in enumerate(kept) if _translates(layer)]
        # A wrapper may hide the observation's mask, or number the actions anew.
        is_hidden = _shows_a_mask(layers.base) and not _shows_a_mask(layers.outermost)
        self.inner_watcher = Watcher.on(layers.base) if is_hidden or self._translators else watcher
        self._is_hidden = is_hidden

    def allowed(self, actions: Actions) -> Allowed | None:
        """None where there is no mask."""
        holder, mask = self._holder, self._watcher.mask
        if holder is None:
            if mask is None and self._is_hidden:
                mask = self.inner_watcher.mask
            if mask is not None:
                place = len(self._kept) if mask is self.inner_watcher.mask else 0
                return self._read(actions, mask, place, by_axis=False)
            if (holder := self._other_holder) is None:
                return None
        place, name = holder
        mask = getattr(self._kept[place], name)
        mask = mask() if callable(mask) else mask
        return None if mask is None else self._read(actions, mask, place, name == _BY_AXIS)

    def _read(self, actions: Actions, mask: Any, place: int, by_axis: bool) -> Allowed:
        """`place` is that of the layer whose actions the mask is about."""
        if translators := [self._kept[each] for each in self._translators if each < place]:
            return self._translated(actions, _flags(self._name, np.ravel(mask)), translators)
        return read_mask(self._name, actions, mask, by_axis)

    def _translated(
        self, actions: Actions, flags: NDArray[Any], wrappers: list[Any]
    ) -> tuple[Action, ...]:
        space = wrappers[-1].env.action_space
        if (
            not isinstance(space, gymnasium.spaces.Discrete)
            or len(flags) != space.n
            or not actions.all
        ):
            raise InvalidEnvironmentError(
                f"the action mask of {self._name} is about the actions inside "
                f"{type(wrappers[-1]).__name__}: give that wrapper its own action_masks()"
            )
        allowed = []
        for action in actions.all:
            inner = actions.to_gymnasium(action)
            for wrapper in wrappers:
                inner = wrapper.action(inner)
            if flags[int(inner - space.start)]:
                allowed.append(action)
        return tuple(allowed)


def read_mask(name: str, actions: Actions, mask: Any, by_axis: bool = False) -> Allowed:
    """With `by_axis`, that is how to read a mask that could be either."""
    mask = actions.masks_by_axis(mask) if _has_dictionary(mask) else mask
    nested = isinstance(mask, tuple | list) and len(mask) > 0 and np.ndim(mask[0]) > 0
    flags = _flags(name, np.concatenate(mask) if nested else np.asarray(mask).ravel())
    sizes, count = actions.sizes, len(actions.all)
    if (len(sizes) > 1 or not count) and len(flags) == sum(sizes):
        axes = np.split(flags, np.cumsum(sizes)[:-1])
        if not count:
            return actions.sampled_within(axes)
        combined = np.all(np.meshgrid(*axes, indexing="ij"), axis=0).ravel()
        if len(flags) != count or nested or (by_axis and combined.any()):
            flags = combined
        elif combined.any() and (combined != flags).any():
            raise InvalidEnvironmentError(
                f"the action mask {flags.astype(int).tolist()} of {name} could be by action or "
                "by axis: give a tuple with one array for each axis"
            )
    if len(flags) != count:
        raise InvalidEnvironmentError(
            f"the action mask of {name} has {len(flags)} flags for {count or 'countless'} "
            "actions: give one for each action, or for each choice on each axis"
        )
    return tuple(itertools.compress(actions.all, flags.tolist()))


def _has_dictionary(mask: Any) -> bool:
    return isinstance(mask, dict) or (type(mask) is tuple and any(map(_has_dictionary, mask)))


def _flags(name: str, mask: NDArray[Any]) -> NDArray[np.bool_]:
    if mask.dtype == bool or (values := set(mask.tolist())) <= {0, 1}:
        return mask.astype(bool, copy=False)
    if mask.dtype.kind in "fi" and all(v == 0 or v <= _FORBIDDING_LOGIT for v in values):
        raise InvalidEnvironmentError(
            f"the action mask of {name} is one to add to logits, where 0 allows an action: "
            "give True for legal actions, as in mask == 0"
        )
    is_weights = mask.dtype.kind in "fiu" and all(0 <= value < math.inf for value in values)
    if is_weights and not _is_list_of_places(mask):
        return mask.astype(bool)
    raise InvalidEnvironmentError(
        f"the action mask of {name} is {mask.tolist()!r:.60}, which does not look like flags: "
        "give 1 or True for each legal action, and 0 or False for the others"
    )


def _is_list_of_places(mask: NDArray[Any]) -> bool:
    return mask.dtype.kind != "f" and bool(np.all(np.diff(mask) > 0))


def _holder(layers: list[Env], names: tuple[str, ...]) -> tuple[int, str] | None:
    for place, layer in enumerate(layers):
        for name in names:
            found = inspect.getattr_static(layer, name, _holder)
            if found is not _holder and not (
                callable(found) and _needs_arguments(getattr(layer, name))
            ):
                return place, name
    return None


def _needs_arguments(function: Callable[..., Any]) -> bool:
    with suppress(TypeError, ValueError):
        inspect.signature(function).bind()
        return False
    return True


def _translates(layer: Env) -> bool:
    is_sticky = isinstance(layer, gymnasium.wrappers.StickyAction)
    return isinstance(layer, gymnasium.ActionWrapper) and not is_sticky


def _shows_a_mask(layer: Env) -> bool:
    space = getattr(layer, "observation_space", None)
    return isinstance(space, gymnasium.spaces.Dict) and "action_mask" in space.spaces
