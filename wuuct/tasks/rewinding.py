"""Returning to one state many times, without reading its snapshot each time."""

from collections.abc import Callable
from itertools import chain
from typing import Any

from wuuct.contracts.environment import Environment, overrides
from wuuct.states.attributes import has_slots
from wuuct.states.transport import SCALARS, Frozen, thaw

_Copier = Callable[[], Any]


class _NotPlain(Exception):
    """The value holds more than lists, dictionaries and constants, or holds one list twice."""


def rewinder(env: Environment, frozen: Frozen) -> Callable[[], None]:
    """A function that restores this snapshot. It has been called once."""
    state = thaw(frozen)
    fresh: _Copier
    rewind: Callable[[], None]
    try:
        if (
            type(env).restore is not Environment.restore
            or overrides(env, "snapshot")
            or has_slots(type(env))
        ):
            copy = _copier(state, set())
            fresh = copy or (lambda: state)
            rewind = lambda: env.restore(fresh())  # noqa: E731
        else:
            env.restore(state)
            fresh = _copier(dict(vars(env)), set()) or dict
            rewind = lambda: object.__setattr__(env, "__dict__", fresh())  # noqa: E731
    except (_NotPlain, RecursionError):
        rewind = lambda: env.restore(thaw(frozen))  # noqa: E731
    rewind()
    return rewind


def _copier(value: Any, seen: set[int]) -> _Copier | None:
    """None for a value that cannot change."""
    kind = type(value)
    if kind in SCALARS or kind is range:
        return None
    if kind is tuple or kind is frozenset:
        if SCALARS.issuperset(map(type, value)) or not any(_copier(v, seen) for v in value):
            return None
        raise _NotPlain
    if id(value) in seen or kind not in (list, dict, bytearray):
        raise _NotPlain
    seen.add(id(value))
    if kind is dict:
        _copier(tuple(value), seen)  # Keys that are objects need copies too.
    shallow: _Copier = value.copy
    kinds = set(map(type, items := value.values() if kind is dict else value))
    if kinds <= SCALARS or (kinds == {tuple} and SCALARS.issuperset(map(type, chain(*items)))):
        return shallow
    parts = value.items() if kind is dict else enumerate(value)
    changing = [(place, copy) for place, part in parts if (copy := _copier(part, seen))]
    if not changing:
        return shallow

    def deep() -> Any:
        whole = shallow()
        for place, copy in changing:
            whole[place] = copy()
        return whole

    return deep
