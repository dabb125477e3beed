"""Saving an object's attributes, as the default snapshot does."""

import io
import pickle
import sys
from contextlib import suppress
from typing import Any

from wuuct.errors import InvalidEnvironmentError
from wuuct.states.copying import deep_copy
from wuuct.states.transport import Kept, PlainPickler, StatePickler, load_parts, shared

_PLAIN_MARK = b"p"
"""After the pickle's end, where `pickle.loads` does not look."""


def attributes(owner: object) -> dict[str, Any]:
    """The instance attributes of `owner`, slots included."""
    state: Any = object.__getstate__(owner)
    if isinstance(state, tuple):
        return {**(state[0] or {}), **state[1]}
    return state or {}


class _PartsPickler(StatePickler):
    """Pickles parts of some owners. Parts that point at an owner keep its place in a list."""

    places: dict[int, int]

    def reducer_override(self, obj: Any) -> Any:
        if id(obj) in self.places:
            return shared, (self.places[id(obj)],)
        _refuse_ezpickle(obj)
        return super().reducer_override(obj)


def _refuse_ezpickle(part: object) -> None:
    if "_ezpickle_args" in getattr(part, "__dict__", ()):
        raise InvalidEnvironmentError(
            f"the environment holds a {type(part).__name__}, whose copies silently start afresh "
            "(EzPickle): plan with wuuct.adapt(that_environment), or write snapshot() and restore()"
        )


def dump_parts(parts: object, places: dict[int, int]) -> bytes:
    """`places` maps the id of each owner to its place in the list given to `load_parts`."""
    return _PartsPickler.dumps(parts, places=places)


class DeepCopy(Kept):
    """Of the owner's attributes, or of the snapshot that it has made itself."""

    def __init__(self, owner: object, snapshot: tuple[object, ...] = ()) -> None:
        self._is_snapshot = bool(snapshot)
        replaced: dict[int, object] = {id(owner): (stand_in := object())}
        self._state = deep_copy(snapshot[0] if snapshot else attributes(owner), replaced)
        for part in () if snapshot else replaced.values():
            _refuse_ezpickle(part)
        self._owner, self._size = stand_in, sum(map(sys.getsizeof, replaced.values()))

    def __len__(self) -> int:
        return self._size

    def thawed(self) -> Any:
        return deep_copy(self._state, {}) if self._is_snapshot else self

    def attributes_for(self, owner: object) -> Any:
        return deep_copy(self._state, {id(self._owner): owner})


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
    except (TypeError, ValueError, RuntimeError, pickle.PicklingError) as error:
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


def load_attributes(owner: object, saved: bytes | DeepCopy) -> None:
    present: Any = object.__getstate__(owner)
    for name in present[1] if type(present) is tuple else ():
        if not name.startswith("_wuuct"):  # A slot that was empty must be so again.
            object.__delattr__(owner, name)
    if isinstance(saved, bytes) and saved[-1:] == _PLAIN_MARK:
        state = pickle.loads(saved)
        # Names that are not interned would slow every later use of an attribute.
        object.__setattr__(owner, "__dict__", dict(zip(map(sys.intern, state), state.values())))  # noqa: B905
        return
    state = load_parts(saved, (owner,)) if isinstance(saved, bytes) else saved.attributes_for(owner)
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
