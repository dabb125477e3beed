"""Teachers from files."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.save_util import load_from_zip_file

from wuuct import PolicyError
from wuuct_policies import interface
from wuuct_policies.onnx_policy import OnnxPolicy
from wuuct_policies.runtime import OnnxModel
from wuuct_policies.training.export import to_onnx
from wuuct_policies.training.networks import ActorCritic
from wuuct_policies.training.problem import Problem

# Files from older versions hold these as pickles that no longer load, and we need none of them.
_UNUSED = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "exploration_schedule"), 0.0)


def from_stable_baselines(
    path: Path, problem: Problem, options: dict[str, Any]
) -> tuple[OnnxPolicy, float]:
    """A PPO, A2C, MaskablePPO or DQN file as a policy, and its discount. This can run its code."""
    if not path.is_file():
        raise PolicyError(f"there is no file {path}")
    try:
        data, parameters = _load(path, problem)
        space, actions = data["observation_space"], data["action_space"]
        if not isinstance(actions, spaces.Discrete) or isinstance(space, spaces.Dict):
            raise PolicyError(
                f"expected Discrete actions and one observation in {path.name}, and found "
                f"{actions} and {space!s:.40}"
            )
        policy = data["policy_class"](space, actions, lambda _: 0.0, **data["policy_kwargs"])
        policy.load_state_dict(parameters["policy"])
    except PolicyError:
        raise
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        raise PolicyError(
            f"{path.name} does not load as a Stable-Baselines3 agent for "
            f"{problem.env.display_name()} ({cause})"
        ) from error
    space.seed(0)
    samples = np.stack([space.sample() for _ in range(8)])
    if samples.dtype.kind == "f":
        samples = samples.clip(-10, 10).astype(np.float32)
    if hasattr(policy, "q_net"):
        graph = to_onnx(policy.q_net, samples, ["q"])
    else:
        graph = to_onnx(ActorCritic(policy), samples, ["logits", "value"])
    return OnnxPolicy(OnnxModel(path.name, graph), **options), float(data["gamma"])


def _load(path: Path, problem: Problem) -> tuple[Any, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            data: Any = None
            data, parameters, _ = load_from_zip_file(path, custom_objects=_UNUSED, device="cpu")
        except ImportError:
            pass
        if data is None or not {"observation_space", "action_space"} <= data.keys():
            # The spaces are the old gym's: take the environment's.
            custom = {**_UNUSED, **_spaces(problem)}
            data, parameters, _ = load_from_zip_file(path, custom_objects=custom, device="cpu")
    return data, parameters


def _spaces(problem: Problem) -> dict[str, Any]:
    with interface.under_way(problem.env) as env:
        sample = problem.observe(env)
    observations: spaces.Space[Any]
    if states := interface.state_count(problem.env):
        observations = spaces.Discrete(states)
    elif sample.dtype == np.uint8:
        observations = spaces.Box(0, 255, sample.shape, np.uint8)
    else:
        observations = spaces.Box(-np.inf, np.inf, sample.shape, np.float32)
    return {
        "observation_space": observations,
        "action_space": spaces.Discrete(len(problem.actions)),
    }
