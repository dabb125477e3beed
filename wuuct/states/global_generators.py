"""The generators behind the functions of `random`, `numpy.random` and PyTorch."""

import importlib
import sys
from functools import cache
from operator import attrgetter
from typing import Any

PLACES = {
    "random": "random.__self__",
    "numpy.random": "mtrand._rand",
    "torch": "default_generator",
}
_KINDS = frozenset({"Random", "RandomState", "Generator"})


@cache
def global_generator(module: str) -> Any:
    return attrgetter(PLACES[module])(importlib.import_module(module))


def modules_with_generators() -> list[str]:
    """Those that are imported. Nothing can have drawn from the others."""
    return [name for name in PLACES if sys.modules.get(name)]


def global_generators() -> list[Any]:
    """Those of `random` and NumPy, and PyTorch's if it is imported."""
    importlib.import_module("numpy.random")
    return list(map(global_generator, modules_with_generators()))


def module_of_global(value: object) -> str | None:
    """None unless it is one of them. SciPy's distributions, for one, keep NumPy's."""
    modules = modules_with_generators() if type(value).__name__ in _KINDS else ()
    return next((module for module in modules if value is global_generator(module)), None)
