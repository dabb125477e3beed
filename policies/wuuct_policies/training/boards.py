"""The student of self-play: convolutions for a board, and dense layers for anything else."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from wuuct_policies.training.lessons import Lessons
from wuuct_policies.training.networks import ByActionStudent, Standardize, Student

_KINDS = 16
_MAX_CELLS_OF_KINDS = 1024
_SIDES = range(3, 27)
_MIN_CELLS = 20
_BLOCKS = 2
_SAMPLES = 5000


class Design(NamedTuple):
    """All that shapes the network, as a checkpoint keeps it."""

    shape: list[int]
    """Of `observe()`."""
    players: int
    width: int
    by_action: bool
    states: int | None
    has_kinds: bool = False
    """Its numbers name a few kinds of tile or piece, and so get an input each."""

    def suited_to(self, lessons: Lessons) -> "Design":
        cells = _cells(lessons.observations, self)[:_SAMPLES]
        kinds = np.unique(cells)
        is_few = 2 < len(kinds) <= _KINDS and bool((kinds == kinds.round()).all())
        return self._replace(has_kinds=is_few and math.prod(self.shape) <= _MAX_CELLS_OF_KINDS)


def new_student(design: Design, lessons: Lessons) -> nn.Module:
    rows = slice(None, None, max(1, len(lessons.masks) // _SAMPLES))
    cells, masks = _cells(lessons.observations[rows], design), lessons.masks[rows]
    actions, values = masks.shape[1], lessons.values.shape[1]
    if design.by_action:
        student = ByActionStudent(cells, masks, design.width, values)
        return _Reshaped(student, design.shape)
    standardize = Standardize(cells, design.states)
    if design.players == 1 and (standardize.is_image or standardize.states):
        return Student(standardize, actions, design.width)
    return BoardStudent(design, cells, actions, values)


def _cells(observations: NDArray[Any], design: Design) -> NDArray[Any]:
    """In the shape of `observe()`, less the player to move."""
    flat = observations.reshape(len(observations), -1)
    return flat[:, : math.prod(design.shape)].reshape(-1, *design.shape)


class _Reshaped(nn.Module):
    def __init__(self, student: nn.Module, shape: list[int]) -> None:
        super().__init__()
        self.student, self.shape = student, shape

    def forward(self, observations: Tensor) -> Any:
        if observations.dim() == 2:
            observations = observations[:, : math.prod(self.shape)].reshape(-1, *self.shape)
        return self.student(observations)


class Planes(nn.Module):
    """Observations in; standardised planes out, with a set of their own for each mover."""

    mean: Tensor
    deviation: Tensor
    kinds: Tensor

    def __init__(self, design: Design, cells: NDArray[Any]) -> None:
        super().__init__()
        self.design = design
        self.board, self.channels_last = _board(design.shape)
        planes = self._planes(torch.as_tensor(cells).float())
        planes = _signed_log(planes) if design.has_kinds else planes
        deviation = planes.std((0, 2, 3), keepdim=True, correction=0)
        floor = 0.25 * float(deviation.mean()) or 1.0
        is_binary = bool(((planes == 0) | (planes == 1)).all())
        mean = planes.mean((0, 2, 3), keepdim=True)
        self.register_buffer("mean", mean * (not is_binary))
        self.register_buffer("deviation", deviation.clamp(min=floor) ** (not is_binary))
        self.register_buffer("kinds", torch.full((_KINDS,), math.inf))
        each = planes.shape[1] * (1 + _KINDS * design.has_kinds)
        self.channels = each if design.players == 1 else (each + 1) * design.players

    def meet(self, observations: NDArray[Any]) -> None:
        """Give free inputs to new kinds, such as the tiles that only better play reaches."""
        if self.design.has_kinds:
            known = [kind for kind in self.kinds.tolist() if kind < math.inf]
            found = np.unique(_cells(observations, self.design)).tolist()
            kinds = list(dict.fromkeys([*known, *found]))[:_KINDS]
            self.kinds[: len(kinds)] = torch.tensor(kinds)

    def forward(self, observations: Tensor) -> Tensor:
        size, players = math.prod(self.design.shape), self.design.players
        flat = observations.float().reshape(-1, size + (players > 1))
        raw = self._planes(flat[:, :size] if players > 1 else flat)
        planes = ((_signed_log(raw) if self.design.has_kinds else raw) - self.mean) / self.deviation
        if self.design.has_kinds:
            kinds = (raw.unsqueeze(2) == self.kinds.reshape(-1, 1, 1)).float()
            planes = torch.cat([planes, kinds.flatten(1, 2)], 1)
        if players > 1:
            movers = (flat[:, size:] == torch.arange(players)).float()
            planes = torch.cat([planes, torch.ones_like(planes[:, :1])], 1)  # Also where all is 0.
            planes = (planes.unsqueeze(1) * movers.reshape(-1, players, 1, 1, 1)).flatten(1, 2)
        return planes

    def _planes(self, cells: Tensor) -> Tensor:
        if self.channels_last:
            return cells.reshape(-1, *self.design.shape).permute(0, 3, 1, 2)
        return cells.reshape(-1, *self.board)


def _signed_log(numbers: Tensor) -> Tensor:
    return numbers.sign() * (numbers.abs() + 1).log()


def _board(shape: list[int]) -> tuple[tuple[int, int, int], bool]:
    """Channels, height and width; and whether the channels come last. No board is one cell."""
    if len(shape) in (2, 3):
        first, second, third = [1, *shape][-3:]
        is_last = second != third and (first == second or third < first)
        board = (third, first, second) if is_last else (first, second, third)
        if board[1] in _SIDES and board[2] in _SIDES and board[1] * board[2] >= _MIN_CELLS:
            return board, is_last
    return (math.prod(shape), 1, 1), False


def _convolution(inputs: int, outputs: int, kernel: int) -> nn.Sequential:
    layer = nn.Conv2d(inputs, outputs, kernel, padding=kernel // 2, bias=False)
    return nn.Sequential(layer, nn.BatchNorm2d(outputs))


class _Block(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first, self.second = (_convolution(channels, channels, 3) for _ in range(2))

    def forward(self, planes: Tensor) -> Any:
        return (planes + self.second(self.first(planes).relu())).relu()


class BoardStudent(nn.Module):
    def __init__(self, design: Design, cells: NDArray[Any], actions: int, values: int) -> None:
        super().__init__()
        self.planes = planes = Planes(design, cells)
        dense, channels, area = 2 * design.width, -(-design.width // 2), math.prod(planes.board[1:])
        layers: list[nn.Module] = [nn.Flatten(), nn.Linear(planes.channels, dense), nn.ReLU()]
        inputs = dense
        if area > 1:
            few = -(-channels // 4)
            layers = [_convolution(planes.channels, channels, 3), nn.ReLU()]
            layers += [_Block(channels) for _ in range(_BLOCKS)]
            layers += [_convolution(channels, few, 1), nn.ReLU(), nn.Flatten()]
            inputs = few * area
        self.is_convolutional = area > 1
        self.trunk = nn.Sequential(*layers, nn.Linear(inputs, dense), nn.ReLU())
        self.policy_head, self.value_head = nn.Linear(dense, actions), nn.Linear(dense, values)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        planes = self.planes(observations)
        if self.training and self.is_convolutional:
            planes = planes.contiguous(memory_format=torch.channels_last)  # It is faster.
        features = self.trunk(planes)
        return self.policy_head(features), self.value_head(features)
