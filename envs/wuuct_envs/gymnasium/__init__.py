"""Gymnasium environments, by id or live."""

from typing import Any

import ale_py
import gymnasium

from wuuct import ConfigError, Environment, Family, MissingExtraError, RegistryError
from wuuct.extend import missing_extra
from wuuct_envs.gymnasium.probing import build_adapter

gymnasium.register_envs(ale_py)
ale_py.ALEInterface.setLoggerMode(ale_py.LoggerMode.Error)  # No banner for every copy.

_ADAPTER_OPTIONS = ("grid", "stochastic", "saving")


def adapt(obj: Any, /, **options: Any) -> Environment | None:
    if not isinstance(obj, gymnasium.Env):
        return None
    known = (*_ADAPTER_OPTIONS, "observation", "info")
    if unknown := [name for name in options if name not in known]:
        raise ConfigError(f"adapt() has no option {unknown[0]!r}. Its options: {', '.join(known)}")
    return build_adapter(obj, **options)


def _make(id: str, /, **options: Any) -> Environment | None:
    own = {name: options.pop(name) for name in _ADAPTER_OPTIONS if name in options}
    errors = gymnasium.error
    if ":" not in id and not any(known.rsplit("-v", 1)[0] == id or known == id for known in _ids()):
        return None
    try:
        env = gymnasium.make(id, **options)
    except errors.DependencyNotInstalled as error:
        if "box2d" in str(error).lower():
            raise missing_extra(f"{id} needs Box2D", "box2d") from error
        raise MissingExtraError(str(error)) from error
    except (errors.Error, ImportError) as error:
        raise RegistryError(f"{id} does not load: {error}") from error
    except TypeError as error:
        cause = str(error).partition(" was raised from")[0]
        raise ConfigError(f"wrong options for {id}: {cause}") from error
    return build_adapter(env, **own)


def _ids() -> list[str]:
    return list(gymnasium.registry)


FAMILY = Family(ids=_ids, make=_make)
