"""`wuuct train`, `wuuct distill` and `wuuct policies`. PyTorch loads only when one trains."""

import json as json_format
import os
import shlex
import statistics
import sys
from contextlib import closing
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Annotated

import typer

import wuuct
import wuuct_policies
from wuuct.extend import (
    check_number,
    code_fingerprint,
    fingerprint_of,
    import_extra,
    load_policy,
    options,
    printable,
    progress_line,
    require_writable,
)

Width = Annotated[int, typer.Option(min=1, max=4096, help="Units in a hidden layer.")]
LOG_SECONDS = 30


def train(
    id: options.EnvId,
    output: options.Output,
    steps: Annotated[int, typer.Option(min=1, help="Decisions to learn from, in all.")] = 100_000,
    option: options.EnvOptions = None,
    discount: Annotated[float, typer.Option(help="For each environment step.")] = 0.99,
    action_repeat: Annotated[int, typer.Option(min=1, help="Steps to hold a decision.")] = 1,
    learning_rate: Annotated[float, typer.Option(help="Adam's, at the start.")] = 0.001,
    entropy: Annotated[float, typer.Option(help="The weight of the entropy bonus.")] = 0.01,
    width: Width = 64,
    clip_rewards: Annotated[
        bool,
        typer.Option(
            "--clip-rewards", help="Learn on rewards clipped to ±1. Search then drops the value."
        ),
    ] = False,
    max_moves: options.MaxMoves = None,
    seed: options.Seed = 0,
) -> None:
    """Train a teacher by PPO. Repeat the command to resume from its checkpoint."""
    _require_onnx_path(output)
    check_number("--discount", discount, 0, 1)
    check_number("--learning-rate", learning_rate, 0, above=True)
    check_number("--entropy", entropy, 0)
    with closing(_make(id, option)) as env:
        from wuuct_policies.training import ppo
        from wuuct_policies.training.problem import Problem

        training = ppo.Training(
            steps=steps,
            seed=seed,
            learning_rate=learning_rate,
            entropy=entropy,
            width=width,
            clip_rewards=clip_rewards,
            max_moves=max_moves,
        )
        with progress_line(id, steps, LOG_SECONDS) as report:
            problem = Problem.of(env, discount, action_repeat)
            score = ppo.train(
                problem, training, output, _command_line(), _origin(env, id, option), report
            )
    recent = "" if score is None else f"; recent training episodes scored {score:.4g}"
    print(f"wrote {printable(str(output))}{recent}")


def distill(
    id: options.EnvId,
    teacher: Annotated[
        str,
        typer.Option(
            metavar="NAME_OR_FILE",
            help="An .onnx file, a policy's name, `search`, or a Stable-Baselines3 .zip file. "
            "A Stable-Baselines3 file can run code when loaded: use only one that you trust.",
        ),
    ],
    output: options.Output,
    rounds: Annotated[int | None, options.ROUNDS] = None,
    states: Annotated[
        int | None,
        typer.Option(min=1, help="States to learn from. Default: 50,000; 5,000 with search."),
    ] = None,
    value_states: Annotated[
        int | None,
        typer.Option(min=1, help="Learn the value from so many states of the student's own play."),
    ] = None,
    epochs: Annotated[int, typer.Option(min=1, help="Passes over those states.")] = 20,
    width: Width = 64,
    by_action: Annotated[
        bool,
        typer.Option(
            "--by-action", help="The observation has a row for each action: rate all alike."
        ),
    ] = False,
    option: options.EnvOptions = None,
    policy_option: options.PolicyOptions = None,
    simulations: options.Simulations = None,
    recommend: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A search setting for the student to recommend."),
    ] = None,
    preset: options.Preset = None,
    settings: options.Settings = None,
    workers: options.WorkerCount = None,
    episodes: Annotated[int | None, typer.Option(min=1, help="Episodes to play.")] = None,
    max_moves: options.MaxMoves = None,
    seed: options.Seed = 0,
) -> None:
    """Distil a teacher into a small ONNX policy, and compare their scores.

    With --rounds the planner teaches itself, in games too. Repeat that command to resume.
    """
    _require_onnx_path(output)
    recommended = options.parse_pairs("--recommend", recommend)
    wuuct.SearchConfig().replace(**recommended)
    if output.resolve() == Path(teacher).resolve():
        raise wuuct.ConfigError("--output would overwrite the teacher: choose another name")
    if rounds and teacher != "search":
        raise wuuct.ConfigError("--rounds learns from the planner's own play: use --teacher search")
    with closing(_make(id, option)) as env:
        from wuuct_policies.training import distill as distilling
        from wuuct_policies.training.problem import Seats

        if teacher == "search" and not rounds and Seats.of(env).players > 1:
            rounds = 1
        if rounds and value_states:
            raise wuuct.ConfigError("rounds learn their value from play: leave --value-states out")
        episodes = episodes or (40 if rounds else 10)
        configure = partial(
            options.build_config, preset=preset, settings=settings, simulations=simulations
        )
        # A file from elsewhere decides at every step, whatever search would do. Nothing is left
        # to auto, since the student's values are for one known discount.
        base = None if teacher == "search" else wuuct.SearchConfig()
        job = distilling.Distillation(
            teacher=teacher,
            teacher_options=options.parse_pairs("--policy-option", policy_option),
            config=configure(base or env.recommended_config()).replace(auto=()),
            recommended=recommended,
            workers=workers,
            states=states or (5_000 if teacher == "search" else 50_000),
            value_states=value_states,
            epochs=epochs,
            width=width,
            by_action=by_action,
            seed=seed,
            episodes=episodes,
            max_moves=max_moves,
            origin=_origin(env, id, option),
        )
        stage = partial(progress_line, log_seconds=LOG_SECONDS)
        if rounds:
            from wuuct_policies.training.curve import Curve
            from wuuct_policies.training.rounds import learn_by_rounds

            metadata = learn_by_rounds(
                env, job, rounds, configure, output, _command_line(), stage, curve := Curve()
            )
            print(curve.drawing())
        else:
            metadata = distilling.distill(env, job, output, _command_line(), stage)
    print(f"wrote {printable(str(output))} ({output.stat().st_size / 1000:,.0f} kB)")
    width = max(map(len, metadata.scores)) + 2
    print(f"{'player':<{width}}score over {episodes} episodes")
    for player, scores in metadata.scores.items():
        print(f"{player:<{width}}{_summary(scores)}")


def policies(json: options.Json = False) -> None:
    """List the installed policies, with their scores and recipes."""
    for name in sorted(
        name for name in entry_points(group="wuuct.policies").names if name[0] != "*"
    ):
        try:
            policy = load_policy(name)
        except wuuct.WuuctError as error:
            print(f"wuuct: {printable(str(error))}", file=sys.stderr)
            continue
        own = policy._metadata if isinstance(policy, wuuct_policies.OnnxPolicy) else None
        if json:
            details = json_format.loads(own.to_json()) if own else {}
            print(json_format.dumps({"name": name, **details}))
        elif own:
            scores = ", ".join(f"{player} {_summary(s)}" for player, s in own.scores.items())
            for line in (
                f"{name}: {own.env}",
                f"  {scores}",
                *(f"  $ {step}" for step in own.recipe),
            ):
                print(printable(line))
        else:
            print(printable(name))


def _make(id: str, option: list[str] | None) -> wuuct.Environment:
    """The environment, once it is known to be usable and the `train` extra to be there."""
    env = wuuct.make(id, **options.parse_pairs("--option", option))
    if isinstance(env, wuuct.AsyncEnvironment):
        raise wuuct.ConfigError(f"training takes millions of plain steps, and those of {id} await")
    env.reset(0)
    env.observe()
    for module in ("torch", "onnx", "stable_baselines3", "sb3_contrib"):
        import_extra(module, "train")
    return env


def _origin(env: wuuct.Environment, id: str, option: list[str] | None) -> str:
    """A checkpoint resumes only for the same options, code and level file."""
    given = sorted(options.parse_pairs("--option", option).items())
    level = Path(id).read_bytes() if os.path.isfile(id) else None
    return fingerprint_of(given, code_fingerprint(env), level)


def _require_onnx_path(output: Path) -> None:
    if output.suffix.lower() != ".onnx":
        raise wuuct.ConfigError(f"--output must end in .onnx, not {output}")
    require_writable(output)


def _command_line() -> str:
    """Without folders, since the file may be shared."""
    words = (
        Path(word).name if word.endswith((".onnx", ".zip")) or Path(word).is_absolute() else word
        for word in sys.argv[1:]
    )
    return shlex.join(["wuuct", *words])


def _summary(scores: list[float]) -> str:
    digits = 1 if max(map(abs, scores)) > 3 else 2
    spread = f" ± {statistics.stdev(scores):.{digits}f}" if len(scores) > 1 else ""
    return f"{statistics.mean(scores):.{digits}f}{spread}"
