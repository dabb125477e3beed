"""Training a teacher by PPO, through Stable-Baselines3."""

import dataclasses
import statistics
from collections import deque
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from random import Random
from time import monotonic
from typing import Any

import gymnasium
import numpy as np
import torch
from numpy.typing import NDArray
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import DummyVecEnv

from wuuct import ConfigError
from wuuct.extend import distinct_actions
from wuuct_policies import interface
from wuuct_policies.training import checkpoint
from wuuct_policies.training.export import to_onnx, write_policy
from wuuct_policies.training.networks import ActorCritic, Standardize, limit_threads, teacher_trunk
from wuuct_policies.training.problem import Problem, Report, was_truncated

COPIES = 8
DECISIONS_PER_COPY = 128
CHECKPOINT_SECONDS = 30


@dataclass(frozen=True, kw_only=True)
class Training:
    steps: int
    """Decisions in all, those of earlier runs included."""
    seed: int
    learning_rate: float
    entropy: float
    width: int
    clip_rewards: bool
    max_moves: int | None


class _LearningEnv(gymnasium.Env[NDArray[Any], Any]):
    """A `Problem` as Stable-Baselines3 wants it."""

    def __init__(
        self,
        problem: Problem,
        training: Training,
        sample: NDArray[Any],
        scale: float,
        scores: deque[float],
    ) -> None:
        # A float space, so that Stable-Baselines3 leaves images to our own first layer.
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (sample.size,), np.float32)
        self.action_space = gymnasium.spaces.Discrete(len(problem.actions))
        self._problem, self._training, self._scale, self._scores = problem, training, scale, scores
        self._env = problem.new_env()
        self._seeds = Random()

    def reset(
        self, *, seed: int | None = None, options: Any = None
    ) -> tuple[NDArray[Any], dict[str, Any]]:
        if seed is not None:
            self._seeds.seed(seed)
        self._env.reset(self._seeds.getrandbits(31))
        self._score, self._moves = 0.0, 0
        return self._problem.observe(self._env).ravel(), {}

    def step(self, action: int) -> tuple[NDArray[Any], float, bool, bool, dict[str, Any]]:
        problem, env = self._problem, self._env
        chosen, legal = problem.actions[action], distinct_actions(env)
        if (
            chosen not in legal
        ):  # In a state too rare for the survey to have seen the need for masks.
            chosen = self._seeds.choice(legal)
        reward, score, done = problem.hold(env, chosen, self._training.clip_rewards)
        self._score += score
        self._moves += problem.action_repeat
        # After a time limit the value goes on, which the learner must know.
        cut = was_truncated(env) if done else self._moves >= (self._training.max_moves or np.inf)
        if done or cut:
            self._scores.append(self._score)
        return problem.observe(env).ravel(), reward / self._scale, done and not cut, cut, {}

    def action_masks(self) -> NDArray[np.bool_]:
        return self._problem.mask(self._env)

    def close(self) -> None:
        self._env.close()


class _Trunk(BaseFeaturesExtractor):
    def __init__(self, space: Any, samples: NDArray[Any], states: int | None) -> None:
        trunk = teacher_trunk(Standardize(samples, states))
        super().__init__(space, trunk(torch.as_tensor(samples[:1])).shape[1])
        self.trunk = trunk
        self._shape = samples.shape[1:]

    def forward(self, observations: torch.Tensor) -> Any:
        return self.trunk(observations.reshape(-1, *self._shape))


class _EachRound(BaseCallback):
    def __init__(self, function: Any) -> None:
        super().__init__()
        self._function = function

    def _on_rollout_start(self) -> None:
        self._function()

    def _on_step(self) -> bool:
        return True


def train(
    problem: Problem, training: Training, output: Path, recipe: str, origin: str, report: Report
) -> float | None:
    """Train up to `training.steps`, from the checkpoint if there is one.

    Returns the mean score of the last episodes. Both files are also written on an interrupt.
    `origin` is a fingerprint of how the environment was made.
    """
    saved_at = checkpoint.path_for(output)
    metadata = problem.metadata(1.0, training.clip_rewards, [recipe])
    fixed = ("env", "observation", "observation_shape", "actions", "discount", "action_repeat")
    run = {name: getattr(metadata, name) for name in fixed}
    run.update(width=training.width, clip_rewards=training.clip_rewards)
    run["fingerprint"] = origin
    if output.exists() and not saved_at.exists():
        raise ConfigError(f"{output} exists and has no checkpoint: choose another --output")
    earlier = checkpoint.load(saved_at, run) if saved_at.exists() else None
    samples, scale, masked = problem.survey(training.steps, training.clip_rewards)
    limit_threads(samples)
    fresh: dict[str, Any] = {"steps": 0, "reward_scale": scale, "recipe": []}
    progress = earlier[0] if earlier else fresh
    recipes = [*(line for line in progress["recipe"] if line != recipe), recipe]
    metadata = dataclasses.replace(metadata, reward_scale=progress["reward_scale"], recipe=recipes)
    scores: deque[float] = deque(maxlen=20)
    make = partial(_LearningEnv, problem, training, samples[0], metadata.reward_scale, scores)
    model = _learner(
        DummyVecEnv([make] * COPIES), problem, training, samples, masked, progress["steps"]
    )
    if earlier:
        checkpoint.restore(model.policy, earlier[1])
    model.num_timesteps = learned = progress["steps"]
    last_save = monotonic()

    def save() -> None:
        state = {"steps": learned, "reward_scale": metadata.reward_scale, "recipe": recipes}
        graph = to_onnx(ActorCritic(model.policy), samples[:32], metadata.outputs)
        checkpoint.save(saved_at, model.policy, run, state)
        write_policy(output, graph, metadata)

    def each_round() -> None:
        nonlocal learned, last_save
        learned = model.num_timesteps
        recent = f"  recent score {statistics.mean(scores):.4g}" if scores else ""
        report(learned, f"step {learned:,}{recent}")
        if monotonic() > last_save + CHECKPOINT_SECONDS:
            save()
            last_save = monotonic()

    try:
        if learned < training.steps:
            model.learn(training.steps - learned, _EachRound(each_round), reset_num_timesteps=False)
            learned = model.num_timesteps
    except KeyboardInterrupt:
        save()
        raise
    finally:
        model.env.close()
    save()
    return statistics.mean(scores) if scores else None


def _learner(
    env: DummyVecEnv,
    problem: Problem,
    training: Training,
    samples: NDArray[Any],
    masked: bool,
    done: int,
) -> Any:
    states = interface.state_count(problem.env)
    is_image = Standardize(samples).is_image
    return (MaskablePPO if masked else PPO)(
        "MlpPolicy",
        env,
        # The rate falls to a tenth as the steps run out.
        learning_rate=lambda left: training.learning_rate * (0.1 + 0.9 * max(left, 0.0)),
        n_steps=DECISIONS_PER_COPY,
        batch_size=256,
        n_epochs=3 if is_image else 4 if interface.is_atari(problem.env) else 8,
        gamma=problem.discount**problem.action_repeat,
        ent_coef=training.entropy,
        seed=(training.seed + done) % 2**31,
        device="cpu",
        policy_kwargs={
            "features_extractor_class": _Trunk,
            "features_extractor_kwargs": {"samples": samples, "states": states},
            "net_arch": [] if is_image else [training.width] * 2,
        },
    )
