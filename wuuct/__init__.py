"""Parallel Monte Carlo Tree Search (WU-UCT) for any Python simulator."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from wuuct.checks.checker import check_env
from wuuct.checks.findings import CheckReport, Finding
from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action, AsyncEnvironment, Environment
from wuuct.contracts.policy import BatchPolicy, Policy
from wuuct.contracts.results import ActionStats, Line, Move, SearchResult, SearchStats, SearchTree
from wuuct.contracts.sampling import Sampled
from wuuct.errors import (
    ConfigError,
    EpisodeOverError,
    FileFormatError,
    InvalidEnvironmentError,
    MissingExtraError,
    PlannerClosedError,
    PolicyError,
    RegistryError,
    SimulationError,
    WorkerError,
    WuuctError,
)
from wuuct.planning.blocking import search
from wuuct.planning.planner import Planner
from wuuct.registry import Family, adapt, env_ids, make, register

if TYPE_CHECKING:
    from wuuct import extend as extend
    from wuuct import passrate as passrate

__version__ = "0.2.0"

__all__ = [
    "Action",
    "ActionStats",
    "AsyncEnvironment",
    "BatchPolicy",
    "CheckReport",
    "ConfigError",
    "Environment",
    "EpisodeOverError",
    "Family",
    "FileFormatError",
    "Finding",
    "InvalidEnvironmentError",
    "Line",
    "MissingExtraError",
    "Move",
    "Planner",
    "PlannerClosedError",
    "Policy",
    "PolicyError",
    "RegistryError",
    "Sampled",
    "SearchConfig",
    "SearchResult",
    "SearchStats",
    "SearchTree",
    "SimulationError",
    "WorkerError",
    "WuuctError",
    "adapt",
    "check_env",
    "env_ids",
    "make",
    "register",
    "search",
]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> ModuleType:
        # Loaded on first use, because most programs need neither.
        if name in ("extend", "passrate"):
            return importlib.import_module(f"wuuct.{name}")
        raise AttributeError(f"module 'wuuct' has no attribute {name!r}")
