"""Telling whether a saved result still holds. Equal in any process, and in later releases."""

import hashlib
import inspect
from collections import deque
from collections.abc import Iterator, Mapping, Set
from contextlib import AbstractContextManager, closing, nullcontext
from enum import Enum
from functools import lru_cache, partial
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from wuuct.contracts.adapter import declared, left_out_of_snapshots
from wuuct.contracts.environment import AsyncEnvironment, Environment, overrides
from wuuct.contracts.policy import Policy
from wuuct.replicas.model import copied
from wuuct.replicas.specs import surroundings_of
from wuuct.states.attributes import attributes
from wuuct.states.digests import held_by
from wuuct.states.generators import borrowed, is_generator
from wuuct.states.global_generators import global_generators
from wuuct.states.imprints import is_data, leaves
from wuuct.states.surroundings import Surroundings
from wuuct.states.transport import SCALARS, is_immutable

_MAX_DEPTH = 30


def fingerprint(env: Environment) -> str:
    """Of its first state, all that its snapshots leave out, and the code and data that it uses."""
    around = surroundings_of(env, by_name_only=True)
    with borrowed(around.generators(), 0), borrowed(global_generators()), _copy_of(env) as twin:
        for generator in global_generators():
            getattr(generator, "manual_seed", generator.seed)(0)
        twin.reset(0)
        state: object = attributes(twin)
        if overrides(twin, "snapshot"):
            # Our adapters' snapshots hold generators and pickles.
            state = twin.key() if declared(twin).watches_own_generators else twin.snapshot()
        rules = left_out_of_snapshots(twin)
        if isinstance(env, AsyncEnvironment):
            rules = {name: value for name, value in rules.items() if is_data(value)}
        parts = twin.display_name(), state, rules, _data_of(around)
        return fingerprint_of(parts, _code_of(around), owner=twin)


def code_fingerprint(env: Environment) -> str:
    """Only what cannot change as it runs: its code, and the constants that this uses."""
    around = surroundings_of(env, by_name_only=True)
    constants = [(name, value) for name, value in _data_of(around) if is_immutable(value)]
    return fingerprint_of(constants, _code_of(around))


def policy_fingerprint(policy: Policy) -> str:
    identity = getattr(policy, "__wuuct_identity__", None)  # It can leave out caches.
    parts = identity() if identity else attributes(policy)
    code = filter(callable, leaves(parts, {id(policy)}).values())
    around = Surroundings([type(policy)], code, by_name_only=True)
    return fingerprint_of(parts, _data_of(around), _code_of(around), owner=policy)


def fingerprint_of(*values: object, owner: object = None) -> str:
    total = hashlib.blake2b(digest_size=12)
    for piece in _pieces(values, (id(owner),)):
        total.update(piece if isinstance(piece, bytes) else piece.encode(errors="replace") + b"\0")
    return total.hexdigest()


def _copy_of(env: Environment) -> AbstractContextManager[Environment]:
    """An async environment's client is shared, and so neither copied nor closed."""
    return (
        nullcontext(env) if isinstance(env, AsyncEnvironment) else closing(copied(env, deeply=True))
    )


def _data_of(around: Surroundings) -> list[tuple[str, Any]]:
    """Without the modules' names, which for a file depend on its folder."""
    named = [(place.rpartition(":")[2], value) for place, value in around.data().items()]
    return sorted(named, key=lambda pair: pair[0])


def _code_of(around: Surroundings) -> list[str]:
    return sorted({_source(each.__code__, each.__code__.co_filename) for each in around.functions})


@lru_cache(4096)
def _source(code: CodeType, file: str) -> str:
    """Without comments' lines. Unlike bytecode, it is the same in every version of Python."""
    try:
        lines = [line.strip("\r\n") for line in inspect.getsourcelines(code)[0]]
    except (OSError, SyntaxError):
        inner = [_source(c, file) if isinstance(c, CodeType) else c for c in code.co_consts]
        return fingerprint_of(code.co_code, code.co_names, inner)
    return "\n".join(line for line in lines if line.strip() and not line.lstrip().startswith("#"))


def _pieces(value: Any, above: tuple[int, ...]) -> Iterator[str | bytes]:
    """`above` has the ids of the objects that hold it."""
    if type(value) in SCALARS or isinstance(value, range | PurePath | Enum):
        yield (
            value if isinstance(value, bytes) else hex(value) if type(value) is int else repr(value)
        )
        return
    yield getattr(value, "__qualname__", None) or type(value).__name__
    if id(value) in above or len(above) > _MAX_DEPTH or is_generator(value):
        return
    inside = partial(_pieces, above=(*above, id(value)))
    if isinstance(value, Set):
        yield from sorted(b"".join(map(_as_bytes, inside(member))) for member in value)
    elif isinstance(value, Mapping):
        for pair in value.items():
            yield from inside(pair)
    elif isinstance(value, list | tuple | deque):
        for part in value:
            yield from inside(part)
    elif not isinstance(value, type | ModuleType):
        yield from inside(_contents(value))
    yield ")"


def _as_bytes(piece: str | bytes) -> bytes:
    return piece if isinstance(piece, bytes) else piece.encode(errors="replace")


def _contents(value: Any) -> object:
    if isinstance(value, FunctionType):
        held = {name: part for name, part in held_by(value).items() if name[0] != "."}
        return held if value.__closure__ or value.__defaults__ else None
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if hasattr(value, "tobytes") and getattr(value, "dtype", None) != "object":
        return getattr(value, "shape", None), bytes(value.tobytes())
    if hasattr(value, "tolist"):
        return value.tolist()
    if not isinstance(value, int | float | str) and (own := attributes(value)):
        return dict(sorted(own.items()))
    return None if " at 0x" in (text := repr(value)) else text
