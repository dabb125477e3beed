"""Flags that mean the same in every command."""

import ast
from pathlib import Path
from typing import Annotated, Any

import typer

from wuuct.contracts.config import SearchConfig, with_budget
from wuuct.contracts.validation import check_integer
from wuuct.errors import ConfigError

__all__ = [
    "ROUNDS",
    "EnvId",
    "EnvOptions",
    "Json",
    "MaxMoves",
    "Output",
    "PolicyOptions",
    "Preset",
    "Seed",
    "Settings",
    "Simulations",
    "WorkerCount",
    "build_config",
    "parse_pairs",
]
"""Those that plug-ins may use."""

EnvId = Annotated[
    str, typer.Argument(metavar="ID", help="From `wuuct envs`, module:Factory or file.py:Factory.")
]
EnvOptions = Annotated[
    list[str] | None,
    typer.Option("--option", "-o", metavar="NAME=VALUE", help="An option of the environment."),
]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Any field of SearchConfig.")
]
Simulations = Annotated[int | None, typer.Option(help="Simulations for each decision.")]
Seconds = Annotated[float | None, typer.Option(help="Time for each decision.")]
EnvSteps = Annotated[int | None, typer.Option(help="Environment steps for each decision.")]
WorkerCount = Annotated[
    int | None, typer.Option(help="Processes; 0 runs inline. Default: what suits the machine.")
]
ExpansionWorkers = Annotated[int, typer.Option(help="Separate processes for expansion.")]
Parallelism = Annotated[int | None, typer.Option(help="Simulations in flight.")]
AlgorithmName = Annotated[str | None, typer.Option(help="wu-uct, uct, leaf, tree or root.")]
Preset = Annotated[
    str | None, typer.Option(help="auto or paper. Default: the environment's recommended settings.")
]
PolicyName = Annotated[
    str | None, typer.Option(metavar="NAME_OR_FILE", help="Guides expansion and rollouts.")
]
PolicyOptions = Annotated[
    list[str] | None,
    typer.Option("--policy-option", metavar="NAME=VALUE", help="An option of the policy."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run the tasks on this Dask cluster, which you trust."),
]
Seed = Annotated[
    int, typer.Option(min=0, help="Seeds the run. Episode or level n, from 0, has it plus n.")
]
ROUNDS = typer.Option(min=1, help="Repeats: of bench's timing, or of distill's play and fit.")
Episodes = Annotated[int, typer.Option(min=1, help="Episodes to play.")]
MaxMoves = Annotated[int | None, typer.Option(min=1, help="End an episode after this many moves.")]
Output = Annotated[Path, typer.Option(metavar="FILE", help="Where the result goes.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write an .html page that needs no network.")
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="A .png, .svg or .pdf.")]

_WORDS = {"true": True, "false": False, "none": None, "null": None}


def parse_pairs(flag: str, pairs: list[str] | None) -> dict[str, Any]:
    """NAME=VALUE pairs. A value is a Python literal, true, false or none; or else text."""
    values: dict[str, Any] = {}
    for pair in pairs or ():
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not (name and equals):
            raise ConfigError(f"{flag} takes NAME=VALUE, not {pair!r}")
        values[name.replace("-", "_")] = _parse_value(text)
    return values


def parse_list(values: list[str]) -> list[str]:
    """A flag that may be repeated, and may hold several values with commas between."""
    parts = (part.strip() for value in values for part in value.split(","))
    return list(dict.fromkeys(filter(None, parts)))


def parse_counts(flag: str, values: list[str], low: int) -> set[int]:
    return {check_integer(flag, _parse_value(part), low) for part in parse_list(values) or [""]}


def _parse_value(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, RecursionError, MemoryError):
        return text


def build_config(
    recommended: SearchConfig, preset: str | None, settings: list[str] | None, **flags: Any
) -> SearchConfig:
    """The preset or the recommended settings, changed by `--set` and the flags that were given."""
    config = recommended if preset is None else SearchConfig.preset(preset)
    changes = parse_pairs("--set", settings)
    changes.update({name: value for name, value in flags.items() if value is not None})
    return with_budget(config, **changes)
