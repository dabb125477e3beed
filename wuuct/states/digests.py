"""Short fingerprints of values, which ignore the state of random generators."""

import hashlib
import io
import pickle
import sys
from collections.abc import Container, Hashable
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

from wuuct.states.generators import is_generator
from wuuct.states.transport import CACHED_FUNCTION, SCALARS, StatePickler, with_all_properties
from wuuct.states.views import is_array, overlaps

_CONSTANT = SCALARS | {tuple, frozenset, object}
_LONG = 64
"""A container of so many is taken to hold what it starts with."""


class _Scanner(pickle.Pickler):
    """Walks a value as pickle would, but only names its classes and functions."""

    skipped: Container[int]

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, FunctionType) and is_made_at_run_time(obj):
            # Lambdas share a name, and closures differ by what they hold.
            return str, (obj.__qualname__,), None, iter([obj.__code__, *held_by(obj).values()])
        if isinstance(obj, type | FunctionType):
            return NotImplemented if obj is str else (str, (obj.__qualname__,))
        if type(obj) is CACHED_FUNCTION:
            return str, (obj.__wrapped__,)
        if isinstance(obj, CodeType):
            constants = [sorted(map(repr, c)) if type(c) is frozenset else c for c in obj.co_consts]
            return str, (obj.co_code, obj.co_names, constants)
        if isinstance(obj, ModuleType):
            return str, (obj.__name__,)
        if id(obj) in self.skipped or is_generator(obj):
            return str, ()
        if isinstance(obj, getattr(sys.modules.get("torch"), "Tensor", ())):
            return str, _tensor_values(obj)
        return with_all_properties(obj) or NotImplemented


class _PatientScanner(_Scanner):
    """For cycles, and for what only cloudpickle can save."""

    dispatch_table = StatePickler.dispatch_table


class _ScannerWithoutSets(_Scanner):
    """Before protocol 4, pickle names the class of each set, so looking for one costs nothing."""

    def reducer_override(self, obj: Any) -> Any:
        if obj is set or obj is frozenset:
            raise KeyError
        return super().reducer_override(obj)


class _SortingScanner(_Scanner):
    def persistent_id(self, obj: object) -> bytes | None:
        if isinstance(obj, set | frozenset):
            if SCALARS.issuperset(map(type, obj)):
                return repr(sorted(map(repr, obj))).encode()
            return b"".join(sorted(_scan(member, self.skipped, _SortingScanner) for member in obj))
        return None


def _tensor_values(tensor: Any) -> tuple[object, ...]:
    """Its pickle has its address in it."""
    flat = tensor.detach().cpu().to_dense().reshape(-1).contiguous()
    return (
        str(flat.dtype),
        tuple(tensor.shape),
        flat.view(sys.modules["torch"].uint8).numpy().tobytes(),
    )


def is_made_at_run_time(function: FunctionType) -> bool:
    """By another function, or by `exec`, as SymPy's `lambdify` does."""
    return "<" in function.__qualname__ or function.__module__ is None


def held_by(function: FunctionType) -> dict[str, Any]:
    """Its defaults, attributes and closure, and its globals unless they are a module's."""
    held: dict[str, Any] = {"<defaults>": (function.__defaults__, function.__kwdefaults__)}
    held |= {f".{name}": value for name, value in vars(function).items() if name[:2] != "__"}
    if function.__module__ is None:
        space = function.__globals__
        held |= {name: space[name] for name in function.__code__.co_names if name in space}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            held[name] = cell.cell_contents
        except ValueError:
            continue
    return held


def sharing(parts: dict[Any, Any]) -> tuple[int, ...]:
    """Which mutable parts are one object, or views of one. A digest sees only their values."""
    places: dict[int, int] = {}
    todo, repeats = list[Any]([parts]), list[int]()
    for place, part in enumerate(todo):
        if (first := places.setdefault(id(part), place)) != place:
            repeats += place, first
            continue
        kind: Any = type(part)
        items = part.values() if kind is dict else part if kind is list else _own_values(part)
        if len(items) >= _LONG and not _is_mutable(type(next(iter(items)))):
            continue
        if not _CONSTANT.issuperset(kinds := set(map(type, items))):
            kinds = set(filter(_is_mutable, kinds - _CONSTANT))
            todo += [item for item in items if type(item) in kinds]
    for group, low, _ in overlaps([*filter(is_array, todo)]) if len(todo) > 2 else ():
        for array in group:
            repeats += places[id(array)], array.ctypes.data - low, *array.strides
    return tuple(repeats)


def _own_values(part: object) -> Any:
    return getattr(part, "__dict__", {}).values()


def _is_mutable(kind: Any) -> bool:
    """Its instances cannot be hashed, or are plain objects that are equal only to themselves."""
    is_plain = kind.__new__ is object.__new__ and kind.__eq__ is object.__eq__
    return kind.__hash__ is None or is_plain


def state_digest(parts: dict[Any, Any], skipped: Container[int] = ()) -> Hashable:
    values = unordered_digest(parts, skipped)
    return (values, shared) if (shared := sharing(parts)) else values


def unordered_digest(value: object, skipped: Container[int] = ()) -> bytes:
    """As `digest` with `sorts_sets`, and as fast as without where there are none."""
    with suppress(Exception):
        return _scan(value, skipped, _ScannerWithoutSets, protocol=3)
    return digest(value, skipped, sorts_sets=True)


def digest(value: object, skipped: Container[int] = (), sorts_sets: bool = False) -> bytes:
    """`skipped` has the ids of objects that do not count, such as the value's owner.

    Equal sets may differ in order. Sorting them takes several times as long.
    """
    with suppress(Exception):
        try:
            return _scan(value, skipped, _SortingScanner if sorts_sets else _Scanner)
        except KeyError:  # Pickle fails on over fifty frozensets, unless they are set apart.
            return _scan(value, skipped, _SortingScanner)
    return _scan(value, skipped, _PatientScanner)


def _scan(value: object, skipped: Container[int], kind: type[_Scanner], protocol: int = 4) -> bytes:
    scanner = kind(file := io.BytesIO(), protocol)
    # Without the memo, equal values give equal bytes whichever objects they share.
    scanner.fast, scanner.skipped = kind is not _PatientScanner, skipped
    scanner.dump(value)
    return hashlib.blake2b(file.getbuffer(), digest_size=16).digest()
