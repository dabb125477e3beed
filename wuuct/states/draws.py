"""Noticing draws from the global generators, whoever makes them, in about a microsecond."""

import ctypes
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

from wuuct.states import threads
from wuuct.states.generators import generator_state, set_generator_state
from wuuct.states.global_generators import global_generator, modules_with_generators

_TWISTER_BYTES = 4 * 625
"""The words of a Mersenne Twister, and its place among them."""
_kept_alive: list[object] = []
_last_states: dict[str, tuple[object, Any]] = {}
"""By module: a look at its generator, and the state that goes with it."""


def look() -> dict[str, object]:
    """By module. A draw changes it."""
    return {module: _reader(module)() for module in modules_with_generators()}


def drawn_since(before: dict[str, object]) -> frozenset[str]:
    """A module that has been imported meanwhile may have been drawn from too."""
    now = look()
    return frozenset(() if now == before else [m for m in now if now[m] != before.get(m)])


@cache
def _reader(module: str) -> Callable[[], object]:
    """It reads the generator's memory, since asking for its state takes as long as a simulation.

    Normal numbers are made in pairs, so every other draw only takes one that was put aside.
    """
    generator = global_generator(module)
    if isinstance(generator, random.Random):
        words = _memory(id(generator) + object.__basicsize__, _TWISTER_BYTES)
        return lambda: (words.raw, generator.gauss_next)  # type: ignore[attr-defined]
    if module == "numpy.random" and type(generator._bit_generator).__name__ == "MT19937":
        _kept_alive.append(bits := generator._bit_generator)
        words, head = _memory(bits.ctypes.state_address, _TWISTER_BYTES), object.__basicsize__
        own = _memory(id(generator) + head, type(generator).__basicsize__ - head)
        return lambda: (words.raw, own.raw)
    return partial(generator_state, generator)


def _memory(address: int, size: int) -> Any:
    return (ctypes.c_char * size).from_address(address)


class Watch:
    """Over the global generators, from now on."""

    def __init__(self) -> None:
        self._threads, self._before = threads.recent_work_done(), look()
        for module, seen in self._before.items():
            if _last_states.get(module, (None,))[0] != seen:
                _last_states[module] = seen, generator_state(global_generator(module))
        self._states = _last_states.copy()

    def drawn(self) -> frozenset[str]:
        return drawn_since(self._before)

    @property
    def is_sure(self) -> bool:
        """Any draw was this thread's."""
        return threads.work_done() == self._threads

    def put_back(self, modules: frozenset[str]) -> None:
        for module in modules & self._before.keys():
            set_generator_state(global_generator(module), self._states[module][1])


@contextmanager
def globals_spared() -> Iterator[None]:
    """Undo what the block draws. To undo another thread's draws would make it repeat them."""
    watch = Watch()
    try:
        yield
    finally:
        if (drawn := watch.drawn()) and watch.is_sure:
            watch.put_back(drawn)
