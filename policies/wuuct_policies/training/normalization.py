"""Stable-Baselines3's `VecNormalize`, whose statistics lie in a file of their own."""

import pickle
from contextlib import closing
from pathlib import Path
from random import Random
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from wuuct import PolicyError
from wuuct.extend import distinct_actions
from wuuct_policies.training.problem import Problem

_STEPS_TO_COMPARE = 500
_IMPLAUSIBLE = 10


class Normalized(nn.Module):
    """A network that takes raw observations, and gives its last output in raw rewards."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, network: nn.Module, path: Path, shape: tuple[int, ...]) -> None:
        super().__init__()
        self.network = network
        try:
            with path.open("rb") as file:
                saved = vars(_Unpickler(file).load())
            self.limit = float(saved["clip_obs"]) if saved["norm_obs"] else np.inf
            mean, deviation, self.reward_scale = np.zeros(shape), np.ones(shape), 1.0
            if saved["norm_obs"]:
                mean = saved["obs_rms"].mean
                deviation = np.sqrt(saved["obs_rms"].var + saved["epsilon"])
            if saved["norm_reward"]:
                self.reward_scale = float(np.sqrt(saved["ret_rms"].var + saved["epsilon"]))
        except Exception as error:
            raise PolicyError(
                f"{path} does not load as what VecNormalize.save() writes "
                f"({type(error).__name__}: {error!s:.100})"
            ) from error
        if mean.shape != shape:
            raise PolicyError(
                f"{path} is for observations of shape {list(mean.shape)}, and the agent's have "
                f"{list(shape)}: give the statistics that were saved with this agent"
            )
        self.register_buffer("mean", torch.tensor(mean, dtype=torch.float32))
        self.register_buffer("deviation", torch.tensor(deviation, dtype=torch.float32))

    def forward(self, observations: Tensor) -> Any:
        if self.limit < np.inf:
            observations = (observations.float() - self.mean) / self.deviation
            observations = observations.clamp(-self.limit, self.limit)
        answer = self.network(observations)
        if isinstance(answer, tuple):
            return answer[0], self.reward_scale * answer[1]
        return self.reward_scale * answer


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        """Old files hold spaces of `gym`, which we do not need."""
        if module.partition(".")[0] == "gym":
            return _Unused
        return super().find_class(module, name)


class _Unused:
    def __init__(self, *arguments: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        pass


def was_normalized(data: dict[str, Any], problem: Problem) -> bool:
    """An agent's file keeps its last observation, and under `VecNormalize` the raw one too."""
    raw, seen = data.get("_last_original_obs"), data.get("_last_obs")
    if raw is None or "buffer_size" not in data:
        return raw is not None
    # An off-policy agent always has both. Without statistics, `raw` is one step before `seen`.
    if not (isinstance(raw, np.ndarray) and isinstance(seen, np.ndarray)) or seen.dtype.kind != "f":
        return False
    jumps, starts = _jumps_and_starts(problem)
    if raw.dtype.kind != "f" or jumps.shape[1:] != seen.shape[1:]:
        return bool(raw.dtype.kind != "f")
    room = _IMPLAUSIBLE * jumps.max(0)
    is_far = (np.abs(seen - raw) > room) & (
        np.abs(seen - starts.mean(0)) > room + np.ptp(starts, 0)
    )
    return bool((is_far & (room > 0)).any())


def _jumps_and_starts(problem: Problem) -> tuple[Any, Any]:
    rng, jumps, starts, done = Random(0), [], [], True
    with closing(problem.new_env()) as env:
        for step in range(_STEPS_TO_COMPARE):
            if done or step < 20:
                env.reset(step)
                starts.append(problem.observe(env))
            before = problem.observe(env)
            done = problem.hold(env, rng.choice(distinct_actions(env)))[2]
            jumps.append(np.abs(problem.observe(env) - before))
    return np.array(jumps), np.array(starts)
