"""`wuuct solve`."""

import dataclasses
from contextlib import ExitStack, aclosing
from pathlib import Path
from typing import Annotated, Any

import typer

import wuuct
from wuuct.cli import options
from wuuct.cli.cluster import dask_executor
from wuuct.cli.hint_file import read_hint
from wuuct.cli.loading import open_env, open_policy
from wuuct.cli.progress import progress_line
from wuuct.cli.text import json_lines
from wuuct.contracts.config import AUTOMATIC, BUDGETS
from wuuct.contracts.environment import passed
from wuuct.contracts.text import printable
from wuuct.planning.episode import Episode
from wuuct.tasks.stepping import any_actions, checked_player
from wuuct.tree.formats import plain_action
from wuuct.workers.loops import run

DEFAULT_SECONDS = 5.0
_LOG_SECONDS = 2.0


def solve(
    id: options.EnvId,
    simulations: options.Simulations = None,
    seconds: options.Seconds = None,
    env_steps: options.EnvSteps = None,
    workers: options.WorkerCount = None,
    parallelism: options.Parallelism = None,
    preset: options.Preset = None,
    settings: options.Settings = None,
    option: options.EnvOptions = None,
    policy: options.PolicyName = None,
    policy_option: options.PolicyOptions = None,
    scheduler: options.Scheduler = None,
    seed: options.Seed = 0,
    json: options.Json = False,
    hint: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Improve on this earlier output of solve.")
    ] = None,
    top: Annotated[int, typer.Option(min=1, metavar="K", help="Print up to so many plans.")] = 1,
) -> None:
    """Print the best plan that one search finds, by default in 5 seconds.

    Ctrl-C prints the best so far.
    """
    with ExitStack() as stack:
        write = stack.enter_context(json_lines()) if json else _print_plan
        env, guide = open_env(stack, id, option, seed), open_policy(policy, policy_option)
        given = {"simulations": simulations, "seconds": seconds, "env_steps": env_steps}
        asked = {
            **options.parse_pairs("--set", settings),
            **{n: v for n, v in given.items() if v is not None},
        }
        if not asked.keys() & BUDGETS:
            given["seconds"] = DEFAULT_SECONDS
        config = options.build_config(
            guide.recommended_config(env), preset, settings, parallelism=parallelism, **given
        )
        if actions := run(read_hint(hint, env)) if hint else None:
            env.reset(seed)
        executor = stack.enter_context(dask_executor(scheduler))
        planner = wuuct.Planner(env, config, policy=guide, workers=workers, executor=executor)
        latest: list[wuuct.SearchResult] = []
        try:
            run(_search(planner, env, id, seed + (config.seed or 0), actions, latest))
        except KeyboardInterrupt:
            if latest:
                write({"env": id, "seed": seed, **_plan(env, latest[0], top)})
            raise
        write({"env": id, "seed": seed, **_plan(env, latest[0], top)})


async def _search(
    planner: wuuct.Planner,
    env: wuuct.Environment,
    title: str,
    seed: int,
    hint: list[wuuct.Action] | None,
    latest: list[wuuct.SearchResult],
) -> None:
    with progress_line(title, None, _LOG_SECONDS) as show:
        async with planner, aclosing(planner.stream(env, seed=seed, hint=hint)) as results:
            async for result in results:
                latest[:] = [result]
                is_certain = result.line_score is not None
                best = (
                    f"score {result.line_score:.8g}" if is_certain else f"value {result.value:.4g}"
                )
                show(0, f"{best}  {len(result.line):,} moves  {result.stats.env_steps:,} steps")


def _plan(env: wuuct.Environment, result: wuuct.SearchResult, top: int) -> dict[str, Any]:
    def written(actions: tuple[wuuct.Action, ...], score: float | None) -> dict[str, Any]:
        line, names = [*map(plain_action, actions)], [*map(env.action_name, actions)]
        return {"line": line, "names": names, "score": score}

    settings = dataclasses.asdict(result.config)
    plan = {
        **written(result.line, result.line_score),
        "value": result.value,
        "values": list(result.values),
        "done": None,
        "simulations": result.simulations,
        "env_steps": result.stats.env_steps,
        "seconds": result.stats.seconds,
        "settings": {name: settings[name] for name in AUTOMATIC},
    }
    if top > 1:
        plan["top"] = [written(line.actions, line.score) for line in result.top(top)]
    # The calls of an async environment cost money, and need not repeat.
    is_checkable = result.line_score is not None and not isinstance(env, wuuct.AsyncEnvironment)
    return plan if not is_checkable else {**plan, **_outcome(env, result)}


def _outcome(env: wuuct.Environment, result: wuuct.SearchResult) -> dict[str, Any]:
    """Play the plan in the live environment, so that no wrong one is printed."""
    score, done, played = 0.0, False, 0
    episode, mover = Episode(env, None), checked_player(env)
    for action in result.line:
        legal = () if done else any_actions(env)
        is_legal = isinstance(legal, wuuct.Sampled) or action in legal
        if not is_legal or checked_player(env) != mover:
            break
        (step,) = episode.hold(action, 1)
        score, done, played = score + step.reward, step.done, played + 1
    if played < len(result.line) or score != result.line_score:
        raise wuuct.InvalidEnvironmentError(
            f"the plan scored {result.line_score:g} in search, and {score:g} in {played} moves of "
            f"{env.display_name()} itself: run wuuct check to find what its snapshots leave out"
        )
    verdict = passed(env)
    return {"done": done, **({} if verdict is None else {"passed": verdict})}


def _print_plan(plan: Any) -> None:
    moves = f"{len(plan['line']):,} move{'s' * (len(plan['line']) > 1)}"
    if plan["score"] is None and not plan["simulations"]:
        outcome = "no score, since the budget ran out before any plan was played"
    elif plan["score"] is None:
        outcome = (
            f"value {plan['value']:.4g}, an estimate; chance or an opponent has a say in the rest"
        )
    else:
        verdict = {True: "passed, ", False: "failed, ", None: ""}[plan.get("passed")]
        outcome = f"{verdict}score {plan['score']:.8g} in {moves}"
        outcome += " (the episode goes on)" if plan["done"] is False else ""
    print(
        f"{printable(plan['env'])} seed {plan['seed']}: {outcome}; "
        f"{plan['env_steps']:,} search steps in {plan['seconds']:.1f} s"
    )
    print(", ".join(map(printable, plan["names"])))
    print("settings:", *(f"{name}={value}" for name, value in plan["settings"].items()))
    for place, line in enumerate(plan.get("top", ()), 1):
        score = "" if line["score"] is None else f"score {line['score']:.8g}: "
        print(f"{place}. {score}{', '.join(map(printable, line['names']))}")
