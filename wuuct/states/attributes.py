"""Saving an object's attributes, as the default snapshot does."""

import io
import pickle
import sys
from collections.abc import Sequence
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

from wuuct.errors import InvalidEnvironmentError
from wuuct.states.transport import PlainPickler, ScriptPickler, loads

_restoring: ContextVar[Sequence[object]] = ContextVar("restoring")
_PLAIN_MARK = b"p"
"""After the pickle's end, where `pickle.loads` does not look."""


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


class _PartsPickler(ScriptPickler):
    """Pickles parts of some owners. Parts that point at an owner keep its place in a list."""

    places: dict[int, int]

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


def dump_parts(parts: object, places: dict[int, int]) -> bytes:
    """`places` maps the id of each owner to its place in the list given to `load_parts`."""
    pickler = _PartsPickler(file := io.BytesIO(), protocol=5)
    pickler.places = places
    pickler.dump(parts)
    return file.getvalue()


def load_parts(saved: bytes, owners: Sequence[object]) -> Any:
    token = _restoring.set(owners)
    try:
        return loads(saved)
    finally:
        _restoring.reset(token)


def has_slots(cls: type) -> bool:
    return any(vars(base).get("__slots__") for base in cls.__mro__)


def save_attributes(owner: object) -> bytes:
    if type(state := object.__getstate__(owner)) is dict:
        try:
            PlainPickler(file := io.BytesIO(), 5).dump(state)
            return file.getvalue() + _PLAIN_MARK
        except pickle.PicklingError:
            pass
    try:
        return dump_parts(attributes(owner), {id(owner): 0})
    except (TypeError, pickle.PicklingError) as error:
        raise InvalidEnvironmentError(
            f"the attributes of {type(owner).__name__} cannot be saved ({error}): "
            "write snapshot() and restore() for the part that changes"
        ) from error


def has_only_plain_data(owner: object) -> bool:
    """Are its attributes all built-in numbers, texts and containers?"""
    try:
        PlainPickler(io.BytesIO(), 5).dump(attributes(owner))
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


def is_pure_python(cls: Any) -> bool:
    """Its instances keep nothing outside their attributes."""
    return cls.__new__ is object.__new__


def overwrite(old: Any, new: Any) -> bool:
    """Give `old` the content of `new`, so that all who hold it see that. False if it cannot be."""
    if type(old) is not type(new):
        return False
    if isinstance(old, list):
        old[:] = new
    elif isinstance(old, dict | set):
        old.clear()
        old.update(new)
    elif hasattr(old, "__dict__") and is_pure_python(type(old)):
        vars(old).clear()
        vars(old).update(vars(new))
    else:
        with suppress(Exception):
            if (old.shape, old.dtype) == (new.shape, new.dtype):
                old[...] = new
                return True
        return False
    return True
