"""Saving the attributes of wrappers and plain Python environments."""

import pickle
from time import perf_counter
from types import BuiltinFunctionType, FunctionType
from typing import Any

import cloudpickle
import numpy as np
from gymnasium import Space

from wuuct import InvalidEnvironmentError
from wuuct.contracts.pickling import SCALARS, digest
from wuuct_envs.gymnasium.layers import is_display
from wuuct_envs.gymnasium.watching import HOOK_NAMES, Env

_NOT_STATE = HOOK_NAMES | {
    "env",
    "spec",
    "metadata",
    "render_mode",
    "_cached_spec",
    "_metadata",
    "_saved_kwargs",
    "_np_random",
    "_np_random_seed",
    "_ezpickle_args",
    "_ezpickle_kwargs",
}
_NUMPY = (np.ndarray, np.generic)
_SURELY_STATE = SCALARS | {np.ndarray, np.int64, np.float64}
# Saving less than this costs too little to risk calling it constant.
_TABLE_PICKLE_BYTES = 1024
_TABLE_ARRAY_BYTES = 256 * 1024
_AUDIT_SHARE = 0.03

Place = tuple[int, str]


def state_of(layer: Env, left_out: frozenset[str] = _NOT_STATE) -> dict[str, Any]:
    return {
        name: value
        for name, value in vars(layer).items()
        if name not in left_out and (type(value) in _SURELY_STATE or _is_state(value))
    }


def comparable(state: dict[str, Any]) -> list[tuple[str, Any]]:
    """The state in a form that is quick to digest, and the same before and after a render."""
    return [
        (name, value.tobytes() if _is_numeric(value) else value)
        for name, value in sorted(state.items())
        if value is not None  # Windows and images are None at first, and left out later.
    ]


def _is_numeric(value: Any) -> bool:
    return isinstance(value, _NUMPY) and not value.dtype.hasobject


def load_state(layer: Env, state: dict[str, Any], left_out: frozenset[str]) -> None:
    current = vars(layer)
    for name in current.keys() - left_out:
        if type(now := current[name]) in _SURELY_STATE or _is_state(now):
            if name not in state:
                del current[name]
        elif state.get(name) is None:
            state.pop(name, None)  # A window opened since the snapshot stays open.
    current.update(state)


def _is_state(value: object) -> bool:
    if isinstance(value, FunctionType):
        return False
    return not (isinstance(value, Space | BuiltinFunctionType) or is_display(value))


def large_attributes(layers: list[Env]) -> dict[Place, bytes]:
    """The digests of the attributes that are costly to save."""
    found = {}
    for index, layer in enumerate(layers):
        # Gymnasium's own environments hold no surprises, so any constant of theirs may stay out.
        built_in = type(layer).__module__.startswith("gymnasium.envs.")
        for name, value in state_of(layer).items():
            if type(value) in (dict, list, tuple, np.ndarray):
                buffers: list[pickle.PickleBuffer] = []
                body = cloudpickle.dumps(value, protocol=5, buffer_callback=buffers.append)
                array_bytes = sum(buffer.raw().nbytes for buffer in buffers)
                large = len(body) > _TABLE_PICKLE_BYTES or array_bytes > _TABLE_ARRAY_BYTES
                if large or built_in:
                    found[index, name] = digest(value)
    return found


class Tables:
    """Large attributes that trial episodes left unchanged. Snapshots leave them out."""

    def __init__(self, layers: list[Env], places: frozenset[Place]) -> None:
        self.places = places
        self.left_out = [
            _NOT_STATE
            | {name for at, name in places if at == index}
            | {name for name, value in vars(layer).items() if isinstance(value, Space)}
            for index, layer in enumerate(layers)
        ]
        """For each layer, the attributes that snapshots skip."""
        self._layers = layers
        self._next_audit = 0.0
        self._digests = self._measure()
        self.version = digest(self._digests)

    def refresh(self) -> None:
        """Follow what the user has changed, so that workers with the old tables refuse."""
        if self.places:
            self._digests = self._measure()
            self.version = digest(self._digests)

    def audit(self, name: str) -> None:
        """Now and then, make sure that simulation has changed none of them."""
        if self.places and (began := perf_counter()) > self._next_audit:
            changed = [
                place[1] for place, now in self._measure().items() if now != self._digests[place]
            ]
            if changed:
                raise InvalidEnvironmentError(
                    f"{name} changed {changed[0]!r}, which trial episodes had shown to be "
                    "constant: adapt it with saving='everything'"
                )
            self._next_audit = began + (perf_counter() - began) / _AUDIT_SHARE

    def _measure(self) -> dict[Place, bytes]:
        return {
            (at, name): digest(vars(self._layers[at])[name]) for at, name in sorted(self.places)
        }
