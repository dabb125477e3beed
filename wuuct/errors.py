"""Every error that the library raises."""

import importlib
import re
import shutil
import sys
from types import ModuleType
from typing import Any


class WuuctError(Exception):
    """Root of the errors that the library raises."""

    result: Any = None
    """Where a search failed after some simulations, its `SearchResult` so far."""


class ConfigError(WuuctError, ValueError):
    """A setting, option or argument is invalid."""


class FileFormatError(WuuctError, ValueError):
    """A file cannot be read, is damaged, or could mean two things."""


class RegistryError(WuuctError, LookupError):
    """An id is unknown or taken, or its plug-in does not load."""


class MissingExtraError(WuuctError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class InvalidEnvironmentError(WuuctError):
    """An environment breaks its contract, so a plan made with it would be wrong."""


class PolicyError(WuuctError):
    """A policy does not load, does not fit the environment, or gives invalid numbers."""


class EpisodeOverError(WuuctError):
    """There is no move to make: the episode has ended or has not begun."""


class SimulationError(WuuctError):
    """An environment or policy raised. The text holds its type, message and traceback."""


class WorkerError(WuuctError):
    """Workers do not start, or a task kills or hangs every worker that runs it."""


class PlannerClosedError(WuuctError, RuntimeError):
    """The planner is not open."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise missing_extra(f"{error.name or module} is not installed", extra) from error


def missing_extra(problem: str, extra: str) -> MissingExtraError:
    """The command names the extra's own packages, since wuuct itself is on no index."""
    import shlex
    from importlib import metadata, util

    try:
        declared = [each.partition(";") for each in metadata.requires("wuuct") or ()]
    except metadata.PackageNotFoundError:
        declared = []
    marker = re.compile(rf"extra == .{extra}.")
    packages = [package.strip() for package, _, where in declared if marker.search(where)]
    installer = [sys.executable, "-m", "pip", "install"]
    if util.find_spec("pip") is None and shutil.which("uv"):
        installer = ["uv", "pip", "install", "--python", sys.executable]
    command = shlex.join([*installer, *(packages or [f".[{extra}]"])])
    return MissingExtraError(f"{problem} (the {extra} extra): run {command}")
