"""`wuuct play`."""

import asyncio
import statistics
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, nullcontext
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Annotated, Any

import typer

import wuuct
from wuuct.cli import options
from wuuct.cli.cluster import dask_executor
from wuuct.cli.human import against_a_person, require_seat
from wuuct.cli.loading import open_env, open_policy
from wuuct.cli.progress import progress_line
from wuuct.cli.recording import recording
from wuuct.cli.text import json_lines
from wuuct.contracts.environment import passed
from wuuct.contracts.text import printable
from wuuct.planning.episode import Step
from wuuct.report.page import reporting
from wuuct.support.policy_play import policy_moves
from wuuct.workers.loops import run


def play(
    id: options.EnvId,
    simulations: options.Simulations = None,
    seconds: options.Seconds = None,
    env_steps: options.EnvSteps = None,
    workers: options.WorkerCount = None,
    expansion_workers: options.ExpansionWorkers = 0,
    parallelism: options.Parallelism = None,
    algorithm: options.AlgorithmName = None,
    preset: options.Preset = None,
    settings: options.Settings = None,
    option: options.EnvOptions = None,
    policy: options.PolicyName = None,
    policy_option: options.PolicyOptions = None,
    no_search: Annotated[
        bool, typer.Option("--no-search", help="Play the policy alone; with none, at random.")
    ] = False,
    human: Annotated[
        int | None, typer.Option(min=0, metavar="SEAT", help="Play this seat yourself, from 0.")
    ] = None,
    scheduler: options.Scheduler = None,
    seed: options.Seed = 0,
    episodes: options.Episodes = 1,
    max_moves: options.MaxMoves = None,
    json: options.Json = False,
    show: Annotated[
        bool, typer.Option("--show", help="Print the state after each move, as text.")
    ] = False,
    record: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the play as a .gif or .mp4.")
    ] = None,
    report: options.Report = None,
) -> None:
    """Play episodes by search, and report their scores."""
    with ExitStack() as stack:
        write = stack.enter_context(json_lines()) if json else _print_episode
        env, guide = open_env(stack, id, option, seed), open_policy(policy, policy_option)
        config = options.build_config(
            guide.recommended_config(env),
            preset,
            settings,
            simulations=simulations,
            seconds=seconds,
            env_steps=env_steps,
            parallelism=parallelism,
            algorithm=algorithm,
        )
        planner = wuuct.Planner(
            env,
            config,
            policy=guide,
            workers=workers,
            expansion_workers=expansion_workers,
            executor=stack.enter_context(dask_executor(scheduler)),
        )
        if show and env.render_text() is None:
            raise wuuct.ConfigError(f"--show needs render_text(), which {env.display_name()} lacks")
        record_frame = stack.enter_context(recording(record, env))
        collector = None if report is None else stack.enter_context(reporting(report, env))

        def watch(move: wuuct.Move | Step | None) -> None:
            """After each move, and with None after each reset."""
            record_frame()
            if collector is not None and move is not None:
                collector.add(move)
            elif collector is not None:
                collector.start()
            if show:
                print(*map(printable, str(env.render_text()).splitlines()), "", sep="\n")

        moves: Callable[..., AsyncIterator[wuuct.Move | Step]] = planner.play
        if no_search:
            guide.prepare(env, config)
            moves = partial(_without_search, policy=guide, repeat=config.action_repeat)

        if human is not None:
            if no_search:
                raise wuuct.ConfigError("--human plays against search: leave out --no-search")
            require_seat(env, human)
            moves = partial(against_a_person, planner=planner, seat=human)

        async def play_all() -> list[float]:
            scores = []
            async with nullcontext() if no_search else planner:
                for episode in range(episodes):
                    env.reset(seed + episode)
                    watch(None)
                    search_seed = seed + episode + (config.seed or 0)
                    played = moves(env, max_moves=max_moves, seed=search_seed)
                    summary = await _follow(
                        played, id, max_moves, watch, quiet=show or human is not None
                    )
                    if (outcome := passed(env)) is not None:
                        summary["passed"] = outcome
                    summary["workers"] = 0 if no_search else planner.workers
                    write({"env": id, "episode": episode, "seed": seed + episode, **summary})
                    scores.append(summary["score"])
            return scores

        scores = run(play_all())
        if episodes > 1 and not json:
            mean, spread = statistics.mean(scores), statistics.stdev(scores)
            print(f"mean score {mean:.6g}, standard deviation {spread:.3g}, {episodes} episodes")


async def _without_search(env: wuuct.Environment, **arguments: Any) -> AsyncIterator[Step]:
    async for step in policy_moves(env, **arguments):
        yield step
        await asyncio.sleep(0)  # Ctrl-C arrives as a cancellation.


async def _follow(
    moves: AsyncIterator[wuuct.Move | Step],
    title: str,
    max_moves: int | None,
    watch: Callable[[wuuct.Move | Step], None],
    quiet: bool,
) -> dict[str, Any]:
    """Show one episode as it goes, and sum it up."""
    env_steps = simulations = 0
    seconds, speed = 0.0, ""
    started = perf_counter()
    with nullcontext(lambda *_: None) if quiet else progress_line(title, max_moves) as show:
        async for move in moves:
            watch(move)
            if isinstance(move, Step):
                seconds = seconds if simulations else perf_counter() - started
            elif not move.held:
                stats = move.result.stats
                env_steps += stats.env_steps
                simulations += move.result.simulations
                seconds += stats.seconds
                speed = f"  {env_steps / seconds:,.0f} steps/s  {stats.occupancy:.0%} busy"
            show(move.number, f"move {move.number}  score {move.score:.8g}{speed}")
    return {
        "score": move.score,
        "scores": list(move.scores),
        "moves": move.number,
        "done": move.done,
        "simulations": simulations,
        "env_steps": env_steps,
        "seconds": seconds,
    }


def _print_episode(episode: Any) -> None:
    verdict = {True: "passed, ", False: "failed, ", None: ""}[episode.get("passed")]
    scores, each = episode["scores"], ""
    if len(scores) > 2 or (len(scores) == 2 and scores[0] != -scores[1]):
        each = f" (by player: {', '.join(f'{score:.8g}' for score in scores)})"
    print(
        f"{printable(episode['env'])} seed {episode['seed']}: {verdict}"
        f"score {episode['score']:.8g}{each} in "
        f"{episode['moves']:,} moves{'' if episode['done'] else ' (stopped early)'}; "
        f"{episode['env_steps']:,} search steps in {episode['seconds']:.1f} s",
        flush=True,
    )
