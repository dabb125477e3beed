"""Finding environments by id."""

import hashlib
import importlib
import importlib.util
import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, overload

import cloudpickle

from wuuct.contracts.environment import Environment
from wuuct.contracts.validation import suggest
from wuuct.errors import ConfigError, RegistryError, WuuctError
from wuuct.plugins import call_factory, entry_points, load_entry

logger = logging.getLogger("wuuct")

Factory = TypeVar("Factory", bound=Callable[..., Any] | str)

_GROUP = "wuuct.envs"
_registered: dict[str, Callable[..., Any] | str] = {}


@dataclass(frozen=True)
class Family:
    """Many ids behind one entry point, whose name is a pattern such as `prefix/*`."""

    ids: Callable[[], Iterable[str]]
    make: Callable[..., Environment | None]
    """Takes the id and the options. Returns None for an id that it does not know."""


@overload
def register(id: str) -> Callable[[Factory], Factory]: ...
@overload
def register(id: str, factory: Factory) -> Factory: ...
def register(id: str, factory: Any = None) -> Any:
    """Give an id to a class, a function or a `"module:Factory"` text. Also a decorator."""
    if not isinstance(id, str) or not id or any(c in ":*" or c.isspace() for c in id):
        raise ConfigError(
            f"an id is text without spaces, ':' or '*', such as 'my/maze', not {id!r}"
        )
    if factory is None:
        return lambda decorated: register(id, decorated)
    if not (callable(factory) or (isinstance(factory, str) and _is_reference(factory))):
        raise ConfigError(f"the factory of {id!r} must be a class, a function or 'module:Factory'")
    if id in _registered or _plugin_has(id, factory):
        raise RegistryError(f"the id {id!r} is taken: choose another")
    _registered[id] = factory
    return factory


def make(id: str, /, **options: Any) -> Environment:
    """Build an environment from an id, `package.module:Factory` or `file.py:Factory`."""
    if not isinstance(id, str):
        raise ConfigError(f"id must be text, not {id!r:.60}: wuuct.adapt() takes objects")
    entries = entry_points(_GROUP)
    factory = _registered.get(id)
    if factory is None and id in entries and "*" not in id:
        factory = load_entry(entries[id])
    if factory is None and _is_reference(id):
        factory = id
    if factory is not None:
        factory = _resolve(factory) if isinstance(factory, str) else factory
        return adapt(call_factory(id, factory, options))
    for family in _families_for(id):
        env = family.make(id, **options)
        if env is not None:
            return env
    hint = suggest(id, env_ids()) or " Run `wuuct envs` for the list."
    raise RegistryError(f"there is no environment {id!r}.{hint}")


def adapt(obj: object, /, **options: Any) -> Environment:
    """Wrap another library's live environment. Each `wuuct.adapters` entry is asked in turn."""
    if isinstance(obj, Environment):
        if options:
            raise ConfigError(f"{obj.display_name()} needs no adapter, and so takes no options")
        return obj
    for entries in entry_points("wuuct.adapters").values():
        try:
            adapter = load_entry(entries)
        except WuuctError as error:
            logger.warning("%s", error)
            continue
        env: Environment | None = adapter(obj, **options)
        if env is not None:
            return env
    raise ConfigError(f"no adapter takes {obj!r:.60}: subclass wuuct.Environment")


def env_ids() -> list[str]:
    """Every known id. A plug-in that does not load is logged and left out."""
    ids = set(_registered)
    for name, entries in entry_points(_GROUP).items():
        try:
            ids.update(load_entry(entries).ids() if "*" in name else [name])
        except Exception as error:
            level = logging.INFO if isinstance(error, ImportError) else logging.WARNING
            logger.log(level, "%s is left out: %s", name, error)
    return sorted(ids, key=str.lower)


def _families_for(id: str) -> Iterator[Family]:
    """The families whose pattern fits, longest pattern first."""
    entries = entry_points(_GROUP)
    for name in sorted(entries, key=len, reverse=True):
        if "*" in name and fnmatchcase(id.lower(), name.lower()):
            yield load_entry(entries[name])


def _plugin_has(id: str, factory: Any) -> bool:
    entries = entry_points(_GROUP)
    if id in entries:
        # A plug-in may name one class both in its entry point and with the decorator.
        own = f"{getattr(factory, '__module__', '')}:{getattr(factory, '__qualname__', '')}"
        return entries[id][0].value != own
    try:
        return any(id in family.ids() for family in _families_for(id))
    except WuuctError:
        return False


def _is_reference(text: str) -> bool:
    place, _, attribute = text.rpartition(":")
    return bool(place) and all(part.isidentifier() for part in attribute.split("."))


def _resolve(reference: str) -> Callable[..., Any]:
    place, _, attribute = reference.rpartition(":")
    try:
        found: Any = (
            _import_file(place) if place.endswith(".py") else importlib.import_module(place)
        )
    except WuuctError:
        raise
    except (Exception, SystemExit) as error:
        raise RegistryError(f"{place} does not load: {type(error).__name__}: {error}") from error
    for name in attribute.split("."):
        if not hasattr(found, name):
            raise RegistryError(f"{place} has no {name!r}.{suggest(name, dir(found))}")
        found = getattr(found, name)
    if not callable(found):
        raise RegistryError(f"{reference} must be a class or function that makes an environment")
    factory: Callable[..., Any] = found
    return factory


def _import_file(file: str) -> ModuleType:
    path = Path(file).expanduser().resolve()
    if not path.is_file():
        raise RegistryError(f"there is no file {file}")
    name = f"wuuct_file_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        # As under `python file.py`, the file can import its neighbours.
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
        cloudpickle.register_pickle_by_value(module)  # Workers cannot import it by name.
    return sys.modules[name]
