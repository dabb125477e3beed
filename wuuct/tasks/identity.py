"""Telling when two states are the same, or the same but for a count of steps."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

from wuuct.contracts.environment import Environment, overrides
from wuuct.contracts.pickling import Frozen, attributes, digest, thaw

Counters: TypeAlias = frozenset[Hashable]
"""The names of the parts of a state that only count or list its steps."""


def hashable_key(env: Environment) -> Hashable:
    key = env.key()
    try:
        hash(key)
    except TypeError:
        return digest(key)
    return key


def key_is_whole(env: Environment) -> bool:
    """The default key leaves nothing out. A user's may leave out a step counter."""
    return not overrides(env, "key")


def parts(env: Environment) -> Mapping[Any, Any]:
    """What the key is made from, by name or by place."""
    state: Any
    if overrides(env, "key"):
        state = env.key()
    elif overrides(env, "snapshot"):
        state = env.snapshot()
    else:
        return attributes(env)
    if isinstance(state, tuple | list):
        return dict(enumerate(state))
    return state if isinstance(state, dict) else {}


def tallies(env: Environment) -> dict[Hashable, float]:
    """The parts that could be counters: numbers, and the lengths of lists."""
    return {
        name: len(part) if isinstance(part, list | tuple) else part
        for name, part in parts(env).items()
        if isinstance(part, int | float | list | tuple)
    }


def identify(env: Environment, counters: Counters) -> tuple[Hashable, Hashable]:
    """The position, and the counters' values. Together they are as good as the key."""
    if not counters:
        return hashable_key(env), None
    position = dict(parts(env))
    counts = [position.pop(name, None) for name in sorted(counters, key=repr)]
    plain = all(type(count) is int for count in counts)
    if overrides(env, "key"):
        with suppress(TypeError):  # Equal keys need not pickle alike, as sets show.
            hash(own := (tuple(position.values()), tuple(counts)))
            return own
    return digest(position), tuple(counts) if plain else digest(counts)


def same_snapshot(one: Frozen | None, other: Frozen | None) -> bool:
    """False also where it cannot be told."""
    if one is None or other is None:
        return False
    if one == other:
        return True
    with suppress(Exception):  # Arrays, for one, give no single answer.
        return (thaw(one) == thaw(other)) is True
    return False
