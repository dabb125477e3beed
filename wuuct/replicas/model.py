"""The environment, policy and settings that each worker gets a copy of."""

import copy
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Environment, overrides
from wuuct.contracts.policy import Policy
from wuuct.errors import InvalidEnvironmentError, PolicyError, WuuctError
from wuuct.states.attributes import attributes
from wuuct.states.copying import deep_copy, pickled_copy
from wuuct.states.draws import globals_spared
from wuuct.states.transport import Frozen, freeze, thaw
from wuuct.tasks.problem import Problem
from wuuct.tasks.simulator import Simulator

T = TypeVar("T")

CANNOT_LOAD = (
    "a worker could not load the environment or policy (give it a __reduce__ that builds it "
    "anew; or if copy.deepcopy can copy it, use workers=0)"
)
_REMEDY = "leave locks, files and connections out with __getstate__, and reopen them on first use"


class Model(NamedTuple):
    env: Environment
    policy: Policy
    config: SearchConfig
    make_simulator: Callable[[Problem, Policy], Simulator] = Simulator

    def pack(self) -> Frozen:
        env = packed(self.env)
        try:
            return freeze((env, *self[1:]))
        except WuuctError:
            raise
        except Exception as error:
            raise PolicyError(
                f"{type(self.policy).__name__} cannot be sent to workers ({error}): {_REMEDY}"
            ) from error

    @classmethod
    def unpack(cls, frozen: Frozen) -> "Model":
        env, *rest = thaw(frozen)
        return cls(thaw(env), *rest)


def copied(env: Environment, deeply: bool = False) -> Environment:
    """For this process. It is made as a worker's is, or `deeply`; or else the other way."""
    ways: list[Callable[[Environment], Environment]] = [pickled_copy, lambda e: deep_copy(e, {})]
    with globals_spared():
        with suppress(Exception):
            return _transferred(env, ways[deeply])
        return _transferred(env, ways[not deeply])


def packed(env: Environment) -> Frozen:
    return _transferred(env, freeze)


def _transferred(env: Environment, transfer: Callable[[Environment], T]) -> T:
    try:
        try:
            return transfer(env)
        except TypeError as error:
            if not (_is_about_running_code(error) and overrides(env, "restore")):
                raise
            return transfer(_without_running_code(env))
    except WuuctError:
        raise
    except Exception as error:
        remedy = (
            "write a snapshot() of the moves so far, and a restore() that plays them again; with "
            "chance, set stochastic = True and write reseed()"
        )
        if not _is_about_running_code(error):
            remedy = f"{_REMEDY}; a simulator must be left out in the same way, and then {remedy}"
        if type(env).__module__ == "__main__" and transfer is freeze:
            remedy += "; if a global of the script is the cause, use it as an attribute of a module"
        whom = " for the workers" * (transfer is freeze)
        cause = f"{_first_that_fails(env, transfer)}{error}"
        raise InvalidEnvironmentError(
            f"{env.display_name()} cannot be copied{whom} ({cause}): {remedy}"
        ) from error


def _first_that_fails(env: Environment, transfer: Callable[[Any], object]) -> str:
    for name, value in attributes(env).items():
        try:
            transfer(value)
        except Exception:
            return f"in its attribute {name}, "
    return ""


def _is_about_running_code(error: Exception) -> bool:
    return any(f"'{kind}' object" in str(error) for kind in ("generator", "coroutine", "frame"))


def _without_running_code(env: Environment) -> Environment:
    """Such as SimPy's processes, which cannot be copied. `restore` remakes them."""
    twin = object.__new__(type(env))
    parts = {n: None if _holds_running_code(v, env) else v for n, v in attributes(env).items()}
    for name, value in deep_copy(parts, {id(env): twin}).items():
        object.__setattr__(twin, name, value)
    return twin


def _holds_running_code(value: object, env: Environment) -> bool:
    try:
        copy.deepcopy(value, {id(env): env})
    except Exception as error:
        return _is_about_running_code(error)
    return False
