"""PettingZoo's turn-based games, by id or live."""

import importlib
import pkgutil
import re
import sys
import warnings
from typing import Any

from wuuct import ConfigError, Environment, Family
from wuuct.extend import import_extra, missing_extra

_ADAPTER_OPTIONS = ("see_hidden", "stochastic", "grid", "saving")
_PACKAGES = ("classic", "butterfly", "sisl", "atari")


def adapt(obj: Any, /, **options: Any) -> Environment | None:
    pettingzoo = sys.modules.get("pettingzoo")
    if pettingzoo is None or not isinstance(obj, pettingzoo.AECEnv | pettingzoo.ParallelEnv):
        return None
    if unknown := [name for name in options if name not in _ADAPTER_OPTIONS]:
        known = ", ".join(_ADAPTER_OPTIONS)
        raise ConfigError(f"adapt() has no option {unknown[0]!r}. Its options: {known}")
    from wuuct_envs.pettingzoo.probing import build_adapter

    return build_adapter(obj, **options)


def _modules(packages: tuple[str, ...]) -> dict[str, str]:
    """By the name of a game, with its version."""
    folders = import_extra("pettingzoo", "pettingzoo").__path__
    return {
        module.name: f"pettingzoo.{package}.{module.name}"
        for package in packages
        for module in pkgutil.iter_modules([f"{folder}/{package}" for folder in folders])
        if re.search(r"_v\d+$", module.name)
    }


def _make(id: str, /, **options: Any) -> Environment | None:
    name, modules = id.rpartition("/")[2], _modules(_PACKAGES)
    versions = [known for known in modules if name in (known, known.rpartition("_v")[0])]
    if not versions:
        return None
    if not (module := modules[max(versions)]).startswith("pettingzoo.classic."):
        raise ConfigError(f"{id} cannot be searched: its players move at once, not in turn")
    own = {option: options.pop(option) for option in _ADAPTER_OPTIONS if option in options}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            game = importlib.import_module(module).env(**options)
    except ImportError as error:
        raise missing_extra(f"{id} needs {error.name or 'a package'}", "pettingzoo") from error
    except TypeError as error:
        raise ConfigError(f"wrong options for {id}: {error}") from error
    game.reset(seed=0)
    return adapt(game, **own)


def _ids() -> list[str]:
    return [f"pettingzoo/{name}" for name in _modules(("classic",)) if not name.startswith("rps_")]


FAMILY = Family(ids=_ids, make=_make)
