"""The state of a MuJoCo simulation, by its own state call: kilobytes, where a pickle takes more."""

import sys
from collections.abc import Hashable
from typing import Any

import numpy as np

from wuuct_envs.gymnasium.bases import NativeState

# A step leaves these as they were before its last integration, and the next may read them first.
_DERIVED = ("xpos", "xquat", "xmat", "xipos", "geom_xpos", "site_xpos", "subtree_com", "sensordata")


def has_simulation(base: Any) -> bool:
    mujoco = sys.modules.get("mujoco")
    return mujoco is not None and isinstance(vars(base).get("data"), mujoco.MjData)


def _small_numbers(owner: Any) -> list[str]:
    values = {name: getattr(owner, name) for name in dir(owner) if not name.startswith("_")}
    numeric = (
        name for name, value in values.items() if isinstance(value, np.ndarray | int | float)
    )
    return [name for name in numeric if 0 < np.size(values[name]) < 10_000]


class Mujoco(NativeState):
    is_whole = False
    attributes = frozenset({"model", "data"})

    def __init__(self, name: str, base: Any) -> None:
        super().__init__(name, base)
        self._mujoco = sys.modules["mujoco"]
        self._kind = int(self._mujoco.mjtState.mjSTATE_INTEGRATION)
        self._names: list[list[str]] | None = None

    def parameters(self) -> bytes:
        """Of the model, which a user may change between episodes. Meshes and textures stay out."""
        model = self._base.model
        if self._names is None:
            self._names = [_small_numbers(model), _small_numbers(model.opt)]
        pairs = zip((model, model.opt), self._names, strict=True)
        return b"".join(
            [np.asarray(getattr(of, n)).tobytes() for of, names in pairs for n in names]
        )

    def save(self) -> object:
        data = self._base.data
        return self.key(), [getattr(data, name).tobytes() for name in _DERIVED]

    def load(self, saved: Any) -> None:
        base, (state, derived) = self._base, saved
        self._mujoco.mj_setState(base.model, base.data, np.frombuffer(state), self._kind)
        for name, values in zip(_DERIVED, derived, strict=True):
            if values:
                getattr(base.data, name).flat = np.frombuffer(values)

    def key(self) -> Hashable:
        base = self._base
        state = np.empty(self._mujoco.mj_stateSize(base.model, self._kind))
        self._mujoco.mj_getState(base.model, base.data, state, self._kind)
        return state.tobytes()
