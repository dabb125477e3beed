"""A value that is learned from the student's own play, and agrees with itself from step to step.

Search compares neighbouring states. A teacher's value may be right on the whole, and yet err
between neighbours by more than their actions differ. Search then follows the errors.
"""

import math
from contextlib import closing
from random import Random
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from wuuct import Policy
from wuuct.extend import distinct_actions, prior_weights
from wuuct_policies import interface
from wuuct_policies.training.fitting import value_scale
from wuuct_policies.training.networks import Standardize, Student
from wuuct_policies.training.problem import Problem, Report, was_truncated

_RANDOM_SHARE = 0.15
"""Of the moves in every second episode."""
_TRACE = 0.9
_AGREEMENT = 30
"""The weight of the error between neighbours, against that of the value itself."""
_USUAL_ERROR = 0.02
_BATCH = 256
_LEARNING_RATE = 4e-3


class Plays(NamedTuple):
    """A row for each step, in their order."""

    observations: Tensor
    following: Tensor
    rewards: Tensor
    discounts: Tensor
    """0 at a true end."""
    is_own: Tensor
    """It was the student's choice."""
    goes_on: Tensor
    """The next row is of the same episode."""


def play(
    problem: Problem, student: Policy, states: int, seed: int, max_moves: int | None, report: Report
) -> Plays:
    rng, rows, episodes, moves = Random(seed + 1), list[list[Any]](), 0, 0
    with closing(problem.new_env()) as env:
        while len(rows) < states:
            if not moves:
                env.reset(rng.getrandbits(31))
                episodes += 1
            legal, seen = distinct_actions(env), problem.observe(env)
            best = action = legal[int(np.argmax(prior_weights(student, env, legal) or 0))]
            if episodes % 2 and rng.random() < _RANDOM_SHARE:
                action = rng.choice(legal)
            reward, _, done = problem.hold(env, action)
            ends = done and not was_truncated(env)
            discount = 0.0 if ends else problem.discount**problem.action_repeat
            moves += problem.action_repeat
            moves = 0 if done or moves >= (max_moves or math.inf) else moves
            following = seen if ends else problem.observe(env)
            rows.append([seen, following, reward, discount, action == best, bool(moves)])
            report(len(rows), f"state {len(rows):,}")
    plays = Plays(*(torch.as_tensor(np.array(column)) for column in zip(*rows, strict=True)))
    return plays._replace(rewards=plays.rewards.float(), discounts=plays.discounts.float())


class WithValue(nn.Module):
    """The student's logits, and the value of a network of its own."""

    def __init__(self, student: nn.Module, valuer: nn.Module) -> None:
        super().__init__()
        self.student, self.valuer = student, valuer

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self.student(observations)[0], self.valuer(observations)[1]


def fit_value(
    student: nn.Module, problem: Problem, plays: Plays, width: int, epochs: int, report: Report
) -> tuple[nn.Module, float]:
    """The student with its new value, and the factor that turns that into rewards."""
    samples = plays.observations[:: max(1, len(plays.rewards) // 5000)].numpy()
    standardize = Standardize(samples, interface.state_count(problem.env))
    valuer = Student(standardize, 1, 2 * width, nn.SiLU)
    targets = _returns(plays, torch.zeros_like(plays.rewards), 1.0, plays.goes_on)
    scale, own = value_scale(targets.numpy()), plays.is_own.nonzero().squeeze(1)
    plays, targets = plays._replace(rewards=plays.rewards / scale), targets / scale
    optimizer = torch.optim.Adam(valuer.parameters(), fused=True)
    steps = max(10, epochs * math.ceil(len(own) / _BATCH))
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, _LEARNING_RATE, total_steps=steps)
    for epoch in range(1, epochs + 1):
        for rows in torch.split(own[torch.randperm(len(own))], _BATCH):
            both = torch.cat([plays.observations[rows], plays.following[rows]])
            values, next_values = valuer(both)[1].squeeze(1).chunk(2)
            errors = plays.rewards[rows] + plays.discounts[rows] * next_values - values
            errors = errors * (plays.discounts[rows] > 0)  # What ends an episode is often unseen.
            between = nn.functional.huber_loss(errors, torch.zeros_like(errors), delta=_USUAL_ERROR)
            optimizer.zero_grad()
            ((values - targets[rows]).square().mean() + _AGREEMENT * between).backward()
            optimizer.step()
            schedule.step()
        with torch.no_grad():
            following = torch.cat(
                [valuer(part)[1] for part in torch.split(plays.following, 4 * _BATCH)]
            )
        targets = _returns(
            plays, following.squeeze(1), _TRACE, plays.goes_on & plays.is_own.roll(-1)
        )
        report(epoch, f"epoch {epoch}")
    return WithValue(student, valuer), scale


def _returns(plays: Plays, following: Tensor, trace: float, goes_on: Tensor) -> Tensor:
    """λ-returns."""
    columns = (each.tolist() for each in (plays.rewards, plays.discounts, following, goes_on))
    returns, later = [], float(following[-1])
    for reward, discount, value, is_linked in reversed(list(zip(*columns, strict=True))):
        weight = trace * is_linked
        returns.append(later := reward + discount * (weight * later + (1 - weight) * value))
    return torch.tensor(returns[::-1])
