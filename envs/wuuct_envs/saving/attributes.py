"""Saving the attributes of wrappers and plain Python environments."""

import pickle
from time import perf_counter
from typing import Any

import numpy as np
from gymnasium import Space

from wuuct import InvalidEnvironmentError
from wuuct.extend import Imprints, digest
from wuuct_envs.saving.layers import HOOK_NAMES, SCALARS, is_display, silenced

_NOT_STATE = HOOK_NAMES | {
    "spec",
    "metadata",
    "render_mode",
    "_cached_spec",
    "_metadata",
    "_saved_kwargs",
    "_np_random",
    "_np_random_seed",
    "observation_spaces",
    "_ezpickle_args",
    "_ezpickle_kwargs",
}
_SURELY_STATE = SCALARS | {np.ndarray, np.int64, np.float64}
# Saving less than this costs too little to risk calling it constant.
_TABLE_PICKLE_BYTES = 1024
_TABLE_ARRAY_BYTES = 256 * 1024
_AUDIT_SHARE = 0.03

Place = tuple[str, ...]
"""The number of a layer, and the name of its attribute."""


def state_of(layer: Any, left_out: frozenset[str] = _NOT_STATE) -> dict[str, Any]:
    """Windows and images are None in it, as they are before the first render."""
    return {
        name: value if type(value) in _SURELY_STATE or not is_display(value) else None
        for name, value in vars(layer).items()
        if name not in left_out and (type(value) in _SURELY_STATE or not isinstance(value, Space))
    }


def comparable(state: dict[str, Any]) -> list[tuple[str, Any]]:
    """The state in a form that is quick to digest, and the same before and after a render."""
    return [
        (name, value if type(value) in SCALARS else _canonical(value))
        for name, value in sorted(state.items())
        if value is not None
    ]


def _canonical(value: Any) -> Any:
    """A position may be an array after `reset`, and a tuple of NumPy's numbers after a step."""
    if isinstance(value, np.generic):
        return value.item()
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return tuple(value.tolist()) if value.ndim == 1 and value.size < 5 else value.tobytes()
    if type(value) is tuple and len(value) < 5:
        return tuple(map(_canonical, value))
    return value


def load_state(layer: Any, state: dict[str, Any], left_out: frozenset[str]) -> None:
    current = vars(layer)
    for name in current.keys() - left_out:
        if type(now := current[name]) in _SURELY_STATE or not _stays(now):
            if name not in state:
                del current[name]
        elif state.get(name) is None:
            state.pop(name, None)
    current.update(state)


def _stays(value: object) -> bool:
    """A window opened since the snapshot stays open."""
    return isinstance(value, Space) or is_display(value)


def costly_attributes(layers: list[Any], native: frozenset[str]) -> dict[Place, Any]:
    """Those that had better stay out of snapshots, if they never change."""
    found: dict[Place, Any] = {}
    for index, layer in enumerate(layers):
        # Gymnasium's own environments hold no surprises, so any constant of theirs may stay out.
        built_in = type(layer).__module__.startswith("gymnasium.envs.")
        for name, value in state_of(layer, _NOT_STATE | native).items():
            is_table = type(value) in (dict, list, tuple, np.ndarray)
            if callable(value) or (
                is_table and (built_in or name == "action_spaces" or _is_large(value))
            ):
                found[str(index), name] = value
    return found


def _is_large(value: object) -> bool:
    buffers: list[pickle.PickleBuffer] = []
    try:
        body = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    except Exception:
        return False
    array_bytes = sum(buffer.raw().nbytes for buffer in buffers)
    return len(body) > _TABLE_PICKLE_BYTES or array_bytes > _TABLE_ARRAY_BYTES


class Tables:
    """Large attributes and functions that trial episodes left unchanged. Snapshots skip them."""

    def __init__(
        self, layers: list[Any], places: frozenset[Place], native: frozenset[str], base: Any
    ) -> None:
        """`native` names the attributes of the `base` that are saved another way."""
        self._places = sorted(places)
        self.left_out = [
            _NOT_STATE
            | {name for at, name in places if at == str(index)}
            | {name for name, value in vars(layer).items() if isinstance(value, Space)}
            | set(silenced(vars(layer)))
            | (native if layer is base else {"env"})
            for index, layer in enumerate(layers)
        ]
        """For each layer, the attributes that snapshots skip."""
        self._layers = layers
        self._owners = set(map(id, layers))
        self._next_audit = 0.0
        self._imprints = Imprints(self.values(), self._owners)
        self.version = digest(self.values(), self._owners)

    def values(self) -> dict[Place, Any]:
        return {(at, name): vars(self._layers[int(at)]).get(name) for at, name in self._places}

    def refresh(self) -> None:
        """Follow what the user has changed, so that a copy with the old tables refuses a state."""
        if self._imprints.changed(values := self.values(), self._owners):
            self._imprints = Imprints(values, self._owners)
            self.version = digest(values, self._owners)

    def audit(self, name: str) -> None:
        """Now and then, make sure that simulation has changed none of them."""
        if self._places and (began := perf_counter()) > self._next_audit:
            if changed := self._imprints.changed(self.values(), self._owners):
                raise InvalidEnvironmentError(
                    f"{name} changed {min(changed)[1]!r}, which trial episodes had shown to be "
                    "constant: adapt it with saving='everything'"
                )
            self._next_audit = began + (perf_counter() - began) / _AUDIT_SHARE
