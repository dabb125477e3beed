"""Telling when two states are the same, or the same but for a count of steps."""

import marshal
from collections.abc import Hashable, Mapping
from contextlib import suppress
from hashlib import blake2b
from typing import Any, NamedTuple

from wuuct.contracts.environment import Environment, overrides
from wuuct.states.attributes import attributes, has_only_plain_data
from wuuct.states.digests import digest, sharing, state_digest
from wuuct.states.transport import Frozen, is_immutable, thaw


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


def possible_counters(env: Environment) -> dict[tuple[type, Hashable], float]:
    """The parts that could be counters, by kind and name: numbers, and the lengths of lists."""
    found: dict[tuple[type, Hashable], float] = {}
    for name, part in parts(env).items():
        if isinstance(part, list | tuple):
            found[list, name] = len(part)
        elif isinstance(part, int | float):
            found[float, name] = part
    return found


class Comparison(NamedTuple):
    """What the probe showed of how to compare states."""

    counters: tuple[Hashable, ...] = ()
    """The names of the parts of a state that only count or list its steps."""
    is_data: bool = False
    """The state is its attributes, and those are built-in data, with no part held twice."""


def is_built_in_data(env: Environment) -> bool:
    is_default = not (overrides(env, "key") or overrides(env, "snapshot"))
    return is_default and has_only_plain_data(env) and not sharing(attributes(env))


def identify(env: Environment, comparison: Comparison) -> tuple[Hashable, Hashable]:
    """The position, and the counters' values. Together they are as good as the key."""
    counters, plain = comparison
    if not (counters or plain):
        return hashable_key(env), None
    position: dict[Any, Any] = vars(env).copy() if plain else dict(parts(env))
    counts = tuple([position.pop(name, None) for name in counters])
    if plain:
        try:
            # Three times as fast as a digest. Version 2 does not tell shared values from equal.
            packed = _short(marshal.dumps(position, 2))
            return packed, _short(marshal.dumps(counts, 2)) if counts else None
        except ValueError:
            pass
    elif overrides(env, "key"):
        with suppress(TypeError):  # Equal keys need not pickle alike, as sets show.
            hash(own := (tuple(position.values()), counts))
            return own
    return state_digest(position), counts if is_immutable(counts) else digest(counts)


def _short(data: bytes) -> bytes:
    return data if len(data) < 32 else blake2b(data, digest_size=16).digest()


def same_snapshot(one: Frozen | None, other: Frozen | None) -> bool:
    """False also where it cannot be told."""
    if one is None or other is None:
        return False
    if one == other:
        return True
    with suppress(Exception):  # Arrays, for one, give no single answer.
        return (thaw(one) == thaw(other)) is True
    return False
