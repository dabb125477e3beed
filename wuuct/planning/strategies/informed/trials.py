"""Rollout habits on trial: one is taken up only once it has beaten the one in use."""

import math
from random import Random
from typing import NamedTuple

from wuuct.contracts.lines import Line
from wuuct.planning.strategies.experience import Table
from wuuct.tasks.habits import Habit

POLICY, BY_RETURN, BY_REPLY, BY_REWARD = HABITS = range(4)
_DRAWS = 3
_SURE = 2.0
"""Standard errors by which a habit must lead."""
_MIN_TRIALS = 12
_ROLLOUTS_READ_IN_FULL = 1000


class Trial(NamedTuple):
    """One side plays a rollout with this habit. An opponent has the one in use."""

    habit: int
    side: int
    in_use: int


class _Record(NamedTuple):
    trials: int = 0
    total: float = 0.0
    squares: float = 0.0

    def plus(self, advantage: float) -> "_Record":
        return _Record(self.trials + 1, self.total + advantage, self.squares + advantage**2)


class Trials:
    """Immediate rewards can mislead, and so can mean returns. Only the rollouts' results tell."""

    def __init__(self, sides: int, earlier: "Trials | None") -> None:
        self._sides = sides
        old = earlier._tables if earlier else {}
        self._tables: dict[int, Table] = {
            BY_RETURN: Table("player", old.get(BY_RETURN)),
            BY_REPLY: Table("last action", old.get(BY_REPLY)),
            BY_REWARD: Table("player", old.get(BY_REWARD)),
        }
        self._in_use: int = earlier._in_use if earlier else POLICY
        self._records: list[_Record] = list(earlier._records) if earlier else [_Record()] * 4
        self._rollouts = 0

    def next(self, rng: Random) -> tuple[Trial, tuple[Habit | None, Habit | None]]:
        habit, side = rng.choice(HABITS), rng.randrange(self._sides)
        # A habit that keeps losing is tried ever less, as is one that makes no difference.
        interest = 0.1 if self._lead(habit) < -_SURE else 0.5
        if rng.random() > interest * 200 / (200 + self._records[habit].trials):
            habit = self._in_use
        own, other = self._habit(habit), self._habit(self._in_use)
        return Trial(habit, side, self._in_use), (other, own) if side else (own, other)

    def observe(self, trial: Trial, line: Line, movers: bytes, advantage: float) -> None:
        """`advantage` is how much more than expected the rollout gave player 0."""
        self._rollouts += 1
        if self._rollouts < _ROLLOUTS_READ_IN_FULL or not self._rollouts % 8:
            self._tables[BY_RETURN].add_return(line, advantage, movers)
            self._tables[BY_REPLY].add_return(line, advantage, movers)
            self._tables[BY_REWARD].add_rewards(line, movers)
        if trial.in_use == self._in_use:
            record = self._records[trial.habit].plus(-advantage if trial.side else advantage)
            self._records[trial.habit] = record
            if self._lead(trial.habit) > _SURE:
                self._in_use, self._records = trial.habit, [_Record()] * len(HABITS)

    def _habit(self, habit: int) -> Habit | None:
        table = self._tables.get(habit)
        return None if table is None else Habit(table.leanings, table.context, _DRAWS)

    def _lead(self, habit: int) -> float:
        """Over the habit in use, in standard errors."""
        one, other = self._records[habit], self._records[self._in_use]
        if habit == self._in_use or min(one.trials, other.trials) < _MIN_TRIALS:
            return 0.0
        variance = (one.squares + other.squares) / (one.trials + other.trials)
        error = math.sqrt(variance / one.trials + variance / other.trials)
        return (one.total / one.trials - other.total / other.trials) / error if error else 0.0
