"""Turning states into bytes, for the trip to a worker. Nothing here is written to disk."""

import functools
import hashlib
import io
import pickle
import random
import sys
from collections.abc import Sequence
from contextlib import suppress
from contextvars import ContextVar
from types import FunctionType
from typing import Any, TypeAlias

import cloudpickle

from wuuct.contracts.errors import InvalidEnvironmentError

LARGE_BYTES = 256 * 1024
SCALARS = frozenset({bool, int, float, str, bytes, type(None)})

_CACHED_FUNCTION = type(functools.cache(abs))
_restoring: ContextVar[Sequence[object]] = ContextVar("restoring")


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


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, obj: Any) -> Any:
        # cloudpickle would refer to a script's cached function by a name that workers lack.
        if type(obj) is _CACHED_FUNCTION and (
            obj.__module__ in _sent_by_value() or "<locals>" in obj.__qualname__
        ):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        return super().reducer_override(obj)


def _cached(function: Any, parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)


def dumps(value: object, buffer_callback: Any = None) -> bytes:
    file = io.BytesIO()
    _Pickler(file, protocol=5, buffer_callback=buffer_callback).dump(value)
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
            _PlainPickler(file := io.BytesIO(), 5).dump(value)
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


def _restoring_owner(place: int) -> object:
    return _restoring.get()[place]


def _array(shape: tuple[int, ...], dtype: str, data: bytearray) -> object:
    """Small arrays make up most states, and NumPy's own way to pickle them is slow."""
    import numpy

    return numpy.ndarray(shape, dtype, data)


class PartsPickler(_Pickler):
    """Pickles parts of some owners. Parts that point at an owner keep its place in a list."""

    places: dict[int, int]

    @classmethod
    def dumps(cls, parts: object, places: dict[int, int]) -> bytes:
        """`places` maps the id of each owner to its place in the list given to `load_parts`."""
        file = io.BytesIO()
        pickler = cls(file, protocol=5)
        pickler.places = places
        pickler.dump(parts)
        return file.getvalue()

    def reducer_override(self, obj: Any) -> Any:
        if id(obj) in self.places:
            return _restoring_owner, (self.places[id(obj)],)
        if obj is _array or str(getattr(obj, "__module__", "")).startswith("numpy"):
            return NotImplemented  # Importable everywhere; cloudpickle is slow to find that out.
        numpy = sys.modules.get("numpy")
        if numpy and type(obj) is numpy.ndarray and obj.size < 4096 and obj.dtype.kind in "biuf":
            return _array, (obj.shape, obj.dtype.str, bytearray(obj.tobytes()))
        if "_ezpickle_args" in getattr(obj, "__dict__", ()):
            raise InvalidEnvironmentError(
                f"the environment holds a {type(obj).__name__}, whose copies silently start "
                "afresh (EzPickle): plan with wuuct.adapt(that_environment), or write snapshot() "
                "and restore()"
            )
        return super().reducer_override(obj)


def load_parts(saved: bytes, owners: Sequence[object]) -> Any:
    token = _restoring.set(owners)
    try:
        return loads(saved)
    finally:
        _restoring.reset(token)


class _PlainPickler(pickle.Pickler):
    """For built-in data alone. It takes a third of the time that setting up cloudpickle does."""

    def reducer_override(self, obj: object) -> Any:
        raise pickle.PicklingError


_PLAIN_MARK = b"p"
"""After the pickle's end, where `pickle.loads` does not look."""


def has_slots(cls: type) -> bool:
    return any(vars(base).get("__slots__") for base in cls.__mro__)


def save_attributes(owner: object) -> bytes:
    if type(state := object.__getstate__(owner)) is dict:
        try:
            _PlainPickler(file := io.BytesIO(), 5).dump(state)
            return file.getvalue() + _PLAIN_MARK
        except pickle.PicklingError:
            pass
    try:
        return PartsPickler.dumps(attributes(owner), {id(owner): 0})
    except (TypeError, pickle.PicklingError) as error:
        raise InvalidEnvironmentError(
            f"the attributes of {type(owner).__name__} cannot be saved ({error}): "
            "write snapshot() and restore() for the part that changes"
        ) from error


def has_only_plain_data(owner: object) -> bool:
    """Are its attributes all built-in numbers, texts and containers?"""
    try:
        _PlainPickler(io.BytesIO(), 5).dump(attributes(owner))
    except (pickle.PicklingError, RecursionError):
        return False
    return not has_slots(type(owner))


def load_attributes(owner: object, saved: bytes) -> None:
    if saved[-1:] == _PLAIN_MARK:
        state = pickle.loads(saved)
        # Names that are not interned would slow every later use of an attribute.
        object.__setattr__(owner, "__dict__", dict(zip(map(sys.intern, state), state.values())))  # noqa: B905
        return
    state = load_parts(saved, (owner,))
    vars(owner).clear()
    for name, value in state.items():
        object.__setattr__(owner, name, value)


class _Scanner(pickle.Pickler):
    """Walks a value as pickle would, but only names its classes and collects its generators."""

    generators: list[Any]

    def reducer_override(self, obj: object) -> Any:
        if isinstance(obj, type | FunctionType):
            return NotImplemented if obj is str else (str, (obj.__qualname__,))
        if is_generator(obj):
            self.generators.append(obj)
            return str, ()
        return NotImplemented


def _scan(value: object, memo: bool) -> tuple[io.BytesIO, list[Any]]:
    file = io.BytesIO()
    scanner = _Scanner(file, protocol=4)
    scanner.fast = not memo
    scanner.generators = []
    scanner.dump(value)
    return file, scanner.generators


def digest(value: object) -> bytes:
    """A short fingerprint of `value` that ignores the state of random generators."""
    try:
        # Without the memo, equal values give equal bytes whichever objects they share.
        file, _ = _scan(value, memo=False)
    except (ValueError, RecursionError):
        file, _ = _scan(value, memo=True)
    return hashlib.blake2b(file.getbuffer(), digest_size=16).digest()


def generators_in(parts: dict[str, Any]) -> list[Any]:
    """The random generators among these attributes, at any depth."""
    found: dict[int, Any] = {}
    for value in parts.values():
        if type(value) not in SCALARS:
            with suppress(TypeError, pickle.PicklingError):
                found.update((id(each), each) for each in _scan(value, memo=True)[1])
    return list(found.values())


def reseed_generators(generators: list[Any], seed: int) -> None:
    for offset, generator in enumerate(generators):
        own_seed = (seed + offset * 0x9E3779B9) % 2**32
        if hasattr(generator, "seed"):
            generator.seed(own_seed)
        else:
            generator.bit_generator.state = type(generator.bit_generator)(own_seed).state
