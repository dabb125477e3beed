"""The networks that we train."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

_SMALL_INPUT = 4096
_MAX_STATES = 4096
_MIN_IMAGE_SIDE = 36


class Standardize(nn.Module):
    """Raw observations in, a network's input out. It is part of the exported graph."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, samples: NDArray[Any], states: int | None = None) -> None:
        super().__init__()
        shape = samples.shape[1:]
        self.states = states if states and states <= _MAX_STATES and not shape else None
        self.is_image = (
            samples.dtype == np.uint8 and len(shape) == 3 and sorted(shape)[1] >= _MIN_IMAGE_SIDE
        )
        self.channels_last = self.is_image and shape[2] < shape[0]
        if self.is_image:
            mean, deviation = np.zeros(()), np.full((), 255.0)
        else:
            flat = samples.reshape(len(samples), -1).astype(np.float64)
            mean, deviation = flat.mean(0), flat.std(0)
            # What barely moved in the samples may move much more under a good policy.
            deviation = np.maximum(
                deviation, 16.0 if samples.dtype == np.uint8 else 0.25 * deviation.mean() or 1.0
            )
        self.register_buffer("mean", torch.tensor(mean, dtype=torch.float32))
        self.register_buffer("deviation", torch.tensor(deviation, dtype=torch.float32))
        self.shape = tuple(self(torch.as_tensor(samples[:1])).shape[1:])

    def forward(self, observations: Tensor) -> Tensor:
        if self.states:
            return (observations.reshape(-1, 1) == torch.arange(self.states)).float()
        if self.is_image:
            images = observations.permute(0, 3, 1, 2) if self.channels_last else observations
            return images.float() / self.deviation
        return (
            observations.reshape(observations.shape[0], -1).float() - self.mean
        ) / self.deviation


def limit_threads(samples: NDArray[Any]) -> None:
    """Small layers gain nothing from more threads, which spin for long on a busy machine."""
    if samples[0].size < _SMALL_INPUT:
        torch.set_num_threads(1)


def convolutions(
    shape: tuple[int, ...], layers: list[tuple[int, int, int]], dense: int
) -> nn.Sequential:
    """`layers` holds (channels, kernel, stride)."""
    stack, channels = nn.Sequential(), shape[0]
    for width, kernel, stride in layers:
        stack.extend([nn.Conv2d(channels, width, kernel, stride), nn.ReLU()])
        channels = width
    stack.append(nn.Flatten())
    return stack.extend([nn.Linear(stack(torch.zeros(1, *shape)).shape[1], dense), nn.ReLU()])


def teacher_trunk(standardize: Standardize) -> nn.Sequential:
    """The DQN network for images. For vectors, Stable-Baselines3 adds the hidden layers."""
    if not standardize.is_image:
        return nn.Sequential(standardize)
    layers = [(32, 8, 4), (64, 4, 2), (64, 3, 1)]
    return nn.Sequential(standardize, convolutions(standardize.shape, layers, 512))


class Student(nn.Module):
    """The paper's small network for images; two hidden layers otherwise."""

    def __init__(
        self, standardize: Standardize, actions: int, width: int, bend: type[nn.Module] = nn.ReLU
    ) -> None:
        super().__init__()
        if standardize.is_image:
            hidden = convolutions(standardize.shape, [(16, 3, 4), (16, 3, 4)], width)
        else:
            hidden = nn.Sequential(
                nn.Linear(standardize.shape[0], width),
                bend(),
                nn.Linear(width, width),
                bend(),
            )
        self.trunk = nn.Sequential(standardize, hidden)
        self.policy_head = nn.Linear(width, actions)
        self.value_head = nn.Linear(width, 1)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        features = self.trunk(observations)
        return self.policy_head(features), self.value_head(features)


class ByActionStudent(nn.Module):
    """For an observation with one row for each action: the same small network rates every row."""

    def __init__(
        self, samples: NDArray[Any], masks: NDArray[np.bool_], width: int, values: int = 1
    ) -> None:
        super().__init__()
        standardize = Standardize(samples[masks])
        self.rows = nn.Sequential(standardize, nn.Linear(samples.shape[2], width), nn.ReLU())
        self.policy_head = nn.Linear(width, 1)
        self.summary = nn.Sequential(nn.Linear(width, width), nn.ReLU())
        self.value_head = nn.Linear(width, values)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        _, actions, columns = observations.shape
        rows = self.rows(observations.reshape(-1, columns)).reshape(
            -1, actions, self.policy_head.in_features
        )
        # Rows of zeros stand for illegal actions.
        used = observations.float().abs().sum(2, keepdim=True).sign()
        mean = (rows * used).sum(1) / used.sum(1).clamp(min=1)
        return self.policy_head(rows).squeeze(2), self.value_head(self.summary(mean))


class ActorCritic(nn.Module):
    """The logits and value of a Stable-Baselines3 actor-critic policy."""

    def __init__(self, policy: Any) -> None:
        super().__init__()
        self.policy: Any = policy

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        policy = self.policy
        features = policy.extract_features(observations)
        for_actor, for_critic = (
            (features, features) if policy.share_features_extractor else features
        )
        return (
            policy.action_net(policy.mlp_extractor.forward_actor(for_actor)),
            policy.value_net(policy.mlp_extractor.forward_critic(for_critic)),
        )


class MeanOfQuantiles(nn.Module):
    """The Q-values of a distributional agent."""

    def __init__(self, quantiles: nn.Module) -> None:
        super().__init__()
        self.quantiles = quantiles

    def forward(self, observations: Tensor) -> Any:
        return self.quantiles(observations).mean(1)
