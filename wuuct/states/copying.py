"""Copies for use in this process, where code is shared and need not be sent."""

import copy
import gc
import random
import threading
from collections import deque
from collections.abc import Container, Iterator
from contextlib import suppress
from functools import lru_cache
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

from wuuct.states.global_generators import module_of_global
from wuuct.states.transport import (
    CACHED_FUNCTION,
    SCALARS,
    StatePickler,
    is_cache_of_a_module,
    load_parts,
    shared,
)
from wuuct.states.views import array_from, is_array, views_among

T = TypeVar("T")

_MAX_OBJECTS_WALKED = 200_000


def pickled_copy(value: T) -> T:
    """As a worker would get it, but its functions keep this process's globals."""
    code: list[object] = []
    copied: T = load_parts(_LocalPickler.dumps(value, code=code), code)
    return copied


class _LocalPickler(StatePickler):
    code: list[object]

    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is CellType:
            return CellType, (), _contents(obj), None, None, _fill
        if _is_closure(obj):
            self.code.append(obj)
            arguments = len(self.code) - 1, obj.__closure__
            return _shared_with_cells, arguments, _defaults(obj), None, None, _set_defaults
        if obj is not shared and (
            isinstance(obj, type | FunctionType | ModuleType) or is_cache_of_a_module(obj)
        ):
            self.code.append(obj)
            return shared, (len(self.code) - 1,)
        return super().reducer_override(obj)


def deep_copy(value: T, replaced: dict[int, object]) -> T:
    """As `copy.deepcopy` with this memo, but closures are copied too, and views stay views."""
    parts = list(reachable(value, replaced))
    views = views_among(list(filter(is_array, parts)))
    replaced |= {address: array_from(*view) for address, view in views.items()}
    replaced |= {id(part): part for part in parts if module_of_global(part)}
    # Each cache gets a new one, around a closure that is filled in with the others.
    caches = [p for p in parts if type(p) is CACHED_FUNCTION and not is_cache_of_a_module(p)]
    caches = [cache for cache in caches if hasattr(cache, "__wrapped__")]  # Not one made in C.
    callers = [_calling(cache.__wrapped__) for cache in caches]
    closures = [*filter(_is_closure, parts), *callers]
    cells = {id(cell): (cell, CellType()) for each in closures for cell in each.__closure__ or ()}
    for function in closures:
        own = tuple([cells[id(cell)][1] for cell in function.__closure__ or ()])
        replaced[id(function)] = _with_cells(function, own)
    for cache, caller in zip(caches, callers, strict=True):
        twin: Any = replaced[id(caller)]
        replaced[id(cache)] = lru_cache(**cache.cache_parameters())(twin)
    for method in filter(_is_built_in_method, parts):  # `deepcopy` would leave it on the original.
        replaced[id(method)] = getattr(copy.deepcopy(method.__self__, replaced), method.__name__)
    copied = copy.deepcopy(value, replaced)

    def copied_or_shared(part: Any) -> Any:
        with suppress(Exception):  # A lock, for one.
            return copy.deepcopy(part, replaced)
        return part

    for old, new in cells.values():
        _fill(new, tuple(map(copied_or_shared, _contents(old))))
    for function in closures:
        _set_defaults(replaced[id(function)], tuple(map(copied_or_shared, _defaults(function))))
    return copied


def reachable(value: object, skipped: Container[int]) -> Iterator[Any]:
    """Slower than pickle, but it also sees into closures and suspended Python generators."""
    stack, seen = [value], set[int]()
    while stack and len(seen) < _MAX_OBJECTS_WALKED:
        each = stack.pop()
        if type(each) in SCALARS or id(each) in seen or id(each) in skipped:
            continue
        seen.add(id(each))
        yield each
        if isinstance(each, FunctionType):
            stack += [*(each.__closure__ or ()), each.__defaults__]
        elif isinstance(each, BuiltinFunctionType):
            stack.append(each.__self__)
        elif not isinstance(each, type | ModuleType | CodeType | threading.Thread):
            is_namespace = type(each) is dict and "__builtins__" in each
            stack += () if is_namespace else gc.get_referents(each)


def _is_built_in_method(value: Any) -> bool:
    """Such as `log.append` or `rng.random`."""
    owner = value.__self__ if isinstance(value, BuiltinFunctionType) else None
    return isinstance(owner, list | dict | set | deque | bytearray | random.Random)


def _is_closure(value: Any) -> bool:
    """It was made at run time, and holds values of its own."""
    is_inner = isinstance(value, FunctionType) and "<" in value.__qualname__
    return is_inner and bool(value.__closure__ or value.__defaults__ or value.__kwdefaults__)


def _calling(function: Any) -> Any:
    return lambda *arguments, **keywords: function(*arguments, **keywords)


def _with_cells(function: Any, cells: tuple[CellType, ...] | None) -> FunctionType:
    twin = FunctionType(function.__code__, function.__globals__, function.__name__, None, cells)
    twin.__qualname__ = function.__qualname__
    vars(twin).update(vars(function))
    return twin


def _shared_with_cells(place: int, cells: tuple[CellType, ...] | None) -> FunctionType:
    return _with_cells(shared(place), cells)


def _contents(cell: CellType) -> tuple[object, ...]:
    try:
        return (cell.cell_contents,)
    except ValueError:
        return ()


def _fill(cell: CellType, contents: tuple[object, ...]) -> None:
    for each in contents:
        cell.cell_contents = each


def _defaults(function: FunctionType) -> tuple[object, object]:
    return function.__defaults__, function.__kwdefaults__


def _set_defaults(function: Any, defaults: tuple[object, ...]) -> None:
    function.__defaults__, function.__kwdefaults__ = defaults
