"""What authors of adapters, policies and commands need beyond the top-level names."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from wuuct.checks.trials import Chance, compare_copies, play_at_random, saving_error
from wuuct.cli.progress import progress_line
from wuuct.contracts.adapter import Adapter
from wuuct.contracts.environment import Reward
from wuuct.contracts.policy import Prior, Value, prior_weights
from wuuct.contracts.sampling import Box
from wuuct.contracts.text import printable
from wuuct.contracts.validation import check_choice, check_integer, check_number, suggest
from wuuct.errors import import_extra, missing_extra
from wuuct.planning.episode import Episode
from wuuct.planning.jobs import worker_map
from wuuct.plugins import call_factory, load_policy
from wuuct.states.attributes import attributes, dump_parts, overwrite
from wuuct.states.digests import digest
from wuuct.states.generators import (
    borrowed,
    generator_state,
    generators_in,
    reseed_generators,
    set_generator_state,
)
from wuuct.states.global_generators import global_generators
from wuuct.states.imprints import Imprints, is_data
from wuuct.states.transport import freeze, load_parts, thaw
from wuuct.support.files import atomic_path, require_writable
from wuuct.support.fingerprints import code_fingerprint, fingerprint_of
from wuuct.support.policy_play import play_policy, policy_action
from wuuct.support.textfiles import read_text
from wuuct.tasks.stepping import any_actions, distinct_actions
from wuuct.tasks.traits import undeclared_chance
from wuuct.workers.loops import run
from wuuct.workers.sizing import usable_cores

if TYPE_CHECKING:
    from wuuct.cli import options

__all__ = [
    "Adapter",
    "Box",
    "Chance",
    "Episode",
    "Imprints",
    "Prior",
    "Reward",
    "Value",
    "any_actions",
    "atomic_path",
    "attributes",
    "borrowed",
    "call_factory",
    "check_choice",
    "check_integer",
    "check_number",
    "code_fingerprint",
    "compare_copies",
    "digest",
    "distinct_actions",
    "dump_parts",
    "fingerprint_of",
    "freeze",
    "generator_state",
    "generators_in",
    "global_generators",
    "import_extra",
    "is_data",
    "load_parts",
    "load_policy",
    "missing_extra",
    "options",
    "overwrite",
    "play_at_random",
    "play_policy",
    "policy_action",
    "printable",
    "prior_weights",
    "progress_line",
    "read_text",
    "require_writable",
    "reseed_generators",
    "run",
    "saving_error",
    "set_generator_state",
    "suggest",
    "thaw",
    "undeclared_chance",
    "usable_cores",
    "worker_map",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> ModuleType:
        # Loaded on first use, because it needs Typer.
        if name == "options":
            return importlib.import_module("wuuct.cli.options")
        raise AttributeError(f"module 'wuuct.extend' has no attribute {name!r}")
