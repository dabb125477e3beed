"""Turning states into bytes, for the trip to a worker."""

import functools
import io
import pickle
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import cloudpickle

LARGE_BYTES = 256 * 1024
SCALARS = frozenset({bool, int, float, str, bytes, type(None)})

_CACHED_FUNCTION = type(functools.cache(abs))


class Blob:
    """Large bytes that pickle passes by reference, so the event loop never copies them."""

    __slots__ = ("data", "pickled")

    def __init__(self, data: Any, pickled: bool = True) -> None:
        self.data = data
        self.pickled = pickled

    def __len__(self) -> int:
        return len(self.data)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        data = pickle.PickleBuffer(self.data) if protocol >= 5 else bytes(self.data)
        return Blob, (data, self.pickled)


Frozen: TypeAlias = bytes | Blob


class ScriptPickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, obj: Any) -> Any:
        # cloudpickle would refer to a script's cached function by a name that workers lack.
        if type(obj) is _CACHED_FUNCTION and (
            obj.__module__ in _sent_by_value() or "<locals>" in obj.__qualname__
        ):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        return super().reducer_override(obj)


class PlainPickler(pickle.Pickler):
    """For built-in data alone. It takes a third of the time that setting up cloudpickle does."""

    def reducer_override(self, obj: object) -> Any:
        raise pickle.PicklingError


def _cached(function: Any, parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)


def dumps(value: object, buffer_callback: Any = None) -> bytes:
    file = io.BytesIO()
    ScriptPickler(file, protocol=5, buffer_callback=buffer_callback).dump(value)
    return file.getvalue()


def dumps_message(value: object) -> tuple[bytes, list[pickle.PickleBuffer]]:
    """With plain pickle, which is much faster, unless it would name what workers cannot import."""
    buffers: list[pickle.PickleBuffer] = []
    with suppress(Exception):
        body = pickle.dumps(value, 5, buffer_callback=buffers.append)
        if not any(module.encode() in body for module in _sent_by_value()):
            return body, buffers
    buffers.clear()
    return dumps(value, buffers.append), buffers


def _sent_by_value() -> tuple[str, ...]:
    return ("__main__", *cloudpickle.list_registry_pickle_by_value())


def is_immutable(value: object) -> bool:
    """A scalar, or a tuple of them."""
    if type(value) is tuple:
        return SCALARS.issuperset(map(type, value))
    return type(value) in SCALARS


def freeze(value: object) -> Frozen:
    """An immutable copy of `value` whose size is known."""
    if type(value) is bytes and len(value) >= LARGE_BYTES:
        return Blob(value, pickled=False)
    # Setting up cloudpickle would take ten times as long as pickling a few scalars.
    if type(value) is bytes or is_immutable(value):
        data = pickle.dumps(value, 5)
    else:
        try:
            PlainPickler(file := io.BytesIO(), 5).dump(value)
            data = file.getvalue()
        except pickle.PicklingError:
            data = dumps(value)
    return data if len(data) < LARGE_BYTES else Blob(data)


def thaw(frozen: Frozen) -> Any:
    if isinstance(frozen, bytes):
        return loads(frozen) if b"_class_setstate" in frozen else pickle.loads(frozen)
    return loads(frozen.data) if frozen.pickled else bytes(frozen.data)


def loads(data: Any, buffers: Sequence[Any] = ()) -> Any:
    if isinstance(data, bytes) and b"_class_setstate" not in data:
        return pickle.loads(data, buffers=buffers)
    return _Unpickler(io.BytesIO(data), buffers=buffers).load()


class _Unpickler(pickle.Unpickler):
    """Leaves alone the classes that this process already has.

    Where a script's class comes back by value, cloudpickle would replace its methods with copies
    that no longer see the script's globals.
    """

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if name != "_class_setstate":
            return found
        return lambda cls, state: (
            cls if state[0].keys() - {"_abc_impl"} <= vars(cls).keys() else found(cls, state)
        )
