"""`wuuct play`."""

import statistics
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

import wuuct
from wuuct.cli import options
from wuuct.cli.cluster import dask_executor
from wuuct.cli.progress import progress_line
from wuuct.cli.recording import recording
from wuuct.cli.text import json_lines, printable
from wuuct.planning.blocking import run


def play(
    id: options.EnvId,
    simulations: options.Simulations = None,
    seconds: options.Seconds = None,
    workers: options.WorkerCount = None,
    expansion_workers: options.ExpansionWorkers = 0,
    parallelism: options.Parallelism = None,
    algorithm: options.AlgorithmName = None,
    preset: options.Preset = None,
    settings: options.Settings = None,
    option: options.EnvOptions = None,
    policy: options.PolicyName = None,
    scheduler: options.Scheduler = None,
    seed: options.Seed = 0,
    episodes: options.Episodes = 1,
    max_moves: options.MaxMoves = None,
    json: options.Json = False,
    record: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the play as a .gif or .mp4.")
    ] = None,
) -> None:
    """Play episodes by search, and report their scores."""
    with ExitStack() as stack:
        report = stack.enter_context(json_lines()) if json else _print_episode
        env = wuuct.make(id, **options.parse_pairs("--option", option))
        stack.callback(env.close)
        env.reset(seed)
        config = options.build_config(
            env,
            preset,
            settings,
            simulations=simulations,
            seconds=seconds,
            parallelism=parallelism,
            algorithm=algorithm,
        )
        planner = wuuct.Planner(
            env,
            config,
            policy=policy,
            workers=workers,
            expansion_workers=expansion_workers,
            executor=stack.enter_context(dask_executor(scheduler)),
        )
        add_frame = stack.enter_context(recording(record, env))

        async def play_all() -> list[float]:
            scores = []
            async with planner:
                for episode in range(episodes):
                    summary = await _play_episode(
                        planner, env, id, seed + episode, max_moves, add_frame
                    )
                    report({"env": id, "episode": episode, "seed": seed + episode, **summary})
                    scores.append(summary["score"])
            return scores

        scores = run(play_all())
        if episodes > 1 and not json:
            mean, spread = statistics.mean(scores), statistics.stdev(scores)
            print(f"mean score {mean:.6g}, standard deviation {spread:.3g}, {episodes} episodes")


async def _play_episode(
    planner: wuuct.Planner,
    env: wuuct.Environment,
    title: str,
    seed: int,
    max_moves: int | None,
    add_frame: Callable[[], None],
) -> dict[str, Any]:
    env.reset(seed)
    add_frame()
    env_steps = simulations = 0
    seconds = 0.0
    search_seed = seed + (planner.config.seed or 0)
    with progress_line(title, max_moves) as show:
        async for move in planner.play(env, max_moves=max_moves, seed=search_seed):
            add_frame()
            stats = move.result.stats
            if not move.held:
                env_steps += stats.env_steps
                simulations += move.result.simulations
                seconds += stats.seconds
            show(
                move.number,
                f"move {move.number}  score {move.score:.8g}  "
                f"{env_steps / seconds:,.0f} steps/s  {stats.occupancy:.0%} busy",
            )
    return {
        "score": move.score,
        "moves": move.number,
        "done": move.done,
        "simulations": simulations,
        "env_steps": env_steps,
        "seconds": seconds,
        "workers": planner.workers,
    }


def _print_episode(episode: Any) -> None:
    print(
        f"{printable(episode['env'])} seed {episode['seed']}: score {episode['score']:.8g} in "
        f"{episode['moves']:,} moves{'' if episode['done'] else ' (stopped early)'}; "
        f"{episode['env_steps']:,} search steps in {episode['seconds']:.1f} s",
        flush=True,
    )
