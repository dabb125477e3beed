"""Finding, reseeding and sparing the random generators of Python, NumPy and PyTorch."""

import importlib
import io
import itertools
import pickle
import random
import sys
import threading
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import FunctionType
from typing import Any, NamedTuple

from wuuct.states.copying import reachable
from wuuct.states.global_generators import (
    PLACES,
    global_generator,
    module_of_global,
    modules_with_generators,
)
from wuuct.states.transport import SCALARS


class OfModule(NamedTuple):
    """A library's own generator. It goes by its name, since seeding the library may replace it."""

    module: str
    name: str


def _present(generator: Any) -> Any:
    is_named = type(generator) is OfModule
    return getattr(importlib.import_module(generator[0]), generator[1]) if is_named else generator


def generators_of_library(module: str) -> list[OfModule]:
    names = getattr(sys.modules.get(module), "__dict__", {})
    kinds = {type(value): value for value in list(names.values())}
    wanted = {kind for kind, value in kinds.items() if is_generator(value)}
    found = [(name, value) for name, value in list(names.items()) if type(value) in wanted]
    return [OfModule(module, name) for name, value in found if not module_of_global(value)]


def is_generator(value: object) -> bool:
    if isinstance(value, random.Random) or _is_torchs(value):
        return True
    numpy_random = sys.modules.get("numpy.random")
    return numpy_random is not None and isinstance(
        value, numpy_random.Generator | numpy_random.RandomState | numpy_random.BitGenerator
    )


def _bits(generator: Any) -> Any:
    """Of NumPy's, which may also be used bare."""
    return getattr(generator, "bit_generator", generator)


def _is_torchs(value: object) -> bool:
    return type(value) is getattr(sys.modules.get("torch"), "Generator", None)


class _Collector(pickle.Pickler):
    found: dict[int, Any]
    skipped: Container[int]
    makes_missing: bool

    def reducer_override(self, obj: Any) -> Any:
        if self.makes_missing and _lacks_its_generator(obj):
            obj.seed(0)
        if is_generator(obj):
            self.found[id(obj)] = obj
        elif isinstance(obj, FunctionType) and obj.__closure__:
            raise pickle.PicklingError
        elif not (isinstance(obj, type | FunctionType) or id(obj) in self.skipped):
            return NotImplemented
        return NotImplemented if obj is str else (str, ())


def _lacks_its_generator(value: object) -> bool:
    """A Gymnasium space makes one at its first draw, with a seed from the system."""
    space = getattr(sys.modules.get("gymnasium"), "Space", ())
    return isinstance(value, space) and vars(value).get("_np_random", ()) is None


def generators_in(
    parts: Mapping[Any, Any], skipped: Container[int] = (), makes_missing: bool = False
) -> list[Any]:
    """The generators among these values, at any depth, but not below the `skipped` ids.

    With `makes_missing`, a Gymnasium space that has none yet gets one.
    """
    found: dict[int, Any] = {}
    for value in parts.values():
        if is_generator(value):
            found[id(value)] = value
        elif type(value) not in SCALARS:
            collector = _Collector(io.BytesIO(), protocol=4)
            collector.found, collector.skipped = found, skipped
            collector.makes_missing = makes_missing
            try:
                collector.dump(value)
            except Exception:
                found |= {id(g): g for g in reachable(value, skipped) if is_generator(g)}
    return list(found.values())


def reseed_generators(generators: Iterable[Any], seed: int) -> None:
    """Each gets another seed. A global one's does not depend on which others are given."""
    places = {id(global_generator(m)): ~list(PLACES).index(m) for m in modules_with_generators()}
    others = itertools.count()
    for generator in map(_present, generators):
        own_seed = (seed + (places.get(id(generator)) or next(others)) * 0x9E3779B9) % 2**32
        if _is_torchs(generator):
            generator.manual_seed(own_seed)
        elif hasattr(generator, "seed"):
            generator.seed(own_seed)
        else:
            _bits(generator).__init__(own_seed)  # Also what `spawn` makes children from.


def generator_state(generator: Any) -> Any:
    """It can be compared with `==`. None for a generator that has no state."""
    if isinstance(generator := _present(generator), random.Random):
        return None if isinstance(generator, random.SystemRandom) else generator.getstate()
    if _is_torchs(generator):
        return generator.get_state().numpy().tobytes()
    is_legacy = hasattr(generator, "get_state")
    state = generator.get_state(legacy=False) if is_legacy else _bits(generator).state
    if spawned := getattr(_seed_sequence(generator), "n_children_spawned", 0):
        state["spawned"] = spawned  # To spawn a child is to draw.
    return state if state["bit_generator"].startswith("PCG") else pickle.dumps(state, 5)


def _seed_sequence(generator: Any) -> Any:
    return getattr(_bits(_present(generator)), "seed_seq", None)


def set_generator_state(generator: Any, state: Any) -> None:
    if isinstance(generator := _present(generator), random.Random):
        if state is not None:
            generator.setstate(state)
    elif _is_torchs(generator):
        torch = sys.modules["torch"]
        generator.set_state(torch.frombuffer(bytearray(state), dtype=torch.uint8))
    else:
        state = pickle.loads(state) if isinstance(state, bytes) else state
        if hasattr(generator, "set_state"):
            generator.set_state(state)
        else:
            _bits(generator).state = state


_lock = threading.Lock()
_loans: dict[Any, list[Any]] = {}
"""By generator: how many have borrowed it, and its state and seed before the first did."""


@contextmanager
def borrowed(generators: Sequence[Any], seed: int | None = None) -> Iterator[None]:
    """Use generators that belong to the whole process, and leave them as they were."""
    with _lock:
        for generator in generators:
            loan = [0, generator_state(generator), _seed_sequence(generator)]
            _loans.setdefault(generator, loan)[0] += 1
    try:
        if seed is not None:
            reseed_generators(generators, seed)
        yield
    finally:
        with _lock:
            for generator in generators:
                loan = _loans[generator]
                loan[0] -= 1
                if not loan[0] and _loans.pop(generator)[1] != generator_state(generator):
                    if loan[2] is not _seed_sequence(generator):
                        _bits(_present(generator)).__init__(loan[2])
                    set_generator_state(generator, loan[1])
