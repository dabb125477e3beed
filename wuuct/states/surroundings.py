"""What an environment's code uses outside its instance: module data, generators, event loops."""

import dis
import sys
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum
from functools import lru_cache
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from wuuct.states.generators import generators_in, is_generator, numpy_global, python_global

_HOLD_NO_USER_DATA = frozenset({"wuuct", "wuuct_envs", "wuuct_policies", "gymnasium", "numpy"})
_RUN_A_LOOP = frozenset({"run_until_complete", "run_forever"})
_GLOBALS = {"random": python_global, "numpy.random": numpy_global}
_CODE = (type, FunctionType, ModuleType, MethodType, BuiltinFunctionType)


class Surroundings:
    """Found by following the global names of the user's code, from these classes and functions.

    Of installed libraries, it reads only the packages of the `owners`.
    """

    def __init__(self, owners: Sequence[type], others: Iterable[object] = ()) -> None:
        self.runs_a_loop = False
        self.functions: list[FunctionType] = []
        self._holders: dict[str, list[Any]] = {}
        self._shared: dict[int, Any] = {}
        self._namespaces: dict[int, tuple[dict[str, Any], int]] = {}
        self._seen: set[int] = set()
        self._todo = [*owners, *others]
        self._packages = {_package(owner.__module__) for owner in owners}
        while self._todo:
            self._visit(self._todo.pop())

    @property
    def is_outdated(self) -> bool:
        """Has a module gained a name since?"""
        return any(len(names) != count for names, count in self._namespaces.values())

    def data(self) -> dict[str, Any]:
        """The present values of the module and class variables, by `module:name`."""
        found = {}
        for place, holders in self._holders.items():
            names = holders[0] if isinstance(holders[0], dict) else vars(holders[0])
            if (name := place.rpartition(":")[2]) in names and not isinstance(names[name], _CODE):
                found[place] = names[name]
        return found

    def generators(self) -> list[Any]:
        """Those that the code shares with the rest of its process."""
        return list({**self._shared, **{id(g): g for g in generators_in(self.data())}}.values())

    def holders(self, place: str) -> list[Any]:
        """The classes or namespaces with this variable, also if the code was not seen to use it."""
        module = sys.modules.get(place.rpartition(":")[0])
        return self._holders.get(place) or ([vars(module)] if module else [])

    def _is_users(self, module: object) -> bool:
        package = _package(module)
        if package in _HOLD_NO_USER_DATA or package in sys.stdlib_module_names:
            return False
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        return package in self._packages or "-packages" not in file

    def _visit(self, thing: Any) -> None:
        if id(thing) in self._seen:
            return
        self._seen.add(id(thing))
        if is_generator(owner := getattr(thing, "__self__", None)):
            self._share(owner)  # As after `from random import choice`.
        elif isinstance(thing, type):
            self._visit_class(thing)
        elif isinstance(thing, FunctionType):
            if self._is_users(thing.__module__):
                self._visit_function(thing)
            elif thing.__module__ == "asyncio.runners":
                self.runs_a_loop = True
        for name in ("__func__", "__wrapped__", "fget", "func"):
            if not isinstance(thing, type) and callable(inner := getattr(thing, name, None)):
                self._todo.append(inner)

    def _visit_class(self, cls: type) -> None:
        self._todo += cls.__bases__
        if not self._is_users(cls.__module__) or issubclass(cls, Enum):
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
        for name in sorted(names & namespace.keys()):
            if isinstance(value := namespace[name], _CODE) and not isinstance(value, ModuleType):
                self._todo.append(value)
                self._visit_library(value.__module__, [name, *names & {"rvs"}])
        # Reading the bytecode is slow, and needed only for modules and data.
        found = (namespace[name] for name in names & namespace.keys())
        if _imports(code) or any(not isinstance(each, type | FunctionType) for each in found):
            for chain in _chains(code):
                self._follow(function.__module__, namespace, chain)

    def _follow(self, module: str, namespace: dict[str, Any], chain: tuple[str, ...]) -> None:
        """`chain` is a global name, and the attributes that the code takes of it."""
        name, *rest = chain
        value = namespace.get(name, sys.modules.get(name))  # A function may import it itself.
        while isinstance(value, ModuleType) and rest:
            self._visit_library(module := value.__name__, rest)
            if module == "numpy" and rest[0] == "random":
                numpy_global()  # NumPy imports that module on first use.
            namespace, name = vars(value), rest.pop(0)
            value = namespace.get(name)
        if isinstance(value, ModuleType):
            if value.__name__ in _GLOBALS:  # It is passed on, as in `rng = rng or random`.
                self._share(_GLOBALS[value.__name__]())
        elif module == "numpy.random" and not isinstance(value, type) and name != "default_rng":
            self._share(numpy_global())
        elif isinstance(value, _CODE) or hasattr(type(value), "__get__"):
            self._todo.append(value)
        elif name in namespace and self._is_users(module) and not name.startswith("__"):
            self._note(module, namespace, name, value)
            self._visit_library(type(value).__module__, rest)

    def _share(self, generator: Any) -> None:
        self._shared[id(generator)] = generator

    def _visit_library(self, module: object, names: Iterable[str]) -> None:
        """SciPy, NetworkX and pandas draw from the global generators unless told otherwise."""
        package = _package(module)
        if package in _HOLD_NO_USER_DATA or package in sys.stdlib_module_names:
            return
        if not self._is_users(module) and any(
            n in ("rvs", "sample") or "random_" in n for n in names
        ):
            self._share(python_global())
            self._share(numpy_global())

    def _note(self, owner: str, holder: Any, name: str, value: object) -> None:
        holders = self._holders.setdefault(f"{owner}:{name}", [])
        if not any(holder is known for known in holders):
            holders.append(holder)
        self._todo.append(type(value))
        if isinstance(value, dict | list | tuple) and len(value) < 1000:
            self._todo += filter(callable, value.values() if isinstance(value, dict) else value)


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
