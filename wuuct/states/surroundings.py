"""What an environment's code uses outside its instance: module data, generators, event loops."""

import dis
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from enum import Enum
from functools import lru_cache
from importlib import import_module
from types import (
    BuiltinFunctionType,
    CodeType,
    FunctionType,
    MappingProxyType,
    MethodType,
    ModuleType,
)
from typing import Any
from weakref import WeakKeyDictionary

from wuuct.states.attributes import attributes, is_pure_python
from wuuct.states.digests import held_by
from wuuct.states.generators import generators_in, generators_of_library, is_generator
from wuuct.states.global_generators import (
    module_of_global,
)
from wuuct.states.imprints import is_data
from wuuct.states.transport import is_cache_of_a_module

_HOLD_NO_USER_DATA = frozenset({"wuuct", "wuuct_envs", "wuuct_policies", "gymnasium", "numpy"})
_RUN_A_LOOP = frozenset({"run_until_complete", "run_forever"})
_TAKE_ANY_NAME = frozenset({"getattr", "vars", "globals", "__dict__"})
_CODE = (type, FunctionType, ModuleType, MethodType, BuiltinFunctionType)


class Surroundings:
    """Found by following the global names of the user's code, from these classes and functions.

    Of installed libraries, it reads only the packages of the `owners`. With `by_name_only`, it
    leaves out what the code reaches through defaults, attributes of functions, and modules that it
    holds or imports. Stored fingerprints were made so, and must go on matching.
    """

    def __init__(
        self, owners: Sequence[type], others: Iterable[object] = (), by_name_only: bool = False
    ) -> None:
        self.runs_a_loop, self._by_name_only = False, by_name_only
        self.functions: list[FunctionType] = []
        self.caches: list[Any] = []
        """The functions that `functools` caches."""
        self._owners = owners
        self._holders: dict[str, list[Any]] = {}
        self._shared: dict[int, Any] = {}
        self._namespaces: dict[int, tuple[dict[str, Any], int]] = {}
        self._seen: set[int] = set()
        self._libraries: set[str] = set()
        # A generator whose method is an attribute is copied with that, and so is not shared.
        self._todo = [*owners, *(each for each in others if not _is_of_a_private_generator(each))]
        self._packages = {_package(getattr(owner, "__module__", None)) for owner in owners}
        self._words: set[str] = set()
        self._computes_names = False
        self._modules: list[ModuleType] = []
        """The user's own that the code holds or imports itself, and may take any word from."""
        while self._todo:
            while self._todo:
                self._visit(self._todo.pop())
            for module in () if by_name_only else self._modules:
                for word in sorted(self._words & vars(module).keys()):
                    self._follow(module.__name__, vars(module), (word,))
        for module in self._modules if self._computes_names and not by_name_only else ():
            for name, value in list(vars(module).items()):
                if not name.startswith("__") and is_data(value):
                    self._note(module.__name__, vars(module), name, value)
        self.of_libraries = [
            g for each in sorted(self._libraries) for g in generators_of_library(each)
        ]

    @property
    def is_outdated(self) -> bool:
        """Has a module gained a name since?"""
        return any(len(names) != count for names, count in self._namespaces.values())

    def remembers_instances(self) -> bool:
        """By a cached method or a weak dictionary. A copy would keep an earlier level's entries."""
        classes = {base.__qualname__ for cls in self._owners for base in cls.__mro__}
        is_cached = any(each.__qualname__.rpartition(".")[0] in classes for each in self.caches)
        return is_cached or any(type(v) is WeakKeyDictionary for v in self.data().values())

    def data(self) -> dict[str, Any]:
        """The present values of the module and class variables, by `module:name`."""
        found = {}
        for place, holders in self._holders.items():
            names = holders[0] if isinstance(holders[0], dict) else vars(holders[0])
            if (name := place.rpartition(":")[2]) in names and not isinstance(names[name], _CODE):
                found[place] = names[name]
        return found

    def generators(self, makes_missing: bool = False) -> list[Any]:
        """Those of its modules, classes and libraries. The global ones are found by their draws."""
        found = self._shared | {
            id(g): g for g in generators_in(self.data(), makes_missing=makes_missing)
        }
        return [g for g in found.values() if not module_of_global(g)] + self.of_libraries

    def uses_a_global_generator(self) -> bool:
        """Or may, through a library."""
        return bool(self._libraries) or any(map(module_of_global, self._shared.values()))

    def holders(self, place: str) -> list[Any]:
        """The classes or namespaces with this variable, also if the code was not seen to use it."""
        if place not in self._holders:
            with suppress(ImportError):  # A function may import it only when it is first called.
                return [vars(import_module(place.rpartition(":")[0]))]
        return self._holders.get(place, [])

    def _is_users(self, module: object) -> bool:
        package = _package(module)
        if package in _HOLD_NO_USER_DATA or package in sys.stdlib_module_names:
            return False
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        if not (is_users := package in self._packages or "-packages" not in file):
            self._libraries |= {package, str(module)}
        return is_users

    def _visit(self, thing: Any) -> None:
        if id(thing) in self._seen:
            return
        self._seen.add(id(thing))
        if is_generator(owner := getattr(thing, "__self__", None)):
            self._shared[id(owner)] = owner  # As after `roll = Random().randint`.
        elif is_cache_of_a_module(thing):
            self.caches += [thing] * self._is_users(thing.__module__)
        elif isinstance(thing, type):
            self._visit_class(thing)
        elif isinstance(thing, ModuleType):
            self._modules += [thing] * self._is_users(thing.__name__)
            return
        elif isinstance(thing, FunctionType):
            if self._is_users(thing.__module__):
                self._visit_function(thing)
            elif thing.__module__ == "asyncio.runners":
                self.runs_a_loop = True
        if not (self._by_name_only or isinstance(thing, type)):  # What a decorator has wrapped.
            held = held_by(thing) if isinstance(thing, FunctionType) else _own_values(thing)
            self._queue(each for each in held.values() if isinstance(each, FunctionType))
        for name in ("__func__", "__wrapped__", "fget", "func"):
            if not isinstance(thing, type) and callable(inner := getattr(thing, name, None)):
                self._todo.append(inner)

    def _visit_class(self, cls: type) -> None:
        self._todo += cls.__bases__
        # A type that SWIG has made names no module.
        if not self._is_users(getattr(cls, "__module__", None)) or issubclass(cls, Enum):
            return
        for name, value in list(vars(cls).items()):
            if isinstance(value, _CODE) or hasattr(type(value), "__get__"):
                self._todo.append(value)
            elif not name.startswith(("__", "_abc_", "_is_protocol")):
                self._note(f"{cls.__module__}.{cls.__qualname__}", cls, name, value)

    def _visit_function(self, function: FunctionType) -> None:
        self.functions.append(function)
        namespace, code = function.__globals__, function.__code__
        self._namespaces[id(namespace)] = namespace, len(namespace)
        names = _names(code)
        self.runs_a_loop = self.runs_a_loop or bool(names & _RUN_A_LOOP)
        self._words.update(names, (each for each in code.co_consts if type(each) is str))
        self._computes_names = self._computes_names or bool(names & _TAKE_ANY_NAME)
        if "globals" in names:
            self._queue([sys.modules.get(function.__module__)])
        if _imports(code):
            package = namespace.get("__package__")
            self._queue(sys.modules.get(n) or sys.modules.get(f"{package}.{n}") for n in names)
        if not self._by_name_only:
            self._visit_parts(function)
        for name in sorted(names & namespace.keys()):
            if isinstance(value := namespace[name], _CODE) and not isinstance(value, ModuleType):
                self._todo.append(value)
        # Reading the bytecode is slow, and needed only for modules and data.
        found = (namespace[name] for name in names & namespace.keys())
        if _imports(code) or any(not isinstance(each, type | FunctionType) for each in found):
            for chain in _chains(code):
                self._follow(function.__module__, namespace, chain)

    def _visit_parts(self, function: FunctionType) -> None:
        """Its attributes, and the defaults that can change in place."""
        owner = f"{function.__module__}.{function.__qualname__}"
        has_own_name = "<" not in owner  # Several that one factory has made would be mixed up.
        for name, value in vars(function).items():
            if isinstance(value, MappingProxyType):  # That of `singledispatch`.
                self._queue(value.values())
            elif has_own_name and is_data(value) and not name.startswith("__"):
                self._note(owner, vars(function), name, value)
        defaults = *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()
        for place, value in enumerate(defaults):
            if has_own_name and (type(value).__hash__ is None or is_generator(value)):
                self._note(owner, {(name := f"<default {place}>"): value}, name, value)

    def _queue(self, things: Iterable[object]) -> None:
        self._todo += [each for each in things if each is not None and id(each) not in self._seen]

    def _follow(self, module: str, namespace: dict[str, Any], chain: tuple[str, ...]) -> None:
        """`chain` is a global name, and the attributes that the code takes of it."""
        name, *rest = chain
        value = namespace.get(name, sys.modules.get(name))  # A function may import it itself.
        while isinstance(value, ModuleType) and rest:
            module, namespace, name = value.__name__, vars(value), rest.pop(0)
            value = namespace.get(name)
        if isinstance(value, _CODE) or hasattr(type(value), "__get__"):
            self._queue([value])
        elif name in namespace and self._is_users(module) and not name.startswith("__"):
            self._note(module, namespace, name, value)

    def _note(self, owner: str, holder: Any, name: str, value: object) -> None:
        holders = self._holders.setdefault(f"{owner}:{name}", [])
        if not any(holder is known for known in holders):
            holders.append(holder)
        self._queue([type(value)])
        if isinstance(value, dict | list | tuple) and len(value) < 1000:
            self._queue(filter(callable, value.values() if isinstance(value, dict) else value))


def _own_values(thing: object) -> Mapping[str, Any]:
    """Asking a `partial` for its attributes would give it some, and so change its digest."""
    return attributes(thing) if is_pure_python(type(thing)) else {}


def _is_of_a_private_generator(method: object) -> bool:
    return is_generator(owner := getattr(method, "__self__", None)) and not module_of_global(owner)


def _package(module: object) -> str:
    return str(module or "builtins").partition(".")[0]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@lru_cache(4096)
def _names(code: CodeType) -> frozenset[str]:
    return frozenset(name for each in _nested(code) for name in each.co_names)


def _imports(code: CodeType) -> bool:
    return any(dis.opmap["IMPORT_NAME"] in each.co_code[::2] for each in _nested(code))


@lru_cache(4096)
def _chains(code: CodeType) -> list[tuple[str, ...]]:
    """Such as `("np", "random", "rand")`."""
    chains: list[list[str]] = []
    for each in _nested(code):
        imported, is_open = set[str](), False
        for instruction in dis.get_instructions(each):
            operation, name = instruction.opname, instruction.argval
            if operation == "IMPORT_NAME":
                imported.add(name)
            if operation == "LOAD_GLOBAL" or (
                operation.startswith("LOAD_FAST") and name in imported
            ):
                chains.append([name])
                is_open = True
            elif is_open and operation in ("LOAD_ATTR", "LOAD_METHOD"):
                chains[-1].append(name)
            elif operation != "EXTENDED_ARG":
                is_open = False
    return sorted(set(map(tuple, chains)))
