"""Fitting the student to the lessons."""

import math

import numpy as np
import torch
from torch import Tensor

from wuuct_policies.training.lessons import Lessons
from wuuct_policies.training.networks import ByActionStudent, Standardize, Student, limit_threads
from wuuct_policies.training.problem import Report

_BATCH = 128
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
    scale = float(known.std() or abs(known.mean()) or 1.0)
    observations, masks, logits, values = map(torch.as_tensor, (*lessons[:3], known / scale))
    torch.nn.init.constant_(student.value_head.bias, float(values.mean()))
    optimizer = torch.optim.Adam(student.parameters())
    steps = max(10, epochs * math.ceil(count / _BATCH))
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, _LEARNING_RATE, total_steps=steps)
    policy_loss = _cross_entropy if from_search else _squared_error
    for epoch in range(epochs):
        total = 0.0
        for rows in torch.split(torch.randperm(count), _BATCH):
            own_logits, own_values = student(observations[rows])
            loss = policy_loss(own_logits, logits[rows], masks[rows])
            loss = loss + (own_values.squeeze(1) - values[rows]).square().mean()
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            schedule.step()
            total += loss.item() * len(rows)
        report(epoch + 1, f"epoch {epoch + 1}  loss {total / count:.3g}")
    return student, scale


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
