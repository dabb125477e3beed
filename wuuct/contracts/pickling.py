"""Turning states into bytes, for the trip to a worker. Nothing here is written to disk."""

import hashlib
import io
import pickle
import random
import sys
from contextvars import ContextVar
from types import FunctionType
from typing import Any, TypeAlias

import cloudpickle

from wuuct.contracts.errors import InvalidEnvironmentError

LARGE_BYTES = 256 * 1024

_restoring: ContextVar[object] = ContextVar("restoring")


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


def freeze(value: object) -> Frozen:
    """An immutable copy of `value` whose size is known."""
    if type(value) is bytes and len(value) >= LARGE_BYTES:
        return Blob(value, pickled=False)
    data: bytes = cloudpickle.dumps(value, protocol=5)
    return data if len(data) < LARGE_BYTES else Blob(data)


def thaw(frozen: Frozen) -> Any:
    if isinstance(frozen, bytes):
        return pickle.loads(frozen)
    return pickle.loads(frozen.data) if frozen.pickled else bytes(frozen.data)


def is_generator(value: object) -> bool:
    """Is this a random generator of the standard library or NumPy?"""
    if isinstance(value, random.Random):
        return True
    numpy_random = sys.modules.get("numpy.random")
    return numpy_random is not None and isinstance(
        value, numpy_random.Generator | numpy_random.RandomState
    )


def attributes(owner: object) -> dict[str, Any]:
    """The instance attributes of `owner`, slots included."""
    state: Any = object.__getstate__(owner)
    if isinstance(state, tuple):
        return {**(state[0] or {}), **state[1]}
    return state or {}


def _restoring_owner() -> object:
    return _restoring.get()


class _AttributePickler(cloudpickle.Pickler):  # type: ignore[misc]
    owner: object

    def reducer_override(self, obj: object) -> Any:
        # Parts that point back at the environment must point at the one being restored.
        if obj is self.owner:
            return _restoring_owner, ()
        if "_ezpickle_args" in getattr(obj, "__dict__", ()):
            raise InvalidEnvironmentError(
                f"{type(self.owner).__name__} holds a {type(obj).__name__}, whose copies "
                "silently start afresh (EzPickle): plan with wuuct.adapt(that_environment), "
                "or write snapshot() and restore()"
            )
        return super().reducer_override(obj)


def save_attributes(owner: object) -> bytes:
    file = io.BytesIO()
    pickler = _AttributePickler(file, protocol=5)
    pickler.owner = owner
    try:
        pickler.dump(attributes(owner))
    except (TypeError, pickle.PicklingError) as error:
        raise InvalidEnvironmentError(
            f"the attributes of {type(owner).__name__} cannot be saved ({error}): "
            "write snapshot() and restore() for the part that changes"
        ) from error
    return file.getvalue()


def load_attributes(owner: object, saved: bytes) -> None:
    token = _restoring.set(owner)
    try:
        state = pickle.loads(saved)
    finally:
        _restoring.reset(token)
    vars(owner).clear()
    for name, value in state.items():
        object.__setattr__(owner, name, value)


class _DigestPickler(pickle.Pickler):
    def reducer_override(self, obj: object) -> Any:
        if isinstance(obj, type | FunctionType):
            return NotImplemented if obj is str else (str, (obj.__qualname__,))
        return (str, ()) if is_generator(obj) else NotImplemented


def digest(value: object) -> bytes:
    """A short fingerprint of `value` that ignores the state of random generators."""
    try:
        # Without the memo, equal values give equal bytes whichever objects they share.
        return _digest(value, memo=False)
    except (ValueError, RecursionError):
        return _digest(value, memo=True)


def _digest(value: object, memo: bool) -> bytes:
    file = io.BytesIO()
    pickler = _DigestPickler(file, protocol=4)
    pickler.fast = not memo
    pickler.dump(value)
    return hashlib.blake2b(file.getbuffer(), digest_size=16).digest()
