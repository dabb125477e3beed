"""Teachers from files."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray
from stable_baselines3.common.save_util import load_from_zip_file

from wuuct import PolicyError, WuuctError
from wuuct.extend import call_factory
from wuuct_policies import interface
from wuuct_policies.onnx_policy import OnnxPolicy
from wuuct_policies.runtime import OnnxModel
from wuuct_policies.training.export import to_onnx
from wuuct_policies.training.networks import ActorCritic, MeanOfQuantiles
from wuuct_policies.training.normalization import Normalized, was_normalized
from wuuct_policies.training.problem import Problem

# Files from older versions hold these as pickles that no longer load, and we need none of them.
_UNUSED = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "exploration_schedule"), 0.0)


def from_stable_baselines(
    path: Path, problem: Problem, options: dict[str, Any]
) -> tuple[OnnxPolicy, float]:
    """An agent's file as a policy, and its discount. This can run the file's code."""
    if not path.is_file():
        raise PolicyError(f"there is no file {path}")
    options = dict(options)
    statistics = options.pop("vecnormalize", None)
    try:
        data, parameters = _load(path, problem)
        space, actions = (_modern(data[name]) for name in ("observation_space", "action_space"))
        if not isinstance(actions, spaces.Discrete) or isinstance(space, spaces.Dict):
            raise PolicyError(
                f"expected Discrete actions and one observation in {path.name}, and found "
                f"{actions} and {space!s:.40}"
            )
        if statistics is None and was_normalized(data, problem):
            raise PolicyError(
                f"{path.name} was trained under VecNormalize, and is wrong without its statistics: "
                "give them with --policy-option vecnormalize=FILE.pkl, or vecnormalize=false if "
                "the environment normalises by itself"
            )
        policy = data["policy_class"](space, actions, lambda _: 0.0, **data["policy_kwargs"])
        policy.load_state_dict(parameters["policy"])
        network, outputs = _network(policy, path)
        if statistics:
            network = Normalized(network, Path(str(statistics)), space.shape)
        graph = to_onnx(network, _samples(space), outputs)
    except WuuctError:
        raise
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        raise PolicyError(
            f"{path.name} does not load as a Stable-Baselines3 agent for "
            f"{problem.env.display_name()} ({cause})"
        ) from error
    factory = partial(OnnxPolicy, OnnxModel(path.name, graph))
    return call_factory(path.name, factory, options), float(data["gamma"])


def _network(policy: Any, path: Path) -> tuple[torch.nn.Module, list[str]]:
    if hasattr(policy, "q_net"):
        return policy.q_net, ["q"]
    if hasattr(policy, "quantile_net"):
        return MeanOfQuantiles(policy.quantile_net), ["q"]
    if hasattr(policy, "lstm_actor"):
        raise PolicyError(
            f"{path.name} is a recurrent agent, whose memory no state of a search has: "
            "train one without, or use --teacher search"
        )
    if not hasattr(policy, "value_net"):
        raise PolicyError(
            f"{path.name} has a {type(policy).__name__}: "
            "use PPO, A2C, TRPO, MaskablePPO, DQN or QRDQN, or export it to ONNX"
        )
    return ActorCritic(policy), ["logits", "value"]


def _samples(space: spaces.Space[Any]) -> NDArray[Any]:
    space.seed(0)
    samples = np.stack([space.sample() for _ in range(8)])
    return samples.clip(-10, 10).astype(np.float32) if samples.dtype.kind == "f" else samples


def _modern(space: Any) -> Any:
    """Where the old `gym` is installed, old files load with its spaces."""
    kind = None if isinstance(space, spaces.Space) else type(space).__name__
    if kind == "Box":
        return spaces.Box(space.low, space.high, dtype=space.dtype)
    if kind == "MultiDiscrete":
        return spaces.MultiDiscrete(space.nvec)
    if kind in ("Discrete", "MultiBinary"):
        return getattr(spaces, kind)(space.n)
    return space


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
