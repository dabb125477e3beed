"""Making decided moves in the live environment, and keeping the score."""

import math
from collections.abc import AsyncIterator, Iterator
from functools import partial
from typing import Any, NamedTuple

from wuuct.contracts.adapter import declared
from wuuct.contracts.environment import Action, Environment, overrides
from wuuct.contracts.results import SearchResult
from wuuct.contracts.validation import check_integer
from wuuct.errors import InvalidEnvironmentError
from wuuct.tasks.rewards import Rewards, for_each_player
from wuuct.tasks.stepping import (
    any_actions,
    any_answer,
    awaited,
    can_hold,
    checked_player,
    other_count,
)
from wuuct.workers.threads import aside


class Step(NamedTuple):
    """A `Move` without its search."""

    number: int
    action: Action
    reward: float
    score: float
    done: bool
    held: bool
    scores: tuple[float, ...]


class Episode:
    def __init__(self, env: Environment, max_moves: int | None) -> None:
        self.over = False
        self.done = False
        """Not merely out of moves."""
        self._env = env
        self._limit = math.inf if max_moves is None else check_integer("max_moves", max_moves, 1)
        self._moves = 0
        self._players = declared(env).rewards_per_step  # Once a tuple of rewards has told.
        self._seats = 1 + overrides(env, "player")  # Until then, the most that are known of.
        self._from_tuples = Rewards()
        self._from_numbers: dict[int, float] = {}  # By mover.

    def hold(self, action: Action, repeat: int) -> Iterator[Step]:
        for mover, held in self._turns(action, repeat):
            yield self._record(action, self._env.step(action), mover, held)

    async def steps(
        self, action: Action, repeat: int, runs_a_loop: bool = False
    ) -> AsyncIterator[Step]:
        """As `hold`, for any kind of environment."""
        for mover, held in self._turns(action, repeat):
            step = partial(self._env.step, action)
            answer = aside(step) if runs_a_loop else step()
            yield self._record(action, await awaited(answer), mover, held)

    def _turns(self, action: Action, repeat: int) -> Iterator[tuple[int, bool]]:
        mover = checked_player(self._env)
        for step in range(repeat):
            if self.over or (step and not can_hold(self._env, action, mover)):
                return
            yield mover, step > 0

    def _record(self, action: Action, answer: Any, mover: int, held: bool) -> Step:
        reward, done = any_answer(self._env, action, answer)
        if isinstance(reward, tuple):
            if len(reward) != (self._players or len(reward)) or mover >= len(reward):
                expected = self._players or mover + 1
                raise InvalidEnvironmentError(str(other_count(self._env, action, reward, expected)))
            self._players = len(reward)
            self._from_tuples += reward
            reward = reward[mover]
        else:
            self._from_numbers[mover] = self._from_numbers.get(mover, 0.0) + reward
        self.done = done = done or not any_actions(self._env)
        self._moves += 1
        self.over = done or self._moves >= self._limit
        scores = self.scores()
        return Step(self._moves, action, reward, scores[0], done, held, scores)

    def scores(self) -> tuple[float, ...]:
        players = self._players or max([self._seats - 1, *self._from_numbers]) + 1
        parts = [
            for_each_player(total, mover, players) for mover, total in self._from_numbers.items()
        ]
        return tuple(sum(parts, self._from_tuples))


def follow(
    episode: Episode, result: SearchResult, runs_a_loop: bool = False
) -> AsyncIterator[Step]:
    """The steps of a search's move. It may know of players who have not moved yet."""
    episode._seats = max(episode._seats, len(result.values))
    return episode.steps(result.action, result.repeat, runs_a_loop)
