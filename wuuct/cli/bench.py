"""`wuuct bench`."""

import dataclasses
import itertools
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Annotated, Any

import typer

import wuuct
from wuuct.cli import options
from wuuct.cli.loading import open_env, open_policy
from wuuct.cli.progress import progress_line
from wuuct.cli.text import json_lines, print_table
from wuuct.contracts.config import MAX_PARALLELISM
from wuuct.contracts.text import printable
from wuuct.contracts.validation import check_number
from wuuct.experiments import speedup
from wuuct.experiments.plots import plot_speedup
from wuuct.experiments.speedup import Cell
from wuuct.experiments.waiting import WaitingSimulator, Waits
from wuuct.planning.instrumented import InstrumentedPlanner
from wuuct.support.plotting import require_plottable
from wuuct.workers.loops import run
from wuuct.workers.sizing import usable_cores

_Wait = Annotated[
    float, typer.Option(metavar="SECONDS", help="Added to each, to mimic a slower simulator.")
]


def bench(
    id: options.EnvId,
    workers: Annotated[
        list[str] | None,
        typer.Option(metavar="N,...", help="Processes. Default: 1, 2, 4 ... up to the cores."),
    ] = None,
    expansion_workers: Annotated[
        list[str] | None,
        typer.Option(metavar="N,...", help="Separate processes for expansion. Default: 0 and 1."),
    ] = None,
    simulations: options.Simulations = None,
    seconds: options.Seconds = None,
    env_steps: options.EnvSteps = None,
    parallelism: options.Parallelism = None,
    algorithm: options.AlgorithmName = None,
    preset: options.Preset = None,
    settings: options.Settings = None,
    option: options.EnvOptions = None,
    policy: options.PolicyName = None,
    policy_option: options.PolicyOptions = None,
    expansion_wait: _Wait = 0.0,
    simulation_wait: _Wait = 0.0,
    rounds: Annotated[int, options.ROUNDS] = 3,
    seed: options.Seed = 0,
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Time searches with different numbers of workers, and recommend a setting."""
    cores = usable_cores()
    usual = [str(min(cores, 2**power)) for power in range(cores.bit_length() + 1)]
    grid = itertools.product(
        sorted(options.parse_counts("--expansion-workers", expansion_workers or ["0,1"], 0)),
        sorted(options.parse_counts("--workers", workers or usual, 0)),
    )
    pools = [(0, 0), *((expanders, count) for expanders, count in grid if count)]
    waits = Waits(
        check_number("--expansion-wait", expansion_wait, 0, 60),
        check_number("--simulation-wait", simulation_wait, 0, 60),
    )
    if plot is not None:
        require_plottable(plot)
    with ExitStack() as stack:
        write = stack.enter_context(json_lines()) if json else None
        env, guide = open_env(stack, id, option, seed), open_policy(policy, policy_option)
        config = options.build_config(
            # Automatic searches make unlike simulations, and may stop early.
            guide.recommended_config(env).replace(auto=()),
            preset,
            settings,
            simulations=simulations,
            seconds=seconds,
            env_steps=env_steps,
            parallelism=parallelism,
            algorithm=algorithm,
        )
        if awaits := isinstance(env, wuuct.AsyncEnvironment):
            # It has no processes, so the list is of simulations in flight.
            counts = sorted(options.parse_counts("--workers", workers or ["4,16"], 0) | {0})
            pools, cores = [(0, count) for count in counts], MAX_PARALLELISM
        planners = [
            InstrumentedPlanner(
                env,
                config.replace(parallelism=count or 1) if awaits else config,
                policy=guide,
                workers=0 if awaits else count,
                expansion_workers=expanders,
                make_simulator=partial(WaitingSimulator, waits),
            )
            for expanders, count in pools
        ]
        cells: list[Cell] = []
        with progress_line(id, len(pools), log_seconds=60) as show:

            async def measure_all() -> None:
                for planner, (expanders, count) in zip(planners, pools, strict=True):
                    show(len(cells), f"setting {len(cells) + 1} of {len(pools)}")
                    inline, seeds = cells[0] if cells else None, range(seed, seed + rounds)
                    cell = await speedup.measure(planner, env, expanders, seeds, inline)
                    cells.append(dataclasses.replace(cell, workers=count))
                    if write is not None:
                        write(_record(cells[-1], cores))

            run(measure_all())
        if write is None:
            _print_report(_title(id, waits), cells, cores, awaits)
        else:
            write({"env": id, **_verdict(cells, usable_cores(), waits)})
    if plot is not None:
        plot_speedup(cells, _title(id, waits), plot)


def _title(id: str, waits: Waits) -> str:
    if not any(waits):
        return printable(id)
    return (
        f"{printable(id)}, with added waiting: {1000 * waits.expansion:g} ms an expansion, "
        f"{1000 * waits.simulation:g} ms a simulation"
    )


def _record(cell: Cell, cores: int) -> dict[str, Any]:
    return {**dataclasses.asdict(cell), "outnumber_cores": cell.processes > cores}


def _verdict(cells: Sequence[Cell], cores: int, waits: Waits) -> dict[str, Any]:
    best = speedup.recommend(cells)
    return {
        "cores": cores,
        "expansion_wait": waits.expansion,
        "simulation_wait": waits.simulation,
        "recommended": {"workers": best.workers, "expansion_workers": best.expansion_workers},
        "workers_one_planner_feeds": speedup.workers_one_planner_feeds(cells),
    }


def _print_report(title: str, cells: Sequence[Cell], cores: int, awaits: bool) -> None:
    print(title)
    heading = [
        "in flight" if awaits else "workers",
        "expansion",
        "sims/s",
        "speed-up",
        "range",
        "busy",
        "exp. busy",
    ]
    heading += ["select", "back-up", "messages", "master"]
    print_table([heading, *(_cells(cell, cores) for cell in cells)])
    print("The last four columns are the master's µs a simulation; the last is all its CPU time.")
    if any(cell.processes > cores for cell in cells):
        print(f"! Workers outnumber the {cores} cores here, so only waiting can gain from them.")
    if (limit := speedup.workers_one_planner_feeds(cells)) is not None:
        print(f"At this cost of a simulation, one planner can feed about {limit:,} workers.")
    best = speedup.recommend(cells)
    flags = f"--parallelism {best.workers or 1}" if awaits else f"--workers {best.workers}"
    if best.expansion_workers:
        flags += f" --expansion-workers {best.expansion_workers}"
    print(f"Recommended: {flags} ({best.speedup:.2f}× inline)")


def _cells(cell: Cell, cores: int) -> list[str]:
    phases = (
        cell.selection_seconds,
        cell.backup_seconds,
        cell.communication_seconds,
        cell.master_seconds,
    )
    return [
        f"{cell.workers or 'inline'}{' !' if cell.processes > cores else ''}",
        str(cell.expansion_workers),
        f"{cell.simulations_per_second:,.1f}",
        f"{cell.speedup:.2f}",
        f"{cell.slowest:.2f}-{cell.fastest:.2f}",
        f"{cell.occupancy:.0%}",
        "" if cell.expansion_occupancy is None else f"{cell.expansion_occupancy:.0%}",
        *("" if seconds is None else f"{1e6 * seconds:,.0f}" for seconds in phases),
    ]
