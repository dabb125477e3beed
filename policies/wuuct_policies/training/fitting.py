"""Fitting the student to the lessons."""

import copy
import math
from collections.abc import Iterator, Sequence
from time import perf_counter
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from wuuct_policies.training.lessons import Lessons
from wuuct_policies.training.mirrors import Mirror
from wuuct_policies.training.networks import ByActionStudent, Standardize, Student, limit_threads
from wuuct_policies.training.problem import Report

_BATCH = 128
_MAX_THREADS = 8
_LEARNING_RATE = 3e-3
_SAMPLES_FOR_SCALING = 5000


def fit_student(
    lessons: Lessons,
    *,
    states: int | None,
    width: int,
    epochs: int,
    seed: int,
    by_action: bool,
    from_search: bool,
    report: Report,
) -> tuple[torch.nn.Module, float]:
    """The student, and the factor that turns its value into the teacher's."""
    torch.manual_seed(seed)
    count = len(lessons.values)
    samples = lessons.observations[:: max(1, count // _SAMPLES_FOR_SCALING)]
    student: Student | ByActionStudent
    if by_action:
        student = ByActionStudent(lessons.observations, lessons.masks, width)
    else:
        student = Student(Standardize(samples, states), lessons.masks.shape[1], width)
    limit_threads(samples)
    known = np.nan_to_num(lessons.values)
    scale = value_scale(known)
    torch.nn.init.constant_(student.value_head.bias, float(known.mean() / scale))
    losses = passes(student, lessons._replace(values=known / scale), epochs, count, from_search)
    for epoch, loss in enumerate(losses, 1):
        report(epoch, f"epoch {epoch}  loss {loss:.3g}")
    return student, scale


def value_scale(values: NDArray[Any]) -> float:
    return float(values.std() or abs(values.mean()) or 1.0)


def use_fastest_threads(student: torch.nn.Module, samples: NDArray[Any], cores: int) -> None:
    """Several help only large layers, and on a busy machine take many times as long as one."""
    trial, seconds = copy.deepcopy(student).train(), dict[int, float]()
    has_convolutions = any(isinstance(part, torch.nn.Conv2d) for part in student.modules())
    for threads in sorted({1, min(cores, _MAX_THREADS) if has_convolutions else 1}):
        torch.set_num_threads(threads)
        for step in range(4):
            began = perf_counter()
            trial(torch.as_tensor(samples[:_BATCH]))[0].sum().backward()
            seconds[threads] = seconds.get(threads, 0.0) + bool(step) * (perf_counter() - began)
    torch.set_num_threads(min(seconds, key=seconds.__getitem__))


def passes(
    student: torch.nn.Module,
    lessons: Lessons,
    epochs: int,
    size: int,
    from_search: bool,
    decay: float = 0.0,
    mirrors: Sequence[Mirror] = (),
) -> Iterator[float]:
    """Fits the student, and yields the loss after each pass over `size` of the lessons."""
    observations, masks, logits, values = map(torch.as_tensor, lessons)
    optimizer = torch.optim.AdamW(student.train().parameters(), weight_decay=decay, fused=True)
    steps = max(10, epochs * math.ceil(size / _BATCH))
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, _LEARNING_RATE, total_steps=steps)
    policy_loss = _cross_entropy if from_search else _squared_error
    for _ in range(epochs):
        total = 0.0
        for rows in torch.split(torch.randperm(len(masks))[:size], _BATCH):
            seen, wanted, legal = observations[rows], logits[rows], masks[rows]
            for cells, actions in mirrors:
                half = torch.rand(len(rows)) < 0.5
                seen[half] = seen[half].flatten(1)[:, cells].reshape(-1, *seen.shape[1:])
                wanted[half], legal[half] = wanted[half][:, actions], legal[half][:, actions]
            own_logits, own_values = student(seen)
            loss = policy_loss(own_logits, wanted, legal)
            loss = loss + (own_values - values[rows].reshape(own_values.shape)).square().mean()
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            schedule.step()
            total += loss.item() * len(rows)
        yield total / size


def _squared_error(own: Tensor, wanted: Tensor, masks: Tensor) -> Tensor:
    """The paper's loss, over the legal actions. A shift common to all logits is no error."""
    errors = (own - wanted) * masks
    legal = masks.sum(1, keepdim=True)
    centred = (errors - errors.sum(1, keepdim=True) / legal) * masks
    return (centred.square().sum(1, keepdim=True) / legal).mean()


def _cross_entropy(own: Tensor, wanted: Tensor, masks: Tensor) -> Tensor:
    """A search's decisions are noisy, and this averages them as probabilities."""
    shares = wanted.masked_fill(~masks, -1e9).softmax(1)
    return -(shares * own.masked_fill(~masks, -1e9).log_softmax(1)).sum(1).mean()
