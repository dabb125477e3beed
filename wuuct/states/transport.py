"""Turning states into bytes, for the trip to a worker."""

import functools
import io
import pickle
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from contextvars import ContextVar
from types import MethodType
from typing import Any, TypeAlias

import cloudpickle

from wuuct.states.global_generators import global_generator, module_of_global
from wuuct.states.views import (
    View,
    array_from,
    array_of_kind,
    is_array,
    is_kind_of_array,
    shares_until_written,
    views_among,
)

LARGE_BYTES = 256 * 1024
SCALARS = frozenset({bool, int, float, str, bytes, type(None)})

CACHED_FUNCTION = type(functools.cache(abs))
_shared: ContextVar[Sequence[object]] = ContextVar("shared")


class Blob:
    """Large bytes that pickle passes by reference, so the event loop never copies them."""

    __slots__ = ("data", "pickled")

    def __init__(self, data: Any, pickled: bool = True) -> None:
        self.data = data
        self.pickled = pickled

    def __len__(self) -> int:
        return len(self.data)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Blob) and self.data == other.data

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        data = pickle.PickleBuffer(self.data) if protocol >= 5 else bytes(self.data)
        return Blob, (data, self.pickled)


class Kept(ABC):
    """A state that would lose something as bytes. It never leaves this process."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def thawed(self) -> Any: ...


Frozen: TypeAlias = bytes | Blob | Kept


class StatePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """All copies and snapshots that are more than built-in data go through it."""

    arrays: list[Any]
    views: dict[int, View]

    @classmethod
    def dumps(cls, value: object, buffers: list[Any] | None = None, **settings: object) -> bytes:
        """With `buffers`, large ones are put there, and not in the pickle."""
        views: dict[int, View] = {}
        arrays: list[Any] = []
        while True:
            callback = None if buffers is None else buffers.append
            pickler = cls(file := io.BytesIO(), protocol=5, buffer_callback=callback)
            pickler.__dict__.update(settings, arrays=arrays, views=views)
            pickler.dump(value)
            # Which arrays share memory is known only once all have been met.
            if views or not (views := views_among(arrays)):
                return file.getvalue()
            del (buffers or [])[:]

    def reducer_override(self, obj: Any) -> Any:
        if is_array(obj):
            return self._reduce_array(obj)
        if is_kind_of_array(obj):
            if id(obj) in self.views:
                return array_of_kind, (type(obj), vars(obj), self.views[id(obj)])
            self.arrays.append(obj)
        if module := module_of_global(obj):  # A copy of it would part from the draws of others.
            return global_generator, (module,)
        module = str(getattr(obj, "__module__", ""))
        if module.startswith("numpy") or (module.startswith("wuuct.") and _is_named(obj)):
            return NotImplemented  # Importable everywhere; cloudpickle is slow to find that out.
        if self.views and module.startswith("pandas") and shares_until_written(obj):
            return obj.copy().__reduce_ex__(5)
        if whole := with_all_properties(obj):
            return whole
        if type(obj) is functools.cached_property:  # Before Python 3.12, it holds a lock.
            return type(obj), (obj.func,), {"attrname": obj.attrname}
        # cloudpickle would refer to these by a name that workers lack.
        if type(obj) is CACHED_FUNCTION and (
            obj.__module__ in _sent_by_value() or not is_cache_of_a_module(obj)
        ):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        reduced = super().reducer_override(obj)
        name = obj.__qualname__ if isinstance(obj, type) else ""
        if reduced is not NotImplemented and "." in name and "<" not in name:
            return (
                _named,
                (name, *reduced[:2]),
                *reduced[2:],
            )  # cloudpickle forgets the outer class.
        return reduced

    def _reduce_array(self, array: Any) -> Any:
        if id(array) in self.views:
            return array_from, self.views[id(array)]
        self.arrays.append(array)
        # Small arrays make up most states, and NumPy's own way to pickle them is slow.
        if array.size < 4096 and array.dtype.kind in "biuf" and not array.flags.fnc:
            return array_from, (array.shape, array.dtype.str, bytearray(array.tobytes()))
        return NotImplemented


def _is_named(value: Any) -> bool:
    """A class or function of a module, or an instance of such a class."""
    return "<" not in getattr(value, "__qualname__", "") and type(value) is not CACHED_FUNCTION


class PlainPickler(pickle.Pickler):
    """For built-in data alone. It takes a third of the time that setting up cloudpickle does."""

    def reducer_override(self, obj: object) -> Any:
        raise pickle.PicklingError


def with_all_properties(value: Any) -> tuple[Any, ...] | None:
    """How to pickle an RDKit molecule, whose own pickle drops labels that few states may read."""
    chem = sys.modules.get("rdkit.Chem.rdchem")
    if chem is None or type(value) not in (chem.Mol, chem.RWMol):
        return None
    options = chem.PropertyPickleOptions
    kept = options.AllProps & ~options.ComputedProps | options.CoordsAsDouble
    return type(value), (value.ToBinary(kept),), vars(value) or None


def is_cache_of_a_module(value: Any) -> bool:
    """A cached function that no instance or call has made for itself."""
    is_cached = type(value) is CACHED_FUNCTION and "<" not in getattr(value, "__qualname__", "<")
    return is_cached and not isinstance(value.__wrapped__, MethodType)


def _named(name: str, make: Any, arguments: tuple[Any, ...]) -> object:
    (cls := make(*arguments)).__qualname__ = name
    return cls


def _cached(function: Any, parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)


def shared(place: int) -> Any:
    """In a pickle, it stands for one of the objects that `load_parts` is given."""
    return _shared.get()[place]


def load_parts(saved: bytes, owners: Sequence[object]) -> Any:
    token = _shared.set(owners)
    try:
        return loads(saved)
    finally:
        _shared.reset(token)


def dumps_message(value: object) -> tuple[bytes, list[pickle.PickleBuffer]]:
    """With plain pickle, which is much faster, unless it would name what workers cannot import."""
    buffers: list[pickle.PickleBuffer] = []
    with suppress(Exception):
        body = pickle.dumps(value, 5, buffer_callback=buffers.append)
        if not any(module.encode() in body for module in _sent_by_value()):
            return body, buffers
    buffers.clear()
    return StatePickler.dumps(value, buffers), buffers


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
            data = StatePickler.dumps(value)
    return data if len(data) < LARGE_BYTES else Blob(data)


def thaw(frozen: Frozen) -> Any:
    if isinstance(frozen, bytes):
        return loads(frozen) if b"_class_setstate" in frozen else pickle.loads(frozen)
    if isinstance(frozen, Kept):
        return frozen.thawed()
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
