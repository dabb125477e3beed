"""Finding, reseeding and sparing the random generators of the standard library and NumPy."""

import gc
import io
import pickle
import random
import sys
import threading
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

from wuuct.states.transport import SCALARS

_MAX_OBJECTS_WALKED = 200_000


def is_generator(value: object) -> bool:
    if isinstance(value, random.Random):
        return True
    numpy_random = sys.modules.get("numpy.random")
    return numpy_random is not None and isinstance(
        value, numpy_random.Generator | numpy_random.RandomState
    )


def python_global() -> Any:
    """The generator behind `random.random()`."""
    return getattr(random.random, "__self__")  # noqa: B009


def numpy_global() -> Any:
    """The generator behind `numpy.random.rand()`."""
    import numpy.random

    return numpy.random.mtrand._rand


def global_generators() -> list[Any]:
    return [python_global(), numpy_global()]


class _Collector(pickle.Pickler):
    found: dict[int, Any]
    skipped: Container[int]

    def reducer_override(self, obj: object) -> Any:
        if is_generator(obj):
            self.found[id(obj)] = obj
        elif isinstance(obj, FunctionType) and obj.__closure__:
            raise pickle.PicklingError
        elif not (isinstance(obj, type | FunctionType) or id(obj) in self.skipped):
            return NotImplemented
        return NotImplemented if obj is str else (str, ())


def generators_in(parts: Mapping[Any, Any], skipped: Container[int] = ()) -> list[Any]:
    """The generators among these values, at any depth, but not below the `skipped` ids."""
    found: dict[int, Any] = {}
    for value in parts.values():
        if is_generator(value):
            found[id(value)] = value
        elif type(value) not in SCALARS:
            collector = _Collector(io.BytesIO(), protocol=4)
            collector.found, collector.skipped = found, skipped
            try:
                collector.dump(value)
            except Exception:
                found.update((id(each), each) for each in _reachable(value, skipped))
    return list(found.values())


def _reachable(value: object, skipped: Container[int]) -> Iterator[Any]:
    """Slower than pickle, but it also sees into closures and suspended Python generators."""
    stack, seen = [value], set[int]()
    while stack and len(seen) < _MAX_OBJECTS_WALKED:
        each = stack.pop()
        if type(each) in SCALARS or id(each) in seen or id(each) in skipped:
            continue
        seen.add(id(each))
        if is_generator(each):
            yield each
        elif isinstance(each, FunctionType):
            stack += [*(each.__closure__ or ()), each.__defaults__]
        elif isinstance(each, BuiltinFunctionType):
            stack.append(each.__self__)
        elif not isinstance(each, type | ModuleType | CodeType | threading.Thread):
            is_namespace = type(each) is dict and "__builtins__" in each
            stack += () if is_namespace else gc.get_referents(each)


def reseed_generators(generators: Iterable[Any], seed: int) -> None:
    for offset, generator in enumerate(generators):
        own_seed = (seed + offset * 0x9E3779B9) % 2**32
        if hasattr(generator, "seed"):
            generator.seed(own_seed)
        else:
            generator.bit_generator.state = type(generator.bit_generator)(own_seed).state


def generator_state(generator: Any) -> Any:
    """It can be compared with `==`. None for a generator that has no state."""
    if isinstance(generator, random.Random):
        return None if isinstance(generator, random.SystemRandom) else generator.getstate()
    is_legacy = hasattr(generator, "get_state")
    state = generator.get_state(legacy=False) if is_legacy else generator.bit_generator.state
    return state if state["bit_generator"].startswith("PCG") else pickle.dumps(state, 5)


def set_generator_state(generator: Any, state: Any) -> None:
    if isinstance(generator, random.Random):
        if state is not None:
            generator.setstate(state)
        return
    state = pickle.loads(state) if isinstance(state, bytes) else state
    if hasattr(generator, "set_state"):
        generator.set_state(state)
    else:
        generator.bit_generator.state = state


_lock = threading.Lock()
_loans: dict[int, list[Any]] = {}
"""By a generator's id: how many have borrowed it, and its state before the first did."""


@contextmanager
def borrowed(generators: Sequence[Any], seed: int | None = None) -> Iterator[None]:
    """Use generators that belong to the whole process, and leave them as they were."""
    with _lock:
        for generator in generators:
            _loans.setdefault(id(generator), [0, generator_state(generator)])[0] += 1
    try:
        if seed is not None:
            reseed_generators(generators, seed)
        yield
    finally:
        with _lock:
            for generator in generators:
                loan = _loans[id(generator)]
                loan[0] -= 1
                if not loan[0] and _loans.pop(id(generator))[1] != generator_state(generator):
                    set_generator_state(generator, loan[1])
