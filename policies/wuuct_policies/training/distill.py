"""From a teacher to a small, scored ONNX student."""

import dataclasses
from collections.abc import Callable
from contextlib import AbstractContextManager, AsyncExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wuuct import ConfigError, Environment, Planner, Policy, SearchConfig
from wuuct.extend import load_policy, play_policy, run
from wuuct_policies import interface
from wuuct_policies.metadata import Metadata
from wuuct_policies.onnx_policy import OnnxPolicy
from wuuct_policies.runtime import OnnxModel
from wuuct_policies.training import lessons, values
from wuuct_policies.training.export import to_onnx, with_metadata, write_policy
from wuuct_policies.training.fitting import fit_student
from wuuct_policies.training.problem import Problem, Report
from wuuct_policies.training.teachers import from_stable_baselines

Stage = Callable[[str, int], AbstractContextManager[Report]]
"""Takes a stage's title and size."""


@dataclass(frozen=True, kw_only=True)
class Distillation:
    teacher: str
    teacher_options: dict[str, Any]
    config: SearchConfig
    """The search of `teacher="search"`, and the discount for a file that has none."""
    recommended: dict[str, Any]
    """Search settings for the student's file to carry."""
    workers: int | None
    states: int
    value_states: int | None
    epochs: int
    width: int
    by_action: bool
    seed: int
    episodes: int
    max_moves: int | None
    origin: str
    """A fingerprint of how the environment was made."""


def distill(
    env: Environment, job: Distillation, output: Path, recipe: str, stage: Stage
) -> Metadata:
    """Write the student, and return its metadata with the scores."""
    problem = Problem.of(env, job.config.discount, job.config.action_repeat)
    policy: Policy | None = None
    earlier_recipe: list[str] = []
    if job.teacher != "search":
        policy, problem, earlier_recipe = _load_teacher(problem, job)
    lessons.require_room(2 * (job.value_states or 0), problem.observe(env), 0)
    require_rows(job, problem.metadata(1.0, False, []).observation_shape, problem)

    async def learn_from_teacher() -> tuple[lessons.Lessons, list[float]]:
        async with AsyncExitStack() as stack:
            if policy is None:
                planner = Planner(env, job.config, workers=job.workers)
                teacher = lessons.search_teacher(await stack.enter_async_context(planner))
            else:
                teacher = lessons.policy_teacher(policy)
            with stage("collecting", job.states) as report:
                taught = await lessons.collect(
                    problem, teacher, job.states, job.seed, job.max_moves, report
                )
            return taught, await _scores(problem, policy or planner, job, stage, "teacher")

    taught, teacher_scores = run(learn_from_teacher())
    with stage("fitting", job.epochs) as report:
        student, scale = fit_student(
            taught,
            states=interface.state_count(env),
            width=job.width,
            epochs=job.epochs,
            seed=job.seed,
            by_action=job.by_action,
            from_search=policy is None,
            report=report,
        )
    metadata = problem.metadata(scale, False, [*earlier_recipe, recipe])
    metadata = dataclasses.replace(metadata, search=job.recommended)
    samples = taught.observations[:: max(1, job.states // 256)]
    graph = to_onnx(student, samples, metadata.outputs)
    if job.value_states:
        player = OnnxPolicy(OnnxModel(output.name, with_metadata(graph, metadata)))
        with stage("playing", job.value_states) as report:
            plays = values.play(problem, player, job.value_states, job.seed, job.max_moves, report)
        with stage("fitting the value", job.epochs) as report:
            student, scale = values.fit_value(
                student, problem, plays, job.width, job.epochs, report
            )
        graph = to_onnx(student, samples, metadata.outputs)
        metadata = dataclasses.replace(metadata, reward_scale=scale)
    elif np.isnan(taught.values).any():
        metadata = dataclasses.replace(metadata, outputs=["logits", "ignore"])
    write_policy(output, graph, metadata)
    exported = OnnxPolicy(OnnxModel(output.name, with_metadata(graph, metadata)))
    scores = {
        "random": run(_scores(problem, Policy(), job, stage, "random")),
        "teacher": teacher_scores,
        "student": run(_scores(problem, exported, job, stage, "student")),
    }
    metadata = dataclasses.replace(metadata, scores=scores)
    write_policy(output, graph, metadata)
    return metadata


def require_rows(job: Distillation, shape: list[int], problem: Problem) -> None:
    if job.by_action and shape[:-1] != [len(problem.actions)]:
        raise ConfigError(
            f"--by-action needs a row for each of {len(problem.actions)} actions, and the "
            f"observation has shape {shape}"
        )


def _load_teacher(problem: Problem, job: Distillation) -> tuple[Policy, Problem, list[str]]:
    """The teacher, the problem as the teacher learned it, and the teacher's recipe."""
    policy: Policy
    if job.teacher.lower().endswith(".zip"):
        policy, discount = from_stable_baselines(Path(job.teacher), problem, job.teacher_options)
        problem = dataclasses.replace(problem, discount=discount ** (1 / problem.action_repeat))
    else:
        policy = load_policy(job.teacher, **job.teacher_options)
    own = policy._metadata if isinstance(policy, OnnxPolicy) else None
    if own:
        problem = dataclasses.replace(
            problem, discount=own.discount, action_repeat=own.action_repeat
        )
    policy.prepare(
        problem.env, SearchConfig(discount=problem.discount, action_repeat=problem.action_repeat)
    )
    if isinstance(policy, OnnxPolicy):
        if policy._prior_role is None:
            raise ConfigError(
                f"the teacher {job.teacher} has a value only, and no actions to teach"
            )
        problem = dataclasses.replace(problem, observation=policy._observation)
    return policy, problem, own.recipe if own else []


async def _scores(
    problem: Problem, player: Policy | Planner, job: Distillation, stage: Stage, name: str
) -> list[float]:
    """On small seeds. Training and collecting draw theirs from 2**31."""
    scores = []
    with closing(problem.new_env()) as env, stage(f"scoring {name}", job.episodes) as report:
        for seed in range(job.seed, job.seed + job.episodes):
            env.reset(seed)
            score = 0.0
            if isinstance(player, Planner):
                async for move in player.play(env, max_moves=job.max_moves, seed=seed):
                    score = move.score
            else:
                *_, last = play_policy(env, player, problem.action_repeat, job.max_moves, seed)
                score = last.score
            scores.append(score)
            report(len(scores), f"score {score:.6g}")
    return scores
