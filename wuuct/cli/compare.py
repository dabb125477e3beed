"""`wuuct compare`."""

import dataclasses
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

import wuuct
from wuuct.cli import options
from wuuct.cli.cluster import dask_executor
from wuuct.cli.loading import open_env, open_policy
from wuuct.cli.progress import progress_line
from wuuct.cli.text import json_lines, print_table
from wuuct.contracts.config import with_budget
from wuuct.contracts.text import printable
from wuuct.experiments import comparison
from wuuct.experiments.comparison import Entry, Row
from wuuct.experiments.episode_log import EpisodeLog
from wuuct.experiments.matches import Arena, play_episodes, simplest_equivalent
from wuuct.experiments.plots import plot_comparison
from wuuct.support.fingerprints import fingerprint, policy_fingerprint
from wuuct.support.plotting import require_plottable
from wuuct.workers.loops import run

ALL_ALGORITHMS = "wu-uct,uct,leaf,tree,tree:virtual_visits=1,root"
_SHARED_BY_ALL = {"algorithm", "parallelism"}


def compare(
    ids: Annotated[list[str], typer.Argument(metavar="ID...", help="The environments.")],
    algorithm: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[:SETTING=VALUE],...",
            help=f"The others are tested against the first. Default: {ALL_ALGORITHMS}.",
        ),
    ] = None,
    parallelism: Annotated[
        list[str] | None, typer.Option(metavar="N,...", help="Simulations in flight. Default: 16.")
    ] = None,
    simulations: options.Simulations = None,
    seconds: options.Seconds = None,
    env_steps: options.EnvSteps = None,
    workers: options.WorkerCount = None,
    expansion_workers: options.ExpansionWorkers = 0,
    preset: options.Preset = None,
    settings: options.Settings = None,
    option: options.EnvOptions = None,
    policy: options.PolicyName = None,
    policy_option: options.PolicyOptions = None,
    scheduler: options.Scheduler = None,
    seed: options.Seed = 0,
    episodes: options.Episodes = 10,
    max_moves: options.MaxMoves = None,
    output: options.Output = Path("wuuct-compare.jsonl"),
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Play algorithms on the same seeds, and test the differences in score.

    Each episode is saved to --output as it ends. Repeat the command to resume.
    """
    algorithms = {
        label: _settings_of(label) for label in options.parse_list(algorithm or [ALL_ALGORITHMS])
    }
    levels = sorted(options.parse_counts("--parallelism", parallelism or ["16"], 1))
    if not algorithms:
        raise wuuct.ConfigError(f"--algorithm takes names, such as {ALL_ALGORITHMS}")
    comparison.scipy_stats()
    if plot is not None:
        require_plottable(plot)
    log = EpisodeLog(output)
    with ExitStack() as stack:
        write = stack.enter_context(json_lines()) if json else None
        env_options = options.parse_pairs("--option", option)
        policy_options = options.parse_pairs("--policy-option", policy_option)
        pools = {"workers": workers, "expansion_workers": expansion_workers}
        executor = stack.enter_context(dask_executor(scheduler))
        arenas = {}
        for id in ids:
            env, guide = open_env(stack, id, option, seed), open_policy(policy, policy_option)
            config = options.build_config(
                _by_descent(guide.recommended_config(env)),
                preset,
                settings,
                simulations=simulations,
                seconds=seconds,
                env_steps=env_steps,
            )
            description = {
                "env": id,
                "options": _as_text(env_options),
                "policy": policy,
                "policy_options": _as_text(policy_options),
                "cluster": scheduler is not None,
                **pools,
            }
            origin = fingerprint(env) + policy_fingerprint(guide)
            planning = {**pools, "executor": executor}
            arenas[id] = Arena(env, guide, config, planning, max_moves, description, origin)
        seeds = range(seed, seed + episodes)
        rows = comparison.compare(
            run(_play(arenas, algorithms, not algorithm, levels, seeds, log, output))
        )
        if write is None:
            _print_rows(rows)
        else:
            for row in rows:
                write(dataclasses.asdict(row))
    if plot is not None:
        plot_comparison(rows, plot)


def _by_descent(config: wuuct.SearchConfig) -> wuuct.SearchConfig:
    """The baselines can only descend, so by default all do, with the same fixed settings."""
    descends = config.selection in ("ucb", "puct")
    return config.replace(auto=(), selection=config.selection if descends else "ucb")


def _settings_of(label: str) -> dict[str, Any]:
    name, *pairs = label.split(":")
    changes = options.parse_pairs("a setting in --algorithm", pairs)
    if shared := changes.keys() & _SHARED_BY_ALL:
        raise wuuct.ConfigError(f"{label} cannot set {min(shared)}: use --{min(shared)}")
    return {"algorithm": name, **changes}


def _as_text(values: dict[str, Any]) -> dict[str, str]:
    return {name: repr(value) for name, value in values.items()}


async def _play(
    arenas: dict[str, Arena],
    algorithms: dict[str, dict[str, Any]],
    are_defaults: bool,
    levels: list[int],
    seeds: range,
    log: EpisodeLog,
    output: Path,
) -> list[Entry]:
    for arena in arenas.values():
        await arena.look_around()
    # Every setting is checked before the first episode.
    configs = {
        (id, level, label): simplest_equivalent(with_budget(arena.config, **own, parallelism=level))
        for id, arena in arenas.items()
        for level in levels
        for label, own in algorithms.items()
        if arena.allows_root or not are_defaults or label != "root"
    }
    played = dict.fromkeys((id, config) for (id, _, _), config in configs.items())
    total, sources = len(played) * len(seeds), Counter[str]()
    episodes = {}
    with progress_line("comparing", total, log_seconds=60) as show:

        def count(source: str) -> None:
            sources[source] += 1
            show(done := sources.total(), f"{done:,} of {total:,} episodes")

        for id, config in played:
            episodes[id, config] = await play_episodes(arenas[id], config, seeds, log, count)
    if stored := total - sources["played"]:
        note = f"{stored:,} of {total:,} episodes were taken from {output}"
        if sources["unverified"]:
            note += "; it is too old to tell if your code or levels have changed: if so, delete it"
        print(f"wuuct: {printable(note)}", file=sys.stderr)
    return [Entry(*key, episodes[key[0], config]) for key, config in configs.items()]


def _print_rows(rows: Sequence[Row]) -> None:
    heading = ["algorithm", "in flight", "mean", "sd", "95% interval", "ms/move", "difference", "p"]
    for env in dict.fromkeys(row.env for row in rows):
        print(f"{printable(env)}, episodes each: {rows[0].episodes}")
        print_table([heading, *(_cells(row) for row in rows if row.env == env)])
        print()
    if tests := sum(row.p_value is not None for row in rows):
        print(
            f"p: paired t-test against {printable(rows[0].reference)}, Bonferroni-corrected for "
            f"{tests} test{'s' * (tests > 1)}; * below {comparison.SIGNIFICANCE}"
        )


def _cells(row: Row) -> list[str]:
    def number(value: float | None, sign: str = "") -> str:
        if value is None:
            return ""
        return f"{value:{sign},.0f}" if abs(value) >= 1000 else f"{value:{sign}.4g}"

    p = row.corrected_p_value
    return [
        row.algorithm,
        "1" if row.algorithm.split(":")[0] == "uct" else str(row.parallelism),
        number(row.mean),
        number(row.deviation),
        "" if row.low is None else f"{number(row.low)} to {number(row.high)}",
        f"{1000 * row.seconds_per_move:,.1f}",
        number(row.difference, "+"),
        "" if p is None else f"{p:.2g}{'*' if row.significant else ' '}",
    ]
