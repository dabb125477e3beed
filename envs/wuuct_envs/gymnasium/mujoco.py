"""The state of a MuJoCo simulation, by its own state call: kilobytes, where a pickle takes more."""

import ctypes
import sys
from collections.abc import Hashable, Iterable
from typing import Any, TypeAlias

import numpy as np

from wuuct_envs.gymnasium.bases import NativeState

# A step leaves these as they were before its last integration, and the next may read them first.
_DERIVED = ("xpos", "xquat", "xmat", "xipos", "geom_xpos", "site_xpos", "subtree_com", "sensordata")
_ALIGNMENT = 64

Parameters: TypeAlias = tuple[tuple[str, bytes], ...]


def has_simulation(base: Any) -> bool:
    mujoco = sys.modules.get("mujoco")
    return mujoco is not None and isinstance(vars(base).get("data"), mujoco.MjData)


def _small_numbers(owner: Any) -> list[str]:
    values = {name: getattr(owner, name) for name in dir(owner) if not name.startswith("_")}
    numeric = (
        name for name, value in values.items() if isinstance(value, np.ndarray | int | float)
    )
    return [name for name in numeric if 0 < np.size(values[name]) < 10_000]


def _arrays(model: Any) -> dict[str, Any]:
    """Those that a step might change, as by moving a goal. Meshes and textures stay out."""
    owners = (("", model), ("opt.", model.opt))
    found = {prefix + n: getattr(of, n) for prefix, of in owners for n in _small_numbers(of)}
    return {n: a for n, a in found.items() if isinstance(a, np.ndarray) and not a.flags.owndata}


def model_of(base: Any) -> Parameters:
    return tuple((name, array.tobytes()) for name, array in _arrays(base.model).items())


def _stretches(arrays: Iterable[Any]) -> list[Any]:
    """The memory of these arrays, in a few pieces that are read in microseconds."""
    spans: list[list[int]] = []
    for low, size in sorted((array.ctypes.data, array.nbytes) for array in arrays):
        if spans and low <= spans[-1][1] + _ALIGNMENT:
            spans[-1][1] = max(spans[-1][1], low + size)
        else:
            spans.append([low, low + size])
    return [(ctypes.c_char * (high - low)).from_address(low) for low, high in spans]


class Mujoco(NativeState):
    is_whole = False
    attributes = frozenset({"model", "data"})

    def __init__(self, name: str, base: Any) -> None:
        super().__init__(name, base)
        self.usual: dict[str, bytes] = {}
        self._mujoco = sys.modules["mujoco"]
        self._kind = int(self._mujoco.mjtState.mjSTATE_INTEGRATION)
        self._model: Any = None
        self._seen: list[bytes] = []
        self._changed: dict[str, bytes] = {}

    def parameters(self) -> bytes:
        """Of the model, which a user may change between episodes."""
        self._changes()
        return b"".join([np.asarray(getattr(*pair)).tobytes() for pair in self._numbers])

    def save(self) -> object:
        data = self._base.data
        return self._state(), [getattr(data, name).tobytes() for name in _DERIVED], self._changes()

    def load(self, saved: Any) -> None:
        base, (state, derived, changes) = self._base, saved
        if changes != (now := self._changes()):
            for name in changes.keys() | now.keys():
                array = self._arrays[name]
                array.flat = np.frombuffer(changes.get(name) or self.usual[name], array.dtype)
        self._mujoco.mj_setState(base.model, base.data, np.frombuffer(state), self._kind)
        for name, values in zip(_DERIVED, derived, strict=True):
            if values:
                getattr(base.data, name).flat = np.frombuffer(values)

    def key(self) -> Hashable:
        return b"".join([self._state(), *self._changes().values()])

    def _changes(self) -> dict[str, bytes]:
        """The model's arrays that are not as usual."""
        if (model := self._base.model) is not self._model:
            self._model, self._arrays = model, _arrays(model)
            self._memory = _stretches(self._arrays.values())
            self._numbers = [(of, n) for of in (model, model.opt) for n in _small_numbers(of)]
        if (seen := [stretch.raw for stretch in self._memory]) != self._seen:
            now = {name: array.tobytes() for name, array in self._arrays.items()}
            self._seen = seen
            self._changed = {n: values for n, values in now.items() if values != self.usual.get(n)}
        return self._changed

    def _state(self) -> bytes:
        base = self._base
        state = np.empty(self._mujoco.mj_stateSize(base.model, self._kind))
        self._mujoco.mj_getState(base.model, base.data, state, self._kind)
        return state.tobytes()
