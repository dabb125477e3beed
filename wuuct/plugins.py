"""Entry points, loaded on first use."""

import inspect
import os
import sys
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wuuct.contracts.policy import Policy
from wuuct.contracts.validation import suggest
from wuuct.errors import ConfigError, PolicyError, RegistryError, WuuctError

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint


def entry_points(group: str) -> dict[str, list["EntryPoint"]]:
    """The group's entries by name. More than one under a name is a clash."""
    entries: dict[str, list[EntryPoint]] = {}
    for entry in _installed(group, tuple(map(_last_change, sys.path))):
        entries.setdefault(entry.name, []).append(entry)
    return entries


@lru_cache(8)
def _installed(group: str, folders: tuple[tuple[str, int], ...]) -> tuple["EntryPoint", ...]:
    """Reading them takes longer than a short search, so it waits for a folder to change."""
    from importlib import metadata  # Workers never need it, and it is slow to import.

    return tuple(metadata.entry_points(group=group))


def _last_change(folder: str) -> tuple[str, int]:
    try:
        return folder, os.stat(folder or ".").st_mtime_ns
    except OSError:
        return folder, 0


def load_entry(entries: list["EntryPoint"]) -> Any:
    entry = entries[0]
    if len({other.value for other in entries}) > 1:
        owners = " and ".join(other.value for other in entries)
        raise RegistryError(f"{entry.name!r} is claimed by both {owners}: uninstall or rename one")
    try:
        return entry.load()
    except WuuctError:
        raise
    except (Exception, SystemExit) as error:
        raise RegistryError(
            f"the plug-in {entry.name!r} ({entry.value}) does not load: "
            f"{type(error).__name__}: {error}"
        ) from error


def call_factory(id: str, factory: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Call the factory, with a clear error for options that it does not take."""
    try:
        signature = inspect.signature(factory)
    except ValueError:
        return factory(**options)
    try:
        signature.bind(**options)
    except TypeError as error:
        names = ", ".join(signature.parameters) or "none"
        raise ConfigError(f"wrong options for {id}: {error}. Its options: {names}") from None
    return factory(**options)


def load_policy(policy: Policy | str | os.PathLike[str] | None, /, **options: Any) -> Policy:
    """A `wuuct.policies` entry is a name with a factory, or `*.suffix` with a file's loader."""
    if isinstance(policy, Policy):
        return policy
    if policy is None or policy == "uniform":
        if options:
            raise ConfigError("the uniform policy takes no options: name one with --policy")
        return Policy()
    if not isinstance(policy, str | os.PathLike):
        raise ConfigError(f"policy must be a Policy instance, a path or a name, not {policy!r:.60}")
    entries = entry_points("wuuct.policies")
    name = os.fspath(policy)
    pattern = "*" + Path(name).suffix.lower()
    factory: Callable[..., Any]
    if pattern in entries:
        factory = partial(load_entry(entries[pattern]), name)
    elif name in entries:
        factory = load_entry(entries[name])
    elif Path(name).suffix:
        raise PolicyError(f"{name} is not an .onnx file: export it, or see `wuuct distill --help`")
    else:
        names = ["uniform", *(known for known in entries if not known.startswith("*"))]
        hint = suggest(name, names) or " Run `wuuct policies` for the list."
        raise PolicyError(f"there is no policy {name!r}.{hint}")
    loaded: Policy = call_factory(name, factory, options)
    return loaded
