"""Telling cheaply whether values are still what they were, here or in another process."""

import sys
from collections.abc import Container, Mapping
from functools import partial
from operator import is_
from time import perf_counter, thread_time
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple, TypeAlias

from wuuct.states.attributes import attributes, is_pure_python
from wuuct.states.digests import digest, held_by, is_made_at_run_time
from wuuct.states.generators import is_generator
from wuuct.states.transport import SCALARS
from wuuct.states.views import is_array

Path: TypeAlias = tuple[str, ...]
"""The names that lead to a value."""

_MAX_DEPTH = 5
_SLOW_SECONDS = 0.005
_SHARE_OF_SLOW_LOOKS = 0.05
_CONTAINERS = (list, tuple, dict, set, frozenset)


class Imprint(NamedTuple):
    kind: str
    kept: Any

    @classmethod
    def of(cls, value: Any, skipped: Container[int] = ()) -> "Imprint":
        if _is_numeric_array(value):
            return cls("array", (value.dtype.str, value.shape, value.tobytes()))
        try:
            return cls("plain", _plain_copy(value))
        except (TypeError, RecursionError):
            pass
        try:
            return cls("digest", digest(value, skipped))
        except Exception:
            return cls("opaque", type(value).__qualname__)

    def fits(self, value: Any, skipped: Container[int] = ()) -> bool:
        kind, kept = self
        if kind == "plain":
            try:
                # The copy shares its leaves with the value, so this mostly compares addresses.
                equal = value is kept or (type(value) is type(kept) and value == kept)
                is_nan = type(value) is float and repr(value) == repr(kept)
                return _is_alike(value, kept) if equal else is_nan
            except ValueError:  # It now holds an array.
                return False
        if kind == "array" and _is_numeric_array(value) and value.flags.c_contiguous and value.size:
            return bool(
                kept[:2] == (value.dtype.str, value.shape) and kept[2].startswith(value.data)
            )
        return Imprint.of(value, skipped) == self


def _is_alike(value: Any, kept: Any) -> bool:
    """Of equal values. `==` sees no dictionary's order, sign of zero, or 1 that has become 1.0."""
    if (kind := type(kept)) is not type(value):
        return False
    if kind is dict:
        return list(value) == list(kept) and _is_alike([*value.values()], [*kept.values()])
    if kind is range or (kind in (float, complex) and not value):
        return repr(value) == repr(kept)
    if value is kept or kind not in (list, tuple) or all(map(is_, value, kept)):
        return True
    return all(map(_is_alike, value, kept))


def is_data(value: Any) -> bool:
    """Built-in numbers, texts and containers, or an array of numbers."""
    try:
        return _is_numeric_array(value) or _plain_copy(value) is not NotImplemented
    except (TypeError, RecursionError):
        return False


def _is_numeric_array(value: Any) -> bool:
    return is_array(value) and value.dtype.kind in "biufc"


def _plain_copy(value: Any) -> Any:
    if (kind := type(value)) in SCALARS or kind is range:
        return value
    if kind is dict:
        _plain_copy(tuple(value))
        return dict(zip(value, _plain_copy(list(value.values())), strict=True))
    if kind not in _CONTAINERS:
        raise TypeError
    if SCALARS.issuperset(map(type, value)):
        return kind(value)
    copies = [_plain_copy(part) for part in value]
    is_constant = kind in (tuple, frozenset) and list(map(id, copies)) == list(map(id, value))
    return value if is_constant else kind(copies)


def leaves(
    parts: Mapping[str, Any], owners: Container[int], opens_all: bool = False
) -> dict[Path, Any]:
    """The parts, with ordinary objects and functions taken apart. `owners` are ids to leave out.

    An object that chooses what to pickle stays whole, unless it `opens_all`.
    """
    found: dict[Path, Any] = {}
    seen: set[int] = set()
    stack: list[tuple[Path, Any]] = [((name,), value) for name, value in sorted(parts.items())]
    while stack:
        path, value = stack.pop()
        if type(value) in SCALARS or type(value) in _CONTAINERS:
            found[path] = value
        elif id(value) in owners or id(value) in seen or is_generator(value):
            found[path] = type(value)
        elif len(path) < _MAX_DEPTH and (inner := _parts_of(value, opens_all)) is not None:
            seen.add(id(value))
            found[path] = value if isinstance(value, FunctionType) else type(value)
            stack += [((*path, name), part) for name, part in sorted(inner.items())]
        else:
            found[path] = value
    return found


def _parts_of(value: Any, opens_all: bool) -> Mapping[str, Any] | None:
    if isinstance(value, FunctionType):
        return held_by(value) if is_made_at_run_time(value) else {}
    if isinstance(value, MethodType):
        return {"function": value.__func__, "self": value.__self__}
    if isinstance(value, partial):
        return {"function": value.func, "arguments": value.args, "keywords": value.keywords}
    kind = type(value)
    has_own_pickle = any(
        getattr(kind, name) is not getattr(object, name)
        for name in ("__reduce_ex__", "__reduce__", "__getstate__")
    )
    is_ordinary = is_pure_python(kind) and (opens_all or not has_own_pickle)
    if isinstance(value, type | ModuleType) or not (is_ordinary or kind is SimpleNamespace):
        return None
    if "<" not in kind.__qualname__:
        return attributes(value)
    # Each call of a function makes its classes anew, under one name.
    own = {n: v for n, v in vars(kind).items() if type(v) in SCALARS and n[:2] != "__"}
    return own | attributes(value)


class Imprints:
    """Of many leaves. One that takes over 5 ms to compare gets a twentieth of the time."""

    def __init__(self, values: Mapping[Path, Any], skipped: Container[int] = ()) -> None:
        self.by_path = {path: Imprint.of(value, skipped) for path, value in values.items()}
        self._trusted: dict[Path, tuple[Any, float]] = {}

    def changed(self, values: Mapping[Path, Any], skipped: Container[int] = ()) -> set[Path]:
        """The paths that differ, have come or have gone."""
        found = set(self.by_path.keys() ^ values.keys())
        for path, value in values.items():
            if (imprint := self.by_path.get(path)) is None or imprint.kept is value:
                continue
            began = perf_counter()
            if (trust := self._trusted.get(path)) and trust[0] is value and began < trust[1]:
                continue
            if not imprint.fits(value, skipped):
                found.add(path)
            elif perf_counter() - began > _SLOW_SECONDS and _is_large(value):
                # Once more, since a pause or a garbage collection makes anything seem slow.
                work = thread_time()
                imprint.fits(value, skipped)
                if (seconds := thread_time() - work) > _SLOW_SECONDS:
                    self._trusted[path] = value, began + seconds / _SHARE_OF_SLOW_LOOKS
        return found


def _is_large(value: Any) -> bool:
    """A small value can only have seemed slow, on a busy machine."""
    if _is_numeric_array(value):
        return bool(value.nbytes > 2**24)
    if type(value) in _CONTAINERS:
        parts = value.values() if type(value) is dict else value
        return len(value) > 10_000 or sum(map(sys.getsizeof, parts)) > 2**18
    return type(value) not in SCALARS and not callable(value)
