"""Making decided moves in the live environment, and keeping the score."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from wuuct.contracts.environment import Action, Environment
from wuuct.contracts.validation import check_integer
from wuuct.tasks.stepping import can_hold, checked_player, checked_step, legal_actions


class Step(NamedTuple):
    """A `Move` without its search."""

    number: int
    action: Action
    reward: float
    score: float
    done: bool
    held: bool


class Episode:
    def __init__(self, env: Environment, max_moves: int | None) -> None:
        self.over = False
        self._env = env
        self._limit = math.inf if max_moves is None else check_integer("max_moves", max_moves, 1)
        self._moves = 0
        self._score = 0.0

    def hold(self, action: Action, repeat: int) -> Iterator[Step]:
        env = self._env
        mover = checked_player(env)
        for step in range(repeat):
            if self.over or (step and not can_hold(env, action, mover)):
                return
            reward, done = checked_step(env, action)
            done = done or not legal_actions(env)
            self._moves += 1
            self._score += -reward if mover else reward
            self.over = done or self._moves >= self._limit
            yield Step(self._moves, action, reward, self._score, done, held=step > 0)
